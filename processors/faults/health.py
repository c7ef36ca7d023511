"""Which channels of a stream are at fault, from one line to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles
from processors.faults.symptoms import examine
from processors.planck import BandPlanck

SCENE_K = np.array(260.0)  # radiances are turned into K by their slope here
# Nothing tells which side of a jump is right. The new one is doubted for as long as a pass lasts.
DOUBTED_SECONDS = 960.0

_SAMPLES = 64  # of a line; and up to twice as many
_SUN_RULED = 2380.0  # cm-1
_ROUGH_K, _JUMP_K = 0.4, 1.0  # beyond the specified noise
_IMAGER_ROUGH_K = 0.8  # its pixels see sharper weather, and it has few channels to explain that
_STILL_NOISY = 0.6  # share of the limit, over which a noisy channel is not yet taken back
# Lines are compared if they are this near. HIRS calibrates for three lines.
_NEAR_LINES, _NEAR_SECONDS = 5, 60.0
_SETTLED_LINES = 2  # compared before a jump counts, lest it be the first line that was wrong


class Limits(NamedTuple):
    """(channel) of an instrument."""

    channels: Int
    kelvin: Float  # radiance per K
    noise: Float  # K
    jump: Float

    @classmethod
    def of(cls, channels: Int, planck: BandPlanck, noise: Float | None = None) -> "Limits":
        """`noise` is a sounder's specified radiance. An imager's is too small to matter."""
        kelvin = doubles(planck.slope(SCENE_K))
        sun = np.where(planck.wavenumber > _SUN_RULED, np.inf, 0)
        if noise is None:
            return cls(channels, kelvin, _IMAGER_ROUGH_K + sun, _JUMP_K + sun)
        rough, jump = np.hypot(2 * noise / kelvin, _ROUGH_K), np.hypot(noise / kelvin, _JUMP_K)
        return cls(channels, kelvin, rough + sun, jump + sun)

    @property
    def only_sticking(self) -> "Limits":
        return self._replace(noise=self.noise + np.inf, jump=self.jump + np.inf)


class Line(NamedTuple):
    radiance: Float  # (channel, footprint)
    position: Int  # (footprint)
    time: float
    number: float  # counts scans from any start


@dataclass(frozen=True)
class Health:
    """After a line. The first six are (channel)."""

    channels: Int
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

    @classmethod
    def empty(cls, channels: Int) -> "Health":
        no, zero, samples = channels < 0, np.zeros(channels.size), np.empty((channels.size, 0))
        return cls(channels, no, no, no, zero, zero, samples, np.empty(0, int), 0.0, 0.0, 0)

    @property
    def bad(self) -> Bool:
        found = self.stuck | self.noisy
        return found | _doubted(self.offset, self.since, self.time) if self.offset.any() else found


def update(known: Health | None, line: Line, limits: Limits) -> Health:
    """Only a line of the same pass is affected by a fault, so a wrong time wipes none out."""
    if known is None or known.channels.tobytes() != limits.channels.tobytes():
        known = Health.empty(limits.channels)
    stride = max(line.position.size // _SAMPLES, 1)
    position, kelvin = line.position[:-1:stride], limits.kelvin[:, None]
    samples, beside = (
        doubles(line.radiance[:, part] / kelvin)
        for part in (slice(0, -1, stride), slice(1, None, stride))
    )
    near = abs(line.time - known.time) < _NEAR_SECONDS
    near = near and abs(line.number - known.number) <= _NEAR_LINES
    if near and np.isnan(samples).all():  # a calibration line, or padding
        return known
    comparable = near and position.tobytes() == known.position.tobytes()
    before = doubles(known.samples) if comparable else np.nan * samples
    rough = np.where(known.noisy, _STILL_NOISY * limits.noise, limits.noise)
    found = examine(samples, beside, before, rough, limits.jump)
    constant, lively, noisy = found[:3] > 0

    stuck = constant
    if constant.any():
        alone = constant.sum() == 1 and lively.any() and (lively | constant)[_given(samples)].all()
        stuck = constant & (alone | known.stuck | known.lively & near)
    offset, since = known.offset, known.since
    if found[3].any():
        offset, since = _after(found[3], known, line.time, limits)
    compared = min(known.compared + 1, _SETTLED_LINES) * comparable
    faults = lively, stuck, noisy, offset, since
    return Health(limits.channels, *faults, samples, position, line.time, line.number, compared)


def _given(samples: Float) -> Bool:
    return np.asarray(~np.isnan(samples).all(axis=1))


def _doubted(offset: Float, since: Float, time: float) -> Bool:
    return np.asarray((offset != 0) & (time >= since) & (time < since + DOUBTED_SECONDS))


def _after(step: Float, known: Health, time: float, limits: Limits) -> tuple[Float, Float]:
    """The offsets and their times, after this step. Sticking and coming free are not jumps."""
    doubted = _doubted(known.offset, known.since, time)
    counts = (step != 0) & ~known.stuck & (doubted | (known.compared >= _SETTLED_LINES))
    total = doubted * known.offset + step
    back = np.abs(total) < np.maximum(limits.jump, np.abs(step) / 2)
    return (
        np.where(counts, np.where(back, 0, total), known.offset),
        np.where(counts & ~doubted, time, known.since),
    )
