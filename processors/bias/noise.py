"""Each channel's noise (NEdT), as level 1 measured it, or else from differences along the scan."""

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.bias import averages, channel_jumps, faults
from processors.bias.averages import MEMORY, Averages
from processors.bias.roles import roles
from processors.instruments import MicrowaveSounder

_NOISY = 3.0  # times the usual noise
QUIETEST = 1 / 8  # of the specified noise; real ATMS has a quarter
_USUAL_RISE = 1.5  # no line counts for more than this times the usual, so a fault stays one
# What the calculation may miss from one footprint to the next: of temperature in the free air,
# and of humidity, cloud and the surface.
_ROUGH_AIR_K, _ROUGH_WEATHER_K = 0.5, 2.0


def usual(instrument: MicrowaveSounder, known: Averages) -> Float:
    """(channel) K over the last hours, but no more than is specified."""
    found = averages.mean(known.usual_noise, instrument.noise, 1)
    return np.asarray(np.minimum(np.maximum(found, QUIETEST * instrument.noise), instrument.noise))


def recent(instrument: MicrowaveSounder, known: Averages, scatter: Float) -> Float:
    """(channel) K over the last minutes.

    Thinned scans have no differences along them. A temperature channel's residual standard
    deviation then stands in, and the other channels' specified noise.
    """
    otherwise = np.where(roles(instrument).temperature, scatter, instrument.noise)
    found = averages.mean(known.recent_noise, otherwise, 0.1)
    return np.asarray(np.maximum(found, QUIETEST * instrument.noise))


def noisy(instrument: MicrowaveSounder, known: Averages, scatter: Float, usual: Float) -> Bool:
    """(channel) which have been noisy of late."""
    limit = np.maximum(_NOISY * usual, ~roles(instrument).temperature * _ROUGH_WEATHER_K)
    return np.asarray(recent(instrument, known, scatter) > limit)


def sudden(
    instrument: MicrowaveSounder, usual: Float, residual: Float, position: Int, rough: Bool
) -> Float:
    """(channel) K of noise in this line, where that is a fault; elsewhere 0.

    Args:
        residual: (footprint, channel) K; NaN is left out.
        rough: (channel) there is no calculation to trust, so the weather is in the residual.
    """
    role = roles(instrument)
    found = faults.noise_along(_centred(residual), position, 0 * usual)
    floor = np.where(role.temperature, _ROUGH_AIR_K, _ROUGH_WEATHER_K)
    if not (over := found > np.maximum(_NOISY * usual, floor)).any():
        return 0 * found
    # Weather roughens neighbouring channels together, and cloud and land the windows without limit.
    alone = channel_jumps.alone(instrument, found[None])[0] > found / 3
    beyond_weather = ~role.window & (~rough | (found > _ROUGH_WEATHER_K))
    return np.asarray(found * (over & (alone | beyond_weather)))


def measured(
    known: Averages,
    usual: Float,
    residual: Float,
    position: Int,
    given: Float | None,
    fault: Bool,
) -> Averages:
    """With one more line, whose `residual` is NaN but where the scene is smooth.

    A line that is far rougher than usual counts only in the channels where that is a `fault`.
    """
    found = faults.noise_along(_centred(residual), position, 0 * usual)
    found *= fault | (found <= np.maximum(_NOISY * usual, _ROUGH_AIR_K))
    if given is not None:
        found = np.where(np.isnan(given), found, given)
    count, clipped = 1 * (found > 0), np.minimum(found, _USUAL_RISE * usual)
    return known._replace(
        recent_noise=averages.added(known.recent_noise, found, count, MEMORY["recent_noise"]),
        usual_noise=averages.added(known.usual_noise, clipped, count, MEMORY["usual_noise"]),
    )


def _centred(residual: Float) -> Float:
    return residual - averages.median(residual)[0]
