"""How wrong the background and the calculation may be, at each pixel."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, singles
from processors.synthetic.columns import HUMIDITY_STEP, Floor, Ground
from processors.synthetic.settings import SyntheticSettings

# One sigma of climatology's errors.
_CLIMATE_SKIN_K, _CLIMATE_TEMPERATURE_K, _CLIMATE_HUMIDITY = 5.0, 3.0, 0.4
# The skin of land follows the sun, and is so many times less well known than the sea's.
_LAND_SKIN = 2.0
# The method takes the emissivity's error to be the same in every channel. This much of it is not.
_UNEVEN_SEA, _UNEVEN_LAND_OR_CLOUD = 0.001, 0.005
# The forward model's and the calibration's error in each channel, K.
_MODEL_K = 0.2


class Priors(NamedTuple):
    """(pixel) one sigma of each error."""

    skin: Float  # K
    profile: Float  # (mode, pixel) in the steps of the floor's `d_profile`
    uneven: Float  # of each channel's emissivity, apart from the others'

    def unshared_variance(self, floor: Floor, slope: Float) -> Float:
        """(channel, pixel) of each channel's own errors but its noise; `slope` is dB/dT."""
        return np.asarray((_MODEL_K * slope) ** 2 + (self.uneven * floor.d_emissivity) ** 2)


def priors(ground: Ground, calculated: Bool, cloudy: Bool, settings: SyntheticSettings) -> Priors:
    """A producer's own calculation, where it is used, is taken to be as good as a forecast's."""
    good = ground.from_forecast | calculated
    skin = np.where(ground.skin_known | calculated, settings.skin_error_k, _CLIMATE_SKIN_K)
    temperature = np.where(good, settings.temperature_error_k, _CLIMATE_TEMPERATURE_K)
    humidity = np.where(good, settings.humidity_error, _CLIMATE_HUMIDITY) / HUMIDITY_STEP
    return Priors(
        singles(skin) * (1 + (_LAND_SKIN - 1) * ground.land),
        singles([temperature, temperature, humidity, humidity]),
        _UNEVEN_SEA + (_UNEVEN_LAND_OR_CLOUD - _UNEVEN_SEA) * np.maximum(ground.land, cloudy),
    )
