"""A pass's products on disk, until it becomes a file.

Each record holds its own layout, so that it can be read after an upgrade and with no stage loaded.
"""

import os
from collections.abc import Iterable, Iterator
from enum import IntFlag
from functools import cache
from pathlib import Path
from typing import Any, cast

import msgpack
import numpy as np

from daemon import codec
from daemon.product import Layout, Product, Variable
from daemon.provenance import Provenance
from daemon.scan import Scan

FOLDER = "spool"  # in the state's

_LENGTH_BYTES = 8
_SCAN_FIELDS = (
    "platform",
    "instrument",
    "time",
    "line",
    "lat",
    "lon",
    "zenith",
    "azimuth",
    "solar_zenith",
)


def append(path: Path, length: int, records: Iterable[tuple[Product, Provenance]]) -> int:
    """Write durably after the first `length` bytes, over any others. Returns the new length."""
    with path.open("r+b" if length else "wb") as file:
        file.truncate(file.seek(length))
        for product, provenance in records:
            record = _packed(product, provenance)
            file.write(len(record).to_bytes(_LENGTH_BYTES))
            file.write(record)
        file.flush()
        os.fsync(file.fileno())
        return file.tell()


def read(path: Path, length: int) -> Iterator[tuple[Product, Provenance]]:
    """The records in the first `length` bytes. Their scans have a place and time, but no values."""
    with path.open("rb") as file:
        while (start := file.tell()) < length:
            size = int.from_bytes(file.read(_LENGTH_BYTES))
            try:
                record = _unpacked(file.read(min(size, length - start)))
            except (ValueError, KeyError, TypeError, msgpack.UnpackException):
                raise OSError(f"{path} is damaged at byte {start}; delete it to give up") from None
            yield record


def _packed(product: Product, provenance: Provenance) -> bytes:
    layout, scan = product.layout, product.scan
    return codec.pack(
        {
            "name": layout.name,
            "dimension": layout.dimension,
            "variables": layout.variables,
            "flags": [(flag.name, flag.value) for flag in layout.flags],
            "scan": {"position": scan.positions} | {n: getattr(scan, n) for n in _SCAN_FIELDS},
            "coordinates": product.coordinates,
            "values": product.values,
            "tables": product.tables,
            "background": product.background,
            "provenance": provenance._asdict(),
        }
    )


def _unpacked(content: bytes) -> tuple[Product, Provenance]:
    record = msgpack.unpackb(content, use_list=False, object_hook=_array_or_map)
    variables = {name: Variable(*one) for name, one in record["variables"].items()}
    product = Product(
        Layout(record["name"], record["dimension"], variables, _flags(record["flags"])),
        Scan.model_construct(**record["scan"]),
        {name: np.asarray(labels) for name, labels in record["coordinates"].items()},
        present=slice(None),
        values=record["values"],
        tables=record["tables"],
        background=record["background"],
    )
    return product, Provenance(**record["provenance"])


def _array_or_map(found: dict[str, Any]) -> Any:
    if found.keys() != {"dtype", "shape", "data"}:
        return found
    return np.frombuffer(found["data"], found["dtype"]).reshape(found["shape"])


@cache
def _flags(bits: tuple[tuple[str, int], ...]) -> type[IntFlag]:
    return cast(type[IntFlag], IntFlag("Flag", bits))
