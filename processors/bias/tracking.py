"""Follows the bias and the weather through one line: what is expected, and what is learned."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float
from processors.bias import averages, channel_jumps, kalman, regression, weather
from processors.bias.averages import MEMORY
from processors.bias.channel_jumps import Verdict
from processors.bias.kalman import CONSTANT, PASS, PATCHES, Estimate
from processors.bias.learning import Known, Learned, own_variance
from processors.bias.roles import roles
from processors.bias.screen import Residual
from processors.instruments import MicrowaveSounder

_LEAST_IN_LINE = 8  # footprints, for a line's median to say anything
# How far a line's median may be from what is expected, at the start of a pass and within one.
_OPENING_SIGMAS, _SURPRISING_SIGMAS = 2.5, 4.5
_MEDIAN_VARIANCE = np.pi / 2  # of normal values, over that of their mean
_MEDIAN_SQUARE = 0.455  # of a unit normal
_FEW_LINES = 10  # a bias from fewer is more likely to be wrong than the weather to be unusual
_CLIP = 2.5**2  # times the usual variance, so that a step is not taken for striping
_FOLLOWING_SECONDS = 60.0  # after a longer gap, a change is not known to be abrupt


class Surprise(NamedTuple):
    estimate: Estimate  # the very one that was given, if there was no surprise
    abrupt: Float  # (channel) K by which one channel alone has just changed; mostly 0
    square: Float  # (channel) K^2 of the line's median; NaN unless it follows another line


def absorb(
    instrument: MicrowaveSounder,
    learned: Learned,
    estimate: Estimate,
    design: Float,
    residual: Residual,
    seconds: Float,
) -> Surprise:
    """Take a whole line that is far from what was expected as unusual weather.

    The screens can then work about its level, and the pass counts for little towards the bias.
    A line of warm windows is cloud, unless one channel alone has changed.
    """
    role, value, known = roles(instrument), residual.value, learned.running
    middle, count = averages.median(value)
    judged, count = count >= _LEAST_IN_LINE, np.maximum(count, 1)
    mean_design = (value == value).T[:, None].astype(float) @ design / count[:, None, None]
    variance = estimate.predict(mean_design)[1][0] + _MEDIAN_VARIANCE * residual.scatter**2 / count
    # Real instruments also have noise that is common to a line, called striping.
    following = judged & (seconds < _FOLLOWING_SECONDS)
    variance = np.maximum(variance, following * averages.mean(known.line_variance, 0, 1))
    sigmas = np.where(following, _SURPRISING_SIGMAS, _OPENING_SIGMAS)
    surprising, abrupt = judged & (middle**2 > sigmas**2 * variance), np.zeros(count.size)
    square = np.where(following, np.minimum(middle**2, _CLIP * variance), np.nan)
    if surprising.any():
        moving = np.where(middle**2 > _OPENING_SIGMAS**2 * variance, middle, 0)
        least = channel_jumps.alone(instrument, np.where(judged, moving, np.nan)[None])[0]
        even = 2 * (np.abs(value - middle) < np.abs(middle) / 2).sum(axis=0) >= count
        alone = np.abs(least) > np.maximum(np.abs(middle) / 2, channel_jumps.LEAST_STEP_K)
        young = learned.samples.max(axis=1) < _FEW_LINES
        abrupt = np.where(surprising & following & even & alone & ~young, middle, 0)
        cloud = role.window & (middle > 0) & (abrupt == 0) & ~young
        step = np.where(surprising & ~cloud, middle, 0)
        towards = [kalman.direction(instrument, term) for term in (CONSTANT, PASS)]
        estimate = kalman.moved(estimate, np.where(young[:, None], *towards), step, step**2)

    # Likewise a pass that opens on larger patches than usual.
    if (opening := judged & ~following & ~role.window).any():
        spread = averages.median((value - middle) ** 2)[0] / _MEDIAN_SQUARE - residual.scatter**2
        covariance = estimate.covariance.copy()
        patches = np.einsum("ctt->ct", covariance)[:, PATCHES]
        patches[opening] = np.maximum(patches, spread[:, None])[opening]
        estimate = estimate._replace(covariance=covariance)
    return Surprise(estimate, abrupt, square)


def follow(
    instrument: MicrowaveSounder,
    learned: Learned,
    known: Known,
    surprise: Surprise,
    verdict: Verdict,
    design: Float,
    residual: Residual,
    from_bias: Float,
    used: Bool,
    time: float,
) -> Learned:
    """What is known once the `used` values have updated the filter, and any step is accepted."""
    before, count = surprise.estimate, used.sum(axis=0)
    heard, of_own = count > 0, own_variance(known.samples, residual.scatter)
    weight = used / (residual.scatter**2 + of_own)
    after = kalman.update(before, design, residual.value, weight)
    left = residual.value - (design @ (after.mean - before.mean)[:, :, None])[:, :, 0].T
    own = learned.own.copy()
    own[:, known.position] = (known.own + np.where(used, of_own * weight * left, 0)).T

    level = channel_jumps.column(verdict.evidence, "level")
    ordinary = (channel_jumps.column(verdict.evidence, "suspected") == 0) & (verdict.doubt == 0)
    ordinary &= heard & (known.lines > _FEW_LINES)
    about = np.where(used, (from_bias - level) ** 2 - residual.scatter**2, 0).sum(axis=0)
    about /= np.maximum(count, 1)
    compared = known.lines * instrument.scan_period > channel_jumps.PASS_SECONDS
    running = weather.measured(
        instrument, learned.running, known.weather, level**2, about, ordinary, compared
    )
    counted, memory = ~np.isnan(surprise.square), MEMORY["line_variance"]
    stripes = averages.added(running.line_variance, surprise.square, counted, memory)

    moments = learned.moments
    if verdict.accepted.any():
        after, moments = accept(instrument, after, moments, verdict.accepted, verdict.variance)
        heard = heard | (verdict.accepted != 0)
    return replace(
        learned.with_estimate(after, heard),
        moments=moments,
        own=own,
        time=np.where(heard, time, learned.time),
        averages=running._replace(line_variance=stripes).stacked(),
        evidence=verdict.evidence,
    )


def accept(
    instrument: MicrowaveSounder, estimate: Estimate, moments: Float, step: Float, variance: Float
) -> tuple[Estimate, Float]:
    """Move a (channel) step out of the pass's weather and into the bias."""
    towards = kalman.direction(instrument, CONSTANT) - kalman.direction(instrument, PASS)
    cells = moments.reshape(-1, *moments.shape[2:])
    cells = regression.shifted(cells, np.repeat(step, instrument.positions))
    return kalman.moved(estimate, towards, step, variance), cells.reshape(moments.shape)
