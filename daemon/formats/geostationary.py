"""AHI in Himawari Standard Data, and ABI in level 1b netCDF. A file holds one band of an image.

Satpy calibrates and locates the pixels. Which image a file belongs to is read here.
"""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats import compression, satpy_scene, scan_records
from daemon.formats.parts import Message, layout, platform_named
from processors.arrays import Float, Int

THERMAL_BANDS = range(7, 17)

# The bands of one image start within seconds of each other; images of a sector are 30 s apart.
_SAME_IMAGE_SECONDS = 14.0
_LINES_AT_ONCE = 226  # the height of ABI's chunks

# Blocks 1 to 7 of the header have fixed sizes (Himawari Standard Data User's Guide, JMA).
_HSD = layout(
    1051,
    satellite=(6, "S16"),
    area=(38, "S4"),
    start=(46, "<f8"),  # modified Julian date
    header_bytes=(70, "<u4"),
    columns=(287, "<u2"),
    lines=(289, "<u2"),
    band=(601, "<u2"),
    segments=(1007, "u1"),
    segment=(1008, "u1"),
    first_line=(1009, "<u2"),
)
_MJD_OF_1970 = 40587
_HIMAWARI = {"Himawari-8": "himawari-8", "Himawari-9": "himawari-9"}
_GOES = {f"G{number}": f"goes-{number}" for number in range(16, 20)}


class Band(NamedTuple):
    platform: str
    instrument: str
    number: int
    time: float  # at which the image, or its segment, was begun
    sector: tuple[object, ...]  # the same for all bands of one
    first_line: int  # from 1, at the north of the image
    name: str  # under which Satpy knows such a file
    size: int = 0  # in bytes, where the header tells

    def shares_image(self, other: "Band") -> bool:
        same = (self.platform, self.sector) == (other.platform, other.sector)
        return same and abs(self.time - other.time) < _SAME_IMAGE_SECONDS


def begins_hsd(head: bytes) -> bool:
    return head[:3] == b"\x01\x1a\x01" and head.startswith(b"Himawari", 6)


def hsd_band(path: Path) -> Band:
    if len(head := compression.head(path)) < _HSD.itemsize:
        raise Rejected(Cause.MALFORMED, "the file is cut short in its header")
    header = np.frombuffer(head, _HSD, 1)[0]
    satellite = header["satellite"].decode("ascii", "replace")
    number, segment, segments = (int(header[key]) for key in ("band", "segment", "segments"))
    return Band(
        platform_named(_HIMAWARI, satellite, "Himawari Standard Data"),
        "ahi",
        number,
        time=float(np.round((header["start"] - _MJD_OF_1970) * 86400, 3)),
        sector=(header["area"], segment),
        first_line=int(header["first_line"]),
        name=f"HS_H08_20000101_0000_B{number:02}_FLDK_R20_S{segment:02}{segments:02}.DAT",
        size=int(header["header_bytes"]) + 2 * int(header["lines"]) * int(header["columns"]),
    )


def begins_netcdf(head: bytes) -> bool:
    return head.startswith(b"\x89HDF")


def abi_band(path: Path) -> Band:
    with tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as file:
            packed = not begins_netcdf(file.read(8))
        if packed:
            _copy(path, Path(folder, "band.nc"))
        try:
            dataset = netCDF4.Dataset(Path(folder, "band.nc") if packed else path)
        except OSError:
            raise Rejected(Cause.MALFORMED, "the netCDF file is cut short or damaged") from None
        with dataset:
            if not {"Rad", "band_id", "goes_imager_projection"} <= dataset.variables.keys():
                raise Rejected(Cause.MALFORMED, "it is netCDF or HDF5, but not ABI level 1b")
            satpy_scene.require("ABI level 1b")
            try:
                return _abi_band(dataset)
            except (AttributeError, IndexError, RuntimeError, ValueError) as error:
                raise Rejected(Cause.MALFORMED, f"the ABI file is damaged: {error}") from None


