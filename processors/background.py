"""The background: forecasts interpolated in space and time, and completed by climatology."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from processors.arrays import Bool, Float, doubles, kernel
from processors.atmosphere import PRESSURE, Background
from processors.climatology import climatology
from processors.grid import Grid

USABLE_SECONDS = 6 * 3600  # either side of a forecast's valid time

_FREEZING_SEA = 271.35  # K
# Above a forecast's top, its difference from climatology fades over this many scale heights.
_FADE = 1.0
# Below its lowest level, temperature goes as p^(R lapse / g), with a lapse rate of 6.5 K/km.
_LAPSE_EXPONENT = 0.19
_LEAST_HUMIDITY = 1e-7  # kg/kg; packing and spectral ringing leave zeros and negatives
_LEAST_OZONE = 1e-3  # ppmv


@dataclass(frozen=True)
class Profiles:
    """A field on a model's levels, top down, whose pressures are a + b * surface pressure."""

    values: Float  # (lat, lon, level)
    a: Float  # (level) hPa
    b: Float


@dataclass(frozen=True)
class Fields:
    """What one forecast holds for one time."""

    grid: Grid
    temperature: Profiles
    humidity: Profiles
    surface: Mapping[str, Float]  # (lat, lon), named as in Background; at least surface_pressure
    ozone: Profiles | None = None  # ppmv; it may cover the stratosphere alone


@dataclass(frozen=True)
class Forecast:
    """A forecast that can be had. Its fields are read only when a footprint needs them."""

    label: str
    run: float  # seconds since 1970, like `valid`
    valid: float
    grid: Grid
    read: Callable[[], Fields | None]  # None if the file has since become unreadable


def background(
    forecasts: Sequence[Forecast], time: float, lat: Float, lon: Float
) -> tuple[Background, list[str]]:
    """The background at each footprint, and the labels of what it was made from.

    A footprint takes the nearest usable forecast on each side of `time` that covers it, the newest
    run among equals. Between two it is interpolated; with none it is climatology.
    """
    climate = climatology(time, lat, lon)
    usable = sorted(
        (one for one in forecasts if abs(one.valid - time) <= USABLE_SECONDS),
        key=lambda one: (abs(one.valid - time), -one.run, one.grid.lat_step, one.label),
    )
    labels: list[str] = []
    sides = []
    for side in ([f for f in usable if f.valid <= time], [f for f in usable if f.valid > time]):
        found, distance = climate, np.full(lat.size, np.inf)
        for forecast in side:
            wanted = np.isinf(distance) & forecast.grid.covers(lat, lon)
            if wanted.any() and (source := forecast.read()):
                sampled, whole = _sample(source, climate, lat, lon)
                if (wanted := wanted & whole).any():
                    found = _blend(found, sampled, wanted.astype(float))
                    distance[wanted] = abs(forecast.valid - time)
                    labels.append(forecast.label)
        sides.append((found, distance))
    (before, since), (after, until) = sides
    with np.errstate(invalid="ignore"):
        later = np.where(np.isinf(until), 0, np.where(np.isinf(since), 1, since / (since + until)))
    result = _blend(before, after, later)
    return result, labels if result.from_forecast.all() else [*labels, "climatology"]


def warm_up() -> None:
    """Compile the kernel, which the first scan with a forecast would otherwise wait for."""
    line = np.zeros((1, 1))
    _to_levels(line, line, line[0], line, 0.0)


def _blend(first: Background, second: Background, share: Float) -> Background:
    """Each footprint with its `share` of the second background."""
    if not share.any():
        return first
    if (share == 1).all():
        return second
    mixed = {}
    for name in (field.name for field in fields(Background)):
        a, b = getattr(first, name), getattr(second, name)
        weight = share.reshape(-1, *[1] * (a.ndim - 1))
        if name == "top":
            between = np.maximum(a, b)
        else:
            between = a & b if a.dtype == bool else a + weight * (b - a)
        mixed[name] = np.where(weight == 0, a, np.where(weight == 1, b, between))
    return Background(**mixed)


def _sample(source: Fields, climate: Background, lat: Float, lon: Float) -> tuple[Background, Bool]:
    """One forecast at the footprints, and which of them it gives a whole profile."""
    at = source.grid.stencil(lat, lon)
    surface = {name: at(field) for name, field in source.surface.items()}
    ground = surface["surface_pressure"]

    def on_levels(field: Profiles, values: Float, above: Float, exponent: float) -> Float:
        pressure = field.a + field.b * ground[:, None]
        log_from, log_values, log_above = (np.log(doubles(x)) for x in (pressure, values, above))
        return _to_levels(log_from, log_values, np.log(PRESSURE), log_above, exponent)

    native = at(source.temperature.values)
    temperature = on_levels(source.temperature, native, climate.temperature, _LAPSE_EXPONENT)
    moisture = np.maximum(at(source.humidity.values), _LEAST_HUMIDITY)
    humidity = on_levels(source.humidity, moisture, climate.humidity, 0.0)

    ozone = climate.ozone
    if source.ozone:
        own = np.maximum(at(source.ozone.values), _LEAST_OZONE)
        ozone = on_levels(source.ozone, own, climate.ozone, np.nan)

    def given(name: str, otherwise: Float) -> Float:
        value = surface.get(name, otherwise)
        return np.where(np.isfinite(value), value, otherwise)

    nothing = np.full(lat.size, np.nan)
    air = np.array([np.interp(p, PRESSURE, t) for p, t in zip(ground, temperature, strict=True)])
    land = given("land_fraction", climate.land_fraction)
    frozen = np.where(given("skin_temperature", nothing) < _FREEZING_SEA, 1 - land, 0.0)
    sampled = replace(
        climate,
        temperature=temperature,
        humidity=humidity,
        ozone=np.where(np.isfinite(ozone), ozone, climate.ozone),
        surface_pressure=ground,
        skin_temperature=given("skin_temperature", air),
        wind_u=given("wind_u", climate.wind_u),
        wind_v=given("wind_v", climate.wind_v),
        land_fraction=land,
        ice_fraction=given("ice_fraction", np.maximum(frozen, climate.ice_fraction)),
        top=source.temperature.a[0] + source.temperature.b[0] * ground,
        surface_known=np.isfinite(
            sum(given(name, nothing) for name in ("skin_temperature", "wind_u", "wind_v"))
        ),
    )
    return sampled, np.isfinite(temperature + humidity).all(axis=1) & np.isfinite(ground)


@kernel
def _to_levels(
    log_from: Float, log_values: Float, log_to: Float, log_above: Float, exponent: float
) -> Float:
    """Interpolate profiles from a model's pressures to ours, all in logarithms, and extend them.

    Above, they join `log_above`. Below, they go as p^exponent; or, if that is NaN, join it too.
    """
    out = np.empty_like(log_above)
    for f in range(len(out)):
        pressure, values = log_from[f], log_values[f]
        excess = values[0] - np.interp(pressure[0], log_to, log_above[f])
        excess_below = values[-1] - np.interp(pressure[-1], log_to, log_above[f])
        inside = np.interp(log_to, pressure, values)
        for level, p in enumerate(log_to):
            if p < pressure[0]:
                value = log_above[f, level] + excess * np.exp((p - pressure[0]) / _FADE)
            elif p <= pressure[-1]:
                value = inside[level]
            elif np.isnan(exponent):
                value = log_above[f, level] + excess_below * np.exp((pressure[-1] - p) / _FADE)
            else:
                value = inside[level] + exponent * (p - pressure[-1])
            out[f, level] = np.exp(value)
    return out
