"""The station's page: in a real browser on a real service, and what is kept for it."""

import io
import threading
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver.common.by import By

from daemon import catalogue
from daemon.batch.chains import Chains
from daemon.config import Config
from daemon.demo.simulation import forecast
from daemon.forecasts import Forecasts
from daemon.formats.products.summary import ProductSummary
from daemon.messages.scan import admit
from daemon.pipeline import Pipeline
from daemon.service.page import history, quicklook, view
from daemon.service.page.sample import POINT, Field, Swath
from processors.instruments import platforms
from sounderd import examples
from sounderd._arguments import lines_of
from state.store import Changes, Store
from tests import forked
from tests.browser import chromium, save, set_screen
from tests.scans import write_recording
from tests.servers import HOST, wait_for
from tests.test_monitoring import clear_scan

MARKUP = "<img src=x onerror=document.title='ran'>"


def test_an_operator_sees_trouble_then_a_pass_without_reloading(make_station, tmp_path):
    station, swath = make_station("nats"), examples.amsu_a(30)
    station.configure('files.dir = "products"', "files.silence_seconds = 0.5")
    station.configure("feed.poll_seconds = 0.05", "feed.settle_seconds = 0.1")
    station.open()
    (incoming := tmp_path / "incoming").mkdir()
    (incoming / f"{MARKUP}.l1b").write_bytes(b"not level 1" * 100)
    arguments = "feed", "--watch", incoming, "--config", station.config
    station.cleanup.callback(forked.Process(arguments, tmp_path / "feeder.log").kill)
    address = f"http://{HOST}:{station.metrics_port}/"

    with chromium(tmp_path / "browser") as browser:

        def text(id):
            return browser.execute_script(f"return document.getElementById('{id}').innerText")

        browser.get(address)
        browser.execute_script("window.loadedOnce = true")
        wait_for(lambda: MARKUP in text("rejections"))
        assert "There is no forecast" in text("verdict")
        assert "Refusing" in text("tile-feeder")
        assert not browser.find_elements(By.CSS_SELECTOR, "main img")

        forecast.write_forecast(tmp_path / "step", swath["time"][0])
        (tmp_path / "state/forecasts").mkdir(exist_ok=True)
        (tmp_path / "step").replace(tmp_path / "state/forecasts/step")
        wait_for(lambda: station.service.metric("sounderd_forecast_valid_timestamp_seconds"))
        write_recording(incoming / "pass", lines_of(swath))
        wait_for(lambda: ".nc" in text("passes"))
        [file] = (tmp_path / "products").rglob("*.nc")
        assert file.name in text("passes")
        assert "100% usable in 30 scans" in text("passes")
        assert "The feeder" not in text("verdict")
        assert "forecast" not in text("verdict")
        assert "METOP-B AMSU-A" in text("biases")

        for width in (1200, 360):
            save(browser, tmp_path / f"page-{width}.png", width)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        script = "return performance.getEntriesByType('resource').map(one => one.name)"
        assert all(one.startswith(address) for one in browser.execute_script(script))
        assert browser.get_log("browser") == []

        set_screen(browser, 1200, 800)
        station.stop()
        wait_for(browser.find_element(By.ID, "unreachable").is_displayed)
        assert browser.execute_script("return window.loadedOnce")
    station.start()

    def page():
        with urllib.request.urlopen(address) as answer:
            return answer.read().decode()

    wait_for(lambda: file.name in page())


@pytest.fixture(scope="module")
def product():
    [line] = lines_of(examples.amsu_a(1))
    with Store(None) as store:
        return Pipeline(Config(), Forecasts()).process(admit(line, platforms()), Changes(store))[0]


def later(product, seconds):
    scan = product.scan.model_copy(update={"time": product.scan.time + seconds})
    return replace(product, scan=scan)


