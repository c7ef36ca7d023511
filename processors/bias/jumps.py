"""Recovery from a step in the instrument, which the screens would otherwise refuse for ever.

Each channel and position holds one challenger: a level, away from zero, on which recent residuals
agree. Residuals near it vote for it and others against. Cloud is too uneven to keep a challenger
alive; a step is not.
"""

import numpy as np

from processors.arrays import Bool, Float

_NOMINATES = 2.0  # sigmas from zero
_AGREES = 2.5  # sigmas from the level
_AVERAGED = 16  # votes over which the level is a running mean
# A vote for no step counts twice, so that noise elects nobody. Cloud says little either way.
_FOR, _AGAINST, _NEITHER = 1.0, -2.0, -0.5

# What a challenger must last, in seconds of flight; the satellite covers 6.6 km in each.
_SUSPECTED = 64.0
_ELECTED = 320.0  # longer than any even sheet of high cloud
_ELECTED_IF_LIKE_CLOUD = 960.0  # a warmer window channel must outlast a whole pass
_ELECTED_AT_ONE_SIGMA = 3200.0  # a small step must outlast the forecast's own errors
# A first line under ice cloud teaches a window too cold a bias, and clear sky then looks like cloud
# water. So a few samples are outvoted by a warmer level too, but by this many times the votes.
_CAUTION_IF_LIKE_CLOUD = 2.0


def vote(level: Float, votes: Float, residual: Float, sigma: Float) -> tuple[Float, Float]:
    """The challengers' new levels and votes. A NaN residual changes nothing."""
    distance = np.abs(residual - level)
    nearer = distance < np.abs(residual)
    agrees = nearer & (distance < _AGREES * sigma)
    against = ~nearer & (np.abs(residual) < _AGREES * sigma)
    count = votes + np.where(agrees, _FOR, np.where(against, _AGAINST, _NEITHER))
    mean = level + np.where(agrees, residual - level, 0) / np.clip(count, 1, _AVERAGED)
    vacant = count <= 0
    nominated = np.abs(residual) > _NOMINATES * sigma
    mean, count = np.where(vacant, nominated * residual, mean), np.where(vacant, nominated, count)
    silent = np.isnan(residual)
    return np.where(silent, level, mean), np.where(silent, votes, count)


def suspected(level: Float, votes: Float, scatter: Float, period: float, window: Bool) -> Bool:
    """Where a step is likely enough to doubt the bias now in use."""
    lasting = (votes * period >= _SUSPECTED) & (np.abs(level) > _AGREES * scatter)
    return np.asarray(lasting & ~(window & (level > 0)))


def elected(
    level: Float, votes: Float, samples: Float, scatter: Float, period: float, window: Bool
) -> Bool:
    """Where the step is taken as real. A bias resting on few `samples` is soon outvoted."""
    with np.errstate(divide="ignore"):
        seconds = np.maximum(_ELECTED, _ELECTED_AT_ONE_SIGMA * (scatter / level) ** 2)
    outvoted = 2 * samples + _SUSPECTED / period
    needed = np.minimum(seconds / period, outvoted)
    like_cloud = np.minimum(_ELECTED_IF_LIKE_CLOUD / period, _CAUTION_IF_LIKE_CLOUD * outvoted)
    return np.asarray(
        votes >= np.where(window & (level > 0), np.maximum(needed, like_cloud), needed)
    )
