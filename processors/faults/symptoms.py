"""What one line shows of its channels. Weather moves several together; a fault moves one alone.

Arrays are (channel, sample) in K, and NaN where not known. A `limit` is (channel): how far noise
and weather may move a channel alone. It is infinite for one that the sun rules, and is not judged.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, doubles, short_kernel, singles
from processors.small_arrays import invert

_LEAST_SAMPLES = 24
# Other channels explain all but this share of the weather that they see.
_UNEXPLAINED = 0.2
_RIDGE_K = 0.1
# A jump moves this share of the line past the limit; and other channels by under this share of it.
_ACROSS, _STEADY = 0.85, 0.25
_LIVELY = 0.8  # a working channel's samples differ from the next at least so often


class Symptoms(NamedTuple):
    """(channel) but for the samples."""

    samples: Float
    absent: Bool
    constant: Bool
    lively: Bool
    noisy: Bool
    step: Float  # K by which it has jumped since the line before
    none: bool  # every channel is there and varies, and none is noisy or has jumped


def examine(radiance: Float, stride: int, before: Float | None, limits: Float) -> Symptoms:
    """Judge a line by one in so many of its (channel, footprint) radiances.

    Args:
        before: the samples of the line before, if it can be compared.
        limits: (3, channel) the radiance of one K; then the limits of noise, and of a jump.
    """
    shape = len(radiance), len(range(0, radiance.shape[1] - 1, stride))
    before = np.full(shape, np.nan) if before is None else doubles(before)
    if before.shape != shape or limits.shape != (3, len(radiance)):
        raise ValueError("the limits or the line before do not suit this line")
    samples, found, step = np.empty(shape), np.zeros((4, shape[0]), bool), np.zeros(shape[0])
    none = _examine(singles(radiance), stride, before, doubles(limits), samples, found, step)
    return Symptoms(samples, found[0], found[1], found[2], found[3], step, none)


def unexplained(changes: Float) -> Float:
    """(sample, channel) less each channel's regression on the others. Its constant stays in."""
    return _unexplained(doubles(changes.T)).T


def unexplained_reference(changes: Float) -> Float:
    """As `unexplained`, in plain NumPy: e_c = (P d)_c / P_cc."""
    covariance = np.atleast_2d(np.cov(changes, rowvar=False, bias=True))
    precision = np.linalg.inv(covariance + _RIDGE_K**2 * np.eye(changes.shape[1]))
    return np.asarray(changes @ precision / precision.diagonal())


def mean_steps(since: Float) -> Float:
    """(channel) how far each has moved alone along the line, from (channel, sample) changes."""
    known = np.isfinite(since)
    kept = known.sum(axis=1) > 0.75 * known.sum(axis=1).max()
    whole, steps = known[kept].all(axis=0), np.zeros(len(since))
    if kept.any() and whole.sum() >= _LEAST_SAMPLES:
        steps[kept] = unexplained_reference(since[kept][:, whole].T).mean(axis=0)
    return steps


@short_kernel
def _gathered(changes: Float, among: Bool) -> tuple[Float, Bool]:
    """The samples that all those channels have, and the channels; but for any that lack most."""
    channels, samples = changes.shape
    known, kept, most = np.empty(channels), np.empty(channels, np.bool_), 0
    for c in range(channels):
        count = 0
        for i in range(samples if among[c] else 0):
            count += not np.isnan(changes[c, i])
        known[c], most = count, max(most, count)
    every = True
    for c in range(channels):
        kept[c], every = known[c] > 0.75 * most, every and known[c] == samples
    if every and samples >= _LEAST_SAMPLES:
        return changes, kept
    shared, count = np.empty(samples, np.int64), 0
    for i in range(samples):
        total = 0.0
        for c in range(channels):
            total += changes[c, i] if kept[c] else 0.0
        shared[count] = i
        count += not np.isnan(total)
    whole = np.empty((channels, count if count >= _LEAST_SAMPLES else 0))
    for c in range(channels):
        for i in range(whole.shape[1]):
            whole[c, i] = changes[c, shared[i]] if kept[c] else 0.0
    return whole, kept


