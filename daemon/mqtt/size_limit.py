"""A broker's limit on the size of a message: finding it, and going on in spite of it.

MQTT 3.1.1 has no way to ask for the limit, or to refuse a message. A broker just hangs up, as it
does when it restarts. So the limit is found by sending padding, on a topic that nobody reads.
"""

import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from daemon.errors import Cause, Rejected
from daemon.messages import codec
from daemon.mqtt.client import Connector, HungUp, Link

REMEDY = (
    "raise max_packet_size (Mosquitto, EMQX) or max_payload (NATS) to 48 MB, "
    "as systemd/mosquitto.conf does"
)

SMALL_BYTES = 2048  # every broker takes as much, and a rejection is smaller
_HEADER_BYTES = 64  # more than any broker adds to a message's topic and payload
_TRIES = 3  # before a size counts as refused
_PRECISION = 1.02
_RETRY_SECONDS = 60.0  # after which a limit is tried again, as it may have been raised

Message = tuple[str, bytes]  # topic and payload
Trial = Callable[[int], Awaitable[bool]]  # whether a message of so many bytes gets through


def size_of(message: Message) -> int:
    return len(message[0]) + len(message[1]) + _HEADER_BYTES


async def search(passes: Trial, wanted: int) -> tuple[int, int] | None:
    """The largest size found to pass and the smallest refused; None if `wanted` passes."""

    async def ever_passes(size: int) -> bool:
        for _ in range(_TRIES):
            if await passes(size):
                return True
        return False

    low, high = SMALL_BYTES, wanted
    while not await ever_passes(high):
        if high <= low * _PRECISION:
            return low, high
        while high > low * _PRECISION:
            size = math.isqrt(low * high)
            low, high = (size, high) if await passes(size) else (low, size)
    # What was refused once has now passed, so that was an accident.
    return None if high == wanted else await search(passes, wanted)


async def passes(connector: Connector, topic: str, size: int, echoed: bool = False) -> bool:
    """Raises BrokerError unless a small message passes, so an outage is not taken for a limit.

    With `echoed`, the message must also come back: a broker may acknowledge it, and drop it.
    """
    small, large = (codec.pack({"v": 1, "check": bytes(n)}) for n in (0, size - len(topic)))
    async with connector.connect() as link:
        if echoed:
            await link.subscribe(topic)
        await link.publish(topic, small)
        with suppress(HungUp):
            await link.publish(topic, large)
            if not echoed:
                return True
            await link.publish(topic, last := codec.pack({"v": 1, "check": size}))
            sizes = set()
            async for delivery in link.deliveries():
                if delivery.payload == last:
                    return len(large) in sizes
                sizes.add(len(delivery.payload))
    return False


class SizeLimit:
    """What one sender knows of the limit. It searches only after a connection has failed."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._bounds: tuple[int, int] | None = None  # as `search` gives them
        self._link: Link | None = None
        self._retry_at = 0.0  # on the monotonic clock
        self._unconfirmed = 0  # the largest message under way; it stays if the connection fails

    @property
    def bytes(self) -> int:
        """To within 2%; 0 if none has been met."""
        return self._bounds[0] if self._bounds else 0

    async def publish(
        self,
        link: Link,
        messages: Sequence[Message],
        notice: Callable[[int, Rejected], Message],
    ) -> dict[int, Rejected]:
        """Publish in order, with a notice in place of each message that is too large.

        Returns those by their index, with the reason. After BrokerError, call it on a new link.
        """
        sizes = [size_of(one) for one in messages]
        await self._learn(link, sizes)
        limit = self.bytes or math.inf
        refused = {n: self._rejection(size) for n, size in enumerate(sizes) if size > limit}
        sent = [notice(n, refused[n]) if n in refused else one for n, one in enumerate(messages)]
        self._unconfirmed = max(map(size_of, sent), default=0)
        await link.publish_all(sent)
        self._unconfirmed = 0
        return refused

    async def _learn(self, link: Link, sizes: list[int]) -> None:
        async def trial(size: int) -> bool:
            return await passes(link.connector, self._topic, size)

        largest = max(sizes, default=0)
        # The limit may have been raised: by a restart, which gives us a new link, or by a reload.
        due = link is not self._link or (largest > self.bytes and time.monotonic() > self._retry_at)
        if self._bounds and due:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if await trial(self._bounds[1]):
                self._bounds, self._unconfirmed = None, largest
        # If the search fails, the messages themselves go next: the padding may not be allowed.
        unconfirmed, self._unconfirmed = self._unconfirmed, 0
        if unconfirmed > SMALL_BYTES and (bounds := await search(trial, unconfirmed)):
            self._bounds, self._retry_at = bounds, time.monotonic() + _RETRY_SECONDS
        self._link = link
        for size in sorted(sizes):
            if self._bounds and self._bounds[0] < size < self._bounds[1]:
                low, high = self._bounds
                self._bounds = (size, high) if await trial(size) else (low, size)

    def _rejection(self, size: int) -> Rejected:
        reason = f"it has {size} bytes, and the broker's size limit is about {self.bytes}"
        return Rejected(Cause.TOO_LARGE, f"{reason}; {REMEDY}")
