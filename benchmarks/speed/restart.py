"""From starting the service to /readyz, on a state that has seen a pass, with kernels cached."""

import time

from benchmarks import metop
from benchmarks.speed import station as outside
from benchmarks.speed.timing import Row
from tests.servers import wait_for


def rows(rounds=7):
    files = metop.write(minutes=1)
    scans = outside.lines(files.recording)
    for broker, name in {"mosquitto": "Mosquitto", "nats": "the embedded broker"}.items():
        with outside.station(files, broker) as station:
            station.start(afresh=True)
            outside.produce(station.port, scans)
            wait_for(lambda: station.service.metric("sounderd_scans_total") == len(scans))
            seconds = []
            for _ in range(rounds):
                station.stop()
                began = time.perf_counter()
                station.start(afresh=True)
                seconds.append(time.perf_counter() - began)
        yield Row(f"Ready after a restart, with {name}", seconds, "s", at_most=3)
