"""Equation 5 for every channel of a block at once, without its whole covariance matrix.

Within a channel the covariance is diagonal but for two errors that are common to the block. By
Sherman and Morrison's formula its inverse P is the diagonal's, less an outer product for each.
Channels are joined only by three errors of each member's cloud, whose effects are J.
`reference.equation_5` is the same with whole matrices.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, singles, vector_kernel
from processors.clearing.padding import padded
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    first_of,
    get,
    if_known,
    if_positive,
    inlined,
    least,
    load,
    most,
    put,
    scratch,
    sqrt,
    store,
    total,
    zeros,
)

KINDS = 3  # of error that a member's channels share
_OUTLIER_SIGMAS = 5.0

_F, _U = np.float32, np.uint64  # an index that cannot be negative lets its loop vectorise
# What is kept of each member of a block, in each channel: P's diagonal and the vectors of its two
# outer products; P times the departures; how far an error in its Q moves the centre's; and P times
# a unit of the centre's noise, weighted by half the trust.
_DIAGONAL, _FIRST, _SECOND, _PULLED, _LEVER, _NOISE = range(_KEPT := 6)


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
    effects = padded(errors.effects, 0)
    width, shared = effects.shape[-1], KINDS * members
    found = np.empty((len(Posterior._fields) * len(blocks), width), _F)
    _solve(
        padded(departure, np.nan), padded(offset, 0), padded(errors.scatter[None], 1),
        padded(errors.own, 0), padded(errors.common, 0), padded(errors.level, 0),
        effects.reshape(-1, width), padded(errors.of_cloud, 0), singles(information), _F(trust),
        np.ascontiguousarray(blocks, np.int64), scratch(_KEPT * members, width // LANES),
        scratch(2 * members), padded(np.zeros((shared + 2, shared), _F), 0), found,
    )  # fmt: skip
    return Posterior(*found.reshape(-1, len(blocks), width)[..., :channels])


@vector_kernel
def _solve(
    departure: Float, offset: Float, scatter: Float, own: Float, common: Float, level: Float,
    effects: Float, of_cloud: Float, information: Float, trust: np.float32, blocks: Int,
    kept: Float, work: Float, matrix: Float, found: Float,
) -> None:  # fmt: skip
    """The lanes are channels. `found` has the fields of `Posterior`, one below the other."""
    (count, members), width, shared = blocks.shape, scatter.shape[1], len(information)
    rows, gradient = np.empty(members, np.int64), np.empty(shared, _F)
    for b in range(count):
        centre, cloudy = max(blocks[b, 0], 0), False
        for m in range(members):
            rows[m] = KINDS * max(blocks[b, m], 0)

        # Each channel by itself.
        for c in range(0, width, LANES):
            for m in range(members):
                f = blocks[b, m]
                put(work, m, load(departure, f, c) if f >= 0 else zeros() + np.nan)
            middle, clear = _median(work, members), load(scatter, 0, c)
            # The sums over the members of the diagonal d, the common error s and the departure y.
            d = ds = dss = dy = dsy = zeros()
            for m in range(members):
                f, y = max(blocks[b, m], 0), get(work, m)
                spike = (y - middle) * (y - middle)
                far = spike - _OUTLIER_SIGMAS**2 * (clear + load(of_cloud, f, c))
                spike = if_positive(far, spike, 0)
                if m == 0:
                    store(found, 3 * count + b, c, spike)
                diagonal = if_known(y, 1 / (clear + load(own, f, c) + spike), 0)
                y, s = if_known(y, y + load(offset, centre, c), 0), load(common, f, c)
                put(work, m, y)
                store(kept, _KEPT * m + _DIAGONAL, c, diagonal)
                d, dy, weighted = d + diagonal, dy + diagonal * y, diagonal * s
                ds, dss, dsy = ds + weighted, dss + weighted * s, dsy + weighted * y
            sigma, s0, own0 = load(level, centre, c), load(common, centre, c), load(own, centre, c)
            first = 1 / sqrt(1 + dss)
            overlap = ds * first * first
            second = sigma / sqrt(1 + sigma * sigma * (d - ds * overlap))
            # Each outer product's vector, times the departures and times Q's covariance with them.
            own_share = load(kept, _DIAGONAL, c) * own0
            y1, y2 = first * dsy, second * (dy - overlap * dsy)
            q1 = first * s0 * (dss + own_share)
            q2 = second * (s0 * overlap + own_share * (1 - overlap * s0))
            change, variance = zeros(), s0 * s0 + own0
            for m in range(members):
                at, s = _KEPT * m, load(common, max(blocks[b, m], 0), c)
                diagonal, y = load(kept, at + _DIAGONAL, c), get(work, m)
                p1, p2 = diagonal * s * first, diagonal * (1 - overlap * s) * second
                covariance = s0 * s + own0 if m == 0 else s0 * s
                weight = diagonal * covariance - p1 * q1 - p2 * q2
                change, variance = change + weight * y, variance - weight * covariance
                store(kept, at + _FIRST, c, p1)
                store(kept, at + _SECOND, c, p2)
                store(kept, at + _PULLED, c, diagonal * y - p1 * y1 - p2 * y2)
                store(kept, at + _LEVER, c, _F(m == 0) - weight)
                noise = p1 * load(kept, _FIRST, c) + p2 * load(kept, _SECOND, c)
                store(kept, at + _NOISE, c, (diagonal * _F(m == 0) - noise) * (0.5 * trust))
                if m == 0:
                    store(found, 2 * count + b, c, weight)
            store(found, b, c, change)
            store(found, count + b, c, variance)
            cloudy |= any_positive(load(of_cloud, centre, c))
        if not cloudy:
            continue

        # The shared errors, and their covariance.
        _information(kept, effects, rows, trust, information, matrix)
        _invert(matrix, shared)
        for i in range(shared):
            m, pull = i // KINDS, zeros()
            for c in range(0, width, LANES):
                pull += load(effects, rows[m] + i % KINDS, c) * load(kept, _KEPT * m + _PULLED, c)
            gradient[i] = trust * total(pull)
        for j in range(0, shared, LANES):
            errors = zeros()
            for i in range(shared):
                errors += load(matrix, i, j) * gradient[i]
            store(matrix, shared, j, errors)
        _add_shared(kept, effects, rows, matrix, found[b], found[count + b], found[2 * count + b])


@inlined
def _median(work: Float, members: int) -> Lanes:
    """Of the first lanes of `work`: the least that half of the known ones do not exceed."""
    known, half = zeros(), (members + 1) // 2
    for k in range(half):
        put(work, members + k, zeros() + np.inf)
    for m in range(members):  # the lower half is sorted by insertion
        value = get(work, m)
        known, value = known + if_known(value, 1, 0), if_known(value, value, np.inf)
        for k in range(members, members + half):
            sorted_value = get(work, k)
            put(work, k, least(value, sorted_value))
            value = most(value, sorted_value)
    middle = get(work, members)
    for k in range(1, half):
        middle = if_positive(known - 2 * k, get(work, members + k), middle)
    return middle


@vector_kernel
def _information(
    kept: Float, effects: Float, rows: Int, trust: np.float32, prior: Float, out: Float
) -> None:
    """The prior's, and J' P J summed over the channels."""
    one, two = _U(1), _U(2)
    for m in range(len(rows)):
        for n in range(m + 1):
            left, right, at, by = _U(rows[m]), _U(rows[n]), _U(_KEPT * m), _U(_KEPT * n)
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = _F(0)
            for c in range(kept.shape[1]):
                p = kept[at + _U(_DIAGONAL), c] if m == n else _F(0)
                p -= kept[at + _U(_FIRST), c] * kept[by + _U(_FIRST), c]
                p -= kept[at + _U(_SECOND), c] * kept[by + _U(_SECOND), c]
                a0, a1 = p * effects[left, c], p * effects[left + one, c]
                a2, b0 = p * effects[left + two, c], effects[right, c]
                b1, b2 = effects[right + one, c], effects[right + two, c]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            for k, summed in enumerate((s00, s01, s02, s10, s11, s12, s20, s21, s22)):
                i, j = _U(KINDS * m + k // KINDS), _U(KINDS * n + k % KINDS)
                out[i, j] = out[j, i] = prior[i, j] + trust * summed


@vector_kernel
def _invert(matrix: Float, size: int) -> None:
    """Gauss and Jordan's way, in place. A positive definite matrix needs no pivoting."""
    column = size + 1  # a spare row
    for k in range(size):
        for i in range(size):
            matrix[column, i] = matrix[i, k]
        pivot = _F(1) / matrix[k, k]
        for j in range(0, size, LANES):
            unit = first_of(k + 1 - j) - first_of(k - j)
            others, row = 1 - unit, if_positive(unit, 1, load(matrix, k, j)) * pivot
            for i in range(size):
                store(matrix, i, j, load(matrix, i, j) * others - row * matrix[column, i])
            store(matrix, k, j, row)


