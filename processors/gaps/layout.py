"""A table of simulated spectra, arranged by region as the fit wants it."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from processors import planck, tables
from processors.arrays import Bool, Float, Int, singles
from processors.instruments import HyperspectralSounder, Resolution
from processors.lanes import LANES, scratch

Method = Literal["regularised", "paper"]

# A constant, the paper's eight spectra, the correction from kCARTA, and its square. The square
# lets the ozone band saturate more or less than it does in kCARTA's one atmosphere.
TERMS = 11
# Columns of `Layout.rows` after the terms. With them, a channel's row is one cache line.
OFFSET, VARIANCE, DISTANT_VARIANCE, SAY, NOISE = range(TERMS, LANES)

# Each instrument has three bands of detectors, which part at these cm-1 or in gaps around them.
BANDS, LONG_WAVE, SHORT_WAVE = 3, 0, 2
SUNLIT_FROM = 2000.0  # reflected sunlight begins to show here too
_BAND_EDGES = (1209.9, SUNLIT_FROM)
HOTTEST_K = 500.0  # neither fire nor glint takes a whole footprint beyond it
REFERENCE_K = 250.0

WIDENINGS = (0.0, 40.0, 80.0, 160.0, 320.0, 640.0)  # cm-1 added on either side of a region
_HALF_WEIGHT = 100.0  # cm-1 outside a region, at which a channel counts half
# Outside a region, a hole in the line list is another gas's; this share of it is model error there.
_FOREIGN_HOLE = 0.2
_CORRELATION_LENGTH = 6.0  # cm-1 over which what the fit misses is alike, so counts but once

# A region is widened until the fit's own variance is half of what the regressors miss anyway, or
# until it is nearly what it would be with every channel observed.
_LEVERAGE, _NEARLY = 0.5, 1.3

# A term that moves a whole region by under this share of one channel's model variance is left out
# of it, which saves a fifth of the fit's work. Those are the first terms, and at most so many.
_NEGLIGIBLE, MOST_IDLE = 0.02, 5

# Real scenes are more varied than twenty atmospheres under opaque clouds.
_PRIOR_INFLATION, _PRIOR_FLOOR = 4.0, 1e-3
_CORRECTION_MEAN, _CORRECTION_VARIANCE = 0.7, 1.0  # cloud hides some of what the holes lack
# The paper has no prior. One this weak settles only what the eight spectra leave undetermined.
_PAPER_VARIANCE = 100.0
# Nor does it widen: it fits over an imager's band. So these regions are joined to the one below.
_PAPER_JOINS = (645, 1560, 1680, 1800, 2080, 2180, 2450, 2550, 2660, 2760.1)

# Correlation between neighbouring channels: of what the fit misses, and of noise.
_NEIGHBOURS = {"gaussian": (0.75, 0.7), "hamming": (0.6, 0.6), "grating": (0.6, 0.0)}
_HAMMING_NOISE = 0.63  # root of the sum of the squares of 0.23, 0.54, 0.23
_USELESS = 8.0  # times its neighbours' noise: AIRS has detectors that never worked


def log_per_kelvin(wavenumber: Float) -> Float:
    """The change in log radiance for one kelvin, near REFERENCE_K."""
    return planck.C2 * wavenumber / REFERENCE_K**2


def band_of(wavenumber: Float) -> Int:
    return np.searchsorted(_BAND_EDGES, wavenumber)


@dataclass(frozen=True, eq=False)
class Layout:
    """Real and gap channels by ascending wavenumber, and each region's regressors.

    A region's regressors are rotated so that the prior of their coefficients is N(0, I) and they
    are orthogonal over the region. That is what lets the fit sum them in single precision.
    """

    label: str  # the table's name and checksum
    method: Method
    wavenumber: Float  # (channel) cm-1
    number: Int  # (channel) the instrument's own; 0 for a gap channel
    index: Int  # (number - 1) where each of the instrument's channels is
    noise: Float  # (channel) radiance
    usual_noise: Float  # (channel) no more than its neighbours'
    useless: Bool  # (channel) far noisier than they are
    model_error: Float  # (channel) in log radiance, before a footprint's own misfit scales it
    neighbours: tuple[float, float]  # correlation of model error, and of noise
    windows: Int  # (region, widening, 2) first channel and one past the last
    shift: Int  # (region) add to a channel's index for its place in `rows`
    # (row, LANES) terms; the prior's log radiance; model variance; the same, raised with distance
    # from the region; the channel's say in the misfit, which falls with distance; its noise
    rows: Float
    terms: Float  # (TERMS + 1, channel) the first of those, for each channel in its own region
    information: Float  # (region, term) mean square of each term over its model variance
    idle: Int  # (region) how many terms are zero within it
    redundancy: Float  # (region) channels in one correlation length
    leverage_limit: Float  # (region) widen while the fit's variance over the model's is above it

    @property
    def regions(self) -> int:
        return len(self.windows)

    @cached_property
    def edges(self) -> Int:
        """(region, 2) first channel and one past the last."""
        return self.windows[:, 0].copy()

    @cached_property
    def centre(self) -> Float:
        """(region) cm-1."""
        return np.asarray(self.wavenumber[self.edges - np.array([0, 1])].mean(axis=1))

    @cached_property
    def touches(self) -> Bool:
        """(band, region) whether the region has channels of the band."""
        own = (band_of(self.wavenumber) == np.arange(BANDS)[:, None]) & (self.number > 0)
        return np.logical_or.reduceat(own, self.edges[:, 0], axis=1)

    @cached_property
    def within(self) -> Bool:
        """(band, region) whether it has those of no other."""
        return np.asarray(self.touches & (self.touches.sum(axis=0) == 1))

    @cached_property
    def mean_terms(self) -> Float:
        """(region, TERMS + 1) the mean of `terms`."""
        return np.array([self.terms[:, a:b].mean(axis=1, dtype=float) for a, b in self.edges])

    @cached_property
    def roughness(self) -> Float:
        """(region) the sum of the steps in the prior's log radiance."""
        return np.array([np.abs(np.diff(self.terms[OFFSET, a:b])).sum() for a, b in self.edges])

    @cached_property
    def hottest(self) -> Float:
        """(channel) radiance; only fill values such as -9999 and 1e36 are larger."""
        return singles(planck.radiance(self.wavenumber, np.array(HOTTEST_K)))

    @cached_property
    def reference(self) -> Float:
        """(channel) radiance at REFERENCE_K."""
        return singles(planck.radiance(self.wavenumber, np.array(REFERENCE_K)))

    def by_channel(self, values: Bool) -> Bool:
        """(..., channel) from (..., region)."""
        return np.repeat(values, self.edges[:, 1] - self.edges[:, 0], axis=-1)


