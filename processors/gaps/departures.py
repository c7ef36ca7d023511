"""The fitted spectrum of a footprint, and which of its channels defy it.

These kernels and those of `completion` take sixteen channels at a time. A region's last sixteen
overlap the ones before, so nothing that they write is read again in the same pass.
"""

from typing import Any, NamedTuple

import numpy as np

from processors import planck
from processors.arrays import Float, Int
from processors.gaps.hints import prefetch
from processors.gaps.layout import OFFSET, TERMS
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    exp,
    first_of,
    if_known,
    if_positive,
    inlined,
    least,
    load,
    most,
    sqrt,
    store,
    total,
    zeros,
)

# A radiance at or below zero is a true reading if the fit is within this many noises of it.
NOISE_REACH = 6.0
_SCATTER_CLIP = 36.0  # variances: a few wild channels do not make a region noisy
_LOG_RANGE = (-16, 7)  # a fit to garbage must not overflow

# Rows of `Channels.table`.
WAVENUMBER, NOISE, USUAL_NOISE, MODEL_ERROR, PER_CUBED, LOG_CUBED, BAD, DISTRUSTED = range(8)
# Rows of the scratch array `line`. They start one column in, so that every channel has neighbours.
LOG_FITTED, FITTED, TRUSTED, BELOW, ABOVE, LINE_ROWS = range(6)


class Channels(NamedTuple):
    """What the kernels need of a layout."""

    table: Float  # (row, channel)
    terms: Float
    edges: Int
    roughness: Float  # (region) of the prior's log radiance
    correlations: Float  # between neighbours: of what the fit misses, and of noise
    limits: Float  # K of uncertainty that makes a filled value unusable; sigmas that make a spike


@inlined
def failed(observed: Lanes, fitted: Lanes, noise: Lanes) -> Lanes:
    """Positive where a radiance is not, and noise cannot have made it so."""
    return if_positive(observed, 0, fitted - observed - NOISE_REACH * noise)


@inlined
def has_hole(line: Float, i: int) -> bool:
    """Whether any of sixteen channels is not trusted."""
    return any_positive(if_known(load(line, TRUSTED, i + 1), 0, 1))  # type: ignore[no-any-return]


@inlined
def kelvin_per_radiance(table: Float, line: Float, i: int) -> Lanes:
    """From the slope of Planck's law, whose exponent x is log(1 + C1 v^3 / radiance)."""
    fitted = load(line, FITTED, i + 1)
    ratio = fitted * load(table, PER_CUBED, i)
    x = load(table, LOG_CUBED, i) - load(line, LOG_FITTED, i + 1) + ratio / (1 + 0.5 * ratio)
    return planck.C2 * load(table, WAVENUMBER, i) / (fitted * x * x * (1 + ratio))


@inlined
def depart(
    grid: Channels, region: int, coefficients: Float, misfit: float, garbled: bool,
    observed: Float, at: int, line: Float, departure: Float, out: Any = None,
) -> tuple[float, float]:  # fmt: skip
    """Set a region of `line`, and of departure[at] in sigmas.

    Each sixteen channels that are all trusted are also written to `out`, a `completion.Completed`.
    The first loops fetch the memory that the last ones use.

    Returns how many spikes were in the fit, and the sum of the clipped squared departures.
    """
    table, low, high = grid.table, grid.edges[region, 0], grid.edges[region, 1]
    for start in range(low, high, LANES):
        i = min(start, high - LANES)
        log_fitted = load(grid.terms, OFFSET, i)
        for term in range(TERMS):
            log_fitted += load(grid.terms, term, i) * coefficients[term]
        store(line, LOG_FITTED, i + 1, least(most(log_fitted, _LOG_RANGE[0]), _LOG_RANGE[1]))
        prefetch(observed, at, i)
        prefetch(departure, at, i)
    for start in range(low, high, LANES):
        i = min(start, high - LANES)
        store(line, FITTED, i + 1, exp(load(line, LOG_FITTED, i + 1)))
        if out is not None:
            prefetch(out.radiance, at, i)
            prefetch(out.uncertainty, at, i)
            prefetch(out.flags, at, i)
            prefetch(out.best, at, i)
            prefetch(out.own_error, at, i)
            prefetch(out.shared_error, at, i)
    spikes = squares = zeros()
    for start in range(low, high, LANES):
        i = min(start, high - LANES)
        fitted, value = load(line, FITTED, i + 1), load(observed, at, i)
        if not any_positive(if_known(value, 1, 0)):  # a gap
            store(line, TRUSTED, i + 1, value)
            store(departure, at, i, value)
            continue
        noise = load(table, NOISE, i)
        model = load(table, MODEL_ERROR, i) * fitted
        sigmas = (value - fitted) / sqrt(noise * noise + misfit * model * model)
        spike = most(sigmas, 0 - sigmas) - grid.limits[1]
        trusted = if_positive(load(table, DISTRUSTED, i) + np.float32(garbled), np.nan, value)
        trusted = if_positive(failed(value, fitted, noise), np.nan, trusted)
        spikes += if_positive(spike, if_positive(trusted, 1, 0), 0)
        square = if_known(trusted, least(sigmas * sigmas, _SCATTER_CLIP), 0)
        squares += if_positive(first_of(start - i), 0, square) if i < start else square
        store(line, TRUSTED, i + 1, if_positive(spike, np.nan, trusted))
        store(departure, at, i, sigmas)
    if out is not None:
        for start in range(low, high, LANES):
            i = min(start, high - LANES)
            if has_hole(line, i):
                continue
            slope = kelvin_per_radiance(table, line, i)
            store(out.uncertainty, at, i, load(table, NOISE, i) * slope)
            store(out.flags, at, i, zeros())
            store(out.best, at, i, load(observed, at, i))
            store(out.radiance, at, i, load(observed, at, i))
            store(out.own_error, at, i, load(table, NOISE, i))
            store(out.shared_error, at, i, 0)
    return total(spikes), total(squares)
