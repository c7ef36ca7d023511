"""Liquid cloud over the sea: how much there is, and what it adds to each channel.

A low cloud of transmittance t = exp(-kappa L sec(zenith)) hides the cold sky that the sea reflects,
and emits at its own temperature Tc in place of the sea's:

    signal = (1 - t^2) (1 - e) tau (Ts - TB_sky) - (1 - t) (1 + (1 - e) t) tau (Ts - Tc)

The water path L is that whose signals explain the residual at 31.4 GHz, less the share of the
residual at 23.8 GHz that an error in vapour would give.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from processors.arrays import Bool, Float, also_in_kernels, doubles, short_kernel
from processors.atmosphere import Background, at_pressure
from processors.bias import averages
from processors.bias.averages import Averages
from processors.bias.scene import Observation, Scene
from processors.bias.screen import VAPOUR_RATIO
from processors.forward.droplets import absorption
from processors.forward.microwave import surface_emissivity
from processors.instruments import MicrowaveSounder

_CLOUD_PRESSURE = 0.85  # of the surface's
_COLDEST_CLOUD_K = 253.0
_MOST_WATER = 3.0  # kg m-2; long before this it rains, and the drops are too large for Rayleigh
# Errors make L negative too. The signal keeps that sign, so that its mean in clear sky is zero.
_LEAST_WATER = -0.1
_ITERATIONS = 3
_MOST_SEA_EMISSIVITY = 0.6  # at 31.4 GHz, where land and ice have 0.9
_PRIOR_SAMPLES = 300.0  # of 1 K, for which the calculated signal is right
_THIN, _RAINING = 0.05, 0.6  # kg m-2; neither noise nor rain may decide the slope
_MOST_SLOPE = 1.5


@also_in_kernels
def signal_of(depth: Any, emissivity: Any, per_emissivity: Any, cooler: Any) -> Any:
    """K, from the slant depth, e, tau (Ts - TB_sky) and tau (Ts - Tc)."""
    t, reflectivity = np.exp(-depth), 1 - emissivity
    return (1 - t**2) * reflectivity * per_emissivity - (1 - t) * (1 + reflectivity * t) * cooler


def retrieve(
    instrument: MicrowaveSounder,
    observation: Observation,
    background: Background,
    scene: Scene,
    residual: Float,
) -> tuple[Float, Float]:
    """(footprint) kg m-2, NaN where it cannot be told; and (footprint, channel) K, 0 there.

    Args:
        residual: (footprint, channel) the departure less the bias and the sea's signal.
    """
    water, signal = np.full(len(residual), np.nan), np.zeros(residual.shape)
    if instrument.cloud_water_channels is None:
        return water, signal
    first, second = (number - 1 for number in instrument.cloud_water_channels)
    open_sea, emissivity = _sea(instrument, observation, background, scene, second)
    if residual.shape != emissivity.shape:
        raise ValueError(f"residuals of shape {residual.shape} do not fit the scene")
    cloud = at_pressure(background.temperature, _CLOUD_PRESSURE * background.surface_pressure)
    cloud, simulation = np.maximum(cloud, _COLDEST_CLOUD_K), scene.simulation
    cooler = simulation.transmittance * (background.skin_temperature - cloud)[:, None]
    _retrieve(
        doubles(instrument.frequency), first, second, open_sea, doubles(observation.zenith), cloud,
        doubles([emissivity, simulation.per_emissivity, cooler, residual]), water, signal,
    )  # fmt: skip
    return water, signal


@short_kernel
def _retrieve(
    frequency: Float, first: int, second: int, open_sea: Bool, zenith: Float, cloud: Float,
    fields: Float, found: Float, signal: Float,
) -> None:  # fmt: skip
    """`first` and `second` are the channels at 23.8 and 31.4 GHz."""
    depth = np.empty(len(frequency))
    for f in range(len(zenith)):
        if not open_sea[f]:
            continue
        e, contrast, cooler, residual = fields[0, f], fields[1, f], fields[2, f], fields[3, f]
        secant = 1 / np.cos(np.radians(zenith[f]))
        for c in range(len(depth)):
            depth[c] = absorption(frequency[c], cloud[f]) * secant
        ratio = VAPOUR_RATIO * (1 - e[second]) * contrast[second]
        ratio /= (1 - e[first]) * contrast[first]
        wanted, water = residual[second] - ratio * residual[first], 0.1
        for _ in range(_ITERATIONS):
            index = 0.0
            for c, factor in ((second, 1.0), (first, -ratio)):
                index += factor * signal_of(depth[c] * water, e[c], contrast[c], cooler[c])
            water = np.minimum(np.maximum(water * wanted / index, _LEAST_WATER), _MOST_WATER)
            water = 1e-9 if water == 0 else water
        if water < _MOST_WATER:
            found[f] = max(water, 0.0)
            for c in range(len(depth)):
                signal[f, c] = signal_of(depth[c] * water, e[c], contrast[c], cooler[c])


def _sea(
    instrument: MicrowaveSounder,
    observation: Observation,
    background: Background,
    scene: Scene,
    channel: int,
) -> tuple[Bool, Float]:
    """Where cloud can be seen, and the emissivity there.

    A producer's calculation knows its coast and ice better than our table, and shows water by being
    far colder than ours.
    """
    if observation.calculated is None:
        return scene.open_sea, scene.emissivity
    with np.errstate(divide="ignore", invalid="ignore"):
        change = (scene.calculated - scene.simulation.tb) / scene.simulation.per_emissivity
    theirs = scene.emissivity[:, channel] + change[:, channel]
    water = ~scene.open_sea & (change[:, channel] != 0) & (theirs < _MOST_SEA_EMISSIVITY)
    if not water.any():
        return scene.open_sea, scene.emissivity
    at_sea = replace(background, land_fraction=0 * theirs, ice_fraction=0 * theirs)
    angle = instrument.scan_angle[observation.position]
    return scene.open_sea | water, surface_emissivity(instrument, at_sea, observation.zenith, angle)


def scaled(known: Averages, water: Float, signal: Float, residual: Float) -> tuple[Float, Averages]:
    """The signal times each channel's regression slope on it so far, and the new averages.

    Real cloud is patchy and holds ice, so it warms the higher frequencies less than an even sheet.

    Args:
        residual: (footprint, channel) as for `retrieve`; NaN where the calculation is not trusted.
    """
    if not signal.any():
        return signal, known
    slope = averages.slope(known.cloud_product, known.cloud_square, _PRIOR_SAMPLES)
    taken = ((water > _THIN) & (water < _RAINING))[:, None] & ~np.isnan(residual)
    product, square = averages.regressed(
        known.cloud_product, known.cloud_square, signal, residual, taken
    )
    return slope.clip(0, _MOST_SLOPE) * signal, known._replace(
        cloud_product=product, cloud_square=square
    )
