"""The sea, cloud, humidity and noise, on scans that our own forward model makes."""

from dataclasses import replace

import numpy as np
import pytest
from pyrtlib.absorption_model import LiqAbsModel

from benchmarks.common import rms
from processors.bias import faults, predictors, screen
from processors.bias.correction import Observation, Settings, correct
from processors.bias.flags import Flag
from processors.bias.learning import Learned
from processors.climatology import climatology
from processors.forward import droplets
from processors.forward.microwave import simulate, surface_emissivity
from processors.instruments import microwave_sounders
from tests.scans import START


class Sounder:
    """Over a calm sea with a perfect forecast, and a third of the specified noise."""

    def __init__(self, name, **changed):
        self.instrument = one = microwave_sounders()[name]
        ones = np.ones(one.positions)
        air = climatology(START, -35 * ones, -130 * ones)
        known = {"top": 0.01 * ones, "humidity_top": 0.01 * ones, "surface_known": ones > 0}
        self.air = replace(air, **known | {name: value * ones for name, value in changed.items()})
        self.zenith = np.degrees(np.abs(np.arcsin(1.13 * np.sin(np.radians(one.scan_angle)))))
        self.learned, self.random = Learned.nothing(one), np.random.default_rng(0)

    def tb(self, air):
        surface = surface_emissivity(self.instrument, air, self.zenith, self.instrument.scan_angle)
        return simulate(self.instrument, air, self.zenith, surface).tb

    def see(self, extra=0.0, lines=1, **given):
        count, clear = self.instrument.positions, self.tb(self.air)
        for _ in range(lines):
            tb = clear + extra + self.instrument.noise / 3 * self.random.normal(size=clear.shape)
            place = np.arange(count), self.zenith, np.zeros(count), np.ones(count, bool)
            observation = Observation(tb, *place, np.zeros(tb.shape, int), **given)
            result, self.learned = correct(
                self.instrument, self.learned, observation, self.air, Settings()
            )
        return result


def having(result, flag):
    """The numbers of the channels in which most values have the flag."""
    return (np.flatnonzero((result.flags & flag != 0).mean(axis=0) > 0.5) + 1).tolist()


@pytest.mark.parametrize(("azimuth", "first", "second"), [(90, 1, 1), (270, -1, 1), (0, 0, -1)])
def test_the_wind_s_direction_is_measured_from_the_line_of_sight(azimuth, first, second):
    sounder = Sounder("amsu-a", wind_u=10)  # it blows towards the east
    found = predictors.sea_predictors(
        sounder.instrument,
        sounder.air,
        np.full((30, 15), 100),
        np.full(30, azimuth),
        np.ones(30, bool),
    )
    np.testing.assert_allclose(found[0, 0, 1:4], [1, first, second], atol=1e-12)


def test_an_error_in_vapour_is_not_cloud_water_but_warmth_at_31_ghz_alone_is():
    sounder = Sounder("amsu-a")
    wetter = sounder.tb(replace(sounder.air, humidity=1.1 * sounder.air.humidity)) - sounder.tb(
        sounder.air
    )
    for residual, cloudy in (wetter, False), (np.tile(1.2 * (np.arange(15) == 1), (30, 1)), True):
        found = screen.Residual(residual, 0 * residual, np.full(15, 10.0))
        assert (screen.cloud_water(sounder.instrument, found) == cloudy).all()
    sounder.see(lines=15)
    assert sounder.see(wetter).cloud_water.max() < 0.02


def test_droplets_absorb_as_in_pyrtlib():
    LiqAbsModel.model, frequency = "R98", np.array([23.8, 31.4, 89.0])
    theirs = [LiqAbsModel.liquid_water_absorption(1.0, one, 273.0) for one in frequency]
    np.testing.assert_allclose(droplets.absorption(frequency, 273.0), theirs, rtol=0.02)


def test_cloud_water_is_retrieved_and_its_signal_stays_in_the_observation():
    sounder = Sounder("amsu-a")
    one, air, water = sounder.instrument, sounder.air, np.resize([0, 0.1, 0.4], 30)
    # A slab at 850 hPa, with the rest of the air above it: the transfer equation, term by term.
    sea = surface_emissivity(one, air, sounder.zenith, one.scan_angle)
    clear, skin = simulate(one, air, sounder.zenith, sea), air.skin_temperature[:, None]
    sky, slab = skin - clear.per_emissivity / clear.transmittance.clip(1e-9), skin - 8
    depth = droplets.absorption(one.frequency, slab) * water[:, None]
    t = np.exp(-depth / np.cos(np.radians(sounder.zenith))[:, None])
    leaving = t * (sea * skin + (1 - sea) * (t * sky + (1 - t) * slab)) + (1 - t) * slab
    signal = clear.transmittance * (leaving - sea * skin - (1 - sea) * sky)
    sounder.see(lines=15)
    found = sounder.see(signal)
    np.testing.assert_allclose(found.cloud_water, water, atol=0.03)
    np.testing.assert_allclose(found.cloud_signal, signal, rtol=0.06, atol=1.2)
    np.testing.assert_allclose(found.tb[:, :3], (clear.tb + signal)[:, :3], atol=0.7)
    assert np.isnan(Sounder("amsu-a", land_fraction=1).see().cloud_water).all()


