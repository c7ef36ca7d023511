"""Product files: one for each platform, instrument and product, given its name only when whole."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol, Self

from daemon.formats import netcdf
from daemon.product import Product
from daemon.scan import iso_time

Format = Literal["netcdf", "scans"]


class _Writer(Protocol):
    def write(self, product: Product) -> None: ...

    def close(self) -> None: ...


class _Recorder:
    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")

    def write(self, product: Product) -> None:
        self._file.write(product.encode())

    def close(self) -> None:
        self._file.close()


@dataclass
class _Open:
    path: Path
    writer: _Writer
    start: float
    end: float


class Outputs:
    """Leaving the context without `finish` removes whatever was half written."""

    def __init__(self, folder: Path, format: Format) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._format = folder, format
        self._open: dict[tuple[str, str], _Open] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._open.values():
            file.path.unlink(missing_ok=True)

    def write(self, product: Product) -> None:
        scan = product.scan
        stem = f"{scan.platform}_{scan.instrument}_{product.layout.name}"
        # A netCDF file holds one grid and one precision, and CrIS alone has two resolutions.
        shape = product.sizes, [values.dtype for values in product.values.values()]
        key = stem, str(shape) if self._format == "netcdf" else ""
        if key not in self._open:
            path = self._folder / f".{stem}.{os.getpid()}.{len(self._open)}.part"
            writer = netcdf.Writer(path, product) if self._format == "netcdf" else _Recorder(path)
            self._open[key] = _Open(path, writer, scan.time, scan.time)
        file = self._open[key]
        file.writer.write(product)
        file.start, file.end = min(file.start, scan.time), max(file.end, scan.time)

    def finish(self) -> list[Path]:
        """Close the files, and put them in place durably."""
        paths = []
        for (stem, _), file in self._open.items():
            file.writer.close()
            _sync(file.path)
            span = (re.sub("[-:]", "", iso_time(time)[:19]) for time in (file.start, file.end))
            suffix = "nc" if self._format == "netcdf" else "scans"
            paths.append(file.path.replace(self._folder / f"{stem}_{'_'.join(span)}.{suffix}"))
        _sync(self._folder)
        return paths


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
