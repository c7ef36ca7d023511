"""An archive on one worker and on two: the real command, with the start of its cluster."""

import tempfile
from pathlib import Path

import msgpack
import numpy as np

from benchmarks import metop
from benchmarks.speed.process import cost
from benchmarks.speed.timing import Row, times

PASSES, ROUNDS = 8, 2
_APART_SECONDS = 1800  # so that the forecasts serve them all


def write(folder, recording):
    """The pass again and again, with a file for each instrument, as a station keeps them.

    Only one IASI line in eight is kept, or the disk would be all that is measured.
    """
    with recording.open("rb") as source:
        for scan in msgpack.Unpacker(source):
            if scan["instrument"] == "iasi" and (scan["time"] - metop.START) % 64:
                continue
            for number in range(PASSES):
                with (folder / f"{number}-{scan['instrument']}").open("ab") as file:
                    msgpack.pack(scan | {"time": scan["time"] + number * _APART_SECONDS}, file)
    return sorted(folder.iterdir())


def rows():
    files = metop.write()
    with tempfile.TemporaryDirectory(dir=metop.FOLDER) as folder:
        arguments = *write(Path(folder), files.recording), "--background", files.forecasts
        ways = (), ("--workers", 1), ("--workers", 2)
        none, one, two = np.transpose(
            [[cost(*arguments, *way).wall for way in ways] for _ in range(ROUNDS)]
        )
    work = f"An archive of {PASSES} Metop passes on two workers"
    yield Row(work, list(one / two), "x one worker", note=times(two, one))
    yield Row("The same", list(none / two), "x no workers", note=times(two, none))
