"""Scans from several files, with an imager's lines set among its sounder's by time."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from daemon.errors import Rejected
from daemon.formats import recording
from daemon.inputs import read_scans
from daemon.scan import Scan, admit
from processors.instruments import CompanionImager, FilterSounder

# A line is due when any of the next few is, so that one dated too late holds up no other.
_LOOK_AHEAD = 8


def merged_scans(paths: Iterable[Path], platforms: Mapping[str, int]) -> Iterator[Scan | Rejected]:
    """As `read_scans`. Each stream keeps its order, but for an imager's files, which are sorted."""
    imagers: dict[str, list[tuple[float, Path]]] = defaultdict(list)
    others = []
    for path in paths:
        if first := _first_imager_line(path, platforms):
            imagers[first.stream].append((first.time, path))
        else:
            others.append(path)
    queues = {
        stream: _Queue(read_scans([path for _, path in sorted(files)], platforms))
        for stream, files in imagers.items()
    }
    for item in read_scans(others, platforms):
        if isinstance(item, Scan) and isinstance(sounder := item.description, FilterSounder):
            queue = queues.get(f"{item.platform}/{sounder.imager}")
            yield from queue.until(item.time) if queue else ()
        yield item
    for queue in queues.values():
        yield from queue.until(float("inf"))


def _first_imager_line(path: Path, platforms: Mapping[str, int]) -> Scan | None:
    """Whatever is wrong with the file is reported when it is read in full."""
    with suppress(OSError), path.open("rb") as file:
        if not (head := file.read(16)) or not recording.begins_one(head):
            return None
        for message in islice(recording.read(path), _LOOK_AHEAD):
            with suppress(Rejected):
                if not isinstance(message, Rejected):
                    scan = admit(message, platforms)
                    return scan if isinstance(scan.description, CompanionImager) else None
    return None


class _Queue:
    def __init__(self, items: Iterator[Scan | Rejected]) -> None:
        self._items, self._next = items, deque(islice(items, _LOOK_AHEAD))

    def until(self, time: float) -> Iterator[Scan | Rejected]:
        while any(isinstance(item, Rejected) or item.time <= time for item in self._next):
            yield self._next.popleft()
            self._next.extend(islice(self._items, 1))
