"""The value, the errors and the flags of each channel that has to be filled.

An error has two parts: one of the channel's own, which averages out over a band, and one that it
shares with its neighbours, which does not. docs/gap-filling.md says what the constants rest on.
"""

from typing import NamedTuple

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, kernel, singles, vector_kernel
from processors.gaps.departures import (
    ABOVE,
    BAD,
    BELOW,
    DISTRUSTED,
    FITTED,
    LINE_ROWS,
    LOG_CUBED,
    LOG_FITTED,
    MODEL_ERROR,
    NOISE,
    PER_CUBED,
    TRUSTED,
    USUAL_NOISE,
    WAVENUMBER,
    Channels,
    depart,
    failed,
)
from processors.gaps.fit import Fit
from processors.gaps.flags import Flag, Flags
from processors.gaps.layout import SUNLIT_FROM, TERMS, Layout, log_per_kelvin
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    if_known,
    if_positive,
    inlined,
    least,
    load,
    most,
    sqrt,
    store,
    zeros,
)

# The shared variance is made of the model variance and the fit's own variance, in these amounts.
SHARED_MODEL, SHARED_LEVERAGE = 0.3, 1.4
# A misfit is mostly line-to-line detail, which a band averages out; so it counts for this little.
SHARED_MISFIT = 0.05
# In a well-observed region, the edges of a narrow gap hold the fit. The shared variance grows from
# this share to the whole as the gap widens to this many cm-1.
NARROW_SHARE, WIDE_GAP = 0.2, 30.0
# A flat spectrum, as over ice or thick cloud, is the easier to fill. The shared variance grows from
# this share with the depth of the lines, up to this limit; 1 is for the simulated scenes' mean.
FLAT_SHARE, MOST_CONTRAST = 0.25, 1.1
# Surfaces, clouds and trace gases have spectra of their own, which no regressor holds. The error
# drifts by so many K for each cm-1 from the nearest observed channel, past a depth that a well
# observed region bridges. Only the water band hides them all.
DRIFT, BRIDGED = 0.012, 30.0
SPARSE, SPARSE_DRIFT = 0.1, 0.05  # with a smaller share of its channels, a region bridges nothing
WATER_BAND = (1400.0, 2000.0)  # cm-1
EXTRAPOLATION = 2.0  # the fit's own variance over that of the model and the noise

SUN_WINDOW_FROM = 2390.0  # cm-1; beyond carbon dioxide's band it can outshine the Earth
SUN_ERROR = 0.3  # in log radiance, about 5 K: what a fit with no sun in it may miss there

_FAR = 1e4  # cm-1, where an observed channel is taken to be if there is none on that side
_PER_KELVIN = float(log_per_kelvin(np.array(1.0)))  # and per cm-1

# Checksum of lanes and departures, for Numba's cache: a94b1bac

_F, _U = np.float32, np.uint64
_DO_NOT_USE, _FILLED, _GAP = int(Flag.DO_NOT_USE), int(Flag.FILLED), int(Flag.GAP)
_EXTRAPOLATED, _SUNLIGHT = int(Flag.EXTRAPOLATED), int(Flag.SUNLIGHT)
_BAD_CHANNEL, _MISFIT, _MISSING = int(Flag.BAD_CHANNEL), int(Flag.MISFIT), int(Flag.MISSING)


class Completed(NamedTuple):
    """(footprint, channel), with the meanings that they have in `spectrum.Filled`."""

    radiance: Float
    uncertainty: Float
    flags: Flags
    best: Float
    own_error: Float
    shared_error: Float
    departure: Float  # of each observation from the fit, in sigmas; bad channels' too
    spikes: Float  # (footprint, region) positive if there were any in the fit
    squares: Float  # (footprint, region) sum of the clipped squared departures


class _Region(NamedTuple):
    """Of one footprint."""

    misfit: float
    faintness: float
    contrast: np.float32
    fitted: bool
    widened: bool
    sparse: bool
    sunlit: bool
    garbled: bool


@inlined
def _has_hole(line: Float, i: int) -> bool:
    return any_positive(if_known(load(line, TRUSTED, i + 1), 0, 1))  # type: ignore[no-any-return]


@kernel
def _bound_holes(table: Float, line: Float) -> None:
    """Set the wavenumbers of the trusted channels on either side of each that is not."""
    size, i = table.shape[1], 0
    while i < size:
        if i + LANES <= size and not _has_hole(line, i):
            i += LANES
            continue
        while i < size and not np.isnan(line[TRUSTED, _U(i + 1)]):
            i += 1
        first = i
        while i < size and np.isnan(line[TRUSTED, _U(i + 1)]):
            i += 1
        below = table[WAVENUMBER, _U(first - 1)] if first else _F(-_FAR)
        above = table[WAVENUMBER, _U(i)] if i < size else _F(_FAR)
        for k in range(first, i):
            line[BELOW, _U(k + 1)], line[ABOVE, _U(k + 1)] = below, above


