"""The imager's clear radiance, which the paper takes as known.

Around each footprint the uniform pixels make a histogram, whose warm mode may be the surface. It is
believed unless it is much colder than the background, or than the modes of its neighbourhood; the
latest lines' histograms are kept for that. Temperatures here are anomalies: K above the background.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, singles
from processors.clearing.imagery import EARTH_KM

BINS, BIN_K = 40, 0.1

# A pixel is uniform if its four neighbours are within this; three sigma of AVHRR's specified noise
# for a difference.
UNIFORM_K = 0.5
# Pixels count less with distance from the footprint's centre, as a Gaussian of this many pixels.
_NEAR_PIXELS = 8.0
# The warm end of a histogram is where this many pixels, or this share of them, are warmer.
_WARM_PIXELS, _WARM_SHARE = 2.0, 0.1
# The mode is the mean of all that is no more than this below the mode.
_MODE_K = 0.45
# The error of a mode, as shares of its width: with endless pixels, and more with one. Before its
# pixels tell, the width is that of real seas, with the weight of a few pixels.
_MODE_ERROR, _ONE_PIXEL = 0.3, 2.2
_WIDTH_K, _WIDTH_PIXELS = 0.35, 3.0
# Clear values 40 km apart differ by this much, and by the square root of the distance beyond.
_SEA_K, _LAND_K, _APART_KM = 0.45, 1.5, 40.0
# A mode is cloud if a neighbour's is warmer by this many such sigmas, or by this many K over sea.
_COLD_SIGMAS, _COLDEST_K = 3.0, 4.0
# Or if it is this far below the background: sea and land, by a forecast and by climatology.
_BELOW_BACKGROUND_K = np.array([[3.5, 6.0], [6.0, 10.0]])
# A line is broken if this share of its footprints are this far below the warm end around them.
_BROKEN_SHARE, _BROKEN_K = 0.1, 2.5
# In a line that is not, the limits are this share. A deck at 820 hPa is only 5 K below the sea.
_UNBROKEN = 0.55
_KEPT_LINES, _REACH_KM = 16, 800.0
_COAST_K = 1.5  # error of a mode where land and sea mix
_VAGUEST_K = 5.0  # a mode with a greater error is a stray pixel far from the footprint
_POLAR = np.sin(np.radians(65.0))


@dataclass(frozen=True)
class Histograms:
    """The warm ends of histograms, one a footprint. Some lines' worth are the rolling state."""

    line: Float  # (footprint) the time of its scan
    place: Float  # (footprint, 3) unit vector
    solid: Float  # (footprint) share of land or ice
    floor: Float  # (footprint) the anomaly below which a mode is cloud; see `floors`
    warmest: Float  # (footprint) anomaly of the upper edge of bin 0
    counts: Float  # (footprint, bin) weighted pixels, downward from there

    def __getitem__(self, kept: Bool) -> "Histograms":
        return Histograms(*(getattr(self, field.name)[kept] for field in fields(self)))

    def after(self, earlier: "Histograms | None") -> "Histograms":
        """The latest lines of `earlier`, then these; but for any that are empty."""
        joined = self
        if earlier is not None:
            starts = np.flatnonzero(np.diff(earlier.line, prepend=np.nan) != 0)
            first = starts[-_KEPT_LINES:][0] if starts.size else 0
            parts = zip(vars(earlier).values(), vars(self).values(), strict=True)
            joined = Histograms(*(np.concatenate([old[first:], new]) for old, new in parts))
        return joined[np.isfinite(joined.warmest + joined.place[:, 0])]

    def modes(self) -> tuple[Float, Float]:
        """(footprint) the anomaly of each warm mode, and its variance."""
        depth = (np.arange(BINS) + 0.5) * BIN_K
        number, moment = self.counts.cumsum(axis=1), (self.counts * depth).cumsum(axis=1)
        enough = np.minimum(np.maximum(_WARM_PIXELS, _WARM_SHARE * number[:, -1]), number[:, -1])
        mode, each = depth[(number >= enough[:, None]).argmax(axis=1)], np.arange(len(number))
        for _ in range(3):
            last = np.minimum(((mode + _MODE_K) / BIN_K).astype(int), BINS - 1)
            pixels = np.maximum(number[each, last], 1e-9)
            mode = moment[each, last] / pixels
        # Thin cloud shows as a shoulder below the mode, so the width is taken further down.
        last = np.minimum(((mode + 2 * _MODE_K) / BIN_K).astype(int), BINS - 1)
        squares = (self.counts * (depth - mode[:, None]) ** 2).cumsum(axis=1)[each, last]
        width = (squares + _WIDTH_PIXELS * _WIDTH_K**2) / (number[each, last] + _WIDTH_PIXELS)
        return self.warmest - mode, width * (_MODE_ERROR**2 + _ONE_PIXEL**2 / pixels)


class Clear(NamedTuple):
    anomaly: Float  # (footprint) 0 where no surface has been seen
    error: Float  # (footprint) one sigma in K; NaN likewise


