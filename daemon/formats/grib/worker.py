"""ecCodes' work on a GRIB file, in the decoder process. A field is named by its `Located.mark`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import eccodes
import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected
from daemon.formats.grib import sections

if TYPE_CHECKING:
    from processors.atmosphere import Saturation

MOST_POINTS = 30_000_000  # a global grid of 0.05 degrees has 26 million

# What any real forecast lies within, by ecCodes' short name. GRIB has no checksum.
_PROFILES = {"t": (90, 380), "q": (-0.001, 0.1), "r": (-50, 250), "o3": (-1e-5, 1e-4)}
_GROUND = {"sp": (25e3, 120e3), "lnsp": (10.1, 11.7)}
# Here a value outside is taken as fill, and is missing.
_SURFACE = {
    "skt": (150, 380),
    **dict.fromkeys(("10u", "10v", "u", "v"), (-150, 150)),
    **dict.fromkeys(("lsm", "ci"), (-0.01, 1.01)),
}
# Other short names of the same quantities: NCEP's, and DWD's.
_SYNONYMS = {"o3mr": "o3", "siconc": "ci", "icec": "ci", "FR_ICE": "ci", "T_G": "skt"}
_OZONE_PPMV = 1e6 * 28.9644 / 47.9982  # from kg/kg
_MISSING = 1e36
_COARSEST_STEP = 1e-3  # of a quantity's range: a fill value has ruined any coarser packing
_BLOCK_VALUES = 1 << 18

_SINGLE, _CONTROL, _MEAN, _PERTURBED = range(4)  # in the order of preference
# ECMWF's types of data that bear a field's name but are its spread, error, increment or the like.
_STATISTICS = {"es", "ses", "taes", "taem", "cs", "ea", "ef", "4i", "ep", "fp", "efi", "sot"}
_STATISTICAL_PROCESSES = (5, 6, 7, 9, 20)  # code table 4.3: the same, and climatology
_MEANS = (0, 1)  # code table 4.7; the rest are spreads and the like

_Source = Sequence[Any]  # a file's name, and a field's mark
# A field, its short name, its hPa if on a pressure level, and for `r` the temperature there.
_Wanted = tuple[_Source, str, float, _Source | None]


def describe(path: str, marks: Sequence[bytes]) -> Iterator[list[Any]]:
    """Yields one list: each field's `index._Kind` and `index.Step`, or None if it is of no use.

    In place of the step may stand the reason why there is none.
    """
    files, described = _Files(), []
    for mark in marks:
        with files.handle((path, mark), values=False) as handle:
            member = (field := _field(handle)) and _member(handle)
            described.append(((member, *field), _step(handle)) if field and member else None)
    yield described


def decode(
    variables: Sequence[Sequence[_Wanted]], rows: int, columns: int, stride: int, over: "Saturation"
) -> Iterator[NDArray[np.float32]]:
    """Each variable's (lat, lon, level) values in the units of `Fields`, a few rows at a time."""
    files = _Files()

    def field(source: _Source, name: str) -> NDArray[np.float32]:
        with files.handle(source, values=True) as handle:
            values = _values(handle)[::stride, : columns * stride : stride].astype(np.float32)
            _check(values, name, _packing_step(handle))
        return np.asarray(values)

    for levels in variables:
        cube = np.empty((len(levels), rows, columns), np.float32)
        for level, (source, name, pressure, temperature) in zip(cube, levels, strict=True):
            level[:] = field(source, name)
            if temperature:
                from processors.atmosphere import humidity_from_relative  # which loads Numba

                level[:] = humidity_from_relative(level, field(temperature, "t"), pressure, over)
            elif name in _GROUND:
                level[:] = (np.exp(level) if name == "lnsp" else level) / 100
            elif name == "o3":
                level *= _OZONE_PPMV
        step = max(_BLOCK_VALUES // (columns * len(levels)), 1)
        for row in range(0, rows, step):
            yield cube[:, row : row + step].transpose(1, 2, 0)


def _check(values: NDArray[np.float32], name: str, packing_step: float) -> None:
    """Make what is missing NaN, and reject a field with other values that cannot be.

    Some converters mark points under the ground with a number such as 9999, and not in a bitmap.
    """
    values[values == np.float32(_MISSING)] = np.nan
    low, high = (_PROFILES | _GROUND | _SURFACE)[name]
    if not (outside := (values < low) | (values > high)).any():
        return
    ruined = packing_step > _COARSEST_STEP * (high - low)
    one_fill_value = np.ptp(values[outside]) == 0 and not outside.all()
    if name not in _SURFACE and (ruined or not one_fill_value):
        reason = f"its {name} holds {values[outside][0]:g}; expected {low:g} to {high:g}"
        raise Rejected(Cause.IMPLAUSIBLE, reason)
    values[outside | ruined] = np.nan


def _packing_step(handle: Any) -> float:
    if "ieee" in eccodes.codes_get(handle, "packingType") or not _key(handle, "bitsPerValue"):
        return 0.0
    binary, decimal = (_key(handle, f"{base}ScaleFactor") or 0 for base in ("binary", "decimal"))
    return float(2.0**binary / 10.0**decimal)


class _Files:
    """Opens fields by their marks, looking through each file only once."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[tuple[int, ...], dict[bytes, sections.Located]]] = {}

    @contextmanager
    def handle(self, source: _Source, values: bool) -> Iterator[Any]:
        path, mark = source
        with Path(path).open("rb") as file:
            status = os.fstat(file.fileno())
            version = status.st_ino, status.st_size, status.st_mtime_ns
            if path not in self._found:
                fields = reversed(list(sections.fields(file.fileno())))  # so the first is kept
                self._found[path] = version, {field.mark: field for field in fields}
            seen, located = self._found[path]
            if seen != version or mark not in located:
                raise Rejected(Cause.MALFORMED, "it has changed since it was found")
            message = located[mark].message(file.fileno(), values)
        try:
            handle = eccodes.codes_new_from_message(message)
            try:
                yield handle
            finally:
                eccodes.codes_release(handle)
        except (eccodes.CodesInternalError, ValueError, TypeError, OverflowError) as error:
            raise Rejected(Cause.MALFORMED, f"ecCodes cannot read it: {error}") from None


def _key(handle: Any, name: str) -> Any:
    """Its value, or None if this message has no such key."""
    return eccodes.codes_get(handle, name) if eccodes.codes_is_defined(handle, name) else None


def _field(handle: Any) -> tuple[Any, ...] | None:
    get = partial(eccodes.codes_get, handle)
    name, levels = _SYNONYMS.get(get("shortName"), get("shortName")), get("typeOfLevel")
    if (name, levels) == ("t", "surface"):
        return "skt", "surface"
    if name in _GROUND | _SURFACE and name not in ("u", "v"):
        return name, "surface"
    if levels in ("isobaricInhPa", "isobaricInPa") and name in _PROFILES:
        return name, "pressure", get("level", float) / (100 if levels == "isobaricInPa" else 1)
    if levels == "hybrid" and name in ("t", "q", "u", "v", "o3") and get("NV"):
        half_levels = eccodes.codes_get_array(handle, "pv").reshape(2, -1)
        return name, "hybrid", get("level"), half_levels.T.tolist()
    return None


def _member(handle: Any) -> tuple[int, ...] | None:
    """Which run of an ensemble this is, or None if it is no state of the atmosphere at one time."""
    key = partial(_key, handle)
    types = {key("dataType"), key("marsType")}
    if key("stepType") != "instant" or types & _STATISTICS:
        return None
    if key("typeOfGeneratingProcess") in _STATISTICAL_PROCESSES:
        return None
    if (derived := key("derivedForecast")) is not None:
        return (_MEAN,) if derived in _MEANS else None
    if (product := key("productIdentifier")) is not None:  # NCEP's extension of edition 1
        role = {1: _CONTROL, 2: _PERTURBED, 3: _PERTURBED, 5: _MEAN}.get(key("type"))
        member = key("identificationNumber"), key("type")
        return (role, *member) if role and product in (1, 2) else None
    number, sign = key("perturbationNumber") or 0, key("typeOfEnsembleForecast")
    if "em" in types:
        return (_MEAN,)
    if sign in (0, 1) or "cf" in types or (sign is not None and not number):  # code table 4.6
        return (_CONTROL, number)
    return (_PERTURBED, number, int(sign == 2)) if number else (_SINGLE,)


def _step(handle: Any) -> tuple[Any, ...] | str:
    get = partial(eccodes.codes_get, handle)
    if get("gridType") != "regular_ll" or min(get("Ni"), get("Nj")) < 2:
        return f"its grid is {get('gridType')}; ask for regular_ll, of 2 x 2 or more"
    if get("alternativeRowScanning"):
        return "its rows run in alternate directions"
    rows, columns = get("Nj"), get("Ni")
    if (points := max(rows * columns, get("numberOfDataPoints"))) > MOST_POINTS:
        return f"its grid claims {points} points; the limit is {MOST_POINTS}"
    south, north = sorted(_ends(handle, "latitude"))
    if not -90 <= south < north <= 90:
        return f"its grid runs from latitude {south:g} to {north:g}"
    west, lon_step, order = _longitudes(handle)

    def seconds(prefix: str) -> float:
        text = f"{get(prefix + 'Date'):08d}{get(prefix + 'Time'):04d}"
        return datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp()

    grid = south, west, (north - south) / (rows - 1), lon_step, rows, order.size
    return get("centre", str), seconds("data"), seconds("validity"), grid


def _ends(handle: Any, axis: str) -> list[float]:
    return [_key(handle, f"{axis}Of{end}GridPointInDegrees") for end in ("First", "Last")]


def _longitudes(handle: Any) -> tuple[float, float, NDArray[np.int64]]:
    """The western edge, the spacing, and the message's columns from there eastward.

    A grid round the globe is begun at Greenwich, so that all its descriptions come out the same.
    """
    columns, direction = _key(handle, "Ni"), -1 if _key(handle, "iScansNegatively") else 1
    west, east = _ends(handle, "longitude")[::direction]
    step, order = ((east - west) % 360 or 360) / (columns - 1), np.arange(columns)[::direction]
    if (east - west) % 360 == 0:  # the last column is then the first again
        order = order[:-1]
    if abs(order.size * step - 360) > 0.01:
        return west % 360, step, order
    step = 360 / order.size
    shift = int((west % 360 + 0.001) // step)
    return round(west % 360 - shift * step, 6), step, np.roll(order, shift)


def _values(handle: Any) -> Any:
    """(lat, lon) from the south-west corner."""
    get = partial(eccodes.codes_get, handle)
    rows, columns = get("Nj"), get("Ni")
    if (count := eccodes.codes_get_size(handle, "values")) != rows * columns:
        raise Rejected(Cause.MALFORMED, f"a field claims {count} values, on {rows} x {columns}")
    eccodes.codes_set(handle, "missingValue", _MISSING)
    order = "F" if get("jPointsAreConsecutive") else "C"
    values = eccodes.codes_get_values(handle).reshape(rows, columns, order=order)
    values, eastward = values[:: 1 if get("jScansPositively") else -1], _longitudes(handle)[2]
    return values if np.array_equal(eastward, np.arange(columns)) else values[:, eastward]
