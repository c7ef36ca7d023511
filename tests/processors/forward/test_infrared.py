from dataclasses import replace

import netCDF4
import numpy as np
import pytest

from benchmarks import infrared_model
from processors import tables
from processors.atmosphere import PRESSURE
from processors.climatology import climatology
from processors.forward import infrared
from processors.gaps.layout import layout
from processors.instruments import hyperspectral_sounders, platforms
from processors.super_channels.average import group_noise
from processors.super_channels.groups import Groups
from processors.training import crtm, optran, sea
from processors.training.paths import Paths
from processors.training.teachers import TOTAL

HIRS = infrared.model("noaa-18", "hirs")
SUPER = infrared.Model.of(tables.load("super-iasi"))
WORLD = climatology(1.7e9, np.linspace(-80, 80, 5), np.zeros(5))
ZENITH = np.array([0.0, 20, 40, 55, 60])
# The US standard atmosphere at nadir over a black surface, by CRTM's coefficients.
STANDARD = {
    ("noaa-18", "hirs"): "235.94 223.47 222.47 227.81 237.87 252.73 267.15 287.00 261.27 282.30 "
    "255.32 230.70 272.84 260.60 245.07 239.13 281.06 286.85 287.05",
    ("goes-16", "abi"): "286.44 235.96 244.13 255.02 284.48 260.43 286.48 286.89 284.70 269.11",
}


@pytest.mark.parametrize("model", [HIRS, SUPER], ids=["hirs", "super"])
def test_the_kernel_matches_numpy(model):
    world = replace(WORLD, surface_pressure=np.full(5, PRESSURE[95]))
    sky = infrared.simulate(model, world, ZENITH, levels=True)
    secant = 1 / np.cos(np.radians(ZENITH))[:, None]
    paths = Paths(world.temperature, world.humidity, world.ozone, secant)
    passed = optran.predict(paths, model.terms, model.overlap)[TOTAL, :, 0, :96]
    np.testing.assert_allclose(sky.level_transmittance[:, :96], passed, atol=2e-5)
    for f, depths in enumerate(-np.diff(np.log(passed.clip(1e-300)), axis=1)):
        scene = world.temperature[f, :96], world.skin_temperature[f], sky.emissivity[f]
        expected = crtm.radiance(model.planck, depths.T, *scene)
        np.testing.assert_allclose(sky.radiance[f], expected, rtol=1e-4)


def test_an_isothermal_atmosphere_over_a_black_surface_radiates_at_its_own_temperature():
    world = replace(WORLD, temperature=np.full((5, 101), 260.0), skin_temperature=np.full(5, 260.0))
    sky = infrared.simulate(HIRS, world, ZENITH, np.array(1.0), levels=True)
    np.testing.assert_allclose(HIRS.planck.temperature(sky.radiance), 260, atol=1e-3)
    np.testing.assert_allclose(HIRS.planck.temperature(sky.overcast), 260, atol=1e-3)
    black = HIRS.planck.radiance(np.array(260.0))
    np.testing.assert_allclose(sky.downwelling, black * (1 - sky.transmittance), rtol=1e-3)


def test_a_cloud_is_a_black_surface_at_its_level_and_none_lies_below_the_ground():
    sky = infrared.simulate(HIRS, WORLD, ZENITH, levels=True)
    top = replace(
        WORLD, surface_pressure=np.full(5, PRESSURE[70]), skin_temperature=WORLD.temperature[:, 70]
    )
    cloudy = infrared.simulate(HIRS, top, ZENITH, np.array(1.0))
    np.testing.assert_allclose(sky.overcast[:, 70], cloudy.radiance, rtol=1e-5)
    np.testing.assert_array_equal(sky.level_transmittance[:, -1], sky.transmittance)
    np.testing.assert_array_equal(sky.overcast[:, -1], sky.overcast[:, -3])


def test_radiance_does_not_jump_as_the_ground_crosses_a_level():
    sides = [replace(WORLD, surface_pressure=np.full(5, PRESSURE[90] + d)) for d in (-1e-3, 1e-3)]
    np.testing.assert_allclose(*(infrared.simulate(HIRS, s, ZENITH).radiance for s in sides), 1e-5)


def test_a_footprint_with_no_profile_is_nan_and_leaves_the_others_alone():
    humidity = WORLD.humidity.copy()
    humidity[1, 40] = np.nan
    zenith = np.where(ZENITH == 55, np.nan, ZENITH)
    sky = infrared.simulate(HIRS, replace(WORLD, humidity=humidity), zenith, levels=True)
    assert np.isnan(sky.radiance[[1, 3]]).all()
    assert np.isnan(sky.overcast[[1, 3]]).all()
    whole = infrared.simulate(HIRS, WORLD, ZENITH).radiance
    np.testing.assert_array_equal(sky.radiance[::2], whole[::2])


@pytest.mark.parametrize("name", infrared_model.SUPER_TABLES)
def test_far_outside_its_training_it_stays_between_the_coldest_and_warmest_air(name):
    model = infrared.Model.of(tables.load(name))
    extreme = replace(
        WORLD,
        temperature=WORLD.temperature + np.array([[-40], [0], [25], [0], [0]]),
        humidity=WORLD.humidity * np.array([[1], [0], [2], [1], [1]]),
        ozone=WORLD.ozone * np.array([[1], [1], [0], [3], [1]]),
    )
    sky = infrared.simulate(model, extreme, np.array([0, 30, 60, 75, 89.0]), np.array(1.0))
    tb, air = model.planck.temperature(sky.radiance), extreme.temperature
    assert (tb > air.min(axis=1, keepdims=True) - 0.01).all()
    assert (tb < np.c_[air, extreme.skin_temperature].max(axis=1, keepdims=True) + 0.01).all()


