"""Whole spectra from a fit: each channel kept or filled, with its uncertainty and flags."""

from functools import cache
from typing import NamedTuple

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, kernel, singles, vector_kernel
from processors.gaps.departures import (
    ABOVE,
    BAD,
    BELOW,
    FITTED,
    LINE_ROWS,
    LOG_FITTED,
    MODEL_ERROR,
    NOISE,
    TRUSTED,
    WAVENUMBER,
    Channels,
    depart,
    failed,
    has_hole,
    kelvin_per_radiance,
)
from processors.gaps.estimates import FLAT_SHARE, MOST_CONTRAST, SPARSE, Region, estimate
from processors.gaps.fit import Fit
from processors.gaps.flags import Flag, Flags
from processors.gaps.hints import borrowing_kernel
from processors.gaps.layout import Layout
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    if_known,
    if_positive,
    inlined,
    load,
    most,
    sqrt,
    store,
    zeros,
)

_FAR = 1e4  # cm-1, where an observed channel is taken to be if there is none on that side


_F, _U = np.float32, np.uint64
_DO_NOT_USE, _FILLED, _GAP = int(Flag.DO_NOT_USE), int(Flag.FILLED), int(Flag.GAP)
_EXTRAPOLATED = int(Flag.EXTRAPOLATED)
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


@kernel
def _bound_holes(table: Float, line: Float) -> None:
    """Set the wavenumbers of the trusted channels on either side of each that is not."""
    size, i = table.shape[1], 0
    while i < size:
        if i + LANES <= size and not has_hole(line, i):
            i += LANES
            continue
        while i < size and not np.isnan(line[TRUSTED, _U(i + 1)]):
            i += 1
        first = i
        while i + LANES <= size and not any_positive(if_known(load(line, TRUSTED, i + 1), 1, 0)):
            i += LANES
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
def _write(
    out: Completed, at: int, i: int, radiance: Lanes, uncertainty: Lanes, flags: Lanes, best: Lanes,
    own: Lanes, shared: Lanes,
) -> None:  # fmt: skip
    store(out.radiance, at, i, radiance)
    store(out.uncertainty, at, i, uncertainty)
    store(out.flags, at, i, flags)
    store(out.best, at, i, best)
    store(out.own_error, at, i, own)
    store(out.shared_error, at, i, shared)


@inlined
def _fill(
    grid: Channels, line: Float, i: int, covariance: Float, region: Region, observed: Float,
    at: int, out: Completed,
) -> None:  # fmt: skip
    """Sixteen channels, some of which are not trusted."""
    value, trusted = load(observed, at, i), load(line, TRUSTED, i + 1)
    fitted, noise = load(line, FITTED, i + 1), load(grid.table, NOISE, i)
    best = own = shared = zeros() + np.nan
    flags = zeros() + _EXTRAPOLATED
    if region.fitted:
        best, own, shared, flags = estimate(grid, line, i, covariance, region)
    per_radiance, apart = kelvin_per_radiance(grid.table, line, i), value - fitted
    uncertainty = sqrt(own * own + shared * shared) * per_radiance
    unusable = if_positive(grid.limits[0] - uncertainty, _F(region.garbled), 1)
    bad = if_known(value, load(grid.table, BAD, i), 0)
    flags += _FILLED + if_positive(noise, 0, _GAP) + _DO_NOT_USE * unusable + _BAD_CHANNEL * bad
    flags += if_known(best, 0, _MISSING)
    if region.fitted and not any_positive(if_known(value, 1, 0)):  # a gap, with nothing to keep
        _write(out, at, i, best, uncertainty, flags, best, own, shared)
        return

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
    radiance, uncertainty = if_known(kept, kept, best), if_known(kept, error, uncertainty)
    flags = if_known(kept, spike * (_MISFIT + _DO_NOT_USE), flags)
    if region.garbled and not region.fitted:  # the bands have it too, with an error as large
        best, own, shared = kept, noise, most(noise, kept)
    best, own = if_known(trusted, trusted, best), if_known(trusted, noise, own)
    _write(out, at, i, radiance, uncertainty, flags, best, own, if_known(trusted, 0, shared))


@borrowing_kernel
def _complete(
    grid: Channels, observed: Float, coefficients: Float, covariances: Float, summary: Float,
    sunlit: Bool, garbled: Bool, line: Float, out: Completed,
) -> None:  # fmt: skip
    for at in range(len(observed)):
        for r in range(len(grid.edges)):
            out.spikes[at, r], out.squares[at, r] = depart(
                grid, r, coefficients[at, r], summary[0, at, r], garbled[at, r], observed, at,
                line, out.departure, out,
            )  # fmt: skip
        _bound_holes(grid.table, line)
        for r in range(len(grid.edges)):
            low, high, covariance = grid.edges[r, 0], grid.edges[r, 1], covariances[at, r]
            holed = False
            for start in range(low, high, LANES):
                holed |= has_hole(line, min(start, high - LANES))
            if not holed:
                continue
            roughness, share = _survey(line, low, high)
            contrast = FLAT_SHARE + (1 - FLAT_SHARE) * roughness / grid.roughness[r]
            region = Region(
                summary[0, at, r], summary[1, at, r], _F(min(contrast, MOST_CONTRAST)),
                summary[3, at, r] > 0, summary[2, at, r] > 0, share < SPARSE, sunlit[at],
                garbled[at, r],
            )  # fmt: skip
            for start in range(low, high, LANES):
                i = min(start, high - LANES)
                if has_hole(line, i):
                    _fill(grid, line, i, covariance, region, observed, at, out)


@cache
def _constant_rows(layout: Layout) -> Float:
    """Those of `Channels.table` before BAD."""
    cubed, noises = planck.C1 * layout.wavenumber**3, (layout.noise, layout.usual_noise)
    return singles([layout.wavenumber, *noises, layout.model_error, 1 / cubed, np.log(cubed)])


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
    table = np.concatenate([_constant_rows(layout), singles([bad, bad | layout.useless])])
    constants = singles(layout.roughness), singles(layout.neighbours), singles([limit, spike])
    # Apart, so that whoever keeps one does not keep the others.
    radiance, uncertainty, departure = (np.empty(observed.shape, _F) for _ in range(3))
    best, own, shared = np.empty((3, *observed.shape), _F)
    out = Completed(
        radiance, uncertainty, np.empty(observed.shape, np.uint16),
        best, own, shared, departure, *np.empty((2, *each)),
    )  # fmt: skip
    summary = singles([found.misfit, found.faintness, found.widening, found.channels])
    _complete(
        Channels(table, layout.terms, layout.edges, *constants), singles(observed),
        singles(found.coefficients), singles(found.covariance), summary, np.array(sunlit, bool),
        np.array(garbled, bool, order="C"), np.full((LINE_ROWS, size + 2), np.nan, _F), out,
    )  # fmt: skip
    return out
