"""`sounderd run`: the asyncio driver of the pipeline.

A message goes broker -> queue -> commit -> outbox -> broker, and only then is acknowledged.
"""

import asyncio
import logging
import signal
import time
from contextlib import closing
from functools import partial
from pathlib import Path

from daemon import logs
from daemon.config import Config
from daemon.errors import UsageError
from daemon.forecasts import Forecasts
from daemon.messages.product import SOFTWARE
from daemon.messages.topics import Topics
from daemon.mqtt.client import Delivery, Receipt
from daemon.mqtt.embedded_broker import EmbeddedBroker
from daemon.pipeline import BULK, JOINED
from daemon.service import http, report
from daemon.service.backlog import Backlog
from daemon.service.commit import Committer
from daemon.service.disk_metrics import Disks
from daemon.service.feeders import Feeders
from daemon.service.metrics import Metrics
from daemon.service.page.view import Page
from daemon.service.pass_files.publisher import FilePublisher
from daemon.service.queues import SPECTRA, ChainQueues
from daemon.service.receive import Connection
from daemon.service.reload import Setup, reloaded
from daemon.service.send import Sender
from daemon.service.state_backups import StateBackups, with_sound_state
from daemon.service.state_retry import StateAccess
from daemon.service.watchdog import Watchdog
from daemon.systemd import Notifier
from state.store import Store

log = logging.getLogger(__name__)

_WAIT_LOOK_SECONDS = 0.25  # between looks for scans that have waited long enough
_STOP_SECONDS = 15.0  # whatever is unfinished then is in the outbox or the broker


def run(config: Config, config_file: Path | None) -> None:
    """Serve until SIGTERM or SIGINT. SIGHUP reads the config file again."""
    with_sound_state(config, lambda store: asyncio.run(Service(config, config_file, store).run()))


