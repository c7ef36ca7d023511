"""What the watching feeders say of themselves on the broker, as a report and as metrics."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from daemon.config import Config
from daemon.errors import Cause, Rejected, quoted
from daemon.messages.feeder_status import SILENT_SECONDS, FeederStatus
from daemon.messages.topics import Topics
from daemon.mqtt.client import BrokerError, Connector, Link

log = logging.getLogger(__name__)

_MOST_FEEDERS = 64  # each brings metric series of its own
_NAME = re.compile(r"[A-Za-z0-9_-]{1,80}")
_RETIRED_SECONDS = 7 * 86400  # after a clean stop, a feeder is no longer missed
# A good file may end in a damaged line or two, but this many in a row are something else.
_REFUSING_AFTER = 3
_RETRY_SECONDS = 1.0
_CONNECT_SECONDS, _RETAINED_SECONDS = 5.0, 0.5


class _Heard(NamedTuple):
    message: FeederStatus
    at: float  # on the monotonic clock


class Feeders(Collector):
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._heard: dict[str, _Heard] = {}

    async def run(self, connector: Callable[[], Connector]) -> None:
        """Until cancelled. It keeps no session, as each feeder's last message is retained."""
        while True:
            with suppress(BrokerError):  # which the service's own session reports
                async with connector().connect() as link:
                    await self.listen(link)
            await asyncio.sleep(_RETRY_SECONDS)

    async def listen(self, link: Link) -> None:
        """Ends only by raising BrokerError."""
        await link.subscribe(self._topics.feeder("+"))
        async for delivery in link.deliveries():
            self.take(delivery.topic.rpartition("/")[2], delivery.payload)

    def take(self, name: str, payload: bytes) -> None:
        heard, now = dict(self._heard), time.monotonic()  # a copy, as other threads read it
        before = heard.pop(name, None)
        if payload:  # an empty message removes a retained one, and so retires its feeder
            try:
                if not _NAME.fullmatch(name):
                    raise ValueError
                message = FeederStatus.decode(payload)
            except (Rejected, ValueError):
                log.warning("a feeder's status cannot be read", extra={"feeder": quoted(name)})
                return
            if before and message == before.message:  # retained, and sent again on reconnecting
                return
            if before and message.status == "lost":  # a will's counts date from when it connected
                message = before.message.model_copy(update={"status": "lost"})
            # The first message may have been retained for long. Later ones need no clock but ours.
            heard[name] = _Heard(message, now if before else now - (time.time() - message.time))
        self._heard = dict(list(heard.items())[-_MOST_FEEDERS:])

    def report(self) -> dict[str, dict[str, Any]]:
        """By name: each message's fields and `refusing`. The status may also be `silent`."""
        found = {}
        for name, (message, at) in sorted(self._heard.items()):
            status: str = message.status
            if status == "stopped" and time.monotonic() - at > _RETIRED_SECONDS:
                continue
            if status == "online" and time.monotonic() - at > SILENT_SECONDS:
                status = "silent"
            refusing = message.rejected_since_last_scan >= (_REFUSING_AFTER if message.scans else 1)
            found[name] = message.model_dump(mode="json") | {"status": status, "refusing": refusing}
        return found

    def collect(self) -> Iterator[Metric]:
        up, refusing, last_scan = (
            GaugeMetricFamily(f"sounderd_feeder_{name}", meaning, labels=["feeder"])
            for name, meaning in (
                ("up", "1 while the feeder reports, and can list its folder."),
                ("refusing", "1 while it refuses its files, and sends no scan."),
                ("last_scan_timestamp_seconds", "When it last sent a scan; 0 if never."),
            )
        )
        scans = CounterMetricFamily("sounderd_feeder_scans", "Scans sent.", labels=["feeder"])
        rejected = CounterMetricFamily(
            "sounderd_feeder_rejected", "Files and lines refused.", labels=["feeder", "cause"]
        )
        for name, one in self.report().items():
            up.add_metric([name], one["status"] == "online" and not one["folder_problem"])
            refusing.add_metric([name], one["refusing"])
            last_scan.add_metric([name], one["last_scan_sent"] or 0)
            scans.add_metric([name], one["scans"])
            for cause in Cause:
                rejected.add_metric([name, cause.value], one["rejected"].get(cause, 0))
        yield from (up, refusing, last_scan, scans, rejected)


async def ask(config: Config) -> dict[str, dict[str, Any]]:
    """The report, from the broker alone. It is empty if the broker cannot be reached."""
    feeders = Feeders(Topics(config.prefix))
    with suppress(BrokerError, TimeoutError):
        async with asyncio.timeout(_CONNECT_SECONDS), Connector.of(config).connect() as link:
            with suppress(TimeoutError):  # nothing marks the end of the retained messages
                await asyncio.wait_for(feeders.listen(link), _RETAINED_SECONDS)
    return feeders.report()
