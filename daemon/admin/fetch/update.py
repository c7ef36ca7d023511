"""Which forecasts the station needs, and how each comes into its folder and leaves it."""

import fcntl
import math
import os
import re
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from daemon.admin.fetch import nomads
from daemon.admin.fetch.nomads import FetchError, NotPublishedError, TurnedAwayError
from daemon.config import Config
from daemon.errors import UsageError
from daemon.formats.grib import forecast
from daemon.formats.grib.index import Contents, Field, GribError, Index, Step

_HOUR = 3600
_BETWEEN_RUNS, _BETWEEN_STEPS = 6 * _HOUR, 3 * _HOUR
_PUBLISHED_AFTER = 3.5 * _HOUR  # about when a run's first steps appear
_RUNS_TRIED, _TRIES_A_RUN = 4, 2
# A running service has taken up a file by this age, and no longer needs the one that it replaces.
_TAKEN_UP_SECONDS = 600
_NAME = re.compile(r"gfs_(\d{8}T\d\d)Z_f(\d{3})_([0-9a-f]{4})\.grib2")
# These come last in the server's answers, so a file that has them was not cut short.
_NEEDED = {
    Field("t", "pressure", 1000.0, 0.0),
    *map(Field, ("sp", "skt", "10u", "10v", "lsm", "ci")),
}


def update(
    config: Config, now: float, done: Callable[[Path], None], say: Callable[[str], None]
) -> bool:
    """Fetch what is lacking from `now` to `hours_ahead`. Returns whether all of that is covered.

    Each valid time comes from the newest run that can be had, and is fetched only once from it.
    """
    settings, folder = config.forecasts, config.forecast_dir
    if settings.latitude is None or settings.longitude is None:
        raise UsageError(
            "the station's position is not set; give latitude and longitude under [forecasts]"
        )
    # Every request makes a file here, so the folder's date tells when the last one was made.
    idle = time.time() - folder.stat().st_mtime if folder.exists() else math.inf
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _prune(folder, settings.keep_hours)
        region = nomads.Region.around(settings.latitude, settings.longitude, settings.radius_km)
        source = _Source(
            nomads.Filter(settings, region, idle), (settings.latitude, settings.longitude), say
        )
        # In each name, so that a change of position or source brings new files.
        mark = zlib.crc32(f"{settings.url} {tuple(region)}".encode()) & 0xFFFF
        newest = (now - _PUBLISHED_AFTER) // _BETWEEN_RUNS * _BETWEEN_RUNS
        runs = [newest - back * _BETWEEN_RUNS for back in range(_RUNS_TRIED)]
        end = math.ceil((now + settings.hours_ahead * _HOUR) / _BETWEEN_STEPS)
        lacking = []
        for valid in (n * _BETWEEN_STEPS for n in range(int(now // _BETWEEN_STEPS), end + 1)):
            for run in runs:
                path = folder / f"gfs_{_hour(run)}Z_f{(valid - run) / _HOUR:03.0f}_{mark:04x}.grib2"
                if path.exists():
                    break
                if source.fetch(run, valid, path):
                    done(path)
                    break
            else:
                lacking.append(f"{_hour(valid)}Z")
    if lacking:
        say(f"there is no forecast for {', '.join(lacking)}; {settings.url} did not give one")
    else:
        say(f"{folder} has forecasts up to {_hour(end * _BETWEEN_STEPS)}Z")
    return not lacking


class _Source:
    """The server, and which of its runs have been given up."""

    def __init__(
        self, server: nomads.Filter, station: tuple[float, float], say: Callable[[str], None]
    ) -> None:
        self._server, self._station, self._say = server, station, say
        self._index = Index()
        self._failures: Counter[float] = Counter()
        self._turned_away = False

    def fetch(self, run: float, valid: float, path: Path) -> bool:
        """The file gets its name only once it is known to be good."""
        partial = path.with_name(f".{path.name}.part")
        while not self._turned_away and self._failures[run] < _TRIES_A_RUN:
            try:
                self._download(run, valid, partial)
                partial.chmod(0o644)
                partial.replace(path)
                return True
            except (FetchError, GribError) as error:
                absent = isinstance(error, NotPublishedError)
                self._failures[run] += _TRIES_A_RUN if absent else 1
                self._turned_away = isinstance(error, TurnedAwayError)
                what = "is not published" if absent else "was not fetched"
                self._say(f"run {_hour(run)}Z +{(valid - run) / _HOUR:g} h {what}: {error}")
            finally:
                partial.unlink(missing_ok=True)
        return False

    def _download(self, run: float, valid: float, path: Path) -> None:
        def add(selection: nomads.Selection) -> tuple[Step, Contents]:
            with path.open("ab") as file:
                self._server.download(run, round((valid - run) / _HOUR), selection, file)
                file.flush()
                os.fsync(file.fileno())
            (step, contents), *others = self._index(path).items()
            if others or (step.run, step.valid) != (run, valid):
                raise FetchError(f"it is of run {_hour(step.run)}Z, for {_hour(step.valid)}Z")
            return step, contents

        add(nomads.UPPER_AIR)
        step, contents = add(nomads.SURFACE)
        if lacking := sorted(one.name for one in _NEEDED - contents.keys()):
            raise FetchError(f"it is cut short, and lacks {', '.join(lacking)}")
        if Field("q", "pressure", 1000.0, 0.0) not in contents:  # as before GFS version 16
            step, contents = add(nomads.RELATIVE_HUMIDITY)
        plan = forecast.plan(step, contents)
        if plan.humidity[-1].a < 1000:
            raise FetchError("it is cut short, and lacks humidity at 1000 hPa")
        if not step.grid.covers(*np.array(self._station)[:, None])[0]:
            raise FetchError(f"it covers {step.grid.region}, and not the station")
        forecast.read(plan, {one: (path, mark) for one, mark in contents.items()}, "gfs")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"another fetch is at work in {folder}") from None
        except OSError:
            pass  # NFS cannot lock a folder
        yield
    finally:
        os.close(descriptor)


def _prune(folder: Path, keep_hours: float) -> None:
    """Remove those of our own files that are old, replaced by a newer run, or left half done."""
    for path in folder.glob(".gfs_*.grib2.part"):
        path.unlink()
    now, replaced = time.time(), set()
    for path in sorted(folder.iterdir(), reverse=True):  # the newest run first
        if not (parts := _NAME.fullmatch(path.name)):
            continue
        run = datetime.strptime(parts[1], "%Y%m%dT%H").replace(tzinfo=UTC).timestamp()
        valid, fetched = run + int(parts[2]) * _HOUR, path.stat().st_mtime
        if (valid, parts[3]) in replaced or now - max(valid, fetched) > keep_hours * _HOUR:
            path.unlink()
        elif now - fetched > _TAKEN_UP_SECONDS:
            replaced.add((valid, parts[3]))


def _hour(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H}"
