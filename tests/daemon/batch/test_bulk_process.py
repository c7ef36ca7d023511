"""`sounderd process` gives the same with its second process as without, and fails as cleanly."""

import os
import re
import resource
import signal
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from daemon.batch.process import process
from daemon.config import Config
from daemon.demo import iasi
from daemon.demo.service_process import command
from daemon.forecasts import Forecasts
from daemon.messages import codec
from state import maintenance
from state.store import Store
from tests.scans import START, amsu_scan, encode
from tests.servers import sounderd, wait_for


@pytest.fixture(scope="module")
def spectra():
    return iasi.simulate(START, -150, 0, np.random.default_rng(0)).scans[:3]


def recording(path, spectra, microwave=range(3)):
    messages = [one.encode() for one in spectra] + [encode(amsu_scan(n)) for n in microwave]
    path.write_bytes(b"".join(messages))
    return path


def products(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_two_processes_give_the_products_counts_and_state_of_one(tmp_path, spectra):
    first = recording(tmp_path / "first", spectra[:2])
    second = recording(tmp_path / "second", spectra[1:], range(3, 5))
    with second.open("ab") as file:  # which only a stage can refuse
        wrong = {name: value for name, value in spectra[2] if value is not None}
        wrong |= {"v": 1, "time": START + 80, "radiance": 1e-5 * wrong["radiance"]}
        file.write(codec.pack(wrong))
    for source in first, second:
        one, two, refused = tmp_path / f"{source.name}-1", tmp_path / f"{source.name}-2", []
        summary = process(
            [source], one, "scans", Config(), tmp_path / "state-1", Forecasts(), refused.append
        )
        options = "--out", two, "--format", "scans", "--state", tmp_path / "state-2"
        done = sounderd("process", source, *options)
        assert products(two) == products(one)
        assert sorted(done.stdout.split()) == sorted(map(str, two.iterdir()))
        for line in (*map(str, refused), *summary.product_lines()):
            assert line in done.stderr
    assert "3 scans processed, 1 repeats, 1 rejected" in done.stderr
    assert maintenance.read(tmp_path / "state-2") == maintenance.read(tmp_path / "state-1")


def test_with_no_room_for_the_spectra_nothing_is_left_of_either_process(tmp_path, spectra):
    source = recording(tmp_path / "in", spectra[:1])
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
    options = "--out", "out", "--state", "state"
    done = sounderd("process", source, *options, cwd=tmp_path, preexec_fn=limit)
    assert done.returncode == 2
    assert re.fullmatch(r"cannot write in out, .*\n", done.stderr)
    assert list((tmp_path / "out").iterdir()) == []
    assert maintenance.read(tmp_path / "state").seen == {}


@pytest.mark.parametrize("killed", ["parent", "child"])
def test_neither_process_outlives_the_other(tmp_path, spectra, killed):
    source, out, state = recording(tmp_path / "in", spectra), tmp_path / "out", tmp_path / "state"
    arguments = command("process", source, "--out", out, "--state", state)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as parent:
        children = Path(f"/proc/{parent.pid}/task/{parent.pid}/children")
        wait_for(lambda: len(list(out.glob(".*.lock"))) == 2)
        [child] = map(int, children.read_text().split())
        os.kill(parent.pid if killed == "parent" else child, signal.SIGKILL)
        said = parent.stderr.read()  # which ends once both have
    assert list(out.glob("[!.]*")) == []
    if killed == "child":
        assert parent.returncode == 2
        assert "has ended (Killed)" in said
        assert list(out.iterdir()) == []
    with Store(state):  # its lock is free
        assert maintenance.read(state).seen == {}
