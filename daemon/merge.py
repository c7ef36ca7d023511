"""Scans from several files, with their streams interleaved by time.

Each stream has one file open and a few lines in hand, so memory does not grow with a pass.
"""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from daemon.errors import Rejected
from daemon.formats import compression
from daemon.formats.lines import Footprints
from daemon.formats.parts import Reading
from daemon.formats.recognition import RECORDING, recognise
from daemon.inputs import Bands, Line, Reader, Source, items
from daemon.scan import Scan, admit
from processors.instruments import CompanionImager, instruments

# A line is due when any of the next few is, so that one dated too late holds up no other.
_LOOK_AHEAD = 8
# Enough of a recording to see a second stream among AVHRR's 38 lines for each of HIRS.
_SAMPLE_MESSAGES, _SAMPLE_BYTES = 100, 16 << 20


class _Opening(NamedTuple):
    stream: str  # empty if there are several
    time: float


def merged_scans(
    paths: Iterable[Path], platforms: Mapping[str, int], bands: Bands | None = None
) -> Iterator[Scan | Rejected]:
    """As `read_scans`. A stream's files keep their order, but for AVHRR's, which are sorted."""
    reader = Reader(platforms, bands)
    return items(interleaved(reader, [Source(path) for path in paths], sort=False))


def interleaved(reader: Reader, sources: list[Source], sort: bool) -> Iterator[Line]:
    """What is new in the files, and then what has waited long enough in the reader."""
    streams: dict[str, list[tuple[float, Source]]] = defaultdict(list)
    for source in sources:
        if len(sources) > 1 and not source.opening:
            source.opening = _opening(source, reader.platforms)
        stream, time = source.opening or ("", math.inf)
        streams[stream].append((time, source))
    queues = []
    for stream, files in streams.items():
        if sort or isinstance(instruments().get(stream.partition("/")[2]), CompanionImager):
            files.sort(key=lambda one: one[0])
        queues.append(_Queue(reader.read([source for _, source in files])))
    while queues := [queue for queue in queues if queue.next]:
        yield from min(queues, key=_Queue.due).take()
    yield from reader.finish()


class _Queue:
    def __init__(self, lines: Iterator[Line]) -> None:
        self._lines, self.next = lines, deque(islice(lines, _LOOK_AHEAD))

    def due(self) -> float:
        if isinstance(self.next[0].item, Rejected):
            return -math.inf
        return min(line.item.time for line in self.next if isinstance(line.item, Scan))

    def take(self) -> Iterator[Line]:
        yield self.next.popleft()
        self.next.extend(islice(self._lines, 1))


def _opening(source: Source, platforms: Mapping[str, int]) -> _Opening | None:
    """Whatever is wrong with the file is reported when it is read in full."""
    seen: list[_Opening] = []
    with suppress(Exception):
        for one in _sample(source, platforms):
            seen.append(one)
    if not seen:
        return None
    streams = {one.stream for one in seen}
    time = statistics.median(one.time for one in seen[:_LOOK_AHEAD])
    return _Opening(streams.pop() if len(streams) == 1 else "", time)


def _sample(source: Source, platforms: Mapping[str, int]) -> Iterator[_Opening]:
    form = recognise(source.path)
    if form.band and source.final:
        band = form.band(source.path)
        yield _Opening(f"{band.platform}/{band.instrument}", band.time)
    if not form.parts:
        return
    with compression.opened(source.path, source.final) as file:
        parts = form.parts(Reading(file, platforms, final=source.final))
        for part in islice(parts, _SAMPLE_MESSAGES if form is RECORDING else 1):
            for item in islice(part.items, _LOOK_AHEAD):
                if isinstance(item, Footprints):
                    stream = f"{item.platform}/{item.instrument.name}"
                    yield from (_Opening(stream, t) for t in item.time if math.isfinite(t))
                elif not isinstance(item, Rejected):
                    with suppress(Rejected):
                        scan = admit(item, platforms)
                        yield _Opening(scan.stream, scan.time)
            if part.end > _SAMPLE_BYTES:
                return
