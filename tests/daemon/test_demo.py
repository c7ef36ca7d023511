import asyncio
from types import SimpleNamespace

from rich.progress import Progress

from daemon.demo.act import Source
from daemon.demo.show import _Inbox
from tests.scans import encode

FILLED = Source("metop-b/iasi", "filled")


def test_an_act_gets_what_it_awaits_once_and_in_order_whatever_else_is_published():
    async def deliveries():
        for product, time in [("filled", 8), ("super", 8), ("filled", 8), ("filled", 0)]:
            await asyncio.sleep(0.01)
            message = {"platform": "metop-b", "instrument": "iasi", "product": product}
            yield SimpleNamespace(payload=encode(message | {"time": time, "id": f"{time}"}))

    async def play():
        inbox = _Inbox(Progress(disable=True))
        receiving = inbox.receive(SimpleNamespace(deliveries=deliveries))
        return await asyncio.gather(inbox.collect({FILLED: 2}), inbox.collect({}), receiving)

    products, none, _ = asyncio.run(play())
    assert {source: [one["time"] for one in got] for source, got in products.items()} == {
        FILLED: [0, 8]
    }
    assert none == {}
