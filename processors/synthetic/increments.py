"""The errors of the skin temperature and the emissivity, as far as the channels reveal them."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float


class Increments(NamedTuple):
    """Each is (source, pixel), as a multiple of that source's prior sigma."""

    mean: Float
    sigma: Float


def increments(departure: Float, surface: Float, profile: Float, variance: Float) -> Increments:
    """The Bayesian estimate of the surface's errors, with those of the profile as a nuisance.

    With C the departures' covariance, a source k has the mean k' C^-1 d and the variance
    1 - k' C^-1 k. Channels are eliminated from C one at a time, for all pixels at once.

    Args:
        departure: (channel, pixel) observed less calculated radiance.
        surface: (source, channel, pixel) radiance change for one sigma of each surface error.
        profile: (mode, channel, pixel) the same for each error of the profile.
        variance: (channel, pixel) of the errors that channels do not share; infinite to leave a
            channel out.
    """
    covariance = np.einsum("sap,sbp->abp", surface, surface)
    covariance += np.einsum("map,mbp->abp", profile, profile)
    sides = np.concat([surface, departure[None]])
    mean, explained = np.zeros((2, len(surface), departure.shape[1]), sides.dtype)
    for c in range(len(departure)):
        precision, later = 1 / (covariance[c, c] + variance[c]), slice(c + 1, None)
        gain = sides[:-1, c] * precision
        mean += gain * sides[-1, c]
        explained += gain * sides[:-1, c]
        factor = covariance[c, later] * precision
        sides[:, later] -= factor * sides[:, c, None]
        covariance[later, later] -= factor * covariance[later, c, None]
    return Increments(mean, np.sqrt(np.maximum(1 - explained, 0)))
