"""The forecasts that can be had: found in files and folders, and read when a scan needs them."""

import logging
import re
import threading
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from daemon.formats import sandbox
from daemon.formats.grib import catalogue, forecast
from daemon.formats.grib.catalogue import Candidate, Fault, Version
from daemon.formats.grib.index import (
    Contents,
    GribError,
    Index,
    NotGribError,
    NoUsefulFieldError,
    Step,
    TransientError,
)
from daemon.times import iso_time
from processors.arrays import Float
from processors.atmosphere import Background, Saturation
from processors.background import USABLE_SECONDS, Fields, Forecast, background

log = logging.getLogger(__name__)

_READ_AHEAD = 4  # a step on each side of the scan, from a regional and a global model
_HELD = _READ_AHEAD + 2  # and those before them, for late scans
_NEVER_OPENED = (".part", ".partial", ".filepart", ".crdownload", ".tmp", ".idx", ".index")
# What lies beside forecasts. Any other file that is not GRIB may be a download gone wrong.
_COMPANIONS = re.compile(
    r"^readme|sums$|\.(md5|sha\d+|\w*sum|asc|sig|txt|md|log|json|ya?ml|toml|csv|ctl|inv|sh|py|png"
    r"|gbx9|ncx\d|lock|done|ok)$",
    re.IGNORECASE,
)


class _Failure(NamedTuple):
    error: GribError
    retry_at: float  # by the monotonic clock

    @classmethod
    def of(cls, error: GribError, began: float) -> "_Failure":
        """A transient fault is tried again at the next look, or later if trying is slow."""
        now = time.monotonic()
        wait = 60 * max(now - began - 1, 0) if isinstance(error, TransientError) else float("inf")
        return cls(type(error)(str(error)), now + wait)  # without the traceback and its frames

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.retry_at