@vector_kernel
def _survey(line: Float, low: int, high: int) -> tuple[float, float]:
    """The fit's roughness, and the share of the channels that are trusted and positive."""
    roughness, count = _F(0), _F(line[TRUSTED, _U(high)] > 0)
    for i in range(_U(low + 1), _U(high)):
        roughness += abs(line[LOG_FITTED, i + _U(1)] - line[LOG_FITTED, i])
        count += _F(1) if line[TRUSTED, i] > 0 else _F(0)
    return roughness, count / (high - low)  # type: ignore[return-value]


@inlined
def _per_radiance(table: Float, line: Float, i: int) -> Lanes:
    """K, from the slope of Planck's law, whose exponent x is log(1 + C1 v^3 / radiance)."""
    fitted = load(line, FITTED, i + 1)
    ratio = fitted * load(table, PER_CUBED, i)
    x = load(table, LOG_CUBED, i) - load(line, LOG_FITTED, i + 1) + ratio / (1 + 0.5 * ratio)
    return planck.C2 * load(table, WAVENUMBER, i) / (fitted * x * x * (1 + ratio))


@inlined
def _leverage(terms: Float, covariance: Float, i: int) -> Lanes:
    """The fit's variance."""
    half = zeros()
    for a in range(TERMS):
        row = load(terms, a, i) * (_F(0.5) * covariance[a, a])
        for b in range(a):
            row += load(terms, b, i) * covariance[a, b]
        half += row * load(terms, a, i)
    return most(half + half, 0)


@inlined
def _from_neighbours(line: Float, i: int, alike: Lanes) -> tuple[Lanes, Lanes]:
    """What the residuals on either side say of this one, and the share of its variance left."""
    residuals = count = zeros()
    for side in (i, i + 2):
        value = load(line, TRUSTED, side)
        residuals += if_positive(value, value / load(line, FITTED, side) - 1, 0)
        count += if_positive(value, 1, 0)
    apart = alike * alike  # two neighbours are alike themselves
    weight = if_positive(count - 1, alike / (1 + apart * apart), alike)
    return most(weight * residuals, -0.5), 1 - count * weight * alike


