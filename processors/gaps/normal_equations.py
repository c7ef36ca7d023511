"""Weighted least squares with a prior, for a footprint in each lane.

A symmetric matrix is its lower triangle, a cell in each row of an array. The target is taken as
one more term, after the last.
"""

from processors.arrays import Float, kernel
from processors.gaps.layout import TERMS
from processors.lanes import LANES, Lanes, get, in_lane, inlined, plus_multiples, put, zeros

CELLS = (TERMS + 1) * (TERMS + 2) // 2
TARGET, WEIGHT, SPARE, STRIDE = 0, 1, 2, 3  # `work` has so many vectors for each channel

_RUN = 128  # channels whose products are added up in single precision

# Checksum of lanes, for Numba's cache: 3d1248c5

_Sums = tuple[Lanes, ...]


@inlined
def _add(normal: Float, row: int, sums: _Sums) -> None:
    for j in range(len(sums)):
        put(normal, cell_of(row, 0) + j, get(normal, cell_of(row, 0) + j) + sums[j])


@inlined
def _two_rows(
    work: Float, rows: Float, shift: int, run: range, normal: Float, a: _Sums, b: _Sums
) -> None:
    """Add to the rows that are as long as these tuples of zeros. Two rows fill the registers."""
    for i in run:
        weight, at = get(work, STRIDE * i + WEIGHT), i + shift
        a = plus_multiples(a, weight * in_lane(rows, at, len(a) - 1), rows, at * LANES)
        b = plus_multiples(b, weight * in_lane(rows, at, len(b) - 1), rows, at * LANES)
    _add(normal, len(a) - 1, a)
    _add(normal, len(b) - 1, b)


@kernel
def accumulate(work: Float, rows: Float, shift: int, first: int, last: int, normal: Float) -> None:
    """Add the channels of `work` from first to last, whose terms are `shift` further in `rows`."""
    o = zeros()
    none = o, o, o, o, o, o, o, o, o, o, o  # one for each of the TERMS
    for start in range(first, last, _RUN):
        run, middle, target = range(start, min(start + _RUN, last)), none[:6], none
        _two_rows(work, rows, shift, run, normal, none, none[:1])
        _two_rows(work, rows, shift, run, normal, none[:10], none[:2])
        _two_rows(work, rows, shift, run, normal, none[:9], none[:3])
        _two_rows(work, rows, shift, run, normal, none[:8], none[:4])
        _two_rows(work, rows, shift, run, normal, none[:7], none[:5])
        for i in run:
            weight, at = get(work, STRIDE * i + WEIGHT), i + shift
            middle = plus_multiples(middle, weight * in_lane(rows, at, 5), rows, at * LANES)
            weighted = weight * get(work, STRIDE * i + TARGET)
            target = plus_multiples(target, weighted, rows, at * LANES)
        _add(normal, 5, middle)
        _add(normal, TERMS, target)


@inlined
def cell_of(i: int, j: int) -> int:
    """Where a symmetric matrix's element is, in its packed lower triangle."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def solve(normal: Float, mean: Float, variance: Float, swept: Float, pivot: Float) -> None:
    """Sweep the normal equations and a prior.

    That leaves minus the covariance in the first rows of `swept`, and the coefficients in the last.
    """
    for cell in range(CELLS):
        put(swept, cell, get(normal, cell))
    for i in range(TERMS):
        diagonal, last, precision = cell_of(i, i), cell_of(TERMS, i), 1 / get(variance, i)
        # The ridge is the rounding error of the sums, which could otherwise spoil a pivot.
        put(swept, diagonal, get(normal, diagonal) * (1 + 1e-6) + precision)
        put(swept, last, get(normal, last) + get(mean, i) * precision)
    for k in range(TERMS):
        for i in range(TERMS + 1):
            put(pivot, i, get(swept, cell_of(i, k)))
        inverse, cell = 1 / get(pivot, k), 0
        for i in range(TERMS + 1):
            factor = get(pivot, i) * inverse
            for j in range(i + 1):
                put(swept, cell, get(swept, cell) - factor * get(pivot, j))
                cell += 1
        for i in range(TERMS + 1):
            put(swept, cell_of(i, k), get(pivot, i) * inverse)
        put(swept, cell_of(k, k), 0 - inverse)
