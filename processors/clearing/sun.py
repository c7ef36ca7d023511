"""Where the sun is, for scans that do not say."""

import numpy as np

from processors.arrays import Float

_J2000 = 946728000.0  # noon on 1 January 2000, in seconds since 1970


def solar_zenith(time: float, lat: Float, lon: Float) -> Float:
    """Degrees, from the sun's mean elements; good to a tenth of one."""
    days = (time - _J2000) / 86400
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.439)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    hour = np.radians((280.46062 + 360.98564737 * days) % 360 + lon) - ascension
    north = np.radians(lat)
    up = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour)
    return np.asarray(np.degrees(np.arccos(np.clip(up, -1, 1))))
