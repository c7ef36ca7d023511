"""What a watching feeder remembers: how far each file has been sent, and the latest lines.

It has a file of its own, so the feeder runs beside the service. Losing it costs only repeats.
"""

import hashlib
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from state import ledger
from state.ledger import Identity
from state.store import StateError

_APPLICATION_ID = int.from_bytes(b"SNDF")
_FORMAT = 1
_CREATE = f"""
BEGIN;
CREATE TABLE files (name BLOB PRIMARY KEY, inode TEXT, finished TEXT,
                    offset INTEGER, head INTEGER, tail INTEGER);
CREATE TABLE seen (stream TEXT, line INTEGER, time REAL, serial INTEGER NOT NULL,
                   PRIMARY KEY (stream, line, time)) WITHOUT ROWID;
CREATE INDEX seen_in_order ON seen (stream, serial);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FORMAT};
COMMIT;
"""


class Progress(NamedTuple):
    """Every line before `offset` has been taken by the broker."""

    inode: str = ""
    finished: str = ""  # the file's size and date, if nothing was left in it then
    offset: int = 0
    head: int = 0  # checksums of the content
    tail: int = 0


class Memory:
    """One feeder at a time may open that of a folder; one thread at a time may then use it."""

    def __init__(self, state_dir: Path, watched: Path) -> None:
        digest = hashlib.sha256(os.fsencode(watched.resolve())).hexdigest()[:12]
        self.path, self._watched = state_dir / f"feed-{digest}.sqlite", watched
        with self._guarded():
            state_dir.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def files(self) -> dict[str, Progress]:
        with self._guarded():
            rows = self._database.execute("SELECT * FROM files")
            return {os.fsdecode(name): Progress(*rest) for name, *rest in rows}

    def update(self, files: Mapping[str, Progress], forgotten: Iterable[str] = ()) -> None:
        with self._guarded(), self._database as database:
            gone = [(os.fsencode(name),) for name in forgotten]
            database.executemany("DELETE FROM files WHERE name = ?", gone)
            rows = [(os.fsencode(name), *progress) for name, progress in files.items()]
            database.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)", rows)

    def has_sent(self, line: Identity) -> bool:
        with self._guarded():
            return ledger.holds(self._database, line)

    def mark_sent(self, line: Identity) -> None:
        with self._guarded(), self._database as database:
            ledger.add(database, line)

    def _prepare(self) -> None:
        execute = self._database.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        [(owner,)], [(version,)] = execute("PRAGMA application_id"), execute("PRAGMA user_version")
        new = not execute("SELECT 1 FROM sqlite_master").fetchall()
        if not new and (owner, version) != (_APPLICATION_ID, _FORMAT):
            raise StateError(
                f"{self.path} is not the memory of this feeder's version; move it away"
            )
        execute("PRAGMA journal_mode = WAL").fetchall()
        # A power cut may undo the last marks. Those lines go again, and the service knows them.
        execute("PRAGMA synchronous = NORMAL")
        self._database.executescript(_CREATE if new else "BEGIN EXCLUSIVE; COMMIT;")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise StateError(f"another sounderd feed is watching {self._watched}") from None
            raise StateError(f"{self.path}: {error}") from error
