"""Weighted least squares with a prior, for a footprint in each lane.

A symmetric matrix is its lower triangle, a cell in each row of an array. The target is taken as
one more term, after the last.
"""

import numpy as np

from processors.arrays import Float, kernel
from processors.gaps.layout import TERMS
from processors.lanes import LANES, Lanes, load, store, zeros

CELLS = (TERMS + 1) * (TERMS + 2) // 2
TARGET, WEIGHT = 0, LANES  # columns of `work`, which has a row for each channel

_GROUP = 8  # channels whose products are added up in registers; see layout.PADDING
_RUN = 16 * _GROUP  # channels whose products are added up in single precision

# Checksum of lanes, for Numba's cache: 4a433d36

_U = np.uint64  # an index that cannot be negative needs no test for it


@kernel
def _group(work: Float, at: int, last: int, column: int) -> tuple[Lanes, ...]:
    """Eight channels' values; zero from `last` on."""

    def one(k: int) -> Lanes:
        return load(work, at + k, column) if at + k < last else zeros()

    return one(0), one(1), one(2), one(3), one(4), one(5), one(6), one(7)


@kernel
def _term(rows: Float, term: int, column: int) -> tuple[float, ...]:
    def one(k: int) -> float:
        return rows[_U(term), _U(column + k)]  # type: ignore[no-any-return]

    return one(0), one(1), one(2), one(3), one(4), one(5), one(6), one(7)


@kernel
def _times(a: tuple[Lanes, ...], b: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    low = a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]
    return low + (a[4] * b[4], a[5] * b[5], a[6] * b[6], a[7] * b[7])  # noqa: RUF005


@kernel
def _add(sums: Float, cell: int, x: tuple[Lanes, ...]) -> None:
    total = x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + x[6] + x[7]
    store(sums, cell, 0, load(sums, cell, 0) + total)


@kernel
def accumulate(
    work: Float, rows: Float, shift: int, first: int, last: int, sums: Float, normal: Float
) -> None:
    """Add the channels in work[first:last], whose terms are `shift` columns further in `rows`."""
    for run in range(first, last, _RUN):
        for cell in range(CELLS):
            store(sums, cell, 0, 0)
        for at in range(run, min(run + _RUN, last), _GROUP):
            weight, target = _group(work, at, last, WEIGHT), _group(work, at, last, TARGET)
            for i in range(TERMS):
                weighted = _times(weight, _term(rows, i, at + shift))
                for j in range(i + 1):
                    _add(sums, i * (i + 1) // 2 + j, _times(weighted, _term(rows, j, at + shift)))
                _add(sums, CELLS - 1 - TERMS + i, _times(weighted, target))
        for cell in range(CELLS):
            store(normal, cell, 0, load(normal, cell, 0) + load(sums, cell, 0))


@kernel
def cell_of(i: int, j: int) -> int:
    """Where a symmetric matrix's element is, in its packed lower triangle."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def solve(normal: Float, mean: Float, variance: Float, swept: Float, pivot: Float) -> None:
    """Sweep the normal equations and a prior.

    That leaves minus the covariance in the first rows of `swept`, and the coefficients in the last.
    """
    for cell in range(CELLS):
        store(swept, cell, 0, load(normal, cell, 0))
    for i in range(TERMS):
        diagonal, last, precision = cell_of(i, i), cell_of(TERMS, i), 1 / load(variance, i, 0)
        # The ridge is the rounding error of the sums, which could otherwise spoil a pivot.
        store(swept, diagonal, 0, load(normal, diagonal, 0) * (1 + 1e-6) + precision)
        store(swept, last, 0, load(normal, last, 0) + load(mean, i, 0) * precision)
    for k in range(TERMS):
        for i in range(TERMS + 1):
            store(pivot, i, 0, load(swept, cell_of(i, k), 0))
        inverse, cell = 1 / load(pivot, k, 0), 0
        for i in range(TERMS + 1):
            factor = load(pivot, i, 0) * inverse
            for j in range(i + 1):
                store(swept, cell, 0, load(swept, cell, 0) - factor * load(pivot, j, 0))
                cell += 1
        for i in range(TERMS + 1):
            store(swept, cell_of(i, k), 0, load(pivot, i, 0) * inverse)
        store(swept, cell_of(k, k), 0, 0 - inverse)
