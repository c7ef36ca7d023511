"""A scan's values as radiances on the layout's grid, without what is plainly no observation."""

from dataclasses import dataclass

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, Int, singles, vector_kernel
from processors.gaps.layout import BANDS, REFERENCE_K, Layout, band_of
from processors.gaps.quantiles import quantiles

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
            sample = values[:, columns[:: max(1, columns.size // _SAMPLES)]].T.astype(float)
            low, high = quantiles(sample, 0.1, 0.9, fewest=_FEWEST_SAMPLES)
            found[:, one] = np.where(low == high, low, np.nan)
    return found


def on_grid(layout: Layout, radiance: Float, channels: Int) -> Float:
    """In single precision if that holds the input exactly."""
    precision = np.float32 if np.can_cast(radiance.dtype, np.float32) else np.float64
    placed = np.empty((len(radiance), layout.number.size), precision)
    source = np.full(layout.number.size, -1)
    source[layout.index[channels - 1]] = np.arange(channels.size)
    absent = source < 0
    starts = np.flatnonzero(np.r_[True, np.diff(source) != 1] | absent | np.r_[True, absent[:-1]])
    starts = starts[~(absent[starts] & np.r_[False, absent[:-1]][starts])]
    if starts.size > _LONG_RUNS:
        np.take(radiance.astype(precision, copy=False), source, axis=1, out=placed, mode="clip")
        placed *= np.where(absent, np.nan, 1).astype(precision)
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


@vector_kernel
def _sift(
    radiance: Float, hottest: Float, noise: Float, scale: Float, edges: Int, sums: Float
) -> None:
    """Take out impossible values; count the readings, and add them up times `scale`."""
    for at in range(len(radiance)):
        spectrum = radiance[at]
        for region in range(len(edges)):
            zeros = positive = count = total = variance = _F(0)
            for i in range(_U(edges[region, 0]), _U(edges[region, 1])):
                value = spectrum[i] if abs(spectrum[i]) < hottest[i] else _F(np.nan)
                spectrum[i], weight, sigma = value, scale[i], noise[i]
                zeros += _F(1) if value == 0 else _F(0)
                positive += _F(1) if value > 0 else _F(0)
                read = (value != 0) & (value > _F(-_NOISE_REACH) * sigma) & (weight > 0)
                count += _F(1) if read else _F(0)
                total += value * weight if read else _F(0)
                variance += (sigma * weight) * (sigma * weight) if read else _F(0)
            if zeros > min(positive, _CHANCE_ZEROS[0] + _CHANCE_ZEROS[1] * positive):
                for i in range(_U(edges[region, 0]), _U(edges[region, 1])):
                    spectrum[i] = _F(np.nan) if spectrum[i] == 0 else spectrum[i]
            sums[0, at, region], sums[2, at, region] = count, positive
            sums[1, at, region] = (total + _NOISE_REACH * np.sqrt(variance)) / count


def sift(layout: Layout, placed: Float, bad: Bool) -> Observations:
    """`placed` is (footprint, channel) from `on_grid`, and is used up; `bad` is (channel)."""
    if placed.ndim != 2 or placed.shape[1] != layout.number.size:
        raise ValueError(f"expected {layout.number.size} channels, got shape {placed.shape}")
    with np.errstate(over="ignore"):
        radiance = singles(placed)
    sums = np.empty((3, len(placed), layout.regions))
    scale = np.where(bad | layout.useless, _F(0), 1 / layout.reference)
    _sift(radiance, layout.hottest, layout.noise, scale, layout.edges, sums)
    mean = np.maximum(sums[1], 1e-9) * planck.radiance(layout.centre, np.array(REFERENCE_K))
    at_most = planck.brightness_temperature(layout.centre, mean)
    return Observations(placed, radiance, sums[2] > 0, sums[0], at_most)
