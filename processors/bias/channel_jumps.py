"""Tells a step in a whole channel's calibration from an error of the forecast.

A forecast's error is smooth along the track, is shared by neighbouring channels, and is another in
the next pass. So a step is accepted as the instrument's in three cases:

- it is of one channel, was seen to happen between two lines, and has lasted 320 s;
- it is of one channel, and is still there for 320 s in a later pass;
- whatever its channels, it has been there in every pass for 12 hours, and in at least three.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float, Int, doubles, kernel, short_kernel
from processors.bias.roles import roles
from processors.instruments import MicrowaveSounder

PASS_SECONDS = 1200.0  # no station sees a longer one; a whole orbit is cut into such
_ACCEPTED_SECONDS = 320.0
_LASTING_PASSES, _LASTING_SECONDS = 3, 12 * 3600.0  # longer than one bad forecast is in use
LEAST_STEP_K = 0.6  # a smaller one is followed by forgetting
_SIGMAS, _LASTING_SIGMAS = 3.5, 2.5
_BEYOND_FORECASTS_K, _BEYOND_SIGMAS = 2.0, 5.0
_SEEN_WEIGHT = 9.0  # a step that was seen to happen is known as well as from so many passes
# Weighting functions overlap, so weather in one sounding channel is at most this many times that in
# the next. Cloud and vapour are up to three times as strong in one window as in another.
_MOST_OF_SOUNDING, _MOST_OF_WINDOW = 1.5, 3.0
# The share of a sounding channel's weather that the channels on either side do not show.
_UNSHARED = 0.5

# What is kept of each channel, in the order of the stored columns. Each is zero if there is none.
COLUMNS = (
    "start",  # the time at which this pass began
    "values",  # how many there are in this pass, since any abrupt change
    "level",  # K: the mean of their departures less the bias and the sea's signal
    "before",  # K: the channel's own weather just before such a change
    "suspected",  # K: the step as it now appears
    "earlier",  # K: the step as it was seen to happen, or as earlier passes had it
    "weight",  # passes behind `earlier`
    "lasted",  # s for which `earlier` has been confirmed
    "lasting",  # K: the mean level of a run of unusual passes
    "passes",  # in that run
    "since",  # the time at which it began
)
_RECORD = np.dtype([(name, np.float64) for name in COLUMNS])


class Verdict(NamedTuple):
    evidence: Float  # (channel, column); the rest are (channel), and mostly zero
    accepted: Float  # K to be added to the bias
    variance: Float  # K^2 of that
    doubt: Float  # K of a departure that may be the instrument's or the forecast's


def column(evidence: Float, name: str) -> Float:
    return evidence[:, COLUMNS.index(name)]


def alone(instrument: MicrowaveSounder, residual: Float) -> Float:
    """The least of each (row, channel) residual that is no neighbouring channel's weather."""
    return np.asarray(_alone(doubles(residual), _kinds(instrument))[1])


def weigh(
    instrument: MicrowaveSounder,
    evidence: Float,
    time: float,
    seconds: float,
    level: Float,
    count: Float | Int,
    abrupt: Float,
    weather: Float,
    scatter: Float,
    bias_variance: Float,
) -> Verdict:
    """Add a line, or a stretch of lines that lasts `seconds`. The arrays are (channel).

    Args:
        level: K, the mean of `count` departures less the bias and the sea's signal.
        abrupt: K by which this channel alone has changed since the line before; mostly 0.
        weather: K^2, the usual variance of the forecast's error.
    """
    evidence, out = np.array(evidence, np.float64, order="C"), np.zeros((3, len(evidence)))
    line = doubles([level, count, abrupt, weather, scatter, bias_variance])
    _weigh(
        evidence.ravel().view(_RECORD), _kinds(instrument), float(time), float(seconds), line, out
    )
    return Verdict(evidence, *out)


@cache
def _kinds(instrument: MicrowaveSounder) -> Float:
    """(channel) 0 for a window, 1 for temperature and 2 for humidity."""
    role = roles(instrument)
    return doubles(role.temperature + 2 * role.humidity)


