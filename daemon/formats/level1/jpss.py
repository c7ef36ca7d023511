"""ATMS and CrIS in JPSS's HDF5, as CSPP and NOAA write it: from the stored arrays to scans.

Data and geolocation may be in separate files, which `ingest/granules.py` pairs. Bits count from 0
at the least significant, and are judged as the same flags are in BUFR.
"""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected, quoted
from daemon.formats import sandbox
from daemon.formats.common import compression
from daemon.formats.common.noaa_quality import any_bit, in_range, verdict
from daemon.formats.common.reader_api import Block, Foreign, is_sparse, unsupported
from daemon.formats.level1.jpss_layout import (
    ATMS_CHANNEL_FLAGS,
    ATMS_THERMOMETER_FLAGS,
    COLLECTIONS,
    CRIS_BANDS,
    GEOMETRY,
    Collection,
    file_stamp,
    utc_seconds,
)
from processors.arrays import Bool, Float, Int
from processors.platform_names import platform_name

_Arrays = Mapping[str, NDArray[Any]]

_WORKER = "daemon.formats.level1.jpss_worker"
_HDF5, _USER_BLOCK = b"\x89HDF\r\n\x1a\n", b"<HDF_UserBlock>"
_HDF5_AFTER = 512, 1024, 2048, 4096  # the usual sizes of a user block
_SCANS_AT_ONCE = {"atms": 360, "cris": 4}  # whole granules, and a few MB
_FIRST_FILL_COUNT = 65528
_HIGHEST_FILL = -999.0  # of real numbers, whose fill values are -999.2 to -999.9
_GUARD_CHANNELS = 2
_MOST_NOISE_K = 40.0
_OPTIONAL_ANGLES = GEOMETRY["azimuth"], GEOMETRY["solar_zenith"]


class Holding(NamedTuple):
    """A collection in a file."""

    platform: str
    collection: Collection
    times: Float  # (row) by which data and geolocation are paired; NaN where there is no scan
    stamp: str  # of the file, when the times were read

    @property
    def stream(self) -> str:
        return f"{self.platform}/{self.collection.instrument}"

    @property
    def start(self) -> float:
        return float(np.fmin.reduce(self.times, initial=np.inf))


class Side(NamedTuple):
    """The data, or the geolocation, of some scans."""

    path: Path
    settled: bool  # else its writer may not have finished
    holding: Holding
    rows: Int


def begins(head: bytes) -> bool:
    """Whether it has a user block, or else the group that all JPSS files have."""
    if head.startswith(_USER_BLOCK) or any(head.startswith(_HDF5, at) for at in _HDF5_AFTER):
        return True
    return head.startswith(_HDF5) and b"All_Data" in head


def is_bare(path: Path) -> bool:
    """Whether an HDF5 file is JPSS's, though its first bytes do not show it."""
    [found] = sandbox.results(f"{_WORKER}.is_jpss", str(path.absolute()))
    return bool(found)


def holdings(path: Path, platforms: Mapping[str, int]) -> list[Holding]:
    """What the file has of ATMS and CrIS. Other products are mostly known without opening it."""
    listed = re.findall(rb"<N_Collection_Short_Name>([\w-]{1,60})<", head := compression.head(path))
    if listed and b"</HDF_UserBlock>" in head:
        _check_collections([name.decode() for name in listed])
    stamp = file_stamp(path.stat())
    try:
        [(code, found)] = sandbox.results(f"{_WORKER}.contents", str(path.absolute()))
    except Rejected as rejection:
        raise Rejected(rejection.cause, rejection.reason) from None
    _check_collections(list(found))
    if not (platform := platform_name(code, platforms)):
        reason = f"satellite {quoted(code)} of JPSS is not known; declare it under [platforms]"
        raise Rejected(Cause.UNKNOWN_PLATFORM, reason)
    return [
        Holding(platform, COLLECTIONS[name], times, stamp)
        for name, times in found.items()
        if times is not None
    ]


def _check_collections(names: list[str]) -> None:
    if not COLLECTIONS.keys() & names:
        readable = ", ".join(sorted(one.prefix for one in COLLECTIONS.values()))
        shown = ", ".join(quoted(name).strip("'") for name in names[:3]) or "nothing"
        refusal = unsupported(shown, "JPSS's products", readable)
        imagery = names and all(name.startswith("VIIRS") for name in names)
        raise Foreign(*refusal.args) if imagery else refusal


def blocks(data: Side, geolocation: Side) -> Iterator[Block | Rejected]:
    """The scans of paired rows. A rejection that is raised has the damaged file as its subject."""
    collection, sides = data.holding.collection, (data, geolocation)
    request = [
        {
            "path": str(side.path.absolute()),
            "stamp": side.holding.stamp,
            "settled": side.settled,
            "collection": side.holding.collection.name,
            "rows": side.rows,
        }
        for side in sides
    ]
    at_once = _SCANS_AT_ONCE[collection.instrument]
    for stored, located in sandbox.results(f"{_WORKER}.blocks", request, at_once):
        for side, arrays in zip(sides, (stored, located), strict=True):
            if not side.settled and _is_unwritten(side, arrays):
                raise Rejected(Cause.MALFORMED, "it is unfinished", str(side.path.absolute()))
        decode = _atms if collection.instrument == "atms" else _cris
        fields = decode(collection, stored, _is_poorly_located(located)) | _geometry(located)
        time = utc_seconds(located["StartTime"])
        if (untimed := np.isnan(time)).any():  # a short granule ends in rows of fill
            values = fields["tb" if "tb" in fields else "radiance"][untimed]
            if lost := np.isfinite(values).any(axis=(1, 2)).sum():
                yield Rejected(Cause.BAD_TIME, "their geolocation has no time", f"{lost} scans")
            time, fields = time[~untimed], {name: one[~untimed] for name, one in fields.items()}
        shared = {
            "platform": data.holding.platform,
            "instrument": collection.instrument,
            "antenna": collection.name == "ATMS-TDR",
        }
        yield Block(shared, time, fields)


