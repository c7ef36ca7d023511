"""From filled spectra to super channels."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles
from processors.gaps.broadband import EARTH_K
from processors.gaps.flags import Flag as MemberFlag
from processors.gaps.flags import Flags
from processors.gaps.layout import Layout
from processors.gaps.spectrum import Filled
from processors.lanes import LANES, any_positive, get, if_known, load, put, scratch, turn
from processors.super_channels.flags import Flag, flagged
from processors.super_channels.groups import Groups

_MISFIT = int(MemberFlag.MISFIT)
_MOST_MISFITS = 0.5  # of a group; beyond it, the fit and not the sounder may be at fault
_TOGETHER = 128  # channels that are turned at once


@dataclass(frozen=True)
class Averages:
    """Each is (footprint, group)."""

    radiance: Float
    tb: Float  # K
    uncertainty: Float  # K, one sigma: noise, and what filling adds
    filled_share: Float  # of the members
    flags: Int


@kernel
def _sum_radiances(best: Float, owner: Int, starts: Int, turned: Float, sums: Float) -> None:
    """Into (block, group, lane), sixteen footprints a block. `owner` is each channel's group."""
    top = int(np.int64(0))  # a literal would compile `turn` once more
    for block, total in enumerate(sums):
        at, lanes = block * LANES, min(LANES, len(best) - block * LANES)
        for first in starts:
            count = min(len(turned), owner.size - first)
            turn(best, at, first, turned, top, top, lanes, count)
            for k in range(count):
                group = owner[first + k]
                if group >= 0:
                    put(total, group, get(total, group) + get(turned, k))


@kernel
def _sum_filled(
    own: Float, shared: Float, flags: Flags, noise: Float, owner: Int, starts: Int, sums: Float
) -> None:
    """Add to (4, footprint, group) the variance, shared error, count and misfits of the filled."""
    for at in range(len(own)):
        for first in starts:
            error = load(shared, at, min(first, owner.size - LANES))
            if not any_positive(if_known(error, error, 1)):
                continue
            for i in range(first, min(first + LANES, owner.size)):
                group = owner[i]
                if group >= 0 and shared[at, i] != 0:
                    sums[0, at, group] += own[at, i] * own[at, i] - noise[i] * noise[i]
                    sums[1, at, group] += shared[at, i]
                    sums[2, at, group] += 1
                    sums[3, at, group] += flags[at, i] & _MISFIT != 0


class _Members(NamedTuple):
    """Where the groups' members are on a layout's grid."""

    owner: Int  # (channel) its group, or -1
    strips: Int  # the starts of runs of _TOGETHER channels that cover the members
    vectors: Int  # the same of LANES channels
    variance: Float  # (group) the sum of the members' noise variances


@lru_cache(8)
def _members(groups: Groups, layout: Layout) -> _Members:
    owner = np.full(layout.number.size, -1)
    owner[layout.index] = groups.group_of_channel
    owned = np.flatnonzero(owner >= 0)
    strips, vectors = (np.unique(owned // width) * width for width in (_TOGETHER, LANES))
    return _Members(owner, strips, vectors, doubles(np.bincount(owner + 1, layout.noise**2)[1:]))


def group_noise(groups: Groups, layout: Layout) -> Float:
    """(group) one sigma of the mean radiance, if no member is filled."""
    total = np.sqrt(_members(groups, layout).variance)
    return np.asarray(total * groups.noise_factor / groups.size)


def average(groups: Groups, filled: Filled, limit: float) -> Averages:
    """The plain mean of each group's members, so that it does not jump when one of them dies.

    Args:
        limit: K that filling may add to a value's uncertainty before it is not to be used.
    """
    count, size = len(filled.best), groups.size
    owner, strips, vectors, variance = _members(groups, filled.layout)
    best, own, shared = map(singles, (filled.best, filled.own_error, filled.shared_error))
    blocks, turned = -(-count // LANES), scratch(_TOGETHER)
    totals, turned[:] = np.zeros((blocks, size.size, LANES)), 0
    _sum_radiances(best, owner, strips, turned, totals)
    sums, noise = np.zeros((4, count, size.size), np.float32), filled.layout.noise
    sums[0] = variance
    _sum_filled(own, shared, filled.flags, noise, owner, vectors, sums)
    radiance = singles((totals / size[:, None]).swapaxes(1, 2)).reshape(-1, size.size)[:count]
    (common, share, misfits), band = sums[1:] / singles(size), groups.planck

    tb = band.temperature(radiance)
    with np.errstate(all="ignore"):
        slope, noise = (
            band.slope(tb),
            np.sqrt(np.abs(sums[0])) * singles(groups.noise_factor / size),
        )
        uncertainty, filling = np.sqrt(noise * noise + common * common) / slope, common / slope
    usable = (filling <= limit) & (misfits <= _MOST_MISFITS)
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
