"""Planck's law, in mW m-2 sr-1 (cm-1)-1, cm-1 and K."""

import numpy as np

from processors.arrays import Float

C1 = 1.191042972e-5  # 2 h c^2
C2 = 1.438776877  # h c / k
GHZ_PER_WAVENUMBER = 29.9792458


def radiance(wavenumber: Float, temperature: Float) -> Float:
    """Radiance of a black body."""
    return np.asarray(C1 * wavenumber**3 / np.expm1(C2 * wavenumber / temperature))


def brightness_temperature(wavenumber: Float, radiance: Float) -> Float:
    """Temperature of the black body with this radiance; NaN unless the radiance is positive."""
    with np.errstate(all="ignore"):
        temperature = C2 * wavenumber / np.log1p(C1 * wavenumber**3 / radiance)
    return np.where(radiance > 0, temperature, np.nan)
