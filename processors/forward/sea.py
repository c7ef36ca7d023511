"""The sea at microwave frequencies: its permittivity, its emissivity and the tilt of its facets."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from processors.arrays import Float

_SALINITY = 35.0  # psu; at these frequencies 1 psu is worth under 0.03 K
_COLDEST, _WARMEST = -2.0, 34.0  # C: the range of the permittivity's fit
# A ray reflected nearer the horizon than this meets the next wave, or the Earth's curvature.
_LEAST_COSINE = 0.1


def permittivity(frequency: Float, temperature: Float) -> NDArray[np.complex128]:
    """Sea water, after Meissner and Wentz (2004, IEEE TGRS 42, 1836); in GHz and K."""
    t, s = np.clip(temperature - 273.15, _COLDEST, _WARMEST), _SALINITY
    static = (37088.6 - 82.168 * t) / (421.854 + t)
    static = static * np.exp(s * (-3.56417e-3 + 4.74868e-6 * s + 1.15574e-5 * t))
    middle = polyval(t, [5.7230, 2.2379e-2, -7.1237e-4])
    middle = middle * np.exp(s * (-6.28908e-3 + 1.76032e-4 * s - 9.22144e-5 * t))
    optical = (3.6143 + 2.8841e-2 * t) * (1 + s * (-2.04265e-3 + 1.57883e-4 * t))
    slow = (45 + t) / polyval(t, [5.0478, -7.0315e-2, 6.0059e-4])
    slow = slow * (1 + s * polyval(t, [2.39357e-3, -3.13530e-5, 2.52477e-7]))
    fast = (45 + t) / polyval(t, [1.3652e-1, 1.4825e-3, 2.4166e-4])
    fast = fast * (1 + s * (-1.99723e-2 + 1.81176e-4 * t))
    conductivity = polyval(t, [2.903602, 8.607e-2, 4.738817e-4, -2.991e-6, 4.3047e-9])  # S/m
    return np.asarray(
        (static - middle) / (1 + 1j * frequency / slow)
        + (middle - optical) / (1 + 1j * frequency / fast)
        + optical
        - 1j * 17.9751 * conductivity / frequency
    )


def fresnel_emissivity(frequency: Float, temperature: Float, zenith: Float) -> tuple[Float, Float]:
    """Vertically and horizontally polarised emissivity of a flat sea; zenith in degrees."""
    epsilon = permittivity(frequency, temperature)
    cosine = np.cos(np.radians(zenith))
    root = np.sqrt(epsilon - 1 + cosine**2)
    vertical = (epsilon * cosine - root) / (epsilon * cosine + root)
    horizontal = (cosine - root) / (cosine + root)
    return 1 - np.abs(vertical) ** 2, 1 - np.abs(horizontal) ** 2


def reflected_rays(frequency: Float, zenith: Float, wind_speed: Float) -> tuple[Float, Float]:
    """Where a rough sea takes its reflected sky from.

    Slopes are Cox and Munk's, reduced below 35 GHz as by Wilheit (1979), and are sampled by
    three-point Gauss-Hermite rules. A calm sea is a mirror.

    Args:
        frequency: (channel) GHz.
        zenith: (footprint) degrees.
        wind_speed: (footprint) m/s.

    Returns:
        (footprint, channel, facet) the secant of each facet's ray, and its share of the view.
    """
    variance = 0.00512 * wind_speed[:, None] * np.minimum(0.3 + 0.02 * frequency, 1)
    spread = np.sqrt(1.5 * variance)[:, :, None]
    along = spread * np.array([-1, 0, 1, -1, 0, 1])
    across = spread * np.array([0, 0, 0, 1, 1, 1])  # a tilt to either side is the same
    angle = np.radians(zenith)[:, None, None]
    facing = np.maximum(np.cos(angle) - along * np.sin(angle), 0)
    cosine = 2 * facing / (1 + along**2 + across**2) - np.cos(angle)
    share = facing * np.array([2, 8, 2, 1, 4, 1])
    return 1 / np.maximum(cosine, _LEAST_COSINE), share / share.sum(axis=2, keepdims=True)
