"""From a scan with holes to whole spectra, each value with its uncertainty and flags."""

from dataclasses import dataclass, replace

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, Int, singles, vector_kernel
from processors.gaps.completion import SUNLIT_FROM, complete
from processors.gaps.fit import Fit, fit
from processors.gaps.flags import Flag, Flags
from processors.gaps.layout import Layout

HOTTEST = 500.0  # K; neither fire nor glint takes a whole footprint beyond it
# A radiance at or below zero is a true reading if the fit is within this many noises of it.
NOISE_REACH = 6.0
# Healthy channels depart from the fit by up to 10 sigma, where the line list lacks a gas.
SPIKE_SIGMA = 15.0
# Real spectra's misfits stay below 50. A region beyond this is in the wrong unit, on the wrong
# channels or garbage. The short-wave is not judged, as sunlight is not in the fit.
GROSS_MISFIT = 150.0

_F, _U = np.float32, np.uint64


@dataclass(frozen=True)
class Filled:
    """Whole spectra. Arrays are (footprint, channel) on the layout's grid."""

    layout: Layout
    radiance: Float  # float32, or float64 if the input needed it; NaN only under DO_NOT_USE
    uncertainty: Float  # K, one sigma; of an observed channel, its noise
    flags: Flags
    sunlit: Bool  # (footprint)
    # For `broadband`, as float32 radiances:
    best: Float  # `radiance`, with the fit in place of spikes and useless detectors
    own_error: Float  # what averages out over a band
    shared_error: Float  # what does not; 0 where `best` is observed

    @property
    def wavenumber(self) -> Float:
        """(channel) cm-1, ascending."""
        return self.layout.wavenumber

    @property
    def channels(self) -> Int:
        """(channel) the instrument's own numbers; 0 for a gap channel."""
        return self.layout.number


@vector_kernel
def _departures(
    observed: Float, fitted: Float, noise: Float, error: Float, edges: Int, misfit: Float,
    departure: Float,
) -> None:  # fmt: skip
    for at in range(len(observed)):
        for region in range(len(edges)):
            scale = _F(misfit[at, region])
            for i in range(_U(edges[region, 0]), _U(edges[region, 1])):
                model = error[i] * fitted[at, i]
                sigma = np.sqrt(noise[i] * noise[i] + scale * model * model)
                departure[at, i] = (observed[at, i] - fitted[at, i]) / sigma


@vector_kernel
def _to_kelvin(
    fitted: Float, log_fitted: Float, own: Float, shared: Float, cubed: Float, log_cubed: Float,
    exponent: Float, uncertainty: Float,
) -> None:  # fmt: skip
    """Divide by the slope of Planck's law, whose exponent x is log(1 + C1 v^3 / radiance)."""
    for at in range(len(fitted)):
        for i in range(_U(fitted.shape[1])):
            ratio = fitted[at, i] / cubed[i]
            x = log_cubed[i] - log_fitted[at, i] + ratio / (_F(1) + _F(0.5) * ratio)
            slope = fitted[at, i] * x * x * (_F(1) + ratio) / exponent[i]
            variance = own[at, i] * own[at, i] + shared[at, i] * shared[at, i]
            uncertainty[at, i] = np.sqrt(variance) / slope


def possible(layout: Layout, radiance: Float) -> Bool:
    """(footprint, channel) False for NaN, and for fill values such as -9999 and 1e36."""
    hottest = planck.radiance(layout.wavenumber, np.array(HOTTEST)).astype(radiance.dtype)
    return np.asarray(np.abs(radiance) < hottest)


def _evaluate(layout: Layout, found: Fit, observed: Float) -> tuple[Float, Float]:
    """The fitted radiance, and each observation's departure from it in sigmas."""
    # A fit to garbage must not overflow; its misfit flags it.
    np.clip(found.log_radiance, -16, 7, out=found.log_radiance)
    fitted, departure = np.exp(found.log_radiance), np.empty_like(observed)
    edges = layout.windows[:, 0].copy()
    _departures(observed, fitted, layout.noise, layout.model_error, edges, found.misfit, departure)
    return fitted, departure


def _garbled(layout: Layout, found: Fit) -> Bool:
    """(footprint, channel) regions that are no Earth spectrum.

    Two of them damn their footprint, and most of the footprints damn the scan: under thick cloud,
    a spectrum is so flat that it fits even on the wrong channels.
    """
    low, high = layout.windows[:, 0].T
    gross = (found.misfit > GROSS_MISFIT) & (found.widening == 0)
    gross &= layout.wavenumber[low] < SUNLIT_FROM
    damned = gross.sum(axis=1) > 1
    gross[damned | (damned.mean() > 0.5)] = True
    return np.repeat(gross, high - low, axis=1)


def _blank(layout: Layout, observed: Float) -> Bool:
    """(footprint, channel) the zeros that a decoder writes for a lost band: most of a region."""
    zero, (low, high) = observed == 0, layout.windows[:, 0].T
    rows = np.flatnonzero(np.count_nonzero(zero, axis=1))
    zeros, positive = (
        np.add.reduceat(one, low, axis=1, dtype=np.int16)
        for one in (zero[rows], observed[rows] > 0)
    )
    zero[rows] &= np.repeat(zeros > positive, high - low, axis=1)
    return np.asarray(zero)


