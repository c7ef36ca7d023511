"""msgpack maps, with arrays as {"dtype", "shape", "data"}."""

import math
import re
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected, quoted

# Three times the largest real scan, which is IASI's in double precision.
MAX_MESSAGE_BYTES = 24 << 20

_DTYPE = re.compile(r"[<>|=]?[fiu]\d{1,2}|(float|u?int)\d{1,2}|\|b1")


def pack(message: Mapping[str, Any]) -> bytes:
    return bytes(msgpack.packb(message, default=_plain))


def unpack(payload: bytes) -> dict[Any, Any]:
    """The map in a message. Its arrays stay maps; `to_array` reads one."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Rejected(Cause.TOO_LARGE, f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    try:
        message = msgpack.unpackb(payload, timestamp=1, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        found = "JSON" if payload[:1] == b"{" else str(error) or "bytes that are not msgpack"
        raise Rejected(Cause.MALFORMED, f"expected one msgpack map; found: {found}") from None
    if not isinstance(message, dict):
        raise Rejected(Cause.MALFORMED, f"expected one msgpack map; found {quoted(message)}")
    return message


def to_array(value: object) -> NDArray[Any]:
    """A real array in native byte order, from an array map or nested lists.

    Raises ValueError with words that follow the field's name.
    """
    if isinstance(value, dict):
        array = _from_map(value)
    elif isinstance(value, list | np.ndarray):
        array = _from_lists(value)
    else:
        raise ValueError(f"is {quoted(value)}; expected an array")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _from_map(value: dict[Any, Any]) -> NDArray[Any]:
    name, shape, data = value.get("dtype"), value.get("shape"), value.get("data")
    try:
        if not (isinstance(name, str) and _DTYPE.fullmatch(name)):
            raise TypeError
        dtype = np.dtype(name)
    except TypeError:
        raise ValueError(f"has dtype {quoted(name)}; expected a real type such as '<f4'") from None
    if not (isinstance(shape, list) and len(shape) <= 4 and all(map(_is_size, shape))):
        raise ValueError("needs a shape, as a list of at most four sizes")
    if not isinstance(data, bytes):
        raise ValueError("needs its data as msgpack bin")
    if len(data) != (needed := math.prod(shape) * dtype.itemsize):
        raise ValueError(f"has {len(data)} bytes, but shape {shape} of {name} takes {needed}")
    return np.frombuffer(data, dtype).reshape(shape)


def _is_size(size: object) -> bool:
    return type(size) is int and 0 <= size <= MAX_MESSAGE_BYTES


def _from_lists(value: list[Any] | NDArray[Any]) -> NDArray[Any]:
    try:
        # As objects first: NumPy would pad every element to the length of the longest string.
        if isinstance(value, list):
            kinds = set(map(type, np.array(value, object).ravel()))
            if not kinds <= {int, float, bool, type(None)}:
                raise TypeError
            return np.array(value, float)  # nil becomes NaN
    except (ValueError, TypeError):
        raise ValueError("is not a rectangular array of numbers") from None
    return value


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "U":
            return value.tolist()
        return {"dtype": value.dtype.str, "shape": list(value.shape), "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot pack {type(value).__name__}")
