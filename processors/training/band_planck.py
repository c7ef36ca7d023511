"""Fits the Planck function of broad channels (McMillin)."""

import numpy as np

from processors import planck
from processors.arrays import Float
from processors.planck import BandPlanck

TEMPERATURES = np.arange(200.0, 321, 2)  # K


def true_radiance(wavenumber: Float, weights: Float) -> Float:
    """(temperature, band) of bands that are (band, channel) weighted means of narrow channels."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    return np.asarray(planck.radiance(wavenumber, TEMPERATURES[:, None]) @ shares.T)


def fit(wavenumber: Float, weights: Float) -> BandPlanck:
    """The wavenumber, a and b that leave the least error in temperature, by Gauss and Newton."""
    radiance = true_radiance(wavenumber, weights)
    centre = weights @ wavenumber / weights.sum(axis=1)
    line = np.polynomial.polynomial.polyvander(TEMPERATURES, 1)

    def residual(trial: Float) -> tuple[Float, Float]:
        effective = planck.brightness_temperature(trial, radiance)
        coefficients = np.linalg.lstsq(line, effective)[0]
        return effective - line @ coefficients, coefficients

    for _ in range(5):
        now = residual(centre)[0]
        per_wavenumber = residual(centre + 1)[0] - now
        centre = centre - (now * per_wavenumber).sum(axis=0) / (per_wavenumber**2).sum(axis=0)
    return BandPlanck(centre, *residual(centre)[1])


def error(fitted: BandPlanck, wavenumber: Float, weights: Float) -> Float:
    """(band) the largest error in K."""
    found = fitted.temperature(true_radiance(wavenumber, weights))
    return np.asarray(np.abs(found - TEMPERATURES[:, None]).max(axis=0))
