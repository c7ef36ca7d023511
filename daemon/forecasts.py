"""The forecasts that can be had: found in files and folders, and read when a scan needs them."""

import logging
import threading
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from daemon.formats import grib
from daemon.scan import iso_time
from processors.background import Fields, Forecast

log = logging.getLogger(__name__)

_IN_MEMORY = 4  # a step on each side of the scan, from a regional and a global model
_NOT_FORECASTS = (".part", ".tmp", ".idx", ".index")


class _Version(NamedTuple):
    """A file as it was when looked at."""

    path: Path
    size: int
    modified: int


class Forecasts:
    """One thread may refresh while others read `available`."""

    def __init__(self, places: Sequence[Path] = ()) -> None:
        """`places` are GRIB files, and folders of them."""
        self.available: Sequence[Forecast] = ()
        self.problems: dict[str, str] = {}  # why a file or a step is not in use
        self._places = places
        self._previous: set[_Version] | None = None
        self._tried: set[_Version] = set()
        self._unreadable: dict[Path, str] = {}
        self._contents: dict[Path, tuple[_Version, dict[grib.Step, set[grib.Field]]]] = {}
        self._reading = threading.Lock()
        self._cached = lru_cache(_IN_MEMORY)(_read)

    def refresh(self) -> None:
        """Look again. After the first look, a file must stay unchanged between two to be read."""
        present = self._versions()
        settled = present if self._previous is None else present & self._previous
        self._previous = present
        paths = {version.path for version in present}
        gone = (self._contents.keys() | self._unreadable.keys()) - paths
        fresh = settled - self._tried
        self._tried = (self._tried | fresh) & present
        for path in gone:
            self._contents.pop(path, None)
            self._unreadable.pop(path, None)
        for version in sorted(fresh):
            try:
                self._contents[version.path] = version, grib.index(version.path)
                self._unreadable.pop(version.path, None)
            except grib.GribError as error:
                self._unreadable[version.path] = str(error)
        if gone or fresh:
            self._catalogue()

    def _versions(self) -> set[_Version]:
        found = set()
        for place in self._places:
            for path in place.glob("[!.]*") if place.is_dir() else [place]:
                try:
                    if path.is_file() and (path == place or path.suffix not in _NOT_FORECASTS):
                        status = path.stat()
                        found.add(_Version(path, status.st_size, status.st_mtime_ns))
                except OSError:
                    continue  # removed while we looked
        return found

    def _catalogue(self) -> None:
        steps: dict[grib.Step, dict[_Version, set[grib.Field]]] = {}
        for version, contents in sorted(self._contents.values(), key=lambda entry: entry[0]):
            for step, fields in contents.items():
                steps.setdefault(step, {})[version] = fields
        available = []
        problems = {str(path): reason for path, reason in self._unreadable.items()}
        for step, files in steps.items():
            label = f"{step.centre} {iso_time(step.run)[:16]}Z+{(step.valid - step.run) / 3600:g}h"
            try:
                plan = grib.plan(step, set().union(*files.values()))
            except grib.GribError as error:
                problems[f"{' + '.join(str(v.path) for v in files)} ({label})"] = str(error)
            else:
                read = partial(self._fields, tuple(files), plan)
                available.append(Forecast(label, step.run, step.valid, plan.grid, read))
        self.available, self.problems = available, problems

    def _fields(self, files: tuple[_Version, ...], plan: grib.Plan) -> Fields | None:
        with self._reading:
            return self._cached(files, plan)


def _read(files: tuple[_Version, ...], plan: grib.Plan) -> Fields | None:
    paths = [version.path for version in files]
    try:
        return grib.read(paths, plan)
    except grib.GribError as error:
        log.warning("forecast not used", extra={"files": paths, "reason": str(error)})
        return None
