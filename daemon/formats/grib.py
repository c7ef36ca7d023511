"""Forecasts in GRIB, on pressure or hybrid levels of a regular latitude-longitude grid."""

import threading
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import eccodes
import numpy as np

from processors.arrays import Float
from processors.atmosphere import STANDARD_PRESSURE, humidity_from_relative
from processors.background import Fields, Profiles
from processors.grid import Grid

# Names in Background, by ecCodes' short name.
_SURFACE = {
    "sp": "surface_pressure",
    "lnsp": "surface_pressure",
    "skt": "skin_temperature",
    "10u": "wind_u",
    "10v": "wind_v",
    "lsm": "land_fraction",
    "ci": "ice_fraction",
    "siconc": "ice_fraction",
}
_OZONE = ("o3mr", "o3")  # NCEP's name and ECMWF's, for kg/kg
_OZONE_PPMV = 1e6 * 28.9644 / 47.9982
_LEVEL_TYPES = {"isobaricInhPa": "pressure", "isobaricInPa": "pressure", "hybrid": "hybrid"}

_LEAST_LEVELS, _LEAST_OZONE_LEVELS = 6, 4
_TOP_HPA, _BOTTOM_HPA = 100.0, 925.0  # a usable temperature profile spans at least these
_HUMID_TOP_HPA = 300.0
_RELATIVE_HUMIDITY_TOP_HPA = 100.0  # above it, relative humidity is rounded to nothing
_TEN_METRES = 0.998  # of surface pressure: a level below this is under 17 m, and gives the wind
# A finer grid is thinned to this many values a field, which keeps a forecast under 150 MB.
_MOST_VALUES = 12_000_000
_MISSING = 1e36

_LIBRARY = threading.Lock()  # ecCodes keeps the state of multi-field messages globally


class GribError(Exception):
    """A file is not GRIB, is cut short, or does not amount to a forecast."""


class Step(NamedTuple):
    """The fields of one step make one forecast, from whichever files they come."""

    centre: str
    run: float
    valid: float
    grid: Grid


class Field(NamedTuple):
    """A short name at the pressure a + b * surface pressure, in hPa."""

    name: str
    levels: str = "surface"  # or "pressure", or "hybrid"
    a: float = 0.0
    b: float = 1.0

    @property
    def usual_pressure(self) -> float:
        return self.a + self.b * STANDARD_PRESSURE


@dataclass(frozen=True)
class Plan:
    """Which of a step's fields to read, and how finely."""

    step: Step
    temperature: tuple[Field, ...]
    humidity: tuple[Field, ...]
    ozone: tuple[Field, ...]  # may be empty
    surface: tuple[tuple[str, Field], ...]
    stride: int

    @property
    def grid(self) -> Grid:
        grid, stride = self.step.grid, self.stride
        return replace(
            grid,
            lat_step=grid.lat_step * stride,
            lon_step=grid.lon_step * stride,
            rows=len(range(0, grid.rows, stride)),
            columns=len(range(0, grid.columns, stride)),
        )


def index(path: Path) -> dict[Step, set[Field]]:
    """The useful fields in a file, without decoding any."""
    found: dict[Step, set[Field]] = {}
    _visit(path, lambda step, field, _handle: found.setdefault(step, set()).add(field))
    if not found:
        raise GribError("it holds no GRIB temperature, humidity or surface field")
    return found


def plan(step: Step, fields: Collection[Field]) -> Plan:
    """How to make a forecast of these fields; or GribError, naming what they lack."""

    def profile(name: str, levels: str, top: float = 0.0) -> tuple[Field, ...]:
        chosen = (f for f in fields if (f.name, f.levels) == (name, levels))
        kept = (field for field in chosen if field.usual_pressure >= top)
        return tuple(sorted(kept, key=lambda field: field.usual_pressure))

    def spans(levels: tuple[Field, ...], top: float) -> bool:
        pressures = [field.usual_pressure for field in levels]
        return len(levels) >= _LEAST_LEVELS and pressures[0] <= top and pressures[-1] >= _BOTTOM_HPA

    temperature = max(profile("t", "pressure"), profile("t", "hybrid"), key=len)
    if not spans(temperature, _TOP_HPA):
        raise GribError(f"it lacks temperature from {_BOTTOM_HPA:g} to {_TOP_HPA:g} hPa")
    levels = temperature[0].levels
    humidity = profile("q", levels)
    if not spans(humidity, _HUMID_TOP_HPA) and levels == "pressure":
        relative = profile("r", levels, _RELATIVE_HUMIDITY_TOP_HPA)
        humidity = tuple(field for field in relative if field._replace(name="t") in fields)
    if not spans(humidity, _HUMID_TOP_HPA):
        raise GribError(f"it lacks humidity from {_BOTTOM_HPA:g} to {_HUMID_TOP_HPA:g} hPa")

    surface = {f"wind_{name}": field for name in "uv" for field in profile(name, "hybrid")}
    surface |= {ours: Field(name) for name, ours in _SURFACE.items() if Field(name) in fields}
    if "surface_pressure" not in surface:
        raise GribError("it lacks surface pressure (sp or lnsp)")

    grid, stride = step.grid, 1
    while grid.rows * grid.columns * len(temperature) > _MOST_VALUES * stride**2 or (
        grid.wraps and grid.columns % stride
    ):
        stride += 1
    ozone = max((profile(name, levels) for name in _OZONE), key=len)
    ozone = ozone if len(ozone) >= _LEAST_OZONE_LEVELS else ()
    return Plan(step, temperature, humidity, ozone, tuple(surface.items()), stride)


