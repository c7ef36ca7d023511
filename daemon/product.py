"""A product of one scan, described once for both its message and its netCDF file."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

from numpy.typing import NDArray

from daemon import __version__, codec
from daemon.scan import VERSION, Scan, iso_time

SOFTWARE = f"sounderd {__version__}"


class Variable(NamedTuple):
    units: str
    meaning: str


@dataclass(frozen=True)
class Layout:
    """What every product of one name holds: `variables` and `flags`, each (footprint, axis)."""

    name: str
    dimension: str  # the axis's name in netCDF
    variables: Mapping[str, Variable]  # the coordinates among them
    flags: type[IntFlag]  # with DO_NOT_USE and MISSING

    @property
    def flag_names(self) -> list[str]:
        """From bit 0 up."""
        return [str(flag.name).lower() for flag in self.flags]


@dataclass(frozen=True)
class Product:
    layout: Layout
    scan: Scan
    coordinates: Mapping[str, NDArray[Any]]  # of every place on the axis, in this scan or not
    present: NDArray[Any] | slice  # the places that go in the message
    values: Mapping[str, NDArray[Any]]
    tables: str
    background: str

    @property
    def id(self) -> str:
        return f"{self.scan.stream}/{self.layout.name}/{iso_time(self.scan.time)}"

    @property
    def axis_size(self) -> int:
        return int(self.values["flags"].shape[1])

    @property
    def place(self) -> dict[str, NDArray[Any]]:
        """The (footprint) fields that are repeated from the scan."""
        scan = self.scan
        return {"position": scan.positions, "lat": scan.lat, "lon": scan.lon, "zenith": scan.zenith}

    def encode(self) -> bytes:
        return codec.pack(
            {
                "v": VERSION,
                "platform": self.scan.platform,
                "instrument": self.scan.instrument,
                "time": self.scan.time,
                "product": self.layout.name,
                "id": self.id,
                "software": SOFTWARE,
                "tables": self.tables,
                "background": self.background,
                "flag_names": self.layout.flag_names,
                **self.place,
                **{name: labels[self.present] for name, labels in self.coordinates.items()},
                **{name: values[:, self.present] for name, values in self.values.items()},
            }
        )
