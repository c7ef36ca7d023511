"""Clear one line: choose its blocks, and estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.arrays import Float, Int
from processors.clearing import estimator
from processors.clearing.flags import CANNOT_CLEAR, Flag
from processors.clearing.guess import Guess
from processors.clearing.scene import BLOCK as BLOCK  # users import it from here
from processors.clearing.settings import ClearingSettings

OPPOSITE: Int = np.array([[1, 2], [3, 6], [4, 8], [5, 7]])  # in `blocks_by_position`

_FEW_NEIGHBOURS = 4
# The two window channels do not see one scene if they differ by this, and so many sigma more.
_MISMATCH_K, _MISMATCH_SIGMAS = 3.0, 5.0


@dataclass(frozen=True)
class Line:
    """A matched line, ready to be cleared and to be a neighbour."""

    guess: Guess
    position: Int  # (footprint) from 1
    flags: Int  # (footprint)
    cloud_fraction: Float  # (footprint)
    background: str  # what the guess was made from
    bias: Float | None = None  # (2, footprint, channel) K as known before it, and one sigma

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
        flags = flags | (apart > allowed + 0.1 * np.abs(cloud)) * Flag.MISMATCH.value
        known = np.where(flags & CANNOT_CLEAR.value, np.nan, guess.cloud)
        return cls(
            Guess(**vars(guess) | {"cloud": known}),
            position,
            flags.astype(np.uint32),
            cloud_fraction,
            background,
        )


def blocks_by_position(lines: Sequence[Line]) -> Int:
    """(footprint, 9) the 3 x 3 about each footprint of the first line, the others adjoining it."""
    return _blocks(*(tuple(line.position.tolist()) for line in lines)).copy()


@lru_cache(16)
def _blocks(*positions: tuple[int, ...]) -> Int:
    index, start = np.full((3, max(map(max, positions)) + 2), -1), 0
    for row, position in zip(index, positions, strict=False):
        row[list(position)] = start + np.arange(len(position))
        start += len(position)
    centre = np.array(positions[0])
    return np.column_stack([row[centre + step] for row in index for step in (0, -1, 1)])


def estimate(
    lines: Sequence[Line],
    blocks: Int,
    opposite: Int,
    noise: Float,
    settings: ClearingSettings,
    wavenumber: Float | float = 0.0,
) -> tuple[estimator.Estimate, Int]:
    """The estimate at the first line's footprints, and their flags. `blocks` count through all."""
    guess, flags = lines[0].guess, lines[0].flags
    if (unknown := np.isnan(guess.cloud)).all():
        nothing = np.full((3, *guess.observed.shape), np.nan, np.float32)
        return estimator.Estimate(*nothing), flags.astype(np.uint32)
    if len(lines) > 1:
        parts = zip(*(vars(line.guess).values() for line in lines), strict=True)
        guess = Guess(*map(np.concatenate, parts))
        flags = np.concatenate([line.flags for line in lines])
    # Land tells nothing of the sea beside it, nor the sea of land.
    land = (flags & Flag.LAND.value)[blocks]
    blocks = np.where((land != land[:, :1]) | np.isnan(guess.cloud)[blocks], -1, blocks)
    few = ((blocks[:, 1:] >= 0).sum(axis=1) < _FEW_NEIGHBOURS) & ~unknown
    blocks[:, 0] = np.arange(len(blocks))
    if settings.method == "paper":
        found = estimator.estimate_as_printed(guess, blocks, noise, wavenumber)
    else:
        found = estimator.estimate(guess, blocks, noise, opposite)
    return found, lines[0].flags | few * np.uint32(Flag.FEW_NEIGHBOURS.value)
