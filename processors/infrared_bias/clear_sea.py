"""Finds clear sea from a sounder's window alone, while the window's own bias is still unknown.

Cloud only cools a window, and by any amount. Clear footprints depart alike, by the bias and the
pass's error. So they are the warmest peak in the histogram of a pass's departures.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float
from processors.infrared_bias.kalman import Learned

# Few footprints are wholly clear. So only those count that are nearly the warmest of these around
# them, which share the forecast's local error.
_NEIGHBOURS = np.arange(-3, 4)[:, None]
_STEP_K = 0.1
_BINS = _STEP_K * np.arange(-70, 71)  # their centres, in K from the bias of earlier passes
_PEAK_K = 0.4  # sigma of the smoothing
_SMOOTHING = np.exp(-0.5 * (_STEP_K * np.arange(-12, 13) / _PEAK_K) ** 2)
_NEAR_K = 1.0  # footprints so near the peak are samples of the bias
# A peak has so many footprints, and this share of the highest's. It is so many times higher than
# the histogram 1 K colder, which the tail of the clouds' own departures is not.
_LEAST_FOOTPRINTS, _LEAST_SHARE, _PROMINENCE = 4.0, 0.25, 1.3
# A peak that is colder than the bias by so many sigma is an even deck of low cloud.
_COLDEST_SIGMAS = 2.2
# But the window may have stepped by up to so many K. So after so many passes that had only such a
# peak, each further one makes the biases less certain by this much, until the peak is accepted.
_STEP_REACH_K, _COLD_PASSES, _ADDED_K = 3.0, 6, 0.25
_KNOWN_K = 0.5  # a bias that is known so well is a test of its own


class Clear(NamedTuple):
    """(footprint)."""

    passed: Bool  # it is not to be flagged as cloud
    sample: Bool  # it is clear enough to learn from


def screen(
    known: Learned, window: Bool, departure: Float, sea: Bool, limit: float, even: float = 0.2
) -> tuple[Learned, Clear]:
    """Add a scan to the open pass's histogram, and judge its footprints.

    Args:
        window: (channel) those whose mean is `departure`.
        departure: (footprint) K, less the bias of earlier passes; in order along the scan.
        sea: (footprint) open sea, with a forecast's or a producer's calculation.
        limit: K by which a footprint may differ from clear sea.
        even: K by which a sample of the bias may be colder than its warmest neighbour.
    """
    of_bias, of_pass = _variances(known, window)
    at_sea = np.where(sea & (np.abs(departure) < _BINS[-1]), departure, -np.inf)
    around = at_sea.take(np.arange(at_sea.size) + _NEIGHBOURS, mode="clip")
    warmest = at_sea > around.max(axis=0) - even
    if (seen := departure[warmest]).size:
        counts = np.bincount(np.rint((seen - _BINS[0]) / _STEP_K).astype(int), None, _BINS.size)
        histogram = counts + (known.histogram if known.histogram.size else 0.0)
        level = warmest_peak(histogram)
        if not level > -_COLDEST_SIGMAS * np.sqrt(of_bias + of_pass):
            level = np.nan
        if level > known.clear_level + _NEAR_K:  # what passed until now was cloud
            known = known.without_open_pass()
        level = known.clear_level if np.isnan(level) else level
        known = replace(known, histogram=histogram, clear_level=level)
    apart = np.where(sea, np.abs(departure - known.clear_level), np.nan)
    by_bias = (np.abs(departure) <= limit) & (np.isnan(apart) | (of_bias < _KNOWN_K**2))
    return known, Clear((apart <= limit) | by_bias, warmest & (apart <= min(limit, _NEAR_K)))


def allowing_for_step(ended: Learned, known: Learned) -> Learned:
    """`known`, made less certain if the pass that `ended` may have shown a step in the window."""
    if not np.isnan(ended.clear_level):
        return replace(known, cold_passes=0)
    cold = warmest_peak(ended.histogram) > -_STEP_REACH_K
    count, offset = ended.cold_passes + cold, known.prior.offset
    added = (cold and count > _COLD_PASSES) * _ADDED_K**2 * np.outer(offset, offset)
    return replace(known, covariance=known.covariance + added, cold_passes=count)


def warmest_peak(histogram: Float) -> float:
    """K; NaN if the histogram has no peak."""
    if not histogram.size:
        return np.nan
    near = np.convolve(histogram, _SMOOTHING, "same")
    shift = round(1 / _STEP_K)
    inner = np.arange(shift, _BINS.size - shift)
    height = near[inner]
    peak = (height >= near[inner - 1]) & (height > near[inner + 1])
    peak &= (height >= _LEAST_FOOTPRINTS) & (height > _PROMINENCE * near[inner - shift])
    peak &= height >= _LEAST_SHARE * height.max(where=_BINS[inner] > -_STEP_REACH_K, initial=0)
    return float(_BINS[inner[peak][-1]]) if peak.any() else np.nan


def _variances(known: Learned, window: Bool) -> tuple[float, float]:
    """Of the window's bias, and of its error in a pass: the medians of its channels."""
    of_pass = known.scale[window] * known.prior.pass_error[window, 0, 0]
    both = np.sort([known.covariance[window, 0, 0], of_pass])
    of_bias, of_pass = (both[:, of_pass.size // 2] + both[:, (of_pass.size - 1) // 2]) / 2
    return float(of_bias), float(of_pass)
