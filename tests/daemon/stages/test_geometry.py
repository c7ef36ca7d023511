"""Lines against their instrument's geometry, their neighbours and their other copies."""

import netCDF4
import numpy as np
import pytest

from benchmarks import scan_checks
from daemon.batch.process import process
from daemon.config import Config
from daemon.demo.simulation.orbit import fly
from daemon.errors import Rejected
from daemon.forecasts import Forecasts
from daemon.messages.scan import admit
from daemon.pipeline import Pipeline
from processors import geolocation
from processors.instruments import instruments, platforms
from state.store import Changes, Store
from tests.level1 import read
from tests.passes import broken
from tests.scans import START, amsu_scan, read_recording, write_recording

AMSU = instruments()["amsu-a"]


def orbit(lines, from_node=60):
    """AMSU-A's messages, on the way over the pole."""
    flown = fly(AMSU.scan_angle, 8, START, lines, -170, from_node)
    return [amsu_scan(number, **vars(line)) for number, line in enumerate(flown)]


def scan(message):
    return admit(message, platforms())


def lost(messages):
    return np.flatnonzero(scan_checks.losses(map(scan, messages))).tolist()


def outcomes(folder, *batches):
    """Each batch goes through a new pipeline, and is committed."""
    found = []
    for batch in batches:
        with Store(folder) as store:
            pipeline, changes = Pipeline(Config(), Forecasts()), Changes(store)
            found += [pipeline.process(scan(message), changes) for message in batch]
            store.commit(changes)
    return found


def usable(products):
    return sum(int((one.values["flags"] & 1 == 0).sum()) for one in products or ())


FAULTS = {
    "late": lambda one: {"time": one["time"] + 131.072},
    "a year early": lambda one: {"time": one["time"] - 365 * 86400},
    "south": lambda one: {"lat": one["lat"] - 2},
    "backwards": lambda one: {"lat": one["lat"][::-1], "lon": one["lon"][::-1]},
}


@pytest.mark.parametrize("wrong", [[20], range(20, 40), [20, 22, 23, 59]])
@pytest.mark.parametrize("fault", FAULTS)
def test_lines_off_the_track_lose_their_places_and_no_others_do(fault, wrong):
    lines = orbit(60)
    for number in wrong:
        lines[number] |= FAULTS[fault](lines[number])
    assert lost(lines) == list(wrong)


def test_gaps_disorder_and_another_pass_cost_nothing():
    lines = orbit(800)
    assert lost(lines[:9] + lines[30:20:-1] + lines[9:20] + lines[100:700:13] + lines[760:]) == []


def test_misdated_lines_are_known_after_a_dropout_and_though_each_has_its_own_date():
    lines = orbit(40)
    del lines[10:15]
    for days, line in enumerate(lines[10:18], 1):
        line["time"] -= days * 86400
    assert lost(lines) == list(range(10, 18))


def test_the_next_orbit_may_begin_where_it_crosses_the_end_of_the_last_pass():
    before = orbit(20, from_node=82.6)
    after = fly(AMSU.scan_angle, 8, START + 6200, 5, -170 - 24.9, 88.1)
    after = [amsu_scan(**vars(line)) for line in after]
    ends = (scan(line).geometry.survey().fix.place for line in (before[-1], after[0]))
    assert 6371 * np.arccos(np.dot(*ends)) < 100
    assert lost(before + after) == []


def test_a_long_misdated_run_in_a_file_does_not_outvote_the_lines_that_follow_it(tmp_path):
    lines = orbit(100)
    for line in lines[50:86]:
        line["time"] += 86400
    scans, _ = read(write_recording(tmp_path / "in.scans", lines))
    assert all(one.located.all() for one in scans[86:])
    assert np.flatnonzero(scan_checks.losses(scans)).tolist() == list(range(50, 86))


