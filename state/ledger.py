"""Which scans have entered the state, so that none enters twice."""

import sqlite3
from typing import NamedTuple

# Two stations time the same scan a few milliseconds apart; lines are much further apart than this.
SAME_SCAN_SECONDS = 0.05
# Per stream, by arrival and not by time, so that one wrong clock cannot empty the ledger.
REMEMBERED = 50_000


class Identity(NamedTuple):
    stream: str  # platform/instrument
    time: float
    line: int = 0  # only for instruments whose lines share times

    def matches(self, other: "Identity") -> bool:
        near = abs(self.time - other.time) <= SAME_SCAN_SECONDS
        return near and (self.stream, self.line) == (other.stream, other.line)


def holds(database: sqlite3.Connection, scan: Identity) -> bool:
    found = database.execute(
        "SELECT 1 FROM seen WHERE stream = ? AND line = ? AND time BETWEEN ? AND ?",
        (scan.stream, scan.line, scan.time - SAME_SCAN_SECONDS, scan.time + SAME_SCAN_SECONDS),
    )
    return bool(found.fetchall())


def within(database: sqlite3.Connection, stream: str, start: float, end: float) -> list[Identity]:
    found = database.execute(
        "SELECT stream, time, line FROM seen WHERE stream = ? AND time BETWEEN ? AND ?",
        (stream, start, end),
    )
    return sorted(Identity(*row) for row in found)


def add(database: sqlite3.Connection, scan: Identity) -> None:
    [(serial,)] = database.execute(
        "SELECT coalesce(max(serial), 0) + 1 FROM seen WHERE stream = ?", (scan.stream,)
    )
    database.execute(
        "INSERT OR REPLACE INTO seen VALUES (?, ?, ?, ?)",
        (scan.stream, scan.line, scan.time, serial),
    )
    database.execute(
        "DELETE FROM seen INDEXED BY seen_in_order WHERE stream = ? AND serial <= ?",
        (scan.stream, serial - REMEMBERED),
    )
