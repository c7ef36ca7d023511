"""The regression of log radiance on simulated spectra, for each footprint and region.

Footprints go sixteen at a time, one in each lane of a vector. So the last axis of every scratch
array is the lane, and the kernels read as they would for one footprint.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, singles
from processors.gaps.hints import borrowing_kernel, prefetch
from processors.gaps.layout import DISTANT_VARIANCE, NOISE, OFFSET, SAY, TERMS, VARIANCE, Layout
from processors.gaps.misfit import misfit_of, tally
from processors.gaps.normal_equations import (
    CELLS,
    SPARE,
    STRIDE,
    TARGET,
    WEIGHT,
    accumulate,
    cell_of,
    solve,
)
from processors.gaps.unweighted import fit_unweighted
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    first_of,
    get,
    if_positive,
    in_lane,
    inlined,
    least,
    log,
    most,
    put,
    scratch,
    turn,
    zeros,
)

# Widening is not worth it for a variance that is below this share of one channel's noise.
NOISE_ALLOWANCE = 0.25
# Far channels tell little. Past this widening (160 cm-1), only a fit with few channels goes on.
FAR, FEW_CHANNELS = 3, 150
_LEAST_RADIANCE = 1e-30  # stands in for a channel that is not fitted

# Vectors of `work`. Each step writes its results over what it no longer needs.
_VALUE, _FAINT = TARGET, SPARE


@dataclass(frozen=True)
class Fit:
    """Coefficients are of the layout's rotated terms, about the table's prior."""

    coefficients: Float  # (footprint, region, term)
    covariance: Float  # (footprint, region, term, term)
    misfit: Float  # (footprint, region) residual variance over the table's model variance
    faintness: Float  # (footprint, region) weighted mean of (noise / radiance)^2
    widening: Int  # (footprint, region) index into WIDENINGS
    channels: Int  # (footprint, region) how many were fitted


class _Space(NamedTuple):
    """The kernels' scratch arrays."""

    work: Float  # a row for each channel that a region can be widened to
    out: Float
    normal: Float
    swept: Float
    pivot: Float
    mean: Float  # of the prior
    variance: Float


@inlined
def _trimmed(work: Float, first: int, last: int, active: Lanes) -> tuple[int, int]:
    """Without the channels at either end that no footprint has. Their weight is set to zero."""
    while first < last and not any_positive(get(work, STRIDE * first + _VALUE) * active):
        put(work, STRIDE * first + WEIGHT, 0)
        first += 1
    while first < last and not any_positive(get(work, STRIDE * (last - 1) + _VALUE) * active):
        last -= 1
        put(work, STRIDE * last + WEIGHT, 0)
    return first, last


@inlined
def _crowding(work: Float, first: int, last: int) -> tuple[Lanes, Lanes]:
    """How many channels can be fitted, and the share of them that have neighbours which can."""
    count = pairs = one_back = two_back = three_back = zeros()
    for i in range(first, last):
        used = if_positive(get(work, STRIDE * i + _VALUE), 1, 0)
        count += used
        pairs += used * (one_back + three_back) if i >= first + 3 else zeros()
        one_back, two_back, three_back = used, one_back, two_back
    return count, if_positive(count, pairs / (2 * count), 0)


@inlined
def _weigh(
    work: Float, rows: Float, shift: int, first: int, last: int, active: Lanes, repeats: Lanes
) -> None:
    """Set each channel's departure from the prior, its weight, and its (noise / radiance)^2.

    Here and below, several short loops run faster than one that needs more registers than exist.
    """
    for i in range(first, last):
        at, observed = i + shift, get(work, STRIDE * i + _VALUE) * active
        value = most(observed, _LEAST_RADIANCE)
        ratio = least(in_lane(rows, at, NOISE) / value, 1e3)
        weight = 1 / (in_lane(rows, at, DISTANT_VARIANCE) * repeats + ratio * ratio)
        put(work, STRIDE * i + _VALUE, value)
        put(work, STRIDE * i + WEIGHT, if_positive(observed, weight, 0))
        put(work, STRIDE * i + _FAINT, ratio * ratio)
    for i in range(first, last):
        put(work, STRIDE * i + TARGET, log(get(work, STRIDE * i + _VALUE)))
    for i in range(first, last):
        # Noise lowers a logarithm's mean, and upward noise earns more weight: undo both.
        faint, weight = get(work, STRIDE * i + _FAINT), get(work, STRIDE * i + WEIGHT)
        target = get(work, STRIDE * i + TARGET) - in_lane(rows, i + shift, OFFSET)
        target -= least(faint, 0.25) * ((faint + faint) * weight - 0.5)
        put(work, STRIDE * i + TARGET, target)


