"""The maximum-likelihood estimate of clear radiance over a block of footprints (equation 5).

A block is an array of indices into a `Guess`: the footprint that is being cleared, then its
neighbours, with -1 for one that is absent. Arrays here are (block, channel, member).
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int
from processors.clearing.guess import Guess

# The first guess of R is wrong by this share, alike in all of a block. That is well over the
# paper's 10 to 30%, so that climatology can pull no result towards itself.
_CLEAR_ERROR = 0.5
# The cloud's height is wrong by these shares of its range: alike in a block, and in each footprint.
_HEIGHT_COMMON, _HEIGHT_OWN = 0.25, 0.25
# Likewise for how far it lies between the ends of that range, and is not a mixture of them.
_BEND_COMMON, _BEND_OWN = 0.6, 0.4
# What no height explains, as shares of r and of its range; again common, and each footprint's own.
_RATIO_COMMON, _RATIO_OWN = 0.06, 0.04
_RANGE_COMMON, _RANGE_OWN = 0.2, 0.12
# Before the data tell, clear radiance varies by this much between footprints; worth so many pairs.
_SCATTER_K, _SCATTER_PAIRS, _LEAST_SCATTER_K = 0.3, 8.0, 0.03
_OUTLIER_SIGMAS = 5.0
# The air's changes are taken to be unrelated between channels, which holds for no more than these.
_INDEPENDENT = 20
# Smooth changes of the air hide noise. Where they are about this many times its specified variance,
# the data cannot show it to be less than that.
_DROWNED = 8.0
_LEAST_NOISE = 0.1  # as a share of the specified
# Equation 5 as printed: the guess of Q is wrong by this share, in each footprint apart.
_PAPER_CLOUD_ERROR, _PAPER_CLEAR_ERROR = 0.3, 0.1


class Estimate(NamedTuple):
    """(block, channel) radiances."""

    clear: Float
    noise: Float  # one sigma that the observation had already
    error: Float  # one sigma in all


class _Members:
    """A guess, gathered into blocks. What is absent or unknown is 0, and not `known`."""

    def __init__(self, guess: Guess, blocks: Int) -> None:
        def gathered(values: Float) -> Float:
            return np.nan_to_num(values)[blocks].swapaxes(1, 2)

        cloud = guess.cloud[:, None]
        departure = guess.observed - guess.clear - cloud * guess.ratio
        self.known = np.isfinite(departure)[blocks].swapaxes(1, 2) & (blocks >= 0)[:, None]
        self.level = np.nan_to_num(guess.level)[blocks[:, 0], :, None]
        self.clear = gathered(guess.clear)
        self.departure = (gathered(departure) + self.clear[..., :1] - self.level) * self.known
        self.kelvin = gathered(guess.kelvin)
        self.cloud = gathered(cloud * guess.ratio)  # Q0
        self.by_height = gathered(cloud * guess.ratio_range)
        self.by_bend = gathered(cloud * guess.ratio_bend)
        self.by_match = gathered(guess.cloud_error[:, None] * guess.ratio)


def estimate(guess: Guess, blocks: Int, noise: Float, opposite: Int) -> Estimate:
    """Each footprint has its own clear radiance about its block's, and all channels share a cloud.

    What is estimated is Q, which is then taken from the observation. So where there is no cloud, or
    a channel cannot see it, the observation comes back unchanged.

    Args:
        noise: (channel) the most that the instrument's noise can be.
        opposite: (pair, 2) members that face each other across the centre.
    """
    members = _Members(guess, blocks)
    size = blocks.shape[1]
    own = (_RATIO_OWN * members.cloud) ** 2 + (_RANGE_OWN * members.by_height) ** 2
    common = np.hypot(_RATIO_COMMON * members.cloud, _RANGE_COMMON * members.by_height)
    of_cloud = own + common**2 + members.by_match**2
    of_cloud += (_HEIGHT_COMMON**2 + _HEIGHT_OWN**2) * members.by_height**2
    of_cloud += (_BEND_COMMON**2 + _BEND_OWN**2) * members.by_bend**2
    scatter = _scatter(members, of_cloud, noise)
    variance = scatter[:, None] + own + _outliers(members, scatter[:, None] + of_cloud)

    precision = _Precision(members.known / variance, common, _CLEAR_ERROR * members.clear[..., :1])

    # What the channels share: each member's errors of height, of bend, and of matching.
    effects = np.stack([members.by_height, members.by_bend, members.by_match], axis=2)
    prior = np.kron(np.diag([_HEIGHT_COMMON, _BEND_COMMON, 0]) ** 2, np.ones((size, size)))
    prior += np.kron(np.diag([_HEIGHT_OWN, _BEND_OWN, 1]) ** 2, np.eye(size))
    trust = min(1.0, _INDEPENDENT / max(members.known.any(axis=(0, 2)).sum(), 1))
    posterior = np.linalg.inv(np.linalg.inv(prior) + trust * precision.between(effects))
    errors = (
        posterior
        @ (trust * _through(effects, precision.times(members.departure)).sum(axis=1))[..., None]
    )

    # The centre's Q: through its covariance with its channel's departures, and those errors.
    centre, first = blocks[:, 0], np.eye(size)[0]
    covariance = common[..., :1] * common + first * own
    weights = precision.times(covariance)
    lever = _through(effects, first - weights)
    change = (weights * members.departure).sum(axis=-1) + (lever @ errors)[..., 0]
    spread = lever @ posterior
    left = covariance[..., 0] - (weights * covariance).sum(axis=-1) + (spread * lever).sum(axis=-1)

    # Of the centre's own noise, the share `itself` has gone into Q and so is taken out with it.
    heard = _noise(members, scatter[:, None] + of_cloud, scatter, noise, opposite)
    itself = weights[..., 0] + trust * (spread * _through(effects, precision.times(first))).sum(
        axis=-1
    )
    total = np.maximum(left + (1 - 2 * itself) * heard, (1 - itself) ** 2 * heard)
    # An error in the imager's clear value may be a veil of high cloud.
    veil = np.abs(guess.ratio[centre]) + np.abs(guess.ratio_range[centre])
    total += (veil * guess.clear_error[centre, None]) ** 2
    clear = guess.observed[centre] - members.cloud[..., 0] - change
    return Estimate(clear, np.broadcast_to(np.sqrt(heard), clear.shape), np.sqrt(total))


class _Precision:
    """Each channel's inverse of a covariance that is diagonal but for some errors common to all.

    By Sherman and Morrison's formula it is the diagonal's inverse, less an outer product for each.
    """

    def __init__(self, diagonal: Float, *common: Float) -> None:
        self._diagonal, self._less = diagonal, list[Float]()
        for error in common:
            towards = self.times(error)
            self._less.append(towards / np.sqrt(1 + (towards * error).sum(axis=-1, keepdims=True)))

    def times(self, vectors: Float) -> Float:
        result = self._diagonal * vectors
        for less in self._less:
            result -= less * (less * vectors).sum(axis=-1, keepdims=True)
        return result

    def between(self, effects: Float) -> Float:
        """(block, error, error) J' P J summed over the channels; see `_through` for J."""
        count, _, kinds, size = effects.shape
        by_member = effects.transpose(0, 3, 2, 1)
        own = by_member * self._diagonal.swapaxes(1, 2)[:, :, None] @ by_member.swapaxes(2, 3)
        result = np.zeros((count, kinds, size, kinds, size))
        result[:, :, np.arange(size), :, np.arange(size)] = own.swapaxes(0, 1)
        less = np.concatenate([_through(effects, one) for one in self._less], axis=1)
        return np.asarray(result.reshape(count, kinds * size, -1) - less.swapaxes(1, 2) @ less)


