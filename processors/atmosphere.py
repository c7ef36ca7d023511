"""The pressure levels that all profiles share, and the background at a line of footprints."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float

STANDARD_PRESSURE = 1013.25  # hPa
WATER_TO_AIR = 0.62198  # ratio of molar masses

# The 101 levels of the AIRS fast model, top down in hPa: p^(2/7) is quadratic in the level's
# number, through 0.005, 300 and 1100 hPa.
PRESSURE: Float = (
    np.polyval(np.polyfit([0, 63, 100], np.array([0.005, 300, 1100]) ** (2 / 7), 2), np.arange(101))
    ** 3.5
)


@dataclass(frozen=True)
class Background:
    """The atmosphere and surface at each footprint. Profiles go on below the ground."""

    temperature: Float  # (footprint, level) K
    humidity: Float  # (footprint, level) specific, kg/kg
    ozone: Float  # (footprint, level) ppmv
    surface_pressure: Float  # (footprint) hPa, like all that follow
    skin_temperature: Float  # K
    wind_u: Float  # m/s eastward at 10 m; 0 if not known
    wind_v: Float  # m/s northward
    land_fraction: Float
    ice_fraction: Float
    top: Float  # hPa; above it the profile is climatology. Infinite with no forecast.
    surface_known: Bool  # skin temperature and wind are both a forecast's

    @property
    def from_forecast(self) -> Bool:
        return np.isfinite(self.top)

    @property
    def wind_speed(self) -> Float:
        return np.asarray(np.hypot(self.wind_u, self.wind_v))

    @property
    def column_vapour(self) -> Float:
        """(footprint) kg m-2."""
        thickness = np.diff(np.minimum(PRESSURE, self.surface_pressure[:, None]))
        humidity = (self.humidity[:, 1:] + self.humidity[:, :-1]) / 2
        return np.asarray((humidity * thickness).sum(axis=1) * 100 / 9.80665)


def vapour_pressure(humidity: Float, pressure: Float) -> Float:
    """Partial pressure of water, in the unit of `pressure`, from specific humidity."""
    return np.asarray(pressure * humidity / (WATER_TO_AIR + (1 - WATER_TO_AIR) * humidity))


def humidity_from_relative(percent: Float, temperature: Float, pressure: float) -> Float:
    """Specific humidity, with saturation as forecast models define it.

    That is over water above 0 C, over ice below -20 C, and a blend between. The saturation
    pressures are Buck's (1981).
    """
    celsius = temperature - 273.15
    over_water = 6.1121 * np.exp(17.502 * celsius / (240.97 + celsius))
    over_ice = 6.1115 * np.exp(22.452 * celsius / (272.55 + celsius))
    liquid = np.clip(1 + celsius / 20, 0, 1)
    vapour = percent / 100 * (liquid * over_water + (1 - liquid) * over_ice)
    return np.asarray(WATER_TO_AIR * vapour / (pressure - (1 - WATER_TO_AIR) * vapour))
