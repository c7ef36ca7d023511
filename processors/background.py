"""The background: forecasts interpolated in space and time, and completed by climatology."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from processors.arrays import Bool, Float, doubles, vector_kernel
from processors.atmosphere import PRESSURE, Background, at_pressure
from processors.climatology import climatology
from processors.elementary import exp, log
from processors.grid import Grid, Stencil
from processors.lanes import inlined

USABLE_SECONDS = 6 * 3600  # either side of a forecast's valid time
# A usable forecast's profiles reach at least this high.
TEMPERATURE_REACH_HPA, HUMIDITY_REACH_HPA = 100.0, 300.0

# Levels may be missing from the ground to this far above it: regridding spreads a mask of terrain.
_MASKED_HPA = 50.0
_FREEZING_SEA = 271.35  # K
# Above a forecast's top, its difference from climatology fades over this many scale heights.
_FADE = 1.0
# Below its lowest level, temperature goes as p^(R lapse / g), with a lapse rate of 6.5 K/km.
_LAPSE_EXPONENT = 0.19
_LEAST_HUMIDITY = 1e-7  # kg/kg; packing and spectral ringing leave zeros and negatives
_LEAST_OZONE = 1e-3  # ppmv
_NAMES = [field.name for field in fields(Background)]
_LOG_PRESSURE = np.log(PRESSURE)


@dataclass(frozen=True)
class Profiles:
    """A field on a model's levels, top down, whose pressures are a + b * surface pressure."""

    values: Float  # (lat, lon, level); NaN where missing, as under the ground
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
    if not usable:
        return climate, ["climatology"]
    labels: list[str] = []
    stencils: dict[Grid, Stencil] = {}
    sides = []
    for side in ([f for f in usable if f.valid <= time], [f for f in usable if f.valid > time]):
        found, distance = climate, np.full(lat.size, np.inf)
        for forecast in side:
            wanted = np.isinf(distance) & forecast.grid.covers(lat, lon)
            if wanted.any() and (source := forecast.read()):
                if source.grid not in stencils:
                    stencils[source.grid] = source.grid.stencil(lat, lon)
                sampled, whole = _sample(source, stencils[source.grid], climate)
                if (wanted := wanted & whole).any():
                    found = _blend(found, sampled, wanted.astype(float))
                    distance[wanted] = abs(forecast.valid - time)
                    labels.append(forecast.label)
        sides.append((found, distance))
    (before, since), (after, until) = sides
    result = before
    if after is not climate:
        with np.errstate(invalid="ignore"):
            later = np.where(np.isinf(since), np.isfinite(until), since / (since + until))
        result = _blend(before, after, later)
    return result, labels if result.from_forecast.all() else [*labels, "climatology"]


def warm_up() -> None:
    """Compile the kernels, which the first scan with a forecast would otherwise wait for."""
    one = np.ones(1)
    levels = Profiles(np.ones((1, 2)), PRESSURE[:2], np.zeros(2))
    _on_our_levels(levels, np.ones((1, 2)), one, np.ones((1, PRESSURE.size)), 0.0)
    _ = climatology(0.0, one, one).column_vapour


def _blend(first: Background, second: Background, share: Float) -> Background:
    """Each footprint with its `share` of the second background."""
    if not share.any():
        return first
    if (share == 1).all():
        return second
    mixed, only_first, only_second = {}, share == 0, share == 1
    apart = only_first.any() or only_second.any()
    for name in _NAMES:
        a, b = getattr(first, name), getattr(second, name)
        if name in ("top", "humidity_top"):
            between = np.maximum(a, b)
        elif a.dtype == bool:
            between = a & b
        else:
            between = a + (share if a.ndim == 1 else share[:, None]) * (b - a)
        if apart:
            between[only_first], between[only_second] = a[only_first], b[only_second]
        mixed[name] = between
    return Background(**mixed)


