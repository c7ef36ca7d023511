"""The background: forecasts interpolated in space and time, and completed by climatology."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
_SURFACE = (
    "surface_pressure",
    "skin_temperature",
    "wind_u",
    "wind_v",
    "land_fraction",
    "ice_fraction",
)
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


class _Stacked(NamedTuple):
    """A `Background` in few arrays, in the order of its fields, so that it blends quickly."""

    profiles: Float  # (3, footprint, level)
    surface: Float  # (_SURFACE, footprint)
    doubts: Float  # (3, footprint) the two tops, and 1 where the surface is not known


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
    usual = _Stacked(
        np.array([climate.temperature, climate.humidity, climate.ozone]),
        np.array([getattr(climate, name) for name in _SURFACE]),
        np.array([climate.top, climate.humidity_top, ~climate.surface_known]),
    )
    sides = []
    for side in ([f for f in usable if f.valid <= time], [f for f in usable if f.valid > time]):
        found, distance = usual, np.full(lat.size, np.inf)
        for forecast in side:
            wanted = np.isinf(distance) & forecast.grid.covers(lat, lon)
            if np.count_nonzero(wanted) and (source := forecast.read()):
                if source.grid not in stencils:
                    stencils[source.grid] = source.grid.stencil(lat, lon)
                sampled, whole = _sample(source, stencils[source.grid], usual)
                if np.count_nonzero(wanted := wanted & whole):
                    found = _blend(found, sampled, wanted.astype(float))
                    distance[wanted] = abs(forecast.valid - time)
                    labels.append(forecast.label)
        sides.append((found, distance))
    (found, since), (after, until) = sides
    if after is not usual:
        with np.errstate(invalid="ignore"):
            later = np.where(np.isinf(since), np.isfinite(until), since / (since + until))
        found = _blend(found, after, later)
    top, humidity_top, unknown = found.doubts
    result = Background(*found.profiles, *found.surface, top, unknown == 0, humidity_top)  # type: ignore[call-arg]
    return result, labels if result.from_forecast.all() else [*labels, "climatology"]


def warm_up() -> None:
    """Compile the kernels, which the first scan with a forecast would otherwise wait for."""
    one, profile = np.ones(1), np.ones((1, PRESSURE.size))
    levels = Profiles(np.ones((1, 2)), PRESSURE[:2], np.zeros(2))
    _on_our_levels(levels, np.ones((1, 2)), one, profile, 0.0, profile.copy())
    _ = climatology(0.0, one, one).column_vapour


def _blend(first: _Stacked, second: _Stacked, share: Float) -> _Stacked:
    """Each footprint with its `share` of the second background."""
    only_first, only_second = share == 0, share == 1
    firsts, seconds = np.count_nonzero(only_first), np.count_nonzero(only_second)
    if share.size in (firsts, seconds):
        return first if firsts else second
    profiles = second.profiles - first.profiles
    profiles *= share[:, None]
    profiles += first.profiles
    surface = first.surface + share * (second.surface - first.surface)
    mixed = _Stacked(profiles, surface, np.maximum(first.doubts, second.doubts))
    if firsts or seconds:
        for between, a, b in zip(mixed, first, second, strict=True):
            between[:, only_first], between[:, only_second] = a[:, only_first], b[:, only_second]
    return mixed


def _sample(source: Fields, at: Stencil, climate: _Stacked) -> tuple[_Stacked, Bool]:
    """One forecast at the footprints, and which of them it gives a whole profile."""
    surface = at.of_each([source.surface.get(name) for name in _SURFACE])
    ground, skin, wind_u, wind_v, land, ice = surface
    profiles, usual = np.empty_like(climate.profiles), climate.profiles

    native = at(source.temperature.values)
    top = _on_our_levels(source.temperature, native, ground, usual[0], _LAPSE_EXPONENT, profiles[0])
    native = np.maximum(at(source.humidity.values), _LEAST_HUMIDITY)
    humidity_top = _on_our_levels(source.humidity, native, ground, usual[1], 0.0, profiles[1])
    if source.ozone:
        native = np.maximum(at(source.ozone.values), _LEAST_OZONE)
        _on_our_levels(source.ozone, native, ground, usual[2], np.nan, profiles[2])
    else:
        profiles[2] = usual[2]

    doubts = np.array([top, humidity_top, ~np.isfinite(skin + wind_u + wind_v)])
    lacking = ~np.isfinite(surface)
    np.copyto(surface[2:], climate.surface[2:], where=lacking[2:])
    np.maximum(ice, (skin < _FREEZING_SEA) * (1 - land), out=ice, where=lacking[-1])
    if np.count_nonzero(lacking[1]):
        np.copyto(skin, at_pressure(profiles[0], ground), where=lacking[1])
    # On hybrid levels, the pressure of the highest moves a little with the surface's.
    whole = (top <= 1.1 * TEMPERATURE_REACH_HPA) & (humidity_top <= 1.1 * HUMIDITY_REACH_HPA)
    return _Stacked(profiles, surface, doubts), whole


def _on_our_levels(
    field: Profiles, values: Float, ground: Float, climate: Float, exponent: float, out: Float
) -> Float:
    """Put a field's (footprint, level) values on PRESSURE. Returns (footprint) the hPa of its top.

    Each profile is its lowest unbroken run of levels. Its top is infinite if there is no such run,
    or if levels are missing well above the ground.
    """
    top, a, b = np.empty(ground.size), doubles(field.a), doubles(field.b)
    _to_levels(a, b, values, ground, climate, _LOG_PRESSURE, exponent, out, top)
    return top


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
