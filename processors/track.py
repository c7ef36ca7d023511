"""Whether a scan line lies where its time puts it, on the track of the lines that came before.

Lines that agree with each other form a track. A line that contradicts an established track begins
a rival, whose lines are not believed until it has far outgrown that track. So a run of wrong
lines is caught, and yet a clock that has been set anew, or a wrong start, is not held to for ever.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

EARTH_KM = 6371.0
SPEED = 6.7  # km/s over the ground; 6.6 from 850 km up, and 7.0 from 600 km

# Errors that grow with the distance flown: that of the speed, and across the track the Earth's
# rotation, which is 7% of the speed, and the skew of a thinned line.
_ALONG_SHARE, _ACROSS_SHARE = 0.06, 0.2
_CLOCK_SECONDS = 1.0  # between two stations, or where times are whole seconds
_ESTABLISHED = 3  # lines
_RIVAL_FACTOR = 3  # a rival is believed once it has so many times the lines of the track before it
_CLOSELY = 0.5  # of the tolerance
_MAJORITY = 2 / 3
# A track says nothing against a line further from it in time, which may be of another pass. Nor
# need a rival grow for longer.
PASS_GAP_SECONDS = 300.0
_RESUMED_SECONDS = 1200.0  # after a run of wrong lines, the true track is known again for so long
_HEADING_KM = 30.0  # flown, before it is clear which way
# A line that lies up to so many seconds ahead of a track, and heads the same way, is of its pass.
# The next orbit crosses the track near each pole, but at 25 degrees.
_AHEAD_SECONDS, _SAME_HEADING = 120.0, math.cos(math.radians(10))
_MOST_TRACKS = 4

Vector = tuple[float, ...]  # of unit length, from the Earth's centre


class Fix(NamedTuple):
    """Where a line puts its satellite."""

    time: float
    place: Vector  # the nadir; or one footprint, if the line is too short to show that
    across: Vector  # the direction of the scan there; zero if it is too short
    error: float  # km
    offset: float  # km from the nadir to `place`, in the direction of the scan
    shaped: bool  # the line's places are spaced as the instrument's footprints are


class Track(NamedTuple):
    last: Fix
    lines: int
    needed: int  # it is believed once it has more lines than this
    flown: float  # km; the sign says to which side of the scan the satellite flies

    @property
    def believed(self) -> bool:
        return self.lines > self.needed

    @property
    def established(self) -> bool:
        return self.believed and self.lines >= _ESTABLISHED and abs(self.flown) >= _HEADING_KM


Tracks = tuple[Track, ...]  # the one that last grew comes first


def follow(tracks: Tracks, fix: Fix, period: float) -> tuple[Track, Tracks]:
    """The track to which a line belongs, and all of them afterwards.

    Args:
        period: seconds from one line to the next.
    """
    whole = any(fix.across)
    fitting = [(one, fit) for one in tracks if (fit := _misfit(one, fix))[0] < 1]
    if fitting:
        if len(fitting) > 1:
            fitting.sort(key=lambda pair: (pair[0].believed, pair[0].lines), reverse=True)
        old, (misfit, along) = fitting[0]
        # A line that only just fits may be a little wrong. The next is not measured against it.
        if not whole or (misfit > _CLOSELY and old.established):
            return old, tracks
        flown = old.flown + (along if fix.time >= old.last.time else -along)
        track = Track(fix, old.lines + 1, old.needed, flown)
        if len(tracks) == 1:
            return track, (track,)
        # When an established track goes on, the runs of wrong lines before it are over.
        rest = [one for one in tracks if one is not old and one.established >= old.established]
    else:
        against = [_RIVAL_FACTOR * one.lines for one in tracks if _contradicts(one, fix, period)]
        track = Track(fix, 1, min(max(against, default=0), int(PASS_GAP_SECONDS / period)), 0.0)
        if not whole:
            return track, tracks
        rest = sorted(tracks, key=lambda one: not one.established)
    return track, (track, *rest[: _MOST_TRACKS - 1])


def _seen_from(last: Fix, fix: Fix) -> tuple[float, float]:
    """km at right angles to the earlier scan, and km in its direction."""
    (x, y, z), (u, v, w), (a, b, c) = last.place, last.across, fix.place
    forward = a * (y * w - z * v) + b * (z * u - x * w) + c * (x * v - y * u)
    along = math.atan2(forward, a * x + b * y + c * z)
    across = math.asin(max(min(a * u + b * v + c * w, 1.0), -1.0))
    return EARTH_KM * along, EARTH_KM * across - fix.offset


def _slack(last: Fix, fix: Fix) -> float:
    return last.error + fix.error + SPEED * _CLOCK_SECONDS


def _alignment(last: Fix, fix: Fix) -> float:
    """The cosine of the angle between two lines; 0 if either is too short to show it."""
    (u, v, w), (a, b, c) = last.across, fix.across
    return u * a + v * b + w * c


def _misfit(track: Track, fix: Fix) -> tuple[float, float]:
    """How far the line is from where its time puts it, as a share of what is allowed.

    Also the km that it lies from the track's last line, at right angles to that.
    """
    last = track.last
    if _alignment(last, fix) < 0 or abs(seconds := fix.time - last.time) > _RESUMED_SECONDS:
        return math.inf, math.nan
    along, across = _seen_from(last, fix)
    flown, slack = SPEED * seconds, _slack(last, fix)
    if abs(track.flown) < _HEADING_KM:
        ahead = math.copysign(along, flown)
    else:
        ahead = -along if track.flown < 0 else along
    return max(
        abs(ahead - flown) / (slack + _ALONG_SHARE * abs(flown)),
        abs(across) / (slack + _ACROSS_SHARE * abs(flown)),
    ), along


def _fits(track: Track, fix: Fix) -> bool:
    return _misfit(track, fix)[0] < 1


def _contradicts(track: Track, fix: Fix, seconds: float) -> bool:
    """Whether a line that does not fit is near the track in time, or else just ahead in place.

    Args:
        seconds: by which it should follow the track's last line, if none is missing between them.
    """
    last, whole = track.last, any(fix.across)
    if not track.established or (fix.shaped and not last.shaped) or not (whole or last.shaped):
        return False
    if abs(fix.time - last.time) <= PASS_GAP_SECONDS:
        return True
    (along, across), slack = _seen_from(last, fix), _slack(last, fix)
    ahead = along * track.flown > 0 and abs(along) < SPEED * (_AHEAD_SECONDS + seconds)
    beside = abs(across) > slack + _ACROSS_SHARE * abs(along)
    return ahead and not beside and _alignment(last, fix) > _SAME_HEADING


def off_track(fixes: Mapping[int, Fix], period: float, before: Fix | None = None) -> list[int]:
    """The numbers of the lines that contradict a track which most of these share.

    `follow` must believe whatever comes first. This is for those who can look ahead. A line that
    agrees with the one `before` these is left to `follow`, since the majority may be a wrong run.
    """
    groups: list[tuple[Track, list[int]]] = []
    for number, fix in fixes.items():
        home = next((at for at, (one, _) in enumerate(groups) if _fits(one, fix)), None)
        if home is not None:
            track, members = groups[home]
            groups[home] = follow((track,), fix, period)[0], [*members, number]
        elif any(fix.across):
            groups.append((Track(fix, 1, 0, 0.0), [number]))
    best, members = max(groups, key=lambda one: one[0].lines, default=(None, []))
    if not best or len(members) < max(_MAJORITY * len(fixes), _ESTABLISHED + 1):
        return []
    wrong = []
    for number in fixes.keys() - members:
        if before and _fits(Track(before, 1, 0, 0.0), fixes[number]):
            continue
        distance, nearest = min((abs(number - one), one) for one in members)
        track = best._replace(last=fixes[nearest])
        if not _fits(track, fixes[number]):
            # An earlier line lies ahead if the satellite is flown backwards.
            track = track._replace(flown=best.flown if number > nearest else -best.flown)
            wrong += [number] * _contradicts(track, fixes[number], distance * period)
    return sorted(wrong)