def test_a_wrong_start_is_given_up():
    lines = orbit(30)
    for line in lines[:3]:
        line["time"] -= 100
    assert lost(lines) == list(range(3, 12))


@pytest.mark.parametrize("wrong", [[0], [1], [0, 1, 2, 3], range(3, 14)])
@pytest.mark.parametrize("fault", FAULTS)
def test_in_a_file_the_first_lines_are_judged_by_those_that_follow(tmp_path, fault, wrong):
    lines = orbit(50)
    for number in wrong:
        lines[number] |= FAULTS[fault](lines[number])
    scans, _ = read(write_recording(tmp_path / "in.scans", lines))
    assert [n for n, one in enumerate(scans) if not one.located.all()] == list(wrong)


@pytest.mark.parametrize("footprint", [0, 11, 29])
@pytest.mark.parametrize("field", ["lat", "zenith"])
def test_one_wrong_footprint_costs_only_itself(field, footprint):
    [line] = orbit(1)
    line[field][footprint] += 8
    [[product]] = outcomes(None, [line])
    assert np.flatnonzero((product.values["flags"] & 1).any(axis=1)).tolist() == [footprint]


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (lambda one: {"zenith": np.radians(one["zenith"])}, "zenith is in radians"),
        (lambda _: {"zenith": AMSU.scan_angle}, "zenith holds the scan angle"),
        (lambda one: {"zenith": 90 - one["zenith"]}, "zenith holds the elevation"),
        (lambda _: {"zenith": np.zeros(30)}, "0.0 at position 1, which amsu-a sees at about 58"),
        (lambda one: {k: np.radians(one[k]) for k in ("lat", "lon")}, "lat and lon are in radians"),
    ],
)
def test_a_field_that_is_wrong_throughout_is_refused_by_name(changed, reason):
    [line] = orbit(1)
    with pytest.raises(Rejected, match=reason):
        outcomes(None, [line | changed(line)])


def test_a_line_thinned_to_one_footprint_is_held_to_the_units_of_zenith():
    [line] = orbit(1)
    line |= {name: line[name][3:4] for name in ("lat", "lon", "zenith", "tb", "calculated")}
    line |= {"position": [4], "azimuth": None}
    for wrong, reason in (np.radians(line["zenith"]), "radians"), ([38.3], "scan angle"):
        with pytest.raises(Rejected, match=reason):
            outcomes(None, [line | {"zenith": wrong}])
    assert lost([line | {"zenith": [zenith]} for zenith in (0, 10, 30, 44.5)]) == []


def test_a_geostationary_zenith_in_radians_is_refused():
    lon, lat = np.linspace(-100, -90, 50), np.full(50, 30.0)
    zenith = np.linspace(44, 39, 50)
    assert geolocation.geostationary_mistake(lat, lon, zenith) is None
    assert "radians" in geolocation.geostationary_mistake(lat, lon, np.radians(zenith))


def test_the_kernel_measures_places_as_the_plain_equations_do():
    [line] = orbit(1)
    line["lat"][1:-1] += np.random.default_rng(0).normal(0, 0.03, 28)
    line |= {name: line[name].astype(np.float32) for name in ("lat", "lon")}
    lat, lon = np.radians([line["lat"], line["lon"]], dtype=float)
    point = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    arc = geolocation.arc_of(AMSU.scan_angle)
    expected = geolocation.between(point[0], point[-1], (arc - arc[0]) / np.ptp(arc))
    km = 6371 * np.linalg.norm(point - expected, axis=1)
    np.testing.assert_allclose(100 * scan(line).geometry.survey().place_off, km, atol=1e-6)


@pytest.mark.parametrize(("clock", "repeats"), [(0.4, True), (-0.9, True), (8, False)])
def test_two_stations_copies_are_one_line(tmp_path, clock, repeats):
    copy = amsu_scan(time=START + clock)
    for batches in ([amsu_scan(), copy],), ([amsu_scan()], [copy]):
        assert (outcomes(tmp_path / str(len(batches)), *batches)[1] is None) == repeats


