"""The SQLite file that keeps rolling state, the ledger of scans, and messages yet to be sent.

All three change in one transaction. So after a crash a scan has either left no trace, and the
broker sends it again, or is in the state with its products waiting in the outbox.
"""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from state import ledger, migrations, outbox, passes
from state.ledger import Identity
from state.outbox import Bulk, Outgoing, Unsent
from state.passes import Pass, Step
from state.records import Buffer, Kind, Value

FILE_NAME = "state.sqlite"

APPLICATION_ID = int.from_bytes(b"SNDR")


class StateError(Exception):
    """The state cannot be opened, read or written. Nothing in it has been changed."""


_Streams = Mapping[str, Mapping[float, Value]]
_UNREAD: Any = object()


@dataclass
class Changes:
    """What some scans did, not yet committed. Reading through it sees those changes."""

    store: "Store"
    records: dict[tuple[Kind[Any], str], Any] = field(default_factory=dict)
    buffers: dict[Buffer[Any], _Streams[Any]] = field(default_factory=dict)
    scans: list[Identity] = field(default_factory=list)
    outgoing: list[Outgoing | Bulk] = field(default_factory=list)
    passes: list[Pass] = field(default_factory=list)  # new or changed

    def get(self, kind: Kind[Value], stream: str) -> Value | None:
        value: Value | None = self.records.get((kind, stream), _UNREAD)
        return self.store.get(kind, stream) if value is _UNREAD else value

    def put(self, kind: Kind[Value], stream: str, value: Value) -> None:
        self.records[kind, stream] = value

    def held(self, buffer: Buffer[Value]) -> _Streams[Value]:
        """Each stream that has lines in the buffer, and those lines."""
        streams = self.buffers.get(buffer)
        return self.store.held(buffer) if streams is None else streams

    def hold(self, buffer: Buffer[Value], stream: str, lines: Mapping[float, Value]) -> None:
        """Make these the stream's lines. One that stays keeps its place, and is the same object."""
        self.buffers[buffer] = streams = {**self.held(buffer), stream: lines}
        if not lines:
            del streams[stream]

    def has_seen(self, scan: Identity) -> bool:
        return any(map(scan.matches, self.scans)) or self.store.has_seen(scan)

    def latest(self, stream: str) -> float:
        """No scan of the stream that has been seen has a later time."""
        return max([self.store.latest(stream), *[s.time for s in self.scans if s.stream == stream]])


