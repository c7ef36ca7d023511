"""Recovery from a step in the instrument, which the screens would otherwise refuse for ever.

Each channel and position holds one candidate step: a level on which recent residuals
agree. Residuals near it raise its score (`votes`) and others lower it. Cloud is too uneven to keep
a candidate alive; a step is not.
"""

import numpy as np

from processors.arrays import Bool, Float, also_in_kernels

_PROPOSES = 2.0  # sigmas from zero
_AGREES = 2.5  # sigmas from the level
_AVERAGED = 16  # samples over which the level is a running mean
# A sample with no step counts twice, so that noise is never accepted. Cloud says little.
_FOR, _AGAINST, _NEITHER = 1.0, -2.0, -0.5

# What a candidate must last, in seconds of flight; the satellite covers 6.6 km in each.
_SUSPECTED = 64.0
_ACCEPTED = 320.0  # longer than any even sheet of high cloud
_ACCEPTED_IF_LIKE_CLOUD = 960.0  # a warmer window channel must outlast a whole pass
_ACCEPTED_AT_ONE_SIGMA = 3200.0  # a small step must outlast the forecast's own errors
# A first line under ice cloud gives a window too cold a bias, and clear sky then looks like cloud
# water. So a warmer level may replace a few samples too, but needs this many times the score.
_CAUTION_IF_LIKE_CLOUD = 2.0
# A line of so many values, of which this share are outliers on one side, is suspect at once.
_LEAST_IN_LINE, _MOST_OF_LINE = 8, 0.6


def vote(level: Float, votes: Float, residual: Float, sigma: Float) -> tuple[Float, Float]:
    """The candidates' new levels and scores. A NaN residual changes nothing."""
    if not level.shape == votes.shape == residual.shape == sigma.shape:
        raise ValueError("the candidates do not fit the residuals")
    level, votes = np.vectorize(voted, "dd")(level, votes, residual, sigma)
    return level, votes


@also_in_kernels
def voted(level: float, votes: float, value: float, sigma: float) -> tuple[float, float]:
    """As `vote`, for one candidate."""
    if np.isnan(value):
        return level, votes
    distance = abs(value - level)
    if distance < min(abs(value), _AGREES * sigma):
        votes += _FOR
        level += (value - level) / min(max(votes, 1), _AVERAGED)
    else:
        against = abs(value) <= distance and abs(value) < _AGREES * sigma
        votes += _AGAINST if against else _NEITHER
    if votes > 0:
        return level, votes
    return (value, 1.0) if abs(value) > _PROPOSES * sigma else (0.0, 0.0)


def across_the_line(residual: Float, outlier: Bool, window: Bool) -> Float:
    """(channel) K of a step so large that one line of (footprint, channel) shows it; mostly 0."""
    step = np.zeros(window.size)
    for c in np.flatnonzero(outlier.sum(axis=0) >= _MOST_OF_LINE * _LEAST_IN_LINE):
        judged = residual[~np.isnan(residual[:, c]), c]
        middle = np.median(judged)
        agreeing = np.count_nonzero(outlier[:, c] & (residual[:, c] * middle > 0))
        if judged.size >= _LEAST_IN_LINE and agreeing >= _MOST_OF_LINE * judged.size:
            step[c] = 0 if window[c] and middle > 0 else middle
    return step


def lasted(votes: Float, period: float) -> Bool:
    """Where a candidate is old enough to be suspected or elected."""
    return votes >= _SUSPECTED / period


def suspected(level: Float, votes: Float, scatter: Float, period: float, window: Bool) -> Bool:
    """Where a step is likely enough to doubt the bias now in use."""
    lasting = lasted(votes, period) & (np.abs(level) > _AGREES * scatter)
    return np.asarray(lasting & ~(window & (level > 0)))


def elected(
    level: Float, votes: Float, samples: Float, scatter: Float, period: float, window: Bool
) -> Bool:
    """Where the step is taken as real. A bias resting on few `samples` is soon replaced."""
    with np.errstate(divide="ignore"):
        seconds = np.maximum(_ACCEPTED, _ACCEPTED_AT_ONE_SIGMA * (scatter / level) ** 2)
    to_replace = 2 * samples + _SUSPECTED / period
    needed = np.minimum(seconds / period, to_replace)
    like_cloud = np.minimum(_ACCEPTED_IF_LIKE_CLOUD / period, _CAUTION_IF_LIKE_CLOUD * to_replace)
    return np.asarray(
        votes >= np.where(window & (level > 0), np.maximum(needed, like_cloud), needed)
    )