def test_what_the_forecast_does_not_reach_or_the_model_lacks_is_not_learned():
    assert having(Sounder("atms", top=10).see(), Flag.ABOVE_FORECAST_TOP) == [11, 12, 13, 14, 15]
    found = Sounder("atms", humidity_top=300).see(2.0, lines=2)
    assert having(found, Flag.ABOVE_FORECAST_TOP) == [18, 19, 20, 21, 22]
    assert having(found, Flag.ZEEMAN) == [14, 15]
    assert not found.bias[:, [13, 14, 21]].any()
    assert (found.bias[:, :13] > 1).all()


@pytest.mark.parametrize(("channel", "kelvin"), [(7, 1.0), (20, 5.0), (1, 5.0)])
def test_noise_is_stated_as_measured_and_a_rise_is_flagged_at_once(channel, kelvin):
    sounder = Sounder("atms")
    found = sounder.see(lines=25)
    np.testing.assert_allclose(found.noise[0], sounder.instrument.noise / 3, rtol=0.15)
    noise = sounder.random.normal(0, kelvin, (96, 1)) * (np.arange(1, 23) == channel)
    found = sounder.see(noise)
    assert having(found, Flag.NOISY) == [channel]
    assert found.uncertainty[0, channel - 1] == pytest.approx(kelvin, rel=0.3)


def test_level_1_s_own_noise_is_taken_where_it_is_given():
    found = Sounder("mhs").see(lines=3, noise=np.array([0.4, np.nan, 0.3, 0.3, 0.3]))
    np.testing.assert_allclose(found.noise[0], [0.4, 0.34 / 3, 0.3, 0.3, 0.3], atol=0.03)


def test_ice_is_flagged_and_usable_but_one_humidity_channel_as_cold_is_a_gross_error():
    sounder, extra = Sounder("mhs"), np.zeros((90, 5))
    sounder.see(lines=15)
    extra[10], extra[20, 3], extra[30, 2] = [-20, -70, -10, -40, -60], -40, 40
    before, found = sounder.learned.samples, sounder.see(extra)
    assert np.flatnonzero((found.flags & Flag.SCATTERING).all(axis=1)).tolist() == [10]
    assert np.argwhere(found.flags & Flag.DO_NOT_USE).tolist() == [[20, 3], [30, 2]]
    np.testing.assert_array_equal(sounder.learned.samples[:, 10], before[:, 10])


def test_humidity_channels_that_miss_the_ground_are_learned_over_land():
    found = Sounder("mhs", land_fraction=1).see(1.0, lines=15)
    assert having(found, Flag.UNLEARNED)[:2] == [1, 2]
    assert rms(found.bias[:, 2] - 1) < 0.15


def test_a_bias_from_the_sea_is_withheld_over_land_only_if_it_does_harm_there():
    for on_land, subtracted in (-1.2, -1.2), (0.1, 0):
        sounder, channel_4 = Sounder("amsu-a"), np.arange(15) == 3
        sounder.see(-1.2 * channel_4, lines=15)
        sounder.air = replace(sounder.air, land_fraction=np.ones(30))
        found = sounder.see(on_land * channel_4, lines=15)
        assert found.bias[:, 3].mean() == pytest.approx(subtracted, abs=0.15)
        assert (found.uncertainty[:, 3] > 1).all() == (subtracted == 0)


def test_the_ends_of_the_range_are_in_it_and_scaled_fill_counts_are_not():
    assert faults.plausible(np.array([29.9999, 350.0001, 330.0])).all()
    assert not faults.plausible(np.array([29.99, 350.01, 65528 * 330 / 65527, 330.04])).any()


def test_errors_in_a_vapour_that_hardly_varies_do_not_dilute_a_window_s_constant():
    sounder = Sounder("amsu-a")
    air = sounder.air
    truth = sounder.tb(air)
    for number in range(30):  # only the forecast varies, so its slope is wholly false
        error = np.exp(0.05 * np.sin(number + np.arange(30)[:, None] / 3))
        sounder.air = replace(air, humidity=air.humidity * error)
        found = sounder.see(truth - sounder.tb(sounder.air) + 1, time=START + 3600 * number)
    assert found.bias[:, 0].mean() == pytest.approx(1, abs=0.4)
