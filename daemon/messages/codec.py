"""msgpack maps, with arrays as {"dtype", "shape", "data"} or {"dtype", "shape", "deflated"}."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache, partial
from itertools import count
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected, quoted
from daemon.messages import size_limits
from daemon.messages.packing import Deflated

MAX_MESSAGE_BYTES = size_limits.MAX_MESSAGE_BYTES

_DTYPE = re.compile(r"[<>|=]?[fiu]\d{1,2}|(float|u?int)\d{1,2}|\|b1")
_LONGEST_DTYPE = 16  # characters that are looked at; no real name has half as many
_MOST_DIMENSIONS = 4
_SIMPLE = {"max_array_len": 32, "max_map_len": 32}
_PACKER_BYTES = 1024  # it grows at need; msgpack's own start is a quarter of a megabyte


def pack(message: Mapping[str, Any]) -> bytes:
    """The values of a contiguous array are copied once."""
    return b"".join(pieces(message))


def pieces(message: Mapping[str, Any]) -> list[bytes | memoryview]:
    """What `pack` joins. The large pieces are views of the arrays, so a file needs no copy."""
    packer, found = msgpack.Packer(default=as_map, buf_size=_PACKER_BYTES), []
    found.append(packer.pack_map_header(len(message)))
    for name, value in message.items():
        found.append(packer.pack(name))
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            found.append(packer.pack(value.tolist()))
        elif isinstance(value, np.ndarray):
            data = value.ravel().view(np.uint8).data
            found += _head(value.dtype, value.shape, "data", value.nbytes), data
        elif isinstance(value, Deflated):
            found += _head(value.dtype, value.shape, "deflated", len(value.data)), value.data
        elif isinstance(value, dict):
            found += pieces(value)
        else:
            found.append(packer.pack(value))
    return found


def unpack(payload: bytes | memoryview) -> dict[Any, Any]:
    """The map in a message. Its arrays stay maps; `to_array` reads one, and copies nothing more."""
    try:
        message = _unpacked(payload)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        found = "JSON" if payload[:1] == b"{" else str(error) or "bytes that are not msgpack"
        raise Rejected(Cause.MALFORMED, f"expected one msgpack map; found: {found}") from None
    if not isinstance(message, dict):
        raise Rejected(Cause.MALFORMED, f"expected one msgpack map; found {quoted(message)}")
    return message


def _unpacked(payload: bytes | memoryview) -> object:
    """Most messages are so simple that msgpack's own limits can stand in for our slower check."""
    containers = count(1)

    def counted(container: object) -> object:
        if next(containers) > size_limits.MAX_DEPTH:
            raise ValueError
        return container

    unpack = partial(msgpack.unpackb, payload, timestamp=1, strict_map_key=False)
    if len(payload) <= MAX_MESSAGE_BYTES:
        with suppress(ValueError, TypeError):
            return unpack(**_SIMPLE, object_hook=counted, list_hook=counted)
    size_limits.check(payload)
    return unpack()


def to_array(value: object) -> NDArray[Any]:
    """A real array in native byte order, from an array map or nested lists.

    Raises ValueError with words that follow the field's name.
    """
    if isinstance(value, dict):
        array = _from_map(value)
    elif isinstance(value, list):
        array = _from_lists(value)
    elif isinstance(value, np.ndarray):
        array = value
    else:
        raise ValueError(f"is {quoted(value)}; expected an array")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _from_map(value: dict[Any, Any]) -> NDArray[Any]:
    name, shape, data = value.get("dtype"), value.get("shape"), value.get("data")
    if not isinstance(name, str) or (dtype := _dtype(name[:_LONGEST_DTYPE])) is None:
        raise ValueError(f"has dtype {quoted(name)}; expected a real type such as '<f4'")
    if not (
        isinstance(shape, list) and len(shape) <= _MOST_DIMENSIONS and all(map(_is_size, shape))
    ):
        raise ValueError("needs a shape, as a list of at most four sizes")
    if isinstance(deflated := value.get("deflated"), bytes) and data is None:
        if math.prod(shape) * dtype.itemsize > MAX_MESSAGE_BYTES:
            raise ValueError(f"would inflate to over {MAX_MESSAGE_BYTES} bytes")
        return Deflated(dtype, tuple(shape), deflated).array()
    if not isinstance(data, bytes):
        raise ValueError("needs its data as msgpack bin")
    if len(data) != (needed := math.prod(shape) * dtype.itemsize):
        raise ValueError(f"has {len(data)} bytes, but shape {shape} of {name} takes {needed}")
    return np.ndarray(shape, dtype, data)


@lru_cache(64)
def _dtype(name: str) -> np.dtype[Any] | None:
    try:
        return np.dtype(name) if _DTYPE.fullmatch(name) else None
    except TypeError:
        return None


def _is_size(size: object) -> bool:
    return type(size) is int and 0 <= size <= MAX_MESSAGE_BYTES


def _from_lists(value: list[Any]) -> NDArray[Any]:
    try:
        # As objects first: NumPy would pad every element to the length of the longest string.
        items = np.array(value, object)
        if not set(map(type, items.ravel())) <= {int, float, bool, type(None)}:
            raise TypeError
        return np.array(value, float)  # nil becomes NaN
    except (ValueError, TypeError):
        raise ValueError("is not a rectangular array of numbers") from None


@lru_cache(256)
def _head(dtype: np.dtype[Any], shape: tuple[int, ...], key: str, size: int) -> bytes:
    """An array's map, up to the first byte of its values."""
    first, digits = (0xC4, 1) if size < 1 << 8 else (0xC5, 2) if size < 1 << 16 else (0xC6, 4)
    before: bytes = msgpack.packb({"dtype": dtype.str, "shape": shape, key: None})[:-1]
    return before + bytes([first]) + size.to_bytes(digits)


def as_map(value: object) -> object:
    """msgpack's `default`, for NumPy's arrays and numbers."""
    if isinstance(value, np.ndarray):
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        return {"dtype": value.dtype.str, "shape": value.shape, "data": data}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot pack {type(value).__name__}")


def from_own_map(found: dict[str, Any]) -> Any:
    """msgpack's `object_hook`, for what sounderd packed itself. Unlike `to_array`, it trusts it."""
    if found.keys() == {"dtype", "shape", "deflated"}:
        return Deflated(np.dtype(found["dtype"]), tuple(found["shape"]), found["deflated"])
    if found.keys() == {"dtype", "shape", "data"}:
        return np.frombuffer(found["data"], found["dtype"]).reshape(found["shape"])
    return found


def peek(payload: bytes, key: str) -> object:
    """A field that stands near the start of a message, without reading the rest; else None."""
    unpacker = msgpack.Unpacker()
    unpacker.feed(payload[:1024])
    with suppress(ValueError, msgpack.UnpackException):
        for _ in range(unpacker.read_map_header()):
            name, value = unpacker.unpack(), unpacker.unpack()
            if name == key:
                return value
    return None