def _through(effects: Float, vectors: Float) -> Float:
    """(block, channel, error) J' v. An error is of a kind and a member, and moves only that."""
    return (effects * vectors[:, :, None]).reshape(*effects.shape[:2], -1)


def _scatter(members: _Members, of_cloud: Float, noise: Float) -> Float:
    """(channel) the variance of a clear observation about its block's: noise, and the air's own.

    It is measured on the pairs of a centre and a neighbour, of which the clearest count most.
    """
    paired = members.known[..., :1] & members.known[..., 1:]
    squares = (members.departure[..., 1:] - members.departure[..., :1]) ** 2 / 2
    cloud = (of_cloud[..., 1:] + of_cloud[..., :1]) / 2
    kelvin = members.kelvin[..., 0].mean(axis=0)
    variance = start = noise**2 + (_SCATTER_K * kelvin) ** 2
    for _ in range(4):
        expected = variance[:, None] + cloud
        weight = paired * (variance[:, None] / expected) ** 2
        found = (weight * (np.minimum(squares, 9 * expected) - cloud)).sum(axis=(0, 2))
        variance = (found + _SCATTER_PAIRS * start) / (weight.sum(axis=(0, 2)) + _SCATTER_PAIRS)
        variance = np.maximum(variance, (_LEAST_SCATTER_K * kelvin) ** 2)
    return np.asarray(variance)


def _noise(members: _Members, variance: Float, scatter: Float, most: Float, opposite: Int) -> Float:
    """(channel) the variance of the noise, which in flight is often far below the specified.

    The steps from a centre to two opposite neighbours share its noise, but not the air's changes.
    """
    steps = (members.departure - members.departure[..., :1])[..., opposite]
    expected = (variance + variance[..., :1])[..., opposite].prod(axis=-1)
    weight = members.known[..., opposite].all(axis=-1) * members.known[..., :1] / expected
    weight *= 4 * scatter[:, None] ** 2
    shared = np.clip(steps.prod(axis=-1), -9 * np.sqrt(expected), 9 * np.sqrt(expected))
    start = np.minimum(most**2, scatter)
    found = ((weight * shared).sum(axis=(0, 2)) + _SCATTER_PAIRS * start) / (
        weight.sum(axis=(0, 2)) + _SCATTER_PAIRS
    )
    found += scatter**2 / (_DROWNED * most**2)
    return np.asarray(np.clip(found, np.minimum((_LEAST_NOISE * most) ** 2, start), start))


def _outliers(members: _Members, variance: Float) -> Float:
    """More variance for a departure that is far from the middle of its block's, such as a spike."""
    ordered = np.sort(np.where(members.known, members.departure, np.inf))
    middle = np.maximum(members.known.sum(axis=-1, keepdims=True) - 1, 0) // 2
    squares = (members.departure - np.take_along_axis(ordered, middle, axis=-1)) ** 2
    return np.where(members.known & (squares > _OUTLIER_SIGMAS**2 * variance), squares, 0)


def estimate_as_printed(guess: Guess, blocks: Int, noise: Float) -> Estimate:
    """Equation 5 with one R for the block and a diagonal S_x, which makes it a weighted mean."""
    members = _Members(guess, blocks)
    first = members.level[..., 0]
    departure = members.departure + members.clear - members.clear[..., :1]
    weight = members.known / (noise[:, None] ** 2 + (_PAPER_CLOUD_ERROR * members.cloud) ** 2)
    variance = 1 / (weight.sum(axis=-1) + (_PAPER_CLEAR_ERROR * first) ** -2)
    clear = first + variance * (weight * departure).sum(axis=-1)
    return Estimate(clear, np.broadcast_to(noise, clear.shape), np.sqrt(variance))