def read(paths: Iterable[Path], plan: Plan) -> Fields:
    wanted = {*plan.temperature, *plan.humidity, *plan.ozone, *dict(plan.surface).values()}
    values: dict[Field, Float] = {}

    def decode(step: Step, field: Field, handle: Any) -> None:
        if step == plan.step and field in wanted:
            values[field] = _values(handle)[:: plan.stride, :: plan.stride].astype(np.float32)

    for path in paths:
        _visit(path, decode)
    if wanted - values.keys():
        raise GribError("it has changed since it was found")
    for field in plan.humidity:
        if field.name == "r":
            temperature = values[field._replace(name="t")]
            values[field] = humidity_from_relative(values[field], temperature, field.a)
    for field in plan.ozone:
        values[field] *= _OZONE_PPMV

    def profiles(levels: tuple[Field, ...]) -> Profiles:
        a, b = np.array([(field.a, field.b) for field in levels]).T
        return Profiles(np.dstack([values.pop(field) for field in levels]), a, b)

    surface = {name: values[field] for name, field in plan.surface}
    pressure = surface["surface_pressure"]
    surface["surface_pressure"] = (np.exp(pressure) if Field("lnsp") in values else pressure) / 100
    ozone = profiles(plan.ozone) if plan.ozone else None
    return Fields(plan.grid, profiles(plan.temperature), profiles(plan.humidity), surface, ozone)


def _visit(path: Path, visitor: Callable[[Step, Field, Any], object]) -> None:
    try:
        with _LIBRARY, path.open("rb") as file:
            eccodes.codes_grib_multi_support_on()  # NCEP packs u and v in one message
            try:
                while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                    try:
                        if field := _field(handle):
                            visitor(_step(handle), field, handle)
                    finally:
                        eccodes.codes_release(handle)
            finally:
                eccodes.codes_grib_multi_support_reset_file(file)
                eccodes.codes_grib_multi_support_off()
    except OSError as error:
        raise GribError(error.strerror) from None
    except eccodes.PrematureEndOfFileError:
        raise GribError("it ends in the middle of a message") from None
    except (eccodes.CodesInternalError, ValueError) as error:
        raise GribError(f"ecCodes cannot read it: {error}") from None


def _field(handle: Any) -> Field | None:
    get = partial(eccodes.codes_get, handle)
    name, level_type = get("shortName"), get("typeOfLevel")
    if (name, level_type) == ("t", "surface"):
        return Field("skt")
    if name in _SURFACE:
        return Field(name)
    levels = _LEVEL_TYPES.get(level_type)
    if levels == "pressure" and name in ("t", "q", "r", *_OZONE):
        pressure = get("level", float) / (100 if level_type == "isobaricInPa" else 1)
        return Field(name, levels, pressure, 0.0)
    if levels == "hybrid" and name in ("t", "q", "u", "v", *_OZONE) and get("NV"):
        # A full level lies midway between the half levels that the coefficients describe.
        half_levels, level = eccodes.codes_get_array(handle, "pv").reshape(2, -1), get("level")
        a, b = half_levels[:, level - 1 : level + 1].mean(axis=1)
        if name not in ("u", "v") or b > _TEN_METRES:
            return Field(name, levels, float(a) / 100, float(b))
    return None


def _step(handle: Any) -> Step:
    get = partial(eccodes.codes_get, handle)
    if get("gridType") != "regular_ll" or min(get("Ni"), get("Nj")) < 2:
        raise GribError(f"its grid is {get('gridType')}; ask for regular_ll, of 2 x 2 or more")
    first, last = (f"Of{end}GridPointInDegrees" for end in ("First", "Last"))
    south, north = sorted([get("latitude" + first), get("latitude" + last)])
    west, east = get("longitude" + first), get("longitude" + last)
    if get("iScansNegatively"):
        west, east = east, west
    rows, columns = get("Nj"), get("Ni")
    lon_step = ((east - west) % 360 or 360) / (columns - 1)
    grid = Grid(south, west % 360, (north - south) / (rows - 1), lon_step, rows, columns)

    def seconds(prefix: str) -> float:
        text = f"{get(prefix + 'Date'):08d}{get(prefix + 'Time'):04d}"
        return datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp()

    return Step(get("centre", str), seconds("data"), seconds("validity"), grid)


def _values(handle: Any) -> Float:
    """(lat, lon) from the south-west corner, with NaN where the bitmap has no value."""
    get = partial(eccodes.codes_get, handle)
    eccodes.codes_set(handle, "missingValue", _MISSING)
    values = eccodes.codes_get_values(handle)
    order = "F" if get("jPointsAreConsecutive") else "C"
    values = values.reshape(get("Nj"), get("Ni"), order=order)
    values = values[
        :: 1 if get("jScansPositively") else -1, :: -1 if get("iScansNegatively") else 1
    ]
    return np.where(values == _MISSING, np.nan, values)
