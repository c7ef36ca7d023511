import re
import resource
import signal
import subprocess
from collections import defaultdict
from datetime import UTC, datetime
from functools import partial

import eccodes
import netCDF4
import numpy as np
import pytest

from daemon.batch.output_files import Outputs
from daemon.batch.process import process
from daemon.config import Config
from daemon.demo.service_process import command
from daemon.demo.simulation.forecast import write_forecast
from daemon.forecasts import Forecasts
from daemon.ingest.reader import read_scans
from daemon.pipeline import Pipeline
from processors.bias.flags import Flag
from state import maintenance
from state.store import Changes, Store
from tests import level1
from tests.scans import START, amsu_scan, encode, read_recording, write_recording
from tests.servers import sounderd, wait_for


def run(tmp_path, name, scans, format="scans", state=None):
    recording = write_recording(tmp_path / f"{name}.scans", scans)
    summary = process([recording], tmp_path / name, format, Config(), state, Forecasts(), print)
    return summary, *summary.files


def test_two_runs_on_one_state_equal_one_run(tmp_path):
    scans, state = [amsu_scan(number) for number in range(230)], tmp_path / "state"
    _, whole = run(tmp_path, "whole", scans)
    _, first = run(tmp_path, "first", scans[:77], state=state)
    summary, second = run(tmp_path, "second", scans[70:], state=state)
    assert first.read_bytes() + second.read_bytes() == whole.read_bytes()
    assert (summary.scans, summary.repeats) == (153, 7)


def test_a_name_that_a_station_declares_is_its_platforms_only_one(tmp_path):
    """With the tables of NOAA-15 all the same, whose HIRS is not like the later ones."""
    hirs = tmp_path / "hirs"
    hirs.write_bytes(level1.aapp_1c_bytes(level1.aapp_1c("hirs", satellite=15)))
    copies = [amsu_scan(platform=name) for name in ("ours", "noaa-15", "n15")]
    paths, made = [hirs, write_recording(tmp_path / "amsu", copies)], {}
    for name, platforms in [("ours", {"ours": 206}), ("noaa-15", {})]:
        config = Config(platforms=platforms)
        made[name] = process(paths, tmp_path / name, "netcdf", config, None, Forecasts(), print)
    assert (made["ours"].scans, made["ours"].repeats) == (4, 2)
    for ours, usual in zip(*(sorted(one.files) for one in made.values()), strict=True):
        assert ours.name == usual.name.replace("noaa-15", "ours")
        with netCDF4.Dataset(ours) as one, netCDF4.Dataset(usual) as other:
            assert (one.platform, one.platform_name) == ("ours", "NOAA-15")
            assert one.tables == other.tables


def test_a_run_that_cannot_write_its_files_can_be_repeated(tmp_path, monkeypatch):
    scans, state = [amsu_scan(number) for number in range(3)], tmp_path / "state"
    with monkeypatch.context() as full:
        full.setattr(Outputs, "finish", lambda _: (tmp_path / "absent/file").touch())
        with pytest.raises(FileNotFoundError):
            run(tmp_path, "out", scans, state=state)
    assert list((tmp_path / "out").iterdir()) == []
    assert run(tmp_path, "out", scans, state=state)[0].scans == 3


def test_netcdf_holds_the_messages_fields_with_a_place_for_every_channel(tmp_path):
    whole = amsu_scan(1)
    part = {name: whole[name][[9, 4]] for name in ("lat", "lon", "zenith")}
    part |= {"tb": whole["tb"][[9, 4], 5:7], "channels": [6, 7], "position": [10, 5]}
    scans = [amsu_scan(0), amsu_scan(1, calculated=None, **part)]
    first, second = read_recording(run(tmp_path, "messages", scans)[1])
    path = run(tmp_path, "file", scans, "netcdf")[1]
    assert path.name == "metop-b_amsu-a_corrected_part-1-20231114221320-20231114221328.nc"
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        assert file["tb"].dimensions == ("scan", "footprint", "channel")
        assert file["channels"][:].tolist() == list(range(1, 16))
        for name in ("tb", "bias", "departure", "uncertainty", "flags"):
            np.testing.assert_array_equal(file[name][0], first[name])
            np.testing.assert_array_equal(file[name][1, :2, 5:7], second[name])
        for name in ("time", "id", "background"):
            assert file[name][:].tolist() == [first[name], second[name]]
        assert file["position"][1, :3].tolist() == [10, 5, 0]
        assert np.isfinite(file["tb"][1]).sum() == (file["flags"][1] & 1 == 0).sum() == 4
        assert file["flags"].flag_meanings.split() == first["flag_names"]


