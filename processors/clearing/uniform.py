"""The histogram of the uniform pixels around each footprint, which `surface` reads."""

import numpy as np

from processors.arrays import Float, doubles, kernel
from processors.clearing.collocation import widened
from processors.clearing.surface import BIN_K, BINS
from processors.lanes import LANES, Lanes, if_positive, inlined, least, load, most, store, zeros

# A pixel is uniform if its four neighbours are within this; three sigma of AVHRR's specified noise
# for a difference.
UNIFORM_K = 0.5
# Pixels count less with distance from the footprint's centre, as a Gaussian of this many pixels.
_NEAR_PIXELS = 8.0
_REACH = round(2.5 * _NEAR_PIXELS)
_WEIGHT = np.exp(-((np.arange(-_REACH, _REACH + 1) / _NEAR_PIXELS) ** 2) / 2)
_WIDTH = -(-_WEIGHT.size // LANES) * LANES  # pixels that are read from a row
_COPIES = 8  # of a histogram; neighbours mostly fall in one bin, and would wait for each other

_F, _U = np.float32, np.uint64  # an index that cannot be negative lets its loop vectorise


def warm_ends(image: Float, centres: Float, kelvin: Float) -> tuple[Float, Float]:
    """Histograms of the uniform pixels around each footprint.

    Args:
        image: (row, pixel) window radiance.
        centres: (footprint, 2) row and pixel.
        kelvin: (footprint) the radiance of one kelvin.

    Returns:
        (footprint) the warmest radiance, NaN if no pixel is uniform; and (footprint, bin) counts.
    """
    if image.ndim != 2 or centres.shape != (kelvin.size, 2):
        raise ValueError(f"centres of shape {centres.shape} do not suit this image or kelvin")
    return _warm_ends(widened(image, _WIDTH + 2), doubles(centres), doubles(kelvin))


@inlined
def _apart(a: Lanes, b: Lanes) -> Lanes:
    return most(a - b, b - a)


@inlined
def _if_uniform(image: Float, row: int, pixel: int, limit: np.float32) -> Lanes:
    """The pixels from this one on, with minus infinity for those that are not uniform."""
    here = value = load(image, row, pixel)
    for side in (-1, 1):
        beside = _apart(load(image, row, pixel + side), here)
        # A missing line above or below does not count against a pixel.
        across = most(_apart(load(image, row + side, pixel), here), 0)
        value = if_positive(limit - most(across, beside), value, -np.inf)
    return value


@kernel
def _warm_ends(image: Float, centres: Float, kelvin: Float) -> tuple[Float, Float]:
    rows, pixels = image.shape
    warmest, counts = np.empty(len(centres)), np.zeros((len(centres), BINS))
    values, bins = (
        np.empty((_WEIGHT.size + 1, _WIDTH), _F),
        np.empty((_WEIGHT.size, _WIDTH), np.int32),
    )
    copies = np.zeros((_COPIES, BINS + 1))
    for f in range(len(centres)):
        warmest[f] = np.nan
        if not (abs(centres[f, 0]) < 1e6 and abs(centres[f, 1]) < 1e6):
            continue
        row, pixel = int(np.rint(centres[f, 0])), int(np.rint(centres[f, 1]))
        top, left = max(row - _REACH, 1), min(max(pixel - _REACH, 1), pixels - 1 - _WIDTH)
        height = min(row + _REACH + 1, rows - 1) - top
        first, last = max(pixel - _REACH - left, 0), min(pixel + _REACH + 1 - left, _WIDTH)
        limit, greatest = _F(UNIFORM_K * kelvin[f]), _F(-np.inf)
        for j in range(0, _WIDTH, LANES):
            of_column = zeros() - np.inf
            for i in range(height):
                value = _if_uniform(image, top + i, left + j, limit)
                store(values, i, j, value)
                of_column = most(value, of_column)
            store(values, _WEIGHT.size, j, of_column)
        for j in range(first, last):
            greatest = max(greatest, values[_WEIGHT.size, j])
        if greatest == -np.inf:
            continue
        warmest[f], per_bin = greatest, _F(1 / (BIN_K * kelvin[f]))
        for i in range(height):
            for j in range(0, _WIDTH, LANES):
                store(bins, i, j, most(least((greatest - load(values, i, j)) * per_bin, BINS), 0))
        across = _WEIGHT[left + first - pixel + _REACH :]
        for i in range(height):
            along, own = _WEIGHT[top + i - row + _REACH], bins[i, first:]
            for k in range(_U(last - first)):
                copies[k % _U(_COPIES), _U(own[k])] += along * across[k]
        for copy in range(_COPIES):
            for bin in range(BINS):
                counts[f, bin], copies[copy, bin] = counts[f, bin] + copies[copy, bin], 0.0
    return warmest, counts
