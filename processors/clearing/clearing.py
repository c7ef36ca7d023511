"""Clear one line: choose its blocks, estimate, and say which values can be used."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.clearing import estimator
from processors.clearing.flags import Flag
from processors.clearing.guess import Guess
from processors.clearing.settings import ClearingSettings
from processors.planck import BandPlanck

EARTH_K = 150.0, 350.0  # no infrared channel sees a scene outside these
BLOCK = 9
OPPOSITE: Int = np.array([[1, 2], [3, 6], [4, 8], [5, 7]])  # in `blocks_by_position`

# Sunlight matters above the first wavenumber, and above the second it rules a cloud's radiance.
_SUNLIT, _SUN_RULED = 2000.0, 2380.0
_FEW_NEIGHBOURS = 4
_REMOVED_K = 0.01
# The two window channels do not see one scene if they differ by this, and so many sigma more.
_MISMATCH_K, _MISMATCH_SIGMAS = 3.0, 5.0
_CANNOT_CLEAR = Flag.NO_LOCATION | Flag.NO_IMAGER | Flag.NO_CLEAR_VALUE | Flag.MISMATCH


@dataclass(frozen=True)
class Line:
    """A matched line, ready to be cleared and to be a neighbour."""

    guess: Guess
    position: Int  # (footprint) from 1
    flags: Int  # (footprint)
    cloud_fraction: Float  # (footprint)
    background: str  # what the guess was made from

    @classmethod
    def of(
        cls,
        guess: Guess,
        position: Int,
        flags: Int,
        cloud_fraction: Float,
        window: int,
        background: str,
    ) -> "Line":
        """Footprints that cannot be cleared lose their Q, and so tell their neighbours nothing.

        Args:
            window: the index of the channel most like the imager's.
        """
        cloud = guess.cloud * guess.ratio[:, window]
        apart = np.abs(guess.observed[:, window] - guess.clear[:, window] - cloud)
        allowed = _MISMATCH_K * guess.kelvin[:, window] + _MISMATCH_SIGMAS * guess.cloud_error
        flags = flags | np.where(apart > allowed + 0.1 * np.abs(cloud), Flag.MISMATCH, 0)
        known = np.where(flags & _CANNOT_CLEAR, np.nan, guess.cloud)
        return cls(
            Guess(**vars(guess) | {"cloud": known}),
            position,
            flags.astype(np.uint32),
            cloud_fraction,
            background,
        )


class Cleared(NamedTuple):
    """Each is (footprint, channel)."""

    radiance: Float
    tb: Float
    uncertainty: Float  # K
    flags: Int


def blocks_by_position(lines: Sequence[Line]) -> Int:
    """(footprint, 9) the 3 x 3 about each footprint of the first line, the others adjoining it."""
    position = lines[0].position
    index, start = np.full((3, max(int(one.position.max()) for one in lines) + 2), -1), 0
    for row, line in zip(index, lines, strict=False):
        row[line.position] = start + np.arange(line.position.size)
        start += line.position.size
    return np.column_stack([row[position + step] for row in index for step in (0, -1, 1)])


def estimate(
    lines: Sequence[Line], blocks: Int, opposite: Int, noise: Float, settings: ClearingSettings
) -> tuple[estimator.Estimate, Int]:
    """The estimate at the first line's footprints, and their flags. `blocks` count through all."""
    parts = zip(*(vars(line.guess).values() for line in lines), strict=True)
    guess = Guess(*map(np.concatenate, parts))
    flags = np.concatenate([line.flags for line in lines])
    # Land tells nothing of the sea beside it, nor the sea of land.
    apart = (flags[blocks] ^ flags[blocks[:, :1]]) & Flag.LAND != 0
    blocks = np.where(apart | np.isnan(guess.cloud[blocks]), -1, blocks)
    few = (blocks[:, 1:] >= 0).sum(axis=1) < _FEW_NEIGHBOURS
    blocks[:, 0] = np.arange(len(blocks))
    if np.isnan(lines[0].guess.cloud).all():
        found = estimator.Estimate(*np.full((3, *lines[0].guess.observed.shape), np.nan))
    elif settings.method == "paper":
        found = estimator.estimate_as_printed(guess, blocks, noise)
    else:
        found = estimator.estimate(guess, blocks, noise, opposite)
    few &= np.isfinite(lines[0].guess.cloud)
    return found, lines[0].flags | np.where(few, Flag.FEW_NEIGHBOURS, 0).astype(np.uint32)


def finish(
    observed: Float,
    found: estimator.Estimate,
    footprint_flags: Int,
    planck: BandPlanck,
    sunlit: Bool,
    settings: ClearingSettings,
) -> Cleared:
    """A value that cannot be cleared comes out as it went in, flagged and with no uncertainty."""
    tb = planck.temperature(found.clear)
    possible = (footprint_flags & _CANNOT_CLEAR == 0)[:, None] & np.isfinite(observed)
    changed = found.clear != observed
    possible &= (tb > EARTH_K[0]) & (tb < EARTH_K[1]) | ~changed
    radiance = np.where(possible, found.clear, observed)
    if not possible.all():
        tb = np.where(possible, tb, planck.temperature(observed))
    kelvin = planck.slope(np.fmax(tb, EARTH_K[0]))
    removed = possible & (np.abs(radiance - observed) > _REMOVED_K * kelvin)
    uncertain = possible & ~(found.error**2 - found.noise**2 <= (settings.limit * kelvin) ** 2)
    sunlight = sunlit[:, None] & (planck.wavenumber > _SUNLIT)

    flags = np.repeat(footprint_flags[:, None], observed.shape[1], axis=1)
    flags[footprint_flags & Flag.OVERCAST != 0] |= np.uint32(Flag.DO_NOT_USE)
    for flag, where in (
        (Flag.MISSING, np.isnan(observed)),
        (Flag.UNCLEARED | Flag.DO_NOT_USE, ~possible),
        (Flag.CLOUD_REMOVED, removed),
        (Flag.UNCERTAIN | Flag.DO_NOT_USE, uncertain),
        (Flag.SUNLIGHT, sunlight),
        (Flag.DO_NOT_USE, sunlight & removed & (planck.wavenumber > _SUN_RULED)),
    ):
        flags |= where * np.uint32(flag)
    return Cleared(radiance, tb, np.where(possible, found.error / kelvin, np.nan), flags)
