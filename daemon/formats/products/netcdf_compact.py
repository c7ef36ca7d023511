"""The netCDF file under `packing = "compact"`: the same variables, shuffled and deflated.

netCDF's own filters would deflate a pass of IASI in a minute. So the netCDF library only defines
the file, and h5py fills it, as it can store a chunk that has been deflated already.
"""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from daemon.formats.products import netcdf
from daemon.formats.products.provenance import Provenance
from daemon.messages.packing import FEWEST_VALUES, Deflated
from daemon.messages.product import ALL_BITS, Product

_SMALL_CHUNK_SCANS = 64


class Writer(netcdf.Writer):
    def __init__(self, path: Path, first: Product, provenance: Provenance) -> None:
        super().__init__(path, first, provenance)
        with self._explained():
            self._file.packing = "compact"
            self._file.close()
            self._file = h5py.File(path, "r+")
        # A dataset's cache of chunks lasts only while the dataset is open.
        self._variables = dict(self._file.items())
        for name in self._by_footprint:
            self._variables[name].resize(self._footprints, axis=1)  # if it can grow, it is empty

    def _storage(self, shape: list[int], thinned: bool) -> dict[str, Any]:
        scans = 1 if math.prod(shape) >= FEWEST_VALUES else _SMALL_CHUNK_SCANS
        filters = {"compression": "zlib", "complevel": 1, "shuffle": True}
        return filters | {"chunksizes": (scans, *shape)}

    def _put(self, name: str, start: int, rows: list[Any]) -> None:
        variable = self._variables[name]
        shape = variable.id.shape[1:]  # h5py's own properties each take as long as a small write
        if not shape or variable.chunks != (1, *shape):
            arrays = [row.array() if isinstance(row, Deflated) else row for row in rows]
            super()._put(name, start, arrays)
            return
        variable.id.set_extent((start + len(rows), *shape))
        for at, row in enumerate(rows, start):
            if not isinstance(row, Deflated) or row.shape != shape:
                plain = row.array() if isinstance(row, Deflated) else row
                row = Deflated.of(self._block(name, [plain])[0], ALL_BITS)
            variable.id.write_direct_chunk((at, *(0 for _ in shape)), row.data)

    def _store(self, name: str, start: int, block: NDArray[Any], left: int = 0) -> None:
        variable, place = self._variables[name], netcdf.place_of(block, start, left)
        for axis, part in enumerate(place):
            if part.stop > variable.shape[axis]:
                variable.resize(part.stop, axis=axis)
        variable[place] = block

    def _set_attribute(self, name: str, text: str) -> None:
        self._file.attrs[name] = np.bytes_(text)

    def _arrays_of(self, product: Product) -> dict[str, Any]:
        return {name: product.packed(name) for name in product.values}
