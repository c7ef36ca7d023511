"""Messages that are committed and not yet sent, in two queues that do not wait for each other.

Small messages lie in the database. Bulk ones, 28 MB for an IASI scan, would be written there twice
while every other commit waited. So each commit puts its own in a file, which is synced before the
rows that point into it, and goes before them: a row whose file is gone has been sent.

A file that has been sent is renamed, to be written over. That takes half the time of a new file.
"""

import logging
import os
import sqlite3
import uuid
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from state.disk import sync

log = logging.getLogger(__name__)

FOLDER = "outbox"
_MESSAGES, _BYTES = 64, 12 << 20  # taken at once, or one message if it is larger
_SPARES = 2


class Outgoing(NamedTuple):
    topic: str
    payload: bytes


class Bulk(NamedTuple):
    """A message for the bulk queue. Its payload is the pieces joined, which nobody need do."""

    topic: str
    pieces: Sequence[bytes | memoryview]


class Row(NamedTuple):
    topic: str
    payload: bytes  # empty if it is in a file
    file: str | None = None
    start: int = 0
    size: int = 0


class Unsent(NamedTuple):
    """The head of a queue."""

    messages: list[Outgoing]
    through: int  # the number of the last; 0 if the queue is empty
    more: bool


class Files:
    """A state with no folder cannot take bulk messages."""

    def __init__(self, state_folder: Path | None) -> None:
        self._folder = state_folder and state_folder / FOLDER
        self._spares: list[Path] = []

    def write(self, messages: Sequence[Outgoing | Bulk]) -> list[Row]:
        """The rows of these messages. Those that are bulk are on the disk when this returns."""
        bulk = [one for one in messages if isinstance(one, Bulk)]
        rows = [Row(*one) for one in messages if isinstance(one, Outgoing)]
        if not bulk:
            return rows
        assert self._folder
        if not self._folder.exists():
            self._folder.mkdir(exist_ok=True)
            sync(self._folder.parent)
        name, sizes = uuid.uuid4().hex, [sum(map(len, one.pieces)) for one in bulk]
        try:
            self._provide(self._folder / name)
            with (self._folder / name).open("r+b") as file:
                file.writelines(piece for one in bulk for piece in one.pieces)
                file.flush()
                os.fdatasync(file.fileno())
        except OSError:
            self.remove([name])
            raise
        places = zip(bulk, accumulate(sizes, initial=0), sizes, strict=False)
        return rows + [Row(one.topic, b"", name, start, size) for one, start, size in places]

    def _provide(self, path: Path) -> None:
        """A spare is durably renamed before it changes: a power cut may bring back its old rows."""
        try:
            self._spares.pop().rename(path)
        except (IndexError, FileNotFoundError):
            path.touch(exist_ok=False)
        sync(path.parent)

    def read(self, row: Row) -> Outgoing | None:
        if row.file is None or self._folder is None:
            return Outgoing(row.topic, row.payload)
        try:
            with (self._folder / row.file).open("rb") as file:
                file.seek(row.start)
                payload = file.read(row.size)
        except FileNotFoundError:
            return None
        if len(payload) < row.size:
            log.error("product lost: its outbox file has been cut", extra={"topic": row.topic})
            return None
        return Outgoing(row.topic, payload)

    def retire(self, names: Sequence[str]) -> None:
        """Their messages have all been sent."""
        for name in names[: _SPARES - len(self._spares)]:
            with suppress(OSError):
                assert self._folder
                self._spares.append((self._folder / name).rename(self._folder / f"{name}.spare"))
        self.remove(names)

    def remove(self, names: Sequence[str]) -> None:
        """One that resists is removed at the next start."""
        for name in names:
            with suppress(OSError):
                assert self._folder
                (self._folder / name).unlink()

    def tidy(self, database: sqlite3.Connection) -> None:
        """Remove spares, and the files whose commit never came."""
        wanted = {name for (name,) in database.execute("SELECT file FROM outbox")}
        found = self._folder.glob("*") if self._folder else ()
        self.remove([path.name for path in found if path.name not in wanted])


def add(database: sqlite3.Connection, rows: Sequence[Row]) -> None:
    database.executemany(
        "INSERT INTO outbox (topic, payload, file, start, size) VALUES (?, ?, ?, ?, ?)", rows
    )


def head(database: sqlite3.Connection, bulk: bool) -> tuple[dict[int, Row], bool]:
    """A queue's oldest rows by number, and whether it has more."""
    found: dict[int, Row] = {}
    size = 0
    rows = database.execute(
        "SELECT id, topic, payload, file, start, size FROM outbox"
        " WHERE (file IS NOT NULL) = ? ORDER BY id",
        (bulk,),
    )
    try:
        for number, *fields in rows:
            row = Row(*fields)
            size += len(row.payload) + row.size
            if len(found) == _MESSAGES or (found and size > _BYTES):
                return found, True
            found[number] = row
    finally:
        rows.close()
    return found, False


def files_within(database: sqlite3.Connection, through: int) -> list[str]:
    """Those that hold no later message."""
    rows = database.execute(
        "SELECT file FROM outbox WHERE file IS NOT NULL GROUP BY file HAVING max(id) <= ?",
        (through,),
    )
    return [name for (name,) in rows]


def drop(database: sqlite3.Connection, bulk: bool, through: int) -> None:
    database.execute("DELETE FROM outbox WHERE (file IS NOT NULL) = ? AND id <= ?", (bulk, through))
