"""The passes on their way to becoming files. Their scans are in the spool, beside the state."""

import sqlite3
from enum import StrEnum
from typing import NamedTuple

# So many finished passes are kept, so that none's name is given again after its file is taken away.
REMEMBERED = 10_000


class Step(StrEnum):
    OPEN = "open"  # may get more scans
    ENDED = "ended"  # waits to be written
    WRITTEN = "written"  # is whole under a hidden name, or has just been renamed
    DONE = "done"  # its notification has entered the outbox


class Pass(NamedTuple):
    id: str  # a UUID, which names its spool file
    stream: str  # platform/instrument
    product: str
    form: str  # scans may share a file only if this is the same
    format: str
    start: float
    end: float
    scans: int = 0
    spooled: int = 0  # bytes of the spool file that count; a crash may have left more
    size: int = 0  # bytes of its values, with the padding of short lines
    passed_over: int = 0  # scans in a row that have gone to other passes
    step: str = Step.OPEN
    part: str = ""  # from WRITTEN on: the hidden file's path,
    name: str = ""  # its final name,
    notification: bytes = b""  # and what announces it


def at(database: sqlite3.Connection, *steps: Step) -> list[Pass]:
    """In the order in which they began."""
    marks = ", ".join("?" * len(steps))
    rows = database.execute(f"SELECT * FROM passes WHERE step IN ({marks}) ORDER BY rowid", steps)
    return [Pass(*row) for row in rows]


def backlog(database: sqlite3.Connection) -> tuple[int, int]:
    """How many passes have ended and are not yet files, and their bytes in the spool."""
    [(count, size)] = database.execute(
        "SELECT count(*), total(spooled) FROM passes WHERE step IN (?, ?)",
        (Step.ENDED, Step.WRITTEN),
    )
    return count, int(size)


def is_named(database: sqlite3.Connection, name: str) -> bool:
    return bool(database.execute("SELECT 1 FROM passes WHERE name = ?", (name,)).fetchall())


def put(database: sqlite3.Connection, one: Pass) -> None:
    marks = ", ".join("?" * len(one))
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in Pass._fields[1:])
    database.execute(
        f"INSERT INTO passes VALUES ({marks}) ON CONFLICT (id) DO UPDATE SET {updates}", one
    )
    if one.step == Step.DONE:
        database.execute(
            "DELETE FROM passes WHERE rowid IN"
            " (SELECT rowid FROM passes WHERE step = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            (Step.DONE, REMEMBERED),
        )
