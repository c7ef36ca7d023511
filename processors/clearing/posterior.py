"""Equation 5 for every channel of a block at once, without its whole covariance matrix.

Within a channel the covariance is diagonal but for two errors that are common to the block. By
Sherman and Morrison's formula its inverse P is the diagonal's, less an outer product for each.
Channels are joined only by three errors of each member's cloud, whose effects are J.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, singles, vector_kernel

KINDS = 3  # of error that a member's channels share
_OUTLIER_SIGMAS = 5.0

_F = np.float32
_ZERO, _ENDLESS = _F(0), _F(np.inf)
_WHOLE = 32  # channels are padded to a multiple of this, so that no loop has a scalar tail


class Errors(NamedTuple):
    """What may make a footprint depart from its guess; (footprint, channel) unless stated."""

    scatter: Float  # (channel) the variance of clear observations in a block
    own: Float  # that of Q, in this footprint and channel alone
    common: Float  # one sigma of Q, alike in a block
    level: Float  # one sigma of R, alike in the block about this footprint
    effects: Float  # (footprint, kind, channel) of an error of 1
    of_cloud: Float  # the whole variance of Q


class Posterior(NamedTuple):
    """(block, channel) of the centre."""

    change: Float  # to the guess of its Q
    variance: Float  # that is left in that
    itself: Float  # the share of its own noise that has gone into it
    spike: Float  # the square of its distance from the block's middle, if that is far; else 0


def solve(
    departure: Float, offset: Float, errors: Errors, information: Float, trust: float, blocks: Int
) -> Posterior:
    """Update the guess of Q at each block's centre.

    Args:
        departure: (footprint, channel) the observation less its guess; NaN where not known.
        offset: (footprint, channel) is added to the departures of the block about that footprint.
        information: the inverse covariance of the shared errors, by member and then by kind.
        trust: the weight of each channel's word on them.
    """
    (count, channels), members = departure.shape, blocks.shape[1]
    shapes = [one.shape for one in (offset, *errors, information)]
    each = departure.shape
    wanted = [each, (channels,), each, each, each, (count, KINDS, channels), each]
    if (
        shapes != [*wanted, (KINDS * members,) * 2]
        or not -1 <= blocks.min() <= blocks.max() < count
    ):
        raise ValueError("the errors or the blocks do not suit these departures")
    arrays = _padded(departure, np.nan), _padded(offset, 0), _padded(errors.scatter, 1)
    own, common, level, effects, of_cloud = (_padded(one, 0) for one in errors[1:])
    rest = own, common, level, effects, of_cloud
    blocks = np.ascontiguousarray(blocks, np.int64)
    found = _solve(*arrays, *rest, singles(information), _F(trust), blocks)
    return Posterior(*found[..., :channels])


def _padded(values: Float, fill: float) -> Float:
    *shape, channels = values.shape
    wide = np.empty((*shape, channels + -channels % _WHOLE), _F)
    wide[..., :channels], wide[..., channels:] = values, fill
    return wide


@vector_kernel
def _solve(
    departure: Float, offset: Float, scatter: Float, own: Float, common: Float, level: Float,
    effects: Float, of_cloud: Float, information: Float, trust: np.float32, blocks: Int,
) -> Float:  # fmt: skip
    members, channels = blocks.shape[1], len(scatter)
    found = np.zeros((4, len(blocks), channels), _F)
    precision, work = np.empty((3, members, channels), _F), np.empty((5, members, channels), _F)
    apart, vector, pulled, weights, heard = work[0], work[1], work[2], work[3], work[4]
    lever, spread = (
        np.empty((members * KINDS, channels), _F),
        np.empty((members * KINDS, channels), _F),
    )
    for b in range(len(blocks)):
        block, centre = blocks[b], blocks[b, 0]
        spikes = _outliers(departure, of_cloud, block, scatter)
        for m in range(members):
            f = block[m]
            for c in range(channels):
                known = (f >= 0) & (departure[f, c] == departure[f, c])
                apart[m, c] = departure[f, c] + offset[centre, c] if known else _ZERO
                precision[0, m, c] = _F(known) / (scatter[c] + own[f, c] + spikes[m, c])
                precision[1, m, c], precision[2, m, c], vector[m, c] = _ZERO, _ZERO, common[f, c]
        _add_common(precision, 1, vector, pulled)
        for m in range(members):
            for c in range(channels):
                vector[m, c] = level[centre, c]
        _add_common(precision, 2, vector, pulled)

        # The shared errors, and their covariance.
        posterior = _information(precision, effects, block, trust, information)
        _invert(posterior)
        _times(precision, apart, pulled)
        errors = np.zeros(members * KINDS, _F)
        for i in range(len(errors)):
            m, total = i // KINDS, _ZERO
            effect = effects[block[m], i % KINDS]
            for c in range(channels):
                total += effect[c] * pulled[m, c]
            for j in range(len(errors)):
                errors[j] += trust * posterior[i, j] * total

        # The centre's Q: through its covariance with its channel's departures, and those errors.
        change, variance, itself = found[0, b], found[1, b], found[2, b]
        for m in range(members):
            for c in range(channels):
                vector[m, c] = m == 0
        _times(precision, vector, heard)
        for m in range(members):
            f = block[m]
            for c in range(channels):
                vector[m, c] = common[centre, c] * common[f, c] + _F(m == 0) * own[centre, c]
        _times(precision, vector, weights)
        for c in range(channels):
            variance[c], itself[c], found[3, b, c] = vector[0, c], weights[0, c], spikes[0, c]
        for m in range(members):
            for c in range(channels):
                change[c] += weights[m, c] * apart[m, c]
                variance[c] -= weights[m, c] * vector[m, c]
        for i in range(len(errors)):
            m, effect = i // KINDS, effects[block[i // KINDS], i % KINDS]
            for c in range(channels):
                lever[i, c] = effect[c] * (_F(m == 0) - weights[m, c])
        _multiply(posterior, lever, spread)
        for i in range(len(errors)):
            m, effect, error = i // KINDS, effects[block[i // KINDS], i % KINDS], errors[i]
            for c in range(channels):
                change[c] += lever[i, c] * error
                variance[c] += lever[i, c] * spread[i, c]
                itself[c] += trust * spread[i, c] * effect[c] * heard[m, c]
    return found


@vector_kernel
def _times(precision: Float, vector: Float, out: Float) -> None:
    """P v. `precision` is (3, member, channel): the diagonal, then the outer products' vectors."""
    members, channels = vector.shape
    first, second = np.zeros(channels, _F), np.zeros(channels, _F)
    for m in range(members):
        for c in range(channels):
            first[c] += precision[1, m, c] * vector[m, c]
            second[c] += precision[2, m, c] * vector[m, c]
    for m in range(members):
        for c in range(channels):
            less = precision[1, m, c] * first[c] + precision[2, m, c] * second[c]
            out[m, c] = precision[0, m, c] * vector[m, c] - less


