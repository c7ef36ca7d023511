"""`sounderd feed --watch`: publishes what arrives in a folder, until it is told to stop."""

import asyncio
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from daemon.config import Config
from daemon.errors import Rejected, UsageError
from daemon.feeder.health import Health
from daemon.feeder.publish import Pace, Publisher, service_known
from daemon.feeder.watched_folder import Folder
from daemon.formats import sandbox
from daemon.ingest.reader import Reader
from daemon.messages.scan import Scan
from daemon.messages.topics import Topics
from daemon.mqtt.client import BrokerError, Connector, HungUp, Link
from daemon.systemd import Notifier
from state.feeder import Memory

log = logging.getLogger(__name__)

_RECONNECT_SECONDS = 1.0
_STOP_SECONDS = 2.0  # for the broker to take the line in hand
_IDLE_SECONDS = 60.0  # after which the decoding process is let go


def watch(path: Path, config: Config, speed: float | None) -> None:
    ours = [config.state_dir, *filter(None, [config.forecasts.dir, config.files.dir])]
    if path.resolve() in [one.resolve() for one in ours]:
        raise UsageError(f"{path} is a folder of sounderd's own; watch one that holds level 1")
    connector = Connector.of(config)
    reader = Reader(config.known_platforms, config.imager_bands)
    with Memory(config.state_dir, path) as memory:
        folder = Folder(path, reader, memory, config.feed, excluded=ours)
        log.info("watching", extra={"folder": str(path), "memory": str(memory.path)})
        health = Health(path, config, connector)
        asyncio.run(health.report_during(_Watch(folder, connector, config, speed, health).run()))
    log.info("stopped")


class _Watch:
    """One line is in flight at a time, and is kept until a broker has taken it."""

    def __init__(
        self,
        folder: Folder,
        connector: Connector,
        config: Config,
        speed: float | None,
        health: Health,
    ) -> None:
        self._health = health
        self._folder, self._connector, self._config, self._speed = folder, connector, config, speed
        self._topics, self._systemd = Topics(config.prefix), Notifier()
        self._stop = asyncio.Event()
        self._round: Iterator[Scan | Rejected] | None = None
        self._pending: Scan | Rejected | None = None
        self._last_item = time.monotonic()
        self._pace, self._publisher = Pace(speed), Publisher(config)
        self._reading = False  # in a thread, which cannot be cut short

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        self._systemd.ready()
        working = asyncio.create_task(self._work())
        working.add_done_callback(lambda _: self._stop.set())
        await self._stop.wait()
        self._systemd.stopping()
        while not (await asyncio.wait([working], timeout=_STOP_SECONDS))[0]:
            if not self._reading:
                working.cancel()  # the line in hand is not marked as sent, and so goes again
        if not working.cancelled():
            working.result()

    async def _work(self) -> None:
        reported = False
        while not self._stop.is_set():
            try:
                async with self._connector.connect() as link:
                    reported = False
                    log.info("broker connected", extra={"broker": self._connector.address})
                    await self._await_service(link)
                    self._systemd.status(f"feeding {self._connector.address}")
                    await self._feed(link)
            except BrokerError as error:
                if isinstance(error, HungUp):
                    log.warning("the broker hung up; trying again", extra={"reason": str(error)})
                elif not reported:
                    about = {"broker": self._connector.address, "reason": str(error)}
                    log.warning("no broker; the files wait", extra=about)
                    self._systemd.status(f"no broker at {self._connector.address}")
                    reported = True
                await self._pause(_RECONNECT_SECONDS)

    async def _await_service(self, link: Link) -> None:
        """A broker takes lines that nobody has subscribed to, and drops them.

        The embedded one is up a moment before its service. Another may be right to have none.
        """
        if await service_known(link, self._topics):
            return
        if self._config.broker:
            log.warning("no sounderd service is known to this broker, so it may not keep the scans")
            return
        log.info("waiting for the service")
        while not self._stop.is_set() and not await service_known(link, self._topics):
            await link.subscribe(self._topics.status("+"))  # raises if the broker has gone
            await self._pause(_RECONNECT_SECONDS)

    async def _feed(self, link: Link) -> None:
        while not self._stop.is_set():
            if not (item := self._pending):
                await self._fetch()
                continue
            [item] = await self._publisher.send(link, [item])
            if isinstance(item, Scan):
                self._folder.mark_sent(item)
            else:
                about = {"subject": item.subject, "cause": item.cause.value, "reason": item.reason}
                log.warning("rejected", extra=about)
            self._health.count(item)
            self._pending, self._last_item = None, time.monotonic()

    async def _fetch(self) -> None:
        """Files are read in a thread, so that the connection stays alive meanwhile."""
        if self._round is None:
            self._round, self._pace = self._folder.poll(time.monotonic()), Pace(self._speed)
        self._reading = True
        item = await asyncio.to_thread(next, self._round, None)
        self._reading = False
        self._systemd.alive()
        self._pending = item
        if item is None:
            self._round = None
            if time.monotonic() - self._last_item > _IDLE_SECONDS:
                sandbox.dismiss()
            await self._pause(self._config.feed.poll_seconds)
        elif isinstance(item, Scan):
            await self._pause(self._pace.due(item) - time.monotonic())

    async def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._stop.is_set() and (left := until - time.monotonic()) > 0:
            self._systemd.alive()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), min(left, self._systemd.interval))
