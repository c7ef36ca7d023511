"""The maximum-likelihood estimate of clear radiance over a block of footprints (equation 5).

A block is an array of indices into a `Guess`: the footprint that is being cleared, then its
neighbours, with -1 for one that is absent.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles
from processors.clearing import posterior, variances
from processors.clearing.guess import Guess
from processors.clearing.padding import padded
from processors.lanes import LANES, inlined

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
# The air's changes are taken to be unrelated between channels, which holds for no more than these.
_INDEPENDENT = 20
# A value this far from its block's, in K, and by many sigma, may be a flipped bit or a fill value.
_SPIKE_K = 5.0
# Equation 5 as printed: the guess of Q is wrong by this share, in each footprint apart. The paper
# gives no figure for it. Its guess of R is wrong by 10%, and by 20 to 30% in channels 13 to 19.
_PAPER_CLOUD_ERROR = 0.3
_PAPER_CLEAR_ERROR, _PAPER_SHORT_WAVE_ERROR, _SHORT_WAVE = 0.1, 0.25, 2000.0

_F = np.float32


class Estimate(NamedTuple):
    """(block, channel) radiances."""

    clear: Float
    noise: Float  # one sigma that the observation had already
    error: Float  # one sigma in all


def estimate(guess: Guess, blocks: Int, noise: Float, opposite: Int) -> Estimate:
    """Each footprint has its own clear radiance about its block's, and all channels share a cloud.

    What is estimated is Q, which is then taken from the observation. So where there is no cloud, or
    a channel cannot see it, the observation comes back unchanged.

    Args:
        noise: (channel) the most that the instrument's noise can be.
        opposite: (pair, 2) members that face each other across the centre.
    """
    (count, channels), centre = guess.observed.shape, blocks[:, 0]
    parts = guess.observed, guess.clear, guess.level, guess.ratio, guess.ratio_range
    observed, clear, guessed, ratio, span, bend = map(singles, (*parts, guess.ratio_bend))
    shapes = {one.shape for one in (*parts, bend, guess.kelvin)}
    if len(shapes) > 1 or not guess.cloud.shape == guess.clear_error.shape == (count,):
        raise ValueError("the parts of this guess do not suit one another")
    width, noise = channels + -channels % LANES, doubles(noise)
    terms, effects = np.empty((7, count, width), _F), np.empty((count, posterior.KINDS, width), _F)
    amount = singles([guess.cloud, guess.cloud_error])
    _terms(observed, clear, guessed, ratio, span, bend, amount, terms, effects)
    departure, offset, cloud, own, common, level, of_cloud = terms
    kelvin = np.fmax(singles(guess.kelvin[centre]), 0)
    scatter = variances.scatter(departure, of_cloud, blocks, noise, kelvin.mean(axis=0))
    errors = posterior.Errors(padded(scatter, 1), own, common, level, effects, of_cloud)
    seen = width - np.count_nonzero(np.isnan(departure).all(axis=0))
    trust, information = _INDEPENDENT / max(seen, _INDEPENDENT), _information(blocks.shape[1])
    found = posterior.solve(departure, offset, errors, information, trust, blocks)

    if np.size(opposite):
        expected = scatter + of_cloud[:, :channels]
        departure = variances.detrended(departure[:, :channels], expected, guess.kelvin)
    heard = singles(variances.heard(departure, of_cloud, blocks, opposite, scatter, noise))
    result, error = np.empty((2, len(blocks), channels), _F)
    imager, centre = singles([guess.clear_error, guess.veil_error]), centre.astype(np.int64)
    _conclude(observed, ratio, span, cloud, imager, centre, kelvin, heard, *found, result, error)
    return Estimate(result, np.broadcast_to(np.sqrt(heard), result.shape), error)


@kernel
def _conclude(
    observed: Float, ratio: Float, span: Float, cloud: Float, imager: Float, centres: Int,
    kelvin: Float, heard: Float, change: Float, variance: Float, itself: Float, spike: Float,
    result: Float, error: Float,
) -> None:  # fmt: skip
    """Each centre's observation less its Q, and the whole error of that."""
    for b, f in enumerate(centres):
        clear_error, veil_error = imager[0, f], imager[1, f]
        for c in range(len(heard)):
            result[b, c] = observed[f, c] - (cloud[f, c] + change[b, c])
        for c in range(len(heard)):
            # Of the centre's noise, the share `itself` has gone into Q and is taken out with it.
            rest = _F(1) - itself[b, c]
            total = max(variance[b, c] + (rest - itself[b, c]) * heard[c], rest * rest * heard[c])
            # An error in the imager's clear value may be a veil of high cloud.
            total += ((abs(ratio[f, c]) + abs(span[f, c])) * clear_error) ** 2
            total += (ratio[f, c] * veil_error) ** 2
            far = spike[b, c] > (_F(_SPIKE_K) * kelvin[b, c]) ** 2
            error[b, c] = np.sqrt(total + spike[b, c] if far else total)


