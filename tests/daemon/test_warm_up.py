"""Once the service says that it is ready, no scan may have to wait for the compiler."""

import gc
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from benchmarks import metop
from daemon import catalogue
from daemon.config import Config
from daemon.demo import abi
from daemon.demo.scenario import Overpass
from daemon.demo.simulation import forecast
from daemon.errors import Rejected
from daemon.forecasts import Forecasts
from daemon.ingest.reader import read_scans
from daemon.messages import codec
from daemon.messages.scan import Scan, admit
from daemon.pipeline import Pipeline
from processors.instruments import instruments, platforms
from state.store import Changes, Store
from tests.scans import decode, write_recording


def compiled():
    kernels = (one for one in gc.get_objects() if type(one).__mro__.count(Dispatcher))
    return {(one.py_func.__qualname__, str(types)) for one in kernels for types in one.signatures}


def serve(folder, products):
    """In an interpreter of its own. Prints what was compiled late, and the instruments seen."""
    forecasts, seen = Forecasts([folder / "forecast.grib2"]), set()
    forecasts.refresh()
    pipeline = Pipeline(Config(products=products), forecasts)
    pipeline.warm_up()
    before = compiled()
    for path in sorted(folder.glob("*.scans")):
        with Store(None) as store:
            changes = Changes(store)
            for scan in read_scans([path], platforms()):
                scan = admit(codec.unpack(scan.encode()), platforms())
                for product in pipeline.process(scan, changes) or ():
                    pipeline.observe(product)
                seen.add(scan.instrument)
            for platform in pipeline.waiting(changes):
                pipeline.release(platform, changes)
    print(*sorted(compiled() - before), *sorted(seen), sep="\n")


def as_type(message, dtype):
    floats = {k: v for k, v in message.items() if isinstance(v, np.ndarray) and v.dtype.kind == "f"}
    return message | {name: array.astype(dtype) for name, array in floats.items()}


def test_nothing_is_compiled_when_a_scan_arrives(tmp_path, data):
    forecast.write_forecast(tmp_path / "forecast.grib2", metop.START)
    forecasts = Forecasts([tmp_path / "forecast.grib2"])
    forecasts.refresh()
    flight = Overpass(metop.START, forecasts, np.random.default_rng(0))
    scans = abi.WrongSurface(flight).scans[:3]
    for name in (
        "*/airs_57.bufr",
        "*/crit_202.bufr",
        "*/hirs_55.bufr",
        "*/iasi_241.bufr",
        "atms/*",
        "*/mhsa_55.bufr",
    ):
        scans += islice(read_scans([min(data.glob(f"level1/{name}"))], platforms()), 2)
    assert not any(isinstance(one, Rejected) for one in scans)
    messages = [*metop.scans(13, forecasts), *(decode(Scan.encode(one)) for one in scans)]
    for dtype in ("<f4", ">f8"):
        write_recording(tmp_path / f"{dtype[1:]}.scans", [as_type(m, dtype) for m in messages])

    # With soundings alone, IASI is cleared although HIRS's stages are absent.
    for products in catalogue.DEFAULT, ("sounding",):
        call = f"t.serve(pathlib.Path('{tmp_path}'), {products})"
        done = subprocess.run(
            [sys.executable, "-c", f"import pathlib, tests.daemon.test_warm_up as t; {call}"],
            capture_output=True,
            text=True,
            cwd=Path(__file__).parents[2],
        )
        expected = sorted(set(instruments()) - {"ahi"})
        assert done.stdout.splitlines() == expected, done.stdout + done.stderr
