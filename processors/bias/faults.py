"""Values that no scene gave: fill values, padding, and channels that stick or turn noisy.

Each test is of one line alone, so it acts from the first line of a fault.
"""

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, short_kernel
from processors.gaps.quantiles import column_quantiles

# No scene on Earth is outside these at these frequencies, the cores of storms included.
COLDEST_SCENE_K, WARMEST_SCENE_K = 30.0, 350.0
_ROUNDING_K = 1e-3  # so that a value at the very edge survives single precision and Planck's law
# But decoders write these for "missing": the end of 16 bits in hundredths, and JPSS's eight fill
# counts scaled like the others, of which the last is 330 K.
_FILLS_K = (327.668, 327.682), (330.002, 330.045)
# One value in so many footprints, or channels, is no accident if the scene spans so many K there.
_STUCK_FOOTPRINTS, _STUCK_SCENE_K = 8, 2.0
_PADDED_CHANNELS, _PADDED_SCENE_K = 5, 10.0
_SCALED_CHANNELS = 3
# With so many second differences, their median is good to a third.
_LEAST_DIFFERENCES = 16
_MEDIAN_DIFFERENCE = 0.6745 * np.sqrt(6)  # of unit normal noise
_WARM_SHARE, _WARM_SIGMAS = 0.1, 0.5


def plausible(tb: Float) -> Bool:
    in_range = (tb >= COLDEST_SCENE_K - _ROUNDING_K) & (tb <= WARMEST_SCENE_K + _ROUNDING_K)
    if np.count_nonzero(tb >= _FILLS_K[0][0]):
        for low, high in _FILLS_K:
            in_range &= (tb < low) | (tb > high)
    return np.asarray(in_range)


def stuck_or_padded(tb: Float, calculated: Float) -> Bool:
    """(footprint, channel) where a channel or footprint holds one value though the scene varies.

    From a stuck channel the regression would learn a slope of -1, and pass off the calculation as
    observed. If most channels are even, the scene is.
    """
    if tb.shape != calculated.shape:
        raise ValueError(f"observations {tb.shape} do not fit calculations {calculated.shape}")
    return _stuck_or_padded(doubles(tb), doubles(calculated))


def wrongly_scaled(gross: Bool, judged: Bool) -> Bool:
    """(footprint, 1) where most channels that can be judged are far out, so the rest are too."""
    count = gross.sum(axis=1, keepdims=True)
    return np.asarray((count >= _SCALED_CHANNELS) & (2 * count > judged.sum(axis=1, keepdims=True)))


def noise_along(residual: Float, position: Int, least: Float) -> Float:
    """(channel) K of noise in this line, where that is over `least`; elsewhere 0.

    It is judged by the median second difference along the scan, which the errors of a background
    are too smooth to raise. Patchy cloud raises it, but leaves no values warmer than expected.

    Args:
        residual: (footprint, channel) K; NaN is left out.
        position: (footprint), each at most once.
    """
    if residual.shape != (position.size, least.size):
        raise ValueError(f"residuals of shape {residual.shape} do not fit the line")
    order = np.argsort(position)
    return _noise_along(doubles(residual[order]), doubles(position[order]), doubles(least))


@short_kernel
def _stuck_or_padded(tb: Float, calculated: Float) -> Bool:
    found, alive, even = np.zeros(tb.shape, np.bool_), 0, 0
    for c in range(tb.shape[1]):
        count, span = _span(tb[:, c])
        alive, even = alive + (count > 0), even + (span == 0)
        if count >= _STUCK_FOOTPRINTS and span == 0:
            found[:, c] = _span(tb[:, c] - calculated[:, c])[1] > _STUCK_SCENE_K
    if 2 * even >= alive:
        found[:] = False
    for f in range(len(tb)):
        count, span = _span(tb[f])
        if count >= _PADDED_CHANNELS and span == 0:
            found[f] |= _span(tb[f] - calculated[f])[1] > _PADDED_SCENE_K
    return found & ~np.isnan(tb)


@kernel
def _span(values: Float) -> tuple[int, float]:
    """How many are not NaN, and their range, which is negative if there are none."""
    count, low, high = 0, np.inf, -np.inf
    for value in values:
        if not np.isnan(value):
            count, low, high = count + 1, min(low, value), max(high, value)
    return count, high - low


@short_kernel
def _noise_along(residual: Float, position: Float, least: Float) -> Float:
    sizes, large = np.empty(residual.shape), np.zeros(len(least))
    for f in range(len(position)):
        inner = 0 < f < len(position) - 1 and position[f + 1] - position[f - 1] == 2
        for c in range(len(least)):
            step = residual[f - 1, c] - 2 * residual[f, c] + residual[f + 1, c] if inner else np.nan
            sizes[f, c] = abs(step) / _MEDIAN_DIFFERENCE
            large[c] += sizes[f, c] > least[c]
    half = np.empty(1)
    half[0] = 0.5
    noise, count = column_quantiles(sizes, half, int(np.int64(_LEAST_DIFFERENCES)))
    found = np.zeros(len(least))
    for c in range(len(least)):
        warm = 0
        for f in range(len(position)):
            warm += residual[f, c] > _WARM_SIGMAS * noise[0, c]
        if 2 * large[c] > count[c] >= _LEAST_DIFFERENCES and warm >= _WARM_SHARE * count[c]:
            found[c] = noise[0, c]
    return found