def _sample(source: Fields, at: Stencil, climate: Background) -> tuple[Background, Bool]:
    """One forecast at the footprints, and which of them it gives a whole profile."""
    surface = at.of_each(source.surface)
    ground = surface["surface_pressure"]

    native = at(source.temperature.values)
    temperature, top = _on_our_levels(
        source.temperature, native, ground, climate.temperature, _LAPSE_EXPONENT
    )
    native = np.maximum(at(source.humidity.values), _LEAST_HUMIDITY)
    humidity, humidity_top = _on_our_levels(source.humidity, native, ground, climate.humidity, 0.0)
    ozone = climate.ozone
    if source.ozone:
        native = np.maximum(at(source.ozone.values), _LEAST_OZONE)
        ozone, _ = _on_our_levels(source.ozone, native, ground, climate.ozone, np.nan)

    nothing = np.full(ground.size, np.nan)
    skin, wind_u, wind_v, land, ice = (
        surface.get(name, nothing)
        for name in ("skin_temperature", "wind_u", "wind_v", "land_fraction", "ice_fraction")
    )
    land = _or_else(land, climate.land_fraction)
    frozen = np.maximum((skin < _FREEZING_SEA) * (1 - land), climate.ice_fraction)
    sampled = Background(
        temperature=temperature,
        humidity=humidity,
        ozone=ozone,
        surface_pressure=ground,
        skin_temperature=_or_else(skin, at_pressure(temperature, ground)),
        wind_u=_or_else(wind_u, climate.wind_u),
        wind_v=_or_else(wind_v, climate.wind_v),
        land_fraction=land,
        ice_fraction=_or_else(ice, frozen),
        top=top,
        humidity_top=humidity_top,
        surface_known=np.isfinite(skin + wind_u + wind_v),
    )
    # On hybrid levels, the pressure of the highest moves a little with the surface's.
    whole = (top <= 1.1 * TEMPERATURE_REACH_HPA) & (humidity_top <= 1.1 * HUMIDITY_REACH_HPA)
    return sampled, whole


def _on_our_levels(
    field: Profiles, values: Float, ground: Float, climate: Float, exponent: float
) -> tuple[Float, Float]:
    """A field's (footprint, level) values on PRESSURE, and (footprint) the hPa of its top.

    Each profile is its lowest unbroken run of levels. Its top is infinite if there is no such run,
    or if levels are missing well above the ground.
    """
    profiles, top = np.empty(climate.shape), np.empty(ground.size)
    levels = doubles(field.a), doubles(field.b)
    _to_levels(*levels, values, ground, climate, _LOG_PRESSURE, exponent, profiles, top)
    return profiles, top


def _or_else(values: Float, otherwise: Float) -> Float:
    return np.where(np.isfinite(values), values, otherwise)


@vector_kernel
def _to_levels(
    a: Float, b: Float, values: Float, ground: Float, climate: Float, log_to: Float,
    exponent: float, profiles: Float, top: Float,
) -> None:  # fmt: skip
    """Interpolate from a model's pressures to ours, all in logarithms, into `profiles` and `top`.

    Above the model's levels, the result joins `climate`. Below, it goes as p^exponent; or, if that
    is NaN, joins it too.
    """
    count, levels = len(log_to), len(a)
    log_from, logs, growth = np.empty(levels), np.empty(levels), np.empty(count)
    for level in range(count):
        growth[level] = exp(log_to[level] / _FADE)
    for f in range(len(profiles)):
        out, usual, given, surface = profiles[f], climate[f], values[f], ground[f]
        for k in range(levels):
            log_from[k], logs[k] = log(a[k] + b[k] * surface), log(given[k])
        last = levels - 1
        while last >= 0 and np.isnan(log_from[last] + logs[last]):
            last -= 1
        first = last
        while first > 0 and not np.isnan(log_from[first - 1] + logs[first - 1]):
            first -= 1
        grounded = (
            last == levels - 1 or a[last + 1] + b[last + 1] * surface >= surface - _MASKED_HPA
        )
        top[f] = a[first] + b[first] * surface if grounded and last >= 0 else np.inf
        for level in range(count):
            out[level] = log(usual[level])
        if last >= 0:
            highest, lowest = log_from[first], log_from[last]
            excess = (logs[first] - _at(highest, log_to, out)) * exp(-highest / _FADE)
            below = (logs[last] - _at(lowest, log_to, out)) * exp(lowest / _FADE)
            at, one = np.uint64(0), np.uint64(1)
            while at < count and log_to[at] < highest:
                out[at] += excess * growth[at]
                at += one
            for k in range(first, last):
                upper, lower, start = log_from[k], log_from[k + 1], logs[k]
                slope = (logs[k + 1] - start) / (lower - upper)
                while at < count and log_to[at] <= lower:
                    out[at] = start + slope * (log_to[at] - upper)
                    at += one
            for rest in range(at, np.uint64(count)):
                if np.isnan(exponent):
                    out[rest] += below / growth[rest]
                else:
                    out[rest] = logs[last] + exponent * (log_to[rest] - lowest)
        for level in range(count):
            out[level] = exp(out[level])


@inlined
def _at(x: float, knots: Float, values: Float) -> float:
    """np.interp of one number, for which Numba's own would make arrays."""
    k = 1
    for inner in range(1, len(knots) - 1):
        k += knots[np.uint64(inner)] < x
    share = min(max((x - knots[k - 1]) / (knots[k] - knots[k - 1]), 0.0), 1.0)
    return float(values[k - 1] + share * (values[k] - values[k - 1]))
