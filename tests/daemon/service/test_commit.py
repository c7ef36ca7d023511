"""No exception may end the service again at every start."""

from threading import Thread
from types import SimpleNamespace

import pytest

from daemon.config import Config
from daemon.forecasts import Forecasts
from daemon.messages.product import Product
from daemon.pipeline import Pipeline
from daemon.service.commit import Committer
from daemon.service.metrics import Metrics
from state.passes import Step
from state.store import Store
from tests.passes import broken
from tests.scans import amsu_scan, decode, encode


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state") as opened:
        yield opened


def committer(store, tmp_path, **settings):
    files, clearing = {"dir": tmp_path / "out"}, {"wait_seconds": 1e-9}
    config = Config(state_dir=tmp_path / "state", files=files, clearing=clearing, **settings)
    return Committer(config, Pipeline(config, Forecasts()), store, Metrics())


def deliveries(scans):
    topics = [f"sounderd/in/{one['platform']}/{one['instrument']}" for one in scans]
    return [SimpleNamespace(topic=t, payload=encode(s)) for t, s in zip(topics, scans, strict=True)]


def sent(store):
    return [one.topic.rpartition("/")[2] for one in store.unsent().messages]


def test_scans_that_wait_for_a_platform_that_has_left_the_config_are_finished(store, tmp_path):
    scans = [one | {"platform": "ours"} for one in broken().hirs[:2]]
    committer(store, tmp_path, platforms={"ours": 900}).take(deliveries(scans))
    assert committer(store, tmp_path).end_waits(0.0)
    assert sent(store).count("cleared") == 2
    assert [one.scans for one in store.passes(Step.OPEN)] == [2, 2, 2]


def test_a_product_that_cannot_be_committed_costs_only_its_scan(store, tmp_path, monkeypatch):
    scans, whole = [amsu_scan(number) for number in range(3)], Product.pieces
    monkeypatch.setattr(
        Product, "pieces", lambda one: 1 / 0 if one.scan.time == scans[1]["time"] else whole(one)
    )
    committer(store, tmp_path).take(deliveries(scans))
    assert sent(store) == ["corrected", "rejected", "corrected"]
    assert decode(store.unsent().messages[2].payload)["time"] == scans[2]["time"]


def test_waiting_scans_that_cannot_be_committed_are_rejected_once(store, tmp_path, monkeypatch):
    service = committer(store, tmp_path)
    service.take(deliveries(broken().hirs[:2]))
    monkeypatch.setattr(Product, "pieces", lambda _: 1 / 0)
    assert service.end_waits(0.0)
    assert not service.end_waits(0.0)
    assert sent(store) == ["rejected", "rejected"]


def test_a_scan_under_two_names_of_its_platform_is_a_repeat(store, tmp_path):
    scans = [amsu_scan(platform=name) for name in ("M01", "metop-b")]
    committer(store, tmp_path).take(deliveries(scans))
    assert [one.topic for one in store.unsent().messages] == [
        "sounderd/out/metop-b/amsu-a/corrected"
    ]


def test_one_chain_can_wait_for_another_s_stages_and_not_for_its_commit(
    store, tmp_path, monkeypatch
):
    service, order = committer(store, tmp_path), []
    process, commit = Pipeline.process, service.passes.commit
    waiter = Thread(target=lambda: order.append(service.until_computed("microwave") or "waited"))

    def slow_stages(*arguments):
        waiter.start()
        waiter.join(0.2)
        order.append("computed")
        return process(*arguments)

    monkeypatch.setattr(Pipeline, "process", slow_stages)
    monkeypatch.setattr(service.passes, "commit", lambda *a: waiter.join(30) or commit(*a))
    service.take(deliveries([amsu_scan()]))
    assert order == ["computed", "waited"]