@vector_kernel
def _add_common(precision: Float, which: int, error: Float, towards: Float) -> None:
    _times(precision, error, towards)
    members, channels = error.shape
    scale = np.ones(channels, _F)
    for m in range(members):
        for c in range(channels):
            scale[c] += towards[m, c] * error[m, c]
    for c in range(channels):
        scale[c] = _F(1) / np.sqrt(scale[c])
    for m in range(members):
        for c in range(channels):
            precision[which, m, c] = towards[m, c] * scale[c]


@vector_kernel
def _information(
    precision: Float, effects: Float, block: Int, trust: np.float32, prior: Float
) -> Float:
    """The prior's, and J' P J summed over the channels."""
    found = prior.copy()
    for m in range(len(block)):
        for n in range(m + 1):
            left, right = effects[block[m]], effects[block[n]]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = _ZERO
            for c in range(precision.shape[2]):
                p = _F(m == n) * precision[0, m, c] - precision[1, m, c] * precision[1, n, c]
                p -= precision[2, m, c] * precision[2, n, c]
                a0, a1, a2 = p * left[0, c], p * left[1, c], p * left[2, c]
                b0, b1, b2 = right[0, c], right[1, c], right[2, c]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            for k, total in enumerate((s00, s01, s02, s10, s11, s12, s20, s21, s22)):
                i, j = KINDS * m + k // KINDS, KINDS * n + k % KINDS
                found[i, j] = found[j, i] = prior[i, j] + trust * total
    return found


@vector_kernel
def _invert(matrix: Float) -> None:
    """Gauss and Jordan's way, in place. A positive definite matrix needs no pivoting."""
    row = np.empty(len(matrix), _F)
    for k in range(len(matrix)):
        pivot, matrix[k, k] = _F(1) / matrix[k, k], 1.0
        for j in range(len(row)):
            row[j] = matrix[k, j] * pivot
        for i in range(len(row)):
            factor, matrix[i, k] = matrix[i, k], _ZERO
            for j in range(len(row)):
                matrix[i, j] -= factor * row[j]
        for j in range(len(row)):
            matrix[k, j] = row[j]


@vector_kernel
def _multiply(matrix: Float, vectors: Float, out: Float) -> None:
    """A matrix product, taken a member's three rows and three columns at a time."""
    out[:] = 0
    for i in range(0, len(matrix), KINDS):
        o0, o1, o2 = out[i], out[i + 1], out[i + 2]
        for j in range(0, len(matrix), KINDS):
            v0, v1, v2 = vectors[j], vectors[j + 1], vectors[j + 2]
            a0, a1, a2 = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2]
            b0, b1, b2 = matrix[i + 1, j], matrix[i + 1, j + 1], matrix[i + 1, j + 2]
            c0, c1, c2 = matrix[i + 2, j], matrix[i + 2, j + 1], matrix[i + 2, j + 2]
            for c in range(len(o0)):
                x, y, z = v0[c], v1[c], v2[c]
                o0[c] += a0 * x + a1 * y + a2 * z
                o1[c] += b0 * x + b1 * y + b2 * z
                o2[c] += c0 * x + c1 * y + c2 * z


@vector_kernel
def _outliers(departure: Float, of_cloud: Float, block: Int, scatter: Float) -> Float:
    """(member, channel) more variance for a departure that is far from its block's middle."""
    members, channels = len(block), len(scatter)
    values, known = np.empty((members, channels), _F), np.zeros(channels, _F)
    for m in range(members):
        f = block[m]
        for c in range(channels):
            given = (f >= 0) & (departure[f, c] == departure[f, c])
            values[m, c] = departure[f, c] if given else _ENDLESS
            known[c] += _F(given)
    middle, rank = np.full(channels, _ENDLESS), np.empty(channels, _F)
    for m in range(members):  # the median is the least that half of them do not exceed
        rank[:] = 0
        for n in range(members):
            for c in range(channels):
                rank[c] += _F(values[n, c] <= values[m, c])
        for c in range(channels):
            middle[c] = min(middle[c], values[m, c] if rank[c] + rank[c] >= known[c] else _ENDLESS)
    for m in range(members):
        f = block[m]
        for c in range(channels):
            squares = (values[m, c] - middle[c]) * (values[m, c] - middle[c])
            far = _F(_OUTLIER_SIGMAS**2) * (scatter[c] + of_cloud[f, c]) < squares
            values[m, c] = squares if far & (squares < _ENDLESS) else _ZERO
    return values