@inlined
def _noisiness(work: Float, rows: Float, shift: int, first: int, last: int) -> Lanes:
    """The mean of noise variance over model variance, with 0 for a channel that does not count."""
    total = zeros()
    for i in range(first, last):
        faint = least(get(work, STRIDE * i + _FAINT), 1) / in_lane(rows, i + shift, VARIANCE)
        total += if_positive(get(work, STRIDE * i + WEIGHT), faint, 0)
    return total / (last - first)


@borrowing_kernel
def _misfit(
    work: Float,
    rows: Float,
    shift: int,
    first: int,
    last: int,
    c: Float,
    spectra: Float,
    ahead: int,
) -> tuple[Lanes, Lanes]:
    """And the faintness, given coefficients `c`. Meanwhile, fetch `spectra` from `ahead` on."""
    weights = faintness = zeros()
    kept = first  # the channels that some footprint has are moved up, to close the gaps
    for i in range(first, last):
        prefetch(spectra, i % LANES, ahead + i - first)
        weight, faint = get(work, STRIDE * i + WEIGHT), get(work, STRIDE * i + _FAINT)
        if not any_positive(weight):
            continue
        at, residual, odd = i + shift, get(work, STRIDE * i + TARGET), zeros()
        for term in range(0, TERMS - 1, 2):  # two sums, so that neither waits for itself
            residual -= get(c, term) * in_lane(rows, at, term)
            odd -= get(c, term + 1) * in_lane(rows, at, term + 1)
        residual += odd - get(c, TERMS - 1) * in_lane(rows, at, TERMS - 1)
        put(work, STRIDE * i + TARGET, residual)
        weights += weight
        faintness += weight * least(faint, 1)
    sums = zeros(), zeros(), zeros(), zeros()
    for i in range(first, last):
        weight, faint = get(work, STRIDE * i + WEIGHT), get(work, STRIDE * i + _FAINT)
        if any_positive(weight):
            residual, variance = get(work, STRIDE * i + TARGET), in_lane(rows, i + shift, VARIANCE)
            say = if_positive(weight, in_lane(rows, i + shift, SAY), 0)
            sums = tally(sums, work, kept, residual, variance, faint, say)
            kept += 1
    return misfit_of(sums, work, first, kept, False), if_positive(weights, faintness / weights, 0)


@borrowing_kernel
def _widen(
    spectra: Float, rows: Float, shift: int, windows: Int, information: Float,
    idle: int, redundancy: float, limit: float, space: _Space,
) -> tuple[Lanes, Lanes, int]:  # fmt: skip
    """Solve a region under the table's prior, widening it for each footprint as far as it needs.

    Returns each one's widening and its count of channels, and the furthest widening.
    """
    for cell in range(CELLS):
        put(space.normal, cell, 0)
    for i in range(TERMS):
        put(space.mean, i, 0)
        put(space.variance, i, 1)
    work, origin = space.work, windows[-1, 0]
    top = int(np.int64(0))  # a literal would compile `turn` once more
    first = last = windows[0, 0] - origin
    active, allowed, channels, widening = first_of(len(spectra)), zeros() + limit, zeros(), zeros()
    for level in range(len(windows)):
        widening, wider = if_positive(active, level, widening), windows[level, 0] - origin
        skipped = top if level else idle
        for a, b in ((wider, first), (last, windows[level, 1] - origin)):
            turn(spectra, top, a + origin, work, a, top, len(spectra), b - a)
            count, crowding = _crowding(work, a, b)
            repeats = 1 + (redundancy - 1) * crowding
            start, end = _trimmed(work, a, b, active)
            _weigh(work, rows, shift + origin, start, end, active, repeats)
            accumulate(work, rows, shift + origin, start, end, skipped, space.normal)
            channels += count * active
        first, last = wider, b
        if level < len(windows) - 1 and not any_positive(channels):
            continue
        solve(space.normal, space.mean, space.variance, skipped, space.swept, space.pivot)
        leverage = zeros()
        for i in range(TERMS):
            leverage -= get(space.swept, cell_of(i, i)) * information[i]
        if level == 0 and any_positive(leverage - allowed):
            allowed += NOISE_ALLOWANCE * _noisiness(work, rows, shift + origin, first, last)
        active = if_positive(least(channels, allowed - leverage), 0, active)
        if level >= FAR:
            active = if_positive(channels - FEW_CHANNELS, 0, active)
        if not any_positive(active):
            break
    return widening, channels, level


