"""Dask's workers. They are given a task only if its result is not in the cache."""

import logging
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cache, partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar
from urllib.parse import urlsplit

from daemon import logs
from daemon.batch.archive import cache_key, result_cache
from daemon.batch.archive.result_cache import Entry
from daemon.config import LOOPBACK, Log, is_loopback
from daemon.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_AHEAD = 32  # tasks handed over beyond two for each worker; each may carry megabytes of state
_LOCAL = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # costs page faults
}
_ONE_AT_A_TIME = threading.Lock()  # HDF5 is not thread-safe, and a worker may have threads


class _Found(Protocol):
    @property
    def lasting(self) -> bool:
        """Whether the task would give the same result again, so that it can be cached."""


Found = TypeVar("Found", bound=_Found)
# Waits for a task, and returns its result and whether that came from the cache.
Awaited = Callable[[], tuple[Found | None, bool]]


class Task(NamedTuple, Generic[Found]):
    entry: Entry
    work: Callable[[], Found]


def is_protected(address: str) -> bool:
    """Whether a scheduler's address is on this machine, or uses TLS."""
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    return parts.scheme in ("tls", "wss") or is_loopback(parts.hostname or "")


class Workers:
    """A number of local ones, or those of a scheduler. None is started until there is work."""

    def __init__(self, where: int | str, settings: Log) -> None:
        self._where, self._settings = where, settings
        self._resources, self._ahead = ExitStack(), _AHEAD
        self._client: Client | None = None

    def close(self) -> None:
        self._resources.close()

    def begin(
        self, kind: type[Found], task: Task[Found], intact: Callable[[Found], bool] = lambda _: True
    ) -> Awaited[Found]:
        """Start a task. Calling what this returns waits for its result, and may be repeated.

        A cached result stands in for the task, if it is still `intact`. Dask tries a task again if
        its worker dies; the result is None if that kept happening.
        """
        if (found := task.entry.load(kind)) is not None and intact(found):
            return partial(_known, found)
        call = partial(_perform, task, cache_key.software(), self._settings)
        future = self._connected().submit(call, key=f"sounderd-{uuid.uuid4().hex}")
        return cache(partial(_awaited, kind, future))

    def in_order(self, starts: Iterable[Awaited[Found]]) -> Iterator[tuple[Found | None, bool]]:
        """The results of tasks that `starts` begins as it is read, a bounded number ahead."""
        begun: deque[Awaited[Found]] = deque()
        for one in starts:
            begun.append(one)
            while len(begun) > self._ahead:
                yield begun.popleft()()
        while begun:
            yield begun.popleft()()

    def _connected(self) -> "Client":
        if self._client is None:
            import distributed  # noqa: F401 - it sets its own level of logging, to say a great deal

            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            logging.getLogger("distributed.nanny").setLevel(logging.WARNING)  # a worker has died
            where = self._where
            address = self._start(where) if isinstance(where, int) else where
            self._client = self._resources.enter_context(_connect(address))
            count = len(self._client.nthreads())
            if not count:
                log.warning("waiting for workers", extra={"scheduler": address})
            self._ahead += 2 * count
        return self._client

    def _start(self, count: int) -> str:
        import dask
        from distributed import LocalCluster

        scratch = self._resources.enter_context(TemporaryDirectory(prefix="sounderd-"))
        self._resources.enter_context(dask.config.set(_LOCAL | {"temporary-directory": scratch}))
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            memory_limit=0,  # a pass's memory is bounded, and there is nothing to spill
            silence_logs=logging.CRITICAL,
        )
        return str(self._resources.enter_context(cluster).scheduler_address)


def _connect(address: str) -> "Client":
    import dask
    from distributed import Client

    try:
        # Dask's own setting is unset by default, so `false` was chosen by the user.
        waived = dask.config.get("distributed.comm.require-encryption", None) is False
        if not (is_protected(address) or waived):
            raise UsageError(
                f"--scheduler {address} is off this machine: use tls://, or set "
                "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False on a network that you trust"
            )
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"--scheduler {address}: {error}") from None


def _known(found: Found) -> tuple[Found, bool]:
    return found, True


def _awaited(kind: type[Found], future: "Future") -> tuple[Found | None, bool]:
    from distributed import KilledWorker

    try:
        return result_cache.unpack(kind, future.result()), False
    except KilledWorker:
        return None, False
    except CancelledError:
        raise UsageError("the scheduler has gone; run this again to do the rest") from None


def _perform(task: Task[Any], software: str, settings: Log) -> bytes:
    """On a worker, which writes the entry itself, so that it outlasts the command."""
    if cache_key.software() != software:
        raise UsageError("a worker has another sounderd, or other tables; install the same on all")
    if not task.entry.path.parent.is_dir():
        raise UsageError(f"a worker does not see {task.entry.path.parents[1]}; share that folder")
    with _ONE_AT_A_TIME:
        logs.start(settings)
        found = task.work()
    packed = result_cache.pack(found)
    if found.lasting:
        task.entry.save(packed)
    return packed