@pytest.mark.parametrize(
    "useless",
    [
        lambda _: {"tb": np.full((30, 15), np.nan)},
        lambda _: {"quality": np.full((30, 15), 2)},
        lambda _: {"lat": np.zeros(30), "lon": np.zeros(30)},
        FAULTS["south"],
    ],
)
def test_a_useless_copy_leaves_room_for_a_good_one_under_another_id(tmp_path, useless):
    *before, good = orbit(5)
    bad = good | useless(good)
    *_, first, again, second, third, fourth = outcomes(
        tmp_path, before, [bad, bad], [good, good, bad]
    )
    assert (usable(first), usable(second), again, third, fourth) == (0, 450, None, None, None)
    assert second[0].id == f"{first[0].id}/again"


def test_a_misdated_line_blocks_no_other_and_is_known_when_it_comes_again(tmp_path):
    lines = orbit(70)
    lines[10]["time"] += 8.192
    lines[20]["time"] += 86400
    found = outcomes(tmp_path, lines[:10], lines[10:], lines)
    assert [n for n, one in enumerate(found[:70]) if usable(one) != 450] == [10, 20]
    assert found[70:] == [None] * 70


def test_a_good_hirs_line_takes_the_place_of_a_useless_one_that_waits(tmp_path):
    good = broken().hirs[0]
    name = "tb" if "tb" in good else "radiance"
    outcomes(tmp_path, [good | {name: np.full_like(good[name], np.nan)}], [good])
    with Store(tmp_path) as store:
        released = Pipeline(Config(), Forecasts()).release(good["platform"], Changes(store))
    assert np.isfinite(released.products[0].scan.values).all()


def test_no_real_line_is_lost_whole_or_thinned(data):
    for name, scans in scan_checks.real_passes().items():
        thinned = [scan_checks.thinned(one, slice(None, None, 4)) for one in scans[::5]]
        assert not scan_checks.losses(scans).any(), name
        assert not scan_checks.losses(thinned).any(), name


def test_real_places_of_cris_pass(data):
    [path] = data.glob("station/cris/*")
    with netCDF4.Dataset(path) as file:
        group = file["All_Data/CrIS-SDR-GEO_All"]
        names = "Latitude", "Longitude", "SatelliteZenithAngle"
        rows = zip(*(np.array(group[name][:]).reshape(-1, 270) for name in names), strict=True)
    spectra = {"instrument": "cris", "tb": np.full((270, 1), 250), "channels": [1]}
    lines = [
        amsu_scan(number, lat=lat, lon=lon, zenith=zenith, calculated=None, **spectra)
        for number, (lat, lon, zenith) in enumerate(rows)
    ]
    assert all(scan(line).geometry.survey().fix.shaped for line in lines)
    assert lost(lines) == []


@pytest.mark.parametrize(
    ("names", "lines", "values", "refusals"),
    [
        (["time-131-s-off.l1b"], 40, 39 * 390, 0),  # two of the 15 channels are dead
        (["line-misplaced.l1b"], 40, 39 * 390, 0),
        (["overlap-1.l1b", "overlap-2.l1b"], 43, 15_600, 0),
        (["zenith-in-radians.scans"], 0, 0, 18),
        (["npp.scans"], 1, 96 * 22, 0),
        (["scaled-fill.scans"], 1, 96 * 22 - 18, 0),
    ],
)
def test_the_sample_faults(data, tmp_path, names, lines, values, refusals):
    paths, refused = [data / "faults/level1" / name for name in names], []
    summary = process(paths, tmp_path, "scans", Config(), None, Forecasts(), refused.append)
    made = [one for path in summary.files for one in read_recording(path)]
    found = sum((one["flags"] & 1 == 0).sum() for one in made)
    assert (len(made), found, len(refused)) == (lines, values, refusals)
