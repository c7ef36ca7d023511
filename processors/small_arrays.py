"""Kernels for arrays so small that NumPy's own functions would spend their time in starting."""

import numpy as np

from processors.arrays import Float, short_kernel


@short_kernel
def invert(matrix: Float) -> None:
    """A positive definite matrix, in place, by Gauss and Jordan's method."""
    size = len(matrix)
    for k in range(size):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for b in range(size):
            matrix[k, b] *= pivot
        for a in range(size):
            if a != k:
                factor, matrix[a, k] = matrix[a, k], 0.0
                for b in range(size):
                    matrix[a, b] -= factor * matrix[k, b]


@short_kernel
def ranked(values: Float, rank: int) -> float:
    """`np.sort(values)[rank]`; NaN if there are not so many numbers."""
    for one in range(len(values)):
        below = same = 0
        for other in range(len(values)):
            below += values[other] < values[one]
            same += values[other] == values[one]
        if below <= rank < below + same:
            return float(values[one])
    return np.nan
