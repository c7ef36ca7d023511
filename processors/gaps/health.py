"""Finds a channel that has turned noisy or has popped, from its running departures from the fit.

Departures are in sigmas of noise and model error together. So a channel is replaced only when the
fit is a better guess at it than its own reading.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.arrays import Bool, Float, Int, kernel, singles
from processors.lanes import LANES, if_known, least, load, most, store

CLIP = 20.0  # sigmas: one wild footprint cannot make a channel bad, but one in twenty can
RECENT_FOOTPRINTS = 60.0  # the memory of `offset` and `scatter`; a scan never counts over half
USUAL_FOOTPRINTS = 1200.0  # that of `usual`: ten IASI scans
ENOUGH_FOOTPRINTS = 40.0  # to judge a channel by

# Healthy channels scatter by up to 3 sigmas, and sit up to 7 from the fit, where the line list
# lacks a gas. Their neighbours then do much the same, so a channel must also stand out from those.
NOISY_SIGMA, STANDS_OUT, NEIGHBOURHOOD = 3.5, 2.5, 32
# Noise changes from one footprint to the next. Scatter that is smooth along the scan is mostly a
# trace gas that differs between air masses, and only this share of its variance counts.
SMOOTH_SHARE = 0.25
FAR_SIGMA = 13.0
STEP_SIGMA = 6.0  # a pop: this far from the fit, and from where the channel usually is
RECOVERED = 0.6  # share of those limits, within which a channel is taken back

_MIDDLE = slice(NEIGHBOURHOOD // 2 - 1, NEIGHBOURHOOD // 2 + 1)
_TOGETHER = 8  # footprints that are read side by side


@dataclass(frozen=True)
class Health:
    """(channel) on the layout's grid."""

    seen: Float  # footprints, up to USUAL_FOOTPRINTS
    offset: Float  # recent mean departure
    scatter: Float  # recent variance about it
    usual: Float  # long-run mean departure, learned while the channel was good
    bad: Bool

    @classmethod
    def empty(cls, channels: int) -> "Health":
        seen, offset, scatter, usual = np.zeros((4, channels), np.float32)
        return cls(seen, offset, scatter, usual, np.zeros(channels, bool))


@kernel
def _moments(departure: Float, sums: Float) -> None:
    """Add up each channel's count, departures, their squares, and squared steps along the scan.

    The fifth row of `sums` holds the latest departure. Its columns are a whole number of lanes.
    """
    footprints, channels = departure.shape
    for first in range(0, footprints, _TOGETHER):
        for start in range(0, channels, LANES):
            count, total, squares = load(sums, 0, start), load(sums, 1, start), load(sums, 2, start)
            steps, last = load(sums, 3, start), load(sums, 4, start)
            for at in range(first, min(first + _TOGETHER, footprints)):
                value = least(CLIP, most(-CLIP, load(departure, at, min(start, channels - LANES))))
                steps += most((value - last) * (value - last), 0)  # 0 unless both are known
                count, last = count + if_known(value, 1, 0), if_known(value, value, last)
                value = if_known(value, value, 0)
                total, squares = total + value, squares + value * value
            for row, one in enumerate((count, total, squares, steps, last)):
                store(sums, row, start, one)


def _summed(departure: Float) -> Float:
    """(4, channel) of `_moments`, whose last sixteen channels overlap the ones before."""
    channels = departure.shape[1]
    if channels < LANES:
        return _summed(np.pad(departure, ((0, 0), (0, LANES - channels))))[:, :channels]
    sums = np.zeros((5, channels + -channels % LANES), np.float32)
    sums[4] = np.nan
    _moments(singles(departure), sums)
    sums[:, channels - LANES : channels] = sums[:, -LANES:]
    return sums[:4, :channels]


@lru_cache(maxsize=8)
def _reflected(size: int) -> Int:
    """Indices up to `size`, and back again to the end of a block."""
    return np.pad(np.arange(size), (0, -size % NEIGHBOURHOOD), "reflect")


def _around(values: Float, among: Bool) -> Float:
    """(channel) the median of `values` over a block of the channels `among`; 0 for the others."""
    chosen, around = values[among], np.zeros_like(values)
    if chosen.size > 4:  # fewer cannot tell what is normal
        blocks = chosen[_reflected(chosen.size)]
        medians = np.sort(blocks.reshape(-1, NEIGHBOURHOOD))[:, _MIDDLE].sum(axis=1) / 2
        around[among] = np.repeat(medians, NEIGHBOURHOOD)[: chosen.size]
    return around


def update(health: Health, departure: Float) -> Health:
    """After one more scan's (footprint, channel) departures in sigmas; NaN where not observed."""
    count, total, squares, steps = _summed(departure)
    some = np.maximum(count, 1)
    mean = total / some
    seen = health.seen + count
    share = count / np.maximum(np.minimum(seen, np.maximum(RECENT_FOOTPRINTS, 2 * count)), 1)
    step = mean - health.offset
    offset = health.offset + share * step
    variance = np.maximum(squares / some - mean**2, 0)
    variance = np.minimum(
        variance, steps / (2 * np.maximum(count - 1, 1)) + SMOOTH_SHARE * variance
    )
    # One scan's mean differs from the last one's by weather; only 1 / count of that is scatter.
    within = variance + (1 - share) * step**2 / some
    scatter = health.scatter + share * (within - health.scatter)

    judged = (seen >= ENOUGH_FOOTPRINTS) & (count > 0)
    noise = np.sqrt(scatter)
    noisy = noise / np.maximum(NOISY_SIGMA, STANDS_OUT * _around(noise, judged))
    moved = np.abs(offset - health.usual) * (health.seen >= ENOUGH_FOOTPRINTS)
    popped = np.minimum(moved, np.abs(offset))
    popped /= np.maximum(STEP_SIGMA, 2 * STANDS_OUT * _around(moved, judged))
    severity = np.maximum.reduce([noisy, popped, np.abs(offset) / FAR_SIGMA])
    bad = np.where(judged, severity > np.where(health.bad, RECOVERED, 1), health.bad)

    good = ~bad & (popped < RECOVERED)
    memory = np.clip(seen, 1, USUAL_FOOTPRINTS)
    usual = health.usual + good * np.minimum(count / memory, 1) * (mean - health.usual)
    return Health(np.minimum(seen, USUAL_FOOTPRINTS), offset, scatter, usual, bad)
