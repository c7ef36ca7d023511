"""Which scans have entered the state, so that none enters twice."""

import math
import sqlite3
from functools import lru_cache
from typing import NamedTuple

from processors.instruments import instruments

# Two stations' clocks differ by up to tenths of a second. Copies of a line are known within this,
# or within nearly half the scan period if that is less and the lines have no numbers.
_MOST_CLOCK_SECONDS = 0.95
SAME_SCAN_SECONDS = 0.05  # the least such tolerance
# Per stream, by arrival and not by time, so that one wrong clock cannot empty the ledger.
REMEMBERED = 50_000

_MARK = 1 << 34  # beyond any line's number or checksum, of either sign


@lru_cache(1024)
def _unnumbered_seconds(stream: str) -> float:
    instrument = instruments().get(stream.partition("/")[2])
    nearly_half = 0.49 * instrument.scan_period if instrument else 0.0
    return min(max(nearly_half, SAME_SCAN_SECONDS), _MOST_CLOCK_SECONDS)


class Identity(NamedTuple):
    stream: str  # platform/instrument
    time: float
    line: int = 0  # only for instruments whose lines share times; and see `marked`

    def marked(self, mark: int) -> "Identity":
        """That of a useless copy. It repeats a good copy or one of the same mark, but no other."""
        return Identity(self.stream, self.time, self.unmarked_line + mark * _MARK)

    @property
    def unmarked_line(self) -> int:
        return (self.line + _MARK // 2) % _MARK - _MARK // 2

    @property
    def tolerance(self) -> float:
        """Seconds by which the times of two copies may differ."""
        numbered = self.line and self.unmarked_line > 0
        return _MOST_CLOCK_SECONDS if numbered else _unnumbered_seconds(self.stream)

    def matches(self, earlier: "Identity") -> bool:
        """Whether that one makes this one a repeat."""
        if (apart := abs(self.time - earlier.time)) > _MOST_CLOCK_SECONDS:
            return False
        same = self.stream == earlier.stream and earlier.line in (self.line, self.unmarked_line)
        return same and apart <= self.tolerance


def holds(database: sqlite3.Connection, scan: Identity) -> bool:
    apart = scan.tolerance
    found = database.execute(
        "SELECT 1 FROM seen WHERE stream = ? AND line IN (?, ?) AND time BETWEEN ? AND ?",
        (scan.stream, scan.line, scan.unmarked_line, scan.time - apart, scan.time + apart),
    )
    return bool(found.fetchall())


def within(database: sqlite3.Connection, stream: str, start: float, end: float) -> list[Identity]:
    found = database.execute(
        "SELECT stream, time, line FROM seen WHERE stream = ? AND time BETWEEN ? AND ?",
        (stream, start, end),
    )
    return sorted(Identity(*row) for row in found)


def latest(database: sqlite3.Connection, stream: str) -> float:
    """The greatest time of a stream's scans; minus infinity if it has none."""
    [(time,)] = database.execute("SELECT max(time) FROM seen WHERE stream = ?", (stream,))
    return -math.inf if time is None else float(time)


def add(database: sqlite3.Connection, scan: Identity) -> None:
    add_all(database, [scan])


def add_all(database: sqlite3.Connection, scans: list[Identity]) -> None:
    for stream in {scan.stream for scan in scans}:
        [(last,)] = database.execute(
            "SELECT coalesce(max(serial), 0) FROM seen WHERE stream = ?", (stream,)
        )
        own = (scan for scan in scans if scan.stream == stream)
        rows = [(stream, one.line, one.time, serial) for serial, one in enumerate(own, last + 1)]
        database.executemany("INSERT OR REPLACE INTO seen VALUES (?, ?, ?, ?)", rows)
        database.execute(
            "DELETE FROM seen INDEXED BY seen_in_order WHERE stream = ? AND serial <= ?",
            (stream, last + len(rows) - REMEMBERED),
        )
