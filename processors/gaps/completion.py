"""The value, the errors and the flags of each channel that has to be filled.

An error has two parts: one of the channel's own, which averages out over a band, and one that it
shares with its neighbours, which does not. docs/gap-filling.md says what the constants rest on.
"""

import math

import numpy as np

from processors.arrays import Bool, Float, Int, singles, vector_kernel
from processors.gaps.fit import Fit
from processors.gaps.flags import Flag, Flags
from processors.gaps.layout import OFFSET, TERMS, Layout, log_per_kelvin
from processors.lanes import LANES, if_positive, load, store, zeros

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

SUNLIT_FROM = 2000.0  # cm-1; reflected sunlight begins to show
SUN_WINDOW_FROM = 2390.0  # cm-1; beyond carbon dioxide's band it can outshine the Earth
SUN_ERROR = 0.3  # in log radiance, about 5 K: what a fit with no sun in it may miss there

# Checksum of lanes, for Numba's cache: 4a433d36

_F, _U = np.float32, np.uint64
_DO_NOT_USE, _FILLED, _GAP = int(Flag.DO_NOT_USE), int(Flag.FILLED), int(Flag.GAP)
_EXTRAPOLATED, _SUNLIGHT = int(Flag.EXTRAPOLATED), int(Flag.SUNLIGHT)


@vector_kernel
def _from_neighbours(
    spectrum: Float, fitted: Float, i: int, model: float, noise: float, correlations: Float
) -> tuple[float, float]:
    """What the residuals on either side say of this one, and the share of its variance left."""
    total, count = 0.0, 0
    for j in (i - 1, i + 1):
        if 0 <= j < spectrum.size and spectrum[j] > 0:
            total += spectrum[j] / fitted[j] - 1
            count += 1
    alike = (correlations[0] * model + correlations[1] * noise) / (model + noise)
    weight = alike / (1 + alike**4) if count == 2 else alike  # the two are alike themselves
    return max(weight * total, -0.5), 1 - count * weight * alike


@vector_kernel
def _roughness(values: Float) -> float:
    total = _F(0)
    for i in range(_U(values.size - 1)):
        total += abs(values[i + _U(1)] - values[i])
    return float(total)


@vector_kernel
def _observed_share(spectrum: Float) -> float:
    count = _F(0)
    for i in range(_U(spectrum.size)):
        count += _F(spectrum[i] > 0)
    return float(count) / spectrum.size


@vector_kernel
def _next_observed(spectrum: Float, wavenumber: Float, start: int) -> float:
    for i in range(start, spectrum.size):
        if not math.isnan(spectrum[i]):
            return float(wavenumber[i])
    return math.inf


@vector_kernel
def _leverages(
    covariance: Float, rows: Float, shift: int, channels: Int, terms: Float, leverages: Float
) -> None:
    """The fit's variance at these channels, into the one row of `leverages`."""
    for first in range(0, len(channels), LANES):
        for lane in range(min(LANES, len(channels) - first)):
            for a in range(TERMS):
                terms[a, lane] = rows[a, _U(channels[first + lane] + shift)]
        total = zeros()
        for a in range(TERMS):
            row = zeros()
            for b in range(TERMS):
                row += covariance[a, b] * load(terms, b, 0)
            total += row * load(terms, a, 0)
        store(leverages, 0, first, if_positive(total, total, 0))