def clear_anomaly(here: Histograms, known: Histograms) -> Clear:
    """The clear value at the footprints of `here`, from the histograms of `known`."""
    near = (known.place @ np.nan_to_num(here.place).T).max(axis=1, initial=-1)
    known = known[near > np.cos(_REACH_KM / EARTH_KM)]
    mode, variance = known.modes()
    possible = (mode > known.floor) & (variance < _VAGUEST_K**2)
    known, mode = known[possible], mode[possible]
    variance = variance[possible] + (_COAST_K * coastal(known.solid)) ** 2
    anomaly, error = _interpolate(
        doubles(known.place),
        doubles(known.solid),
        doubles(mode),
        doubles(variance),
        doubles(here.place),
        doubles(here.solid),
    )
    return Clear(anomaly, np.hypot(error, _COAST_K * coastal(here.solid)))


def floors(warmest: Float, mean: Float, solid: Float, forecast: Bool) -> Float:
    """(footprint) how far below the background one line's surface can be.

    A line with no broken cloud may be one deck from end to end, so it is judged more strictly.

    Args:
        warmest: the anomaly of each histogram's warm end.
        mean: that of each footprint's mean.
        forecast: whether the skin temperature is a forecast's.
    """
    floor = -_BELOW_BACKGROUND_K[(solid > 0.5).astype(int), (~forecast).astype(int)]
    seen = np.isfinite(warmest + mean).sum()
    if (warmest - mean > _BROKEN_K).sum() > _BROKEN_SHARE * seen:
        return np.asarray(floor)
    floor *= _UNBROKEN
    # If most of it is a deck, what only just passes is more of the same.
    return np.asarray(floor / 2 if 2 * (mean < floor).sum() > seen else floor)


def unchecked(place: Float, solid: Float, forecast: Bool) -> Bool:
    """Climatology knows no ice sheet, and can be 40 K too warm over one: it is no check there."""
    return np.asarray((np.abs(place[:, 2]) > _POLAR) & (solid > 0.5) & ~forecast)


def coastal(solid: Float) -> Bool:
    return np.asarray((solid > 0.02) & (solid < 0.98))


@kernel
def _interpolate(
    place: Float, solid: Float, mode: Float, variance: Float, to_place: Float, to_solid: Float
) -> tuple[Float, Float]:
    """For each target: drop the modes that warmer ones near it show to be cloud; weigh the rest."""
    anomaly, error = np.zeros(len(to_place)), np.full(len(to_place), np.nan)
    spread = np.empty(len(place))
    for f in range(len(to_place)):
        sigma = _LAND_K if to_solid[f] > 0.5 else _SEA_K
        least = -np.inf
        for k in range(len(place)):
            chord = 0.0
            for axis in range(3):
                chord += (place[k, axis] - to_place[f, axis]) ** 2
            km = EARTH_KM * np.sqrt(chord)
            spread[k] = sigma**2 * km / _APART_KM if km < _REACH_KM else np.inf
            if abs(solid[k] - to_solid[f]) > 0.5:
                spread[k] = np.inf
            if np.isfinite(spread[k]):
                allowed = min(_COLD_SIGMAS * np.sqrt(spread[k]), _COLDEST_K * sigma / _SEA_K)
                least = max(least, mode[k] - allowed - 2 * np.sqrt(variance[k]))
        weights = total = 0.0
        best = np.inf
        for k in range(len(place)):
            if mode[k] >= least:
                expected = variance[k] + spread[k]
                weight = 1 / expected**3
                weights, total, best = (
                    weights + weight,
                    total + weight * mode[k],
                    min(best, expected),
                )
        if weights > 0:
            anomaly[f], error[f] = total / weights, np.sqrt(best)
    return anomaly, error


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
    )


@kernel
def _warm_ends(
    image: Float, centres: Int, kelvin: Float, weight: Float, uniform: float
) -> tuple[Float, Float]:
    rows, pixels = image.shape
    warmest, counts = np.full(len(centres), np.nan), np.zeros((len(centres), BINS))
    reach = len(weight) // 2
    values, weights = np.empty(len(weight) ** 2), np.empty(len(weight) ** 2)
    for f in range(len(centres)):
        row, pixel, limit = centres[f, 0], centres[f, 1], uniform * kelvin[f]
        found = 0
        for i in range(max(row - reach, 1), min(row + reach + 1, rows - 1)):
            for j in range(max(pixel - reach, 1), min(pixel + reach + 1, pixels - 1)):
                value = image[i, j]
                # A missing line above or below does not count against a pixel.
                if (
                    (abs(image[i, j - 1] - value) < limit)
                    & (abs(image[i, j + 1] - value) < limit)
                    & (not abs(image[i - 1, j] - value) >= limit)
                    & (not abs(image[i + 1, j] - value) >= limit)
                ):
                    values[found] = value
                    weights[found] = weight[i - row + reach] * weight[j - pixel + reach]
                    found += 1
        if found > 0:
            warmest[f] = values[:found].max()
        per_bin = 1 / (BIN_K * kelvin[f])
        for k in range(found):
            below = (warmest[f] - values[k]) * per_bin
            if 0 <= below < BINS:
                counts[f, int(below)] += weights[k]
    return warmest, counts
