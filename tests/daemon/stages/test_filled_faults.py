"""Real spectra with the faults that stations meet, through `filled`, `broadband` and `super`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import spectra
from daemon.config import Config
from daemon.errors import Rejected
from daemon.forecasts import Forecasts
from daemon.messages.scan import Scan
from daemon.pipeline import Pipeline
from processors import planck
from processors.gaps.flags import Flag
from state.departures import DEPARTURES, INFRARED_BIAS, SECOND_DEPARTURES
from state.gaps import GAPS, SECOND_GAPS
from state.store import Changes, Store

pytestmark = pytest.mark.usefixtures("data")
INSTRUMENTS = "iasi", "cris", "airs"
START = 1.7e9


@cache
def pipeline():
    return Pipeline(Config(super={"clear_limit": 100}), Forecasts())


@cache
def source(name):
    """Enough footprints to judge a detector by. CrIS's fifteen are drawn from at random."""
    if name == "cris":
        return spectra.level1("crit_202").rows(np.random.default_rng(0).integers(15, size=81))
    if name == "cris-full":
        return spectra.as_full_cris(source("iasi"))
    return spectra.level1("ias1_240").rows(slice(40)) if name == "iasi" else spectra.sarta()


class Flight:
    """A pass that begins with three sound scans."""

    def __init__(self, name, scans=3):
        self.name, self.changes, self.count = name, Changes(Store(None)), 0
        self.radiance = source(name).radiance.astype(np.float32)
        self.wavenumber = source(name).wavenumber
        self.tb = planck.brightness_temperature(self.wavenumber, self.radiance)
        for _ in range(scans):
            self.sound = self.fly()

    def fly(self, name=None, **changed):
        whole, self.count = source(name or self.name), self.count + 1
        across = np.linspace(-10, 10, len(whole.radiance))
        scan = {"platform": "metop-b", "instrument": (name or self.name)[:4], "apodized": True}
        scan |= {"time": START + 8 * self.count, "lat": across + 20, "lon": across - 40}
        scan |= {"zenith": 5 * across, "channels": whole.channels, "land_fraction": 0 * across}
        scan |= {"tb" if "tb" in changed else "radiance": whole.radiance.astype(np.float32)}
        scan |= {"solar_zenith": whole.solar_zenith} | changed
        return pipeline().process(Scan(**scan), self.changes)

    def taught(self):
        """Every stored array, but for the clock."""
        return {
            (kind.name, name): np.array(values)
            for (kind, _), value in self.changes.records.items()
            for name, values in kind.pack(value).items()
            if name not in ("time", "strayed")
        }

    @property
    def state(self):
        return self.changes.get(GAPS, f"metop-b/{self.name}")

    def assert_nothing_false(self, products):
        """Against the sound scan, whose own filled values are as uncertain as they say."""
        for product in products:
            [sound] = (one for one in self.sound if one.layout is product.layout)
            sigma = np.hypot(product.values["uncertainty"], sound.values["uncertainty"])
            error = np.abs(kelvin(product) - kelvin(sound)) - 5 * sigma
            assert not (error[usable(product)] > 3).any(), product.layout.name


def kelvin(product):
    if "tb" in product.values:
        return product.values["tb"]
    wavenumber = product.coordinates["wavenumber"]
    return planck.brightness_temperature(wavenumber, product.values["radiance"])


def usable(product):
    return product.values["flags"] & Flag.DO_NOT_USE == 0


