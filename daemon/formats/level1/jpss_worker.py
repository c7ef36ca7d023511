"""HDF5's work on a JPSS file. It imports little, as a granule waits for this process to start."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected
from daemon.formats.common import compression
from daemon.formats.level1.jpss_layout import COLLECTIONS, Collection, file_stamp, utc_seconds

_Array = NDArray[Any]

_MOST_SCANS = 40_000  # a day of ATMS
_H5PY_ERRORS = OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError


@contextmanager
def _opened(name: str) -> Iterator[h5py.File]:
    """HDF5's lock is not taken, as it would stop a decoder from opening its own file again."""
    with ExitStack() as stack:
        content = stack.enter_context(compression.opened(Path(name), final=True))
        plain = content.name == name
        with _guarded(name):
            file = stack.enter_context(h5py.File(name if plain else content, locking=False))
        yield file


@contextmanager
def _guarded(name: str) -> Iterator[None]:
    try:
        yield
    except _H5PY_ERRORS as error:
        reason = f"the HDF5 file is cut short or damaged ({error})"
        raise Rejected(Cause.MALFORMED, reason, name) from None


def is_jpss(name: str) -> Iterator[bool]:
    """Yields once. A file that HDF5 cannot open is left to the netCDF reader to report."""
    try:
        with _opened(name) as file, _guarded(name):
            found = "All_Data" in file
    except Rejected:
        found = False
    yield found


def contents(name: str) -> Iterator[tuple[str, dict[str, _Array | None]]]:
    """Yields once: the platform, and each collection with its scans' times if it is one of ours."""
    with _opened(name) as file, _guarded(name):
        if "All_Data" not in file:
            raise Rejected(Cause.MALFORMED, "it is HDF5, but has no All_Data group as JPSS's have")
        names = [group.removesuffix("_All") for group in file["All_Data"]]
        times: dict[str, _Array | None] = dict.fromkeys(names)
        ours = [COLLECTIONS[one] for one in names if one in COLLECTIONS]
        for one in sorted(ours, key=lambda one: not one.is_geolocation):
            times[one.name] = _times(file, one, times.get(one.geolocation))
        platform = _text(file.attrs.get("Platform_Short_Name", ""))
    yield platform, times


