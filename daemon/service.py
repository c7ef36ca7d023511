"""`sounderd run`: the asyncio driver of the pipeline.

A message goes broker -> lane -> intake (commit) -> outbox -> broker, and only then is acknowledged.
"""

import asyncio
import logging
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from daemon import codec, logs, routes
from daemon.broker import BrokerError, Delivery, Link, Receipt, Session
from daemon.config import Config
from daemon.embedded import EmbeddedBroker
from daemon.errors import UsageError
from daemon.files.filer import Filer
from daemon.forecasts import Forecasts
from daemon.intake import Intake
from daemon.lanes import Lanes
from daemon.metrics import Metrics
from daemon.monitors.disks import Disks
from daemon.notify import Notifier
from daemon.pipeline import JOINED
from daemon.product import SOFTWARE
from daemon.reload import Setup, reloaded
from daemon.scan import VERSION
from daemon.topics import Topics
from daemon.watchdog import Watchdog
from state.store import StateError, Store

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.1, 5.0
_STATE_RETRY_SECONDS = 2.0
_IN_FLIGHT_SECONDS = 0.2  # for what the broker had sent before we stopped acknowledging
_WAIT_LOOK_SECONDS = 0.25  # between looks for scans that have waited long enough
_STOP_SECONDS = 15.0  # whatever is unfinished then is in the outbox or the broker


def run(config: Config, config_file: Path | None) -> None:
    """Serve until SIGTERM or SIGINT. SIGHUP reads the config file again."""
    with Store(config.state_dir) as store:
        asyncio.run(Service(config, config_file, store).run())


