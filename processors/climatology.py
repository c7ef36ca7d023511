"""The background where there is no forecast."""

import numpy as np

from processors import tables
from processors.arrays import Float
from processors.atmosphere import PRESSURE, STANDARD_PRESSURE, Background
from processors.grid import Grid

TABLES = ("climatology", "land")

_MONTH_SECONDS = 365.2425 * 86400 / 12
_ICE_NORTH, _ICE_SOUTH = 75.0, -65.0  # beyond these the sea is more often frozen than not
_SEA_LEVEL = np.array(
    [np.interp(STANDARD_PRESSURE, PRESSURE, level) for level in np.eye(PRESSURE.size)]
)


def climatology(time: float, lat: Float, lon: Float) -> Background:
    """The AFGL atmospheres for this season, over a calm surface at sea level."""
    table = tables.load("climatology")
    month, later = divmod(time / _MONTH_SECONDS - 0.5, 1)
    place = np.interp(lat, table["latitude"], np.arange(table["latitude"].size))
    south = np.minimum(place.astype(int), table["latitude"].size - 2)
    north = (place - south)[:, None]

    def profile(name: str) -> Float:
        first, second = table[name][[int(month) % 12, int(month + 1) % 12]]
        belts = (1 - later) * first + later * second
        return np.asarray((1 - north) * belts[south] + north * belts[south + 1])

    temperature = profile("temperature")
    land = land_fraction(lat, lon)
    return Background(
        temperature=temperature,
        humidity=profile("humidity"),
        ozone=profile("ozone"),
        surface_pressure=np.full(lat.size, STANDARD_PRESSURE),
        skin_temperature=(temperature * _SEA_LEVEL).sum(axis=1),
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
