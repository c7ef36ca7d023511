"""The imager's clear radiance, which the paper takes as known.

Around each footprint the uniform pixels make a histogram, whose warm mode may be the surface. It is
believed unless it is much colder than the background, or than the modes of its neighbourhood; the
latest lines' histograms are kept for that. Temperatures here are anomalies: K above the background.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, kernel, short_kernel, singles
from processors.clearing.imagery import EARTH_KM
from processors.clearing.padding import padded
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    get,
    if_positive,
    inlined,
    least,
    load,
    most,
    put,
    scratch,
    sqrt,
    store,
    zeros,
)

BINS, BIN_K = 40, 0.1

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
_KEPT_LINES, _REACH_KM, _REACH_SECONDS = 16, 800.0, 1200.0
COAST_K = 1.5  # error of a mode where land and sea mix
_VAGUEST_K = 5.0  # a mode with a greater error is a stray pixel far from the footprint
_POLAR = np.sin(np.radians(65.0))

_F = np.float32


class Clues(NamedTuple):
    """What `veil` needs of each footprint. Temperatures are in K above the background."""

    mean: Float  # of the window channel
    top: Float  # the same without broken cloud, as far as that is known
    deviation: Float  # K within the footprint
    ice: Float  # 1 if the footprint varies more at 12 um than low cloud would make it, or else 0
    air_mass: Float  # the logarithm of the zenith angle's secant
    cirrus_index: Float  # see `cirrus`
    index_error: Float


@dataclass(frozen=True)
class Histograms:
    """The warm ends of histograms, one a footprint. Some lines' worth are the rolling state."""

    line: Float  # (footprint) the time of its scan
    place: Float  # (footprint, 3) unit vector
    solid: Float  # (footprint) share of land or ice
    floor: Float  # (footprint) the anomaly below which a mode is cloud; see `floors`
    warmest: Float  # (footprint) anomaly of the upper edge of bin 0
    counts: Float  # (footprint, bin) weighted pixels, downward from there
    # (footprint, clue) the fields of `Clues`; NaN until the pixels have been summarised.
    clues: Float = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if self.clues.ndim < 2:
            object.__setattr__(self, "clues", np.full((self.line.size, len(Clues._fields)), np.nan))

    def __getitem__(self, kept: Bool) -> "Histograms":
        return Histograms(*(values[kept] for values in vars(self).values()))

    def after(self, earlier: "Histograms | None") -> "Histograms":
        """The latest lines of `earlier`, then these. With all of these empty, `earlier` itself."""
        kept = np.isfinite(np.fmax(self.warmest, self.clues[:, 0]) + self.place[:, 0])
        own = self if kept.all() else self[kept]
        if earlier is None or not own.line.size:
            return earlier or own
        [ends] = (earlier.line[1:] != earlier.line[:-1]).nonzero()
        first = ends[-_KEPT_LINES] + 1 if ends.size >= _KEPT_LINES else 0
        parts = zip(vars(earlier).values(), vars(own).values(), strict=True)
        return Histograms(*(np.concatenate([old[first:], new]) for old, new in parts))

    def modes(self) -> tuple[Float, Float]:
        """(footprint) the anomaly of each warm mode, and its variance."""
        if self.counts.shape != (self.warmest.size, BINS):
            raise ValueError(f"counts has shape {self.counts.shape}; expected (footprint, {BINS})")
        depth, variance = _modes(singles(self.counts))
        return self.warmest - depth, variance


