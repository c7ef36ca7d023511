"""Forecasts in GRIB, on pressure or hybrid levels of a regular latitude-longitude grid."""

import io
import math
import mmap
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daemon.formats import sandbox
from daemon.formats.grib.index import Field, GribError, Step, grib_errors, unpacked
from processors.arrays import Float
from processors.atmosphere import Saturation
from processors.background import HUMIDITY_REACH_HPA, TEMPERATURE_REACH_HPA, Fields, Profiles
from processors.grid import Grid

# What each centre's relative humidity is relative to: GFS's `fpvsnew`, the IFS's `FOEEWM`, and
# ICON's `rel_hum`, which follows WMO.
SATURATION: dict[str, Saturation] = {"kwbc": "gfs", "ecmf": "ecmwf", "edzw": "water"}

# Names in Background, by ecCodes' short name.
_SURFACE = {
    "lnsp": "surface_pressure",
    "sp": "surface_pressure",
    "skt": "skin_temperature",
    "10u": "wind_u",
    "10v": "wind_v",
    "lsm": "land_fraction",
    "ci": "ice_fraction",
}

_LEAST_LEVELS, _LEAST_OZONE_LEVELS, _MOST_LEVELS = 6, 4, 300
_BOTTOM_HPA = 925.0  # a usable profile begins at this level or lower
# A profile ends below a gap of over this ratio of pressures: it is too wide to interpolate.
_WIDEST_GAP = 5.01
_RELATIVE_HUMIDITY_TOP_HPA = 100.0  # above it, relative humidity is rounded to nothing
# A finer grid is thinned to this many values a field, which keeps a forecast under 150 MB.
_MOST_VALUES = 12_000_000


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
    def fields(self) -> set[Field]:
        return {*self.temperature, *self.humidity, *self.ozone, *dict(self.surface).values()}

    @property
    def uses_relative_humidity(self) -> bool:
        return any(field.name == "r" for field in self.humidity)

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


def plan(step: Step, fields: Collection[Field]) -> Plan:
    """How to make a forecast of these fields; or GribError, naming what they lack."""

    def named(name: str) -> list[Field]:
        return [field for field in fields if field.name == name]

    temperature = _profile(named("t"), TEMPERATURE_REACH_HPA)
    if not temperature:
        raise GribError(
            f"it lacks temperature from {_BOTTOM_HPA:g} to {TEMPERATURE_REACH_HPA:g} hPa"
        )
    relative = [
        field
        for field in named("r")
        if field.a >= _RELATIVE_HUMIDITY_TOP_HPA
        and field._replace(name="t") in fields
        and field._replace(name="q") not in fields
    ]
    if not (humidity := _profile(named("q") + relative, HUMIDITY_REACH_HPA)):
        raise GribError(f"it lacks humidity from {_BOTTOM_HPA:g} to {HUMIDITY_REACH_HPA:g} hPa")

    surface = {
        f"wind_{name}": max(named(name), key=lambda field: field.b) for name in "uv" if named(name)
    }
    surface |= {ours: Field(name) for name, ours in _SURFACE.items() if Field(name) in fields}
    if "surface_pressure" not in surface:
        raise GribError("it lacks surface pressure (sp or lnsp)")

    ozone = max(_by_type_of_level(named("o3")), key=len)
    ozone = ozone if len(ozone) >= _LEAST_OZONE_LEVELS else ()
    if (most := max(map(len, (temperature, humidity, ozone)))) > _MOST_LEVELS:
        raise GribError(f"it has {most} levels; the limit is {_MOST_LEVELS}")

    grid = step.grid
    stride = math.ceil(math.sqrt(grid.rows * grid.columns * len(temperature) / _MOST_VALUES))
    while grid.wraps and grid.columns % stride and stride < grid.columns:
        stride += 1
    if stride >= min(grid.rows, grid.columns):
        raise GribError(f"its grid of {grid.rows} x {grid.columns} cannot be thinned")
    return Plan(step, temperature, humidity, ozone, tuple(surface.items()), stride)


def _by_type_of_level(fields: Iterable[Field]) -> list[tuple[Field, ...]]:
    """Those on pressure levels and those on hybrid levels, each top down."""
    ordered = sorted(fields, key=lambda field: field.usual_pressure)
    return [tuple(f for f in ordered if f.levels == levels) for levels in ("pressure", "hybrid")]


def _profile(fields: Iterable[Field], reach: float) -> tuple[Field, ...]:
    """The longest run of levels from near the ground to `reach` hPa or higher; empty if none."""
    usable: list[tuple[Field, ...]] = [()]
    for levels in _by_type_of_level(fields):
        pressure = np.array([field.usual_pressure for field in levels])
        top = np.flatnonzero(pressure[1:] > _WIDEST_GAP * pressure[:-1]).max(initial=-1) + 1
        enough = len(levels) - top >= _LEAST_LEVELS
        if enough and pressure[top] <= reach and pressure[-1] >= _BOTTOM_HPA:
            usable.append(levels[top:])
    return max(usable, key=len)


class Decoded(NamedTuple):
    """A forecast in a file with no name, of which only what footprints touch is in memory."""

    fields: Fields
    mapping: mmap.mmap | None  # None if there was no room for the file

    def page_out(self) -> None:
        if self.mapping:
            self.mapping.madvise(mmap.MADV_DONTNEED)


def read(plan: Plan, places: Mapping[Field, tuple[Path, bytes]], over: Saturation) -> Decoded:
    """Decode a forecast. Its files are not needed afterwards.

    Args:
        places: each field's file and mark.
        over: what its relative humidity is relative to.
    """
    profiles = [levels for levels in (plan.temperature, plan.humidity, plan.ozone) if levels]
    variables = [*profiles, *((field,) for _, field in plan.surface)]
    grid, mapping = plan.grid, None

    def blocks() -> Iterator[memoryview]:
        with grib_errors(), ExitStack() as stack:
            plain: dict[Path, str] = {}

            def source(field: Field) -> tuple[str, bytes]:
                path, mark = places[field]
                if path not in plain:
                    plain[path] = str(stack.enter_context(unpacked(path)))
                return plain[path], mark

            def wanted(field: Field) -> tuple[object, ...]:
                temperature = source(field._replace(name="t")) if field.name == "r" else None
                return source(field), field.name, field.a, temperature

            request = [list(map(wanted, levels)) for levels in variables]
            shape = grid.rows, grid.columns, plan.stride
            for block in sandbox.results(
                "daemon.formats.grib.worker.decode", request, *shape, over
            ):
                yield block.data

    with suppress(OSError), tempfile.TemporaryFile() as file:
        file.writelines(blocks())
        file.flush()
        # Writable, as the kernels are compiled for such arrays.
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    if mapping is None:
        (memory := io.BytesIO()).writelines(blocks())
    values = np.frombuffer(mapping or memory.getbuffer(), np.float32)
    ends = np.cumsum([grid.rows * grid.columns * len(levels) for levels in variables])
    cubes = [one.reshape(grid.rows, grid.columns, -1) for one in np.split(values, ends[:-1])]
    temperature, humidity, *ozone = map(_profiles, profiles, cubes)
    flat = zip(plan.surface, cubes[len(profiles) :], strict=True)
    surface = {name: cube[..., 0] for (name, _), cube in flat}
    return Decoded(Fields(grid, temperature, humidity, surface, *ozone), mapping)


def _profiles(levels: tuple[Field, ...], values: Float) -> Profiles:
    a, b = np.array([(field.a, field.b) for field in levels]).T
    return Profiles(values, a, b)
