"""Quantiles of small arrays with holes, many times faster than `numpy.nanquantile`."""

import numpy as np

from processors.arrays import Float


def quantiles(values: Float, *shares: float, fewest: int = 1) -> Float:
    """(share, ...) along the first axis, by the midpoint rule; NaN with too few numbers."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    rank = np.multiply.outer(shares, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, f(rank).astype(int), 0) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(count >= fewest, low / 2 + high / 2, np.nan)