@vector_kernel
def _complete(
    trusted: Float, fitted: Float, log_fitted: Float, wavenumber: Float, per_kelvin: Float,
    noise: Float, usual_noise: Float, error: Float, rows: Float, shifts: Int, edges: Int,
    correlations: Float, covariances: Float, misfit: Float, faintness: Float, widening: Int,
    counts: Int, sunlit: Bool, best: Float, own: Float, shared: Float, flags: Flags,
) -> None:  # fmt: skip
    missing, terms = np.empty(len(wavenumber), np.int64), np.zeros((TERMS, LANES), _F)
    leverages = np.empty((1, len(wavenumber) + LANES), _F)
    for at in range(len(trusted)):
        spectrum, estimate = trusted[at], fitted[at]
        for k in range(_U(len(spectrum))):
            best[at, k], own[at, k] = spectrum[k], noise[k]
        below, above = -np.inf, -np.inf  # cm-1 of the observed channels on either side
        for region in range(len(edges)):
            low, high, shift = edges[region, 0], edges[region, 1], shifts[region]
            scale, covariance = misfit[at, region], covariances[at, region]
            contrast = _roughness(log_fitted[at, low:high])
            contrast /= _roughness(rows[OFFSET, low + shift : high + shift])
            contrast = min(FLAT_SHARE + (1 - FLAT_SHARE) * contrast, MOST_CONTRAST)
            sparse = _observed_share(spectrum[low:high]) < SPARSE
            count = 0
            for i in range(low, high):
                missing[_U(count)] = i
                count += math.isnan(spectrum[_U(i)])
            _leverages(covariance, rows, shift, missing[:count], terms, leverages)
            for n in range(count):
                i = missing[n]
                here = wavenumber[i]
                if i and not math.isnan(spectrum[i - 1]):
                    below = wavenumber[i - 1]
                if above < here:
                    above = _next_observed(spectrum, wavenumber, i)
                flag = _FILLED | (_GAP if noise[i] == 0 else 0)
                if counts[at, region] == 0:
                    best[at, i] = own[at, i] = shared[at, i] = np.nan
                    flags[at, i] = flag | _EXTRAPOLATED | _DO_NOT_USE
                    continue

                model, faint = error[i] ** 2, (usual_noise[i] / estimate[i]) ** 2
                leverage = float(leverages[0, n])
                nudge, left = _from_neighbours(
                    spectrum, estimate, i, scale * model, faint, correlations
                )
                common = (SHARED_MODEL * model + SHARED_LEVERAGE * leverage) * left
                common *= 1 + SHARED_MISFIT * (scale - 1)
                if widening[at, region] == 0:
                    width = min((above - below) / WIDE_GAP, 1.0)
                    common *= NARROW_SHARE + (1 - NARROW_SHARE) * width**2
                if not WATER_BAND[0] < here < WATER_BAND[1]:
                    depth = min(here - below, above - here)
                    drift = SPARSE_DRIFT * depth if sparse else DRIFT * max(depth - BRIDGED, 0.0)
                    common += (drift * per_kelvin[i]) ** 2
                if leverage > EXTRAPOLATION * (model + faint):
                    flag |= _EXTRAPOLATED
                elif not sparse:
                    common *= contrast
                common += faintness[at, region] ** 2  # the fit saw only the upward noise
                if sunlit[at] and here > SUNLIT_FROM:
                    flag |= _SUNLIGHT
                    common += SUN_ERROR**2 if here > SUN_WINDOW_FROM else 0
                best[at, i] = estimate[i] * (1 + nudge)
                own[at, i] = estimate[i] * math.sqrt((scale * (model + leverage) + faint) * left)
                shared[at, i] = estimate[i] * math.sqrt(common)
                flags[at, i] = flag


def complete(
    layout: Layout, found: Fit, trusted: Float, fitted: Float, sunlit: Bool
) -> tuple[Float, Float, Float, Flags]:
    """(footprint, channel) whole spectra; their own and shared errors, in radiance; their flags.

    Args:
        trusted: (footprint, channel) radiances, NaN where one is to be filled.
        fitted: the same shape, the radiance of the fit.
        sunlit: (footprint).
    """
    best, own = np.empty(trusted.shape, np.float32), np.empty(trusted.shape, np.float32)
    shared, flags = np.zeros(trusted.shape, np.float32), np.zeros(trusted.shape, np.uint8)
    _complete(
        singles(trusted), singles(fitted), found.log_radiance, layout.wavenumber,
        log_per_kelvin(layout.wavenumber), layout.noise, layout.usual_noise, layout.model_error,
        layout.rows, layout.shift, layout.windows[:, 0].copy(), np.array(layout.neighbours),
        found.covariance, found.misfit, found.faintness, found.widening, found.channels,
        np.array(sunlit, bool), best, own, shared, flags,
    )  # fmt: skip
    return best, own, shared, flags
