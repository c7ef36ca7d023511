"""From filled spectra to super channels."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, kernel, singles
from processors.gaps.broadband import EARTH_K
from processors.gaps.flags import Flag as MemberFlag
from processors.gaps.flags import Flags
from processors.gaps.spectrum import Filled
from processors.super_channels.flags import Flag, flagged
from processors.super_channels.groups import Groups

_MISFIT = int(MemberFlag.MISFIT)
_MOST_MISFITS = 0.5  # of a group; beyond it, the fit and not the sounder may be at fault


@dataclass(frozen=True)
class Averages:
    """Each is (footprint, group)."""

    radiance: Float
    tb: Float  # K
    uncertainty: Float  # K, one sigma: noise, and what filling adds
    filled_share: Float  # of the members
    flags: Int


@kernel
def _sums(
    best: Float, own: Float, shared: Float, flags: Flags, columns: Int, size: Int, sums: Float
) -> None:
    for at in range(len(best)):
        end = 0
        for group in range(size.size):
            radiance = variance = common = filled = misfits = 0.0
            for i in columns[end : end + size[group]]:
                radiance += best[at, i]
                variance += own[at, i] * own[at, i]
                common += shared[at, i]
                filled += shared[at, i] != 0
                misfits += flags[at, i] & _MISFIT != 0
            end += size[group]
            for row, value in enumerate((radiance, np.sqrt(variance), common, filled, misfits)):
                sums[row, at, group] = value / size[group]


def average(groups: Groups, filled: Filled, limit: float) -> Averages:
    """The plain mean of each group's members, so that it does not jump when one of them dies.

    Args:
        limit: K that filling may add to a value's uncertainty before it is not to be used.
    """
    sums = np.empty((5, len(filled.best), groups.size.size))
    best, own, shared = map(singles, (filled.best, filled.own_error, filled.shared_error))
    columns = filled.layout.index[groups.members].astype(np.int64)
    _sums(best, own, shared, filled.flags, columns, groups.size, sums)
    radiance, noise, common, share, misfits = sums

    tb = groups.model.planck.temperature(radiance)
    with np.errstate(all="ignore"):
        slope = groups.model.planck.slope(tb)
        uncertainty, filling = np.hypot(noise * groups.noise_factor, common) / slope, common / slope
    usable = (filling <= limit) & (misfits <= _MOST_MISFITS) & (tb > EARTH_K[0]) & (tb < EARTH_K[1])
    flags = flagged(
        {
            Flag.DO_NOT_USE: ~usable,
            Flag.MISSING: np.isnan(tb),
            Flag.FILLED: share > 0,
            Flag.MOSTLY_FILLED: share > 0.5,
            Flag.MISFIT: misfits > 0,
        }
    )
    return Averages(radiance, tb, uncertainty, share, flags)