def in_band(flight, band):
    return np.searchsorted([1209.9, 2000], flight.wavenumber) == band


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_scan_in_another_unit_is_refused_and_teaches_nothing(name):
    flight = Flight(name, 1)
    before, radiance, squared = flight.taught(), flight.radiance, flight.wavenumber**2
    factors = 1e-3, 1e-5, 100, 10, 0.1, squared / 1e7, squared / 1e4, squared / 1e5  # then, per um
    wrong = [{"radiance": radiance * factor} for factor in factors]
    for values in [*wrong, {"radiance": flight.tb}, {"tb": radiance}]:
        with pytest.raises(Rejected, match="is it in"):
            flight.fly(**values)
    np.testing.assert_equal(flight.taught(), before)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_line_of_padding_or_with_no_place_is_unusable_and_teaches_nothing(name):
    flight = Flight(name, 1)
    before, ones = flight.taught(), np.ones_like(flight.radiance)
    lines = [{"radiance": ones * value} for value in (0, -999, 99.99, 255, np.nan)]
    lines += [{"tb": ones * value} for value in (0, 255, 327.67)]
    lines += [dict.fromkeys(("lat", "lon"), ones[:, 0] * value) for value in (0, np.nan)]
    for line in lines:
        products = flight.fly(calculated=line.get("tb", flight.radiance), **line)
        assert not any(usable(product).any() for product in products)
    np.testing.assert_equal(flight.taught(), before)


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.parametrize("fault", ["padding", "unit", "place"])
def test_bad_footprints_teach_no_more_than_missing_ones_and_spoil_no_others(name, fault):
    flight, other = Flight(name, 1), Flight(name, 1)
    count = len(flight.radiance)
    lost = (np.arange(count) < (0.6 if fault == "padding" else 0.3) * count)[:, None]
    changed = {
        "padding": {"radiance": np.where(lost, np.float32(9999), flight.radiance)},
        "unit": {"radiance": np.where(lost, flight.radiance / 10, flight.radiance)},
        "place": {"lat": np.where(lost[:, 0], np.nan, 20.0)},
    }
    products = flight.fly(calculated=flight.radiance, **changed[fault])
    missing = np.where(lost, np.nan, flight.radiance)
    expected = other.fly(calculated=flight.radiance, radiance=missing)
    np.testing.assert_equal(flight.taught(), other.taught())
    for product, one in zip(products, expected, strict=True):
        np.testing.assert_array_equal(usable(product), usable(one))
        assert usable(product)[-1].mean() > 0.7


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.parametrize("band", [0, 1, 2])
def test_a_band_that_jumps_is_unusable_until_it_jumps_back(name, band):
    flight = Flight(name)
    inside = in_band(flight, band)
    jumped = np.where(inside, planck.radiance(flight.wavenumber, flight.tb + 5), flight.radiance)
    jumped = np.where(np.isnan(jumped), flight.radiance, jumped)
    for _ in range(2):
        flight.assert_nothing_false(products := flight.fly(radiance=jumped))
    columns = products[0].spectra.layout.index[source(name).channels - 1]
    assert not usable(products[0])[:, columns[inside]].any()
    assert usable(products[0])[:, columns[~inside]].mean() > 0.6
    np.testing.assert_array_equal(usable(flight.fly()[0]), usable(flight.sound[0]))
    assert not flight.state.bad_channels.size


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_band_that_dies_or_turns_to_noise_gives_nothing_false_and_condemns_no_channel(name):
    flight, random = Flight(name), np.random.default_rng(1)
    noise = 0.3 * random.normal(size=flight.radiance.shape)
    for band, value in [(1, 0), (1, 0.1), (2, flight.radiance / 1e3), (2, flight.radiance + noise)]:
        radiance = np.where(in_band(flight, band), value, flight.radiance)
        products = flight.fly(radiance=radiance)
        columns = products[0].spectra.layout.index[source(name).channels - 1]
        assert (
            products[0].values["flags"][:, columns[in_band(flight, band)]].all(axis=1).mean() > 0.9
        )
        flight.assert_nothing_false(products[1:])
    assert not flight.state.bad_channels.size