class Forecasts:
    """One thread may refresh while others read `available`."""

    def __init__(
        self, places: Sequence[Path] = (), humidity_over: Mapping[str, Saturation] | None = None
    ) -> None:
        """
        Args:
            places: GRIB files, and folders of them.
            humidity_over: what relative humidity is relative to, by centre, beyond those we know.
        """
        self.available: Sequence[Forecast] = ()
        self.problems: dict[str, str] = {}  # why a file or a step is not in use
        self.unrelated: dict[str, str] = {}  # files with no part of a forecast; some are problems
        self._places = places
        self._saturation = {**forecast.SATURATION, **(humidity_over or {})}
        self._previous: set[Version] | None = None
        self._tried: set[Version] = set()
        self._unlisted: dict[str, str] = {}  # folders
        self._unreadable: dict[Path, _Failure] = {}
        self._index = Index()
        self._contents: dict[Path, tuple[Version, dict[Step, Contents]]] = {}
        self._usable: list[Candidate] = []
        self._ahead: set[Candidate] = set()
        self._held: dict[Candidate, forecast.Decoded] = {}  # the one last used comes last
        self._failed: dict[Candidate, _Failure] = {}
        self._changed = False
        self._sampled: dict[str, tuple[object, Background, list[str]]] = {}
        self._holding, self._decoding = threading.Lock(), threading.Lock()

    def refresh(self) -> None:
        """Look again. After the first look, a file must stay unchanged between two to be read."""
        present = self._versions()
        settled = present if self._previous is None else present & self._previous
        self._previous = present
        paths = {version.path for version in present}
        for path in (self._contents.keys() | self._unreadable.keys()) - paths:
            self._contents.pop(path, None)
            self._unreadable.pop(path, None)
            self._changed = True
        due = {path for path, failure in self._unreadable.items() if failure.is_due}
        for version in sorted(one for one in settled if one not in self._tried or one.path in due):
            self._look_into(version)
        self._tried = (self._tried | settled) & present
        for one, failure in self._failed.copy().items():
            if failure.is_due:
                with self._decoding:
                    self._decode(one)
        if self._changed:
            self._changed = False
            self._catalogue(paths)

    def read_ahead(self, time: float) -> bool:
        """Decode one more of those nearest to this time, so that no scan waits for it.

        Returns whether there was one. If not, idle memory is given back.
        """
        newest = sorted(self._usable, key=lambda one: one.plan.step.run)
        steps = {(one.plan.step.grid, one.plan.step.valid): one for one in newest}.values()
        nearest = sorted(steps, key=lambda one: abs(one.plan.step.valid - time))[:_READ_AHEAD]
        if new := [one for one in nearest if one not in self._ahead]:
            self._ahead = {*self._ahead.intersection(nearest), new[0]}
            self._fields(new[0])
            return True
        sandbox.dismiss()
        self._page_out()
        return False

    def background(
        self, instrument: str, time: float, lat: Float, lon: Float
    ) -> tuple[Background, list[str]]:
        """The background and its sources. A scan's stages share its arrays, so never alter them."""
        available, latest = self.available, self._sampled.get(instrument)
        key = time, lat.tobytes(), lon.tobytes(), available
        if latest is None or latest[0] != key:
            latest = self._sampled[instrument] = key, *background(available, time, lat, lon)
        return latest[1], list(latest[2])

    def files_near(self, start: float, end: float) -> list[Path]:
        """Those that hold a step which scans between these times could use."""
        earliest, latest = start - USABLE_SECONDS, end + USABLE_SECONDS
        near = [one for one in self._usable if earliest <= one.plan.step.valid <= latest]
        return sorted({path for one in near for path in one.paths})

    def describe(self) -> str:
        """The valid times and regions of those available, to say why a scan had none."""
        regions: dict[str, set[float]] = {}
        for one in self.available:
            regions.setdefault(one.grid.region, set()).add(one.valid)
        described = []
        for region, valid in regions.items():
            times = [f"{iso_time(one)[:16]}Z" for one in sorted(valid)]
            listed = f"{len(times)} times from {times[0]} to {times[-1]}"
            described.append(f"{listed if len(times) > 6 else ', '.join(times)} ({region})")
        return "; ".join(described)

    def _versions(self) -> set[Version]:
        found, unlisted = set(), {}
        for place in self._places:
            try:
                for path in place.iterdir() if place.is_dir() else [place]:
                    skipped = path.name.startswith(".") or path.suffix.lower() in _NEVER_OPENED
                    if (path == place or not skipped) and (version := Version.of(path)):
                        found.add(version)
            except OSError as error:
                unlisted[str(place)] = f"it cannot be read: {error.strerror}"
        if unlisted != self._unlisted:
            self._unlisted, self._changed = unlisted, True
        return found

    def _look_into(self, version: Version) -> None:
        began, before = time.monotonic(), self._unreadable.pop(version.path, None)
        try:
            self._contents[version.path] = version, self._index(version.path)
        except GribError as error:
            self._unreadable[version.path] = _Failure.of(error, began)
            if before and str(before.error) == str(error):
                return
        self._changed = True

    def _catalogue(self, present: set[Path]) -> None:
        candidates, faults = catalogue.assemble(dict(self._contents.values()))
        with self._holding:
            for one in [one for one in self._held if not one.paths <= present]:
                del self._held[one]
            former = [one for one in self._held if one not in candidates]
            self._failed = {one: why for one, why in self._failed.items() if one in candidates}
            failed = {one: str(failure.error) for one, failure in self._failed.items()}
        sound = [one for one in candidates if one not in failed]
        for one in sound:
            if whole := next(filter(one.is_cut_from, sound + former), None):
                failed[one] = f"it is cut short, and lacks fields of {_label(whole.plan.step)}"
        faults += [Fault(one.plan.step, one.paths, reason) for one, reason in failed.items()]
        # A forecast that has been read outlasts a bad copy over its file.
        spoiled = set(self._unreadable).union(*(fault.paths for fault in faults))
        kept = [one for one in former if one.paths & spoiled]
        self._usable = catalogue.best_members(kept + [one for one in sound if one not in failed])
        self.available = list(map(self._forecast, self._usable))
        self._report(faults)

    def _report(self, faults: Sequence[Fault]) -> None:
        problems, unrelated = dict(self._unlisted), {}
        for path, (error, _) in self._unreadable.items():
            if isinstance(error, NotGribError | NoUsefulFieldError):
                unrelated[str(path)] = str(error)
            # Rainfall or an ensemble's spread is worth a word only where there is nothing else.
            beside = self._usable and isinstance(error, NoUsefulFieldError)
            if not (beside or (_COMPANIONS.search(path.name) and path not in self._places)):
                problems[str(path)] = str(error)
        for step, paths, reason in faults:
            if not paths <= self._unreadable.keys():
                first, *others = map(str, sorted(paths))
                files = " + ".join([first, *others] if len(others) < 3 else [first, "others"])
                problems[f"{files} ({_label(step)})"] = reason
        self.problems, self.unrelated = problems, unrelated

    def _forecast(self, one: Candidate) -> Forecast:
        step = one.plan.step
        return Forecast(
            _label(step), step.run, step.valid, one.plan.grid, partial(self._fields, one)
        )

    def _fields(self, one: Candidate) -> Fields | None:
        if fields := self._if_held(one):
            return fields
        with self._decoding:
            if (fields := self._if_held(one)) or one in self._failed:
                return fields
            return self._decode(one)

    def _decode(self, one: Candidate) -> Fields | None:
        began, centre = time.monotonic(), one.plan.step.centre
        if one.plan.uses_relative_humidity and centre not in self._saturation:
            self._saturation[centre] = "water"  # as WMO defines it
            advice = f"if it is not, set forecasts.humidity_over.{centre}"
            log.warning("relative humidity is taken as over water", extra={"reason": advice})
        try:
            decoded = forecast.read(one.plan, one.places, self._saturation.get(centre, "water"))
        except GribError as error:
            if one not in self._failed:
                about = {"files": sorted(one.paths), "reason": str(error)}
                log.warning("forecast not used", extra=about)
            with self._holding:
                self._changed |= one not in self._failed
                self._failed[one] = _Failure.of(error, began)
            return None
        self._page_out()
        with self._holding:
            self._held[one] = decoded
            if len(self._held) > _HELD:
                del self._held[next(iter(self._held))]
            if self._failed.pop(one, None):
                self._changed = True
        return decoded.fields

    def _page_out(self) -> None:
        with self._holding:
            for decoded in self._held.values():
                decoded.page_out()

    def _if_held(self, one: Candidate) -> Fields | None:
        with self._holding:
            if decoded := self._held.pop(one, None):
                self._held[one] = decoded
            return decoded.fields if decoded else None


def _label(step: Step) -> str:
    return f"{step.centre} {iso_time(step.run)[:16]}Z+{(step.valid - step.run) / 3600:g}h"
