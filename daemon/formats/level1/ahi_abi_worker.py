"""HDF5's and Satpy's work on the bands of a geostationary image."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats.common import compression, noaa_quality, satpy_bridge
from daemon.formats.common.reader_api import Message, platform_named
from daemon.formats.level1.ahi_abi import Band, begins_netcdf
from processors.arrays import Float, Int

_GOES = {f"G{number}": f"goes-{number}" for number in range(16, 20)}
_STATION = 20, 20, 500  # degrees, degrees and km from the projection's origin; more is a fill value


def abi_band(name: str, folder: str) -> Iterator[Band]:
    """Yields once. `folder` is for a copy; the caller removes it, as this process may crash."""
    with (path := Path(name)).open("rb") as file:
        packed = not begins_netcdf(file.read(8))
    if packed:
        _copy(path, path := Path(folder, "band.nc"))
    try:
        dataset = netCDF4.Dataset(path)
    except (OSError, AttributeError, RuntimeError, ValueError):
        raise Rejected(Cause.MALFORMED, "the netCDF file is cut short or damaged") from None
    with dataset:
        if not {"Rad", "band_id", "goes_imager_projection"} <= dataset.variables.keys():
            raise Rejected(Cause.MALFORMED, "it is netCDF or HDF5, but not ABI level 1b")
        try:
            band = _abi_band(dataset)
        except (AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
            raise Rejected(Cause.MALFORMED, f"the ABI file is damaged: {error}") from None
    yield band


def _abi_band(dataset: netCDF4.Dataset) -> Band:
    number, satellite = int(np.ravel(dataset["band_id"][...])[0]), str(dataset.platform_ID)
    start = datetime.fromisoformat(dataset.time_coverage_start).replace(tzinfo=UTC)
    dates = "_".join(f"{letter}20000010000000" for letter in "sec")
    return Band(
        platform_named(_GOES, satellite, "ABI level 1b"),
        "abi",
        number,
        time=start.timestamp(),
        sector=str([dataset["Rad"].shape, *(round(float(dataset[axis][0]), 5) for axis in "xy")]),
        first_line=1,
        name=f"OR_ABI-L1b-RadF-M6C{number:02}_{satellite}_{dates}.nc",
        side=max(len(one) for one in dataset.dimensions.values()),
    )


def _copy(path: Path, copy: Path) -> None:
    with compression.opened(path, final=True) as content, copy.open("wb") as file:
        shutil.copyfileobj(content, file)


def lines(files: Sequence[tuple[Any, str]], folder: str, at_once: int) -> Iterator[Message]:
    """`files` has each `Band` with its path, in order of their numbers. `folder` is for copies."""
    bands = [Band(*band) for band, _ in files]
    first = bands[0]
    reader, letter = ("ahi_hsd", "B") if first.instrument == "ahi" else ("abi_l1b", "C")
    shared = {
        "platform": first.platform,
        "instrument": first.instrument,
        "channels": [band.number for band in bands],
    }
    copies = [Path(folder, band.name) for band in bands]
    for band, (_, name), copy in zip(bands, files, copies, strict=True):
        _copy(Path(name), copy)
        if (size := copy.stat().st_size) < band.size:
            reason = f"band {band.number} is cut short, at {size} of {band.size} bytes"
            raise Rejected(Cause.MALFORMED, reason)
    with satpy_bridge.guarded():
        names = [f"{letter}{band.number:02}" for band in bands]
        scene = satpy_bridge.load(reader, copies, names, pad_data=False)
        datasets = [scene[name] for name in names]
    for top in range(0, len(datasets[0]), at_once):
        rows = slice(top, top + at_once)
        with satpy_bridge.guarded():
            fields = _block(datasets, rows, first.time)
            if first.instrument == "abi":
                fields["quality"] = np.stack([_abi_quality(one, rows) for one in copies], -1)
        earth = np.flatnonzero(np.isfinite(fields["lat"]).any(axis=1))
        fields = {name: values[earth] for name, values in fields.items()}
        number, time = first.first_line + top + earth, np.full(earth.size, first.time)
        yield from noaa_quality.messages(shared, number, time, fields)


def _block(datasets: list[Any], rows: slice, time: float) -> dict[str, Any]:
    from pyorbital.astronomy import sun_zenith_angle
    from pyorbital.orbital import get_observer_look

    tb = np.stack(satpy_bridge.computed([one[rows] for one in datasets]), axis=-1)
    area, orbit = (datasets[0].attrs[key] for key in ("area", "orbital_parameters"))
    lon, lat = area.get_lonlats(data_slice=(rows, slice(None)))
    earth = np.isfinite(lon + lat)  # space is at infinity
    lon, lat, when = lon[earth], lat[earth], np.datetime64(round(time), "s")
    _, elevation = get_observer_look(*_satellite(orbit)[:, None], when, lon, lat, np.zeros(1))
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


def _satellite(orbit: Mapping[str, float]) -> Float:
    """Its longitude, latitude and altitude in km. The projection's origin can be 0.2 deg away."""

    def place(kind: str) -> Float:
        keys = "longitude", "latitude", "altitude"
        return np.divide([orbit.get(f"{kind}_{key}", np.nan) for key in keys], [1, 1, 1000])

    for kind in ("satellite_actual", "satellite_nominal"):
        if (np.abs(place(kind) - place("projection")) < _STATION).all():
            return place(kind)
    return place("projection")


def _abi_quality(copy: Path, rows: slice) -> Int:
    """Satpy does not read DQF: 0 good, 1 conditionally usable, and from 2 out of range or worse."""
    with netCDF4.Dataset(copy) as dataset:
        if "DQF" not in dataset.variables:
            return np.zeros(dataset["Rad"][rows].shape, np.uint8)
        dataset.set_auto_maskandscale(False)
        return np.asarray(np.minimum(dataset["DQF"][rows].astype(np.uint8), noaa_quality.UNUSABLE))
