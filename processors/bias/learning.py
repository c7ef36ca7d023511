"""What is remembered of one instrument on one platform, and how a scan adds to it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, short_kernel
from processors.bias import (
    averages,
    channel_jumps,
    jumps,
    kalman,
    noise,
    predictors,
    regression,
    weather,
)
from processors.bias.averages import Averages
from processors.bias.predictors import VAPOUR
from processors.bias.roles import roles
from processors.bias.screen import Residual
from processors.instruments import MicrowaveSounder

_SCATTER_PRIOR = 30.0  # samples' worth of belief in the specified noise
_SCATTER_MEMORY = 100.0  # lines
_SCATTER_CLIP = 3.0  # sigmas; a channel that turns noisy still raises its scatter, line by line
_KEPT_AFTER_JUMP = 20.0  # samples' worth, so that an error in the step is soon learned away


def _absent() -> Float:
    return np.empty(0)


class Known(NamedTuple):
    """What `Learned` says of one line's positions, worked out once."""

    position: Int  # (footprint) from 0
    estimate: kalman.Estimate
    weather: kalman.Weather
    scatter: Float  # (channel) K
    lines: Float  # (channel) the most samples that any position has
    samples: Float  # (footprint, channel)
    own: Float  # (footprint, channel) K beside the smooth curve
    own_variance: Float


def own_variance(samples: Float, scatter: Float) -> Float:
    """(footprint, channel) K^2 of a position's own bias."""
    return 1 / (predictors.OWN_CONSTANT_K**-2 + samples / scatter**2)


@dataclass(frozen=True)
class Learned:
    """Each array begins with (channel), and is zero where nothing has been learned.

    State formats 1 and 2 have only the first four; `upgrade` works out the rest.
    """

    moments: Float  # (channel, position, predictor + 1, predictor + 1); see regression.fit
    squares: Float  # (channel, 2) weight and weighted sum of squared residuals
    jump_level: Float  # (channel, position) K; see jumps
    jump_votes: Float
    terms: Float = field(default_factory=_absent)  # (channel, term) the Kalman filter's mean
    covariance: Float = field(default_factory=_absent)  # (channel, term, term) less the prior's
    own: Float = field(default_factory=_absent)  # (channel, position) K beside the smooth curve
    time: Float = field(default_factory=_absent)  # (channel) of the filter's last update
    averages: Float = field(default_factory=_absent)  # (channel, average, 2); see Averages
    evidence: Float = field(default_factory=_absent)  # (channel, column); see channel_jumps

    @classmethod
    def nothing(cls, instrument: MicrowaveSounder) -> Self:
        positions, size = instrument.positions, predictors.COUNT + 1
        shapes = {
            "moments": (positions, size, size),
            "squares": (2,),
            "jump_level": (positions,),
            "jump_votes": (positions,),
            "terms": (kalman.TERMS,),
            "covariance": (kalman.TERMS, kalman.TERMS),
            "own": (positions,),
            "time": (),
            "averages": (len(Averages._fields), 2),
            "evidence": (len(channel_jumps.COLUMNS),),
        }
        return cls(**{n: np.zeros((instrument.channel_count, *one)) for n, one in shapes.items()})

    @property
    def estimate(self) -> kalman.Estimate:
        return kalman.Estimate(self.terms, self.covariance + kalman.PRIOR_COVARIANCE)

    def with_estimate(self, estimate: kalman.Estimate, channels: Bool) -> Self:
        covariance = estimate.covariance - kalman.PRIOR_COVARIANCE
        covariance[~channels] = self.covariance[~channels]
        terms = np.where(channels[:, None], estimate.mean, self.terms)
        return replace(self, terms=terms, covariance=covariance)

    @property
    def running(self) -> Averages:
        return Averages(*self.averages.swapaxes(0, 1))

    def weather(self, instrument: MicrowaveSounder) -> kalman.Weather:
        return weather.usual(instrument, self.running)

    def vapour(self, instrument: MicrowaveSounder) -> tuple[Float, Float]:
        """(channel) mean and variance of the vapour predictor, in the values that were learned."""
        sums = self.moments[:, :, (0, 0, VAPOUR), (0, VAPOUR, VAPOUR)].sum(axis=1)
        mean, square = sums[:, 1:].T / np.maximum(sums[:, 0], 1) * roles(instrument).window
        return mean, np.maximum(square - mean**2, 0)

    def at(self, instrument: MicrowaveSounder, position: Int) -> Known:
        scatter, samples = self.scatter(instrument), self.samples.T[position]
        return Known(
            position, self.estimate, self.weather(instrument), scatter, self.samples.max(axis=1),
            samples, self.own.T[position], own_variance(samples, scatter),
        )  # fmt: skip

    @property
    def samples(self) -> Float:
        """(channel, position) how many samples are remembered."""
        return self.moments[:, :, 0, 0]

    def scatter(self, instrument: MicrowaveSounder) -> Float:
        """(channel) K: the residual standard deviation, of noise and the smallest weather."""
        weight, total = self.squares.T
        prior = _SCATTER_PRIOR * instrument.noise**2
        scatter = np.sqrt((prior + total) / (_SCATTER_PRIOR + weight))
        # The floor keeps the screens open after a run of departures with no noise at all.
        least = noise.QUIETEST * instrument.noise
        if self.averages.size:
            least = noise.recent(instrument, self.running, instrument.noise / 3)
        return np.asarray(np.maximum(scatter, least))