@kernel
def _terms(
    observed: Float, clear: Float, level: Float, ratio: Float, span: Float, bend: Float,
    cloud: Float, terms: Float, effects: Float,
) -> None:  # fmt: skip
    """The departures, the guess of Q and its errors, as `estimate` names them and in whole lanes.

    `cloud` is (2, footprint) Q_A and its error. `reference.equation_5` has the same in NumPy.
    """
    channels = observed.shape[1]
    for f in range(len(observed)):
        amount, error = cloud[0, f], cloud[1, f]
        for c in range(channels):
            terms[0, f, c] = observed[f, c] - clear[f, c] - amount * ratio[f, c]
        for c in range(channels):
            known = _or_zero(clear[f, c])
            terms[1, f, c], terms[5, f, c] = known - _or_zero(level[f, c]), _F(_CLEAR_ERROR) * known
        for c in range(channels):
            terms[2, f, c] = _or_zero(amount * ratio[f, c])
            effects[f, 2, c] = _or_zero(error * ratio[f, c])
        for c in range(channels):
            effects[f, 0, c] = _or_zero(amount * span[f, c])
            effects[f, 1, c] = _or_zero(amount * bend[f, c])
        for c in range(channels, terms.shape[2]):
            terms[0, f, c] = np.nan
            terms[1, f, c] = terms[2, f, c] = terms[5, f, c] = 0
            effects[f, 0, c] = effects[f, 1, c] = effects[f, 2, c] = 0
        for c in range(terms.shape[2]):
            q, height = terms[2, f, c] ** 2, effects[f, 0, c] ** 2
            own = _F(_RATIO_OWN**2) * q + _F(_RANGE_OWN**2) * height
            common = _F(_RATIO_COMMON**2) * q + _F(_RANGE_COMMON**2) * height
            shared = _F(_HEIGHT_COMMON**2 + _HEIGHT_OWN**2) * height + effects[f, 2, c] ** 2
            shared += _F(_BEND_COMMON**2 + _BEND_OWN**2) * effects[f, 1, c] ** 2
            terms[3, f, c], terms[4, f, c] = own, np.sqrt(common)
            terms[6, f, c] = own + common + shared


@inlined
def _or_zero(value: np.float32) -> np.float32:
    return value if value == value else _F(0)


def _known(values: Float) -> Float:
    return np.where(np.isnan(values), 0, values)


@cache
def _information(members: int) -> Float:
    """Of what the channels share: each member's errors of height, of bend, and of matching."""
    prior = np.kron(np.ones((members, members)), np.diag([_HEIGHT_COMMON, _BEND_COMMON, 0]) ** 2)
    prior += np.kron(np.eye(members), np.diag([_HEIGHT_OWN, _BEND_OWN, 1]) ** 2)
    return singles(np.linalg.inv(prior))


def estimate_as_printed(
    guess: Guess, blocks: Int, noise: Float, wavenumber: Float | float = 0.0
) -> Estimate:
    """Equation 5 with one R for the block and a diagonal S_x, which makes it a weighted mean."""
    cloud, first = guess.cloud[:, None] * guess.ratio, _known(guess.level[blocks[:, 0]])
    departure = (guess.observed - cloud)[blocks] - first[:, None]  # (block, member, channel)
    known = ~np.isnan(departure) & (blocks >= 0)[..., None]
    weight = known / (noise**2 + (_PAPER_CLOUD_ERROR * _known(cloud)[blocks]) ** 2)
    share = np.where(wavenumber > _SHORT_WAVE, _PAPER_SHORT_WAVE_ERROR, _PAPER_CLEAR_ERROR)
    variance = 1 / (weight.sum(axis=1) + (share * first) ** -2)
    clear = first + variance * (weight * _known(departure)).sum(axis=1)
    return Estimate(clear, np.broadcast_to(noise, clear.shape), np.sqrt(variance))