class Store:
    """One process at a time may open a state folder; any of its threads may then use it."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder, the state starts empty and nothing is kept."""
        self._name = str(folder / FILE_NAME) if folder else ":memory:"
        self._durable = folder is not None  # if not, values live in the caches alone
        self._mutex, self._files = threading.RLock(), outbox.Files(folder)
        self._cache: dict[tuple[Kind[Any], str], Any] = {}
        self._held: dict[Buffer[Any], _Streams[Any]] = {}
        # By stream. A rollback may leave it too high, which only costs a search of the ledger.
        self._latest: dict[str, float] = {}
        with ExitStack() as resources, self._guarded():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
                lock = resources.enter_context((folder / "lock").open("a"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise StateError(
                        f"{folder} is in use by another sounderd; stop it, or use another folder"
                    ) from None
            self._database = sqlite3.connect(
                self._name, isolation_level=None, check_same_thread=False
            )
            resources.callback(self._database.close)
            self._migrate()
            self._files.tidy(self._database)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._mutex:
            self._resources.close()

    def copy(self) -> "Store":
        """What stages read, in memory: SQLite forbids a forked process to use an inherited file.

        The rest of the file can be very large, if a service has ever been without its broker.
        """
        copy = Store(None)
        copy._name, execute = self._name, copy._database.execute  # errors name the file
        if self._durable:
            with self._guarded():
                execute("ATTACH ? AS stored", (os.fsencode(self._name),))
                for table in "records", "buffered", "seen":
                    execute(f"INSERT INTO main.{table} SELECT * FROM stored.{table}")
                execute("DETACH stored")
        return copy

    def get(self, kind: Kind[Value], stream: str) -> Value | None:
        with self._mutex:
            if (kind, stream) not in self._cache:
                with self._translated():
                    rows = self._database.execute(
                        "SELECT arrays FROM records WHERE kind = ? AND stream = ?",
                        (kind.name, stream),
                    ).fetchall()
                self._cache[kind, stream] = self._read(kind, stream, rows[0][0]) if rows else None
            value: Value | None = self._cache[kind, stream]
            return value

    def held(self, buffer: Buffer[Value]) -> _Streams[Value]:
        with self._mutex:
            if buffer not in self._held:
                streams: dict[str, dict[float, Value]] = {}
                with self._translated():
                    for stream, time, content in self._database.execute(
                        "SELECT stream, time, content FROM buffered WHERE kind = ? ORDER BY id",
                        (buffer.name,),
                    ):
                        streams.setdefault(stream, {})[time] = self._read(buffer, stream, content)
                self._held[buffer] = streams
            return self._held[buffer]

    def _read(self, kind: Kind[Value] | Buffer[Value], stream: str, content: bytes) -> Value:
        """Damage is the state's fault. Blamed on each scan, it would have them all rejected."""
        try:
            return kind.from_bytes(content)
        except Exception as error:
            what = f"the {kind.name} state of {stream}"
            raise StateError(f"{self._name}: {what} cannot be read") from error

    def has_seen(self, scan: Identity) -> bool:
        with self._guarded():
            return ledger.holds(self._database, scan)

    def latest(self, stream: str) -> float:
        """No scan of the stream in the ledger has a later time."""
        if stream not in self._latest:
            with self._guarded():
                self._latest[stream] = ledger.latest(self._database, stream)
        return self._latest[stream]

    def seen_within(self, stream: str, start: float, end: float) -> list[Identity]:
        with self._guarded():
            return ledger.within(self._database, stream, start, end)

    def passes(self, *steps: Step) -> list[Pass]:
        with self._guarded():
            return passes.at(self._database, *steps)

    def passes_waiting(self) -> tuple[int, int]:
        """How many have ended and are not yet files, and their bytes in the spool."""
        with self._guarded():
            return passes.backlog(self._database)

    def has_named(self, file: str) -> bool:
        with self._guarded():
            return passes.is_named(self._database, file)

    def commit(self, changes: Changes) -> None:
        """Make the changes durable, all or none. After a failure they can be committed again."""
        kept = changes.records if self._durable else {}
        rows = [(k.name, stream, k.to_bytes(value)) for (k, stream), value in kept.items()]
        with self._translated():
            messages = self._files.write(changes.outgoing)
        try:
            self._write(changes, rows, messages)
        except StateError as error:
            # A commit that could not be synced may yet be found whole at the next start.
            if getattr(error.__cause__, "sqlite_errorcode", 0) != sqlite3.SQLITE_IOERR_FSYNC:
                self._files.remove([one.file for one in messages if one.file])
            raise

    def _write(
        self, changes: Changes, rows: list[tuple[str, str, bytes]], messages: list[outbox.Row]
    ) -> None:
        with self.transaction(), self._guarded():
            self._database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", rows)
            outbox.add(self._database, messages)
            for stream, time, _ in changes.scans:
                self._latest[stream] = max(self.latest(stream), time)
            ledger.add_all(self._database, changes.scans)
            for one in changes.passes:
                passes.put(self._database, one)
            for buffer, streams in changes.buffers.items() if self._durable else ():
                self._write_buffer(buffer, streams)
            self._cache.update(changes.records)
            self._held.update(changes.buffers)

    def _write_buffer(self, buffer: Buffer[Value], streams: _Streams[Value]) -> None:
        before = self.held(buffer)
        for stream in before.keys() | streams.keys():
            old, new = before.get(stream, {}), streams.get(stream, {})
            if old is new:
                continue
            added = [t for t, line in new.items() if old.get(t) is not line]
            gone = [*old.keys() - new.keys(), *(t for t in added if t in old)]
            self._database.executemany(
                "DELETE FROM buffered WHERE kind = ? AND stream = ? AND time = ?",
                ((buffer.name, stream, t) for t in gone),
            )
            self._database.executemany(
                "INSERT INTO buffered (kind, stream, time, content) VALUES (?, ?, ?, ?)",
                ((buffer.name, stream, t, buffer.to_bytes(new[t])) for t in added),
            )

    def unsent(self, bulk: bool = False) -> Unsent:
        """The oldest messages in one queue of the outbox."""
        with self._guarded():
            rows, more = outbox.head(self._database, bulk)
        with self._translated():
            messages = [one for row in rows.values() if (one := self._files.read(row))]
        return Unsent(messages, max(rows, default=0), more)

    def mark_sent(self, through: int, bulk: bool = False) -> None:
        """This is not synced, so after a power cut the messages may be sent again."""
        with self._guarded():
            done = outbox.files_within(self._database, through) if bulk else []
        self._files.retire(done)
        with self._guarded():
            self._database.execute("PRAGMA synchronous = NORMAL")
            try:
                outbox.drop(self._database, bulk, through)
            finally:
                self._database.execute("PRAGMA synchronous = FULL")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits inside this become durable together at its end, or not at all."""
        with self._mutex:
            with self._guarded():
                inner = self._database.in_transaction
                self._database.execute("SAVEPOINT step" if inner else "BEGIN IMMEDIATE")
            try:
                yield
                with self._guarded():
                    self._database.execute("RELEASE step" if inner else "COMMIT")
            except BaseException:
                if self._durable:
                    self._cache.clear()
                    self._held.clear()
                with self._guarded():
                    self._database.rollback()
                raise

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._mutex, self._translated():
            yield

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StateError(f"{self._name}: {error}") from error

    def _migrate(self) -> None:
        execute = self._database.execute
        [(owner,)], [(version,)] = execute("PRAGMA application_id"), execute("PRAGMA user_version")
        if owner != APPLICATION_ID and execute("SELECT 1 FROM sqlite_master").fetchall():
            raise StateError(f"{self._name} is another program's database; move it away")
        if version > len(migrations.STEPS):
            raise StateError(
                f"{self._name} has format {version}, but this sounderd reads up to "
                f"{len(migrations.STEPS)}; upgrade sounderd"
            )
        if execute("PRAGMA journal_mode = WAL").fetchall() not in ([("wal",)], [("memory",)]):
            raise StateError(f"{self._name} cannot be in WAL mode; put it on a local disk")
        execute("PRAGMA secure_delete = OFF").fetchall()  # Debian's default writes all rows twice
        execute("PRAGMA synchronous = FULL")  # an acknowledged scan must outlive a power cut
        execute("PRAGMA journal_size_limit = 67108864").fetchall()
        for done, step in enumerate(migrations.STEPS[version:], version + 1):
            with self.transaction():
                step(self._database)
                execute(f"PRAGMA user_version = {done}")
                execute(f"PRAGMA application_id = {APPLICATION_ID}")
