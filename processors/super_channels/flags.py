"""How a super channel's value was made."""

from collections.abc import Mapping
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Bool, Int


class Flag(IntFlag):
    """Bits of the `flags` of the `super` product."""

    DO_NOT_USE = 1
    MISSING = 2  # no radiance, or one that noise took to zero or below
    NO_LOCATION = 4
    FILLED = 8  # a member was dead, bad or absent, and was filled before the mean was taken
    MOSTLY_FILLED = 16  # so were over half of them: it is more the fit's value than the sounder's
    MISFIT = 32  # a member defied the fit, which stood in for it
    # The rest concern only the departure.
    SUNLIGHT = 64  # short-wave and by day; the calculation has no sun
    CLIMATOLOGY = 128
    ABOVE_FORECAST_TOP = 256
    SURFACE_GUESSED = 512
    LAND_OR_ICE = 1024
    CLOUD = 2048  # the window departs too far for a clear sky
    NOT_CALCULATED = 4096  # `calculated` met an observation in under half its members


def flagged(conditions: Mapping[Flag, Bool]) -> NDArray[np.uint16]:
    """The bits whose conditions hold. The conditions are broadcast together."""
    flags = np.zeros(np.broadcast(*conditions.values()).shape, np.uint16)
    for flag, met in conditions.items():
        if np.count_nonzero(met):
            flags |= np.uint16(flag) * met
    return flags


def free_of(flags: Int, bits: int) -> Bool:
    """Which have none of these bits. NumPy would widen the flags to meet an enum."""
    return np.asarray(flags & int(bits) == 0)
