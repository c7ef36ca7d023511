"""How a value of a filled spectrum, or of a band, was made."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.uint16]


class Flag(IntFlag):
    """Bits of the `flags` of the `filled` and `broadband` products. An observed value has none."""

    DO_NOT_USE = 1  # too uncertain, or no value at all
    FILLED = 2  # from the fit; in a band, some of it is
    GAP = 4  # the instrument has no channel here
    BAD_CHANNEL = 8  # observed, but the channel has been noisy or popping, so it was replaced
    EXTRAPOLATED = 16  # the observed channels constrain it poorly
    SUNLIGHT = 32  # short-wave and by day; the simulated spectra have no sun
    MISFIT = 64  # observed and untouched, but it or its region defies the fit, which bands use
    BEYOND_SPECTRUM = 128  # part of the band lies outside even the filled spectrum
    NO_LOCATION = 256
    MISSING = 512  # there is no value, observed or filled
