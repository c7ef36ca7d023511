"""How much clear observations vary within a block, as measured on the blocks themselves.

`departure` is (footprint, channel) the observation less its first guess, and NaN where not known;
`of_cloud` is the variance that the guess of Q gives it. `blocks` are as in `estimator`.
`reference.scatter` and `reference.noise_variance` state the kernels in plain NumPy.
"""

import numpy as np

from processors import lanes
from processors.arrays import Float, Int, doubles, kernel, short_kernel, singles
from processors.clearing.padding import padded
from processors.lanes import LANES, get, if_known, least, load, put, scratch, store, zeros

# Before the data tell, clear radiance varies by this much between footprints; worth so many pairs.
_SCATTER_K, _SCATTER_PAIRS, _LEAST_SCATTER_K = 0.3, 8.0, 0.03
# Smooth changes of the air hide noise. Where they are about this many times its specified variance,
# the data cannot show it to be less than that.
_DROWNED = 8.0
_LEAST_NOISE = 0.1  # as a share of the specified
_CLIPPED = 9.0  # no product of two steps counts for more than this many times its expected size
_ROUNDS = 4  # the pairs' weights depend on the scatter, so it is found by iteration


def scatter(departure: Float, of_cloud: Float, blocks: Int, noise: Float, kelvin: Float) -> Float:
    """(channel) the variance of a clear observation about its block's: noise, and the air's own.

    It is measured on the pairs of a centre and a neighbour, of which the clearest count most.
    """
    start, floor = noise**2 + (_SCATTER_K * kelvin) ** 2, (_LEAST_SCATTER_K * kelvin) ** 2
    variance = padded(np.array([start, floor]), 1)
    departure, of_cloud = padded(departure, np.nan), padded(of_cloud, 0)
    if not departure.shape == of_cloud.shape == (len(departure), variance.shape[1]):
        raise ValueError("the variances do not suit these departures")
    if blocks.max() >= len(departure):
        raise ValueError("the blocks do not suit these departures")
    blocks = np.ascontiguousarray(blocks, np.int64)
    _scatter(departure, of_cloud, blocks, scratch(2 * blocks.size), variance)
    return doubles(variance[0, : start.size])


@kernel
def _scatter(departure: Float, of_cloud: Float, blocks: Int, pairs: Float, variance: Float) -> None:
    """`variance` is (2, channel) its start, which becomes the result, and its least value."""
    for c in range(0, variance.shape[1], LANES):
        count = 0
        for b in range(len(blocks)):
            for m in range(1, blocks.shape[1]):
                centre, other = blocks[b, 0], blocks[b, m]
                if centre >= 0 and other >= 0:
                    step = load(departure, other, c) - load(departure, centre, c)
                    cloud = (load(of_cloud, other, c) + load(of_cloud, centre, c)) * 0.5
                    put(pairs, 2 * count, step * step * 0.5)
                    put(pairs, 2 * count + 1, cloud)
                    count += 1
        start = found = load(variance, 0, c)
        for _ in range(_ROUNDS):
            summed, weights = _SCATTER_PAIRS * start, zeros() + _SCATTER_PAIRS
            for pair in range(count):
                squares, cloud = get(pairs, 2 * pair), get(pairs, 2 * pair + 1)
                expected = found + cloud
                share = if_known(squares, found / expected, 0)
                summed += share * share * (least(squares, _CLIPPED * expected) - cloud)
                weights += share * share
            found = lanes.most(load(variance, 1, c), summed / weights)
        store(variance, 0, c, found)


def detrended(departure: Float, variance: Float, modelled: Float) -> Float:
    """Less its weighted regression on what is `modelled`, such as the darkening towards the limb.

    An error in that makes a steady gradient along the scan, which hides the noise from `heard`.
    """
    known = np.isfinite(departure + modelled)
    weight, (x, y) = known / variance, np.where(known, (modelled, departure), 0)
    x -= np.vecdot(weight.T, x.T) / (weight.sum(axis=0) + 1e-30)
    weight *= x
    slope = np.vecdot(weight.T, y.T) / (np.vecdot(weight.T, x.T) + 1e-30)
    return np.asarray(departure - x * slope)


def heard(
    departure: Float, of_cloud: Float, blocks: Int, opposite: Int, scatter: Float, most: Float
) -> Float:
    """(channel) the variance of the noise, which in flight is often far below the specified `most`.

    The steps from a centre to two opposite neighbours share its noise, but not the air's changes.
    """
    sides = np.ascontiguousarray(blocks[:, opposite], np.int64)
    centres = np.array(blocks[:, 0], np.int64)
    shared, count = _triples(
        singles(departure), singles(of_cloud), centres, sides, doubles(scatter)
    )
    start = np.minimum(most**2, scatter)
    found = (shared + _SCATTER_PAIRS * start) / (count + _SCATTER_PAIRS)
    found += scatter**2 / (_DROWNED * most**2)
    return np.asarray(np.clip(found, np.minimum((_LEAST_NOISE * most) ** 2, start), start))


@short_kernel
def _triples(
    departure: Float, of_cloud: Float, centres: Int, sides: Int, scatter: Float
) -> tuple[Float, Float]:
    found, count = np.zeros(len(scatter)), np.zeros(len(scatter))
    for b, pair in np.ndindex(sides.shape[:2]):
        centre, one, other = centres[b], sides[b, pair, 0], sides[b, pair, 1]
        for c in range(len(scatter) if min(one, other) >= 0 else 0):
            own, base = departure[centre, c], 2 * scatter[c] + of_cloud[centre, c]
            shared = (departure[one, c] - own) * (departure[other, c] - own)
            if not np.isnan(shared):
                expected = (base + of_cloud[one, c]) * (base + of_cloud[other, c])
                weight, limit = 4 * scatter[c] ** 2 / expected, _CLIPPED * np.sqrt(expected)
                found[c] += weight * min(max(shared, -limit), limit)
                count[c] += weight
    return found, count
