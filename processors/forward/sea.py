"""The sea at microwave frequencies: its permittivity, its emissivity and the tilt of its facets."""

import numpy as np

from processors.arrays import Float, doubles, kernel

_SALINITY = 35.0  # psu; at these frequencies 1 psu is worth under 0.03 K
_COLDEST, _WARMEST = -2.0, 34.0  # C: the range of the permittivity's fit
# A ray reflected nearer the horizon than this meets the next wave, or the Earth's curvature.
_LEAST_COSINE = 0.1
# Three-point Gauss-Hermite rules: a facet's slope along and across the view, and its weight. A tilt
# to either side is the same.
_FACETS = (-1, 0, 2), (0, 0, 8), (1, 0, 2), (-1, 1, 1), (0, 1, 4), (1, 1, 1)


def fresnel_emissivity(frequency: Float, temperature: Float, zenith: Float) -> tuple[Float, Float]:
    """(footprint, channel) vertically and horizontally polarised emissivity of a flat sea.

    Args:
        frequency: (channel) GHz.
        temperature: (footprint) K.
        zenith: (footprint) degrees.
    """
    if temperature.shape != zenith.shape:
        raise ValueError(f"{temperature.size} temperatures do not fit {zenith.size} angles")
    vertical, horizontal = out = np.empty((2, zenith.size, frequency.size))
    _fresnel(doubles(frequency), doubles(temperature), doubles(zenith), out)
    return vertical, horizontal


def reflected_rays(frequency: Float, zenith: Float, wind_speed: Float) -> tuple[Float, Float]:
    """Where a rough sea takes its reflected sky from.

    Slopes are Cox and Munk's, reduced below 35 GHz as by Wilheit (1979), and are sampled by
    three-point Gauss-Hermite rules. A calm sea is a mirror.

    Args:
        frequency: (channel) GHz.
        zenith: (footprint) degrees.
        wind_speed: (footprint) m/s.

    Returns:
        (channel, facet, footprint) the secant of each facet's ray, and its share of the view.
    """
    if wind_speed.shape != zenith.shape:
        raise ValueError(f"{wind_speed.size} wind speeds do not fit {zenith.size} angles")
    secants, shares = np.empty((2, frequency.size, len(_FACETS), zenith.size), np.float32)
    _rays(doubles(frequency), doubles(zenith), doubles(wind_speed), secants, shares)
    return secants, shares


@kernel
def _debye(temperature: float) -> tuple[float, ...]:
    """Sea water, after Meissner and Wentz (2004, IEEE TGRS 42, 1836).

    Gives the static, intermediate and optical permittivities, the two relaxation frequencies in
    GHz, and the conductivity in S/m.
    """
    t, s = min(max(temperature - 273.15, _COLDEST), _WARMEST), _SALINITY
    static = (37088.6 - 82.168 * t) / (421.854 + t)
    static *= np.exp(s * (-3.56417e-3 + 4.74868e-6 * s + 1.15574e-5 * t))
    middle = 5.7230 + 2.2379e-2 * t - 7.1237e-4 * t**2
    middle *= np.exp(s * (-6.28908e-3 + 1.76032e-4 * s - 9.22144e-5 * t))
    optical = (3.6143 + 2.8841e-2 * t) * (1 + s * (-2.04265e-3 + 1.57883e-4 * t))
    slow = (45 + t) / (5.0478 - 7.0315e-2 * t + 6.0059e-4 * t**2)
    slow *= 1 + s * (2.39357e-3 - 3.13530e-5 * t + 2.52477e-7 * t**2)
    fast = (45 + t) / (1.3652e-1 + 1.4825e-3 * t + 2.4166e-4 * t**2)
    fast *= 1 + s * (-1.99723e-2 + 1.81176e-4 * t)
    conductivity = 2.903602 + 8.607e-2 * t + 4.738817e-4 * t**2 - 2.991e-6 * t**3 + 4.3047e-9 * t**4
    return static, middle, optical, slow, fast, conductivity


@kernel
def _fresnel(frequency: Float, temperature: Float, zenith: Float, out: Float) -> None:
    for f in range(len(zenith)):
        static, middle, optical, slow, fast, conductivity = _debye(temperature[f])
        cosine = np.cos(np.radians(zenith[f]))
        for c, nu in enumerate(frequency):
            epsilon = (
                _relaxed(static - middle, nu / slow)
                + _relaxed(middle - optical, nu / fast)
                + complex(optical, -17.9751 * conductivity / nu)
            )
            root = np.sqrt(epsilon - 1 + cosine**2)
            out[0, f, c] = 1 - _power(epsilon * cosine - root) / _power(epsilon * cosine + root)
            out[1, f, c] = 1 - _power(cosine - root) / _power(cosine + root)


@kernel
def _relaxed(strength: float, ratio: float) -> complex:
    """strength / (1 + i ratio)."""
    return complex(1, -ratio) * (strength / (1 + ratio**2))


@kernel
def _power(amplitude: complex) -> float:
    return amplitude.real**2 + amplitude.imag**2


@kernel
def _rays(frequency: Float, zenith: Float, wind: Float, secants: Float, shares: Float) -> None:
    cosine, sine, previous = np.cos(np.radians(zenith)), np.sin(np.radians(zenith)), 0.0
    for c in range(len(frequency)):
        roughness = 0.00512 * min(0.3 + 0.02 * frequency[c], 1)
        for f in range(len(zenith)):
            if roughness == previous:
                for i in range(len(_FACETS)):
                    secants[c, i, f], shares[c, i, f] = secants[c - 1, i, f], shares[c - 1, i, f]
                continue
            spread, total = np.sqrt(1.5 * roughness * wind[f]), 0.0
            for i, (along, across, weight) in enumerate(_FACETS):
                facing = max(cosine[f] - along * spread * sine[f], 0.0)
                ray = 2 * facing / (1 + (along**2 + across**2) * spread**2) - cosine[f]
                secants[c, i, f], shares[c, i, f] = 1 / max(ray, _LEAST_COSINE), facing * weight
                total += facing * weight
            for i in range(len(_FACETS)):
                shares[c, i, f] /= total
        previous = roughness
