import shutil
from functools import partial
from pathlib import Path

import eccodes
import numpy as np
import pytest

from daemon.demo.simulation.forecast import write_forecast
from daemon.forecasts import Forecasts
from daemon.formats.grib import forecast
from processors.atmosphere import PRESSURE
from processors.background import background
from processors.grid import Grid
from tests import gribs

NOON = 1744718400


def found_in(*places):
    forecasts = Forecasts(places)
    forecasts.refresh()
    return forecasts


def at(forecasts, lat, lon):
    return background(
        forecasts.available, forecasts.available[0].valid, np.array(lat), np.array(lon)
    )[0]


def messages(path):
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            yield handle
            eccodes.codes_release(handle)


def nearest(path, lat, lon, *wanted):
    """ecCodes' own value at a grid point, for each (short name, level)."""
    values = {}
    for handle in messages(path):
        key = eccodes.codes_get(handle, "shortName"), eccodes.codes_get(handle, "level")
        if key in wanted and key not in values:
            values[key] = eccodes.codes_grib_find_nearest(handle, lat, lon)[0].value
    return [values[key] for key in wanted]


@pytest.mark.parametrize("name", ["gfs_2011-01-10.grb", "gfs_2011-10-08.grb"])
def test_gfs_gives_its_own_values_at_its_grid_points(data, name):
    path = data / "forecasts" / name
    forecasts = found_in(path)
    for lat, lon in [(-40.0, 357.5), (10.0, 200.0), (50.0, 100.0)]:
        found = at(forecasts, [lat], [lon])
        keys = ("t", 300), ("sp", 0), ("10u", 10), ("lsm", 0), ("pwat", 0)
        t300, pressure, wind, land, vapour = nearest(path, lat, lon, *keys)
        assert np.interp(300, PRESSURE, found.temperature[0]) == pytest.approx(t300, abs=0.01)
        assert found.surface_pressure[0] == pytest.approx(pressure / 100)
        assert (found.wind_u[0], found.land_fraction[0]) == pytest.approx((wind, land))
        assert found.column_vapour[0] == pytest.approx(vapour, rel=0.06, abs=0.3)
        assert (found.surface_known[0], found.top[0]) == (True, 10)
        [ozone] = nearest(path, lat, lon, ("o3mr", 30))
        assert np.interp(30, PRESSURE, found.ozone[0]) == pytest.approx(ozone * 0.6035e6, rel=0.04)


def test_ifs_model_levels_are_placed_by_their_coefficients(data):
    path = data / "forecasts/ifs_model_levels.grib"
    found = at(found_in(path), [45.0, 0.0], [-15.0, -15.0])
    t49, t137, wind, log_pressure = nearest(
        path, 45, 345, ("t", 49), ("t", 137), ("v", 137), ("lnsp", 1)
    )
    # ECMWF's table of its 137 levels puts level 49 at 52.9299 hPa, whatever the surface pressure.
    assert np.interp(52.9299, PRESSURE, found.temperature[0]) == pytest.approx(t49, abs=0.3)
    assert found.surface_pressure[0] == pytest.approx(np.exp(log_pressure) / 100, abs=0.01)
    assert found.skin_temperature[0] == pytest.approx(t137, abs=0.5)
    assert found.wind_v[0] == pytest.approx(wind)
    assert found.top.tolist() == [pytest.approx(0.01, abs=0.001), np.inf]
    assert not found.surface_known.any()


def test_a_real_forecast_cut_short_is_not_used(data, tmp_path):
    content = (data / "forecasts/gfs_2011-01-10.grb").read_bytes()
    (tmp_path / "cut").write_bytes(content[:-100_000])
    forecasts = found_in(tmp_path)
    assert not forecasts.available
    assert list(forecasts.problems.values()) == ["it ends in the middle of a message"]


def test_a_file_is_read_once_it_stops_changing_and_dropped_when_it_goes(tmp_path):
    forecasts = found_in(tmp_path)
    write_forecast(tmp_path / "new", NOON)
    shutil.copy(tmp_path / "new", tmp_path / "copy.part")
    forecasts.refresh()
    assert not forecasts.available
    forecasts.refresh()
    assert [one.valid for one in forecasts.available] == [NOON]
    (tmp_path / "new").unlink()
    forecasts.refresh()
    assert not forecasts.available


def test_a_forecast_in_use_outlasts_a_half_copy_over_its_file(tmp_path):
    write_forecast(path := tmp_path / "latest", NOON)
    forecasts = found_in(tmp_path)
    before = at(forecasts, [10.0], [10.0])
    path.write_bytes(path.read_bytes()[:30_000])
    forecasts.refresh()
    forecasts.refresh()
    assert forecasts.problems
    np.testing.assert_array_equal(at(forecasts, [10.0], [10.0]).temperature, before.temperature)


def test_a_forecast_may_be_split_over_files_and_run_from_south_to_north(tmp_path):
    write_forecast(whole := tmp_path / ".whole", NOON)
    for handle in messages(whole):
        eccodes.codes_set(handle, "swapScanningLat", 1)
        with (tmp_path / eccodes.codes_get(handle, "shortName")).open("ab") as file:
            eccodes.codes_write(handle, file)
    places = [33.3, -71.0], [-1.0, 140.2]
    split = at(found_in(tmp_path), *places)
    np.testing.assert_allclose(
        split.temperature, at(found_in(whole), *places).temperature, atol=0.01
    )
    (tmp_path / "q").unlink()
    [problem] = found_in(tmp_path).problems.values()
    assert problem.startswith("it lacks humidity")


