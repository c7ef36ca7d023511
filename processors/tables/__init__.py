"""Instrument descriptions, and the tables that `processors.training` computed."""

import hashlib
import io
import json
import tomllib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

FOLDER = files(__name__)


@dataclass(frozen=True)
class Table:
    """Named arrays, and where they came from."""

    arrays: Mapping[str, NDArray[Any]]
    built_from: Mapping[str, str]
    label: str  # name and checksum, which products carry

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]


@cache
def load(name: str) -> Table:
    """A shipped table."""
    return read(FOLDER / f"{name}.npz")


def read(file: Traversable) -> Table:
    """A table in any file; or ValueError."""
    content = file.read_bytes()
    try:
        with np.load(io.BytesIO(content)) as stored:
            arrays = dict(stored)
        built_from = json.loads(arrays.pop("built_from").item())
    except (ValueError, KeyError, TypeError, EOFError, BadZipFile, zlib.error):
        raise ValueError("it is not a whole table") from None
    name = file.name.removesuffix(".npz")
    return Table(arrays, built_from, f"{name}:{hashlib.sha256(content).hexdigest()[:8]}")


def save(path: Path, arrays: Mapping[str, Any], built_from: Mapping[str, str]) -> None:
    """Write a table as `load` reads it, replacing an old one only when the new one is whole."""
    partial = path.with_suffix(".part")
    with partial.open("wb") as file:
        np.savez_compressed(file, built_from=json.dumps(dict(built_from)), **arrays)
    partial.replace(path)
    load.cache_clear()


def description(path: str) -> dict[str, Any]:
    """A shipped TOML file."""
    return tomllib.loads((FOLDER / path).read_text(encoding="utf-8"))
