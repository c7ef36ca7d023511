"""Builds the climatology: the AFGL atmospheres, blended by latitude and season."""

from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float
from processors.atmosphere import PRESSURE
from processors.training.recipe import Sources

# Rows of the AFGL file, and the latitudes that they stand for.
_SUMMER, _WINTER, _LATITUDES = [0, 1, 3], [0, 2, 4], [15, 45, 60]


def afgl(sources: Sources) -> tuple[Float, Float]:
    """(atmosphere, level) temperature and specific humidity, top down."""
    with netCDF4.Dataset(sources.file("profiles/afgl6.nc")) as file:
        temperature = np.array(file["level_temperature"][:, ::-1])
        mixing_ratio = np.array(file["level_absorber"][:, 0, ::-1]) / 1000
    return temperature, mixing_ratio / (1 + mixing_ratio)


def build(sources: Sources) -> dict[str, NDArray[Any]]:
    """Profiles for the middle of each month and every 5 degrees, as (month, latitude, level)."""
    temperature, humidity = afgl(sources)
    with netCDF4.Dataset(sources.file("profiles/afgl6.nc")) as file:
        ozone = np.array(file["level_absorber"][:, list(file["absorber_id"][:]).index(3), ::-1])
    latitude = np.arange(-90.0, 91, 5)
    weights = np.zeros((12, latitude.size, len(temperature)))
    summer = (1 - np.cos(np.arange(12) * np.pi / 6)[:, None] * np.sign(latitude)) / 2
    for belt, share in enumerate(np.eye(3)):
        nearness = np.interp(np.abs(latitude), _LATITUDES, share)
        weights[:, :, _SUMMER[belt]] += nearness * summer
        weights[:, :, _WINTER[belt]] += nearness * (1 - summer)
    assert temperature.shape[1] == PRESSURE.size
    return {
        "latitude": latitude,
        "temperature": (weights @ temperature).astype(np.float32),
        "humidity": np.exp(weights @ np.log(humidity)).astype(np.float32),
        "ozone": (weights @ ozone).astype(np.float32),
    }
