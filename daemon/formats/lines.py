"""Puts scan lines together from footprints. A line may straddle messages, and files."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from daemon.scan import VERSION
from processors.arrays import Float, Int
from processors.instruments import Instrument

# A line still short of footprints after this many later ones of its stream never had them.
_LINES_AWAITED = 12
# The Earth view takes less than this share of the scan period, so it parts lines of equal number.
_EARTH_VIEW = 0.9

_Source = TypeVar("_Source")


class Spectra(NamedTuple):
    """What an instrument's decoder finds in a message."""

    channels: Int
    fields: Mapping[str, NDArray[Any]]  # of the scan message, each with a leading footprint axis
    position: Float | None = None  # (footprint) from 1, where it is not `fieldOfViewNumber`
    apodized: bool = False


@dataclass(frozen=True)
class Footprints:
    """Footprints of one stream, in the file's order."""

    platform: str
    instrument: Instrument
    line: Int  # -1 where not given
    time: Float
    position: Int
    spectra: Spectra


@dataclass
class _Line(Generic[_Source]):
    number: int
    time: float  # of the first footprint to arrive
    parts: list[tuple[Footprints, list[int]]] = field(default_factory=list)
    positions: set[int] = field(default_factory=set)
    sources: list[_Source] = field(default_factory=list)

    def add(self, footprints: Footprints, row: int, source: _Source) -> bool:
        """Take the footprint if it belongs here. Line numbers wrap, so time must agree too."""
        position, span = int(footprints.position[row]), footprints.instrument.scan_period
        if self.number != footprints.line[row] or position in self.positions:
            return False
        if abs(footprints.time[row] - self.time) > _EARTH_VIEW * span:
            return False
        if not self.parts or self.parts[-1][0] is not footprints:
            if self.parts and not _alike(self.parts[0][0].spectra, footprints.spectra):
                return False
            self.parts.append((footprints, []))
            if source not in self.sources:
                self.sources.append(source)
        self.parts[-1][1].append(row)
        self.positions.add(position)
        return True

    def message(self) -> tuple[list[_Source], dict[str, Any]]:
        first = self.parts[0][0]
        fields = {
            name: np.concatenate([part.spectra.fields[name][rows] for part, rows in self.parts])
            for name in first.spectra.fields
        }
        position = np.concatenate([part.position[rows] for part, rows in self.parts])
        time = np.concatenate([part.time[rows] for part, rows in self.parts])
        if np.ptp(time) > 0 or first.platform in first.instrument.footprints_timed_on:
            time = time - first.instrument.seconds_into_scan(position)
        # Aqua's times are whole seconds. The middle of the range is the same for most of a line.
        start = round(float(time.min() + time.max()) / 2, 3)
        return self.sources, {
            "v": VERSION,
            "platform": first.platform,
            "instrument": first.instrument.name,
            "time": start,
            "line": self.number if self.number >= 0 else None,
            "channels": first.spectra.channels,
            "position": position,
            "apodized": first.spectra.apodized,
            **fields,
        }


def _alike(one: Spectra, other: Spectra) -> bool:
    same = one.apodized == other.apodized and one.fields.keys() == other.fields.keys()
    return same and np.array_equal(one.channels, other.channels)


class Assembler(Generic[_Source]):
    """Yields (sources, scan message), each stream's in the order in which its lines began."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], list[_Line[_Source]]] = {}

    def add(
        self, footprints: Footprints, source: _Source
    ) -> Iterator[tuple[list[_Source], dict[str, Any]]]:
        """The lines that these footprints complete. Those with no time or position are left out."""
        lines = self._open.setdefault((footprints.platform, footprints.instrument.name), [])
        whole = footprints.instrument.positions
        for row in np.flatnonzero(
            np.isfinite(footprints.time) & (footprints.position > 0)
        ).tolist():
            if not any(line.add(footprints, row, source) for line in lines):
                lines.append(_Line(int(footprints.line[row]), footprints.time[row]))
                lines[-1].add(footprints, row, source)
            while lines and (len(lines[0].positions) == whole or len(lines) > _LINES_AWAITED):
                yield lines.pop(0).message()

    def finish(
        self, ended: Callable[[_Source], bool]
    ) -> Iterator[tuple[list[_Source], dict[str, Any]]]:
        """The waiting lines whose sources have all ended, and whole ones that they held up."""
        for lines in self._open.values():
            while lines and (
                len(lines[0].positions) == lines[0].parts[0][0].instrument.positions
                or all(map(ended, lines[0].sources))
            ):
                yield lines.pop(0).message()

    def sources(self) -> list[_Source]:
        """Those of the waiting lines."""
        return [one for lines in self._open.values() for line in lines for one in line.sources]
