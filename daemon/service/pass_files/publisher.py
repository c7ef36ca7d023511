"""Turns the passes that have ended into files, and announces them.

A file is written under a hidden name. One commit says that it is whole and what it will be called;
then it is renamed; a second commit puts its notification in the outbox. After a crash between the
two, a hidden file that is gone has been renamed, even if its reader has since taken it away.
"""

import asyncio
import json
import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge

from daemon.config import Config
from daemon.formats.products import writers
from daemon.messages.topics import Topics
from daemon.service.pass_files.grouping import Passes
from daemon.service.pass_files.wis2 import announce
from daemon.service.pass_files.writer_process import Written
from state.disk import sync
from state.outbox import Outgoing
from state.passes import Pass, Step
from state.store import Changes, StateError, Store

log = logging.getLogger(__name__)

_WRITER = "daemon.service.pass_files.writer_process"
_LOOK_SECONDS = 0.25
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1.0, 60.0
# Passes above this size have a writer of their own, so that small ones never queue behind them.
_LARGE_BYTES = 64 << 20
_SPARE_BYTES = 8 << 20  # for a file's own bookkeeping, and its last chunks


class FilePublisher:
    def __init__(
        self,
        config: Config,
        store: Store,
        passes: Passes,
        registry: CollectorRegistry,
        placed: Callable[[Pass], None] = lambda _: None,
    ) -> None:
        self._config, self._store, self._passes, self._placed = config, store, passes, placed
        self._topics = Topics(config.prefix)
        self._naming = threading.Lock()
        self._retries: dict[str, tuple[float, float]] = {}  # by pass: when, and after what wait
        labels = ["platform", "instrument", "product"]
        self._files = Counter("sounderd_files", "Files put in place.", labels, registry=registry)
        self._errors = Counter(
            "sounderd_file_errors", "Failed tries to write a file.", registry=registry
        )
        self._waiting = Gauge(
            "sounderd_waiting_files", "Passes that have ended, not yet written.", registry=registry
        )

    async def run(
        self, listening_since: Callable[[], float | None], announced: Callable[[], None]
    ) -> None:
        """Until cancelled. `listening_since` is None while scans may be waiting in the broker."""
        if (folder := self._config.files.dir) is None:
            return
        folder = folder.absolute()
        try:
            await asyncio.to_thread(_require_room, folder, 0)
        except OSError as error:
            self._errors.inc()
            log.error("files.dir unusable; passes will wait", extra={"reason": str(error)})
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._end_passes(listening_since))
            for large in (False, True):
                tasks.create_task(self._work(folder, large, announced))

    async def _end_passes(self, listening_since: Callable[[], float | None]) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            with suppress(StateError):  # which the next scan, or file, reports
                if (since := listening_since()) is not None:
                    await asyncio.to_thread(self._passes.end_silent, since)
                self._waiting.set((await asyncio.to_thread(self._store.passes_waiting))[0])

    async def _work(self, folder: Path, large: bool, announced: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            with suppress(StateError):
                for one in await asyncio.to_thread(self._store.passes, Step.ENDED, Step.WRITTEN):
                    due, _ = self._retries.get(one.id, (0, 0))
                    if (one.size > _LARGE_BYTES) == large and due <= time.monotonic():
                        await self._try(one, folder)
                        announced()

    async def _try(self, one: Pass, folder: Path) -> None:
        try:
            if one.step == Step.WRITTEN:
                await asyncio.to_thread(self.place, one)
            elif not await asyncio.to_thread(self._passes.spool_of(one).exists):
                await asyncio.to_thread(self._give_up, one, "has been removed")
            elif written := await self.write(one, folder):
                await asyncio.to_thread(self.place, written)
            else:
                await asyncio.to_thread(self._give_up, one, "is damaged throughout")
        except Exception as error:  # if it ended the service, it would do so at every start
            self._errors.inc()
            if one.id not in self._retries:
                about = _about(one) | {"reason": str(error)}
                log.error("file not written; its pass waits in the spool", extra=about)
            _, waited = self._retries.get(one.id, (0, 0))
            wait = min(max(2 * waited, _FIRST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
            self._retries[one.id] = time.monotonic() + wait, wait
        else:
            self._retries.pop(one.id, None)

    async def write(self, one: Pass, folder: Path) -> Pass | None:
        """Take an ended pass to the next step; None if nothing is left of it."""
        # The writer of a service that was killed may live a moment longer, with a file of its own.
        part = folder / f".{one.id}.{os.getpid()}.part"
        await asyncio.to_thread(_remove_parts, folder, one)
        await asyncio.to_thread(_require_room, folder, one.size)
        try:
            written = await _run_writer(self._passes.spool_of(one), one, part)
        except BaseException:
            await asyncio.to_thread(_remove_parts, folder, one)
            raise
        if written is None:
            return None
        if lost := one.scans - len(times := written.times):
            self._errors.inc()
            log.error("spool file damaged; the rest is written", extra=_about(one) | {"lost": lost})
            one = one._replace(start=min(times), end=max(times), scans=len(times))
        return await asyncio.to_thread(self._name, one, part, written)

    def _name(self, one: Pass, part: Path, written: Written) -> Pass:
        config = self._config
        with self._naming:
            for number in count(1):
                name = writers.name_of(
                    one.stream, one.product, one.format, one.start, one.end, number
                )
                if not (self._store.has_named(name) or os.path.lexists(part.with_name(name))):
                    break
            path, (length, sha512, box, _) = part.with_name(name), written
            message = announce(one, path, length, sha512, box, config.files, config.instance)
            one = one._replace(step=Step.WRITTEN, part=str(part), name=name, notification=message)
            self._store.commit(Changes(self._store, passes=[one]))
        return one

    def place(self, one: Pass) -> None:
        """Take a written pass to the last step."""
        part, store = Path(one.part), self._store
        path = part.with_name(one.name)
        try:
            if part.exists() or not part.parent.is_dir():
                if os.path.lexists(path):
                    raise FileExistsError(f"{path} has been made by something else")
                part.rename(path)
        except OSError:  # whoever makes room may well delete the hidden file, so start again
            store.commit(Changes(store, passes=[one._replace(step=Step.ENDED, name="")]))
            raise
        sync(path.parent)
        outgoing = Outgoing(self._topics.file(one.stream, one.product), one.notification)
        done = one._replace(step=Step.DONE, part="", notification=b"")
        store.commit(Changes(store, passes=[done], outgoing=[outgoing]))
        self._files.labels(*one.stream.split("/"), one.product).inc()
        self._placed(one)
        log.info("file written", extra={"file": path, "scans": one.scans})
        with suppress(OSError):  # or at the next start
            self._passes.spool_of(one).unlink()

    def _give_up(self, one: Pass, why: str) -> None:
        self._store.commit(Changes(self._store, passes=[one._replace(step=Step.DONE)]))
        self._errors.inc()
        log.error("pass has no file: its spool file %s", why, extra=_about(one))
        with suppress(OSError):
            self._passes.spool_of(one).unlink()


async def _run_writer(source: Path, one: Pass, part: Path) -> Written | None:
    arguments = source, one.spooled, one.format, part, os.getpid()
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", _WRITER, *map(str, arguments)),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the service, which then ends it
    )
    try:
        answer, complaint = await process.communicate()
    except asyncio.CancelledError:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
        raise
    if process.returncode:
        last = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(last or f"the writer ended with status {process.returncode}")
    written = json.loads(answer.splitlines()[-1])
    return Written(*written) if written else None


def _require_room(folder: Path, size: int) -> None:
    """Checked first, since a write that is bound to fail would fill a disk that others need."""
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise OSError(f"{folder} may not be written to")
    if (free := shutil.disk_usage(folder).free) < (needed := size + _SPARE_BYTES):
        raise OSError(
            f"the disk is full: {folder} has {free / 1e6:.0f} MB free, and needs {needed / 1e6:.0f}"
        )


def _remove_parts(folder: Path, one: Pass) -> None:
    with suppress(OSError):
        for part in folder.glob(f".{one.id}.*.part"):
            part.unlink()


def _about(one: Pass) -> dict[str, object]:
    name = writers.name_of(one.stream, one.product, one.format, one.start, one.end)
    return {"file": name, "scans": one.scans}
