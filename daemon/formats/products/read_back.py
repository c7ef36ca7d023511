"""Products read back from our own netCDF files and recordings, a pass at a time.

Only the scans' times are read at first. A pass that is too large is then sampled evenly.
"""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import netCDF4
import numpy as np
from numpy.typing import NDArray

from daemon import catalogue
from daemon.errors import Cause, Rejected, quoted
from daemon.formats.common import recording
from daemon.messages import codec
from daemon.messages.product import FOOTPRINT, ProductSpec
from daemon.times import BETWEEN_PASSES_SECONDS
from processors.arrays import Float, Int

READ_BYTES = 256 << 20  # of one pass: 25 lines of IASI's `filled`
_MOST_SCANS, _MOST_FOOTPRINTS = 1000, 300  # a picture shows no more
_PROBED_ROWS = 16
_NETCDF = (b"\x89HDF", b"CDF")
_BIN_HEADERS = {0xC4: 1, 0xC5: 2, 0xC6: 4}  # msgpack's first byte, and those of the size after it
_AT_ONCE = 2048  # bytes of a recording; most of what lies between two arrays' data

Fields = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class ProductSwath:
    """Fields have a leading `scan` axis, but for labels. Footprints of position 0 are padding."""

    stream: str
    product: str
    every_time: Float  # of its scans, read or not
    flag_names: list[str]
    backgrounds: list[str]
    fields: Fields

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.fields[name]


def read(path: Path, budget: int = READ_BYTES) -> Iterator[ProductSwath]:
    """Raises Rejected: for a recording that is damaged, after the passes before the damage."""
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(_NETCDF):
        return _netcdf(path, budget)
    if head and recording.begins_one(head):
        return _recording(path, budget)
    raise _not_products("it is neither netCDF, a recording nor a state")


def spec_of(product: str) -> ProductSpec:
    spec: ProductSpec | None = catalogue.spec_of(product)
    if spec is None:
        raise Rejected(Cause.MALFORMED, f"this sounderd has no product {quoted(product)}")
    return spec


def _not_products(reason: str) -> Rejected:
    return Rejected(Cause.MALFORMED, f"{reason}; `sounderd process` makes products of level 1")


