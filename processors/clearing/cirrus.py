"""The cirrus index: how much of the window channel's deficit is due to high cloud.

Cold ground and thin cirrus look alike at 11 um. But the sounder's carbon dioxide and water vapour
channels see the cirrus and hardly the ground, and ice absorbs more at 12 um than at 11. So the skin
is set to match the window channel, and the departures y that remain in the others are weighted:

    index = w'y,    w = S^-1 g / (g' S^-1 g)

g is y under cirrus that takes 1 K from the window. S is the covariance of y in clear air: noise,
and the changes of temperature and humidity between nearby footprints. Errors of the background
give the index an offset, so only its differences between footprints mean anything.
"""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from processors.arrays import Float, Int
from processors.atmosphere import PRESSURE
from processors.clearing import skies
from processors.clearing.scene import Scene
from processors.climatology import climatology
from processors.forward import infrared
from processors.planck import BandPlanck

_TOP = int(np.searchsorted(PRESSURE, 280.0))  # the level of typical cirrus
_SUNLIT = 2000.0  # cm-1; shorter waves are left out
_OZONE = 980.0, 1080.0  # cm-1; so is this band, as the background's ozone is mostly a climatology
# The air changes by this much, in layers about these pressures that are this deep in ln p.
_AIR_K, _HUMIDITY = 0.5, 0.15
_LAYERS_HPA, _DEPTH = np.array([900.0, 700, 500, 350, 220, 120, 50, 15]), 0.3
_CHANNEL_K = 0.2  # each channel's own error: its noise, and the ground's emissivity
_MOST_CHANNELS = 32  # a spectrum's errors are shared, so more would add only time
_LATITUDES, _ZENITH = (10.0, 45.0), 35.0  # of the air for which the weights are made


def ice_absorption(wavenumber: Float) -> Float:
    """Relative to that at 11 um. It is about 1.15 at 12 um for thin ice, and 1 for thick."""
    return np.interp(wavenumber, [840.0, 900.0], [1.12, 1.0])


def index(scene: Scene, observed: Float, mean: Float) -> tuple[Float, float]:
    """(footprint) the index in K, and its standard deviation in clear air.

    It is made of the channels that most of the line has; NaN in a footprint that lacks one.

    Args:
        observed: (footprint, channel) the sounder's radiances.
        mean: (footprint, channel) the imager's mean radiances.
    """
    radiance = np.column_stack([mean[:, -1], observed, mean[:, scene.window]])
    known = np.isfinite(radiance).sum(axis=0)
    given = 2 * known[:-1] > known[-1]
    columns, weights, error = _weights(scene.sounder, scene.model, scene.window, given.tobytes())
    sky = scene.split_skies
    clear, emitting = sky.radiance[:, columns], sky.emitting[:, columns]
    found = _departures(radiance[:, columns], sky.planck[columns], clear, emitting, sky.skin)
    return found @ weights, error


def _departures(
    radiance: Float, planck: BandPlanck, clear: Float, emitting: Float, skin: Float
) -> Float:
    """(footprint, channel) y in K. The arguments have the window channel too, as their last."""
    expected, kelvin = skies.matching_window(radiance[:, -1], planck, clear, emitting, skin)
    return np.asarray((radiance[:, :-1] - expected) / kelvin)


@lru_cache(maxsize=64)
def _weights(
    sounder: infrared.Model, imager: infrared.Model, window: int, given: bytes
) -> tuple[Int, Float, float]:
    """The channels that are used, followed by the window; their weights; and the index's error."""
    signal, changes, wavenumber = _responses(sounder, imager, window)
    ozone = (wavenumber > _OZONE[0]) & (wavenumber < _OZONE[1])
    used = np.flatnonzero(np.frombuffer(given, bool) & (wavenumber < _SUNLIT) & ~ozone)
    used = used[:: used.size // _MOST_CHANNELS + 1]
    covariance = changes[:, used].T @ changes[:, used] + _CHANNEL_K**2 * np.eye(used.size)
    weights = np.linalg.solve(covariance, signal[used])
    information = max(float(weights @ signal[used]), 1e-4)
    return np.append(used, -1), weights / information, information**-0.5


@cache
def _responses(
    sounder: infrared.Model, imager: infrared.Model, window: int
) -> tuple[Float, Float, Float]:
    """(channel) g; (change, channel) y for each typical change of the air; and the wavenumbers."""
    layers = np.exp(-((np.log(PRESSURE / _LAYERS_HPA[:, None]) / _DEPTH) ** 2) / 2)
    warmer = np.concatenate([0 * layers[:1], _AIR_K * layers, 0 * layers])
    wetter = 1 + np.concatenate([0 * layers[:1], 0 * layers, _HUMIDITY * layers])
    model, each = skies.together(sounder, imager, window, -1), np.ones(len(warmer))
    planck, found = model.planck, []
    for latitude in _LATITUDES:
        air = climatology(0.0, latitude * each, -150 * each)
        air = replace(air, temperature=air.temperature + warmer, humidity=air.humidity * wetter)
        sky = infrared.simulate(model, air, _ZENITH * each, levels=True)
        clear, emitting = sky.radiance[:1], (sky.transmittance * sky.emissivity)[:1]
        deficit = (clear - sky.overcast[:1, _TOP]) * ice_absorption(planck.wavenumber)
        deficit *= planck.slope(planck.temperature(clear))[0, -1] / deficit[0, -1]
        seen = np.concatenate([clear - deficit, sky.radiance[1:]])
        rows = np.zeros(len(seen), int)
        found.append(_departures(seen, planck, clear[rows], emitting[rows], air.skin_temperature))
    changes = np.concatenate([one[1:] for one in found]) / np.sqrt(len(found))
    return np.mean([one[0] for one in found], axis=0), changes, planck.wavenumber[:-1]
