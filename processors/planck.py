"""Planck's law, in mW m-2 sr-1 (cm-1)-1, cm-1 and K."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, doubles, vector_kernel
from processors.elementary import exp, log

C1 = 1.191042972e-5  # 2 h c^2
C2 = 1.438776877  # h c / k
GHZ_PER_WAVENUMBER = 29.9792458

# Above this, no scene's exponent is small. So exp and log are as exact as expm1 and log1p, which
# NumPy vectorises on few processors.
_INFRARED = 500.0
_RADIANCE, _SLOPE, _TEMPERATURE = range(3)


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

    The channel is the last axis of whatever goes in or comes out. For a row of channels, a kernel
    stands in for these equations.
    """

    wavenumber: Float
    a: Float
    b: Float

    def __getitem__(self, channels: Int) -> "BandPlanck":
        return BandPlanck(self.wavenumber[channels], self.a[channels], self.b[channels])

    def radiance(self, temperature: Float) -> Float:
        if self._suits_kernel(temperature):
            return self._by_kernel(_RADIANCE, temperature)
        return radiance(self.wavenumber, self.a + self.b * temperature)

    def temperature(self, radiance: Float) -> Float:
        """NaN unless the radiance is positive."""
        if self._suits_kernel(radiance):
            return self._by_kernel(_TEMPERATURE, radiance)
        return (brightness_temperature(self.wavenumber, radiance) - self.a) / self.b

    def slope(self, temperature: Float) -> Float:
        """Radiance per kelvin."""
        if self._suits_kernel(temperature):
            return self._by_kernel(_SLOPE, temperature)
        effective = self.a + self.b * temperature
        exponent = C2 * self.wavenumber / effective
        quanta = 1 / _expm1(self.wavenumber, exponent)  # in a mode of the field
        scale = C1 * self.wavenumber**3 * self.b
        return np.asarray(scale * quanta * (1 + quanta) * exponent / effective)

    def _suits_kernel(self, values: Float) -> bool:
        """Whether this is a row of channels, and the values fit it."""
        if not type(values) is type(self.wavenumber) is type(self.a) is type(self.b) is np.ndarray:
            return False
        size, columns = self.a.size, values.shape[-1:]
        row = self.wavenumber.shape == self.a.shape == self.b.shape == (size,)
        fits = columns in ((1,), (size,)) or (size == 1 and values.ndim > 0)
        return row and fits

    def _by_kernel(self, wanted: int, values: Float) -> Float:
        out = np.empty((*values.shape[:-1], values.shape[-1] if self.a.size == 1 else self.a.size))
        out[...] = values
        _convert(wanted, doubles(self.wavenumber), doubles(self.a), doubles(self.b), out.ravel())
        return out.astype(np.result_type(self.wavenumber, self.a, values, np.float32), copy=False)


@vector_kernel
def _convert(wanted: int, wavenumber: Float, offset: Float, factor: Float, values: Float) -> None:
    """In place. The channels are repeated along a row, so that even one of them fills vectors."""
    channels = max(len(wavenumber), 1)
    width = min(channels * (1 + 127 // channels), len(values))
    scale, quantum, a, b = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    for channel, nu in enumerate(wavenumber):
        for i in range(channel, width, channels):
            scale[i], quantum[i] = C1 * nu**3, C2 * nu
            a[i], b[i] = offset[channel], factor[channel]
    for first in range(0, len(values), max(width, 1)):
        row = values[first : first + width]
        if wanted == _TEMPERATURE:
            for i in range(len(row)):
                kelvin = (quantum[i] / log(1 + scale[i] / row[i]) - a[i]) / b[i]
                row[i] = kelvin if row[i] > 0 else np.nan
            continue
        for i in range(len(row)):
            per_kelvin = 1 / (a[i] + b[i] * row[i])
            quanta = 1 / (exp(quantum[i] * per_kelvin) - 1)
            growth = (1 + quanta) * quantum[i] * per_kelvin * per_kelvin * b[i]
            row[i] = scale[i] * quanta * (growth if wanted == _SLOPE else 1.0)


def monochromatic(wavenumber: Float) -> BandPlanck:
    """For channels too narrow to need a and b."""
    return BandPlanck(wavenumber, np.zeros_like(wavenumber), np.ones_like(wavenumber))
