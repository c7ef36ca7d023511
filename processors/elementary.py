"""Elementary functions of doubles, in a form that lets a kernel's loop vectorise.

Those of the C library, which NumPy and Numba call for each number, take five times as long.
"""

import math

import numpy as np

from processors.lanes import inlined

_ROUNDER = 1.5 * 2**52  # added to a whole number, it leaves that number in the lowest bits
_LN_2 = math.log(2)
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of the root of one half
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_LARGEST_EXPONENT, _LEAST_NORMAL = 708.0, float(np.finfo(float).tiny)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """From the highest power down. Odd and even powers go apart, so that neither waits."""
    odd, even = coefficients[0], coefficients[1]
    for n in range(2, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[n], even * (x * x) + coefficients[n + 1]
    return odd * x + even


@inlined
def exp(x: float) -> float:
    """To a part in 1e13. It is 0 or infinite beyond an exponent of 708."""
    whole = np.rint(x * (1 / _LN_2))
    series = _polynomial(_EXP_SERIES, x - whole * _LN_2)
    power = np.int64((np.float64(whole + _ROUNDER).view(np.int64) + 1023) << 52).view(np.float64)
    result = np.inf if x > _LARGEST_EXPONENT else series * power
    return 0.0 if x < -_LARGEST_EXPONENT else result


@inlined
def sine(radians: float) -> float:
    """To 1e-14, within a few turns of zero."""
    turns = radians * (0.5 / math.pi)
    turns -= np.rint(turns)
    x = 2 * math.pi * math.copysign(min(abs(turns), 0.5 - abs(turns)), turns)
    return x * _polynomial(_SINE_SERIES, x * x)


@inlined
def log(x: float) -> float:
    """To a part in 1e14. It is NaN unless `x` is finite, positive and not subnormal."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    result = np.int32(power) * _LN_2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    return result if (x >= _LEAST_NORMAL) & (x < np.inf) else np.nan