@pytest.mark.parametrize(("name", "detectors"), [("iasi", 4), ("cris", 9)])
def test_one_detector_that_jumps_or_turns_noisy_is_unusable_alone(name, detectors):
    flight = Flight(name, 1)
    odd = (np.arange(len(flight.radiance)) % detectors == 2)[:, None]
    noise = np.random.default_rng(0).normal(0, 1.5, flight.tb.shape)
    for error in (3, noise):
        tb = flight.tb + error * (odd & in_band(flight, 0))
        radiance = np.where(flight.tb > 0, planck.radiance(flight.wavenumber, tb), flight.radiance)
        bands = flight.fly(radiance=radiance)[1]
        window = list(bands.coordinates["bands"]).index("abi-14-nominal")
        np.testing.assert_array_equal(usable(bands)[:, window], ~odd[:, 0])


def test_a_module_of_airs_that_jumps_gives_no_false_band():
    flight = Flight("airs")
    module = (flight.wavenumber > 851) & (flight.wavenumber < 904)
    flight.assert_nothing_false(flight.fly(tb=flight.tb + 8 * module)[1:])


def test_a_black_body_is_in_the_right_unit():
    flight = Flight("iasi", 0)
    black = planck.radiance(flight.wavenumber, np.full((40, 1), 300.0))
    bands = flight.fly(radiance=black)[1]
    assert usable(bands).mean() > 0.8
    np.testing.assert_allclose(bands.values["tb"][usable(bands)], 300, atol=0.1)


@pytest.mark.parametrize("wrong", [-86400 * 365, -3600, 200, 7200])
def test_a_wrong_time_does_not_age_the_state(wrong):
    flight, other = Flight("cris"), Flight("cris")
    flight.assert_nothing_false(flight.fly(time=START + wrong))
    flight.count -= 1
    flight.fly(), other.fly()
    np.testing.assert_equal(flight.taught(), other.taught())


def test_lines_out_of_order_all_teach_and_age_the_state_no_more():
    flight, other = Flight("cris"), Flight("cris")
    for number in (6, 4, 7, 5):
        flight.fly(time=START + 8 * number), other.fly()
    assert flight.state.time == other.state.time
    np.testing.assert_array_equal(flight.state.health.seen, other.state.health.seen)
    np.testing.assert_allclose(flight.state.memory.scans, other.state.memory.scans, rtol=0.03)


def test_the_pole_and_the_date_line_are_places_like_any_other():
    def products(lon):
        flight, lat = Flight("iasi", 1), np.repeat([90.0, -90, 10, 10], 10)
        filled, _, super_ = flight.fly(
            lat=lat, lon=np.full(40, lon), zenith=np.zeros(40), tb=flight.tb[[0] * 40]
        )
        departure = super_.values["departure"][:, super_.coordinates["wavenumber"] < 2000]
        return usable(filled), departure

    east, west = products(180.0), products(-180.0)
    np.testing.assert_array_equal(east[0], west[0])
    assert np.isfinite(east[1]).all()
    np.testing.assert_allclose(east[1], west[1], atol=1e-3)


def test_cris_at_both_resolutions_keeps_both_states():
    flight, other = Flight("cris", 0), Flight("cris", 0)
    for _ in range(3):
        for name in ("cris", "cris-full"):
            flight.fly(name, calculated=source(name).radiance)
        other.fly(calculated=other.radiance)
        other.count += 1
    mixed = flight.taught()
    for key, values in other.taught().items():
        np.testing.assert_array_equal(mixed[key], values)
    assert {kind for kind, _ in other.changes.records} == {GAPS, DEPARTURES, INFRARED_BIAS}
    assert mixed[SECOND_GAPS.name, "seen"].max() == 3 * 40
    assert mixed[SECOND_DEPARTURES.name, "count"].max() == 3


def test_channels_are_taken_back_even_when_all_were_condemned():
    flight = Flight("cris", 2)
    real = flight.state.numbers > 0
    health = replace(flight.state.health, bad=real, offset=np.float32(-20) * real)
    flight.changes.put(GAPS, "metop-b/cris", replace(flight.state, health=health))
    for _ in range(6):
        flight.fly()
    assert not flight.state.bad_channels.size