def test_a_fine_grid_is_thinned_and_still_wraps(tmp_path, monkeypatch):
    write_forecast(tmp_path / "fine", NOON)
    places = [30.0, -45.0], [352.5, 0.0]
    fine = at(found_in(tmp_path), *places)
    monkeypatch.setattr(forecast, "_MOST_VALUES", 40_000)
    coarse = found_in(tmp_path)
    assert coarse.available[0].grid.lon_step == 7.5
    np.testing.assert_allclose(at(coarse, *places).temperature, fine.temperature)


def kelvin(forecasts, time=gribs.NOON + 6 * 3600):
    """At 500 hPa over the north pole."""
    found, _ = background(forecasts.available, time, np.array([90.0]), np.array([0.0]))
    return round(float(np.interp(500, PRESSURE, found.temperature[0])), 2)


@pytest.mark.parametrize("in_place", [False, True])
def test_a_new_run_cut_at_any_message_leaves_the_previous_one_in_use(tmp_path, in_place):
    (tmp_path / "a").write_bytes(b"".join(gribs.messages(250, step=6)))
    forecasts = found_in(tmp_path)
    forecasts.read_ahead(gribs.NOON)
    newer, path = gribs.messages(260, dataTime=1800), tmp_path / ("a" if in_place else "b")
    whole = b"".join(newer)
    cut = [b"".join(newer[:count]) for count in range(len(newer))]
    hollow = whole[:1000].ljust(len(whole), b"\0"), cut[-1].ljust(2 * len(whole), b"\0")
    for content in [*cut, whole[:-1], *hollow]:
        path.write_bytes(content)
        for _ in range(2):
            forecasts.refresh()
            assert kelvin(forecasts) == 250
        assert len(forecasts.problems) == 1
    path.write_bytes(whole)
    forecasts.refresh()
    forecasts.refresh()
    assert (kelvin(forecasts), forecasts.problems) == (260, {})


def test_a_land_mask_in_the_first_step_alone_does_not_make_others_look_cut(tmp_path):
    mask = gribs.message("lsm", "surface", 0, 0.5)
    (tmp_path / "0").write_bytes(b"".join([*gribs.messages(), mask]))
    (tmp_path / "3").write_bytes(b"".join(gribs.messages(step=3)))
    assert len(found_in(tmp_path).available) == 2


def test_a_forecast_with_impossible_values_gives_way_to_an_older_one(tmp_path):
    (tmp_path / "old").write_bytes(b"".join(gribs.messages(250, step=6)))
    (tmp_path / "celsius").write_bytes(b"".join(gribs.messages(-13, dataTime=1800)))
    forecasts = found_in(tmp_path)
    assert kelvin(forecasts) == 250
    forecasts.refresh()
    [problem] = forecasts.problems.values()
    assert (problem[:15], len(forecasts.available)) == ("its t holds -13", 1)


@pytest.mark.parametrize(
    "keys",
    [
        {"edition": 1},
        {"packingType": "grid_ccsds"},
        {"productDefinitionTemplateNumber": 1},
        {"columns": 13, "longitudeOfLastGridPointInDegrees": 360.0},
    ],
)
def test_other_encodings_give_the_same_forecast(tmp_path, keys):
    (tmp_path / "file").write_bytes(b"\r\r\n".join(gribs.messages(step=6, **keys)))
    forecasts = found_in(tmp_path)
    assert forecasts.available[0].grid == Grid(-90, 0, 30, 30, 7, 12)
    assert (kelvin(forecasts), forecasts.available[0].valid) == (250, gribs.NOON + 6 * 3600)


def test_a_mean_over_time_or_an_ensemble_s_spread_is_not_taken_for_the_field(tmp_path):
    spread = {"productDefinitionTemplateNumber": 2, "derivedForecast": 2}
    others = [
        gribs.message("t", "isobaricInhPa", 500, 300, step=6, **keys)
        for keys in ({"productDefinitionTemplateNumber": 8, "stepRange": "0-6"}, spread)
    ]
    for content in (others + gribs.messages(step=6), gribs.messages(step=6) + others):
        (tmp_path / "file").write_bytes(b"".join(content))
        assert kelvin(found_in(tmp_path)) == 250


def test_a_header_that_claims_a_vast_grid_is_refused_without_decoding(tmp_path):
    small, vast = (b"".join(n.to_bytes(4) for n in size) for size in [(12, 7), (60_000, 60_000)])
    (tmp_path / "file").write_bytes(b"".join(gribs.messages()).replace(small, vast))
    [problem] = found_in(tmp_path).problems.values()
    assert problem == "its grid claims 3600000000 points; the limit is 30000000"


def test_with_no_room_for_its_copy_a_forecast_is_kept_in_memory(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(b"".join(gribs.messages()))
    monkeypatch.setattr(forecast.tempfile, "TemporaryFile", partial(Path("/dev/full").open, "wb"))
    assert kelvin(found_in(tmp_path)) == 250


def test_a_line_is_sampled_once_until_it_or_the_forecasts_change(tmp_path):
    forecasts, place = found_in(tmp_path), np.array([10.0])
    first, sources = forecasts.background("iasi", NOON, place, place)
    forecasts.background("amsu-a", NOON, -place, place)
    assert forecasts.background("iasi", NOON, place.copy(), place)[0] is first
    assert sources == ["climatology"]
    write_forecast(tmp_path / "new.grib2", NOON)
    forecasts.refresh()
    forecasts.refresh()
    seen = [forecasts.background("iasi", NOON, place, place)[0]]
    assert seen[0].from_forecast.all()
    for line in (NOON + 8, place, place), (NOON + 8, -place, place), (NOON + 8, -place, -place):
        seen.append(forecasts.background("iasi", *line)[0])
        assert seen[-1] is not seen[-2]