def test_overcast_radiances_can_be_had_alone():
    whole, alone = (infrared.simulate(HIRS, WORLD, ZENITH, levels=n) for n in (True, "overcast"))
    np.testing.assert_array_equal(alone.overcast, whole.overcast)
    assert not alone.level_transmittance.size


@pytest.mark.parametrize("odd", ["nothing", "dry", "warm", "high", "unknown"])
def test_a_footprint_unlike_its_neighbours_keeps_its_radiance_to_a_tenth_of_the_noise(odd):
    air, zenith = climatology(1.7e9, np.linspace(10, 12, 21), np.zeros(21)), np.linspace(57, 45, 21)
    air.humidity[7] *= {"dry": 0.1, "unknown": np.nan}.get(odd, 1)
    air.temperature[7] += 8 * (odd == "warm")
    air.surface_pressure[7] -= 400 * (odd == "high")
    noise = 0.05 * SUPER.planck.slope(np.array(280.0))
    exact, shared = (infrared.simulate(SUPER, air, zenith, None, True, n) for n in (None, noise))
    for name in "radiance", "overcast":
        expected, found = getattr(exact, name) / noise, getattr(shared, name) / noise
        np.testing.assert_allclose(found, expected, rtol=0, atol=0.1)
    assert np.nanmax(np.abs(shared.radiance - exact.radiance)) > 0


def test_sharing_costs_under_a_tenth_of_the_noise_across_real_fronts_and_mountains(data):
    assert np.abs(infrared_model.interpolation_errors("iasi", 5)).max() < 0.1


@pytest.mark.parametrize("lat", [-20.0, 0.0, 45.0])
def test_sharing_costs_under_a_tenth_of_the_noise_along_a_thinned_line(lat):
    airs, groups = hyperspectral_sounders()["airs"], Groups.of(tables.load("super-airs"))
    noise, zenith = group_noise(groups, layout(airs, airs.resolution[0])), np.linspace(0, 65, 16)
    scene = groups.model, climatology(1.7e9, np.full(16, lat), np.full(16, -70.0)), zenith
    exact, shared = (infrared.simulate(*scene, noise=n).radiance for n in (None, noise))
    assert np.abs((shared - exact) / noise).max() < 0.1


def test_chosen_channels_keep_their_values_and_an_unknown_one_is_named():
    whole = infrared.simulate(HIRS, WORLD, ZENITH).radiance
    some = infrared.simulate(HIRS.select([12, 8]), WORLD, ZENITH).radiance
    np.testing.assert_allclose(some, whole[:, [11, 7]], rtol=1e-5)
    with pytest.raises(ValueError, match="has no channel 20"):
        HIRS.select([8, 20])


@pytest.mark.parametrize("instrument", ["hirs", "avhrr", "abi", "ahi"])
def test_every_platform_has_a_model_close_to_its_siblings(instrument):
    models = [infrared.model(name, instrument) for name in (*platforms(), "a-new-one")]
    for model in models:
        model.check()
    tb = [m.planck.temperature(infrared.simulate(m, WORLD, ZENITH).radiance) for m in models]
    assert 0 < np.median(np.ptp(tb, axis=0)) < 2


def test_the_slope_of_planck_is_its_derivative():
    warmer, colder = (HIRS.planck.radiance(np.array(250 + step)) for step in (0.01, -0.01))
    np.testing.assert_allclose(HIRS.planck.slope(np.array(250.0)), (warmer - colder) / 0.02, 1e-5)


def test_the_sea_darkens_towards_the_horizon_where_wind_brightens_it():
    window = HIRS.select([8]).sea_emissivity
    calm = window(np.array([0, 55, 75.0]), np.zeros(3))[:, 0]
    assert calm[0] > 0.99 > calm[1] > 0.95 > calm[2]
    assert window(np.array([80.0]), np.array([15.0])) > window(np.array([80.0]), np.array([0.0]))
    assert sea.fresnel(np.array(1.5 + 0j), np.array(1.0)) == pytest.approx(0.96)  # glass


def test_the_sea_agrees_with_umbcs(data):
    assert np.abs(infrared_model.sea_against_umbc()).max() < 0.003


@pytest.mark.parametrize(("platform", "instrument"), STANDARD)
def test_the_standard_atmosphere_gives_crtms_values(data, platform, instrument):
    with netCDF4.Dataset(data / "profiles/afgl6.nc") as file:
        t = np.array(file["level_temperature"][5:, ::-1])
        water, ozone = (np.array(file["level_absorber"][5:, gas, ::-1]) for gas in (0, 2))
    standard = replace(
        climatology(0.0, np.zeros(1), np.zeros(1)),
        temperature=t,
        humidity=water / (1000 + water),
        ozone=ozone,
        skin_temperature=t[:, 97],
    )
    model = infrared.model(platform, instrument)
    sky = infrared.simulate(model, standard, np.zeros(1), np.array(1.0))
    expected = np.fromstring(STANDARD[platform, instrument], sep=" ")
    np.testing.assert_allclose(model.planck.temperature(sky.radiance[0]), expected, atol=0.2)


def test_it_follows_its_reference_on_forecast_profiles(data):
    views = infrared_model.forecast(28)
    broad = [("hirs", "noaa-15"), ("hirs", "metop-b"), ("avhrr", "noaa-19"), ("ahi", "himawari-9")]
    airs = infrared_model.airs_source(views)
    found = [infrared_model.broad_errors(*one, views, airs) for one in broad]
    for errors in (*found, infrared_model.airs_errors(views, airs)):
        assert np.median(errors) < 0.1
        assert errors.max() < 0.3
