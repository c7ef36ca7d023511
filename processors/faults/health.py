"""Which channels of a stream are at fault, from one line to the next."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles
from processors.faults.symptoms import examine, mean_steps
from processors.planck import BandPlanck

_SCENE_K = np.array(260.0)  # radiances are turned into K by their slope here
# Nothing tells which side of a jump is right. The new one is suspect for as long as a pass lasts.
SUSPECT_SECONDS = 960.0
DOUBTED_SECONDS = SUSPECT_SECONDS  # its released name

_SAMPLES = 64  # of a line; and up to twice as many
_SUN_RULED = 2380.0  # cm-1
_ROUGH_K, _JUMP_K = 0.4, 1.0  # beyond the specified noise
_IMAGER_ROUGH_K = 0.8  # its pixels see sharper weather, and it has few channels to explain that
_STILL_NOISY = 0.6  # share of the limit, over which a noisy channel is not yet taken back
# Lines are compared if they are this near. HIRS calibrates for three lines.
_NEAR_LINES, _NEAR_SECONDS = 5, 60.0
_SETTLED_LINES = 2  # compared before a jump counts, lest it be the first line that was wrong
# A fault moves a channel in one step, and weather goes on moving it. So a jump is withdrawn if in
# the next so many lines the channel drifts by this share of it, either way.
_TRIAL_LINES, _DRIFT = 3, 0.35


class Limits(NamedTuple):
    """Of an instrument."""

    channels: Int
    table: Float  # (3, channel) as `examine` takes them

    @classmethod
    def of(cls, channels: Int, planck: BandPlanck, noise: Float | None = None) -> "Limits":
        """`noise` is a sounder's specified radiance. An imager's is too small to matter."""
        kelvin, sun = planck.slope(_SCENE_K), np.where(planck.wavenumber > _SUN_RULED, np.inf, 0)
        if noise is None:
            return cls(channels, doubles([kelvin, _IMAGER_ROUGH_K + sun, _JUMP_K + sun]))
        rough, jump = np.hypot(2 * noise / kelvin, _ROUGH_K), np.hypot(noise / kelvin, _JUMP_K)
        return cls(channels, doubles([kelvin, rough + sun, jump + sun]))

    @property
    def only_sticking(self) -> "Limits":
        return Limits(self.channels, self.table + np.array([[0], [np.inf], [np.inf]]))


class Line(NamedTuple):
    radiance: Float  # (channel, footprint)
    position: Int  # (footprint)
    time: float
    number: float  # counts scans from any start


class Health(NamedTuple):
    """After a line. The first seven are (channel)."""

    channels: Int
    absent: Bool
    lively: Bool  # it varied along that line
    stuck: Bool
    noisy: Bool
    offset: Float  # K by which it has jumped; 0 if it has not, or is back
    since: Float  # the time of that jump
    samples: Float  # (channel, sample) K
    position: Int  # (sample)
    time: float
    number: float
    compared: int  # lines in a row, up to `_SETTLED_LINES`
    well: bool  # no channel is absent or has any of those faults; it saves looking
    # (3, channel) for a jump that is not yet confirmed: the lines left, the K drifted so far, and
    # the offset to which the channel returns if the jump is withdrawn.
    trial: Float | None = None
    # The samples of the line before, unless it could not be compared or an offset has just changed.
    earlier: Float | None = None

    @classmethod
    def empty(cls, channels: Int) -> "Health":
        no, zero, samples = channels < 0, np.zeros(channels.size), np.empty((channels.size, 0))
        return cls(channels, no, no, no, no, zero, zero, samples, np.empty(0, int), 0, 0, 0, True)

    @property
    def bad(self) -> Bool:
        if self.well:
            return self.stuck
        return self.stuck | self.noisy | _suspect(self.offset, self.since, self.time)


def update(known: Health | None, line: Line, limits: Limits) -> Health:
    """Only the lines of its own pass are affected by a jump, and a wrong time wipes none out."""
    channels = limits.channels
    if not known or not (known.channels is channels or np.array_equal(known.channels, channels)):
        known = Health.empty(channels)
    stride, table = max(line.position.size // _SAMPLES, 1), limits.table
    position = line.position[:-1:stride].astype(np.int64)
    near = abs(line.time - known.time) < _NEAR_SECONDS
    near = near and abs(line.number - known.number) <= _NEAR_LINES
    comparable = near and position.tobytes() == known.position.tobytes()
    if not known.well:
        table = table.copy()
        table[1, known.noisy] *= _STILL_NOISY
    found = examine(line.radiance, stride, known.samples if comparable else None, table)

    stuck, offset, since, well = found.constant, known.offset, known.since, found.none
    trial, earlier = None, known.samples if comparable else None
    if not (well and known.well):
        if near and found.absent.all():  # a calibration line, or padding
            return known
        others = found.lively[~stuck & ~found.absent]
        alone = stuck.sum() == 1 and others.size > 0 and others.all()
        stuck = stuck & (alone | known.stuck | known.lively & near)
        offset, since = _after(found.step, known, line.time, limits.table[2])
        steps = found.samples - known.samples if comparable else None
        offset, trial = _tried(offset, known, steps, line.time)
        earlier = earlier if (offset == known.offset).all() else None
        well = well and not offset.any()
    compared = min(known.compared + 1, _SETTLED_LINES) * comparable
    faults = found.absent, found.lively, stuck, found.noisy, offset, since
    last = found.samples, position, line.time, line.number
    return Health(channels, *faults, *last, compared, well, trial, earlier)


def _tried(
    offset: Float, known: Health, steps: Float | None, time: float
) -> tuple[Float, Float | None]:
    """The offsets less the jumps that these (channel, sample) steps refute; and the trials."""
    left, drift, confirmed = np.zeros((3, offset.size)) if known.trial is None else known.trial
    confirmed = np.where(left > 0, confirmed, known.offset)
    confirmed = confirmed * _suspect(known.offset, known.since, time)
    new = offset != known.offset
    if left.any() and steps is not None:
        drift = drift + mean_steps(steps)
        refuted = (left > 0) & ~new & (np.abs(drift) > _DRIFT * np.abs(offset - confirmed))
        offset, left = np.where(refuted, confirmed, offset), np.maximum(left - 1, 0) * ~refuted
    left = np.where(new, _TRIAL_LINES, left) * (offset != 0)
    return offset, np.array([left, np.where(new, 0, drift), confirmed]) if left.any() else None


def _suspect(offset: Float, since: Float, time: float) -> Bool:
    return np.asarray((offset != 0) & (time >= since) & (time < since + SUSPECT_SECONDS))


def _after(step: Float, known: Health, time: float, limit: Float) -> tuple[Float, Float]:
    """The offsets and their times, after this step. Sticking and coming free are not jumps."""
    suspect = _suspect(known.offset, known.since, time)
    counts = (step != 0) & ~known.stuck & (suspect | (known.compared >= _SETTLED_LINES))
    if counts.any() and known.earlier is not None:
        # A step that undoes an unnoticed one just before it is the return from one odd line.
        over_two_lines = step + mean_steps(known.samples - known.earlier)
        counts &= suspect | (np.abs(over_two_lines) >= np.abs(step) / 2)
    total = suspect * known.offset + step
    back = np.abs(total) < np.maximum(limit, np.abs(step) / 2)
    return (
        np.where(counts, np.where(back, 0, total), known.offset),
        np.where(counts & ~suspect, time, known.since),
    )
