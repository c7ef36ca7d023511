"""`sounderd process` on a whole Metop pass: the real command, by the wall clock."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import metop
from benchmarks.speed.timing import Row, figure, times
from daemon.demo import service_process

ROUNDS = 3
EARLIER = "abe6701"  # version 0.1.0
_SAMPLE_SECONDS = 0.05


class Cost(NamedTuple):
    wall: float
    cpu: float  # with that of its children
    written: int  # bytes


@contextmanager
def _running(arguments, variables):
    """One run into an empty folder, with these variables added to its environment."""
    environment = service_process.clean_environment() | variables
    for name in "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE":  # which a user does not set
        environment.pop(name, None)
    with tempfile.TemporaryDirectory(dir=metop.FOLDER) as out, tempfile.TemporaryFile() as said:
        command = service_process.command("process", *arguments, "--out", out)
        with subprocess.Popen(command, env=environment, stdout=said, stderr=said) as run:
            yield run, Path(out)
        if run.returncode:
            said.seek(0)
            sys.exit(f"sounderd process failed:\n{said.read().decode()}")


def cost(*arguments, **variables):
    began, before = time.perf_counter(), os.times()
    with _running(arguments, variables) as (run, out):
        run.wait()
        wall, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])
        return Cost(wall, cpu, sum(path.stat().st_size for path in out.glob("[!.]*")))


def memory(most, *arguments, **variables):
    """The peak, from a run of its own, since looking at it slows the run."""
    own = everything = 0
    with _running(arguments, variables) as (run, _):
        while run.poll() is None:
            with suppress(OSError):  # one has just ended
                command, decoders = _megabytes(run.pid)
                own, everything = max(own, command), max(everything, command + decoders)
            time.sleep(_SAMPLE_SECONDS)
    note = f"in its two processes; {figure(everything)} MB with those that decode files"
    return Row("Its peak memory", [own], "MB", at_most=most, note=note)


def _megabytes(pid):
    """Of the command with its fork, and of its decoders. Shared pages are counted once."""

    def field(pid, names):
        found = re.findall(
            rf"^{names}: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M
        )
        return sum(map(int, found)) * 1024 / 1e6

    sums, parents = [field(pid, "Rss"), 0], [pid]
    for parent in parents:
        for listed in Path(f"/proc/{parent}/task").glob("*/children"):
            for child in listed.read_text().split():
                parents.append(child)
                decodes = "formats.sandbox" in Path(f"/proc/{child}/cmdline").read_text()
                sums[decodes] += field(child, "Private_(?:Clean|Dirty)")
    return sums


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
    for packing, used, target in ("compact", compact, 100), ("exact", exact, None):
        size = int(used.written[0])
        note = (
            f"{times(used.wall)} by the clock, {times(used.cpu)} of CPU; writing its "
            f"{figure(size / 1e9)} GB alone takes {times(disk_alone(size))}"
        )
        work = f"The pass by `sounderd process`, {packing}"
        yield Row(work, list(whole.seconds / used.wall), "x real time", target, note=note)
        yield memory(500, *arguments, SOUNDERD_PACKING=packing)
    ratio, note = list(exact.wall / earlier.wall), times(exact.wall, earlier.wall)
    yield Row("The pass, exact", ratio, "x the time of version 0.1.0", at_most=1, note=note)