def test_bad_input_is_named_and_the_rest_is_processed(tmp_path):
    good, cut, text = (tmp_path / name for name in ("no-suffix", "cut.scans", "notes.bufr"))
    write_recording(good, [amsu_scan(0), amsu_scan(1, platform="sputnik")])
    cut.write_bytes(encode(amsu_scan(2)) + encode(amsu_scan(3))[:100])
    text.write_text("hello")
    done = sounderd("process", good, cut, text, "--out", tmp_path / "out", "--format", "scans")
    assert done.returncode == 1
    assert "no-suffix rejected: platform 'sputnik' is not known" in done.stderr
    assert "the recording is cut short; 100 bytes are left unread" in done.stderr
    assert "notes.bufr rejected: it is neither BUFR nor a recording" in done.stderr
    assert len(read_recording(next((tmp_path / "out").iterdir()))) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.bufr"], "does not exist"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
        (["--background", "in.scans"], "in.scans is not a forecast"),
        (["--state", "in.scans"], "File exists"),
    ],
)
def test_a_wrong_call_ends_with_status_2_and_no_traceback(tmp_path, arguments, words):
    write_recording(tmp_path / "in.scans", [amsu_scan()])
    done = sounderd("process", "in.scans", "--out", "out", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_with_a_forecast_the_bias_is_learned_against_our_own_model(tmp_path):
    valid = 1699999200
    write_forecast(tmp_path / "forecast", valid)
    scans = [amsu_scan(number, calculated=None) for number in range(2)]
    recording = write_recording(tmp_path / "in.scans", scans)
    options = "--out", tmp_path / "out", "--format", "scans", "--background", tmp_path / "forecast"
    assert sounderd("process", recording, *options).returncode == 0
    first, second = read_recording(next((tmp_path / "out").iterdir()))
    assert first["background"].endswith("2023-11-14T22:00Z+0h")
    assert not (second["flags"][:, 7] & (Flag.UNLEARNED | Flag.CLIMATOLOGY)).any()


def test_a_run_gives_the_numbers_and_the_order_of_one_scan_after_another(processed):
    pipeline, expected = Pipeline(Config(), Forecasts()), defaultdict(bytes)
    with Store(None) as store:
        changes, made = Changes(store), []
        for scan in read_scans([processed / "in.scans"], Config().known_platforms):
            made += pipeline.process(scan, changes)
        made += pipeline.release("metop-b", changes).products
    for one in made:
        expected[f"{one.scan.platform}_{one.scan.instrument}_{one.layout.name}"] += one.encode()
    files = (processed / "scans").iterdir()
    assert {path.name.partition("_part")[0]: path.read_bytes() for path in files} == expected


@pytest.mark.parametrize("format", ["netcdf", "scans", "bufr"])
def test_two_stations_copies_of_a_pass_across_new_year_make_one_file(tmp_path, format):
    midnight = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
    west = [amsu_scan(n, time=midnight + 8 * n - 32) for n in (0, 1, 2, 4, 5)]
    east = [amsu_scan(n, time=midnight + 8 * n - 32.004) for n in (2, 3, 4, 5, 6)]
    paths = write_recording(tmp_path / "west", west), write_recording(tmp_path / "east", east)
    summary = process(paths, tmp_path / "out", format, Config(), None, Forecasts(), pytest.fail)
    [path] = summary.files
    assert (summary.scans, summary.repeats) == (7, 3)
    assert path.stem.endswith("-20231231235928-20240101000015")
    if format == "netcdf":
        with netCDF4.Dataset(path) as file:
            times = file["time"][:]
    elif format == "scans":
        times = [product["time"] for product in read_recording(path)]
    else:
        message = eccodes.codes_new_from_message(path.read_bytes())
        eccodes.codes_set(message, "unpack", 1)
        keys = "year", "month", "day", "hour", "minute", "second"
        lines = np.transpose([eccodes.codes_get_array(message, key)[::30] for key in keys])
        times = [datetime(*map(int, one[:5]), tzinfo=UTC).timestamp() + one[5] for one in lines]
        eccodes.codes_release(message)
    expected = [-32, -24, -16, 0, 8, -8.004, 15.996]
    np.testing.assert_allclose(np.subtract(times, midnight), expected, atol=1e-4)


def test_a_killed_run_leaves_no_product_no_lasting_litter_and_the_state_as_it_was(tmp_path):
    state, out = tmp_path / "state", tmp_path / "out"
    run(tmp_path, "first", [amsu_scan(time=START - 8)], state=state)
    before = maintenance.read(state)
    recording = write_recording(tmp_path / "long", map(amsu_scan, range(3000)))
    with subprocess.Popen(command("process", recording, "--out", out, "--state", state)) as running:
        try:
            [draft] = wait_for(lambda: list(out.glob(".*.part")))
            running.send_signal(signal.SIGSTOP)
            beside = run(tmp_path, "out", [amsu_scan(time=START - 16)])[1]
            assert draft.exists()  # its run is alive
        finally:
            running.kill()
    assert list(out.glob("[!.]*")) == [beside]
    assert maintenance.read(state) == before
    again = run(tmp_path, "out", [amsu_scan(0)], state=state)[1]
    assert sorted(out.iterdir()) == [beside, again]


@pytest.mark.parametrize("format", ["netcdf", "scans"])
def test_a_run_with_no_room_says_where_and_leaves_nothing(tmp_path, format):
    recording = write_recording(tmp_path / "in", map(amsu_scan, range(100)))
    options = "--out", "out", "--format", format, "--state", "state"
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (500_000, 500_000))
    done = sounderd("process", recording, *options, cwd=tmp_path, preexec_fn=limit)
    assert done.returncode == 2
    assert re.fullmatch(r"(out: File too large|cannot write in out, .*)\n", done.stderr)
    assert list((tmp_path / "out").iterdir()) == []
    assert maintenance.read(tmp_path / "state").seen == {}
