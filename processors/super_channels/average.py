"""From filled spectra to super channels."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, kernel, singles
from processors.gaps.broadband import EARTH_K
from processors.gaps.flags import Flag as MemberFlag
from processors.gaps.flags import Flags
from processors.gaps.spectrum import Filled
from processors.lanes import LANES, get, if_known, if_positive, put, scratch, turn
from processors.super_channels.flags import Flag, flagged
from processors.super_channels.groups import Groups

_MISFIT = int(MemberFlag.MISFIT)
_MOST_MISFITS = 0.5  # of a group; beyond it, the fit and not the sounder may be at fault
_TOGETHER = 64  # channels that are turned at once

# Checksum of lanes, for Numba's cache: 3d1248c5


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
    best: Float, own: Float, shared: Float, flags: Flags, owner: Int, turned: Float, sums: Float,
    misfits: Float,
) -> None:  # fmt: skip
    """Add up (block, group x 4, lane) radiance, variance, shared error and filled members.

    A block is sixteen footprints, one in each lane. `owner` is each channel's group, or -1.
    """
    top = int(np.int64(0))  # a literal would compile `turn` once more
    for block, total in enumerate(sums):
        at, lanes = block * LANES, min(LANES, len(best) - block * LANES)
        for first in range(0, owner.size, _TOGETHER):
            count = min(_TOGETHER, owner.size - first)
            if owner[first : first + count].max() < 0:
                continue
            for part, values in enumerate((best, own, shared)):
                turn(values, at, first, turned, top, part * LANES, lanes, count)
            for k in range(count):
                row = 4 * owner[first + k]
                if row >= 0:
                    error, common = get(turned, 3 * k + 1), get(turned, 3 * k + 2)
                    put(total, row, get(total, row) + get(turned, 3 * k))
                    put(total, row + 1, get(total, row + 1) + error * error)
                    put(total, row + 2, get(total, row + 2) + common)
                    filled = if_known(common, if_positive(common, 1, 0), 1)
                    put(total, row + 3, get(total, row + 3) + filled)
    for at in range(len(flags)):
        seen = np.uint16(0)
        for i in range(np.uint64(owner.size)):
            seen |= flags[at, i]
        for i in range(owner.size if seen & _MISFIT else 0):
            if owner[i] >= 0 and flags[at, i] & _MISFIT:
                misfits[at, owner[i]] += 1


def average(groups: Groups, filled: Filled, limit: float) -> Averages:
    """The plain mean of each group's members, so that it does not jump when one of them dies.

    Args:
        limit: K that filling may add to a value's uncertainty before it is not to be used.
    """
    count, size = len(filled.best), groups.size
    owner = np.full(filled.layout.number.size, -1)
    owner[filled.layout.index] = groups.group_of_channel
    sums, misfits = (
        np.zeros((-(-count // LANES), 4 * size.size, LANES)),
        np.zeros((count, size.size)),
    )
    spectra, turned = (filled.best, filled.own_error, filled.shared_error), scratch(_TOGETHER, 3)
    turned[:] = 0
    best, own, shared = map(singles, spectra)
    _sums(best, own, shared, filled.flags, owner, turned, sums, misfits)
    by_footprint = sums.reshape(len(sums), -1, 4, LANES).transpose(2, 0, 3, 1)
    total, variance, common, share = singles(by_footprint).reshape(4, -1, size.size)[:, :count]
    members, band = singles(size), groups.planck
    radiance, common, share = total / members, common / members, share / members

    tb = band.temperature(radiance)
    with np.errstate(all="ignore"):
        slope, noise = band.slope(tb), np.sqrt(variance) * singles(groups.noise_factor / size)
        uncertainty, filling = np.sqrt(noise * noise + common * common) / slope, common / slope
    usable = (filling <= limit) & (misfits <= _MOST_MISFITS * size)
    usable &= (tb > EARTH_K[0]) & (tb < EARTH_K[1])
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
