"""Builds a microwave sounder's absorption table, from Rosenkranz's model as pyrtlib has it."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float
from processors.atmosphere import PRESSURE, STANDARD_PRESSURE, vapour_pressure
from processors.forward.microwave import COLDEST_K, REFERENCE_K, WARMEST_K, WET_EXPONENT
from processors.instruments import MicrowaveChannel, MicrowaveSounder
from processors.training.recipe import Sources

ABSORPTION_MODEL = "R24"
_HUMIDITY_TERMS, _TEMPERATURE_TERMS = 3, 6


def passband_points(channel: MicrowaveChannel) -> tuple[Float, Float]:
    """Gauss-Legendre frequencies (GHz) across a channel's passbands, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(channel.points)
    sides = itertools.product(*[(-offset, offset) for offset in channel.offsets])
    centres = channel.centre + np.array([sum(side) for side in sides])
    frequency = (centres[:, None] + nodes * channel.width / 2).ravel()
    return frequency, np.tile(weights, centres.size) / (2 * centres.size)


def build(instrument: MicrowaveSounder, sources: Sources) -> dict[str, NDArray[Any]]:
    """Optical depth per hPa, as (level, power of humidity, power of temperature, frequency)."""
    from pyrtlib.absorption_model import H2OAbsModel, N2AbsModel, O2AbsModel
    from pyrtlib.rt_equation import RTEquation

    sources.package("pyrtlib", f"(absorption model {ABSORPTION_MODEL})")
    H2OAbsModel.model = O2AbsModel.model = N2AbsModel.model = ABSORPTION_MODEL
    H2OAbsModel.set_ll()
    O2AbsModel.set_ll()
    frequencies, weights = zip(*map(passband_points, instrument.channel), strict=True)
    levels = []
    for level in sources.steps(list(PRESSURE)):
        temperature, humidity = _fitting_points(level)
        pressure = np.full(temperature.size, level)
        vapour = vapour_pressure(humidity, pressure)
        per_km = [
            sum(RTEquation.clearsky_absorption(pressure, temperature, vapour, frequency))
            for frequency in np.concatenate(frequencies)
        ]
        per_hpa = np.array(per_km) * _km_per_hpa(level, temperature, humidity)
        theta = REFERENCE_K / temperature
        terms = np.polynomial.polynomial.polyvander2d(
            humidity * theta**WET_EXPONENT, theta - 1, [_HUMIDITY_TERMS - 1, _TEMPERATURE_TERMS - 1]
        )
        scale = np.abs(terms).max(axis=0)
        fit = np.linalg.solve(terms / scale, per_hpa.T) / scale[:, None]
        levels.append(fit.reshape(_HUMIDITY_TERMS, _TEMPERATURE_TERMS, -1))
    return {
        "absorption": np.array(levels, np.float32),
        "first_point": np.cumsum([0, *map(len, weights)]),
        "weight": np.concatenate(weights),
    }


def _fitting_points(pressure: float) -> tuple[Float, Float]:
    """Chebyshev nodes in 1 / T, each dry, moist and as wet as this level ever gets."""
    nodes = np.polynomial.chebyshev.chebpts1(_TEMPERATURE_TERMS)
    temperature = 1 / np.interp(nodes, [-1, 1], [1 / WARMEST_K, 1 / COLDEST_K])
    wettest = max(0.025 * (pressure / STANDARD_PRESSURE) ** 2, 1e-4)
    grid = np.meshgrid(temperature, wettest * np.array([0, 0.3, 0.9]))
    return grid[0].ravel(), grid[1].ravel()


def _km_per_hpa(pressure: float, temperature: Float, humidity: Float) -> Float:
    """The hydrostatic equation, with gravity at the level's usual height."""
    height = 7.0 * np.log(STANDARD_PRESSURE / pressure)
    gravity = 9.80665 * (6371 / (6371 + height)) ** 2
    return np.asarray(0.28705 * temperature * (1 + 0.608 * humidity) / (gravity * pressure))
