"""A product of one scan, described once for both its message and its netCDF file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon import __version__
from daemon.messages import codec
from daemon.messages.packing import FEWEST_VALUES, Deflated
from daemon.messages.scan import VERSION, Scan
from daemon.times import iso_time

SOFTWARE = f"sounderd {__version__}"
FOOTPRINT = "footprint"  # a value's first dimension, if it has this one at all
RADIANCE_UNIT = "mW m-2 sr-1 (cm-1)-1"


class Variable(NamedTuple):
    """The spool stores the fields by position, so a new one goes last and has a default."""

    units: str
    meaning: str
    # By default a coordinate lies along the layout's axis, and a value is (footprint, axis).
    dimensions: tuple[str, ...] | None = None
    standard_name: str | None = None  # of the CF conventions
    on_scale: bool = False  # a temperature; whatever else is in K is a difference
    flagged: bool = False  # `flags` and `uncertainty` describe it
    # How many of the 23 bits of its mantissa compact packing keeps. With 15, a value changes by
    # at most 0.0015%.
    bits: int = 15


ALL_BITS = 23  # for a mean of many channels, which has far less noise than any of them
UNCERTAINTY_BITS = 7  # 0.4%

# As an instrument at the top of the atmosphere measures them.
RADIANCE = Variable(
    RADIANCE_UNIT,
    "radiance",
    standard_name="toa_outgoing_radiance_per_unit_wavenumber",
    flagged=True,
)
TB = Variable(
    "K",
    "brightness temperature",
    standard_name="toa_brightness_temperature",
    on_scale=True,
    flagged=True,
    bits=19,  # 0.00025 K; in a scene of 330 K, AIRS's noise is as low as 0.007 K
)


@dataclass(frozen=True)
class ProductSpec:
    """All that is said of a product: its messages, files and picture follow from this."""

    name: str
    dimension: str  # the axis's name in netCDF
    variables: Mapping[str, Variable]  # the coordinates among them; `flags` only to shape it
    flags: type[IntFlag]  # with DO_NOT_USE and MISSING
    coordinates: tuple[str, ...] = ()  # the variables that are the same in every scan
    settings: tuple[str, ...] = ()  # the sections of the config that can change its numbers
    # The function that draws its panels, as module:name in daemon/plots/. Without one, the picture
    # maps the first three values.
    picture: str | None = None

    def dimensions(self, name: str) -> tuple[str, ...]:
        """Of a coordinate or a value."""
        variable = self.variables.get(name)
        if variable is not None and variable.dimensions is not None:
            return variable.dimensions
        return (self.dimension,) if name in self.coordinates else (FOOTPRINT, self.dimension)

    @property
    def flag_names(self) -> list[str]:
        """From bit 0 up."""
        return [str(flag.name).lower() for flag in self.flags]


@dataclass(frozen=True)
class Product:
    layout: ProductSpec
    scan: Scan
    coordinates: Mapping[str, NDArray[Any]]  # of every place on the axis, in this scan or not
    present: NDArray[Any] | slice  # the places that go in the message
    values: Mapping[str, NDArray[Any]]
    tables: str
    background: str
    compact: bool = field(default=False, kw_only=True)
    # What `packed` has made. The message, the spool and the file all take the same bytes.
    deflated: dict[str, Deflated] = field(default_factory=dict, kw_only=True, compare=False)

    @property
    def id(self) -> str:
        line = "" if (number := self.scan.line_of_image) is None else f"/{number}"
        copy = "/again" if self.scan.second_copy else ""
        return f"{self.scan.stream}/{self.layout.name}/{iso_time(self.scan.time)}{line}{copy}"

    def dimensions(self, name: str) -> tuple[str, ...]:
        """Of a coordinate or a value."""
        dimensions = self.layout.dimensions(name)
        return (
            dimensions[-1:] if name in self.coordinates and FOOTPRINT in dimensions else dimensions
        )

    @property
    def sizes(self) -> dict[str, int]:
        """Of every dimension but the footprints."""
        return {
            dimension: size
            for name, array in {**self.coordinates, **self.values}.items()
            for dimension, size in zip(self.dimensions(name), array.shape, strict=True)
            if dimension != FOOTPRINT
        }

    @property
    def width(self) -> int:
        """The footprints of its row in a file: all the instrument's, or those of a sector."""
        scan = self.scan
        return scan.description.positions if scan.line_of_image is None else scan.lat.size

    @property
    def place(self) -> dict[str, NDArray[Any]]:
        """The (footprint) fields that are repeated from the scan."""
        scan = self.scan
        return {"position": scan.positions, "lat": scan.lat, "lon": scan.lon, "zenith": scan.zenith}

    def packed(self, name: str) -> NDArray[Any] | Deflated:
        """A value as it is published."""
        if name not in self.deflated:
            packed = self._packed(name, self.values[name])
            if not isinstance(packed, Deflated):
                return packed
            self.deflated[name] = packed
        return self.deflated[name]

    def _packed(self, name: str, array: NDArray[Any]) -> NDArray[Any] | Deflated:
        if not self.compact or array.size < FEWEST_VALUES:
            return array
        variable = self.layout.variables.get(name)
        return Deflated.of(array, variable.bits if variable else ALL_BITS)

    def encode(self) -> bytes:
        return b"".join(self.pieces())

    def pieces(self) -> list[bytes | memoryview]:
        """The message, without a copy of its values: the large pieces are views of them."""
        present = self.present
        if not isinstance(present, slice):
            whole = np.arange(self.sizes[self.layout.dimension])
            present = slice(None) if np.array_equal(present, whole) else present
        arrays = {**self.coordinates, **self.values}
        return codec.pieces(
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
                **{name: self._sent(name, array, present) for name, array in arrays.items()},
            }
        )

    def _sent(self, name: str, array: NDArray[Any], present: NDArray[Any] | slice) -> Any:
        """The places that are present. A value with no dimensions becomes a plain number."""
        axis = self.layout.dimension
        sent = array[tuple(present if d == axis else slice(None) for d in self.dimensions(name))]
        if name in self.coordinates or not array.ndim:
            return sent
        whole = isinstance(present, slice) and present == slice(None)
        return self.packed(name) if whole else self._packed(name, sent)