@borrowing_kernel
def _fit(
    radiance: Float, rows: Float, shifts: Int, windows: Int, information: Float,
    idle: Int, redundancy: Float, limits: Float, prior_mean: Float,
    prior_variance: Float, arrays: tuple[Float, ...], coefficients: Float, covariance: Float,
    summary: Float,
) -> None:  # fmt: skip
    """`covariance` is (footprint, region * term * term), and `summary` (4, footprint, region)."""
    space = _Space(*arrays)
    work, swept, out, top = space.work, space.swept, space.out, int(np.int64(0))
    lanes = min(LANES, len(radiance))
    for start in range(0, len(radiance), LANES):
        block = min(start, len(radiance) - lanes)  # the last overlaps the one before
        spectra = radiance[block : block + lanes]
        for region in range(len(windows)):
            shift, reach = shifts[region], windows[region]
            widening, channels, level = _widen(
                spectra, rows, shift, reach, information[region], idle[region],
                redundancy[region], limits[region], space,
            )  # fmt: skip
            if level and len(prior_mean):
                put(out, 0, widening)
                for lane in range(lanes):
                    for i in range(TERMS if out[0, lane] else 0):
                        space.mean[i, lane] = prior_mean[block + lane, region, i]
                        space.variance[i, lane] = prior_variance[block + lane, region, i]
                solve(space.normal, space.mean, space.variance, top, swept, space.pivot)

            for i in range(TERMS):
                put(out, i, get(swept, cell_of(TERMS, i)))
            origin = reach[-1, 0]
            first, last = reach[level, 0] - origin, reach[level, 1] - origin
            for lane in range(lanes):
                for cell in range(0, TERMS**2 + LANES, LANES):
                    prefetch(covariance, block + lane, region * TERMS**2 + cell)
            misfit, faintness = _misfit(
                work, rows, shift + origin, first, last, out, spectra, reach[0, 1]
            )
            for row, value in enumerate((misfit, faintness, widening, channels)):
                put(out, row, value)
                for lane in range(lanes):
                    summary[row, block + lane, region] = out[row, lane]
            for i in range(TERMS):
                for lane in range(lanes):
                    coefficients[block + lane, region, i] = swept[cell_of(TERMS, i), lane]
                for j in range(TERMS):
                    put(out, i * TERMS + j, 0 - get(swept, cell_of(i, j)))
            turn(out, top, top, covariance, block, region * TERMS**2, TERMS**2, lanes)


def fit(layout: Layout, radiance: Float, prior: tuple[Float, Float] | None = None) -> Fit:
    """Fit every region of every footprint to the channels that it has.

    Args:
        radiance: (footprint, channel) on the layout's grid, finite or NaN. Only what is above
            zero is fitted. Gap channels are NaN.
        prior: (footprint, region, term) mean and variance of the coefficients, for regions that
            have to be widened. The default is the table's, which is N(0, I).
    """
    if radiance.ndim != 2 or radiance.shape[1] != layout.wavenumber.size:
        raise ValueError(f"expected {layout.wavenumber.size} channels, got shape {radiance.shape}")
    each = (len(radiance), layout.regions)
    if prior and any(part.shape != (*each, TERMS) for part in prior):
        raise ValueError(f"expected a prior of shape {(*each, TERMS)}")
    coefficients = np.empty((*each, TERMS))
    covariance, summary = np.empty((*each, TERMS, TERMS), np.float32), np.empty((4, *each))
    out = coefficients, covariance.reshape(len(radiance), layout.regions * TERMS**2), summary
    if layout.method == "paper":
        fit_unweighted(layout, singles(radiance), out)
    else:
        mean, variance = prior or (np.empty((0, 0, 0)), np.empty((0, 0, 0)))
        space = (  # Numba takes a plain tuple much sooner than a named one
            scratch(int(np.diff(layout.windows[:, -1]).max()), vectors=STRIDE),
            scratch(TERMS**2),
            *scratch(5 * CELLS, dtype=np.float64).reshape(5, -1, LANES),
        )
        _fit(
            singles(radiance), layout.rows, layout.shift, layout.windows, layout.information,
            layout.idle, layout.redundancy, layout.leverage_limit, singles(mean),
            singles(variance), space, *out,
        )  # fmt: skip
    counted = summary[2:].astype(np.int64)
    return Fit(coefficients, covariance, summary[0], summary[1], counted[0], counted[1])