@short_kernel
def _unexplained(changes: Float) -> Float:
    channels, samples = changes.shape
    mean, matrix = np.empty(channels), np.empty((channels, channels))
    for a in range(channels):
        for b in range(a, -1, -1):
            total = product = 0.0
            for i in range(samples):
                total, product = total + changes[a, i], product + changes[a, i] * changes[b, i]
            mean[a] = total / samples
            product += samples * ((a == b) * _RIDGE_K**2 - mean[a] * mean[b])
            matrix[a, b] = matrix[b, a] = product
    invert(matrix)
    left = np.zeros((channels, samples))
    for a in range(channels):
        for b in range(channels):
            factor = matrix[a, b] / matrix[a, a]
            for i in range(samples):
                left[a, i] += factor * changes[b, i]
    return left


@short_kernel
def _statistics(values: Float, limit: float) -> tuple[float, float, float, float]:
    """The mean, the mean size, and the shares that are above the limit and below its negative."""
    total = size = above = below = 0.0
    for i in range(len(values)):
        total, size = total + values[i], size + abs(values[i])
        above, below = above + (values[i] > limit), below + (values[i] < -limit)
    return total / len(values), size / len(values), above / len(values), below / len(values)


@short_kernel
def _weather(changes: Float, limit: Float, c: int) -> float:
    """The most that any other judged channel changes; NaN if there is no other."""
    most = np.nan
    for other in range(len(limit)):
        if other != c and limit[other] < np.inf:
            size = _statistics(changes[other], 0.0)[1]
            if size > 0 and not most > size:
                most = size
    return most


@short_kernel
def _noisiest(along: Float, among: Bool, limit: Float) -> int:
    """The channel whose steps along the line are mostly its own and over its limit; or -1."""
    changes, kept = _gathered(along, among)
    left, found, worst = _unexplained(changes), -1, 0.0
    for c in range(len(limit)):
        _, size, above, below = _statistics(left[c], limit[c])
        if kept[c] and above + below > 0.5 and size / limit[c] > worst:
            weather = _weather(changes, limit, c)
            explained = 0.0
            for i in range(left.shape[1]):
                explained += abs(changes[c, i] - left[c, i])
            seen = min(weather, explained / left.shape[1])
            _, _, above, below = _statistics(left[c], limit[c] + _UNEXPLAINED * seen)
            if above + below > 0.5 and weather > 0:
                found, worst = c, size / limit[c]
    return found


@short_kernel
def _jump(since: Float, among: Bool, limit: Float) -> tuple[int, float]:
    """The one channel that has moved from end to end since the last line, and how far; or -1."""
    changes, kept = _gathered(since, among)
    left, found, step, best = _unexplained(changes), -1, 0.0, np.inf
    for c in range(len(limit)):
        mean, _, above, below = _statistics(left[c], limit[c])
        if kept[c] and max(above, below) >= _ACROSS:
            # A jump shows in the regressions of the channels like it, but not in their own values.
            doubt = abs(_statistics(changes[c], 0.0)[0] / mean - 1)
            weather = _weather(changes, limit, c)
            if doubt < min(best, 0.75) and abs(mean) > _UNEXPLAINED * weather:
                found, step, best = c, mean, doubt
    if found >= 0:
        kept[found] = False
        left = _unexplained(_gathered(since, kept)[0])
        for c in range(len(limit)):
            _, _, above, below = _statistics(left[c], max(_STEADY * abs(step), limit[c] / 4))
            if max(above, below) >= _ACROSS:
                return -1, 0.0
    return found, step


@short_kernel
def _examine(
    radiance: Float,
    stride: int,
    before: Float,
    limits: Float,
    samples: Float,
    found: Bool,
    steps: Float,
) -> bool:
    channels, count = before.shape
    along, since = np.empty(before.shape), np.empty(before.shape)
    among, none = np.empty(channels, np.bool_), True
    for c in range(channels):
        last, pairs, differing = np.nan, -1, -1
        for i in range(count):
            at = np.uint64(i * stride)
            samples[c, i] = value = radiance[c, at] / limits[0, c]
            along[c, i] = radiance[c, at + np.uint64(1)] / limits[0, c] - value
            since[c, i] = value - before[c, i]
            if not np.isnan(value):
                last, pairs, differing = value, pairs + 1, differing + (value != last)
        found[0, c], among[c], none = pairs < 0, differing > 0, none and differing > 0
        if pairs >= _LEAST_SAMPLES:
            found[1, c], found[2, c] = differing == 0, differing >= _LIVELY * pairs
    for _ in range(channels):
        noisy = _noisiest(along, among, limits[1])
        if noisy < 0:
            break
        found[3, noisy], among[noisy], none = True, False, False
    jumped, step = _jump(since, among, limits[2])
    steps[jumped] = step
    return none and jumped < 0
