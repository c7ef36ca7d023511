"""Quantiles of small arrays with holes, many times faster than `numpy.nanquantile`."""

import numpy as np

from processors.arrays import Float, Int, doubles, short_kernel
from processors.lanes import LANES, get, if_known, least, load, most, put


def quantiles(values: Float, *shares: float, fewest: int = 1) -> Float:
    """(share, ...) along the first axis, by the midpoint rule; NaN with too few numbers."""
    columns = doubles(values).reshape(len(values), -1)
    found = column_quantiles(columns, np.array(shares, float), fewest)[0]
    return found.reshape(len(shares), *values.shape[1:])


@short_kernel
def column_quantiles(values: Float, shares: Float, fewest: int) -> tuple[Float, Int]:
    """(share, column) as `quantiles`, and how many numbers each column has.

    Sixteen columns are sorted together by Batcher's merge exchange (Knuth's algorithm 5.2.2M),
    whose comparisons do not depend on the values.
    """
    rows, columns = values.shape
    found, count = np.empty((len(shares), columns)), np.empty(columns, np.int64)
    ordered, half = np.empty((rows, LANES)), 1
    while 2 * half < rows:
        half *= 2
    for start in range(0, columns, LANES):
        first, lanes = max(min(start, columns - LANES), 0), min(columns, LANES)
        for lane in range(lanes):
            known = 0
            for i in range(rows):
                known += not np.isnan(values[i, first + lane])
            count[first + lane] = known
        for i in range(rows):
            for lane in range(LANES if lanes < LANES else 0):
                ordered[i, lane] = values[i, min(lane, lanes - 1)]
            row = get(ordered, i) if lanes < LANES else load(values, i, first)
            put(ordered, i, if_known(row, row, np.inf))
        p = half
        while p:
            q, r, apart = half, 0, p
            while apart:
                for run in range(r, rows - apart, 2 * p):
                    for i in range(run, min(run + p, rows - apart)):
                        a, b = get(ordered, i), get(ordered, i + apart)
                        put(ordered, i, least(a, b))
                        put(ordered, i + apart, most(a, b))
                q, r, apart = q // 2, p, q - p
            p //= 2
        for lane in range(lanes):
            known = count[first + lane]
            for k in range(len(shares)):
                found[k, first + lane], rank = np.nan, min(max(shares[k], 0), 1) * (known - 1)
                if known >= max(fewest, 1):
                    low, high = ordered[int(rank), lane], ordered[int(np.ceil(rank)), lane]
                    found[k, first + lane] = low / 2 + high / 2
    return found, count
