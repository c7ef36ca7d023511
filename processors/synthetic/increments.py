"""The errors of the skin temperature and the emissivity, as far as the channels reveal them."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, doubles, kernel


class Increments(NamedTuple):
    """Each is (pixel, source), as a multiple of that source's prior sigma."""

    mean: Float
    sigma: Float


def increments(departure: Float, surface: Float, profile: Float, variance: Float) -> Increments:
    """The Bayesian estimate of the surface's errors, with those of the profile as a nuisance.

    Args:
        departure: (pixel, channel) observed less calculated radiance.
        surface: (pixel, source, channel) radiance change for one sigma of each surface error.
        profile: (pixel, mode, channel) the same for each error of the profile.
        variance: (pixel, channel) of the errors that channels do not share; infinite to leave a
            channel out.
    """
    shapes = {variance.shape, surface.shape[::2], profile.shape[::2]}
    if surface.ndim != 3 or profile.ndim != 3 or shapes != {departure.shape}:
        raise ValueError("the departures and their errors must have the same pixels and channels")
    return Increments(*_estimate(*map(doubles, (departure, surface, profile, variance))))


@kernel
def _estimate(
    departure: Float, surface: Float, profile: Float, variance: Float
) -> tuple[Float, Float]:
    """With C the departures' covariance, a source k has mean k' C^-1 d and variance 1 - k' C^-1 k.

    C is factored as L D L', and rows appended to it come out multiplied by the inverse of L.
    """
    pixels, sources, channels = surface.shape
    mean, sigma = np.empty((pixels, sources)), np.empty((pixels, sources))
    last = channels + sources
    rows = np.empty((last + 1, channels))
    for p in range(pixels):
        for c in range(channels):
            for other in range(c + 1):
                shared = 0.0
                for s in range(sources):
                    shared += surface[p, s, c] * surface[p, s, other]
                for mode in range(profile.shape[1]):
                    shared += profile[p, mode, c] * profile[p, mode, other]
                rows[c, other] = shared
            rows[c, c] += variance[p, c]
            for s in range(sources):
                rows[channels + s, c] = surface[p, s, c]
            rows[last, c] = departure[p, c]
        for c in range(channels):
            rows[c, c] = 1 / rows[c, c]
            for other in range(c + 1, channels):
                factor = rows[other, c] * rows[c, c]
                for row in range(other, last + 1):
                    rows[row, other] -= factor * rows[row, c]
        for s in range(sources):
            estimate, explained = 0.0, 0.0
            for c in range(channels):
                gain = rows[channels + s, c] * rows[c, c]
                estimate += gain * rows[last, c]
                explained += gain * rows[channels + s, c]
            mean[p, s], sigma[p, s] = estimate, np.sqrt(1 - explained)
    return mean, sigma
