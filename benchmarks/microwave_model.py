"""The microwave forward model against pyrtlib, and against CRTM's coefficients."""

import itertools
import warnings
from dataclasses import fields, replace

import numpy as np
from pyrtlib.rt_equation import RTEquation
from pyrtlib.tb_spectrum import TbCloudRTE

from benchmarks.common import DATA, print_table, rms
from processors.atmosphere import PRESSURE, Background, vapour_pressure
from processors.forward.microwave import simulate
from processors.instruments import microwave_sounders
from processors.training import crtm
from processors.training.air_mass import diverse_profiles
from processors.training.microwave import ABSORPTION_MODEL
from processors.training.recipe import Sources

ZENITHS = (0.0, 23.0, 41.0, 57.0, 64.0)
EMISSIVITY = 0.6


def profiles(step):
    """Every `step`th of Matricardi's profiles, each with a surface between two of our levels."""
    everything = diverse_profiles(Sources(DATA))
    chosen = Background(*(getattr(everything, f.name)[::step] for f in fields(Background)))
    ground = np.resize([1009.0, 981.0, 1027.0, 870.0], len(chosen.top))
    skin = [np.interp(p, PRESSURE, t) for p, t in zip(ground, chosen.temperature, strict=True)]
    return replace(chosen, surface_pressure=ground, skin_temperature=np.array(skin))


def columns(background):
    """Each profile's pressure, temperature and humidity, from the top to its surface."""
    for ground, *values in zip(
        background.surface_pressure, background.temperature, background.humidity, strict=True
    ):
        pressure = np.append(PRESSURE[ground > PRESSURE], ground)
        yield pressure, *(np.interp(pressure, PRESSURE, profile) for profile in values)


def ours(instrument, background):
    """(profile, zenith, channel)."""
    count = len(background.top)
    emissivity = np.full((count, instrument.channel_count), EMISSIVITY)
    runs = [simulate(instrument, background, np.full(count, z), emissivity).tb for z in ZENITHS]
    return np.stack(runs, axis=1)


def _frequencies(channel, samples):
    """Evenly across each passband: other frequencies than those in our table."""
    sides = list(itertools.product(*[(-offset, offset) for offset in channel.offsets]))
    count = max(3, samples // len(sides))
    across = ((np.arange(count) + 0.5) / count - 0.5) * channel.width
    return np.concatenate([channel.centre + sum(side) + across for side in sides])


def pyrtlib_profile(pressure, temperature, humidity):
    """Height, pressure, temperature and relative humidity, from the surface up."""
    p, t, q = pressure[::-1], temperature[::-1], humidity[::-1]
    virtual = t * (1 + 0.608 * q)
    rise = -0.029271 * (virtual[1:] + virtual[:-1]) / 2 * np.diff(np.log(p))
    geopotential = np.append(0, np.cumsum(rise))
    height = geopotential / (1 - geopotential / 6371)
    return height, p, t, vapour_pressure(q, p) / RTEquation.vapor(t, np.ones_like(t))[0]


def pyrtlib(instrument, pressure, temperature, humidity, model, samples):
    """(zenith, channel). Its upward result lacks the reflected sky; its downward one gives that."""
    height, p, t, relative = pyrtlib_profile(pressure, temperature, humidity)
    bands = [_frequencies(channel, samples) for channel in instrument.channel]
    frequency = np.concatenate(bands)
    with warnings.catch_warnings(action="ignore"):
        transfer = TbCloudRTE(height, p, t, relative, frequency)
        transfer.init_absmdl(model)
        _, detail = transfer.execute(only_bt=False)
    depths = (detail["taulaydry"] + detail["taulaywet"])[:, 0]

    def monochromatic(f, depth):
        RTEquation._from_sat = False
        sky = RTEquation.planck(f, t, depth)[0]
        RTEquation._from_sat, RTEquation._emissivity = True, EMISSIVITY
        upward, _, _, _, hvk, _, _ = RTEquation.planck(f, t, depth)
        return RTEquation.bright(hvk, upward + (1 - EMISSIVITY) * np.exp(-depth.sum()) * sky)

    edges = np.cumsum([len(band) for band in bands])[:-1]
    result = []
    for zenith in ZENITHS:
        slant = depths / np.cos(np.radians(zenith))
        tb = np.array([monochromatic(*pair) for pair in zip(frequency, slant, strict=True)])
        result.append([band.mean() for band in np.split(tb, edges)])
    return np.array(result)


def against_pyrtlib(name, step, model=ABSORPTION_MODEL, samples=16):
    """(channel) K rms."""
    instrument, background = microwave_sounders()[name], profiles(step)
    theirs = [pyrtlib(instrument, *column, model, samples) for column in columns(background)]
    return rms(ours(instrument, background) - theirs, axis=(0, 1))


def crtm_tb(coefficients, pressure, temperature, humidity, secant, emissivity, space=2.7255):
    """(channel) over a mirror as warm as the lowest level. Ozone absorbs nothing here."""
    depths = coefficients.layer_depths(pressure, temperature, humidity, pressure**0, secant).sum(0)
    planck = coefficients.planck
    cosmic = (1 - emissivity) * np.exp(-2 * depths.sum(axis=1)) * planck.radiance(space)
    return planck.temperature(
        crtm.radiance(planck, depths, temperature, temperature[-1], emissivity) + cosmic
    )


def against_crtm(step=1):
    """(profile, zenith, channel) ours less CRTM's, for NOAA-18's AMSU-A."""
    background = profiles(step)
    coefficients = crtm.Crtm(dict(np.load(DATA / "transmittance/amsua_n18.npz")))
    theirs = [
        [
            crtm_tb(coefficients, p, t, q, secant, EMISSIVITY)
            for secant in 1 / np.cos(np.radians(ZENITHS))
        ]
        for p, t, q in columns(background)
    ]
    return ours(microwave_sounders()["amsu-a"], background) - theirs


def report():
    for name, instrument in microwave_sounders().items():
        rows = {
            f"pyrtlib {model}, rms": against_pyrtlib(name, 10, model)
            for model in (ABSORPTION_MODEL, "R98")
        }
        if name == "amsu-a":
            difference = against_crtm()
            rows |= {"CRTM, rms": rms(difference, (0, 1)), "CRTM, mean": difference.mean((0, 1))}
        channels = range(1, instrument.channel_count + 1)
        print_table(f"{name}: our model less the reference, K", ["", *channels], rows, 2)