def _is_unwritten(side: Side, arrays: _Arrays) -> bool:
    """A file that is filled out of order has gaps of zeros. Real data never has two in a row."""
    measured = arrays.keys() & {*side.holding.collection.arrays, *_OPTIONAL_ANGLES}
    zeros = [arrays[name].ravel() == 0 for name in measured]
    if any((one[1:] & one[:-1]).any() for one in zeros):
        return True
    with side.path.open("rb") as file:
        sparse = is_sparse(file, _HDF5_AFTER[-1], file.seek(0, os.SEEK_END))
    return sparse or ("factors" in arrays and not arrays["factors"][:, 0].all())


def _geometry(located: _Arrays) -> dict[str, Float]:
    """(scan, footprint). CrIS's footprints count through each field of regard in turn."""
    count = len(located["StartTime"])
    degrees = {
        field: located[name].reshape(count, -1).astype(np.float32, copy=False)
        for field, name in GEOMETRY.items()
        if name in located
    }
    return in_range(**degrees)


def _is_poorly_located(located: _Arrays) -> Bool:
    """(scan) with a long gap in the ephemeris or the attitude."""
    flags = located.get("QF1_ATMSSDRGEO", located.get("QF1_CRISSDRGEO"))
    return np.zeros(len(located["StartTime"]), bool) if flags is None else any_bit(flags, 1)


def _flags(collection: Collection, stored: _Arrays, count: int) -> dict[str, Int]:
    """The quality flags. Any that the file lacks are taken as not set."""
    return {
        name: stored[name] if name in stored else np.zeros((count, *shape), np.uint8)
        for name, shape in collection.optional.items()
    }


def _atms(collection: Collection, stored: _Arrays, poorly_located: Bool) -> dict[str, Any]:
    counts = stored[next(iter(collection.arrays))]
    scale, offset = stored["factors"].astype(np.float32).T[..., None, None]
    tb = counts.astype(np.float32)
    tb *= np.where(scale > 0, scale, np.nan)  # a missing granule has fill for its factors
    if offset.any():
        tb += offset
    if not 0 < counts.min() <= counts.max() < _FIRST_FILL_COUNT:
        tb[(counts == 0) | (counts >= _FIRST_FILL_COUNT)] = np.nan
    fields = {"tb": tb}
    if "NEdTWarm" in stored:
        fields["noise"] = _granule_noise(stored["NEdTWarm"], stored["granule"])
    flags = _flags(collection, stored, len(tb))
    calibration, out_of_range, inconsistent = (flags[name] for name in ATMS_CHANNEL_FLAGS)
    line = (
        poorly_located
        | any_bit(flags["QF19_SCAN_ATMSSDR"], 0, 2, 3, 4, 5)  # time, thermometers, antenna position
        | np.any([flags[name] for name in ATMS_THERMOMETER_FLAGS], axis=0)
    )
    quality = verdict(
        any_bit(calibration, 1),  # gain error
        any_bit(calibration, 0, 3, 4)  # the Moon in the view of space; too few calibration views
        | (out_of_range != 0)
        | (inconsistent != 0)
        | line[:, None],
    )
    if quality.any():
        fields["quality"] = np.broadcast_to(quality[:, None].astype(np.int32), tb.shape)
    return fields


def _granule_noise(noise: Float, granule: Int) -> Float:
    """(scan, channel) the root mean square over each granule.

    A scan's own figure comes from four views of the warm target, and varies tenfold by chance.
    """
    known = (noise > 0) & (noise < _MOST_NOISE_K)
    _, first, own = np.unique(granule, return_index=True, return_inverse=True)
    squares = np.add.reduceat(np.where(known, noise, 0).astype(float) ** 2, first)
    counts = np.add.reduceat(known, first, dtype=int)
    return np.asarray(np.sqrt(squares / np.where(counts, counts, np.nan))[own], np.float32)


def _cris(collection: Collection, stored: _Arrays, poorly_located: Bool) -> dict[str, Any]:
    """The radiances are unapodised, and in our unit already."""
    bands = [stored[name][..., _GUARD_CHANNELS:-_GUARD_CHANNELS] for name in CRIS_BANDS]
    count = len(bands[0])
    radiance = np.concatenate(bands, axis=-1, dtype=np.float32).reshape(count, 270, -1)
    if not radiance.min() > _HIGHEST_FILL:
        radiance[radiance <= _HIGHEST_FILL] = np.nan
    flags = _flags(collection, stored, count)
    summary, detail = flags["QF3_CRISSDR"], flags["QF4_CRISSDR"]
    line = poorly_located | any_bit(flags["QF1_SCAN_CRISSDR"], 1, 2, 3, 4, 5)
    quality = verdict(
        # The spectrum, its location, a calibration or the fringe count correction is invalid.
        any_bit(summary, 1, 2, 4, 6, 7)
        | any_bit(detail, 1, 2, 3),  # bad raw data, a fringe count error, a clipped interferogram
        any_bit(summary, 0, 3, 5)  # degraded
        | any_bit(flags["QF2_CRISSDR"], 0, 1)[:, None]  # the Moon in the view of space
        | line[:, None, None, None],  # time, laser or instrument temperatures
    )
    if not quality.any():
        return {"radiance": radiance}
    by_band = quality.reshape(count, 270, -1).astype(np.int32)
    sizes = [band.shape[-1] for band in bands]
    return {"radiance": radiance, "quality": np.repeat(by_band, sizes, axis=-1)}
