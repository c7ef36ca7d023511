"""Which waiting lines can go on, and which imager lines are still of use.

Only times of observation count. A wait is ended by a number of later lines and never by one, since
any one line may carry a wrong time.
"""

from collections.abc import Collection, Mapping
from itertools import islice
from typing import TypeVar

import numpy as np

from processors.instruments import Instrument

_Line = TypeVar("_Line")

# Half the widest footprint and the search for it reach 26 imager lines to either side. The odd
# hundredths keep a span's ends off the lines' own times.
MARGIN_SECONDS = 5.04
_JITTER = 0.6  # of a scan period, by which two imager lines may be too far apart with none lost
# A whole pass of 16 minutes, so that either stream may come entirely before the other.
MOST_SOUNDER_LINES, MOST_IMAGER_LINES = 150, 6000
_PASS_SECONDS = 960.0
# An imager line that this many later ones have overtaken is taken to be lost: half a minute's.
_OVERTAKEN = 180
# Sounder lines further apart than this do not wait for one another.
_BREAK_SECONDS = 60.0
# Imager lines are kept this long behind the sounder, for its stragglers.
_BEHIND_SECONDS = 120.0
# Likewise, a neighbour is lost once this many lines have come in its stead.
_INSTEAD = 2
KEPT_NEIGHBOURS = 8


def span(time: float, sounder: Instrument) -> tuple[float, float]:
    """The times of the imager lines that a sounder line needs."""
    viewing = (sounder.positions - 1) * sounder.footprint_period
    return time - MARGIN_SECONDS, time + viewing + MARGIN_SECONDS


def ready(
    waiting: Collection[float], come: Collection[float], sounder: Instrument, imager: Instrument
) -> list[float]:
    """The sounder lines that need wait no longer, in order of time.

    `waiting`, and the imager's lines that have `come`, are by arrival.
    """
    if not len(come) or max(come) <= span(min(waiting), sounder)[1]:
        return sorted(islice(waiting, max(len(waiting) - MOST_SOUNDER_LINES, 0)))
    imager_times = np.fromiter(come, float, len(come))

    def served(time: float) -> bool:
        start, end = span(time, sounder)
        later = np.count_nonzero((imager_times > end) & (imager_times < end + _PASS_SECONDS))
        # Lines from a spell of wrong times overtake nothing, once the clock is right again.
        if not later or (later >= _OVERTAKEN and not 0 < end - imager_times[-1] < _PASS_SECONDS):
            return bool(later)
        inside = np.sort(imager_times[(imager_times >= start) & (imager_times <= end)])
        slack = _JITTER * imager.scan_period
        gaps = np.diff(inside, prepend=start - slack, append=end + slack)
        return bool(gaps.max() < imager.scan_period + slack)

    times = np.sort(np.fromiter(waiting, float))
    count = 0
    for first in [0, *(np.flatnonzero(np.diff(times) > _BREAK_SECONDS) + 1).tolist()]:
        if first >= count:
            # The imager has reached this run of lines, so it will not come back for earlier ones.
            while first < len(times) and served(times[first]):
                count = first = first + 1
    rest = [time for time in waiting if count == 0 or time > times[count - 1]]
    return sorted([*times[:count].tolist(), *rest[: max(len(rest) - MOST_SOUNDER_LINES, 0)]])


def unspent(lines: Mapping[float, _Line], matched: float) -> dict[float, _Line]:
    """The imager lines that are kept, once a sounder line of this time was found among them.

    Those that came after its own stay whatever their times, as both clocks may have been wrong.
    """
    kept = dict(lines)
    for time in lines:
        if time <= matched - _BEHIND_SECONDS:
            del kept[time]
        elif abs(time - matched) <= MARGIN_SECONDS:
            break
    return kept


def crowded_out(streams: Mapping[str, Mapping[float, _Line]], time: float) -> str:
    """The stream that loses its first line, when a line of this time overfills the buffer.

    What is left of another pass goes first: Metop-C has no HIRS to use its AVHRR.
    """

    def claim(name: str) -> tuple[bool, int]:
        return abs(next(iter(streams[name])) - time) > 2 * _PASS_SECONDS, len(streams[name])

    return max(sorted(streams), key=claim)


def neighbour(times: Collection[float], time: float, step: int, period: float) -> float | None:
    """The time of the line that is `step` scans after this one, if it is among them."""
    return next((t for t in times if abs(t - time - step * period) < period / 4), None)


def surrounded(
    waiting: Collection[float], matched: Collection[float], period: float
) -> list[float]:
    """The waiting lines whose next line has been matched, or is lost. `matched` is by arrival."""
    recent = list(matched)[-_INSTEAD:]
    return sorted(t for t in waiting if t not in recent or neighbour(matched, t, 1, period))
