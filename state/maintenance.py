"""What an operator does to a state file: read it or copy it beside a running service, and edit it.

Readers take no lock of ours. In WAL mode SQLite gives them one moment's view, and lets the service
go on writing.
"""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from state import migrations
from state.disk import sync
from state.store import APPLICATION_ID, FILE_NAME, StateError, Store

SQLITE = b"SQLite format 3\0"  # how such a file begins

# Plain SQLITE_ERROR is what a table that has gone, or a header that makes no sense, gives.
_DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR


class Damaged(StateError):
    """The fault is in the file's contents, and will not pass as a full disk does."""


class Key(NamedTuple):
    stream: str
    kind: str


class Seen(NamedTuple):
    scans: int  # that the ledger remembers
    last: float  # when the one that came last was observed


class Contents(NamedTuple):
    format: int
    records: dict[Key, bytes]
    seen: dict[str, Seen]
    waiting: dict[str, int]  # lines held back for others, by stream
    unsent: int  # messages


def file_of(place: Path) -> Path:
    """`place` is a state folder, a state file or a backup."""
    path = place if place.is_file() else place / FILE_NAME
    if not path.is_file():
        raise StateError(f"there is no state at {place}; check state_dir, or give --state")
    return path


def read(place: Path) -> Contents:
    with reading(file_of(place)) as database, closing(sqlite3.connect(":memory:")) as scratch:
        [(version,)] = database.execute("PRAGMA user_version")
        if steps := migrations.STEPS[version:]:
            database.backup(scratch)
            for step in steps:
                step(scratch)
        ask = (scratch if steps else database).execute
        records = ask("SELECT stream, kind, arrays FROM records ORDER BY stream, kind")
        # Beside max(), SQLite takes a bare column from the row that has the maximum.
        seen = ask("SELECT stream, count(*), time, max(serial) FROM seen GROUP BY stream")
        return Contents(
            version,
            {Key(stream, kind): content for stream, kind, content in records},
            {stream: Seen(count, time) for stream, count, time, _ in seen},
            dict(ask("SELECT stream, count(*) FROM buffered GROUP BY stream")),
            ask("SELECT count(*) FROM outbox").fetchone()[0],
        )


def back_up(place: Path, target: Path) -> None:
    """Copy the state as of one commit to a new file, which appears whole or not at all."""
    source = file_of(place)
    with (
        new_file(target) as partly,
        reading(source) as database,
        closing(sqlite3.connect(partly)) as copy,
    ):
        database.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE").fetchall()  # one file, with no log
        verify(copy)


@contextmanager
def new_file(target: Path) -> Iterator[Path]:
    """An empty hidden file to write, which then takes the name durably, or is removed."""
    if os.path.lexists(target):
        raise StateError(f"{target} exists already; name a new file")
    if not target.parent.is_dir():
        raise StateError(f"{target.parent} is not a folder")
    partly = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        partly.write_bytes(b"")  # so that a folder which cannot be written is blamed itself
        yield partly
        sync(partly)
        partly.replace(target)
        sync(target.parent)
    finally:
        partly.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps the service out, and is refused while one runs."""
    if folder.is_file():
        raise StateError(f"{folder} is a file; name the folder that holds {FILE_NAME}")
    file_of(folder)  # or a mistyped folder would be made
    with Store(folder):
        yield


def rewrite(folder: Path, records: Mapping[Key, bytes | None], unseen: list[str]) -> None:
    """Replace or delete records, and empty the ledger of some streams. Call it while `locked`."""
    path = file_of(folder)
    with translated(path), closing(sqlite3.connect(path)) as database, database:
        for key, content in records.items():
            database.execute("DELETE FROM records WHERE stream = ? AND kind = ?", key)
            if content is not None:
                database.execute(
                    "INSERT INTO records (stream, kind, arrays) VALUES (?, ?, ?)", (*key, content)
                )
        database.executemany("DELETE FROM seen WHERE stream = ?", [(one,) for one in unseen])


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One moment's view.

    A file with no log beside it is at rest. Unless told so, SQLite would leave a log there.
    """
    path = path.resolve()
    modified, at_rest = path.stat().st_mtime_ns, not Path(f"{path}-wal").exists()
    address = f"{path.as_uri()}?{'immutable=1' if at_rest else 'mode=ro'}"
    if not os.access(path, os.R_OK):
        raise StateError(f"{path} may not be read; run this as the service's user")
    with translated(path), closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("BEGIN")
        [(owner,)] = database.execute("PRAGMA application_id")
        [(version,)] = database.execute("PRAGMA user_version")
        if owner != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchall():
            raise StateError(f"{path} is another program's database")
        if version > len(migrations.STEPS):
            raise StateError(
                f"{path} has format {version}, but this sounderd reads up to "
                f"{len(migrations.STEPS)}; upgrade sounderd"
            )
        yield database
    if at_rest and path.stat().st_mtime_ns != modified:
        raise StateError(f"{path} was opened by a sounderd while it was being read; try again")


def verify(database: sqlite3.Connection, thorough: bool = True) -> None:
    """Checks every page; and if `thorough`, which takes longer, each index against its table."""
    [(verdict,)] = database.execute(f"PRAGMA {'integrity' if thorough else 'quick'}_check(1)")
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])


@contextmanager
def translated(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeError) as error:
        # The low byte is the primary code. An error with none is from Python, or from `verify`.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE_CODES:
            raise Damaged(f"{path} is damaged ({error})") from error
        raise StateError(f"{path}: {error}") from error
