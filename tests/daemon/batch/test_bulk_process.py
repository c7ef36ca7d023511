"""`sounderd process` gives the same with its second process as without, and fails as cleanly."""

import os
import re
import resource
import signal
import sqlite3
import subprocess
from contextlib import closing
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
from state.gaps import GAPS
from state.ledger import Identity
from state.outbox import Outgoing
from state.soundings import INFRARED
from state.store import FILE_NAME, Changes, StateError, Store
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


def test_it_may_be_started_by_a_program_that_ignores_its_children(tmp_path, spectra):
    """That setting is inherited, and the system then keeps no exit status to wait for."""
    source = recording(tmp_path / "in", spectra[:1], microwave=())
    ignore = partial(signal.signal, signal.SIGCHLD, signal.SIG_IGN)
    options = "--out", tmp_path / "out", "--product", "broadband"
    done = sounderd("process", source, *options, preexec_fn=ignore)
    assert (done.returncode, len(done.stdout.split())) == (0, 1)


def test_a_fault_in_sampling_the_forecast_costs_only_its_scan(tmp_path, spectra, monkeypatch):
    monkeypatch.setattr(Forecasts, "background", lambda *_: 1 / 0)
    source, refused = recording(tmp_path / "in", spectra[:1], microwave=()), []
    arguments = [source], tmp_path / "out", "scans", Config(), None, Forecasts(), refused.append
    assert process(*arguments, may_fork=True).rejected == 1
    assert "a fault in sounderd (ZeroDivisionError)" in str(refused[0])


def test_the_second_process_s_copy_of_the_state_leaves_out_what_a_service_has_not_sent(tmp_path):
    scan = Identity("metop-b/iasi", START)
    with Store(tmp_path) as store:
        changes = Changes(store, scans=[scan], outgoing=[Outgoing("topic", bytes(4_000_000))])
        changes.hold(INFRARED, scan.stream, {2.0: b"first", 1.0: b"second"})
        store.commit(changes)
        with store.copy() as copy:
            assert copy.has_seen(scan)
            assert list(copy.held(INFRARED)[scan.stream].values()) == [b"first", b"second"]
            assert len(copy._database.serialize()) < 200_000


def test_damage_that_the_second_process_finds_names_the_state_s_file(tmp_path):
    with Store(tmp_path) as store:
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database, database:
            database.execute("INSERT INTO records VALUES ('gaps', 'metop-b/iasi', x'00')")
        with store.copy() as copy, pytest.raises(StateError, match=FILE_NAME):
            copy.get(GAPS, "metop-b/iasi")
