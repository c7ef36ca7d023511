"""`sounderd feed`: publishes scans, and outlasts a short absence of the broker."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from daemon.config import Config
from daemon.errors import Rejected
from daemon.messages.rejection import notice
from daemon.messages.scan import Scan
from daemon.messages.topics import Topics
from daemon.mqtt.client import BrokerError, Connector, Link
from daemon.mqtt.size_limit import Message, SizeLimit

_PATIENCE_SECONDS = 60.0  # for a broker that goes away in mid-feed
_LONGEST_GAP_SECONDS = 30.0  # of observation; the hours between passes are not waited out
_STATUS_SECONDS = 1.0
# Sent without waiting for one another. After a lost connection they may all go again.
_BATCH_MESSAGES, _BATCH_BYTES = 20, 1 << 20


@dataclass
class Summary:
    sent: Counter[str] = field(default_factory=Counter)  # by stream
    rejected: int = 0
    service_known: bool = False  # else the broker had nobody to keep the scans for


@dataclass
class _Batch:
    items: list[Scan | Rejected] = field(default_factory=list)
    due: float = 0.0  # on the monotonic clock


class Publisher:
    """Publishes scans, and the feeder's rejections in the same form as the service's."""

    def __init__(self, config: Config) -> None:
        self._topics, self._instance = Topics(config.prefix), config.instance
        self.limit = SizeLimit(self._topics.check)

    async def send(self, link: Link, items: Sequence[Scan | Rejected]) -> list[Scan | Rejected]:
        """What was sent: a scan that is too large for the broker has become a rejection."""

        def named(index: int, why: Rejected) -> Rejected:
            item = items[index]
            return why.within(item.label if isinstance(item, Scan) else "a rejection")

        messages = [self._message(item) for item in items]
        refused = await self.limit.publish(link, messages, lambda *a: self._message(named(*a)))
        return [named(n, refused[n]) if n in refused else item for n, item in enumerate(items)]

    def _message(self, item: Scan | Rejected) -> Message:
        if isinstance(item, Scan):
            return self._topics.scan(item), item.encode()
        return self._topics.rejected, notice(item, self._instance)


async def feed(
    items: Iterable[Scan | Rejected],
    config: Config,
    speed: float | None,
    report: Callable[[Rejected], None],
) -> Summary:
    """Publish at `speed` times real time, or with None as fast as the broker takes them."""
    connector, topics, summary = Connector.of(config), Topics(config.prefix), Summary()
    batches, publisher = _batches(items, speed), Publisher(config)
    pending, lost_at = None, None
    while True:
        try:
            async with connector.connect() as link:
                summary.service_known = summary.service_known or await service_known(link, topics)
                while pending := pending or next(batches, None):
                    await asyncio.sleep(pending.due - time.monotonic())
                    for item in await publisher.send(link, pending.items):
                        if isinstance(item, Scan):
                            summary.sent[item.stream] += 1
                        else:
                            summary.rejected += 1
                            report(item)
                    pending = lost_at = None
            return summary
        except BrokerError as error:
            lost_at = lost_at or time.monotonic()
            if pending is None or time.monotonic() - lost_at > _PATIENCE_SECONDS:
                sent = f" after {summary.sent.total()} scans" if pending else ""
                raise BrokerError(f"no broker at {connector.address}{sent}: {error}") from None
            await asyncio.sleep(1)


def _batches(items: Iterable[Scan | Rejected], speed: float | None) -> Iterator[_Batch]:
    pace, batch, size = Pace(speed), _Batch(), 0
    for item in items:
        batch.items.append(item)
        if isinstance(item, Scan):
            batch.due, size = pace.due(item), size + item.values.nbytes
        if speed or size > _BATCH_BYTES or len(batch.items) == _BATCH_MESSAGES:
            yield batch
            batch, size = _Batch(), 0
    if batch.items:
        yield batch


class Pace:
    """Each stream keeps its own pace, since one may lead another by minutes."""

    def __init__(self, speed: float | None) -> None:
        self._speed, self._due = speed, time.monotonic()
        self._previous: dict[str, tuple[float, float]] = {}

    def due(self, scan: Scan) -> float:
        """When to send it, on the monotonic clock."""
        if speed := self._speed:
            observed, sent = self._previous.get(scan.stream, (scan.time, self._due))
            own = sent + min(max(scan.time - observed, 0), _LONGEST_GAP_SECONDS) / speed
            self._due = max(self._due, own)
            kept = max(own, self._due - _LONGEST_GAP_SECONDS / speed)
            self._previous[scan.stream] = scan.time, kept
        return self._due


async def service_known(link: Link, topics: Topics) -> bool:
    """A service leaves a retained status, and a session that keeps its scans while it is away."""
    with suppress(TimeoutError, BrokerError):  # a feeder need not be allowed to subscribe
        async with asyncio.timeout(_STATUS_SECONDS):
            await link.subscribe(topics.status("+"))
            async for _ in link.deliveries():
                return True
    return False
