"""Which values may update the bias. Each test's mask broadcasts to (footprint, channel)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, short_kernel
from processors.atmosphere import Background
from processors.bias.roles import roles
from processors.forward.microwave import Simulation
from processors.instruments import MicrowaveSounder

# Past this transmittance at nadir, 5 K of error in a land or ice surface is 0.2 K in the channel.
_SEES_SURFACE = 0.04
# Past this one, so is taking the air's temperature and a calm for the sea's.
_NEEDS_SEA_STATE = 0.15
# One per cent of land adds over 1 K to a window channel.
_OPEN_SEA = 0.002
# Climatology can be 8 K wrong above a forecast's top, and this share of that is under 0.3 K.
_MOST_ABOVE_TOP = 0.035
# Its humidity can be wrong by a factor, which moves a channel by some 40 times the share, in K.
_MOST_ABOVE_HUMIDITY_TOP = 0.02
# A screening channel that scatters more than this can no longer find a cloud.
_USELESS_SCATTER_K = 1.5
# A bias differs by less than this from those of so many positions on either side.
_UNEVEN_BIAS_K, _NEIGHBOURS = 1.0, 4
# Vapour warms 31.4 GHz by this share of what it adds at 23.8 GHz; cloud water by twice as much.
VAPOUR_RATIO = 0.35
_CLOUD_WATER_K = 1.0  # about 0.03 kg m-2
_NOISE_SIGMAS = 2.5  # the limit is no less than this, for an instrument with noisy windows
# Ice cools 160 GHz more than 89 GHz: by so much more than calculated, or in all.
_SCATTERING_K, _SCATTERING_OBSERVED_K = 5.0, 10.0
_SIGMAS = 3.0
_OUTLIER_SIGMAS = 4.5


@dataclass(frozen=True)
class Residual:
    """Departures less all that the regression expects of them."""

    value: Float  # (footprint, channel) K; NaN where the departure says nothing of the bias
    variance: Float  # (footprint, channel) of the regression's expectation
    scatter: Float  # (channel) K, of one departure

    @cached_property
    def sigma(self) -> Float:
        return np.asarray(np.sqrt(self.scatter**2 + self.variance))


def open_sea(background: Background) -> Bool:
    """(footprint)."""
    return np.asarray(background.land_fraction + background.ice_fraction < _OPEN_SEA)


def surface_in_view(simulation: Simulation, zenith: Float) -> tuple[Bool, Bool]:
    """Where the surface matters, and where even the sea's temperature and wind do.

    Judged at nadir, so that all positions of a channel learn from the same kinds of scene.
    """
    secant, seen = 1 / np.cos(np.radians(zenith))[:, None], simulation.transmittance
    return seen > _SEES_SURFACE**secant, seen > _NEEDS_SEA_STATE**secant


def above_top(simulation: Simulation, is_humidity: Bool | bool = False) -> Bool:
    return simulation.above_top > np.where(is_humidity, _MOST_ABOVE_HUMIDITY_TOP, _MOST_ABOVE_TOP)


def high_cloud(
    instrument: MicrowaveSounder, residual: Residual, position: Int, limit: float
) -> Bool:
    """The slides' screen: channel 6 more than `limit` K from its running mean.

    The limit widens while that mean is uncertain, so that the screen can start from nothing.
    Meanwhile the footprint's neighbours along the scan show what is clear.
    Where the channel is dead, the next of the instrument's list stands in.
    """
    cloudy, waiting = np.zeros(position.size, bool), np.ones(position.size, bool)
    for c in (number - 1 for number in instrument.high_cloud_channels):
        if residual.scatter[c] < _USELESS_SCATTER_K and waiting.any():
            settled = max(limit, _SIGMAS * residual.scatter[c])
            width = np.hypot(settled, _SIGMAS * np.sqrt(residual.variance[:, c]))
            value, dip = residual.value[:, c], np.hypot(settled, _UNEVEN_BIAS_K)
            found = np.abs(value) > width
            if (width > dip).any():
                found |= (width > dip) & (_neighbours(value, position) - value > dip)
            cloudy |= waiting & found
            waiting &= np.isnan(value)
    return cloudy[:, None]


def _neighbours(value: Float, position: Int) -> Float:
    """(footprint) the upper third of the values around each, as cloud only cools."""
    near = (np.abs(position - position[:, None]) <= _NEIGHBOURS) & ~np.isnan(value)
    ordered = np.sort(np.where(near, value, np.inf), axis=1)
    return np.asarray(ordered[np.arange(len(value)), 2 * (near.sum(axis=1) - 1) // 3])


def cloud_water(instrument: MicrowaveSounder, residual: Residual) -> Bool:
    """Rain and cloud water, which warm the window channels over sea."""
    return _liquid(instrument, residual, 0 * residual.scatter, _SIGMAS)


def cloud_sheet(instrument: MicrowaveSounder, from_bias: Residual, weather: Float) -> Bool:
    """The same for residuals that still hold the weather, whose (channel) variance is given.

    A sheet of cloud that thickens slowly would otherwise be followed as weather.
    """
    # Most of the two biases' error came from vapour, and cancels in the index too.
    return _liquid(instrument, from_bias, weather, sigmas=1.0)


def _liquid(
    instrument: MicrowaveSounder, residual: Residual, weather: Float, sigmas: float
) -> Bool:
    value, variance = doubles(residual.value), doubles(residual.variance)
    if not value.shape == variance.shape == (len(value), instrument.channel_count):
        raise ValueError(f"residuals of shape {value.shape} do not fit {instrument.name}")
    vapour, water = (number - 1 for number in instrument.cloud_water_channels or (0, 0))
    noise = math.hypot(instrument.noise[water], VAPOUR_RATIO * instrument.noise[vapour])
    spread = np.where(roles(instrument).window, residual.scatter**2 + weather, np.inf)
    least, found = max(_CLOUD_WATER_K, _NOISE_SIGMAS * noise), np.zeros((len(value), 1), bool)
    _find_liquid(value, variance, spread, vapour, water, least, sigmas, found)
    return found


@short_kernel
def _find_liquid(
    value: Float, variance: Float, spread: Float, vapour: int, water: int, least: float,
    sigmas: float, found: Bool,
) -> None:  # fmt: skip
    """By any warm window, or by an index in which an error of the forecast's vapour cancels.

    `spread` is what each channel adds to the variance. The two channels are -1 if there are none.
    """
    for f in range(len(value)):
        for c in range(len(spread)):
            if spread[c] < np.inf:
                found[f, 0] |= value[f, c] > _SIGMAS * np.sqrt(variance[f, c] + spread[c])
        if water >= 0:
            index = value[f, water] - VAPOUR_RATIO * value[f, vapour]
            of_index = variance[f, water] + VAPOUR_RATIO**2 * variance[f, vapour]
            found[f, 0] |= index > np.sqrt(least**2 + sigmas**2 * of_index)


def scattering(
    instrument: MicrowaveSounder, observed: Float, residual: Float, variance: Float, trusted: Bool
) -> Bool:
    """Ice in the humidity channels, and in the two windows that find it.

    Args:
        residual: (footprint, channel) departures less the bias, whose variance is given.
        trusted: (footprint, channel) where the calculation is.
    """
    if instrument.scattering_channels is None:
        return np.zeros(observed.shape, bool)
    pair = low, high = [number - 1 for number in instrument.scattering_channels]
    unknown = np.minimum(_SIGMAS * np.sqrt(variance[:, pair].sum(axis=1)), _SCATTERING_K)
    found = residual[:, low] - residual[:, high] > np.hypot(_SCATTERING_K, unknown)
    found &= trusted[:, pair].all(axis=1)
    found |= observed[:, low] - observed[:, high] > _SCATTERING_OBSERVED_K
    affected = roles(instrument).humidity.copy()
    affected[pair] = True
    return np.asarray(found[:, None] & affected)


def outlier(residual: Residual) -> Bool:
    return np.abs(residual.value) > _OUTLIER_SIGMAS * residual.sigma
