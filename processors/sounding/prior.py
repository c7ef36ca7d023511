"""The prior of a sounding: the background, and the leading modes of its errors' covariance.

With S_a = L L', a profile is the background plus L x, and x has the identity for a covariance. The
profile is temperature and then ln q on the models' levels. The state's last element is the skin's.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from processors import tables
from processors.arrays import Float, Int, doubles, singles, vector_kernel
from processors.atmosphere import PRESSURE, WATER_TO_AIR, Background, at_pressure
from processors.elementary import exp, log
from processors.grid import Grid
from processors.lanes import inlined

TABLES = ("sounding-prior", "elevation")
MODES = 56
ELEMENTS = MODES + 1
LEVELS = PRESSURE.size
# Climatology's errors turn from the tropics' into those of higher latitudes between these.
TROPICS, EXTRATROPICS = 15, 45

# Humidity bends towards this share of saturation over water, on this scale in ln q. Left free, it
# would stand in for cloud and rain.
_MOST_SATURATED, _BEND = 1.1, 0.05
_WETTEST = 0.06  # kg/kg; the forward models are not fitted beyond it
_METRES_PER_KELVIN = 29.27  # the scale height, R / g
_ICE_SHEET_K_PER_METRE = 0.007  # the higher an ice sheet, the colder it is than the free air
_FREEZING_K = 271.5
_MEAN_WIND = 7.0  # m/s over the sea
# One sigma of the skin temperature, in K, beyond what it shares with the air above it.
_SKIN_FORECAST_SEA_K, _SKIN_SEA_K, _SKIN_LAND_K = 0.7, 2.5, 6.0
# No channel sees the humidity above this pressure in hPa, so no mode is spent on it.
_HIGHEST_HUMIDITY = 70.0
_DRY = int(np.count_nonzero(PRESSURE <= _HIGHEST_HUMIDITY))  # levels


def rows_of(background: Background, rows: Int) -> Background:
    return Background(**{name: values[rows] for name, values in vars(background).items()})


def on_terrain(background: Background, lat: Float, lon: Float) -> Background:
    """Climatology lies at sea level in a calm. Give it the ground's height, and a mean wind."""
    if background.from_forecast.all():
        return background
    metres, table = tables.load("elevation")["metres"], tables.load("sounding-prior")
    step = 180 / len(metres)
    height = Grid(step / 2 - 90, step / 2, step, step, *metres.shape).stencil(lat, lon)(metres)
    ground = sea_level = np.interp(lat, table["latitude"], table["sea_level_pressure"])
    for _ in range(2):
        mean_temperature = at_pressure(background.temperature, np.sqrt(ground * sea_level))
        ground = sea_level * np.exp(-height / (_METRES_PER_KELVIN * mean_temperature))
    inversion = _ICE_SHEET_K_PER_METRE * height * np.interp(np.abs(lat), (60, 68), (0, 1))
    guessed = {
        "surface_pressure": ground,
        "skin_temperature": at_pressure(background.temperature, ground) - inversion,
        "wind_u": _MEAN_WIND,
    }
    kept = background.from_forecast
    return replace(
        background, **{k: np.where(kept, getattr(background, k), v) for k, v in guessed.items()}
    )


def coldest_sea(background: Background, lat: Float, lon: Float) -> Float:
    """(footprint) K of open water in its colder season. NaN elsewhere, and with a forecast."""
    table = tables.load("sounding-prior")["coldest_sea"]
    step = 360 / table.shape[1]
    kelvin = Grid(-90, 0, step, step, *table.shape).stencil(lat, lon)(table)
    open_sea = (background.land_fraction + background.ice_fraction < 0.5) & (kelvin > _FREEZING_K)
    return np.where(open_sea & ~background.surface_known, kelvin, np.nan)


class Modes(NamedTuple):
    vectors: Float  # (2 * level, mode) L
    unresolved: Float  # (2 * level) the variance that they leave out


