"""A kind of rolling state, and its form on disk: named arrays in NumPy's npz, never a pickle."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

Arrays = Mapping[str, Any]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Kind(Generic[Value]):
    """One value is kept per kind and stream. A value is replaced whole, never changed in place."""

    name: str
    pack: Callable[[Value], Arrays]
    unpack: Callable[[Arrays], Value]

    def to_bytes(self, value: Value) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **self.pack(value))
        return buffer.getvalue()

    def from_bytes(self, content: bytes) -> Value:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return self.unpack(dict(arrays))


@dataclass(frozen=True)
class Buffer(Generic[Value]):
    """Lines that are kept for a while: for each stream, a mapping from time, in order of arrival.

    The mapping is replaced whole, but only the lines that came or went are written.
    """

    name: str
    to_bytes: Callable[[Value], bytes]
    from_bytes: Callable[[bytes], Value]