@short_kernel
def _weigh(
    evidence: NDArray[Any], kind: Float, time: float, seconds: float, line: Float, out: Float
) -> None:
    level, count, abrupt, weather, scatter, bias_variance = line
    accepted, variance, doubt = out
    usual = np.sqrt(weather + bias_variance)
    for c, e in enumerate(evidence):
        if count[c] and abs(time - e.start) > PASS_SECONDS:
            accepted[c] = _next_pass(e, time, usual[c])
            variance[c] = weather[c] / _LASTING_PASSES if accepted[c] else 0
    if abrupt.any():
        estimate = _alone(_levels(evidence), kind)[0, 0]
        for c, e in enumerate(evidence):
            if abrupt[c]:
                e.before = estimate[c] - e.suspected if e.values else 0
                _forget_step(e, e.suspected + abrupt[c])
            e.values = e.level = 0
    for c, e in enumerate(evidence):
        if count[c]:
            e.values += count[c]
            e.level += (level[c] - accepted[c] - e.level) * count[c] / e.values

    both = _alone(_levels(evidence), kind)
    for c, e in enumerate(evidence):
        if not count[c]:
            continue
        estimate, least = both[0, 0, c], both[1, 0, c]
        unshared = weather[c] * (_UNSHARED**2 if kind[c] else 1)
        spread = np.sqrt(unshared + bias_variance[c] + scatter[c] ** 2 / e.values)
        if _nearer(estimate - e.before, e.earlier):
            e.suspected = (e.weight * e.earlier + estimate - e.before) / (e.weight + 1)
            e.lasted += seconds
        else:
            e.suspected = estimate if abs(least) > max(LEAST_STEP_K, _SIGMAS * spread) else 0
        if e.lasted >= _ACCEPTED_SECONDS:
            accepted[c] += e.suspected
            variance[c] += unshared / (e.weight + 1)
            e.level -= e.suspected
            e.lasting = e.passes = 0
            _forget_step(e, 0.0)
        beyond = abs(e.level) > max(_BEYOND_FORECASTS_K, _BEYOND_SIGMAS * usual[c])
        if beyond or (e.passes >= _LASTING_PASSES - 1 and _nearer(e.level, e.lasting)):
            doubt[c] = e.level


@kernel
def _next_pass(e: Any, time: float, usual: float) -> float:
    """Close a channel's pass. Gives the level of a run of passes that has lasted long enough."""
    if _nearer(e.level, e.lasting):
        e.passes += 1
        e.lasting += (e.level - e.lasting) / e.passes
    else:
        e.passes = abs(e.level) > max(LEAST_STEP_K, _LASTING_SIGMAS * usual)
        e.lasting, e.since = e.passes * e.level, e.start
    if not _nearer(e.suspected, e.earlier):
        e.weight = e.lasted = 0
    e.earlier, e.weight = e.suspected, e.weight + (e.suspected != 0)
    accepted = 0.0
    if e.passes >= _LASTING_PASSES and abs(e.start - e.since) >= _LASTING_SECONDS:
        accepted, e.lasting, e.passes = e.lasting, 0, 0
        _forget_step(e, 0.0)
    e.start, e.values, e.level, e.before = time, 0, 0, 0
    return accepted


@kernel
def _forget_step(e: Any, seen: float) -> None:
    """In favour of one that was just `seen`. A step back to the old level leaves none."""
    large = abs(seen) > LEAST_STEP_K
    e.suspected = e.earlier = seen * large
    e.weight, e.lasted = _SEEN_WEIGHT * large, 0


@kernel
def _nearer(value: float, step: float) -> bool:
    """Whether the value is nearer to the step than to zero."""
    return abs(value - step) < abs(value)


@kernel
def _levels(evidence: NDArray[Any]) -> Float:
    found = np.empty((1, len(evidence)))
    for c, e in enumerate(evidence):
        found[0, c] = e.level if e.values else np.nan
    return found


@short_kernel
def _alone(residual: Float, kind: Float) -> Float:
    """(2, row, channel): the best estimate of a step in each channel, and the least that it can be.

    A window's neighbours are all the other windows; a sounding channel's, the next on either side.
    """
    out = np.empty((2, len(residual), len(kind)))
    for row, values in enumerate(residual):
        for c, value in enumerate(values):
            low = high = total = 0.0
            count = 0
            for side in (-1, 1):
                other = c + side
                while 0 <= other < len(values):
                    if kind[other] == kind[c] and not np.isnan(values[other]):
                        low, high = min(low, values[other]), max(high, values[other])
                        if kind[c]:
                            total, count = total + values[other], count + 1
                            break
                    other += side
            most = _MOST_OF_SOUNDING if kind[c] else _MOST_OF_WINDOW
            out[0, row, c] = value - total / max(count, 1)
            out[1, row, c] = value - min(max(value, most * low), most * high)
    return out
