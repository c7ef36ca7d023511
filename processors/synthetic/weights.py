"""The weights that cancel surface errors."""

import numpy as np

from processors.arrays import Float, doubles, kernel
from processors.synthetic.settings import LEAST_CHANNELS


def synthetic_weights(d_skin: Float, d_emissivity: Float, noise: Float) -> Float:
    """Channel weights that cancel surface errors to first order (Lu 2017).

    Three channels have one solution. With more, it is the one with the least noise.

    Args:
        d_skin: (pixel, channel) radiance change per kelvin of skin temperature, the paper's M.
        d_emissivity: (pixel, channel) radiance change per unit emissivity, the paper's N.
        noise: (pixel, channel) one sigma in radiance; infinite to leave a channel out.

    Returns:
        (pixel, channel) weights that sum to one; NaN where there are no such weights.
    """
    if d_skin.ndim != 2 or not d_skin.shape == d_emissivity.shape == noise.shape:
        raise ValueError("M, N and the noise must all be (pixel, channel)")
    return _least_noise(doubles(d_skin), doubles(d_emissivity), doubles(noise))


@kernel
def _least_noise(d_skin: Float, d_emissivity: Float, noise: Float) -> Float:
    """In units of each channel's noise, the weights are the part of 1 that is normal to M and N."""
    pixels, channels = d_skin.shape
    weights = np.empty((pixels, channels))
    basis, precision = np.empty((3, channels)), np.empty(channels)
    for p in range(pixels):
        used = 0
        for c in range(channels):
            precision[c] = 1 / noise[p, c] ** 2
            used += precision[c] > 0
            basis[0, c], basis[1, c], basis[2, c] = d_skin[p, c], d_emissivity[p, c], 1.0
        # Gram-Schmidt. M and N are nearly parallel, so it takes a second pass to be exact.
        for vector, against in ((1, 0), (1, 0), (2, 0), (2, 1), (2, 0), (2, 1)):
            shared, length = 0.0, 0.0
            for c in range(channels):
                shared += precision[c] * basis[against, c] * basis[vector, c]
                length += precision[c] * basis[against, c] ** 2
            along = shared / length if length > 0 else 0.0
            for c in range(channels):
                basis[vector, c] -= along * basis[against, c]
        total = 0.0
        for c in range(channels):
            total += precision[c] * basis[2, c]
        scale = 1 / total if total > 0 and used >= LEAST_CHANNELS else np.nan
        for c in range(channels):
            weights[p, c] = precision[c] * basis[2, c] * scale
    return weights
