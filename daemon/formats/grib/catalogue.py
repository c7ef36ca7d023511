"""Groups the fields of many GRIB files into forecasts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from daemon.formats.grib import forecast
from daemon.formats.grib.index import Contents, Field, GribError, Step
from processors.background import USABLE_SECONDS

# Fields that some centres send only once, and for how many seconds either way they then hold.
_SLOW_FIELDS = {Field("lsm"): float("inf"), Field("ci"): 5 * 86400}


class Version(NamedTuple):
    """A file as it was when looked at."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Version | None":
        """None if it is no file, or has just been removed."""
        try:
            status = path.stat()
        except OSError:
            return None
        return cls(path, status.st_size, status.st_mtime_ns) if S_ISREG(status.st_mode) else None


_Files = dict[Version, Contents]


class Fault(NamedTuple):
    """A step that lacks something that a forecast needs."""

    step: Step
    paths: set[Path]
    reason: str


@dataclass(frozen=True)
class Candidate:
    """A step that has what a forecast needs."""

    plan: forecast.Plan = field(hash=False)  # slow to hash, which each scan would do
    files: tuple[Version, ...]
    contents: tuple[Contents, ...] = field(compare=False)  # of each file

    @property
    def paths(self) -> set[Path]:
        return {file.path for file in self.files}

    @property
    def places(self) -> dict[Field, tuple[Path, bytes]]:
        files = zip(self.files, self.contents, strict=True)
        return {one: (file.path, mark) for file, marks in files for one, mark in marks.items()}

    def is_cut_from(self, other: "Candidate") -> bool:
        """A file that is cut between two messages looks whole, but stops short of its neighbour."""
        mine, theirs = self.plan.step, other.plan.step
        if abs(mine.valid - theirs.valid) > USABLE_SECONDS:
            return False
        if (mine.centre, mine.grid, mine.member) != (theirs.centre, theirs.grid, theirs.member):
            return False
        lacking = other.plan.fields - self.places.keys()
        return bool(lacking) and any(
            list(longer)[: len(shorter)] == list(shorter) and lacking & longer.keys()
            for shorter in self.contents
            for longer in other.contents
        )


def assemble(
    contents: Mapping[Version, Mapping[Step, Contents]],
) -> tuple[list[Candidate], list[Fault]]:
    """The steps that make a forecast, and the incomplete ones that are worth reporting."""
    steps: dict[Step, _Files] = {}
    for version in sorted(contents):
        for step, fields in contents[version].items():
            steps.setdefault(step, {})[version] = fields
    lenders = {
        slow: [
            (step, version, fields[slow])
            for step, files in steps.items()
            for version, fields in files.items()
            if slow in fields
        ]
        for slow in _SLOW_FIELDS
    }
    candidates, faults = [], []
    for step, own in steps.items():
        files = _completed(step, own, steps.get(step._replace(member=(0,)), {}), lenders)
        try:
            plan = forecast.plan(step, set().union(*files.values()))
            candidates.append(Candidate(plan, tuple(files), tuple(files.values())))
        except GribError as error:
            faults.append(Fault(step, {file.path for file in own}, str(error)))

    runs = {(one.plan.step.centre, one.plan.step.run) for one in candidates}
    members = {
        one.plan.step._replace(member=()): one.plan.step.member for one in best_members(candidates)
    }

    def is_meant(step: Step) -> bool:
        """Surface fields often come more often than the upper air, or on a grid of their own."""
        if members.get(step._replace(member=()), step.member) < step.member:
            return False
        fields = set[Field]().union(*steps[step].values()) - _SLOW_FIELDS.keys()
        aloft = any(one.levels != "surface" for one in fields)
        return aloft or (bool(fields) and (step.centre, step.run) not in runs)

    return candidates, [one for one in faults if is_meant(one.step)]


def best_members(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Of each ensemble: the control, or else the mean, or else the lowest-numbered member."""
    best: dict[Step, Candidate] = {}
    for one in candidates:
        other = best.setdefault(step := one.plan.step._replace(member=()), one)
        best[step] = min(other, one, key=lambda either: either.plan.step.member)
    return list(best.values())


def _completed(
    step: Step,
    own: _Files,
    shared: _Files,
    lenders: Mapping[Field, list[tuple[Step, Version, bytes]]],
) -> _Files:
    """A step's files, with the surface fields that it lacks but other steps can give.

    Args:
        shared: what has been sent for this time outside any ensemble.
        lenders: where each of the slow fields is to be found.
    """
    files, present = dict(own), set[Field]().union(*own.values())

    def borrow(one: Field, version: Version, mark: bytes) -> None:
        if one not in present:
            present.add(one)
            files[version] = files.get(version, {}) | {one: mark}

    for version, fields in shared.items():
        for one, mark in fields.items():
            if one.levels == "surface":
                borrow(one, version, mark)
    for slow in _SLOW_FIELDS.keys() - present:
        near = [
            (abs(other.valid - step.valid), version, mark)
            for other, version, mark in lenders[slow]
            if (other.centre, other.grid) == (step.centre, step.grid)
        ]
        if near and min(near)[0] <= _SLOW_FIELDS[slow]:
            borrow(slow, *min(near)[1:])
    return dict(sorted(files.items()))
