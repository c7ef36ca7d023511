"""The histogram of the uniform pixels around each footprint, which `surface` reads."""

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles
from processors.clearing.surface import BIN_K, BINS

# A pixel is uniform if its four neighbours are within this; three sigma of AVHRR's specified noise
# for a difference.
UNIFORM_K = 0.5
# Pixels count less with distance from the footprint's centre, as a Gaussian of this many pixels.
_NEAR_PIXELS = 8.0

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
    inside = (np.abs(centres) < 1e6).all(axis=1, keepdims=True)
    nearest = np.rint(np.where(inside, centres, -1e6)).astype(np.int64)
    offsets = np.arange(-round(2.5 * _NEAR_PIXELS), round(2.5 * _NEAR_PIXELS) + 1)
    return _warm_ends(
        singles(image),
        nearest,
        doubles(kelvin),
        np.exp(-((offsets / _NEAR_PIXELS) ** 2) / 2),
        UNIFORM_K,
        BINS,
        BIN_K,
    )


@kernel
def _warm_ends(
    image: Float,
    centres: Int,
    kelvin: Float,
    weight: Float,
    uniform: float,
    bins: int,
    bin_k: float,
) -> tuple[Float, Float]:
    rows, pixels = image.shape
    warmest, counts = np.full(len(centres), np.nan), np.zeros((len(centres), bins + 1))
    reach = len(weight) // 2
    values, nothing = np.empty((len(weight), len(weight)), _F), _F(-np.inf)
    for f in range(len(centres)):
        row, pixel, limit = centres[f, 0], centres[f, 1], _F(uniform * kelvin[f])
        top, left, most = max(row - reach, 1), max(pixel - reach, 1), nothing
        height, width = (
            min(row + reach + 1, rows - 1) - top,
            min(pixel + reach + 1, pixels - 1) - left,
        )
        for i in range(height if width > 0 else 0):
            above, here, below = (
                image[top + i - 1, left:],
                image[top + i, left - 1 :],
                image[top + i + 1, left:],
            )
            for j in range(_U(width)):
                value = here[j + _U(1)]
                even = (abs(here[j] - value) < limit) & (abs(here[j + _U(2)] - value) < limit)
                # A missing line above or below does not count against a pixel.
                even &= (not abs(above[j] - value) >= limit) & (not abs(below[j] - value) >= limit)
                values[i, j] = value if even else nothing
            for j in range(_U(width)):
                if values[i, j] > most:
                    most = values[i, j]
        if most > nothing:
            warmest[f], per_bin = most, 1 / (bin_k * kelvin[f])
            across = weight[left - pixel + reach :]
            for i in range(height):
                along = weight[top + i - row + reach]
                for j in range(_U(width)):
                    depth = (warmest[f] - values[i, j]) * per_bin
                    counts[f, _U(depth if 0 <= depth < bins else bins)] += along * across[j]
    return warmest, counts[:, :bins]