def _sampled(
    times: Float, scan_bytes: float, width: int, budget: int
) -> Iterator[tuple[Float, Int]]:
    """Each pass's times, and which scans to read. A wide image is thinned alike both ways."""
    order = np.argsort(times, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(times[order]) > BETWEEN_PASSES_SECONDS) + 1):
        most = min(_MOST_SCANS if _step(width) == 1 else _MOST_FOOTPRINTS, budget // scan_bytes)
        spread = np.linspace(0, rows.size - 1, min(rows.size, max(1, int(most))))
        yield times[rows], rows[spread.round().astype(int)]


def _step(width: int) -> int:
    return max(1, math.ceil(width / _MOST_FOOTPRINTS))


def _netcdf(path: Path, budget: int) -> Iterator[ProductSwath]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        variables = file.variables
        if not {"id", "time", "flags", "lat"} <= variables.keys() or not len(file["time"]):
            raise _not_products("it is netCDF, but holds no product of sounderd's")
        platform, instrument, product = str(file["id"][0]).split("/")[:3]
        times = file["time"][:]
        # A sector of an image is padded to the width of the disk, so some rows are sampled.
        probes = range(0, len(times), math.ceil(len(times) / _PROBED_ROWS))
        width = max(int(np.sum(file["position"][row] > 0)) for row in probes)
        scan, footprint = file["lat"].dimensions
        labels = {
            name: np.asarray(file[name][:])
            for name in spec_of(product).coordinates
            if name in variables
        }
        by_scan = {
            name: one
            for name, one in variables.items()
            if one.dimensions[:1] == (scan,) and np.dtype(one.dtype).kind in "fiu"
        }
        size = sum(math.prod(one.shape[1:]) * one.dtype.itemsize for one in by_scan.values())
        flag_names = file["flags"].flag_meanings.split()
        every_background = file["background"][:]
        for every_time, rows in _sampled(times, size, width, budget):
            fields = {
                name: _rows(one, rows, _step(width) if footprint in one.dimensions else 1)
                for name, one in by_scan.items()
            }
            used = np.flatnonzero((fields["position"] > 0).any(axis=0))[-1] + 1
            for name, one in by_scan.items():
                if footprint in one.dimensions:
                    fields[name] = fields[name][:, :used]
            backgrounds = sorted(set(every_background[rows]))
            stream = f"{platform}/{instrument}"
            yield ProductSwath(
                stream, product, every_time, flag_names, backgrounds, fields | labels
            )


def _rows(variable: Any, rows: Int, step: int) -> NDArray[Any]:
    """Runs of neighbouring rows are read at once. netCDF's own strides are very slow."""
    variable.set_var_chunk_cache(size=4 << 20)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    blocks = (variable[run[0] : run[-1] + 1] for run in runs)
    return np.concatenate([one[:, ::step].copy() if step > 1 else one for one in blocks])


def _recording(path: Path, budget: int) -> Iterator[ProductSwath]:
    # By stream, product and grid; and then by id, as a product may be published twice.
    found: dict[tuple[str, str, str], dict[str, tuple[float, int, int]]] = defaultdict(dict)
    width: dict[tuple[str, str, str], int] = {}
    size, start = path.stat().st_size, 0
    with path.open("rb") as file:
        while start < size:
            try:
                head, end = _skim(file, start)
                if end > size:
                    break
                if {"product", "flag_names"} <= head.keys():
                    stream = f"{head['platform']}/{head['instrument']}"
                    key = stream, head["product"], str(head.get("wavenumber", head.get("bands")))
                    found[key].setdefault(head["id"], (float(head["time"]), start, end))
                    width[key] = max(width.get(key, 0), head["lat"]["shape"][0])
            except (ValueError, LookupError, TypeError, msgpack.UnpackException):
                break
            start = end

        def message(first: float, last: float) -> dict[str, Any]:
            file.seek(int(first))
            return codec.unpack(file.read(int(last - first)))

        for key, entries in found.items():
            table = np.array(list(entries.values()))
            scan_bytes = np.mean(table[:, 2] - table[:, 1])
            for every_time, rows in _sampled(table[:, 0], scan_bytes, width[key], budget):
                yield _joined(key[0], key[1], every_time, table[rows, 1:], message, width[key])
    if start < size:
        reason = f"the recording is damaged or cut short; {size - start} bytes are left unread"
        raise Rejected(Cause.MALFORMED, reason, f"byte {start}")
    if not found:
        raise _not_products("the recording holds no products")


def _skim(file: BinaryIO, start: int) -> tuple[dict[Any, Any], int]:
    """The map that starts here, and where it ends. Its arrays' data is stepped over, unread."""

    def peek() -> bytes:
        return os.pread(file.fileno(), 5, start + unpacker.tell())

    def opened() -> Any:
        file.seek(start)
        limit = codec.MAX_MESSAGE_BYTES
        return msgpack.Unpacker(file, read_size=_AT_ONCE, max_buffer_size=limit, timestamp=1)

    unpacker = opened()

    def value() -> Any:
        nonlocal start, unpacker
        head = peek()
        if 0x80 <= head[0] <= 0x8F:
            return {unpacker.unpack(): value() for _ in range(unpacker.read_map_header())}
        if not (digits := _BIN_HEADERS.get(head[0])):
            return unpacker.unpack()
        start += unpacker.tell() + 1 + digits + int.from_bytes(head[1 : 1 + digits])
        unpacker = opened()
        return None

    found = {unpacker.unpack(): value() for _ in range(unpacker.read_map_header())}
    return found, start + unpacker.tell()


def _joined(
    stream: str,
    product: str,
    every_time: Float,
    spans: Float,
    message: Callable[[float, float], dict[str, Any]],
    width: int,
) -> ProductSwath:
    scans, backgrounds, spec = [], set(), spec_of(product)
    for span in spans:
        one = message(*span)
        backgrounds.add(one["background"])
        scan = {name: codec.to_array(v) for name, v in one.items() if isinstance(v, dict)}
        if (step := _step(width)) > 1:
            scan |= {name: scan[name][::step].copy() for name in _by_footprint(scan, spec)}
        scans.append(scan | {name: np.array(one[name]) for name in {"time", "bands"} & one.keys()})
    return ProductSwath(
        stream, product, every_time, one["flag_names"], sorted(backgrounds), _stacked(scans, spec)
    )


def _by_footprint(scan: Mapping[str, NDArray[Any]], spec: ProductSpec) -> list[str]:
    return [name for name in scan if scan[name].ndim and FOOTPRINT in spec.dimensions(name)]


def _stacked(scans: Sequence[Fields], spec: ProductSpec) -> Fields:
    """As in netCDF: scans may differ in their footprints and channels, and are padded."""
    first = scans[0]
    fields = {name: first[name] for name in spec.coordinates if name in first}
    # Where the axis is labelled by numbers alone, a message may hold only some of its places.
    labels = [name for name in fields if spec.dimensions(name) == (spec.dimension,)]
    axis = labels[0] if len(labels) == 1 and fields[labels[0]].dtype.kind in "iu" else None
    if axis:
        fields[axis] = np.unique(np.concatenate([scan[axis] for scan in scans]))
    width = max(len(scan["lat"]) for scan in scans)
    for name in _by_footprint(first, spec):
        by_channel = (
            axis if first[name].ndim == 2 and spec.dimension in spec.dimensions(name) else None
        )
        rest = fields[by_channel].shape if by_channel else first[name].shape[1:]
        fill = np.nan if first[name].dtype.kind == "f" else int(name == "flags")  # do not use
        block = fields[name] = np.full((len(scans), width, *rest), fill, first[name].dtype)
        for row, scan in zip(block, scans, strict=True):
            columns = np.searchsorted(fields[by_channel], scan[by_channel]) if by_channel else ...
            row[: len(scan[name]), columns] = scan[name]
    others = first.keys() - fields.keys()
    return fields | {name: np.array([scan[name] for scan in scans]) for name in others}