def _prior(mean: Float, covariance: Float, method: Method) -> tuple[Float, Float]:
    """Mean, and a square root of the covariance, of all the terms' coefficients."""
    spectra = mean.size
    if method == "paper":
        used = np.arange(TERMS) < spectra
        return np.r_[mean, 0, 0], np.diag(used * np.sqrt(_PAPER_VARIANCE))
    whole = np.eye(TERMS) * _CORRECTION_VARIANCE
    whole[:spectra, :spectra] = _PRIOR_INFLATION * (covariance + _PRIOR_FLOOR * np.eye(spectra))
    return np.r_[mean, _CORRECTION_MEAN, 0], np.linalg.cholesky(whole)


def _usual(noise: Float, real: Bool) -> Float:
    around = np.lib.stride_tricks.sliding_window_view(np.pad(noise[real], 15, "reflect"), 31)
    usual = np.zeros_like(noise)
    usual[real] = np.median(around, axis=1)
    return usual


@cache
def _layout(name: str, line_shape: str, method: Method, apodised: bool) -> Layout:
    table, prefix = tables.load(name), "" if apodised else "unapodised_"
    wavenumber, number = table["wavenumber"], table["channel"].astype(np.int64)
    correction, error = table[f"{prefix}correction"], table[f"{prefix}model_error"]
    spectra = table[f"{prefix}log_radiance"]
    terms = np.vstack([np.ones(wavenumber.size), spectra, correction, correction**2])
    widenings = np.array(WIDENINGS[: 1 if method == "paper" else None])

    noise = table["noise"] * (_HAMMING_NOISE if line_shape == "hamming" and apodised else 1)
    windows, blocks, information, idle, redundancy, limits = [], [], [], [], [], []
    edges = table["region_edges"]
    for low, high in pairwise(np.setdiff1d(edges, _PAPER_JOINS) if method == "paper" else edges):
        region = np.searchsorted(edges, low)
        window = np.asarray(np.searchsorted(wavenumber, np.c_[low - widenings, high + widenings]))
        own, reach = slice(*window[0]), slice(*window[-1])
        prior = table[f"{prefix}prior_mean"][region], table[f"{prefix}prior_covariance"][region]
        mean, root = _prior(*prior, method)
        scaled = root.T @ terms[:, own] / error[own]
        strength, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
        axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(TERMS)])  # alike everywhere
        outside = np.maximum(np.maximum(low - wavenumber, wavenumber - high), 0)[reach]
        nearness = 1 / (1 + (outside / _HALF_WEIGHT) ** 2)
        rotated = (root @ axes).T @ terms[:, reach]
        weak = strength[:MOST_IDLE] * (high - low) / _CORRELATION_LENGTH < _NEGLIGIBLE
        idle.append(int(weak.sum()))
        rotated[: idle[-1], own.start - reach.start : own.stop - reach.start] = 0
        variance = error[reach] ** 2 + (outside > 0) * (_FOREIGN_HOLE * correction[reach]) ** 2
        more = mean @ terms[:, reach], variance, variance / nearness, nearness**4, noise[reach]
        blocks.append(np.vstack([rotated, *more], dtype=np.float32).T)
        windows.append(window)
        information.append(strength)
        redundancy.append(_CORRELATION_LENGTH * scaled.shape[1] / (high - low))
        least = np.sum(strength / (1 + strength * (high - low) / _CORRELATION_LENGTH))
        limits.append(max(_LEVERAGE, _NEARLY * least))

    if np.diff(windows).min() < LANES:
        raise ValueError(f"{name} has a region of fewer than {LANES} channels")
    sizes = np.array([len(block) for block in blocks])
    rows = np.concatenate(blocks, out=scratch(int(sizes.sum())))
    shift = np.cumsum(sizes) - sizes - np.array(windows)[:, -1, 0]
    in_own = np.arange(wavenumber.size) + np.repeat(shift, np.diff(windows)[:, 0, 0])
    usual = _usual(noise, number > 0)
    return Layout(
        label=table.label,
        method=method,
        wavenumber=wavenumber,
        number=number,
        index=np.argsort(number)[np.count_nonzero(number == 0) :],
        noise=singles(noise),
        usual_noise=singles(np.minimum(noise, usual)),
        useless=noise > _USELESS * usual,
        model_error=singles(error),
        neighbours=_NEIGHBOURS[line_shape] if apodised and method != "paper" else (0.0, 0.0),
        windows=np.array(windows),
        shift=shift,
        rows=rows,
        terms=singles(rows[in_own, : OFFSET + 1].T),
        information=np.array(information),
        idle=np.array(idle),
        redundancy=np.array(redundancy),
        leverage_limit=np.array(limits),
    )


def layout(
    sounder: HyperspectralSounder,
    resolution: Resolution,
    method: Method = "regularised",
    apodised: bool = True,
) -> Layout:
    """The layout of a sounder's products; or, for CrIS, of its spectra before apodisation."""
    return _layout(resolution.table, sounder.line_shape, method, apodised)
