"""The types of a scan's fields. A check raises ValueError with words that follow the name."""

from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

from daemon.errors import quoted
from daemon.messages import codec
from daemon.messages.size_limits import MAX_ARRAY_VALUES

_Array = NDArray[Any]

_REALS = np.dtype(np.float32), np.dtype(np.float64)
# What decoders write for a missing angle or fraction: a number at least this large, or one of
# these and a fraction, which are the ends of 8 bits and of 16 bits in hundredths.
_LARGE_FILL = 999.0
_SMALL_FILLS = -888, -327, -99, -1, 255, 327, 655
_ROUNDING = 1e-5  # of a field's range
_FEW = 32
_MOST_NOISE = 40.0  # K; BUFR's missing value is 40.95


def _array(value: object) -> _Array:
    if isinstance(value, dict) and "deflated" in value and "data" not in value:
        raise ValueError("is deflated, as only a product may be; send its plain bytes as `data`")
    array = codec.to_array(value)
    if array.size > MAX_ARRAY_VALUES:
        raise ValueError(f"has {array.size} values; the limit is {MAX_ARRAY_VALUES}")
    return array


def _reals(value: object) -> _Array:
    array = _array(value)
    if array.dtype in _REALS:
        return array
    with np.errstate(all="ignore"):
        return array.astype(np.float64)


def _within(array: _Array, low: float, high: float) -> bool:
    """False if it holds NaN. These two searches cost less to start than `min` and `max`."""
    if not array.size:
        return True
    return bool(low <= array.item(array.argmin()) and array.item(array.argmax()) <= high)


def onto_edges(array: _Array, low: float, high: float) -> _Array:
    """Scaling and single precision leave a value at the edge of its range a hair beyond it."""
    if not ((array < low) | (array > high)).any():
        return array
    margin = _ROUNDING * (high - low)
    near = (array >= low - margin) & (array <= high + margin)
    return np.where(near, np.clip(array, low, high), array)


def _bounded(low: float, high: float, required: bool, value: object) -> _Array:
    """A fill value becomes NaN, and costs only its own footprint.

    Other values out of range mean a wrong unit or a wrong field, which those in range share. So
    does a required field with nothing in range.
    """
    array = _reals(value)
    if _within(array, low, high):
        return array
    array = onto_edges(array, low, high)
    if not (outside := (array < low) | (array > high)).any():
        return array
    wrong = array[outside]
    fill = np.trunc(wrong[0])
    is_fill = (abs(fill) >= _LARGE_FILL or fill in _SMALL_FILLS) and (np.trunc(wrong) == fill).all()
    if not is_fill or (required and outside.all()):
        raise ValueError(f"holds {wrong[0]:g}; expected {low:g} to {high:g}, or NaN if missing")
    return np.where(outside, np.nan, array)


def _noise(value: object) -> _Array:
    """No instrument is free of noise, so zero and below mean unknown, as the fill values do."""
    array = _reals(value)
    return np.where((array > 0) & (array < _MOST_NOISE), array, np.nan)


def _whole_numbers(low: int, high: int, value: object) -> _Array:
    array = _array(value)
    if array.dtype.kind not in "iu" or not _within(array, low, high):
        array = _reals(array).astype(np.float64)
        if (wrong := array[~((array >= low) & (array <= high) & (array == np.trunc(array)))]).size:
            expected = f"from {low}" if high > 9 else f"from {low} to {high}"
            raise ValueError(f"holds {wrong[0]:g}; expected whole numbers {expected}")
    return array.astype(np.int32)


def _numbering(value: object) -> _Array:
    if type(value) is list and len(value) <= _FEW and set(map(type, value)) == {int}:
        return _few_numbers(*value).copy()
    return _distinct_numbers(value)


@lru_cache(16)
def _few_numbers(*numbers: int) -> _Array:
    """Every line of an imager lists the same channels."""
    return _distinct_numbers(list(numbers))


def _distinct_numbers(value: object) -> _Array:
    array = _whole_numbers(1, 2**31 - 1, value)
    flat = array.ravel()
    if np.count_nonzero(flat[1:] <= flat[:-1]):  # they mostly ascend, and then none repeats
        numbers, counts = np.unique(flat, return_counts=True)
        if (counts > 1).any():
            raise ValueError(f"holds {numbers[counts > 1][0]} more than once")
    return array


def _name(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"is {quoted(value)}; expected a name")
    return value.lower()


def _between(low: float, high: float, required: bool = False) -> PlainValidator:
    return PlainValidator(partial(_bounded, low, high, required))


Name = Annotated[str, PlainValidator(_name)]
Values = Annotated[_Array, PlainValidator(_reals)]
Noise = Annotated[_Array, PlainValidator(_noise)]
Numbering = Annotated[_Array, PlainValidator(_numbering)]
Quality = Annotated[_Array, PlainValidator(partial(_whole_numbers, 0, 2))]
Latitude = Annotated[_Array, _between(-90, 90, required=True)]
Longitude = Annotated[_Array, _between(-180, 360, required=True)]
Zenith = Annotated[_Array, _between(-90, 90, required=True)]
Azimuth = Annotated[_Array, _between(-360, 360)]
SolarZenith = Annotated[_Array, _between(0, 180)]
Fraction = Annotated[_Array, _between(0, 1)]