@inlined
def _estimate(
    grid: Channels, line: Float, i: int, covariance: Float, region: _Region
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The filled value, its own and its shared error, and the flags that say why."""
    fitted, here = load(line, FITTED, i + 1), load(grid.table, WAVENUMBER, i)
    error, noise = load(grid.table, MODEL_ERROR, i), load(grid.table, USUAL_NOISE, i) / fitted
    model, faint, leverage = error * error, noise * noise, _leverage(grid.terms, covariance, i)
    missed = region.misfit * model
    alike = (grid.correlations[0] * missed + grid.correlations[1] * faint) / (missed + faint)
    nudge, left = _from_neighbours(line, i, alike)
    common = (SHARED_MODEL * model + SHARED_LEVERAGE * leverage) * left
    common *= 1 + SHARED_MISFIT * (region.misfit - 1)
    below, above = load(line, BELOW, i + 1), load(line, ABOVE, i + 1)
    if not region.widened:
        width = least((above - below) * (1 / WIDE_GAP), 1)
        common *= NARROW_SHARE + (1 - NARROW_SHARE) * width * width
    depth = least(here - below, above - here)
    drift = SPARSE_DRIFT * depth if region.sparse else DRIFT * most(depth - BRIDGED, 0)
    drift *= if_positive(least(here - WATER_BAND[0], WATER_BAND[1] - here), 0, _PER_KELVIN * here)
    common += drift * drift
    extrapolated = leverage - EXTRAPOLATION * (model + faint)
    flags = if_positive(extrapolated, _EXTRAPOLATED, 0)
    if not region.sparse:
        common = if_positive(extrapolated, common, common * region.contrast)
    common += region.faintness * region.faintness  # the fit saw only the upward noise
    if region.sunlit:
        flags += if_positive(here - SUNLIT_FROM, _SUNLIGHT, 0)
        common += if_positive(here - SUN_WINDOW_FROM, SUN_ERROR**2, 0)
    own = sqrt((missed + region.misfit * leverage + faint) * left)
    return fitted * (1 + nudge), fitted * own, fitted * sqrt(common), flags


@inlined
def _fill(
    grid: Channels, line: Float, i: int, covariance: Float, region: _Region, observed: Float,
    at: int, out: Completed,
) -> None:  # fmt: skip
    """Sixteen channels, some of which are not trusted."""
    value, trusted = load(observed, at, i), load(line, TRUSTED, i + 1)
    fitted, noise = load(line, FITTED, i + 1), load(grid.table, NOISE, i)
    best = own = shared = zeros() + np.nan
    flags = zeros() + _EXTRAPOLATED
    if region.fitted:
        best, own, shared, flags = _estimate(grid, line, i, covariance, region)
    per_radiance, apart = _per_radiance(grid.table, line, i), value - fitted
    uncertainty = sqrt(own * own + shared * shared) * per_radiance
    unusable = if_positive(grid.limits[0] - uncertainty, _F(region.garbled), 1)
    bad = if_known(value, load(grid.table, BAD, i), 0)
    flags += _FILLED + if_positive(noise, 0, _GAP) + _DO_NOT_USE * unusable + _BAD_CHANNEL * bad
    flags += if_known(best, 0, _MISSING)

    model = load(grid.table, MODEL_ERROR, i) * fitted
    variance = noise * noise + region.misfit * model * model
    # A bad channel is judged by no better a fit than there is, or a bad band could never recover.
    sigmas = if_known(shared, apart / sqrt(variance + shared * shared), 0)
    store(out.departure, at, i, if_positive(bad, sigmas, apart / sqrt(variance)))

    # Spikes and useless detectors are filled for the bands' sake. The spectrum keeps them.
    kept = if_positive(most(failed(value, fitted, noise), bad), np.nan, value)
    spike = if_positive(apart * apart - grid.limits[1] ** 2 * variance, 1, _F(region.garbled))
    spike = if_known(trusted, 0, spike)
    error = sqrt(noise * noise + spike * apart * apart) * per_radiance
    store(out.radiance, at, i, if_known(kept, kept, best))
    store(out.uncertainty, at, i, if_known(kept, error, uncertainty))
    store(out.flags, at, i, if_known(kept, spike * (_MISFIT + _DO_NOT_USE), flags))
    if region.garbled and not region.fitted:  # the bands have it too, with an error as large
        best, own, shared = kept, noise, most(noise, kept)
    store(out.best, at, i, if_known(trusted, trusted, best))
    store(out.own_error, at, i, if_known(trusted, noise, own))
    store(out.shared_error, at, i, if_known(trusted, 0, shared))


@kernel
def _complete(
    grid: Channels, observed: Float, coefficients: Float, covariances: Float, summary: Float,
    sunlit: Bool, garbled: Bool, line: Float, out: Completed,
) -> None:  # fmt: skip
    for at in range(len(observed)):
        for r in range(len(grid.edges)):
            out.spikes[at, r], out.squares[at, r] = depart(
                grid, r, coefficients[at, r], summary[0, at, r], garbled[at, r], observed, at,
                line, out.departure,
            )  # fmt: skip
        _bound_holes(grid.table, line)
        for r in range(len(grid.edges)):
            low, high, covariance = grid.edges[r, 0], grid.edges[r, 1], covariances[at, r]
            roughness, share = _survey(line, low, high)
            contrast = FLAT_SHARE + (1 - FLAT_SHARE) * roughness / grid.roughness[r]
            region = _Region(
                summary[0, at, r], summary[1, at, r], _F(min(contrast, MOST_CONTRAST)),
                summary[3, at, r] > 0, summary[2, at, r] > 0, share < SPARSE, sunlit[at],
                garbled[at, r],
            )  # fmt: skip
            for start in range(low, high, LANES):
                i = min(start, high - LANES)
                if _has_hole(line, i):
                    _fill(grid, line, i, covariance, region, observed, at, out)
                    continue
                value, noise = load(line, TRUSTED, i + 1), load(grid.table, NOISE, i)
                store(out.radiance, at, i, value)
                store(out.uncertainty, at, i, noise * _per_radiance(grid.table, line, i))
                store(out.flags, at, i, zeros())
                store(out.best, at, i, value)
                store(out.own_error, at, i, noise)
                store(out.shared_error, at, i, 0)


def complete(
    layout: Layout, found: Fit, observed: Float, bad: Bool, sunlit: Bool, garbled: Bool,
    limit: float, spike: float,
) -> Completed:  # fmt: skip
    """Whole spectra from a fit.

    Args:
        observed: (footprint, channel) radiances, NaN where there is none.
        bad: (channel) to be replaced though observed.
        sunlit: (footprint).
        garbled: (footprint, region) to be kept and flagged.
        limit: K of uncertainty, above which a filled value is not to be used.
        spike: sigmas from the fit, beyond which an observation is a misfit.
    """
    each, size = (len(observed), layout.regions), layout.number.size
    shapes = observed.shape[1:], bad.shape, sunlit.shape, garbled.shape, found.misfit.shape
    if shapes != ((size,), (size,), each[:1], each, each):
        raise ValueError(f"the arrays are not of {each[0]} footprints on {layout.label}")
    cubed, table = planck.C1 * layout.wavenumber**3, np.empty((DISTRUSTED + 1, size), _F)
    table[:PER_CUBED] = layout.wavenumber, layout.noise, layout.usual_noise, layout.model_error
    table[PER_CUBED:] = 1 / cubed, np.log(cubed), bad, bad | layout.useless
    constants = singles(layout.roughness), singles(layout.neighbours), singles([limit, spike])
    radiance, uncertainty = (np.empty(observed.shape, _F) for _ in range(2))
    out = Completed(
        radiance, uncertainty, np.empty(observed.shape, np.uint16),
        *np.empty((4, *observed.shape), _F), *np.empty((2, *each)),
    )  # fmt: skip
    summary = singles([found.misfit, found.faintness, found.widening, found.channels])
    _complete(
        Channels(table, layout.terms, layout.edges, *constants), singles(observed),
        singles(found.coefficients), singles(found.covariance), summary, np.array(sunlit, bool),
        np.array(garbled, bool, order="C"), np.full((LINE_ROWS, size + 2), np.nan, _F), out,
    )  # fmt: skip
    return out