@vector_kernel
def _add_shared(
    kept: Float, effects: Float, rows: Int, matrix: Float, change: Float, variance: Float,
    itself: Float,
) -> None:  # fmt: skip
    """Add the shared errors' effect at the centre.

    `matrix` holds their covariance, and in the row below that their estimates.
    """
    one, two, errors = _U(1), _U(2), KINDS * len(rows)
    for m in range(len(rows)):
        left, at, i = _U(rows[m]), _U(_KEPT * m), KINDS * m
        x, y, z = matrix[errors, i], matrix[errors, i + 1], matrix[errors, i + 2]
        for c in range(len(change)):
            error = x * effects[left, c] + y * effects[left + one, c] + z * effects[left + two, c]
            change[c] += kept[at + _U(_LEVER), c] * error
        for n in range(m + 1):
            right, by, j = _U(rows[n]), _U(_KEPT * n), KINDS * n
            w = _F(1 if m == n else 2)  # each pair stands for its mirror image too
            a0, a1, a2 = w * matrix[i, j], w * matrix[i, j + 1], w * matrix[i, j + 2]
            b0, b1, b2 = w * matrix[i + 1, j], w * matrix[i + 1, j + 1], w * matrix[i + 1, j + 2]
            c0, c1, c2 = w * matrix[i + 2, j], w * matrix[i + 2, j + 1], w * matrix[i + 2, j + 2]
            for c in range(len(change)):
                x, y, z = effects[right, c], effects[right + one, c], effects[right + two, c]
                covariance = effects[left, c] * (a0 * x + a1 * y + a2 * z)
                covariance += effects[left + one, c] * (b0 * x + b1 * y + b2 * z)
                covariance += effects[left + two, c] * (c0 * x + c1 * y + c2 * z)
                own, other = kept[at + _U(_LEVER), c], kept[by + _U(_LEVER), c]
                noise = own * kept[by + _U(_NOISE), c] + other * kept[at + _U(_NOISE), c]
                variance[c] += covariance * own * other
                itself[c] += covariance * noise
