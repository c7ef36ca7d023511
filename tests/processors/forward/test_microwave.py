import re
from dataclasses import fields, replace

import netCDF4
import numba
import numpy as np
import pytest

from benchmarks import microwave_model
from benchmarks.common import rms
from processors import tables
from processors.atmosphere import PRESSURE, Background
from processors.climatology import climatology
from processors.forward import microwave
from processors.instruments import microwave_sounders
from processors.lanes import load, store
from processors.training.crtm import Crtm
from tests.scans import STANDARD_TB

AMSU = microwave_sounders()["amsu-a"]
TROPICS = climatology(0.0, np.array([5.0]), np.array([-150.0]))


def simulate(background=TROPICS, zenith=0.0, emissivity=0.6, instrument=AMSU):
    surface = np.full((1, instrument.channel_count), emissivity)
    return microwave.simulate(instrument, background, np.array([zenith]), surface)


@pytest.mark.parametrize("instrument", microwave_sounders().values())
def test_an_isothermal_atmosphere_over_a_black_surface_radiates_at_its_temperature(instrument):
    even = replace(
        TROPICS, temperature=np.full((1, 101), 260.0), skin_temperature=np.array([260.0])
    )
    np.testing.assert_allclose(simulate(even, 50, 1.0, instrument).tb, 260, atol=1e-4)


def test_the_kernel_matches_plain_numpy():
    table = tables.load("absorption-amsu-a")
    t, q = TROPICS.temperature[0][:, None], TROPICS.humidity[0][:, None]
    theta = microwave.REFERENCE_K / t
    powers = (q * theta**microwave.WET_EXPONENT) ** np.arange(3), (theta - 1) ** np.arange(6)
    k = np.einsum("li,lj,lijp->lp", *powers, table["absorption"])
    depth = (k[1:] + k[:-1]) / 2 * np.diff(PRESSURE)[:, None] / np.cos(np.radians(40))
    passed, slope = np.exp(-depth), -np.expm1(-depth) / depth - np.exp(-depth)
    above, through = np.cumsum(depth, axis=0), np.exp(-depth.sum(axis=0))
    up = (t[:-1] * (1 - passed) + np.diff(t, axis=0) * slope) * np.exp(depth - above)
    down = (t[1:] * (1 - passed) - np.diff(t, axis=0) * slope) * np.exp(above - above[-1])
    half = np.repeat(0.0479924 * AMSU.frequency / 2, np.diff(table["first_point"]))
    sky = down.sum(axis=0) + through * half / np.tanh(half / 2.7255)
    tb = up.sum(axis=0) + through * (0.6 * TROPICS.skin_temperature + 0.4 * sky)
    expected = np.add.reduceat(tb * table["weight"], table["first_point"][:-1])
    deep = replace(TROPICS, surface_pressure=PRESSURE[-1:])
    np.testing.assert_allclose(simulate(deep, 40).tb[0], expected, atol=1e-3)


def test_a_footprint_gives_the_same_bits_alone_as_among_others():
    random = np.random.default_rng(0)
    air = climatology(0.0, np.linspace(-89, 89, 19), np.full(19, -150.0))
    air = replace(air, surface_pressure=random.uniform(500, 1050, 19), wind_u=np.arange(19.0))
    zenith, emissivity = random.uniform(0, 85, 19), np.full((19, 15), 0.6)
    together = microwave.simulate(AMSU, air, zenith, emissivity)
    for f in range(19):
        one = Background(*(getattr(air, field.name)[f : f + 1] for field in fields(air)))
        for name, alone in vars(simulate(one, zenith[f])).items():
            np.testing.assert_array_equal(alone[0], getattr(together, name)[f])


@pytest.mark.parametrize("name", ["temperature", "humidity"])
def test_a_nan_in_the_air_gives_no_number(name):
    spoilt = getattr(TROPICS, name).copy()
    spoilt[0, 3] = np.nan
    assert np.isnan(simulate(replace(TROPICS, **{name: spoilt})).tb).all()


def test_the_loop_over_levels_is_vector_code_with_no_calls():
    fresh = numba.njit(error_model="numpy")(microwave._downward.py_func)

    @numba.njit
    def run(air):
        store(air, 0, 0, fresh(air, 9, load(air, 0, 0), load(air, 1, 0)))

    run(np.zeros((10, 128), np.float32))
    [code] = fresh.inspect_llvm().values()
    body = re.search(r"define [^\n]*_downward.*?\n}", code, re.DOTALL)[0]
    assert re.search(r"fdiv[\w ]*<16 x float>", body)
    assert not re.search(r"call [^@]*@_ZN", body)


def test_brightness_is_linear_in_emissivity_with_the_slope_that_is_returned():
    change = simulate(emissivity=0.7).tb - simulate(emissivity=0.6).tb
    np.testing.assert_allclose(change, 0.1 * simulate().per_emissivity, atol=1e-9)


def test_a_rough_sea_reflects_a_longer_path_of_sky():
    windy = replace(TROPICS, wind_u=np.array([10.0]))
    calm, rough = simulate(emissivity=0.0), simulate(windy, emissivity=0.0)
    # At nadir, a ray's secant is 1 + 2 slope^2 to first order; Cox and Munk's mean is 0.05 here.
    depth = -np.log(calm.transmittance[0, 14])
    longer = 285 * (np.exp(-depth) - np.exp(-1.1 * depth)) * np.exp(-depth)
    assert rough.tb[0, 14] - calm.tb[0, 14] == pytest.approx(longer, rel=0.2)


def test_polarisation_turns_along_the_scan():
    def emissivity(angle):
        return microwave.surface_emissivity(AMSU, TROPICS, np.array([50.0]), np.array([angle]))[0]

    assert emissivity(0.0)[3] > emissivity(45.0)[3] + 0.1  # channel 4 starts vertical
    assert emissivity(0.0)[4] < emissivity(45.0)[4] - 0.1  # and channel 5 horizontal
    assert emissivity(45.0)[3] == pytest.approx(emissivity(45.0)[4], abs=0.005)


@pytest.mark.parametrize("name", ["amsu-a", "atms"])
def test_it_agrees_with_pyrtlib_in_every_channel(data, name):
    assert (microwave_model.against_pyrtlib(name, step=41, samples=10) < 0.5).all()


def test_it_agrees_with_crtm_in_the_troposphere_and_lower_stratosphere(data):
    assert (rms(microwave_model.against_crtm(step=8), (0, 1))[3:11] < 0.5).all()


def test_our_evaluation_of_crtm_gives_its_published_values(data):
    with netCDF4.Dataset(data / "profiles/afgl6.nc") as file:
        names = "level_pressure", "level_temperature"
        p, t = (np.array(file[name][5, ::-1]) for name in names)
        water = np.array(file["level_absorber"][5, 0, ::-1])
    air = p < 1014
    coefficients = Crtm(dict(np.load(data / "transmittance/amsua_n18.npz")))
    humidity = water[air] / (1000 + water[air])
    tb = microwave_model.crtm_tb(coefficients, p[air], t[air], humidity, 1.0, 0.6, space=0.01)
    np.testing.assert_allclose(tb, STANDARD_TB, atol=0.15)
