"""Soundings: the Jacobians, whole passes through `process`, and what they cost `corrected`."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import metop
from benchmarks.common import DATA
from benchmarks.speed.process import cost, memory
from benchmarks.speed.timing import Row, figure, in_turn, times
from daemon import catalogue
from daemon.ingest.reader import read_scans
from processors import tables
from processors.climatology import climatology
from processors.forward import infrared, infrared_jacobian, microwave, microwave_jacobian
from processors.instruments import microwave_sounders, platforms
from processors.sounding.prior import ELEMENTS
from tests.servers import Client, Station, wait_for

ORBIT = sorted(DATA.glob("station/atms-orbit/*"))
FILE_SECONDS = 480


def jacobians():
    """Finite differences at their cheapest: one-sided, and by the prior's modes."""
    air, zenith = climatology(0.0, np.linspace(-70, 70, 96), np.zeros(96)), np.linspace(0, 60, 96)
    atms, iasi = microwave_sounders()["atms"], infrared.Model.of(tables.load("super-iasi"))
    for name, model, forward, adjoint, channels in (
        ("ATMS", atms, microwave, microwave_jacobian, atms.channel_count),
        ("IASI", iasi, infrared, infrared_jacobian, iasi.channels.size),
    ):
        scene = model, air, zenith, np.full((96, channels), 0.9)
        analytic, differences = in_turn(
            lambda scene=scene, adjoint=adjoint: adjoint.jacobians(*scene),
            lambda scene=scene, forward=forward: [
                forward.simulate(*scene) for _ in range(ELEMENTS + 1)
            ],
            rounds=5,
        )
        ratio, note = list(analytic / differences), times(analytic, differences)
        yield Row(f"Jacobians of a line of {name}", ratio, "x finite differences", None, 0.2, note)


def passes(minutes=15):
    def asking(*names):
        return [word for name in (*names, "sounding") for word in ("--product", name)]

    metop.FOLDER.mkdir(parents=True, exist_ok=True)
    cost(DATA / "level1/atms/atms1.bufr", *asking())  # fills Numba's cache
    files = ORBIT[4 : 4 + max(1, round(60 * minutes / FILE_SECONDS))]
    whole = metop.write(minutes=minutes)
    cost(DATA / "level1/hyperspectral/iasi_241.bufr", *asking())
    for name, seconds, target, arguments in (
        ("A real ATMS pass", FILE_SECONDS * len(files), 30, [*files, *asking("corrected")]),
        (
            "A Metop pass, with IASI",
            whole.seconds,
            5,
            [whole.recording, "--background", whole.forecasts, *asking(*catalogue.DEFAULT)],
        ),
    ):
        used = cost(*arguments)
        note = f"{figure(used.wall)} s by the clock, {figure(used.cpu)} s of CPU"
        yield Row(
            f"{name}, with soundings", [seconds / used.wall], "x real time", target, note=note
        )
        yield memory(700, *arguments)


class _Timed(Client):
    def receive(self, topic, payload):
        self.received.append(time.perf_counter())


def delay(lines=60, seconds_apart=0.5):
    """Two services take turns at the same ATMS lines, at five times the pace of a pass."""
    scans, delays = list(read_scans(ORBIT[4:5], platforms()))[:lines], ([], [])
    with tempfile.TemporaryDirectory() as name, ExitStack() as cleanup:
        stations = []
        for products in (["corrected", "sounding"], ["corrected"]):
            (folder := Path(name, products[-1])).mkdir()
            stations.append(station := Station(folder, "mosquitto", cleanup))
            station.configure(f"products = {products}")
            station.open(lambda port: _Timed(port, ["out/+/+/corrected"]), afresh=True)
        for count, scan in enumerate(scans, 1):
            for station, found in zip(stations, delays, strict=True):
                sent, received = time.perf_counter(), station.client.received
                station.client.publish(f"sounderd/in/{scan.stream}", scan.encode())
                wait_for(lambda received=received, count=count: len(received) == count)
                found.append(received[-1] - sent)
                time.sleep(seconds_apart / 2)
    ratio = [np.median(delays[0]) / np.median(delays[1])]
    yield Row(
        "Delay of `corrected` with soundings", ratio, "x that without", None, 1.1, times(*delays)
    )


def rows():
    yield from jacobians()
    yield from passes()
    yield from delay()
