"""What a file holds, and where in it: the first task, done once for each file."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from daemon.batch.archive.result_cache import Refusal, Stamp
from daemon.errors import Cause, Rejected
from daemon.formats.level1.detect import recognise
from daemon.ingest.reader import Position, Reader, Source
from processors.platform_names import platform_name

STRETCH_SECONDS = 60


class Stretch(NamedTuple):
    """A file's scans of one stream within one minute of the clock."""

    stream: str
    start: float
    end: float
    first: Position  # from where to read to get them all,
    notes: list[str]  # what the reader then knew of the file,
    last: int  # and the offset of the last part that is needed


class Survey(NamedTuple):
    stretches: list[Stretch]
    refusals: list[Refusal]
    lasting: bool = True  # a second look at the same file would find the same


def survey(file: Stamp, platforms: Mapping[str, int], named: bool = True) -> Survey:
    """`named` is as in `Source`."""
    file.check()
    if paired := _paired(file, platforms):
        return Survey(paired, [])
    reader, source = Reader(platforms), Source(file.path, named=named)
    stretches: dict[tuple[str, float], Stretch] = {}
    refusals = []
    for line in chain(reader.read([source]), reader.finish()):
        scan, since, offset = line.item, source.unsent[0], source.position.offset
        line.done()
        if isinstance(scan, Rejected):
            refusals.append(Refusal.of(scan))
            continue
        minute, time = (scan.stream, scan.time // STRETCH_SECONDS), scan.time
        if old := stretches.get(minute):
            new = old._replace(start=min(old.start, time), end=max(old.end, time), last=offset)
        elif since:
            new = Stretch(scan.stream, time, time, since, sorted(source.notes), offset)
        else:  # it was put together from footprints, which may lie anywhere before
            new = Stretch(scan.stream, time, time, Position(), [], offset)
        stretches[minute] = new
    return Survey(list(stretches.values()), refusals, lasting(refusals, [source]))


def lasting(refusals: list[Refusal], sources: list[Source]) -> bool:
    """Whether to cache a result: not after our own fault, a missing extra or an unopened file."""
    ours = any(one.cause is Cause.INTERNAL_ERROR for one in refusals)
    return not ours and all(source.finished or not source.reported for source in sources)


def _paired(file: Stamp, platforms: Mapping[str, int]) -> list[Stretch]:
    """An image's band or a JPSS file gives scans only with other files, so only times are read."""
    times: dict[tuple[str, float], list[float]] = defaultdict(list)
    with suppress(Exception):  # whatever is wrong is reported when it is read as any other file
        form = recognise(file.path)
        if form.band and math.isfinite((band := form.band(file.path)).time):
            times[f"{platform_name(band.platform, platforms)}/{band.instrument}", 0] = [band.time]
        for holding in form.holdings(file.path, platforms) if form.holdings else []:
            for time in filter(math.isfinite, holding.times.tolist()):
                times[holding.stream, time // STRETCH_SECONDS].append(time)
    return [
        Stretch(stream, min(some), max(some), Position(), [], file.size)
        for (stream, _), some in times.items()
    ]
