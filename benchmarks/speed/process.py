"""`sounderd process` on a whole Metop pass: the real command, by the wall clock."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import metop
from benchmarks.speed.timing import Row, figure, times
from daemon.demo import service_process

ROUNDS = 3
EARLIER = "abe6701"  # version 0.1.0
# Linux counts a parent's memory in its child's peak, so a small process stands between.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float  # with that of its workers
    megabytes: float  # resident at the peak, in its largest process
    written: int  # bytes


def cost(*arguments, **variables):
    """Of one run into an empty folder, with these variables added to its environment."""
    environment = service_process.clean_environment() | variables
    for name in "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE":  # which a user does not set
        environment.pop(name, None)
    with tempfile.TemporaryDirectory(dir=metop.FOLDER) as out:
        command = service_process.command("process", *arguments, "--out", out)
        meter = [sys.executable, "-c", _METER, *command]
        done = subprocess.run(meter, env=environment, capture_output=True, check=True)
        written = sum(path.stat().st_size for path in Path(out).glob("[!.]*"))
    return Cost(*map(float, done.stdout.split()), written)


def disk_alone(size):
    """Seconds to write so many bytes, and to sync them."""
    block, began = os.urandom(4 << 20), time.perf_counter()
    with tempfile.TemporaryFile(dir=metop.FOLDER) as file:
        for _ in range(size // len(block)):
            file.write(block)
        os.fsync(file.fileno())
        return time.perf_counter() - began


def earlier_source():
    """A folder with the last release, from the repository's history."""
    if not (folder := metop.FOLDER / EARLIER).exists():
        git = [
            "git",
            "-C",
            Path(__file__).parents[2],
            "archive",
            "--prefix",
            f"{EARLIER}/",
            EARLIER,
        ]
        archive = subprocess.run(git, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", metop.FOLDER], input=archive, check=True)
    return str(folder)


def rows():
    small, whole = metop.write(minutes=1), metop.write()
    ways = {"SOUNDERD_PACKING": "compact"}, {}, {"PYTHONPATH": earlier_source()}
    for way in ways:  # fills the cache of kernels
        cost(small.recording, "--background", small.forecasts, **way)
    arguments = whole.recording, "--background", whole.forecasts
    rounds = [[cost(*arguments, **way) for way in ways] for _ in range(ROUNDS)]
    compact, exact, earlier = (Cost(*one) for one in np.transpose(rounds, (1, 2, 0)))
    yield Row("A Metop pass's products, compact", list(compact.written / 1e9), "GB", at_most=1.1)
    for packing, used, target in (("compact", compact, 100), ("exact", exact, None)):
        size = int(used.written[0])
        note = (
            f"{times(used.wall)} by the clock, {times(used.cpu)} of CPU; writing its "
            f"{figure(size / 1e9)} GB alone takes {times(disk_alone(size))}"
        )
        work = f"The pass by `sounderd process`, {packing}"
        yield Row(work, list(whole.seconds / used.wall), "x real time", target, note=note)
        yield Row("Its peak memory", list(used.megabytes), "MB", at_most=500)
    ratio, note = list(exact.wall / earlier.wall), times(exact.wall, earlier.wall)
    yield Row("The pass, exact", ratio, "x the time of version 0.1.0", at_most=1, note=note)
