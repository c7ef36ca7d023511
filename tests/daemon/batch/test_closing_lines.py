"""What `process` says of its products, and what it shows on a terminal meanwhile."""

import io
import logging
import os
import re
import sys
import time
from dataclasses import replace

import numba
import numpy as np
import pytest

from daemon.cli import progress
from daemon.config import Config
from daemon.forecasts import Forecasts
from daemon.formats.products.summary import ProductSummary
from daemon.messages.scan import admit
from daemon.pipeline import Pipeline
from processors.instruments import platforms
from sounderd import examples
from sounderd._arguments import lines_of
from state.store import Changes, Store
from tests import forked, passes
from tests.scans import amsu_scan, write_recording


def test_each_product_has_a_line_that_agrees_with_its_file(tmp_path):
    import xarray as xr

    swath = examples.amsu_a(40)
    swath["tb"][..., 10] = np.nan
    paths = [
        write_recording(tmp_path / "amsu", lines_of(swath)),
        write_recording(tmp_path / "hirs", passes.broken().hirs),
    ]
    done = forked.run("process", *paths, "--out", tmp_path / "out")
    assert (done.returncode, len(done.stdout.split())) == (0, 4)
    lines = dict(line.split(": ", 1) for line in done.stderr.splitlines() if line[:6] == "metop-")
    assert "5 scans, NOTHING USABLE; mainly no_imager (no AVHRR" in lines["metop-b/hirs/cleared"]

    words = lines["metop-b/amsu-a/corrected"]
    file = xr.load_dataset(next(one for one in done.stdout.split() if "amsu-a" in one))
    usable = file.flags & 1 == 0
    assert words.startswith(f"40 scans, {usable.mean():.0%} usable; the rest mainly missing")
    bias = float(re.search(r"bias (\S+) K rms", words)[1])
    assert bias == pytest.approx((file.bias.where(usable) ** 2).mean().item() ** 0.5, abs=0.02)
    assert "clear-sea departures 0." in words
    assert words.endswith("dead channel 11")


def test_a_sample_of_scans_weighs_the_whole_pass_alike_and_misses_no_bad_line():
    [line] = lines_of(examples.amsu_a(1))
    with Store(None) as store:
        [one] = Pipeline(Config(), Forecasts()).process(admit(line, platforms()), Changes(store))
    flag, bias = one.layout.flags, np.linspace(0, 3, 300)
    for bad in range(100, 107):
        summary = ProductSummary()
        for number, kelvin in enumerate(bias[: 300 if bad == 100 else 110]):
            flags = (flag.DO_NOT_USE | flag.LEVEL1_QUALITY).value * (number == bad)
            values = {"bias": np.full((30, 15), kelvin), "flags": np.full((30, 15), flags)}
            summary = summary.with_scan(replace(one, values={**one.values, **values}))
        assert summary.values - summary.usable == 30 * 15
        assert summary.reason.startswith("level1_quality")
        if bad == 100:
            assert summary.rms("bias") == pytest.approx(np.sqrt(3), rel=0.03)


def test_repeats_get_a_remedy_that_works(tmp_path):
    path = write_recording(tmp_path / "amsu", [amsu_scan(0)])
    call = "process", path, "--out", tmp_path / "out", "--state", tmp_path / "state"
    assert "repeats make" not in forked.run(*call).stderr
    remedy = forked.run(*call).stderr.split("`")[1].replace("PLATFORM", "metop-b")
    assert forked.run(*remedy.split()[1:]).returncode == 0
    assert "1 scans processed, 0 repeats" in forked.run(*call).stderr


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_told_of_compiling_and_standard_output_stays_clean(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(logging.getLogger(), "handlers", [logging.StreamHandler(terminal)])

    def until_shown(words):
        deadline = time.monotonic() + 30
        while words not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    @numba.extending.overload(until_shown)
    def while_compiling(words):
        until_shown("compiling kernels")
        return lambda words: None

    with progress.shown("reading") as line:
        numba.njit(lambda: until_shown(0))()
        line.show("7 scans processed")
        until_shown("7 scans processed")
        print("a/file.nc")
        logging.warning("a warning")
    assert capsys.readouterr().out == "a/file.nc\n"
    assert "\x1b[2Ka warning\n" in terminal.getvalue()  # on a line that was erased first


def test_a_terminal_is_told_of_compiling_in_the_second_process_too(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.shown("reading") as line:
        if not (child := os.fork()):
            try:
                numba.core.event.start_event("numba:compile")
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        assert "compiling kernels" in line.line()
