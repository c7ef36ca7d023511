"""The background where there is no forecast."""

from functools import cache

import numpy as np

from processors import tables
from processors.arrays import Float, doubles, kernel
from processors.atmosphere import PRESSURE, STANDARD_PRESSURE, Background, at_pressure
from processors.grid import Grid

TABLES = ("climatology", "land")

_MONTH_SECONDS = 365.2425 * 86400 / 12
_ICE_NORTH, _ICE_SOUTH = 75.0, -65.0  # beyond these the sea is more often frozen than not


def climatology(time: float, lat: Float, lon: Float) -> Background:
    """The AFGL atmospheres for this season, over a calm surface at sea level."""
    latitude, months = _belts()
    month, later = divmod(time / _MONTH_SECONDS - 0.5, 1)
    place = np.interp(lat, latitude, np.arange(latitude.size))
    temperature, humidity, ozone = profiles = np.empty((3, lat.size, PRESSURE.size))
    _between(months[int(month) % 12], months[int(month + 1) % 12], float(later), place, profiles)
    land, ground = land_fraction(lat, lon), np.full(lat.size, STANDARD_PRESSURE)
    return Background(
        temperature=temperature,
        humidity=humidity,
        ozone=ozone,
        surface_pressure=ground,
        skin_temperature=at_pressure(temperature, ground),
        wind_u=np.zeros(lat.size),
        wind_v=np.zeros(lat.size),
        land_fraction=land,
        ice_fraction=np.where((lat > _ICE_NORTH) | (lat < _ICE_SOUTH), 1 - land, 0.0),
        top=np.full(lat.size, np.inf),
        surface_known=np.zeros(lat.size, bool),
    )


def land_fraction(lat: Float, lon: Float) -> Float:
    """Share of land within about half a degree."""
    percent = tables.load("land")["percent"]
    step = 180 / len(percent)
    grid = Grid(step / 2 - 90, step / 2, step, step, *percent.shape)
    return grid.stencil(lat, lon)(percent) / 100


@cache
def _belts() -> tuple[Float, Float]:
    """Their latitudes, and (month, quantity, belt, level) temperature, humidity and ozone."""
    table = tables.load("climatology")
    profiles = [table[name] for name in ("temperature", "humidity", "ozone")]
    return table["latitude"], doubles(np.stack(profiles, axis=1))


@kernel
def _between(first: Float, second: Float, later: float, place: Float, out: Float) -> None:
    """Fill (quantity, footprint, level), between two months and between the belts at `place`."""
    for f in range(len(place)):
        south = min(int(place[f]), first.shape[1] - 2) if place[f] > 0 else 0
        north = place[f] - south
        for quantity in range(len(out)):
            a, b = first[quantity, south], first[quantity, south + 1]
            c, d = second[quantity, south], second[quantity, south + 1]
            profile = out[quantity, f]
            for level in range(np.uint64(len(profile))):
                early = a[level] + north * (b[level] - a[level])
                late = c[level] + north * (d[level] - c[level])
                profile[level] = early + later * (late - early)
