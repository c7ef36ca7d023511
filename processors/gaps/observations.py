"""A scan's values as radiances on the layout's grid, without what is plainly no observation."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, Int, kernel, singles
from processors.gaps.layout import BANDS, REFERENCE_K, SUNLIT_FROM, Layout, band_of
from processors.gaps.quantiles import quantiles
from processors.lanes import (
    LANES,
    first_of,
    if_known,
    if_positive,
    least,
    load,
    most,
    store,
    total,
    zeros,
)

_SAMPLES, _FEWEST_SAMPLES = 32, 4  # of a band's channels, by which padding is known
_LONG_RUNS = 8  # so few runs of consecutive channels are copied faster as slices
_NOISE_REACH = 4.0  # sigmas, of a reading below zero and of a region's mean
# Rounding gives a faint region at most so many zeros, and this share of its positive readings. More
# are what a decoder writes for a lost band.
_CHANCE_ZEROS = (4, 0.125)

_F, _U = np.float32, np.uint64


@dataclass(frozen=True)
class Observations:
    exact: Float  # (footprint, channel) in the input's precision
    radiance: Float  # the same as singles; NaN where missing, impossible or blank
    any: Bool  # (footprint, region) whether it has a positive radiance
    # (footprint, region), without the channels that are bad or useless:
    count: Float
    at_most: Float  # K; the temperature of their mean, with an allowance for its noise


def from_kelvin(wavenumber: Float, tb: Float) -> Float:
    """Radiances as singles; NaN unless the temperature is positive."""
    with np.errstate(all="ignore"):
        radiance = singles(planck.C2 * wavenumber) / np.where(tb > 0, singles(tb), _F(np.nan))
        return np.asarray(singles(planck.C1 * wavenumber**3) / (np.exp(radiance) - 1))


def padding(wavenumber: Float, values: Float) -> Float:
    """(footprint, band) the one value that most of a band has, as no measurement does; else NaN."""
    found, band = np.full((len(values), BANDS), np.nan), band_of(wavenumber)
    for one in range(BANDS):
        columns = np.flatnonzero(band == one)
        if columns.size:
            sample = values.take(columns[:: max(1, columns.size // _SAMPLES)], axis=1)
            low, high = quantiles(sample.T, 0.1, 0.9, fewest=_FEWEST_SAMPLES)
            found[:, one] = np.where(low == high, low, np.nan)
    return found


@lru_cache(maxsize=8)
def _runs(layout: Layout, channels: bytes) -> tuple[Int, list[int]]:
    """Each place's column in the scan, or -1; and where each run of either kind starts."""
    numbers, source = np.frombuffer(channels, np.int64), np.full(layout.number.size, -1)
    source[layout.index[numbers - 1]] = np.arange(numbers.size)
    follows = np.where(source[:-1] < 0, source[1:] < 0, np.diff(source) == 1)
    return source, [0, *(np.flatnonzero(~follows) + 1).tolist()]


def on_grid(layout: Layout, radiance: Float, channels: Int) -> Float:
    """In single precision if that holds the input exactly."""
    precision = np.float32 if np.can_cast(radiance.dtype, np.float32) else np.float64
    placed = np.empty((len(radiance), layout.number.size), precision)
    source, starts = _runs(layout, np.asarray(channels, np.int64).tobytes())
    if len(starts) > _LONG_RUNS:
        np.take(radiance.astype(precision, copy=False), source, axis=1, out=placed, mode="clip")
        placed *= np.where(source < 0, np.nan, 1).astype(precision)
        return placed
    for start, end in zip(starts, [*starts[1:], source.size], strict=True):
        first = source[start]
        placed[:, start:end] = np.nan if first < 0 else radiance[:, first : first + end - start]
    return placed


