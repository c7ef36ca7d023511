"""The state's disk fills, or takes no writes, in mid-pass; and then it is put right."""

import errno
import resource
import subprocess
import time
from collections import Counter
from contextlib import contextmanager

from benchmarks.common import print_table
from benchmarks.faults.traffic import simulate
from benchmarks.faults.trial import BROKERS, trial, undisturbed
from benchmarks.faults.witness import in_words
from tests.servers import wait_for

_FILED = ["corrected"]


@contextmanager
def small_disk(folder):
    """Gives None if this user may not mount one."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        yield None
        return
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(station):
    """The embedded broker shares that disk. The state's log has room inside it at first."""
    filler = station.folder / "state/filler"
    with filler.open("wb", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    try:
        yield
    finally:
        filler.unlink()


@contextmanager
def unwritable(station):
    """The kernel refuses the service's writes beyond a size that only its own log stays under."""
    pid, size = station.service.process.pid, station.log.stat().st_size + 8192
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


@contextmanager
def broker_unwritable(station):
    """Likewise for the embedded broker, until it is started again."""
    resource.prlimit(station.broker_pid, resource.RLIMIT_FSIZE, (0, 0))
    yield


def run(broker, fault, traffic, expected, disk=None, seconds=0, filed=_FILED):
    """Returns what the service said of it, and the faults."""
    scans, half = traffic.scans, len(traffic.scans) // 2
    with trial(broker, traffic, filed, disk) as station:
        witness = station.open().client
        witness.offer(scans[:half])
        station.settle(lambda: station.has_done(half))
        with fault(station):
            witness.offer(scans[half:])
            wait_for(lambda: station.service.get("/readyz")[0] == 503)
            said = station.service.get("/readyz")[1].strip().replace(f"{station.folder}/", "")
            time.sleep(seconds)
            held_back = not station.has_done(len(scans))
        outcome = station.finish(traffic, expected)
    faults = outcome.faults(expected, broker == "mosquitto", filed)
    return said, faults + Counter({"never held back": not held_back})


def report(folder):
    traffic = simulate(folder / "forecasts")
    expected, rows = undisturbed(traffic), {}
    with small_disk(folder / "disk") as disk:
        for fault in (full, unwritable) if disk else (unwritable,):
            for broker, name in BROKERS.items():
                said, faults = run(broker, fault, traffic, expected, disk, seconds=15)
                rows[f"{fault.__name__}, {name}"] = said, in_words(faults)
    print_table(f"Faults in {len(traffic.scans)} scans", ["disk", "/readyz", "faults"], rows)
    if not disk:
        print("\nA full disk was not tried, as that needs the right to mount one.")