class Service:
    def __init__(self, config: Config, config_file: Path | None, store: Store) -> None:
        self._config_file, self._store = config_file, store
        self._embedded = None if config.broker else EmbeddedBroker(config)
        self._forecast_dir = config.forecast_dir
        self._forecast_dir.mkdir(parents=True, exist_ok=True)
        self._forecasts = Forecasts([self._forecast_dir], config.forecasts.humidity_over)
        self._metrics = Metrics()
        self._use(Setup.of(config, self._forecasts))
        self._committer = Committer(config, self._setup.pipeline, store, self._metrics)
        self._history, self._feeders = self._committer.history, Feeders(Topics(config.prefix))
        self._file_publisher = FilePublisher(
            config, store, self._committer.passes, self._metrics.registry, self._history.filed
        )
        self._backups = StateBackups(config.state_dir, self._metrics.registry)
        self._compiled = asyncio.Event()
        self._stopping = asyncio.Event()
        self._hung_up = asyncio.Event()
        self._notifier, self._reload_note = Notifier(), ""
        self._watchdog = Watchdog(self._notifier)
        self._state = StateAccess(self._watchdog, self._metrics.state_errors)
        self._small, self._bulk = (
            Sender(store, self._state, bulk, self._finish, config, self._metrics)
            for bulk in (False, True)
        )
        self._queues = ChainQueues(self._commit, self._ready_for)
        self._backlog = Backlog(
            lambda: self._setup,
            store,
            self._state,
            self._committer,
            self._queues,
            (self._small, self._bulk),
        )
        self._metrics.backlog.set_function(lambda: self._backlog.lines)
        self._connection = Connection(
            lambda: self._setup,
            self._queues,
            {"out": self._small, "bulk": self._bulk},
            self._metrics,
            self._stopping,
        )
        limits = self._small.limit, self._bulk.limit
        self._metrics.broker_limit.set_function(lambda: max(one.bytes for one in limits))
        self._metrics.waiting.set_function(lambda: self._queues.waiting)
        self._metrics.connected.set_function(lambda: self._subscribed)
        self._metrics.busy.set_function(lambda: self._watchdog.busy_seconds)
        self._metrics.registry.register(Disks(config.state_dir, config.files.dir))
        self._metrics.registry.register(self._feeders)
        self._scraper = http.Scraper(self._metrics.registry)

    def _use(self, setup: Setup) -> None:
        self._setup, self._config, self._connector = setup, setup.config, setup.connector
        self._metrics.show_stages(setup.stage_metrics)

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._hung_up.set)
        config = self._config
        page = Page(config, self._history, self._report, self._metrics.rejections.copy)
        routes = {**page.routes, "/feeders": lambda _: http.Answer.json(self._feeders.report())}
        with (
            http.serving(config.metrics, self._scraper, self._health, self._readiness, routes),
            self._committer.crashes.recording(),
            closing(self._state),
        ):
            started = {
                "software": SOFTWARE,
                "state": config.state_dir,
                "forecasts": self._forecast_dir,
            }
            log.info("starting", extra=started)
            async with asyncio.TaskGroup() as tasks:
                jobs = [self._prepare_and_watch(), self._queues.run(), self._end_waits()]
                jobs += [self._reload(), self._watchdog.run(self._started, self._summary)]
                jobs.append(self._file_publisher.run(self._listening_since, self._small.wake))
                jobs.append(self._work_off_backlog())
                jobs.append(self._backups.run(self._health))
                jobs += [self._history.keep(), self._feeders.run(lambda: self._connector)]
                if self._embedded:
                    jobs.append(self._embedded.supervise())
                running = [tasks.create_task(job) for job in jobs]
                connection = tasks.create_task(self._connection.run())
                await self._stopping.wait()
                log.info("stopping")
                self._notifier.stopping()
                await asyncio.wait([connection], timeout=_STOP_SECONDS if self._subscribed else 0)
                for task in (connection, *running):
                    task.cancel()
        log.info("stopped")

    @property
    def _subscribed(self) -> bool:
        return self._connection.subscribed_since is not None

    def _health(self) -> str | None:
        return self._state.problem or self._watchdog.problem

    def _report(self) -> report.Report:
        return report.of(self._scraper.collect(), self._readiness(), self._feeders.report())

    def _started(self) -> bool:
        """The feeder starts next, and needs our subscription; but a broker may be away for days."""
        return self._compiled.is_set() and self._connection.tried

    def _summary(self) -> str:
        return (self._readiness() or f"subscribed at {self._connector.address}") + self._reload_note

    def _readiness(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        if not self._compiled.is_set():
            return "compiling kernels and looking for forecasts"
        if not self._subscribed:
            return f"not subscribed at {self._connector.address}"
        return self._health()

    async def _prepare_and_watch(self) -> None:
        """No scan is processed before the forecasts already there are known."""
        forecasts = self._forecasts
        warm = asyncio.create_task(asyncio.to_thread(self._setup.pipeline.warm_up))
        while True:
            known, problems = {one.label for one in forecasts.available}, forecasts.problems
            await asyncio.gather(warm, asyncio.to_thread(forecasts.refresh))
            for label in sorted({one.label for one in forecasts.available} - known):
                log.info("forecast found", extra={"forecast": label})
            for name, reason in forecasts.problems.items() - problems.items():
                log.warning("forecast not used", extra={"files": name, "reason": reason})
            self._metrics.show_forecasts([one.valid for one in forecasts.available])
            self._metrics.forecast_problems.set(len(forecasts.problems))
            self._compiled.set()
            while await asyncio.to_thread(forecasts.read_ahead, time.time()):
                pass
            await asyncio.sleep(self._config.forecasts.poll_seconds)

    async def _reload(self) -> None:
        await self._compiled.wait()
        while await self._hung_up.wait():
            self._hung_up.clear()
            self._notifier.reloading()
            try:
                setup, waiting = await asyncio.to_thread(
                    reloaded, self._setup, self._config_file, self._forecasts
                )
            except Exception as error:  # whatever is in the file, the service goes on
                fault = not isinstance(error, UsageError | OSError)
                why = {"reason": str(error)}
                log.error("config refused; the old one stays", extra=why, exc_info=fault)
                self._reload_note = f"; config refused: {error}"
                self._metrics.config_ok.set(0)
            else:
                async with self._queues.between_batches():
                    self._use(setup)
                    self._committer.use(setup.config, setup.pipeline)
                logs.start(setup.config.log)
                self._metrics.config_ok.set(1)
                self._reload_note = f"; restart to change {', '.join(waiting)}" * bool(waiting)
                if waiting:
                    log.warning("restart needed", extra={"keys": waiting})
                log.info("config reloaded")
            self._notifier.ready()

    async def _ready_for(self, chain: str) -> None:
        await self._compiled.wait()
        await self._backlog.room(chain)
        await self._small.room()
        if chain in BULK:
            await self._bulk.room()
        if chain == JOINED and self._queues.behind(SPECTRA):
            # Two threads of small NumPy calls slow each other down threefold. So in a backlog
            # AVHRR's lines gather, and go while the spectra are packed and written.
            await asyncio.to_thread(self._committer.until_computed, SPECTRA)

    async def _commit(self, chain: str, batch: list[Delivery]) -> None:
        queues = await self._state.run(partial(self._committer.take, batch))
        if chain in self._setup.pipeline.deferring:
            self._backlog.wake()
        if len(queues) > 1:
            self._small.committed([])  # rejections, beside bulk products
        if queues:
            (self._bulk if max(queues) else self._small).committed(batch)
        else:  # AVHRR lines and repeats
            for delivery in batch:
                self._finish(delivery.receipt, delivery.arrived)

    def _finish(self, receipt: Receipt, arrived: float) -> None:
        self._metrics.latency.observe(time.monotonic() - arrived)
        if not self._stopping.is_set():
            receipt.acknowledge()

    async def _end_waits(self) -> None:
        """What scans wait for may be in the broker, while that is away or we have a backlog."""
        await self._compiled.wait()
        while True:
            await asyncio.sleep(_WAIT_LOOK_SECONDS)
            async with self._queues.turns[JOINED]:
                since = self._listening_since()
                if since and await self._state.run(partial(self._committer.end_waits, since)):
                    self._small.wake()

    async def _work_off_backlog(self) -> None:
        await self._compiled.wait()
        await self._backlog.run(lambda: self._connection.subscribed_since)

    def _listening_since(self) -> float | None:
        """None while scans may be waiting in the broker."""
        idle = self._compiled.is_set() and not self._queues.waiting and not self._stopping.is_set()
        idle = idle and not (self._small.busy or self._bulk.busy)
        return self._connection.subscribed_since if idle else None
