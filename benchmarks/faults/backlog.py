"""Many whole Metop passes at once. Memory is that of the real command, newly started."""

import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import msgpack

from benchmarks import metop
from benchmarks.common import print_table
from benchmarks.faults.traffic import Traffic, message
from benchmarks.faults.trial import BROKERS, frozen, trial
from tests.servers import Client

_PASSES = 10
_APART = 1200.0  # seconds, so that all are within six hours of the forecasts
# IASI's `filled` is only seen to leave the outbox. A consumer that fell behind on its 30 GB would
# make a second backlog in the broker.
_READ = "corrected", "broadband", "super", "collocated", "cleared", "synthetic"
_PRODUCTS = {"amsu-a": 1, "avhrr": 0, "hirs": 3, "iasi": 4}  # of each scan, that are read
_WINDOW = 50  # messages that the producer may hold
_PATIENCE_SECONDS = 300


class Counting(Client):
    """Keeps each product's id, and reads no further."""

    def __init__(self, port):
        self.ids, self.rejections = set(), 0
        super().__init__(port, topics=["rejected", *(f"out/+/+/{name}" for name in _READ)])

    def receive(self, topic, payload):
        if topic.endswith("/rejected"):
            self.rejections += 1
            return
        reader = msgpack.Unpacker()
        reader.feed(payload[:1024])
        reader.read_map_header()
        while reader.unpack() != "id":
            reader.skip()
        self.ids.add(reader.unpack())


class Result(NamedTuple):
    scans: int
    gigabytes: float
    dropped: int  # scans that are not in the state, and products that never came
    service_megabytes: float
    broker_megabytes: float


def megabytes(pid, field="VmHWM"):
    """Resident memory: by default the most that there has been."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def recorded(recording, passes):
    for number in range(passes):
        with recording.open("rb") as file:
            for scan in msgpack.Unpacker(file):
                yield scan | {"time": scan["time"] + number * _APART}


def run(broker, qos, scans, forecasts, afresh=True):
    """At QoS 1 all wait in the broker before any is taken. At QoS 0 they come in one rush."""
    sent, size = Counter(), 0
    with trial(broker, Traffic([], forecasts)) as station:
        station.end_waits(5)
        client = station.open(Counting, afresh).client
        pid = station.service.process.pid
        with frozen(pid) if qos else nullcontext():
            window = []
            for scan in scans:
                topic, payload = message(scan)
                window.append(client.paho.publish(topic, payload, qos))
                if len(window) > _WINDOW:
                    window.pop(0).wait_for_publish(_PATIENCE_SECONDS)
                sent[scan["instrument"]] += 1
                size += len(payload)
            window[-1].wait_for_publish(_PATIENCE_SECONDS)
        products = sum(_PRODUCTS[name] * count for name, count in sent.items())

        def missing():
            scans = sent.total() - station.service.metric("sounderd_scans_total")
            return scans + products - len(client.ids) or station.state().unsent

        left, since = missing(), time.monotonic()
        while left and time.monotonic() - since < _PATIENCE_SECONDS:
            time.sleep(0.2 + size / 2e9)
            if (now := missing()) != left:
                left, since = now, time.monotonic()
        assert not client.rejections
        return Result(sent.total(), size / 1e9, left, *map(megabytes, (pid, station.broker_pid)))


def report(_):
    files = metop.write()
    headings = "broker", "scans", "GB", "dropped", "service, MB", "broker, MB"
    for qos in (1, 0):
        rows = {
            name: run(broker, qos, recorded(files.recording, _PASSES), files.forecasts)
            for broker, name in BROKERS.items()
        }
        print_table(f"{_PASSES} passes at QoS {qos}", headings, rows, 1)