def fill(
    layout: Layout,
    radiance: Float,
    bad: Bool,
    sunlit: Bool,
    limit: float,
    prior: tuple[Float, Float] | None = None,
) -> tuple[Filled, Fit, Float]:
    """Fill whatever is missing, impossible or bad.

    Args:
        radiance: (footprint, channel) float32 or float64 on the layout's grid; NaN is missing.
        bad: (channel) to be replaced though observed.
        sunlit: (footprint).
        limit: K of uncertainty, above which a filled value is not to be used.
        prior: as for `fit`.

    Returns:
        The spectra; the fit; and (footprint, channel) each observation's departure from the fit in
        sigmas, bad channels' too, NaN where there is no observation.
    """
    observed = singles(np.where(possible(layout, radiance), radiance, np.nan))
    trusted = observed * np.where(bad | layout.useless, _F(np.nan), _F(1))
    found = fit(layout, trusted, prior)
    fitted, departure = _evaluate(layout, found, observed)

    screened = layout.method != "paper"  # its eight spectra lack whole bands, and it has no screen
    spikes = np.abs(departure) > (SPIKE_SIGMA if screened else np.inf)
    again = np.flatnonzero((spikes & (trusted > 0)).any(axis=1))
    if again.size:
        fewer = np.where(spikes[again], np.nan, trusted[again])
        better = fit(layout, fewer, prior and (prior[0][again], prior[1][again]))
        fitted[again], departure[again] = _evaluate(layout, better, observed[again])
        for name, values in vars(better).items():
            getattr(found, name)[again] = values
        spikes[again] = np.abs(departure[again]) > SPIKE_SIGMA
    garbled = _garbled(layout, found) & screened
    spikes |= garbled
    failed = observed <= 0
    at, channel = np.divmod(np.flatnonzero(failed), failed.shape[1])
    reach = _F(NOISE_REACH) * layout.noise[channel]
    failed[at, channel] = fitted[at, channel] - observed[at, channel] > reach
    failed |= _blank(layout, observed)
    np.copyto(trusted, np.nan, where=spikes | failed)

    best, own, shared, flags = complete(layout, found, trusted, fitted, sunlit)
    uncertainty = np.empty_like(observed)
    cubed, exponent = singles(planck.C1 * layout.wavenumber**3), planck.C2 * layout.wavenumber
    slope = (cubed, np.log(cubed), singles(exponent))
    _to_kelvin(fitted, found.log_radiance, own, shared, *slope, uncertainty)
    flags |= (flags > 0) & (garbled | ~(uncertainty <= limit))

    # Spikes and useless detectors were filled for the bands' sake. The spectrum keeps them.
    kept = ~(np.isnan(observed) | failed | bad)
    at, channel = np.divmod(np.flatnonzero(kept & (flags > 0)), flags.shape[1])
    sigmas = np.where(spikes[at, channel], observed[at, channel] - fitted[at, channel], 0)
    with np.errstate(invalid="ignore"):  # a fit to garbage may have an infinite error
        per_radiance = uncertainty[at, channel] / np.hypot(own[at, channel], shared[at, channel])
    uncertainty[at, channel] = np.hypot(sigmas, layout.noise[channel]) * per_radiance
    flags[at, channel] = np.where(spikes[at, channel], Flag.MISFIT | Flag.DO_NOT_USE, 0)
    flags[at, channel] |= ~np.isfinite(per_radiance)
    flags[:, bad] |= np.uint8(Flag.BAD_CHANNEL) * ~np.isnan(observed[:, bad])
    whole = np.where(kept, radiance, best)
    return Filled(layout, whole, uncertainty, flags, sunlit, best, own, shared), found, departure


def hamming(values: Float) -> Float:
    """Apodise along the last axis. A channel that lacks a neighbour becomes NaN."""
    smooth = np.full_like(values, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        smooth[..., 1:-1] = 0.54 * values[..., 1:-1] + 0.23 * (values[..., :-2] + values[..., 2:])
    return smooth


def apodise(filled: Filled, layout: Layout, limit: float) -> Filled:
    """Apodise spectra that were filled first, because their channels had too few neighbours."""

    def padded(values: Float) -> Float:
        return hamming(np.pad(values, ((0, 0), (1, 1)), "edge"))[:, 1:-1]

    flags = filled.flags & ~np.uint8(Flag.DO_NOT_USE)
    flags[:, 1:] |= filled.flags[:, :-1] & ~np.uint8(Flag.DO_NOT_USE | Flag.GAP)
    flags[:, :-1] |= filled.flags[:, 1:] & ~np.uint8(Flag.DO_NOT_USE | Flag.GAP)
    uncertainty = padded(filled.uncertainty)
    flags |= (flags > 0) & ~(uncertainty <= limit)
    return replace(
        filled,
        layout=layout,
        radiance=padded(filled.radiance),
        uncertainty=uncertainty,
        flags=flags,
        best=padded(filled.best),
        own_error=padded(filled.own_error),
        shared_error=padded(filled.shared_error),
    )
