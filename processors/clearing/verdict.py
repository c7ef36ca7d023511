"""The cleared values as they are published, and which of them can be used.

`reference.published` states the same rules in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, kernel, read_only, singles
from processors.clearing.estimator import Estimate
from processors.clearing.flags import CANNOT_CLEAR, Flag
from processors.lanes import LANES, if_known, if_positive, least, load, log, most, store
from processors.limits import FOOTPRINT_K
from processors.planck import C1, C2, BandPlanck

EARTH_K = FOOTPRINT_K  # its released name

# Sunlight matters above the first wavenumber, and above the second it rules a cloud's radiance.
SUNLIT, _SUN_RULED = 2000.0, 2380.0
_REMOVED_K = 0.01
# In a cold scene's short waves noise is as large as the radiance, and a temperature means nothing.
_VAGUEST_K = 5.0

_F = np.float32
_CANNOT_CLEAR, _SOLID, _COAST, _OVERCAST = map(
    int, (CANNOT_CLEAR, Flag.LAND | Flag.ICE, Flag.COAST, Flag.OVERCAST)
)
_DO_NOT_USE, _MISSING, _UNCLEARED = map(int, (Flag.DO_NOT_USE, Flag.MISSING, Flag.UNCLEARED))
_UNCERTAIN, _CLOUD_REMOVED, _SUNLIGHT = map(
    int, (Flag.UNCERTAIN, Flag.CLOUD_REMOVED, Flag.SUNLIGHT)
)


class Cleared(NamedTuple):
    """Each is (footprint, channel), in single precision."""

    radiance: Float
    tb: Float
    uncertainty: Float  # K
    flags: Int


class Channels(NamedTuple):
    """What `finish` needs of a sounder's Planck functions, worked out once."""

    constants: Float  # (constant, channel), in the order in which `_finish` reads them

    @classmethod
    def of(cls, planck: BandPlanck) -> "Channels":
        wavenumber, (coldest, warmest) = planck.wavenumber, map(np.array, FOOTPRINT_K)
        scale, gain = C1 * wavenumber**3, C2 * wavenumber / planck.b
        limits = planck.radiance(coldest), planck.radiance(warmest), planck.slope(coldest)
        return cls(singles([*limits, scale, gain, planck.a / planck.b, wavenumber]))


def finish(
    observed: Float,
    found: Estimate,
    flags: Int,
    planck: BandPlanck | Channels,
    sunlit: Bool,
    limit: float,
    land_limit: float | None = None,
) -> Cleared:
    """A value that cannot be cleared comes out as it went in, flagged and with no uncertainty.

    Args:
        found: its arrays become the result's, if they are in single precision.
        flags: (footprint), like `sunlit`.
        limit: the most error that clearing may add, in K.
        land_limit: the same over land and ice, away from coasts; by default it is `limit`.
    """
    [constants] = planck if isinstance(planck, Channels) else Channels.of(planck)
    channels, shapes = constants.shape[1], {observed.shape, found.clear.shape, found.error.shape}
    if shapes != {(flags.size, channels)} or sunlit.shape != flags.shape:
        raise ValueError("the estimate does not suit these footprints and channels")
    arrays = [observed, found.clear, found.error, found.noise[:1], constants]
    if channels < LANES:
        arrays = [np.pad(one, [(0, 0), (0, LANES - channels)], "edge") for one in arrays]
    radiance, error, noise, constants = map(singles, arrays[1:])
    tb, each = np.empty_like(radiance), np.empty(radiance.shape, np.uint32)
    _finish(
        read_only(arrays[0], _F), radiance, error, noise, constants, flags.astype(np.uint32),
        sunlit.astype(_F), _F(limit), _F(land_limit or limit), tb, each,
    )  # fmt: skip
    return Cleared._make(np.ascontiguousarray(a[:, :channels]) for a in (radiance, tb, error, each))


@kernel
def _finish(
    observed: Float, radiance: Float, error: Float, noise: Float, constants: Float, flags: Int,
    sunlit: Float, sea_limit: np.float32, land_limit: np.float32, tb: Float, out: Int,
) -> None:  # fmt: skip
    """Put back what cannot be cleared, turn `error` into K, and fill `tb` and the flags `out`."""
    last = observed.shape[1] - LANES  # the last lanes overlap those before them
    for f in range(len(observed)):
        own, can, lit = flags[f], _F(flags[f] & _CANNOT_CLEAR == 0), sunlit[f]
        limit = land_limit if own & _SOLID and not own & _COAST else sea_limit
        last_value, last_sigma = load(radiance, f, last), load(error, f, last)
        for start in range(0, last + LANES, LANES):
            c, value, sigma = last, last_value, last_sigma
            if start < last:
                c, value, sigma = start, load(radiance, f, start), load(error, f, start)
            given = load(observed, f, c)
            change = most(value - given, given - value)
            earthly = least(value - load(constants, 0, c), load(constants, 1, c) - value)
            possible = if_known(change, if_positive(change, earthly, 1) * can, 0)
            value = if_positive(possible, value, given)
            store(radiance, f, c, value)

            flattest, gain = load(constants, 2, c), load(constants, 4, c)
            ratio = load(constants, 3, c) / value
            exponent = log(1 + ratio)
            effective = if_positive(value, gain / exponent, np.nan)
            store(tb, f, c, effective - load(constants, 5, c))
            slope = value * (1 + ratio) * exponent / (ratio * effective)
            kelvin = most(slope, flattest)
            store(error, f, c, if_positive(possible, sigma / kelvin, np.nan))

            # Flags are added up as numbers, which singles hold exactly.
            allowed, own_noise = limit * kelvin, load(noise, 0, c)
            margin = allowed * allowed + own_noise * own_noise - sigma * sigma
            margin = if_positive(slope - flattest, least(_VAGUEST_K * kelvin - sigma, margin), 0)
            bits = if_positive(possible, if_positive(margin, 0, _UNCERTAIN), _UNCLEARED)
            removed = if_positive(possible, change - _REMOVED_K * kelvin, 0)
            unusable = least(bits, _DO_NOT_USE)
            bits += if_known(value, 0, _MISSING) + if_positive(removed, _CLOUD_REMOVED, 0)
            if lit:
                wavenumber = load(constants, 6, c)
                bits += if_positive(wavenumber - SUNLIT, _SUNLIGHT, 0)
                ruled = least(removed, wavenumber - _SUN_RULED)
                unusable = if_positive(ruled, _DO_NOT_USE, unusable)
            store(out, f, c, bits + unusable)
        if own & _OVERCAST:
            own |= np.uint32(_DO_NOT_USE)
        for c in range(out.shape[1] if own else 0):
            out[f, c] |= own
