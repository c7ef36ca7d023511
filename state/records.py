"""A kind of rolling state, and its form on disk: named arrays in NumPy's npz, never a pickle."""

import io
import pkgutil
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

Arrays = Mapping[str, Any]
Value = TypeVar("Value")

# The ZIP specification (APPNOTE.TXT 4.3.7, 4.3.12 and 4.3.16), for members that are not compressed.
# A member is described twice: by version, date, CRC, two sizes, and the length of its name.
_MEMBER, _ZIP_VERSION, _FIRST_DAY = struct.Struct("<H6xHIIIH2x"), 20, 33
_LISTED, _END = struct.Struct("<4sH26s10xI"), struct.Struct("<4s4xHHII2x")


@dataclass(frozen=True, eq=False)
class Kind(Generic[Value]):
    """One value is kept per kind and stream. A value is replaced whole, never changed in place."""

    name: str
    pack: Callable[[Value], Arrays]
    unpack: Callable[[Arrays], Value]

    def to_bytes(self, value: Value) -> bytes:
        return _npz(self.pack(value))

    def from_bytes(self, content: bytes) -> Value:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return self.unpack(dict(arrays))


@dataclass(frozen=True, eq=False)
class Buffer(Generic[Value]):
    """Lines that are kept for a while: for each stream, a mapping from time, in order of arrival.

    The mapping is replaced whole, but only the lines that came or went are written.
    """

    name: str
    to_bytes: Callable[[Value], bytes]
    from_bytes: Callable[[bytes], Value]


def _npz(arrays: Arrays) -> bytes:
    """What `np.savez` writes. That takes ten times as long over the small arrays of a record."""
    members: list[bytes] = []
    directory: list[bytes] = []
    offset = 0
    for key, value in arrays.items():
        array, name = np.asarray(value), f"{key}.npy".encode("ascii")
        header = _npy_header(array.dtype, array.shape, array.flags.fnc)
        data = array.tobytes("A")
        crc, size = zlib.crc32(data, zlib.crc32(header)), len(header) + len(data)
        member = _MEMBER.pack(_ZIP_VERSION, _FIRST_DAY, crc, size, size, len(name))
        members += b"PK\3\4", member, name, header, data
        directory += _LISTED.pack(b"PK\1\2", _ZIP_VERSION, member, offset), name
        offset += 4 + len(member) + len(name) + size
    end = _END.pack(b"PK\5\6", len(arrays), len(arrays), sum(map(len, directory)), offset)
    return b"".join([*members, *directory, end])


@lru_cache(1024)
def _npy_header(dtype: np.dtype[Any], shape: tuple[int, ...], fortran_order: bool) -> bytes:
    if dtype.hasobject:
        raise ValueError("an array of Python objects cannot be stored")
    header, name = io.BytesIO(), np.lib.format.dtype_to_descr(dtype)
    fields = {"descr": name, "fortran_order": fortran_order, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


@cache
def every_kind() -> dict[str, Kind[Any] | Buffer[Any]]:
    """By name. A kind is known by standing in any module of this package."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}.")
    found = (one for module in modules for one in vars(import_module(module.name)).values())
    return {one.name: one for one in found if isinstance(one, Kind | Buffer)}
