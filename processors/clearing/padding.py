"""Arrays as the kernels that work in lanes want them."""

import numpy as np

from processors.arrays import Float, singles
from processors.lanes import LANES


def padded(values: Float, fill: float, copy: bool = False) -> Float:
    """In single precision, with the last axis filled out to whole lanes."""
    *shape, size = values.shape
    if not (copy or size % LANES):
        return singles(values)
    wide = np.empty((*shape, size + -size % LANES), np.float32)
    wide[..., :size], wide[..., size:] = values, fill
    return wide
