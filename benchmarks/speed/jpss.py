"""JPSS's HDF5: reading the real ATMS orbit beside h5py, and a whole pass through `process`."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks import metop, spectra
from benchmarks.common import DATA
from benchmarks.speed import process
from benchmarks.speed.reading import with_decoder
from benchmarks.speed.timing import Row, figure, in_turn, times
from daemon.demo import microwave
from daemon.demo.scenario import Overpass
from daemon.demo.simulation import orbit
from daemon.forecasts import Forecasts
from daemon.formats.level1.jpss_layout import COLLECTIONS
from daemon.ingest.reader import read_scans
from daemon.messages.scan import Scan
from processors import tables
from processors.instruments import microwave_sounders, platforms
from tests import station_files

ORBIT = DATA / "station/atms-orbit"
_GRANULE_SECONDS = 32
_CRIS_DETECTORS = 1.1 * np.arange(-1, 2)  # degrees from the middle of a field of regard


def _with_h5py():
    """The arrays that we use, as they are stored."""
    for path in sorted(ORBIT.iterdir()):
        with h5py.File(path) as file:
            for one in (COLLECTIONS["ATMS-SDR"], COLLECTIONS["ATMS-SDR-GEO"]):
                group = file[f"All_Data/{one.name}_All"]
                for name in filter(None, [*one.arrays, *one.optional, one.factors]):
                    group[name][...]


def _with_ours():
    assert sum(isinstance(one, Scan) for one in read_scans([ORBIT], platforms())) == 2340


def write(granules):
    """A simulated pass as CSPP writes it, with four files a granule; and its forecasts."""
    folder, forecasts = metop.FOLDER / f"jpss-{granules}", metop.write(minutes=1).forecasts
    if not folder.exists():
        (part := Path(f"{folder}.part")).mkdir(exist_ok=True)
        (weather := Forecasts([forecasts])).refresh()
        flight = Overpass(metop.START, weather, np.random.default_rng(0), *metop.PLACE)
        made = zip(_atms(flight, granules), _cris(flight, granules), strict=True)
        for number, (atms, cris) in enumerate(made):
            for name, arrays in (atms | cris).items():
                path = part / f"{COLLECTIONS[name].prefix}_{number:02}.h5"
                start = metop.START + _GRANULE_SECONDS * number
                station_files.write_jpss(path, {name: arrays}, start=start)
        part.rename(folder)
    return folder, forecasts


def _atms(flight, granules):
    atms = microwave_sounders()["atms"]
    bias = microwave.sidelobe_bias(atms, flight.random)
    lines = iter(flight.fly(atms.scan_angle, 8 / 3, 12 * granules))
    for _ in range(granules):
        own = [next(lines) for _ in range(12)]
        airs = (flight.weather(one.time, one.lat, one.lon) for one in own)
        tb = [
            microwave.observe("noaa-20", atms, line, air, bias, flight.random).scan.tb
            for line, air in zip(own, airs, strict=True)
        ]
        time, *places = _stacked(own)
        data = {
            "BrightnessTemperature": np.rint(np.divide(tb, 0.005036)).astype("u2"),
            "BrightnessTemperatureFactors": np.float32([0.005036, 0]),
            "BeamTime": station_files.atomic(time[:, None] + 0.018 * np.arange(96)),
        }
        yield {"ATMS-SDR": data, "ATMS-SDR-GEO": station_files.jpss_places(time, *places)}


def _stacked(lines):
    return [np.array([vars(one)[key] for one in lines]) for key in ("time", "lat", "lon", "zenith")]


def _cris(flight, granules):
    """Line-by-line spectra under two broken decks, unapodised. They do not follow the forecast."""
    full, table = spectra.CRIS.resolution[1], tables.load("demo-iasi")
    size = full.channels
    hamming = 0.54 * np.eye(size) + 0.23 * (np.eye(size, k=1) + np.eye(size, k=-1))
    band = np.searchsorted([one.first for one in full.bands], full.wavenumber, "right")
    hamming *= band[:, None] == band
    hamming /= hamming.sum(axis=1, keepdims=True)
    weights = np.linalg.solve(hamming, spectra.cris_from_iasi(full.wavenumber, full))
    noise = np.array([one.noise[-1] for one in full.bands], "f4")[band - 1]
    across = (spectra.CRIS.scan_angle[::9, None] + _CRIS_DETECTORS).ravel()
    node, along = metop.PLACE
    rows = [
        _stacked(list(orbit.fly(across, 8, metop.START, 4 * granules, node, along + ahead)))
        for ahead in (-0.14, 0, 0.14)
    ]
    time = rows[0][0]
    places = [np.dstack([row[k].reshape(-1, 30, 3) for row in rows]) for k in (1, 2, 3)]
    for number in range(granules):
        views = table["radiance"][number * len(table["radiance"]) // granules]
        views = views[:, table["channel"] > 0] @ weights.T
        radiance = flight.random.dirichlet([1.5, 0.5, 0.2], (4, 270)) @ views
        radiance += noise * flight.random.standard_normal(radiance.shape, np.float32)
        own = slice(4 * number, 4 * number + 4)
        yield {
            "CrIS-FS-SDR": station_files.cris_spectra(radiance, "CrIS-FS-SDR"),
            "CrIS-SDR-GEO": station_files.jpss_places(time[own], *(one[own] for one in places)),
        }


def reading():
    ours, theirs = in_turn(_with_ours, _with_h5py, clock=with_decoder)
    work = "Reading an orbit of ATMS from HDF5"
    return Row(work, ours / theirs, "x h5py", at_most=1.5, note=times(ours, theirs))


def rows(granules=28):
    yield reading()
    small, forecasts = write(2)
    process.cost(small, "--background", forecasts, SOUNDERD_PACKING="compact")  # compiles kernels
    arguments = write(granules)[0], "--background", forecasts
    costs = [process.cost(*arguments, SOUNDERD_PACKING="compact") for _ in range(process.ROUNDS)]
    wall, cpu, written = np.transpose(costs)
    note = (
        f"{figure(np.median(wall))} s by the clock, {figure(np.median(cpu))} s of CPU; it writes "
        f"{figure(written[0] / 1e9)} GB"
    )
    work, speed = "A JPSS pass from HDF5, compact", _GRANULE_SECONDS * granules / wall
    yield Row(work, list(speed), "x real time", at_least=100, note=note)
    yield process.memory(500, *arguments, SOUNDERD_PACKING="compact")