def test_what_is_kept_is_bounded_and_lines_with_wrong_times_push_out_no_pass(product, tmp_path):
    kept = history.History(Config(state_dir=tmp_path))
    for line in range(700):
        kept.add(later(product, line))
    [(key, real)] = kept.records().items()
    assert (real.summary.scans, 80 <= len(real.swath.lines) <= 160) == (700, True)
    for stray in range(1, 40):
        kept.add(later(product, -4000 * stray))
        kept.save()
    assert key in kept.records()
    assert len(list((tmp_path / history.FOLDER).iterdir())) == len(kept.records()) == 14

    next(one for one in (tmp_path / history.FOLDER).iterdir() if one.stem != key).write_text("cut")
    again = history.History(Config(state_dir=tmp_path))
    again.load()
    assert len(again.records()) == 13
    assert str(again.records()[key].summary) == str(real.summary)


def test_a_pass_with_nothing_usable_is_one_problem_however_many_its_products(product, tmp_path):
    kept, flags = history.History(Config(state_dir=tmp_path)), product.values["flags"] | 1
    for line in range(8):
        for name in ("first", "second"):
            changes = {"layout": replace(product.layout, name=name)}
            changes["values"] = {**product.values, "flags": flags}
            kept.add(replace(later(product, line), **changes))
    records = list(kept.records().values())
    [problem] = view._pass_problems(records, records[0].arrived)
    assert "metop-b/amsu-a has no usable value in first, second" in problem.what


def test_a_scan_does_not_wait_for_a_picture_that_is_being_drawn(product, tmp_path, monkeypatch):
    kept, drawing, done = (
        history.History(Config(state_dir=tmp_path)),
        *map(threading.Semaphore, (0, 0)),
    )
    kept.add(product)
    [key] = kept.records()
    monkeypatch.setattr(quicklook, "png", lambda _: (drawing.release(), done.acquire()))
    route = view.Page(Config(), kept, dict, list).routes["/quicklooks/*"]
    (browser := threading.Thread(target=route, args=[f"{key}.png"], daemon=True)).start()
    drawing.acquire()
    kept.add(later(product, 8))
    done.release()
    browser.join()
    assert kept.records()[key].summary.scans == 2


def test_a_quicklook_has_north_up_across_the_date_line_and_flagged_values_grey():
    points = np.array([(300, 17700, 1), (-300, 17700, np.nan), (-300, -17700, 0)], POINT)
    swath = Swath(Field("tb", 0, "", "K"), (points,))
    pixels = np.array(Image.open(io.BytesIO(quicklook.png(swath))).convert("RGB"))

    def corner(colour):
        places = np.argwhere((pixels == list(bytes.fromhex(colour[1:]))).all(axis=2))
        return (places.mean(axis=0) > quicklook.SIZE / 2).tolist()

    assert corner(quicklook.PLAIN[-1]) == [False, False]
    assert corner("#9a9a9a") == [True, False]
    assert corner(quicklook.PLAIN[0]) == [True, True]


def test_every_product_has_a_summary_and_a_quicklook(tmp_path, caplog):
    streams = {"metop-b": ["amsu-a", "mhs", "iasi", "hirs"], "goes-16": ["abi"]}
    config = Config(state_dir=tmp_path, products=catalogue.NAMES)
    pipeline, kept = Pipeline(config, Forecasts()), history.History(config)
    scans = [clear_scan(platform, name) for platform, names in streams.items() for name in names]
    with Store(None) as store:
        chains = Chains(pipeline, store, (made := []).extend, pytest.fail)
        for scan in scans:
            chains.take(scan)
        chains.release(lambda _: True)
    for one in made:
        kept.add(one)
        assert str(ProductSummary().with_scan(one)).startswith("1 scan, ")
    assert [one for one in caplog.records if one.levelname == "ERROR"] == []
    assert {one.product for one in kept.records().values()} == set(catalogue.NAMES)
    for one in kept.records().values():
        assert quicklook.png(one.swath).startswith(b"\x89PNG")
