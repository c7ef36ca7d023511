"""An archive's passes: found from the times of its scans, whichever files those are in.

A scan belongs to one pass, by its platform, its chain of stages and its time alone. So two copies
of it meet, and so do HIRS and AVHRR, and the parts of a line that straddles two files.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from daemon.batch.archive.file_index import STRETCH_SECONDS, Stretch
from daemon.batch.archive.result_cache import Stamp
from daemon.ingest.reader import Bands, Line, Position, Reader, Source
from daemon.pipeline import chain_of
from daemon.times import BETWEEN_PASSES_SECONDS
from processors.arrays import Bool, Float
from processors.instruments import instruments

# A longer run of scans, such as a whole orbit, is cut where the clock passes a multiple of this.
# The cuts then stay where they are when files are added.
_LONGEST_SECONDS = 1800
# A pass reads so far beyond its ends: HIRS needs the lines beside it, and an image all its bands.
CONTEXT_SECONDS = 30
_SLACK_SECONDS = 60  # a line's time moves a little when the rest of it is found in another file


class Excerpt(NamedTuple):
    """The part of a file that a pass needs."""

    file: Stamp
    first: Position
    notes: list[str]
    last: int
    opening: tuple[str, float]  # as `Source.opening`


class PassWindow(NamedTuple):
    platform: str
    chain: str
    start: int
    end: int
    streams: list[str]
    excerpts: list[Excerpt]

    def owns(self, time: float) -> bool:
        return self.start <= time < self.end

    def wants(self, stream: str, time: Float) -> Bool:
        """(scan) which scans of a JPSS file belong to this pass. They need no context."""
        return (time >= self.start) & (time < self.end) & (stream in self.streams)

    @property
    def context(self) -> tuple[int, int]:
        """The times between which it reads."""
        return self.start - CONTEXT_SECONDS, self.end + CONTEXT_SECONDS


class _Found(NamedTuple):
    stretch: Stretch
    number: int  # of the file, in the order given


def passes_of(files: Sequence[Stamp], stretches: Sequence[list[Stretch]]) -> list[PassWindow]:
    """In order of time. `stretches` are those of each file."""
    groups: dict[tuple[str, str], list[_Found]] = defaultdict(list)
    for number, some in enumerate(stretches):
        for stretch in some:
            platform, _, instrument = stretch.stream.partition("/")
            groups[platform, chain_of(instruments()[instrument])].append(_Found(stretch, number))
    alone = [len({stretch.stream for stretch in some}) == 1 for some in stretches]
    passes = []
    for (platform, chain), found in groups.items():
        found.sort(key=_start)
        for start, end in _windows([one.stretch for one in found]):
            early, late = float(start - CONTEXT_SECONDS), float(end + CONTEXT_SECONDS)
            first, last = (
                bisect_left(found, t, key=_start) for t in (early - STRETCH_SECONDS, late)
            )
            near = sorted((one for one in found[first:last] if one.stretch.end >= early), key=_file)
            excerpts = [
                _excerpt(files[number], [one.stretch for one in some], alone[number])
                for number, some in groupby(near, _file)
            ]
            streams = sorted({one.stretch.stream for one in near})
            passes.append(PassWindow(platform, chain, start, end, streams, excerpts))
    return sorted(passes, key=lambda one: (one.start, one.platform, one.chain))


def _start(found: _Found) -> float:
    return found.stretch.start


def _file(found: _Found) -> int:
    return found.number


def _windows(stretches: list[Stretch]) -> Iterator[tuple[int, int]]:
    """The start and end of each pass, from stretches in order of time."""
    runs = [[stretches[0].start, stretches[0].end]]
    for stretch in stretches:
        if stretch.start > runs[-1][1] + BETWEEN_PASSES_SECONDS:
            runs.append([stretch.start, stretch.end])
        runs[-1][1] = max(runs[-1][1], stretch.end)
    for first, last in runs:
        start, end = math.floor(first), math.floor(last)
        cuts = range(start - start % _LONGEST_SECONDS + _LONGEST_SECONDS, end + 1, _LONGEST_SECONDS)
        inner = list(cuts) if end - start > _LONGEST_SECONDS else []
        yield from zip(
            [start - _SLACK_SECONDS, *inner], [*inner, end + _SLACK_SECONDS], strict=True
        )


def _excerpt(file: Stamp, stretches: list[Stretch], alone: bool) -> Excerpt:
    first = min(stretches, key=lambda one: one.first.offset)
    opening = first.stream if alone else "", first.start
    return Excerpt(file, first.first, first.notes, max(one.last for one in stretches), opening)


class Excerpts(Reader):
    """Reads of each file only what a pass needs, and a little more."""

    def __init__(self, of: PassWindow, platforms: dict[str, int], bands: Bands) -> None:
        super().__init__(platforms, bands, of.wants)
        self._last = {
            Source(one.file.path, one.first, notes=set(one.notes), opening=one.opening): one.last
            for one in of.excerpts
        }
        self.sources = list(self._last)

    def read(self, sources: Iterable[Source]) -> Iterator[Line]:
        for source in sources:
            for line in super().read([source]):
                yield line
                if source.position.offset > self._last[source]:
                    source.finished = True
                    break
