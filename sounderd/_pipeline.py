"""Files and scans through the pipeline that the service runs."""

import heapq
import math
import os
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import xarray

from daemon import catalogue
from daemon.batch import process as batch
from daemon.batch.summary import Summary
from daemon.config import Config
from daemon.errors import Rejected
from daemon.forecasts import Forecasts
from daemon.formats.products import netcdf, writers
from daemon.formats.products.provenance import Provenance
from daemon.ingest.interleave import merged_scans
from daemon.messages.product import Product
from daemon.messages.scan import VERSION, Scan, admit
from sounderd import _arguments, _errors
from sounderd._arguments import Message, PathLike, Paths, Settings

Source: TypeAlias = PathLike | Mapping[str, Any]

_LOOK_AHEAD = 8  # a line is due when any of the next few is, so one dated too late holds up none


def read(path: Paths, *, config: Settings = None) -> list[Message]:
    """The scans of a level-1 file of any format that sounderd reads, or of a recording.

    Args:
        path: a file, a folder, or several, as when places and radiances are in separate files.
        config: as for `process`. It is needed only for a platform that sounderd does not know.

    Returns:
        A dict for each scan line, with the fields of docs/messages.md as NumPy arrays.

    Raises:
        ValueError: if no scan can be read. If only some cannot, there is an `InputWarning`.
    """
    with _errors.translated():
        items = list(_in_files(_arguments.paths_of(path), _arguments.config_of(config)))
    scans = [one for one in items if isinstance(one, Scan)]
    _errors.report([one for one in items if isinstance(one, Rejected)], bool(scans))
    return [_as_dict(one) for one in scans]


def process(
    sources: Source | Iterable[Source],
    *,
    background: Paths | None = None,
    state: PathLike | None = None,
    products: str | Iterable[str] | None = None,
    config: Settings = None,
) -> dict[str, xarray.Dataset]:
    """Make products in memory, with the same numbers as the service and `sounderd process`.

    Args:
        sources: level-1 files, folders of them, or scans as `read` gives them. One dict may hold
            many lines: `time` and the arrays then have a leading axis of scans.
        background: GRIB forecasts, or folders of them. Without one, climatology stands in, and
            no bias is learned.
        state: a folder to start from and keep what is learned in. It also remembers the scans, so
            that they make no product if they come again. Without one, nothing is kept.
        products: their names; by default, those of the config.
        config: a TOML file, or a dict such as `{"gaps": {"method": "paper"}}`.

    Returns:
        A Dataset for each `platform/instrument/product`, as xarray opens its netCDF file. If the
        grid changes, as between CrIS's resolutions, the second is under the same name and `/2`.

    Raises:
        ValueError: for a wrong argument, or if every scan is rejected. If only some are, or a
            product has no usable value, there is an `InputWarning`.
        OSError: if a file or the state cannot be used.
    """
    with _errors.translated():
        settings, rejections = _arguments.config_of(config), list[Rejected]()
        if products is not None:
            names = catalogue.chosen([products] if isinstance(products, str) else products)
            settings = settings.model_copy(update={"products": names})
        forecasts = batch.open_forecasts(_arguments.paths_of(background), settings)
        scans, datasets = _scans(sources, settings), _Datasets(settings)
        folder = None if state is None else Path(state).expanduser()
        summary = batch.run(scans, lambda: datasets, settings, folder, forecasts, rejections.append)
    _errors.report(rejections, bool(summary.scans or summary.repeats))
    for words in _doubts(summary, forecasts):
        _errors.warn(words)
    return datasets.made


def _doubts(summary: Summary, forecasts: Forecasts) -> Iterator[str]:
    if summary.repeats:
        yield f"{summary.repeats} scans had come before, here or in the state, and made no product"
    if summary.scans and not summary.products:
        yield from summary.product_lines()
    for name, one in summary.products.items():
        if not one.usable:
            yield f"{name}: {one}"
        elif one.on_climatology and forecasts.available:
            yield (
                f"{name}: {one.on_climatology} scans had no forecast for their place and time; "
                f"the forecasts are valid at {forecasts.describe()}"
            )


def _in_files(paths: list[Path], config: Config) -> Iterator[Scan | Rejected]:
    return merged_scans(paths, config.known_platforms, config.imager_bands)


def _scans(sources: Source | Iterable[Source], config: Config) -> Iterator[Scan | Rejected]:
    """Each stream keeps its order, and they are interleaved by time, as a station has them."""
    paths: list[PathLike] = []
    streams: dict[str, list[Scan | Rejected]] = defaultdict(list)
    single = isinstance(sources, str | os.PathLike | Mapping)
    for source in list[Any]([sources] if single else sources):  # type: ignore[arg-type]
        if isinstance(source, str | os.PathLike):
            paths.append(source)
        elif isinstance(source, Mapping):
            for line in _arguments.lines_of(source):
                item = _admitted(line, config)
                streams[item.stream if isinstance(item, Scan) else ""].append(item)
        else:
            raise TypeError(f"expected a path or a scan's dict; found {type(source).__name__}")
    if not paths and not streams:
        raise ValueError("sources holds no file and no scan")
    from_files = ((_time(one), one) for one in _in_files(_arguments.paths_of(paths), config))
    merged = heapq.merge(*map(_with_due_times, streams.values()), from_files, key=lambda x: x[0])
    return (item for _, item in merged)


def _admitted(line: Message, config: Config) -> Scan | Rejected:
    try:
        return admit(line, config.known_platforms)
    except Rejected as rejection:
        return rejection


def _time(item: Scan | Rejected) -> float:
    return item.time if isinstance(item, Scan) else -math.inf


def _with_due_times(items: list[Scan | Rejected]) -> Iterator[tuple[float, Scan | Rejected]]:
    times = list(map(_time, items))
    return ((min(times[at : at + _LOOK_AHEAD]), item) for at, item in enumerate(items))


def _as_dict(scan: Scan) -> Message:
    """The arrays are the caller's own, to change at will."""
    given = {name: value for name, value in scan if value is not None and value is not False}
    arrays = {name: value.copy() for name, value in given.items() if isinstance(value, np.ndarray)}
    return {"v": VERSION} | given | arrays


class _Datasets:
    """Takes products as `Outputs` does, and keeps their files in memory."""

    def __init__(self, config: Config) -> None:
        self.made: dict[str, xarray.Dataset] = {}
        self._provenance = cache(partial(Provenance.of, config))
        self._open: dict[tuple[str, str], netcdf.InMemory] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for writer in self._open.values():
            writer.close()

    def write(self, product: Product) -> None:
        scan, name = product.scan, product.layout.name
        provenance = self._provenance(scan.platform, name)
        key = f"{scan.stream}/{name}", writers.form_of(product, "netcdf", provenance)
        if key not in self._open:
            self._open[key] = netcdf.InMemory(Path(f"{uuid.uuid4()}.nc"), product, provenance)
        self._open[key].write(product)

    def close(self) -> None:
        pass

    def finish(self) -> list[Path]:
        used = Counter[str]()
        for (name, _), writer in self._open.items():
            used[name] += 1
            self.made[name if used[name] == 1 else f"{name}/{used[name]}"] = writer.dataset()
        return []