@short_kernel
def _modes(counts: Float) -> tuple[Float, Float]:
    """How far each mode lies below the warm end, and its variance."""
    depths, variance = np.empty(len(counts)), np.empty(len(counts))
    sums = np.zeros((BINS + 1, 3))  # of the pixels above each bin: 1, depth, and its square
    for f in range(len(counts)):
        number = moment = squares = 0.0
        for k in range(BINS):
            count, depth = counts[f, k], (k + 0.5) * BIN_K
            number, moment, squares = (
                number + count,
                moment + count * depth,
                squares + count * depth**2,
            )
            sums[k + 1, 0], sums[k + 1, 1], sums[k + 1, 2] = number, moment, squares
        enough, end = min(max(_WARM_PIXELS, _WARM_SHARE * number), number), 1
        while sums[end, 0] < enough:
            end += 1
        mode, pixels = (end - 0.5) * BIN_K, 0.0
        for _ in range(3):
            end = min(int((mode + _MODE_K) / BIN_K) + 1, BINS)
            pixels = max(sums[end, 0], 1e-9)
            mode = sums[end, 1] / pixels
        # Thin cloud shows as a shoulder below the mode, so the width is taken further down.
        end = min(int((mode + 2 * _MODE_K) / BIN_K) + 1, BINS)
        squares = sums[end, 2] - 2 * mode * sums[end, 1] + mode**2 * sums[end, 0]
        width = (squares + _WIDTH_PIXELS * _WIDTH_K**2) / (sums[end, 0] + _WIDTH_PIXELS)
        depths[f], variance[f] = mode, width * (_MODE_ERROR**2 + _ONE_PIXEL**2 / pixels)
    return depths, variance


class Clear(NamedTuple):
    anomaly: Float  # (footprint) 0 where no surface has been seen
    error: Float  # (footprint) one sigma in K; NaN likewise


def clear_anomaly(here: Histograms, known: Histograms) -> Clear:
    """The clear value at the footprints of `here`, from those of `known` that are of its pass."""
    mode, variance = known.modes()
    possible = (mode > known.floor) & (variance < _VAGUEST_K**2)
    possible &= of_this_pass(known, here)
    variance += (COAST_K * coastal(known.solid)) ** 2
    modes = singles([*known.place.T, known.solid, mode, variance]).compress(possible, axis=1)
    places = padded(np.array([*here.place.T, here.solid]), np.nan)
    found = np.empty((2, places.shape[1]))
    _interpolate(modes, places, scratch(modes.shape[1] + 1), found)
    anomaly, error = found[:, : here.solid.size]
    return Clear(anomaly, np.hypot(error, COAST_K * coastal(here.solid)))


def of_this_pass(known: Histograms, here: Histograms) -> Bool:
    return np.asarray(np.abs(known.line - here.line[0]) < _REACH_SECONDS)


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
def _interpolate(modes: Float, places: Float, kept: Float, found: Float) -> None:
    """At each place: drop the modes that warmer ones near it show to be cloud; weigh the rest.

    The rows of `modes` are the three of their places, then `solid`, the mode and its variance.
    Those of `places`, which are the lanes, are the first four of these.
    """
    reached = np.empty(modes.shape[1], _F)
    for f in range(0, places.shape[1], LANES):
        solid, coldest, count = load(places, 3, f), zeros() - np.inf, 0
        sigma = if_positive(solid - 0.5, _LAND_K, _SEA_K)
        per_km, largest = sigma * sigma * (1 / _APART_KM), sigma * (_COLDEST_K / _SEA_K)
        for k in range(modes.shape[1]):
            squares = km_squared(places, f, modes, k)
            unlike = most(solid - modes[3, k], modes[3, k] - solid) - 0.5
            near = if_positive(unlike, 0, _REACH_KM**2 - squares)
            if any_positive(near):
                mode, variance, apart = modes[4, k], modes[5, k], per_km * sqrt(squares)
                allowed = least(_COLD_SIGMAS * sqrt(apart), largest) + 2 * np.sqrt(variance)
                coldest = if_positive(near, most(mode - allowed, coldest), coldest)
                put(kept, count, if_positive(near, variance + apart, np.inf))
                reached[count], count = mode, count + 1
        weights, total, best = zeros(), zeros(), zeros() + np.inf
        for n in range(count):
            expected = if_positive(coldest - reached[n], np.inf, get(kept, n))
            weight, best = 1 / (expected * expected * expected), least(expected, best)
            weights, total = weights + weight, total + weight * reached[n]
        store(found, 0, f, if_positive(weights, total / weights, 0))
        store(found, 1, f, if_positive(weights, sqrt(best), np.nan))


@inlined
def km_squared(places: Float, f: int, others: Float, k: int) -> Lanes:
    """From the lanes of `places` at f to the kth of `others`. Three rows of each are vectors."""
    x, y = load(places, 0, f) - others[0, k], load(places, 1, f) - others[1, k]
    z = load(places, 2, f) - others[2, k]
    return (x * x + y * y + z * z) * EARTH_KM**2
