"""Planck's law, in mW m-2 sr-1 (cm-1)-1, cm-1 and K."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int

C1 = 1.191042972e-5  # 2 h c^2
C2 = 1.438776877  # h c / k
GHZ_PER_WAVENUMBER = 29.9792458

# Above this, no scene's exponent is small. So exp and log are as exact as expm1 and log1p, which
# NumPy vectorises on few processors.
_INFRARED = 500.0


def _infrared(wavenumber: Float) -> bool:
    return bool((np.asarray(wavenumber) > _INFRARED).all())


def _expm1(wavenumber: Float, exponent: Float) -> Float:
    return np.exp(exponent) - 1 if _infrared(wavenumber) else np.expm1(exponent)


def radiance(wavenumber: Float, temperature: Float) -> Float:
    """Radiance of a black body."""
    return np.asarray(C1 * wavenumber**3 / _expm1(wavenumber, C2 * wavenumber / temperature))


def brightness_temperature(wavenumber: Float, radiance: Float) -> Float:
    """Temperature of the black body with this radiance; NaN unless the radiance is positive."""
    with np.errstate(all="ignore"):
        ratio = C1 * wavenumber**3 / radiance
        exponent = np.log(1 + ratio) if _infrared(wavenumber) else np.log1p(ratio)
        temperature = C2 * wavenumber / exponent
    return np.where(radiance > 0, temperature, np.nan)


@dataclass(frozen=True)
class BandPlanck:
    """The Planck function of broad channels: that of `wavenumber`, at the temperature a + b T.

    The channel is the last axis of whatever goes in or comes out.
    """

    wavenumber: Float
    a: Float
    b: Float

    def __getitem__(self, channels: Int) -> "BandPlanck":
        return BandPlanck(self.wavenumber[channels], self.a[channels], self.b[channels])

    def radiance(self, temperature: Float) -> Float:
        return radiance(self.wavenumber, self.a + self.b * temperature)

    def temperature(self, radiance: Float) -> Float:
        """NaN unless the radiance is positive."""
        return (brightness_temperature(self.wavenumber, radiance) - self.a) / self.b

    def slope(self, temperature: Float) -> Float:
        """Radiance per kelvin."""
        effective = self.a + self.b * temperature
        exponent = C2 * self.wavenumber / effective
        quanta = 1 / _expm1(self.wavenumber, exponent)  # in a mode of the field
        scale = C1 * self.wavenumber**3 * self.b
        return np.asarray(scale * quanta * (1 + quanta) * exponent / effective)


def monochromatic(wavenumber: Float) -> BandPlanck:
    """For channels too narrow to need a and b."""
    return BandPlanck(wavenumber, np.zeros_like(wavenumber), np.ones_like(wavenumber))
