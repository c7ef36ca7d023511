"""Values that no scene gives: fill values, padding, and a wrong unit."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, read_only, short_kernel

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
    out, balance = np.empty((len(columns), len(values)), _F), np.empty(len(columns), np.int64)
    _screened(read_only(values, _F), columns, doubles(limits), out, balance)
    return Screened(out, balance)


@short_kernel
def _screened(values: Float, columns: Int, limits: Float, out: Float, balance: Int) -> None:
    given = np.empty(len(values), _F)
    for c in range(len(columns)):
        row, least, most, votes = out[c], _F(limits[0, c]), _F(limits[1, c]), _F(0)
        column = columns[c]
        for f in range(len(row)):
            given[f] = values[f, np.uint64(column)] if column >= 0 else _F(np.nan)
        for f in range(len(row)):
            value = given[f]
            real = (value != _F(0)) & (abs(value - FILL_K) > _F(1e-4))
            kept, meant = real & (value > least) & (value < most), real & (value < _F(_FILL_VALUE))
            vote = (_F(2) if kept else _F(0)) - (_F(1) if meant else _F(0))
            votes += vote if value > _F(0) else _F(0)
            row[f] = value if kept else _F(np.nan)
        balance[c] = votes
