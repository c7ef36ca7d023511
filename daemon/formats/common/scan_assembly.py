"""Puts scan lines together from footprints. A line may straddle messages, and files."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected
from daemon.messages.scan import VERSION
from daemon.times import iso_time
from processors.arrays import Float, Int
from processors.instruments import Instrument

# An incomplete line goes out as it is once so many later ones have begun.
_LINES_AWAITED = 12
# Footprints whose scans start within this share of the period are of one line. It is wide enough
# for times in whole seconds, and needs no line numbers, which wrap and are sometimes corrupt.
_SAME_LINE = 0.45
_SAME_UNTIMED = 0.75  # of the pause between one Earth view and the next
_SHORT_LINES_REMEMBERED = 200  # of each stream, to recognise footprints that come late

_Source = TypeVar("_Source")


class Spectra(NamedTuple):
    """What an instrument's decoder finds in a message."""

    channels: Int
    fields: Mapping[str, NDArray[Any]]  # of the scan message, each with a leading footprint axis
    position: Float | None = None  # (footprint) from 1, where it is not `fieldOfViewNumber`
    apodized: bool = False
    antenna: bool = False


@dataclass(frozen=True)
class Footprints:
    """Footprints of one stream, in the file's order."""

    platform: str
    instrument: Instrument
    line: Int  # -1 where not given
    time: Float
    position: Int
    spectra: Spectra


class _Footprint(NamedTuple):
    position: int
    time: float
    start: float  # of its scan, if `time` is the footprint's own


@dataclass(eq=False)
class _Line(Generic[_Source]):
    first: _Footprint  # to arrive
    parts: list[tuple[Footprints, list[int]]] = field(default_factory=list)
    positions: set[int] = field(default_factory=set)
    sources: list[_Source] = field(default_factory=list)

    @property
    def whole(self) -> bool:
        return len(self.positions) == self.parts[0][0].instrument.positions

    def shares_scan(self, one: _Footprint, footprints: Footprints) -> bool:
        instrument, apart = footprints.instrument, abs(one.start - self.first.start)
        if footprints.platform in instrument.footprints_timed_on:
            return apart < _SAME_LINE * instrument.scan_period
        # Most producers give every footprint the time of the scan, but some give each its own.
        viewing = instrument.positions / instrument.fields_of_view * instrument.footprint_period
        pause = instrument.scan_period - viewing
        return min(apart, abs(one.time - self.first.time)) < _SAME_UNTIMED * pause

    def add(self, one: _Footprint, footprints: Footprints, row: int, source: _Source) -> bool:
        """Take the footprint if it belongs here."""
        if one.position in self.positions or not self.shares_scan(one, footprints):
            return False
        if not self.parts or self.parts[-1][0] is not footprints:
            if self.parts and not _alike(self.parts[0][0].spectra, footprints.spectra):
                return False
            self.parts.append((footprints, []))
            if source not in self.sources:
                self.sources.append(source)
        self.parts[-1][1].append(row)
        self.positions.add(one.position)
        return True

    def message(self) -> tuple[list[_Source], dict[str, Any]]:
        first = self.parts[0][0]
        fields = {
            name: np.concatenate([part.spectra.fields[name][rows] for part, rows in self.parts])
            for name in first.spectra.fields
        }
        position = np.concatenate([part.position[rows] for part, rows in self.parts])
        time = np.concatenate([part.time[rows] for part, rows in self.parts])
        numbers = Counter(n for part, rows in self.parts for n in part.line[rows].tolist())
        [(number, _)] = numbers.most_common(1)
        timed = first.platform in first.instrument.footprints_timed_on
        starts = time - first.instrument.seconds_into_scan(position)
        # Two stations' parts of a line differ in time too, but not as the footprints' offsets do.
        if timed or 2 * np.ptp(starts) < np.ptp(time):
            time = starts
        # Aqua's times are whole seconds. The middle of the range is the same for most of a line.
        start = round(float(time.min() + time.max()) / 2, 3)
        return self.sources, {
            "v": VERSION,
            "platform": first.platform,
            "instrument": first.instrument.name,
            "time": start,
            "line": number if number >= 0 else None,
            "channels": first.spectra.channels,
            "position": position,
            "apodized": first.spectra.apodized,
            "antenna": first.spectra.antenna,
            **fields,
        }


def _alike(one: Spectra, other: Spectra) -> bool:
    same = (one.apodized, one.antenna) == (other.apodized, other.antenna)
    return (
        same
        and one.fields.keys() == other.fields.keys()
        and np.array_equal(one.channels, other.channels)
    )


class Assembler(Generic[_Source]):
    """Yields (sources, scan message).

    A whole line waits for those of its stream that began to arrive before it, unless it was
    observed before the first of them.
    """

    def __init__(self) -> None:
        self._open: dict[str, list[_Line[_Source]]] = {}
        self._short: dict[str, deque[_Line[_Source]]] = {}  # that have gone; without their values

    def add(
        self, footprints: Footprints, source: _Source
    ) -> Iterator[tuple[list[_Source], dict[str, Any] | Rejected]]:
        """The lines that these footprints complete. Those with no time or position are left out."""
        stream = f"{footprints.platform}/{footprints.instrument.name}"
        lines = self._open.setdefault(stream, [])
        position, time = footprints.position, footprints.time
        start = time - footprints.instrument.seconds_into_scan(position)
        each = map(_Footprint, position.tolist(), time.tolist(), start.tolist())
        for row, one in enumerate(each):
            if math.isnan(one.time) or one.position < 1:
                continue
            line = next((line for line in lines if line.add(one, footprints, row, source)), None)
            if line is None:
                lines.append(line := _Line(one))
                line.add(one, footprints, row, source)
            # A second copy of the pass must not push out the short line that it is going to mend.
            if line.whole and line.first.time < lines[0].first.time:
                yield from self._release(stream, lines.index(line))
            while lines and (lines[0].whole or len(lines) > _LINES_AWAITED):
                yield from self._release(stream)

    def finish(
        self, ended: Callable[[_Source], bool]
    ) -> Iterator[tuple[list[_Source], dict[str, Any] | Rejected]]:
        """The waiting lines whose sources have all ended, and whole ones that they held up."""
        for stream, lines in self._open.items():
            while lines and (lines[0].whole or all(map(ended, lines[0].sources))):
                yield from self._release(stream)

    def sources(self) -> list[_Source]:
        """Those of the waiting lines."""
        return [one for lines in self._open.values() for line in lines for one in line.sources]

    def _release(
        self, stream: str, index: int = 0
    ) -> Iterator[tuple[list[_Source], dict[str, Any] | Rejected]]:
        """Footprints that come after their line has gone are rejected, not taken for a repeat."""
        line = self._open[stream].pop(index)
        sources, message = line.message()
        short = self._short.setdefault(stream, deque(maxlen=_SHORT_LINES_REMEMBERED))
        footprints = line.parts[0][0]
        earlier = next((one for one in short if one.shares_scan(line.first, footprints)), None)
        if earlier and (late := line.positions - earlier.positions):
            earlier.positions |= late
            reason = f"{len(late)} footprints came after the rest of their line had gone"
            yield sources, Rejected(Cause.BAD_TIME, reason, f"{stream} {iso_time(message['time'])}")
            return
        if not (earlier or line.whole):
            short.append(_Line(line.first, positions=line.positions))
        yield sources, message
