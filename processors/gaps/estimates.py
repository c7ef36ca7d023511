"""What a fit says of a channel that is not observed: its value and its errors.

An error has two parts: one of the channel's own, which averages out over a band, and one that it
shares with its neighbours, which does not. docs/gap-filling.md says what the constants rest on.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float
from processors.gaps.departures import (
    ABOVE,
    BELOW,
    FITTED,
    MODEL_ERROR,
    TRUSTED,
    USUAL_NOISE,
    WAVENUMBER,
    Channels,
)
from processors.gaps.flags import Flag
from processors.gaps.layout import SUNLIT_FROM, TERMS, log_per_kelvin
from processors.lanes import (
    Lanes,
    if_positive,
    inlined,
    least,
    load,
    most,
    plus_multiples,
    sqrt,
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

_PER_KELVIN = float(log_per_kelvin(np.array(1.0)))  # and per cm-1
_F = np.float32
_EXTRAPOLATED, _SUNLIGHT = int(Flag.EXTRAPOLATED), int(Flag.SUNLIGHT)


class Region(NamedTuple):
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
def _leverage(terms: Float, covariance: Float, i: int) -> Lanes:
    """The fit's variance."""
    o = zeros()
    left, right = (
        (o, o, o, o, o),
        (o, o, o, o, o, o),
    )  # two parts of covariance @ terms
    for a in range(len(left)):
        left = plus_multiples(left, load(terms, a, i), covariance, a * TERMS)
    for a in range(len(left), TERMS):  # by symmetry, these rows of the left part count twice
        left = plus_multiples(left, 2 * load(terms, a, i), covariance, a * TERMS)
    for a in range(len(left)):
        o += left[a] * load(terms, a, i)
    for a in range(len(left), TERMS):
        right = plus_multiples(right, load(terms, a, i), covariance, a * TERMS + len(left))
    for a in range(len(right)):
        o += right[a] * load(terms, len(left) + a, i)
    return most(o, 0)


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
def estimate(
    grid: Channels, line: Float, i: int, covariance: Float, region: Region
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
