"""Values that no scene gives: fill values, padding, and a wrong unit."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles

_F = np.float32
# The greatest 16-bit count of hundredths is a fill value, and could pass for a desert's K.
FILL_K = _F(327.67)
_FILL_VALUE = 999.0  # no unit that is mistaken for ours gives this much


class Screened(NamedTuple):
    values: Float  # (channel, footprint) single precision; NaN for what is impossible
    balance: Int  # (channel) how many are possible, less those that are not and are no fill value


def screened(values: Float, columns: Int, limits: Float) -> Screened:
    """These columns of (footprint, channel) values, between (2, column) limits; -1 is not sent.

    Zero is padding, even in a channel whose noise can take it below that.
    """
    if values.ndim != 2 or limits.shape != (2, columns.size):
        raise ValueError("expected (footprint, channel) values, and two limits for each column")
    if max(columns.tolist()) >= values.shape[1]:
        raise ValueError(f"values of shape {values.shape} lack column {columns.max()}")
    if values.dtype != _F:
        values = np.clip(values, -_FILL_VALUE, _FILL_VALUE)
    columns = np.ascontiguousarray(columns, np.int64)
    return Screened(*_screened(singles(values), columns, doubles(limits)))


@kernel
def _screened(values: Float, columns: Int, limits: Float) -> tuple[Float, Int]:
    out, balance = np.empty((len(columns), len(values)), _F), np.empty(len(columns), np.int64)
    for c in range(len(columns)):
        row, least, most = out[c], _F(limits[0, c]), _F(limits[1, c])
        for f in range(len(row)):
            row[f] = values[f, np.uint64(columns[c])] if columns[c] >= 0 else np.nan
        possible = meant = 0
        for f in range(len(row)):
            value = row[f]
            real = (value != 0) & (abs(value - FILL_K) > _F(1e-4))
            kept = real & (value > least) & (value < most)
            possible += kept & (value > 0)
            meant += real & (value > 0) & (value < _F(_FILL_VALUE))
            row[f] = value if kept else _F(np.nan)
        balance[c] = 2 * possible - meant
    return out, balance