def _times(file: h5py.File, collection: Collection, located: _Array | None) -> _Array:
    """(scan) the times by which rows of data and of geolocation are paired. NaN is no scan.

    Args:
        located: those of the geolocation in the same file.
    """
    group = file[f"All_Data/{collection.name}_All"]
    count = _Dataset(group, *next(iter(collection.arrays.items()))).scans
    if located is not None and len(located) == count:
        return located
    if collection.instrument == "atms" and not collection.is_geolocation:
        beams = utc_seconds(_Dataset(group, "BeamTime", (96,)).read(0, count))
        return np.asarray(np.fmin.reduce(beams, axis=1))
    # CrIS's radiances have no times of their own, so both files go by their granules' starts.
    starts = _granule_starts(file, collection) if collection.instrument == "cris" else []
    nominal = None
    if starts and count % len(starts) == 0:
        into = collection.scan_period * np.arange(count // len(starts))
        nominal = np.add.outer(starts, into).ravel()
    if collection.is_geolocation:
        own = utc_seconds(_Dataset(group, "StartTime", ()).read(0, count))
        return own if nominal is None else nominal
    if nominal is None:
        reason = f"its {collection.name} has no granule times, by which to find its geolocation"
        raise Rejected(Cause.MALFORMED, reason)
    return np.asarray(nominal)


def _granule_starts(file: h5py.File, collection: Collection) -> list[float]:
    stem, starts = f"Data_Products/{collection.name}/{collection.name}", list[float]()
    while (granule := file.get(f"{stem}_Gran_{len(starts)}")) is not None:
        if "N_Beginning_Time_IET" in (attributes := granule.attrs):
            starts.append(utc_seconds(np.ravel(attributes["N_Beginning_Time_IET"]))[0])
        elif "Beginning_Time" in attributes:
            starts.append(_seconds(attributes["Beginning_Date"], attributes["Beginning_Time"]))
        else:
            break
    if not starts and (whole := file.get(f"{stem}_Aggr")) is not None:
        return [_seconds(*(whole.attrs[f"AggregateBeginning{one}"] for one in ("Date", "Time")))]
    return starts


def _seconds(date: object, time: object) -> float:
    moment = datetime.strptime(_text(date) + _text(time), "%Y%m%d%H%M%S.%fZ")
    return moment.replace(tzinfo=UTC).timestamp()


def _text(attribute: Any) -> str:
    value = np.ravel(attribute)[0]
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


class _Dataset:
    """An array by scan, through h5py's low-level calls: its own class is slow for small reads."""

    def __init__(self, group: h5py.Group, name: str, shape: Sequence[int]) -> None:
        self._name, self._id = name, h5py.h5d.open(group.id, name.encode())
        found, self._type = self._id.shape, self._id.dtype.newbyteorder("=")
        if not found or found[1:] != tuple(shape) or self._type.kind not in "iuf":
            raise ValueError(f"{name} has shape {found}; expected {('scans', *shape)}")
        self.scans, self._shape = int(found[0]), tuple(shape)
        if self.scans > _MOST_SCANS:
            reason = f"{name} claims {self.scans} scans; the limit is {_MOST_SCANS}"
            raise Rejected(Cause.TOO_LARGE, reason)

    def read(self, first: int = 0, end: int | None = None) -> _Array:
        if (end := self.scans if end is None else end) > self.scans:
            raise ValueError(f"{self._name} has too few scans")
        values = np.empty((end - first, *self._shape), self._type)
        wanted = memory = h5py.h5s.ALL
        if len(values) < self.scans:
            wanted, memory = self._id.get_space(), h5py.h5s.create_simple(values.shape)
            wanted.select_hyperslab((first, *(0 for _ in self._shape)), values.shape)
        self._id.read(memory, wanted, values)
        return values

    def is_allocated(self) -> bool:
        """Whether every part of it has been written to."""
        if not (chunk := h5py.Dataset(self._id).chunks):
            return bool(self._id.get_storage_size())
        counts = (-(-size // step) for size, step in zip(self._id.shape, chunk, strict=True))
        return bool(self._id.get_num_chunks() == math.prod(counts))


class _Group:
    """One collection's arrays, of which some rows are wanted."""

    def __init__(self, file: h5py.File, name: str, collection: Collection, settled: bool) -> None:
        self._name = name
        with _guarded(name):
            group = file[f"All_Data/{collection.name}_All"]
            has = group.id.links.exists
            given = {key: shape for key, shape in collection.optional.items() if has(key.encode())}
            self._datasets = {
                key: _Dataset(group, key, shape)
                for key, shape in (collection.arrays | given).items()
            }
            if not (settled or all(map(_Dataset.is_allocated, self._datasets.values()))):
                raise ValueError("an array has not been written")
            self._scans = next(iter(self._datasets.values())).scans
            self._factors = None
            if collection.factors:
                factors = _Dataset(group, collection.factors, ()).read()
                self._factors = factors.reshape(-1, 2)
                if not factors.size or self._scans % len(self._factors):
                    raise ValueError(f"{self._scans} scans have {len(self._factors)} scales")

    def read(self, rows: _Array) -> dict[str, _Array]:
        first, end = int(rows.min()), int(rows.max()) + 1
        in_order = end - first == len(rows) and bool((np.diff(rows) == 1).all())
        arrays = {}
        with _guarded(self._name):
            for key, dataset in self._datasets.items():
                values = dataset.read(first, end)
                arrays[key] = values if in_order else values[rows - first]
        if self._factors is not None:
            arrays["granule"] = rows // (self._scans // len(self._factors))
            arrays["factors"] = self._factors[arrays["granule"]]
        return arrays


def blocks(sides: Sequence[Mapping[str, Any]], at_once: int) -> Iterator[list[dict[str, _Array]]]:
    """The arrays of the data and of the geolocation, as stored, for so many scans at a time.

    Args:
        sides: of each, the `path`, the `stamp` that it had when its rows were paired, whether it
            has `settled`, the `collection`, and the `rows`.
    """
    with ExitStack() as stack:
        files = {path: stack.enter_context(_opened(path)) for path in {s["path"] for s in sides}}
        groups = [
            _Group(files[s["path"]], s["path"], COLLECTIONS[s["collection"]], s["settled"])
            for s in sides
        ]
        for first in range(0, len(sides[0]["rows"]), at_once):
            block = [
                group.read(side["rows"][first : first + at_once])
                for group, side in zip(groups, sides, strict=True)
            ]
            for side in sides:
                if file_stamp(Path(side["path"]).stat()) != side["stamp"]:
                    reason = "it was overwritten while it was being read"
                    raise Rejected(Cause.MALFORMED, reason, side["path"])
            yield block
