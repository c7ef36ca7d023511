from dataclasses import replace

import numpy as np
import pytest

from processors import tables
from processors.atmosphere import PRESSURE
from processors.climatology import climatology
from processors.forward import droplets, infrared, infrared_jacobian, microwave, microwave_jacobian
from processors.instruments import microwave_sounders

ZENITH = np.array([0.0, 35, 58])
AIR = replace(
    climatology(0.0, np.array([5.0, 45, 70]), np.array([200.0, 200, 0])),
    surface_pressure=np.array([1009.0, 870, 1027]),
    wind_u=np.array([0.0, 7, 15]),
)
# Bumps a few levels wide, all the way down. One level's effect would drown in single precision.
BUMPS = np.exp(-(((np.arange(PRESSURE.size) - np.arange(4, 101, 8)[:, None]) / 3) ** 2))


def central(function, step):
    return (function(step) - function(-step)) / (2 * step)


def check_profiles(model, by_temperature, by_humidity):
    """The Jacobians are (footprint, channel, level), in K."""
    for bump in BUMPS:
        warmer = central(lambda h, b=bump: model(temperature=AIR.temperature + h * b), 0.5)
        wetter = central(lambda h, b=bump: model(humidity=AIR.humidity * np.exp(h * b)), 0.02)
        np.testing.assert_allclose(by_temperature @ bump, warmer, rtol=0.002, atol=0.002)
        np.testing.assert_allclose(by_humidity @ bump, wetter, rtol=0.01, atol=0.03)
    assert np.abs(by_humidity @ BUMPS.T).max() > 2


@pytest.mark.parametrize("name", microwave_sounders())
def test_microwave_jacobians_match_finite_differences_of_the_model(name):
    sounder = microwave_sounders()[name]
    emissivity = np.full((3, sounder.channel_count), 0.6)

    def model(more=0.0, **changed):
        return microwave.simulate(sounder, replace(AIR, **changed), ZENITH, emissivity + more).tb

    found = microwave_jacobian.jacobians(sounder, AIR, ZENITH, emissivity)
    np.testing.assert_allclose(found.tb, model(), atol=0.005)
    check_profiles(model, found.temperature, found.log_humidity)
    by_skin = central(lambda h: model(skin_temperature=AIR.skin_temperature + h), 1.0)
    np.testing.assert_allclose(found.skin_temperature, by_skin, atol=0.001)
    np.testing.assert_allclose(found.emissivity, central(model, 0.01), atol=0.02)


def test_the_cloud_water_jacobian_matches_finite_differences():
    atms = microwave_sounders()["atms"]

    def cloudy(more):
        water = np.full(3, 0.2 + more)
        return microwave_jacobian.jacobians(atms, AIR, ZENITH, np.full((3, 22), 0.5), water)

    expected = central(lambda h: cloudy(h).tb, 0.01)
    np.testing.assert_allclose(cloudy(0).cloud_water, expected, rtol=0.005, atol=0.05)
    assert (expected[:, 1] > 20).all()  # cloud is bright against the sea at 31 GHz


def test_liquid_absorption_agrees_with_pyrtlib():
    from pyrtlib.absorption_model import LiqAbsModel

    LiqAbsModel.model = "R98"
    frequency = np.array([23.8, 31.4, 89, 183.31])
    theirs = [LiqAbsModel.liquid_water_absorption(1.0, one, 273.15) for one in frequency]
    np.testing.assert_allclose(droplets.absorption(frequency, 273.15), theirs, rtol=0.01)


@pytest.mark.parametrize(("name", "cover"), [("super-airs", 0.0), ("super-iasi", 0.3)])
def test_infrared_jacobians_match_finite_differences_of_the_model(name, cover):
    fast = infrared.Model.of(tables.load(name))
    emissivity, cloud = np.full((3, fast.channels.size), 0.9), np.zeros(AIR.humidity.shape)
    cloud[:, [70, 99]] = cover  # the second is under the ground

    def radiance(more=0.0, cloud=cloud, **changed):
        sky = infrared.simulate(fast, replace(AIR, **changed), ZENITH, emissivity + more, True)
        return sky.radiance + np.einsum("fl,flc->fc", cloud, sky.overcast - sky.radiance[:, None])

    slope = fast.planck.slope(fast.planck.temperature(radiance()))

    def model(more=0.0, **changed):
        return radiance(more, **changed) / slope

    found = infrared_jacobian.jacobians(fast, AIR, ZENITH, emissivity, cloud)
    np.testing.assert_allclose(found.radiance / slope, model(), atol=0.01)
    by_level = (
        one.swapaxes(1, 2) / slope[..., None] for one in (found.temperature, found.log_humidity)
    )
    check_profiles(model, *by_level)
    by_skin = central(lambda h: model(skin_temperature=AIR.skin_temperature + h), 0.2)
    np.testing.assert_allclose(found.skin_temperature / slope, by_skin, atol=0.002)
    np.testing.assert_allclose(found.emissivity / slope, central(model, 0.01), atol=0.02)
    by_cloud = central(lambda h: model(cloud=cloud + h * (np.arange(101) == 60)), 0.1)
    np.testing.assert_allclose(found.cloud[:, 60] / slope, by_cloud, rtol=0.001, atol=0.02)