def hamming(values: Float) -> Float:
    """Apodise along the last axis. A channel that lacks a neighbour becomes NaN."""
    smooth = np.full_like(values, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        smooth[..., 1:-1] = 0.54 * values[..., 1:-1] + 0.23 * (values[..., :-2] + values[..., 2:])
    return smooth


def apodised(layout: Layout, placed: Float) -> tuple[Float, bool]:
    """And True; or, if most channels lack a neighbour, the possible values as they are.

    `placed` is (footprint, channel) from `on_grid`, and is used up.
    """
    if placed.ndim != 2 or placed.shape[1] != layout.number.size:
        raise ValueError(f"expected {layout.number.size} channels, got shape {placed.shape}")
    smooth, thermal = np.empty_like(placed), int(np.searchsorted(layout.wavenumber, SUNLIT_FROM))
    before, after = _apodise(placed, layout.hottest, thermal, smooth)
    return (smooth, True) if 2 * after >= before else (placed, False)


@kernel
def _apodise(placed: Float, hottest: Float, thermal: int, smooth: Float) -> tuple[int, int]:
    """`hamming`. It counts the values before and after; the first `thermal` cannot be zero."""
    real, size, before, after = placed.dtype.type, len(hottest), 0, 0
    for at in range(len(placed)):
        values, out = placed[at], smooth[at]
        possible = whole = np.int32(0)  # narrow, so that they count in as many lanes as the values
        # An impossible value would be spread over its neighbours, and look possible there.
        for i in range(_U(thermal)):
            values[i] = real(np.nan) if values[i] == 0 else values[i]
        for i in range(_U(size)):
            possible = np.int32(possible + (abs(values[i]) < hottest[i]))
            values[i] = values[i] if abs(values[i]) < hottest[i] else real(np.nan)
        out[0] = out[-1] = np.nan
        for i in range(_U(size - 2)):
            value = real(0.54) * values[i + _U(1)] + real(0.23) * (values[i] + values[i + _U(2)])
            out[i + _U(1)], whole = value, np.int32(whole + (value == value))
        before, after = before + int(possible), after + int(whole)
    return before, after


@kernel
def _sift(radiance: Float, limits: Float, edges: Int, sums: Float) -> None:
    """Take out impossible values; count the readings, and add them up times their scale.

    The rows of `limits` are the hottest radiance, the lowest reading, the scale, and the variance
    of the scaled noise. A channel that is not to be counted has an infinite lowest reading.
    """
    for at in range(len(radiance)):
        for region in range(len(edges)):
            low, high = edges[region, 0], edges[region, 1]
            blank = positive = count = added = variance = zeros()
            for start in range(low, high, LANES):
                i = min(start, high - LANES)
                value = load(radiance, at, i)
                size = most(value, 0 - value)
                value = if_positive(load(limits, 0, i) - size, value, np.nan)
                store(radiance, at, i, value)
                if i < start:  # these lanes have been counted
                    value = if_positive(first_of(start - i), np.nan, value)
                blank += if_positive(size, 0, if_known(value, 1, 0))
                positive += if_positive(value, 1, 0)
                read = least(size, value - load(limits, 1, i))
                count += if_positive(read, 1, 0)
                added += if_positive(read, value * load(limits, 2, i), 0)
                variance += if_positive(read, load(limits, 3, i), 0)
            found = total(positive)
            if total(blank) > min(found, _CHANCE_ZEROS[0] + _CHANCE_ZEROS[1] * found):
                for i in range(low, high):
                    radiance[at, i] = np.nan if radiance[at, i] == 0 else radiance[at, i]
            sums[0, at, region], sums[2, at, region] = total(count), found
            allowance = _NOISE_REACH * np.sqrt(total(variance))
            sums[1, at, region] = (total(added) + allowance) / total(count)


def sift(layout: Layout, placed: Float, bad: Bool) -> Observations:
    """`placed` is (footprint, channel) from `on_grid`, and is used up; `bad` is (channel)."""
    if placed.ndim != 2 or placed.shape[1] != layout.number.size:
        raise ValueError(f"expected {layout.number.size} channels, got shape {placed.shape}")
    with np.errstate(over="ignore"):
        radiance = singles(placed)
    sums = np.empty((3, len(placed), layout.regions))
    scale = 1 / layout.reference
    lowest = np.where(bad | layout.useless, _F(np.inf), -_NOISE_REACH * layout.noise)
    limits = singles([layout.hottest, lowest, scale, (layout.noise * scale) ** 2])
    _sift(radiance, limits, layout.edges, sums)
    mean = np.maximum(sums[1], 1e-9) * planck.radiance(layout.centre, np.array(REFERENCE_K))
    at_most = planck.brightness_temperature(layout.centre, mean)
    return Observations(placed, radiance, sums[2] > 0, sums[0], at_most)
