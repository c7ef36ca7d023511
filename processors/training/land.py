"""Builds the coarse land table from the 1 km GLOBE mask, which is too large for the service."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.training.recipe import Sources

_CELLS_PER_DEGREE = 2  # about one AMSU-A footprint
_SAMPLES = 20  # along each side of a cell


def build(sources: Sources) -> dict[str, NDArray[Any]]:
    """Per cent of land in each cell, from the south pole and from 0 degrees east."""
    from global_land_mask import globe

    sources.package("global-land-mask")
    step = 1 / (_CELLS_PER_DEGREE * _SAMPLES)
    lon = (np.arange(step / 2, 360, step) + 180) % 360 - 180
    rows = []
    for row in sources.steps(range(180 * _CELLS_PER_DEGREE)):
        lat = -90 + (row * _SAMPLES + np.arange(_SAMPLES) + 0.5) * step
        land = globe.is_land(*np.meshgrid(lat, lon, indexing="ij"))
        rows.append(land.reshape(_SAMPLES, -1, _SAMPLES).mean(axis=(0, 2)))
    return {"percent": np.round(100 * np.array(rows)).astype(np.uint8)}