@dataclass(frozen=True)
class Prior:
    mean: Background
    kinds: list[Modes]  # a line has few
    kind: Int  # (footprint) which of them is its own
    skin: Float  # (footprint, element) K of skin temperature for a unit of each

    @classmethod
    def of(cls, mean: Background, lat: Float) -> "Prior":
        """The errors are a forecast's up to its top, and climatology's above."""
        belt = np.clip(2 * np.round(np.abs(lat) / 2), TROPICS, EXTRATROPICS).astype(int)
        tops = (np.searchsorted(PRESSURE, top) for top in (mean.top, mean.humidity_top))
        keys, kind = np.unique(np.column_stack([belt, *tops]), axis=0, return_inverse=True)
        kinds, kind = [_modes(*key) for key in keys.tolist()], kind.ravel()

        solid = np.minimum(mean.land_fraction + mean.ice_fraction, 1)
        sea_error = np.where(mean.surface_known, _SKIN_FORECAST_SEA_K, _SKIN_SEA_K)
        lowest = np.minimum(np.searchsorted(PRESSURE, mean.surface_pressure), LEVELS - 1)
        of_air = np.array([one.vectors for one in kinds])[kind, lowest]
        shared = np.where(mean.surface_known, solid, 1)[:, None] * of_air
        own = sea_error + solid * (_SKIN_LAND_K - sea_error)
        return cls(mean, kinds, kind, singles(np.column_stack([shared, own])))

    def __getitem__(self, rows: Int) -> "Prior":
        return Prior(rows_of(self.mean, rows), self.kinds, self.kind[rows], self.skin[rows])

    def with_skin(self, kelvin: Float, error: float) -> "Prior":
        """With this skin temperature where it is not NaN, and an error apart from the air's."""
        known = np.isfinite(kelvin)
        mean = replace(
            self.mean, skin_temperature=np.where(known, kelvin, self.mean.skin_temperature)
        )
        own = np.where(known[:, None], error * np.eye(ELEMENTS)[-1], self.skin)
        return replace(self, mean=mean, skin=singles(own))

    @cached_property
    def groups(self) -> list[tuple[Int, Modes]]:
        """The footprints that share their modes."""
        present = sorted(set(self.kind.tolist()))
        return [((self.kind == kind).nonzero()[0], self.kinds[kind]) for kind in present]

    def atmosphere(self, state: Float) -> Background:
        """What the first ELEMENTS of each (footprint, element) state stand for."""
        change, mean = np.empty((len(state), 2 * LEVELS)), self.mean
        for rows, modes in self.groups:
            change[rows] = state[rows, :MODES] @ modes.vectors.T
        temperature = doubles(mean.temperature + change[:, :LEVELS])
        humidity = np.empty(temperature.shape)
        _bend(PRESSURE, temperature, doubles(mean.humidity), change, humidity)
        skin = mean.skin_temperature + (self.skin * state[:, :ELEMENTS]).sum(axis=1)
        return replace(mean, temperature=temperature, humidity=humidity, skin_temperature=skin)

    def jacobian(
        self, air: Background, temperature: Float, log_humidity: Float, skin: Float
    ) -> Float:
        """(footprint, channel, element) K L at `air`, from the derivatives by level and skin."""
        if not air.temperature.shape == air.humidity.shape == (len(skin), LEVELS):
            raise ValueError(f"expected {len(skin)} profiles of {LEVELS} levels")
        held, per_kelvin = np.empty((2, len(skin), LEVELS), np.float32)
        _hold(PRESSURE, doubles(air.temperature), doubles(air.humidity), held, per_kelvin)
        by_level = np.empty((*skin.shape, 2 * LEVELS - _DRY), np.float32)
        np.multiply(log_humidity, (held * per_kelvin)[:, None], by_level[..., :LEVELS])
        by_level[..., :LEVELS] += temperature
        np.multiply(log_humidity[..., _DRY:], 1 - held[:, None, _DRY:], by_level[..., LEVELS:])
        k = singles(skin)[:, :, None] * self.skin[:, None]
        for rows, modes in self.groups:
            # A slice makes no copy, and one large product is faster than one for each footprint.
            own = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < rows.size else rows
            vectors = np.concatenate([modes.vectors[:LEVELS], modes.vectors[LEVELS + _DRY :]])
            product = by_level[own].reshape(-1, len(vectors)) @ vectors
            k[own, :, :MODES] += product.reshape(rows.size, -1, MODES)
        return np.asarray(k)


