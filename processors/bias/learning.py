"""What is remembered of one instrument on one platform, and how a scan adds to it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.bias import jumps, predictors, regression
from processors.bias.roles import roles
from processors.bias.screen import Residual
from processors.instruments import MicrowaveSounder

_SCATTER_PRIOR = 30.0  # samples' worth of belief in the specified noise
_SCATTER_MEMORY = 100.0  # lines
_SCATTER_CLIP = 3.0  # sigmas; a channel that turns noisy still raises its scatter, line by line
_KEPT_AFTER_JUMP = 20.0  # samples' worth, so that an error in the step is soon learned away


@dataclass(frozen=True)
class Learned:
    """Forgetting sufficient statistics. They do not depend on the prior."""

    moments: Float  # (channel, position, predictor + 1, predictor + 1); see regression.fit
    squares: Float  # (channel, 2) weight and weighted sum of squared residuals
    jump_level: Float  # (channel, position) K; see jumps
    jump_votes: Float

    @classmethod
    def nothing(cls, instrument: MicrowaveSounder) -> Self:
        cells, size = (instrument.channel_count, instrument.positions), predictors.COUNT + 1
        squares = np.zeros((instrument.channel_count, 2))
        return cls(np.zeros((*cells, size, size)), squares, np.zeros(cells), np.zeros(cells))

    @property
    def samples(self) -> Float:
        """(channel, position) how many samples are remembered."""
        return self.moments[:, :, 0, 0]

    def scatter(self, instrument: MicrowaveSounder) -> Float:
        """(channel) K: noise and forecast error together."""
        weight, total = self.squares.T
        prior = _SCATTER_PRIOR * instrument.noise**2
        scatter = np.sqrt((prior + total) / (_SCATTER_PRIOR + weight))
        # The floor keeps the screens open after a run of departures with no noise at all.
        return np.asarray(np.maximum(scatter, instrument.noise / 3))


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
    """What is known after one more scan.

    Args:
        position: (footprint) from 0.
        samples: (footprint, channel, predictor + 1) the predictors, then the departure.
        clear: (footprint, channel) the departure can be trusted, and no screen found cloud.
    """
    moments, role = learned.moments.copy(), roles(instrument)
    lessons = np.where((clear & ~outlier)[:, :, None], samples, np.nan)
    regression.teach(moments, position, lessons, _lines(instrument, memory_hours))

    level, votes = learned.jump_level.copy(), learned.jump_votes.copy()
    before = votes[:, position]
    level[:, position], votes[:, position] = jumps.vote(
        level[:, position], before, residual.value.T, residual.sigma.T
    )

    # A step must not pass for noise, or the scatter would grow to hide it.
    stepping = ((before >= 2) & (votes[:, position] > before)).T
    # Nor may noise pass for cloud, or a noisy screen would stay shut. Cloud only cools, so a value
    # refused as too warm counts twice: once more for its twin among those refused as too cold.
    too_warm = role.screening & ~clear & (residual.value > _SCATTER_CLIP * residual.sigma)
    counted = (clear + 2 * too_warm) * ~stepping
    deviation = (
        np.minimum(np.abs(residual.value) / residual.sigma, _SCATTER_CLIP) * residual.scatter
    )
    count = counted.sum(axis=0)
    memory = _SCATTER_MEMORY * instrument.positions
    kept = (1 - 1 / memory) ** count
    # As if they came one by one, so that the weight tells `merge` how much has been forgotten.
    weight = memory * (1 - kept)
    mean = np.where(counted, counted * deviation**2, 0).sum(axis=0) / np.maximum(count, 1)
    squares = learned.squares * kept[:, None] + np.array([weight, weight * mean]).T

    window, scatter = role.window[:, None], residual.scatter[:, None]
    jumped = jumps.elected(level, votes, learned.samples, scatter, instrument.scan_period, window)
    # Only a position that has just voted for its challenger has a sample of the new level to hand.
    channel, footprint = np.nonzero(jumped[:, position] & (votes[:, position] > before))
    if channel.size:
        cell = channel, position[footprint]
        moments[cell] = _after_jump(moments[cell], level[cell], samples[footprint, channel])
        level[cell] = votes[cell] = 0
    return Learned(moments, squares, level, votes)


def merge(
    instrument: MicrowaveSounder, earlier: Learned, later: Learned, memory_hours: float
) -> Learned:
    """What is known after two stretches of scans, of which `later` was learned from nothing.

    The sums are those of learning the same samples in one go, if `later` saw no jump: a weight w
    means that 1 - w / memory of whatever came before it is left.
    """
    kept = np.maximum(1 - later.samples / _lines(instrument, memory_hours), 0)
    kept_squares = np.maximum(1 - later.squares[:, :1] / _SCATTER_MEMORY / instrument.positions, 0)
    heard = (later.samples > 0) | (later.jump_votes > 0)
    return Learned(
        earlier.moments * kept[:, :, None, None] + later.moments,
        earlier.squares * kept_squares + later.squares,
        np.where(heard, later.jump_level, earlier.jump_level),
        np.where(heard, later.jump_votes, earlier.jump_votes),
    )


def _lines(instrument: MicrowaveSounder, hours: float) -> float:
    return hours * 3600 / instrument.scan_period


def _after_jump(moments: Float, step: Float, latest: Float) -> Float:
    """Keep the slopes of a well-known cell, and move it by the step; start any other again."""
    known = moments[:, :1, :1]
    moved = regression.shifted(moments, step) * _KEPT_AFTER_JUMP / np.maximum(known, 1)
    return np.where(known >= _KEPT_AFTER_JUMP, moved, latest[:, :, None] * latest[:, None, :])
