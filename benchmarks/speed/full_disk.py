"""A whole full disk through `sounderd process`, against the ten minutes in which it is observed."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks import metop
from benchmarks.common import DATA
from benchmarks.speed.timing import Row
from benchmarks.synthetic_truth import OCTOBER, forecast
from daemon.demo.simulation import full_disk
from daemon.messages.scan import Scan
from processors.synthetic.flags import Flag

CYCLE_SECONDS = 600
_CLOUDS = 5456, 6094, 1002, 2345, 4222


def write_disk(path, start, lines=range(1, full_disk.SIZE + 1)):
    """AHI's geometry and channels 14 to 16, tiled with the real ABI scenes for their clouds."""
    scenes = [np.load(DATA / "cloud-scenes" / f"{name}.npz")["bt"][1, -3:] for name in _CLOUDS]
    strip = np.concatenate(scenes, axis=2).transpose(1, 2, 0).astype(np.float32) / 100
    position = np.arange(1, full_disk.SIZE + 1)
    with path.open("wb") as file:
        for line in lines:
            lat, lon, zenith = np.float32(full_disk.locate(line, position, 140.7))
            tb = strip[line % len(strip), position % strip.shape[1]] + 0 * lat[:, None]
            scan = Scan(
                platform="himawari-9",
                instrument="ahi",
                time=start + line // 250 * 27.0,  # a swath's lines share their time
                line=line,
                channels=np.array([14, 15, 16]),
                tb=tb,
                lat=lat,
                lon=lon,
                zenith=zenith,
            )
            file.write(scan.encode())


def _process(recording, out):
    """Wall and CPU seconds, and the peak megabytes of its largest process."""
    background = DATA / "forecasts" / OCTOBER
    command = [sys.executable, "-m", "daemon", "process", recording, "--background", background]
    began = time.perf_counter()
    child = subprocess.Popen([*command, "--out", out], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("sounderd process failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def rows():
    start = forecast(OCTOBER).available[0].valid
    metop.FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=metop.FOLDER) as name:
        recording, out = Path(name, "disk.scans"), Path(name, "out")
        write_disk(recording, start, [2750])
        _process(recording, Path(name, "compiled"))
        write_disk(recording, start)
        wall, cpu, megabytes = _process(recording, out)
        [path] = out.iterdir()
        with netCDF4.Dataset(path) as file:
            flags = file["flags"][::20]
            assert file["flags"].shape == (full_disk.SIZE, full_disk.SIZE)
        cloudy = (flags & Flag.CLOUDY != 0).sum() / (flags & Flag.NO_LOCATION == 0).sum()
        size = path.stat().st_size / 1e9
    note = (
        f"{wall:.0f} s, {cpu:.0f} s of CPU, {megabytes:.0f} MB; {cloudy:.0%} cloudy, {size:.1f} GB"
    )
    work = "A full disk's `synthetic`, by `sounderd process` to netCDF"
    yield Row(work, [wall / CYCLE_SECONDS], "of its ten minutes", at_most=0.1, note=note)