class Service:
    def __init__(self, config: Config, config_file: Path | None, store: Store) -> None:
        self._config_file, self._store = config_file, store
        self._topics = Topics(config.prefix)
        self._embedded = (
            None
            if config.broker
            else EmbeddedBroker(config.state_dir / "broker", config.embedded.port)
        )
        self._forecast_dir = config.forecasts.dir or config.state_dir / "forecasts"
        self._forecast_dir.mkdir(parents=True, exist_ok=True)
        self._forecasts = Forecasts([self._forecast_dir])
        self._metrics = Metrics()
        self._use(Setup.of(config, self._forecasts))
        self._intake = Intake(config, self._setup.pipeline, store, self._metrics)
        self._filer = Filer(config, store, self._intake.passes, self._metrics.registry)
        self._lanes = Lanes(self._commit)
        self._committed: list[tuple[Receipt, float]] = []  # and when each arrived
        self._to_send = asyncio.Event()
        self._compiled = asyncio.Event()
        self._stopping = asyncio.Event()
        self._hung_up = asyncio.Event()
        self._subscribed = self._draining = self._broker_tried = False
        self._notifier, self._reload_note = Notifier(), ""
        self._watchdog = Watchdog(self._notifier)
        self._subscribed_at = 0.0
        self._state_problems: dict[object, str] = {}
        self._metrics.waiting.set_function(lambda: self._lanes.waiting)
        self._metrics.connected.set_function(lambda: self._subscribed)
        self._metrics.busy.set_function(lambda: self._watchdog.busy_seconds)
        self._metrics.registry.register(Disks(config.state_dir, config.files.dir))

    def _use(self, setup: Setup) -> None:
        self._setup, self._config, self._connector = setup, setup.config, setup.connector
        self._metrics.show_stages(setup.stage_metrics)

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._hung_up.set)
        config = self._config
        with routes.serving(config.metrics, self._metrics.registry, self._health, self._readiness):
            started = {
                "software": SOFTWARE,
                "state": config.state_dir,
                "forecasts": self._forecast_dir,
            }
            log.info("starting", extra=started)
            async with asyncio.TaskGroup() as tasks:
                jobs = [self._prepare_and_watch(), self._lanes.run(), self._end_waits()]
                jobs += [self._reload(), self._watchdog.run(self._started, self._summary)]
                jobs.append(self._filer.run(self._listening_since, self._to_send.set))
                if self._embedded:
                    jobs.append(self._embedded.supervise())
                running = [tasks.create_task(job) for job in jobs]
                connection = tasks.create_task(self._stay_connected())
                await self._stopping.wait()
                log.info("stopping")
                self._notifier.stopping()
                await asyncio.wait([connection], timeout=_STOP_SECONDS if self._subscribed else 0)
                for task in (connection, *running):
                    task.cancel()
        log.info("stopped")

    def _health(self) -> str | None:
        return next(iter(list(self._state_problems.values())), self._watchdog.problem)

    def _started(self) -> bool:
        """The feeder starts next, and needs our subscription; but a broker may be away for days."""
        return self._compiled.is_set() and self._broker_tried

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
        await asyncio.to_thread(self._setup.pipeline.warm_up)
        forecasts = self._forecasts
        while True:
            known, problems = {one.label for one in forecasts.available}, forecasts.problems
            await asyncio.to_thread(forecasts.refresh)
            for label in sorted({one.label for one in forecasts.available} - known):
                log.info("forecast found", extra={"forecast": label})
            for name, reason in forecasts.problems.items() - problems.items():
                log.warning("forecast not used", extra={"files": name, "reason": reason})
            self._metrics.show_forecasts([one.valid for one in forecasts.available])
            self._metrics.forecast_problems.set(len(forecasts.problems))
            self._compiled.set()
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
                async with self._lanes.between_batches():
                    self._use(setup)
                    self._intake.use(setup.config, setup.pipeline)
                logs.start(setup.config.log)
                self._metrics.config_ok.set(1)
                self._reload_note = f"; restart to change {', '.join(waiting)}" * bool(waiting)
                if waiting:
                    log.warning("restart needed", extra={"keys": waiting})
                log.info("config reloaded")
            self._notifier.ready()

    async def _commit(self, batch: list[Delivery]) -> None:
        await self._compiled.wait()
        await self._with_state(partial(self._intake.take, batch))
        self._committed += [(delivery.receipt, delivery.arrived) for delivery in batch]
        self._to_send.set()

    async def _end_waits(self) -> None:
        """What scans wait for may be in the broker, while that is away or we have a backlog."""
        await self._compiled.wait()
        while True:
            await asyncio.sleep(_WAIT_LOOK_SECONDS)
            async with self._lanes.turns[JOINED]:
                if self._subscribed and not self._lanes.waiting and not self._stopping.is_set():
                    work = partial(self._intake.end_waits, self._subscribed_at)
                    if await self._with_state(work):
                        self._to_send.set()

    def _listening_since(self) -> float | None:
        """None while scans may be waiting in the broker."""
        idle = self._compiled.is_set() and not self._lanes.waiting and not self._stopping.is_set()
        return self._subscribed_at if self._subscribed and idle else None

    async def _with_state(self, work: Callable[[], _Result]) -> _Result:
        """Run in a thread, again and again until the state file allows it."""
        try:
            while True:
                try:
                    with self._watchdog.watching():
                        return await asyncio.to_thread(work)
                except StateError as error:
                    self._metrics.state_errors.inc()
                    if not self._state_problems:
                        log.error(
                            "state unusable; scans wait in the broker", extra={"reason": str(error)}
                        )
                    self._state_problems[work] = str(error)
                await asyncio.sleep(_STATE_RETRY_SECONDS)
        finally:
            self._state_problems.pop(work, None)

    async def _stay_connected(self) -> None:
        instance, where = self._config.instance, {"broker": self._connector.address}
        session = Session(
            f"sounderd-{instance}", self._topics.status(instance), self._status("lost")
        )
        delay, reported = _FIRST_RETRY_SECONDS, ""
        while not self._stopping.is_set():
            try:
                async with self._connector.connect(session) as link:
                    await link.subscribe(self._topics.all_scans)
                    await link.publish(session.will_topic, self._status("online"), retain=True)
                    self._subscribed, self._subscribed_at, reported = True, time.monotonic(), ""
                    self._broker_tried = True
                    self._metrics.connections.inc()
                    log.info("subscribed", extra=where)
                    await self._converse(link)
                    await link.publish(session.will_topic, self._status("stopped"), retain=True)
            except* BrokerError as errors:
                reason = str(errors.exceptions[0])
                # The embedded broker refuses the first tries while it starts, which is no news.
                starting = self._embedded and delay < 1 and not self._subscribed
                if reason != reported and not starting:
                    log.warning("broker away; trying again", extra=where | {"reason": reason})
                    reported, self._broker_tried = reason, True
                lasted = time.monotonic() - self._subscribed_at
                if self._subscribed and lasted > _LONGEST_RETRY_SECONDS:
                    delay = _FIRST_RETRY_SECONDS
            finally:
                self._subscribed = False
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), delay)
            delay = min(1.5 * delay, _LONGEST_RETRY_SECONDS)

    async def _converse(self, link: Link) -> None:
        """Receive and publish until the service stops; then finish what was received.

        Those last scans are not acknowledged. Each acknowledgement would draw another scan, which
        NATS would later send again out of order; a repeat of a finished scan does no harm.
        """
        async with asyncio.TaskGroup() as tasks:
            receiving, sending = (
                tasks.create_task(self._receive(link)),
                tasks.create_task(self._send(link)),
            )
            await self._stopping.wait()
            await asyncio.sleep(_IN_FLIGHT_SECONDS)
            receiving.cancel()
            await self._lanes.until(lambda: not self._lanes.waiting)
            self._draining = True
            self._to_send.set()
            await sending

    async def _receive(self, link: Link) -> None:
        async for delivery in link.deliveries():
            await self._lanes.put(delivery)
            if self._lanes.full:
                with link.paused():
                    await self._lanes.until(lambda: not self._lanes.full)

    async def _send(self, link: Link) -> None:
        """Empty the outbox, then acknowledge what had been committed before it was read."""
        while True:
            self._to_send.clear()
            last, committed, self._committed = self._draining, self._committed, []
            while unsent := await self._with_state(self._store.unsent):
                await link.publish_all(unsent.values())
                await self._with_state(partial(self._store.mark_sent, max(unsent)))
            for receipt, arrived in committed:
                self._metrics.latency.observe(time.monotonic() - arrived)
                if not self._stopping.is_set():
                    receipt.acknowledge()
            if last:
                return
            await self._to_send.wait()

    def _status(self, status: str) -> bytes:
        instance = self._config.instance
        return codec.pack(
            {"v": VERSION, "instance": instance, "status": status, "software": SOFTWARE}
        )