def learn(
    instrument: MicrowaveSounder,
    learned: Learned,
    position: Int,
    samples: Float,
    residual: Residual,
    clear: Bool,
    outlier: Bool,
    memory_hours: float,
) -> Learned:
    """The sums, the scatter and each position's candidate step, after one more scan.

    Args:
        position: (footprint) from 0.
        samples: (footprint, channel, predictor + 1) the predictors, then the departure.
        clear: (footprint, channel) the departure can be trusted, and no screen found cloud.
    """
    role, accepted = roles(instrument), samples.copy()
    np.copyto(accepted[:, :, 0], np.nan, where=outlier | ~clear)
    moments = regression.taught(
        learned.moments, position, accepted, _lines(instrument, memory_hours)
    )

    level, votes = learned.jump_level.copy(), learned.jump_votes.copy()
    value, shape = doubles(residual.value), samples.shape[:2]
    if not value.shape == residual.sigma.shape == clear.shape == shape:
        raise ValueError(f"residuals of shape {value.shape} do not fit the samples")
    fields = doubles([value, residual.sigma, channel_jumps.alone(instrument, value), clear])
    agreed, (count, squared) = np.zeros(shape[::-1], bool), np.zeros((2, shape[1]))
    _tally(
        fields, np.array(position, np.int64), doubles(learned.moments), role.screening, level,
        votes, agreed, count, squared,
    )  # fmt: skip
    mean = squared * residual.scatter**2 / np.maximum(count, 1)
    squares = averages.added(learned.squares, mean, count, _SCATTER_MEMORY * instrument.positions)

    # Only a position that has just agreed with its candidate has a sample of the new level.
    channel, footprint = np.nonzero(
        agreed & jumps.lasted(votes[:, position], instrument.scan_period)
    )
    own = learned.own
    if channel.size:
        cell, own = (channel, position[footprint]), own.copy()
        candidate = level[cell], votes[cell], learned.samples[cell], residual.scatter[channel]
        jumped = jumps.elected(*candidate, instrument.scan_period, role.window[channel])
        channel, footprint = channel[jumped], footprint[jumped]
    if channel.size:
        cell = channel, position[footprint]
        moments[cell] = _after_jump(moments[cell], level[cell], samples[footprint, channel])
        if own.size:
            own[cell] += level[cell]
        level[cell] = votes[cell] = 0
    return replace(
        learned, moments=moments, squares=squares, jump_level=level, jump_votes=votes, own=own
    )


@short_kernel
def _tally(
    fields: Float, position: Int, moments: Float, screening: Bool, level: Float, votes: Float,
    agreed: Bool, count: Float, squared: Float,
) -> None:  # fmt: skip
    """Let each residual vote on its position's step, and add up those that tell of the scatter."""
    for f, p in enumerate(position):
        for c in range(len(count)):
            value, sigma = fields[0, f, c], fields[1, f, c]
            alone, clear = fields[2, f, c], fields[3, f, c]
            before, size = votes[c, p], abs(value)
            # What neighbouring channels share is cloud or weather, unless the bias was learned
            # under cloud.
            shared = abs(alone) < size / 2 and size > 2 * sigma
            if not (shared and moments[c, p, 0, 0] > _KEPT_AFTER_JUMP):
                level[c, p], votes[c, p] = jumps.voted(level[c, p], before, value, sigma)
            agreed[c, f] = votes[c, p] > before
            # A step must not pass for noise, or the scatter would grow to hide it.
            if agreed[c, f] and before >= 2:
                continue
            # Nor may noise pass for cloud, or a noisy screen would stay shut. Cloud only cools, so
            # a value refused as too warm counts twice: once more for its twin among the too cold.
            too_warm = screening[c] and value > _SCATTER_CLIP * sigma
            if clear or too_warm:
                count[c] += 1 if clear else 2
                squared[c] += (1 if clear else 2) * np.minimum(size / sigma, _SCATTER_CLIP) ** 2


def merge(
    instrument: MicrowaveSounder, earlier: Learned, later: Learned, memory_hours: float
) -> Learned:
    """What is known after two stretches of scans, of which `later` was learned from nothing.

    The sums are those of learning the same samples in one go, if `later` saw no jump: a weight w
    means that 1 - w / memory of whatever came before it is left. The filters' information adds, as
    the two have different weather.
    """
    kept = np.maximum(1 - later.samples / _lines(instrument, memory_hours), 0)
    moments = earlier.moments * kept[:, :, None, None] + later.moments
    updated = (later.samples > 0) | (later.jump_votes > 0)
    both = replace(
        earlier,
        moments=moments,
        squares=averages.merged(
            earlier.squares, later.squares, _SCATTER_MEMORY * instrument.positions
        ),
        jump_level=np.where(updated, later.jump_level, earlier.jump_level),
        jump_votes=np.where(updated, later.jump_votes, earlier.jump_votes),
    )
    if not (earlier.terms.size and later.terms.size):
        return Learned(both.moments, both.squares, both.jump_level, both.jump_votes)
    estimate = kalman.combined(earlier.estimate, later.estimate, kept.min(axis=1))
    share, heard = (
        later.samples / np.maximum(both.samples, 1),
        np.asarray(later.covariance.any(axis=(1, 2))),
    )
    running = zip(earlier.running, later.running, averages.MEMORY.values(), strict=True)
    return replace(
        both.with_estimate(estimate, heard),
        own=earlier.own + share * (later.own - earlier.own),
        time=np.where(heard, later.time, earlier.time),
        averages=np.stack([averages.merged(*one) for one in running], axis=1),
    )


def _lines(instrument: MicrowaveSounder, hours: float) -> float:
    return hours * 3600 / instrument.scan_period


def _after_jump(moments: Float, step: Float, latest: Float) -> Float:
    """Keep the slopes of a well-known cell, and move it by the step; start any other again."""
    known = moments[:, :1, :1]
    moved = regression.shifted(moments, step) * _KEPT_AFTER_JUMP / np.maximum(known, 1)
    return np.where(known >= _KEPT_AFTER_JUMP, moved, latest[:, :, None] * latest[:, None, :])
