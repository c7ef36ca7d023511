"""A run of one product as netCDF: the message's fields, with a leading `scan` dimension."""

import math
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from daemon.product import FOOTPRINT, SOFTWARE, Product

_BUFFER_BYTES = 4 << 20  # each write costs as much for one scan as for hundreds
_CHUNK_VALUES, _CHUNK_SCANS = 1 << 16, 256
_PLACE = {
    "position": {"long_name": "scan position, from 1"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "zenith": {"standard_name": "sensor_zenith_angle", "units": "degree"},
}


class Writer:
    """A scan with fewer footprints than the instrument has positions is padded at its end."""

    def __init__(self, path: Path, first: Product) -> None:
        self._file = netCDF4.Dataset(path, "w")
        self._waiting: list[Product] = []
        self._footprints = first.scan.description.positions
        self._scan_bytes = 0  # of the largest variable
        self._define(first)

    def write(self, product: Product) -> None:
        self._waiting.append(product)
        if len(self._waiting) * self._scan_bytes > _BUFFER_BYTES:
            self._flush()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._file.close()

    def _define(self, first: Product) -> None:
        file, layout = self._file, first.layout
        file.setncatts(
            {
                "v": 1,
                "platform": first.scan.platform,
                "instrument": first.scan.instrument,
                "product": layout.name,
                "software": SOFTWARE,
                "tables": first.tables,
            }
        )
        sizes = {FOOTPRINT: self._footprints, **first.sizes}
        for name, size in {"scan": None, **sizes}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("scan",)).setncatts(
            {"standard_name": "time", "units": "seconds since 1970-01-01 00:00:00"}
        )
        for name in ("id", "background"):
            file.createVariable(name, str, ("scan",))
        for name, attributes in _PLACE.items():
            dtype, fill = ("i4", 0) if name == "position" else ("f8", np.nan)
            variable = file.createVariable(
                name,
                dtype,
                ("scan", FOOTPRINT),
                fill_value=fill,
                chunksizes=(64, self._footprints),
            )
            variable.setncatts(attributes)
        for name, labels in first.coordinates.items():
            label_type: Any = str if labels.dtype.kind == "U" else labels.dtype
            file.createVariable(name, label_type, first.dimensions(name))[:] = labels
        for name, values in first.values.items():
            dimensions = first.dimensions(name)
            shape = [sizes[dimension] for dimension in dimensions]
            self._scan_bytes = max(self._scan_bytes, math.prod(shape) * values.itemsize)
            variable = file.createVariable(
                name,
                values.dtype,
                ("scan", *dimensions),
                fill_value=np.nan if values.dtype.kind == "f" else False,
                chunksizes=(min(max(1, _CHUNK_VALUES // math.prod(shape)), _CHUNK_SCANS), *shape),
            )
            place = ["lat", "lon"] if FOOTPRINT in dimensions else []
            along = [one for one in first.coordinates if {*first.dimensions(one)} <= {*dimensions}]
            variable.coordinates = " ".join(["time", *place, *along])
        for variable in file.variables.values():  # or each would keep 64 MB that is never read
            variable.set_var_chunk_cache(size=_BUFFER_BYTES)
        for name, (units, meaning, _) in layout.variables.items():
            file[name].setncatts({"units": units, "long_name": meaning})
        file["flags"].flag_masks = np.array(list(layout.flags), first.values["flags"].dtype)
        file["flags"].flag_meanings = " ".join(layout.flag_names)

    def _flush(self) -> None:
        products, self._waiting = self._waiting, []
        if not products:
            return
        file = self._file
        rows = slice(len(file["time"]), len(file["time"]) + len(products))
        file["time"][rows] = [product.scan.time for product in products]
        for name in ("id", "background"):
            file[name][rows] = np.array([getattr(product, name) for product in products], object)
        fields = [{**product.place, **product.values} for product in products]
        flags = products[0].layout.flags
        padding = {"flags": int(flags["DO_NOT_USE"] | flags["MISSING"])}
        for name in fields[0]:
            variable, arrays = file[name], [one[name] for one in fields]
            if FOOTPRINT in variable.dimensions:
                fill = padding.get(name, np.nan if variable.dtype.kind == "f" else 0)
                variable[rows] = self._padded(arrays, variable.dtype, fill)
            else:
                variable[rows] = np.stack(arrays)

    def _padded(self, arrays: list[NDArray[Any]], dtype: Any, fill: float) -> NDArray[Any]:
        block = np.empty((len(arrays), self._footprints, *arrays[0].shape[1:]), dtype)
        for row, array in zip(block, arrays, strict=True):
            row[: len(array)], row[len(array) :] = array, fill
        return block
