"""Queues before the pipeline: one per chain of stages, so that none holds up another."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from daemon.mqtt.client import Delivery
from daemon.pipeline import chain_of
from processors.instruments import instruments

# A batch shares one commit. These keep a backlog's first products from waiting for its last.
_BATCH_MESSAGES, _BATCH_BYTES = 64, 3 << 20
# A scan of a few channels is small, but its products have them all: up to 60 MB while in hand.
SPECTRA = "hyperspectral"
# Past these, the service stops reading.
_FULL_MESSAGES, _FULL_BYTES = 2000, 20 << 20


class ChainQueues:
    def __init__(
        self,
        handle: Callable[[str, list[Delivery]], Awaitable[None]],
        ready: Callable[[str], Awaitable[None]],
    ) -> None:
        """Both are given the queue's chain. `ready` is awaited before each batch is formed."""
        self._handle, self._ready = handle, ready
        self._chains = {name: chain_of(instrument) for name, instrument in instruments().items()}
        self._queues: dict[str, deque[Delivery]] = {
            k: deque() for k in ("", *self._chains.values())
        }
        self.turns = {chain: asyncio.Lock() for chain in self._queues}  # held while handling
        self._changed = asyncio.Condition()
        self._bytes = 0
        self.waiting = 0  # messages queued, or being handled

    @property
    def full(self) -> bool:
        return self.waiting >= _FULL_MESSAGES or self._bytes >= _FULL_BYTES

    def behind(self, chain: str) -> bool:
        """Whether messages wait beyond those in hand."""
        return bool(self._queues[chain])

    def idle(self, chain: str) -> bool:
        return not self._queues[chain] and not self.turns[chain].locked()

    async def put(self, delivery: Delivery) -> None:
        """Routed by topic. A scan on another's topic is rejected, so no queues share a stream."""
        self._queues[self._chains.get(delivery.topic.rpartition("/")[2].lower(), "")].append(
            delivery
        )
        await self._account(1, len(delivery.payload))

    async def until(self, condition: Callable[[], object]) -> None:
        async with self._changed:
            await self._changed.wait_for(condition)

    @asynccontextmanager
    async def between_batches(self) -> AsyncIterator[None]:
        """No queue handles anything inside this."""
        async with AsyncExitStack() as held:
            for turn in self.turns.values():
                await held.enter_async_context(turn)
            yield

    async def run(self) -> None:
        """Handle batches, each queue's in order, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for chain, queue in self._queues.items():
                tasks.create_task(self._work(chain, queue))

    async def _work(self, chain: str, queue: deque[Delivery]) -> None:
        while True:
            await self.until(lambda: queue)
            await self._ready(chain)
            batch: list[Delivery] = []
            size, most = 0, 1 if chain == SPECTRA else _BATCH_MESSAGES
            while queue and len(batch) < most and size < _BATCH_BYTES:
                batch.append(queue.popleft())
                size += len(batch[-1].payload)
            async with self.turns[chain]:
                await self._handle(chain, batch)
            count = len(batch)
            batch.clear()
            await self._account(-count, -size)

    async def _account(self, messages: int, size: int) -> None:
        self.waiting += messages
        self._bytes += size
        async with self._changed:
            self._changed.notify_all()
