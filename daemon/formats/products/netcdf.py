"""A run of one product as netCDF: the message's fields, with a leading `scan` dimension.

The library is not thread-safe: a process may write from one thread only.
"""

import json
import math
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from daemon.formats.products import cf_attributes, coordinates
from daemon.formats.products.provenance import Provenance
from daemon.messages.product import FOOTPRINT, TB, Product
from daemon.times import iso_time
from processors.planck import brightness_temperature

if TYPE_CHECKING:
    import xarray

# A write costs as much for one small scan as for hundreds, so each variable gathers this much.
_BUFFER_BYTES = 1 << 17
_CACHE_BYTES, _THINNED_CACHE_BYTES = 1 << 14, 4 << 20
_CHUNK_VALUES, _CHUNK_SCANS = 1 << 16, 256


@dataclass
class Column:
    """A variable that has a row for each scan."""

    dtype: np.dtype[Any]
    by_footprint: bool
    row_values: int = 1
    written: int = 0  # rows
    waiting: list[Any] = field(default_factory=list)

    @property
    def is_due(self) -> bool:
        rows = len(self.waiting)
        return rows == _CHUNK_SCANS or rows * self.row_values * self.dtype.itemsize > _BUFFER_BYTES


class Writer:
    """A scan with fewer footprints than the instrument has positions is padded at its end.

    But an imager's file is only as wide as its sector, and grows if a wider line comes.
    """

    _IN_MEMORY = False

    def __init__(self, path: Path, first: Product, provenance: Provenance) -> None:
        self._path = path
        self._with_tb = json.loads(provenance.settings).get("files", {}).get("filled_tb", False)
        self._times: list[float] = []
        self._columns: dict[str, Column] = {}
        self._footprints, self._positions = first.width, first.scan.description.positions
        self._flags_of_padding = int(
            first.layout.flags["DO_NOT_USE"] | first.layout.flags["MISSING"]
        )
        with self._explained():
            self._file: Any = netCDF4.Dataset(path, "w", diskless=self._IN_MEMORY)
            self._file.set_fill_off()  # every value is written, so no chunk need be filled first
            self._file.setncatts(cf_attributes.of_file(first, provenance))
            self._define(_with_tb(first) if self._with_tb else first)

    def write(self, product: Product) -> None:
        if product.width > self._footprints:
            with self._explained():
                self._widen(min(max(product.width, 2 * self._footprints), self._positions))
        # The product itself would keep its scan's spectra in memory while it waited.
        arrays = self._arrays_of(_with_tb(product) if self._with_tb else product)
        of_scan = {"time": product.scan.time, "id": product.id, "background": product.background}
        self._times.append(product.scan.time)
        for name, row in {**of_scan, **product.place, **arrays}.items():
            self._columns[name].waiting.append(row)
        if due := [name for name, column in self._columns.items() if column.is_due]:
            with self._explained():
                self._flush(due)

    def close(self) -> None:
        with self._explained(), self._file:
            self._finish()

    def _finish(self) -> None:
        self._flush(self._columns)
        self._store("scan", 0, np.arange(len(self._times)))
        self._set_attribute("time_coverage_start", iso_time(min(self._times)))
        self._set_attribute("time_coverage_end", iso_time(max(self._times)))

    def _widen(self, width: int) -> None:
        """Pad the scans that have been written."""
        self._flush(self._columns)
        old, self._footprints = self._footprints, width
        self._store(FOOTPRINT, old, np.arange(old, width) + 1)
        for name in self._by_footprint:
            self._columns[name].row_values = self._columns[name].row_values // old * width
            nothing = np.empty((0, *self._file[name].shape[2:]))
            for start in range(0, len(self._times), _CHUNK_SCANS):
                rows = [nothing] * min(_CHUNK_SCANS, len(self._times) - start)
                self._store(name, start, self._block(name, rows)[:, old:], old)

    @property
    def _by_footprint(self) -> list[str]:
        return [name for name, column in self._columns.items() if column.by_footprint]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """For a full disk, the library says only "HDF error", or even "Permission denied"."""
        try:
            yield
        except (RuntimeError, OSError) as error:
            folder, said = self._path.parent, getattr(error, "strerror", None) or error
            free = shutil.disk_usage(folder).free / 1e6
            raise OSError(f"cannot write in {folder}, with {free:.0f} MB free ({said})") from None

    def _define(self, first: Product) -> None:
        file = self._file
        sizes = {FOOTPRINT: self._footprints, **first.sizes}
        for name, size in {"scan": None, **sizes}.items():
            grows = name == FOOTPRINT and self._footprints < self._positions
            file.createDimension(name, None if grows else size)
        thinned = 2 * first.scan.lat.size <= self._positions
        file.createVariable("scan", "i4", ("scan",)).long_name = "order of processing, from 0"
        for name, attributes in cf_attributes.OF_SCAN.items():
            kind: Any = "f8" if name == "time" else str
            file.createVariable(name, kind, ("scan",)).setncatts(attributes)
            self._columns[name] = Column(np.dtype(float if name == "time" else object), False)
        for name, attributes in cf_attributes.OF_PLACE.items():
            dtype, fill = ("i4", 0) if name == "position" else ("f8", np.nan)
            storage = self._storage([self._footprints], thinned)
            storage["chunksizes"] = min(storage["chunksizes"][0], 64), self._footprints
            dimensions: tuple[str, ...] = "scan", FOOTPRINT
            variable = file.createVariable(name, dtype, dimensions, fill_value=fill, **storage)
            variable.setncatts(attributes)
            self._columns[name] = Column(np.dtype(dtype), True, self._footprints)
        for name, labels in first.coordinates.items():
            self._label(name, first.dimensions(name), labels)
        added = coordinates.added(first, sizes)
        for one in added:
            self._label(one.name, (one.dimension,), one.labels).setncatts(one.attributes)
        for name, values in first.values.items():
            dimensions = first.dimensions(name)
            shape = [sizes[dimension] for dimension in dimensions]
            file.createVariable(
                name,
                values.dtype,
                ("scan", *dimensions),
                fill_value=np.nan if values.dtype.kind == "f" else False,
                **self._storage(shape, thinned),
            )
            self._columns[name] = Column(values.dtype, FOOTPRINT in dimensions, math.prod(shape))
        for name in (*first.coordinates, *first.values):
            file[name].setncatts(cf_attributes.of_variable(first, name, added))
        file.set_auto_maskandscale(False)
        file.sync()  # a cache can be set only once the variables exist in the file
        for variable in file.variables.values():
            # A chunk that does not fit its cache goes straight to the file, with no copy. But a
            # compressed one must be whole. By default each variable keeps up to 64 MB.
            variable.set_var_chunk_cache(size=_THINNED_CACHE_BYTES if thinned else _CACHE_BYTES)

    def _label(self, name: str, dimensions: tuple[str, ...], labels: NDArray[Any]) -> Any:
        kind: Any = str if labels.dtype.kind == "U" else labels.dtype
        if kind is str and dimensions == (name,):
            # CF wants a variable `band(band)` to be numeric. xarray joins characters into an index.
            length = max(len(label.encode()) for label in labels.tolist())
            characters = self._file.createDimension(f"{name}_character", length).name
            variable = self._file.createVariable(name, "S1", (name, characters))
            variable.setncattr("_Encoding", "utf-8")
        else:
            variable = self._file.createVariable(name, kind, dimensions)
        variable[:] = labels
        return variable

    def _storage(self, shape: list[int], thinned: bool) -> dict[str, Any]:
        """Thinned scans are mostly padding, and sectors are many. Whole ones are too noisy."""
        scans = min(max(1, _CHUNK_VALUES // math.prod(shape)), _CHUNK_SCANS)
        filters = {"compression": "zlib", "complevel": 1} if thinned else {}
        return filters | {"chunksizes": (scans, *shape)}

    def _arrays_of(self, product: Product) -> Mapping[str, Any]:
        return product.values

    def _flush(self, names: Iterable[str]) -> None:
        for name in names:
            if rows := (column := self._columns[name]).waiting:
                column.waiting = []
                self._put(name, column.written, rows)
                column.written += len(rows)

    def _put(self, name: str, start: int, rows: list[Any]) -> None:
        self._store(name, start, self._block(name, rows))

    def _block(self, name: str, rows: list[Any]) -> NDArray[Any]:
        """(scan, ...) with each scan's footprints padded."""
        dtype = self._columns[name].dtype
        if not self._columns[name].by_footprint:
            return np.array(rows, dtype)
        if len(rows) == 1 and len(rows[0]) == self._footprints:
            return np.asarray(rows[0][None], dtype)
        blank = np.nan if dtype.kind == "f" else 0
        block = np.empty((len(rows), self._footprints, *rows[0].shape[1:]), dtype)
        for padded, row in zip(block, rows, strict=True):
            padded[: len(row)] = row
            padded[len(row) :] = self._flags_of_padding if name == "flags" else blank
        return block

    def _store(self, name: str, start: int, block: NDArray[Any], left: int = 0) -> None:
        """From the scan `start` on, and from the footprint `left` on."""
        self._file[name][place_of(block, start, left)] = block

    def _set_attribute(self, name: str, text: str) -> None:
        self._file.setncattr(name, text)


class InMemory(Writer):
    """The same file, which never reaches a disk. `path` only tells it from others that are open."""

    _IN_MEMORY = True

    def dataset(self) -> "xarray.Dataset":
        """As xarray opens the file. Nothing can be written afterwards."""
        import xarray

        self._finish()
        store = xarray.backends.NetCDF4DataStore(self._file)  # type: ignore[no-untyped-call]
        with xarray.open_dataset(store) as dataset:
            return dataset.load()

    def close(self) -> None:
        if self._file.isopen():
            self._file.close()


def place_of(block: NDArray[Any], *corner: int) -> tuple[slice, ...]:
    """Along the first two dimensions of a variable, or its only one."""
    return tuple(slice(at, at + size) for at, size in zip(corner, block.shape, strict=False))


def _with_tb(product: Product) -> Product:
    """`filled`, with the brightness temperatures that its messages leave out for their size."""
    radiance, spec = product.values["radiance"], product.layout
    tb = brightness_temperature(product.coordinates["wavenumber"].astype(radiance.dtype), radiance)
    return replace(
        product,
        layout=replace(spec, variables={**spec.variables, "tb": TB}),
        values={**product.values, "tb": tb},
    )