def _abi_band(dataset: netCDF4.Dataset) -> Band:
    number, satellite = int(np.ravel(dataset["band_id"][...])[0]), str(dataset.platform_ID)
    start = datetime.fromisoformat(dataset.time_coverage_start).replace(tzinfo=UTC)
    dates = "_".join(f"{letter}20000010000000" for letter in "sec")
    return Band(
        platform_named(_GOES, satellite, "ABI level 1b"),
        "abi",
        number,
        time=start.timestamp(),
        sector=(dataset["Rad"].shape, *(round(float(dataset[axis][0]), 5) for axis in "xy")),
        first_line=1,
        name=f"OR_ABI-L1b-RadF-M6C{number:02}_{satellite}_{dates}.nc",
    )


def _copy(path: Path, copy: Path) -> None:
    with compression.opened(path, final=True) as content, copy.open("wb") as file:
        shutil.copyfileobj(content, file)


def lines(files: Mapping[Band, Path]) -> Iterator[Message | Rejected]:
    """The lines of one image. Pixels in space are NaN, and lines with no others are left out."""
    bands = sorted(files, key=lambda band: band.number)
    first = bands[0]
    reader, letter = ("ahi_hsd", "B") if first.instrument == "ahi" else ("abi_l1b", "C")
    shared = {
        "platform": first.platform,
        "instrument": first.instrument,
        "channels": [band.number for band in bands],
    }
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder, band.name) for band in bands]
        for band, copy in zip(bands, copies, strict=True):
            _copy(files[band], copy)
            if (size := copy.stat().st_size) < band.size:
                reason = f"band {band.number} is cut short, at {size} of {band.size} bytes"
                raise Rejected(Cause.MALFORMED, reason)
        with satpy_scene.guarded():
            names = [f"{letter}{band.number:02}" for band in bands]
            scene = satpy_scene.load(reader, copies, names, pad_data=False)
            datasets = [scene[name] for name in names]
        for top in range(0, len(datasets[0]), _LINES_AT_ONCE):
            rows = slice(top, top + _LINES_AT_ONCE)
            with satpy_scene.guarded():
                fields = _block(datasets, rows, first.time)
                if first.instrument == "abi":
                    fields["quality"] = np.stack([_abi_quality(one, rows) for one in copies], -1)
            earth = np.flatnonzero(np.isfinite(fields["lat"]).any(axis=1))
            fields = {name: values[earth] for name, values in fields.items()}
            number, time = first.first_line + top + earth, np.full(earth.size, first.time)
            yield from scan_records.messages(shared, number, time, fields)


def _block(datasets: list[Any], rows: slice, time: float) -> dict[str, Any]:
    from pyorbital.astronomy import sun_zenith_angle
    from pyorbital.orbital import get_observer_look

    tb = np.stack(satpy_scene.computed([one[rows] for one in datasets]), axis=-1)
    area, orbit = (datasets[0].attrs[key] for key in ("area", "orbital_parameters"))
    lon, lat = area.get_lonlats(data_slice=(rows, slice(None)))
    earth = np.isfinite(lon + lat)  # space is at infinity
    lon, lat, when = lon[earth], lat[earth], np.datetime64(round(time), "s")
    satellite = np.array([[orbit["projection_longitude"], 0, orbit["projection_altitude"] / 1000]])
    _, elevation = get_observer_look(*satellite.T, when, lon, lat, np.zeros(1))
    tb[~earth] = np.nan

    def placed(values: Float) -> Float:
        whole = np.full(earth.shape, np.nan, np.float32)
        whole[earth] = values
        return whole

    return {
        "tb": tb,
        "lat": placed(lat),
        "lon": placed(lon),
        "zenith": placed(np.minimum(90 - elevation, 90)),
        "solar_zenith": placed(sun_zenith_angle(when, lon, lat)),
    }


def _abi_quality(copy: Path, rows: slice) -> Int:
    """Satpy does not read DQF: 0 good, 1 conditionally usable, and from 2 out of range or worse."""
    with netCDF4.Dataset(copy) as dataset:
        if "DQF" not in dataset.variables:
            return np.zeros(dataset["Rad"][rows].shape, np.uint8)
        dataset.set_auto_maskandscale(False)
        return np.asarray(np.minimum(dataset["DQF"][rows].astype(np.uint8), scan_records.UNUSABLE))
