import asyncio
import signal
from types import SimpleNamespace

from rich.progress import Progress

from daemon.demo import show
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


def test_once_ends_with_the_first_pass(monkeypatch, tmp_path, capsys):
    """With one act; tests/test_install.py plays them all, in a demo that stays up."""
    monkeypatch.setattr(show, "ACTS", show.ACTS[:1])
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    show.run(tmp_path, once=True)
    assert capsys.readouterr().out.splitlines()[-1].startswith(f"Drew {tmp_path}")