def saturated(temperature: Float, pressure: Float) -> Float:
    """Specific humidity at saturation over water (Buck 1981); pressure in hPa."""
    celsius = np.clip(temperature, 150, 350) - 273.15
    vapour = np.minimum(6.1121 * np.exp(17.502 * celsius / (240.97 + celsius)), pressure)
    return np.asarray(WATER_TO_AIR * vapour / (pressure - (1 - WATER_TO_AIR) * vapour))


@inlined
def _wettest(temperature: float, pressure: float) -> float:
    """The limit that humidity bends towards, from `saturated`."""
    celsius = np.minimum(np.maximum(temperature, 150.0), 350.0) - 273.15
    vapour = np.minimum(6.1121 * exp(17.502 * celsius / (240.97 + celsius)), pressure)
    humidity = WATER_TO_AIR * vapour / (pressure - (1 - WATER_TO_AIR) * vapour)
    return float(np.minimum(_MOST_SATURATED * humidity, _WETTEST))


@vector_kernel
def _bend(pressure: Float, temperature: Float, mean: Float, change: Float, out: Float) -> None:
    """q = limit (1 + (limit / free)^(1 / bend))^-bend, where free is the mean times exp(change)."""
    for f in range(len(out)):
        for i in range(LEVELS):
            out[f, i] = _wettest(temperature[f, i], pressure[i])
        for i in range(LEVELS):
            excess = (log(mean[f, i] / out[f, i]) + change[f, LEVELS + i]) * (1 / _BEND)
            out[f, i] *= exp(-_BEND * log(1 + exp(-np.maximum(excess, -600.0))))


@vector_kernel
def _hold(
    pressure: Float, temperature: Float, humidity: Float, held: Float, per_kelvin: Float
) -> None:
    """How far humidity follows its limit, from 0 to 1; and the limit's change in ln q for 1 K."""
    for f in range(len(held)):
        for i in range(LEVELS):
            limit = _wettest(temperature[f, i], pressure[i])
            # The floor keeps out subnormal numbers, which would be slow.
            held[f, i] = exp(log(np.maximum(humidity[f, i] / limit, 0.5)) * (1 / _BEND))
            per_kelvin[f, i] = log(_wettest(temperature[f, i] + 0.01, pressure[i]) / limit) / 0.01


@lru_cache(256)
def _modes(belt: int, top: int, humidity_top: int) -> Modes:
    """At a latitude in degrees. The tops are the first levels that are a forecast's."""
    table, level = tables.load("sounding-prior"), np.arange(LEVELS)
    poleward = (belt - TROPICS) / (EXTRATROPICS - TROPICS)
    climate = (1 - poleward) * table["tropics"] + poleward * table["extratropics"]
    # Above its top, a forecast fades into climatology over a scale height.
    above = [
        1 - np.minimum(PRESSURE / PRESSURE[first], 1) if first < LEVELS else np.ones(LEVELS)
        for first in (top, humidity_top)
    ]
    share = np.concatenate(above)
    covariance = np.outer(share, share) * climate
    covariance += np.outer(1 - share, 1 - share) * table["forecast"]

    variance = np.diag(covariance)
    seen = np.concatenate([level >= 0, PRESSURE > _HIGHEST_HUMIDITY])
    deviation = np.sqrt(variance) * seen
    values, vectors = np.linalg.eigh(covariance * np.outer(*[deviation / variance] * 2))
    modes = deviation[:, None] * vectors[:, -MODES:] * np.sqrt(values[-MODES:])
    return Modes(singles(modes), singles(np.maximum(variance - (modes**2).sum(axis=1), 0)))
