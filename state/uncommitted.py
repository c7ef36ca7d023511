"""The changes of a whole run over files, which are committed at its end or never."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from state import ledger
from state.ledger import Identity
from state.store import Changes

_Slot = tuple[str, int, int]


class Recent:
    """The ledger in memory, with the same bound."""

    def __init__(self) -> None:
        self._arrivals: dict[str, deque[Identity]] = defaultdict(deque)
        self._slots: dict[_Slot, Identity] = {}
        self.latest: dict[str, float] = defaultdict(lambda: -math.inf)  # time, by stream

    def __contains__(self, scan: Identity) -> bool:
        stream, _, tick = _slot(scan)
        for line in {scan.line, scan.unmarked_line}:
            for near in tick, tick - 1, tick + 1:
                if (one := self._slots.get((stream, line, near))) and scan.matches(one):
                    return True
        return False

    def add(self, scan: Identity) -> None:
        self._slots[_slot(scan)] = scan
        if scan.time > self.latest[scan.stream]:
            self.latest[scan.stream] = scan.time
        (arrivals := self._arrivals[scan.stream]).append(scan)
        if len(arrivals) > ledger.REMEMBERED:
            self._slots.pop(_slot(arrivals.popleft()), None)

    def scans(self) -> list[Identity]:
        """Each stream's in their order of arrival."""
        return [scan for arrivals in self._arrivals.values() for scan in arrivals]


def _slot(scan: Identity) -> _Slot:
    """Two scans in one slot are the same scan."""
    return scan.stream, scan.line, int(scan.time // scan.tolerance)


@dataclass
class Uncommitted(Changes):
    """However many scans it has had, it finds a repeat at once, and its memory is bounded."""

    recent: Recent = field(default_factory=Recent)

    def has_seen(self, scan: Identity) -> bool:
        return scan in self.seen() or self.store.has_seen(scan)

    def latest(self, stream: str) -> float:
        return max(self.seen().latest[stream], self.store.latest(stream))

    def whole(self) -> Changes:
        """For the commit."""
        return Changes(self.store, self.records, self.buffers, self.seen().scans())

    def seen(self) -> Recent:
        """The scans of this run. They move here from `scans`."""
        for scan in self.scans:
            self.recent.add(scan)
        self.scans.clear()
        return self.recent
