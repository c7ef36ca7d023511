"""Whether a scan line's places and zenith angles are those that its instrument can see.

A footprint's view is given three times: by its scan position, its zenith angle and its place. One
is called wrong only when the other two agree, or when it is right in another unit. So a simulated
line with an idealised geometry passes, and so does a thinned one.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, kernel, read_only, short_kernel
from processors.elementary import sine
from processors.instruments import Instrument, instruments
from processors.lanes import inlined
from processors.track import EARTH_KM, SPEED, Fix, Vector

# Polar sounders fly from the Arctic Weather Satellite's 600 km to NOAA-19's 880 km.
_LOWEST_KM, _USUAL_KM, _HIGHEST_KM = 600.0, 830.0, 900.0
_NARROWEST, _WIDEST = 0.65, 1.15  # their swaths, as shares of that from the usual altitude
_NARROWEST_INFRARED = 0.8  # none flies lower than Aqua, at 705 km
_ZENITH_DEGREES = 1.5  # real lines are within 0.5 degrees of a round Earth's
_GROSS_DEGREES = 10.0  # further than any idealised zenith that follows the scan at all
_SPREAD_DEGREES = 1.7  # from the centre of a field of regard to CrIS's outer fields of view
# How far a real footprint lies from its place in the line, without and with that spread.
_PLACE_KM, _SPREAD_PLACE_KM = 25.0, 75.0
_OUTLIER = 4.0  # times as far
_MOST = 0.8  # the share of the footprints that speaks for the line
_SHORTEST_KM = 800.0  # a shorter piece of a line shows neither its shape nor its nadir
_FEWEST = 5  # footprints, likewise
_TRIES = 4  # pairs of end footprints, since an end may itself be the one that is wrong
_SAMPLED = 300  # of an imager's line, at most this many pixels are looked at
_DISK_DEGREES = 9.0  # the Earth's radius, seen from geostationary orbit

_ARC, _LEAST_ZENITH, _MOST_ZENITH, _SECONDS = range(4)  # the columns of an instrument's views


def zenith_of(scan_angle: Float, altitude: float = _USUAL_KM) -> Float:
    """Degrees, with the sign of the scan angle, from an altitude in km over a round Earth."""
    sine = (1 + altitude / EARTH_KM) * np.sin(np.radians(scan_angle))
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def arc_of(scan_angle: Float, altitude: float = _USUAL_KM) -> Float:
    """km over the ground from nadir, with the sign of the scan angle."""
    return np.asarray(EARTH_KM * np.radians(zenith_of(scan_angle, altitude) - scan_angle))


def between(first: Float, last: Float, share: Float) -> Float:
    """(footprint, 3) unit vectors at these shares of the great circle from `first` to `last`.

    A footprint belongs at the share that `arc_of` gives it, which hardly depends on the altitude.
    """
    angle, share = np.arccos(first @ last), share[:, None]
    return np.asarray(
        (np.sin((1 - share) * angle) * first + np.sin(share * angle) * last) / np.sin(angle)
    )


class Survey(NamedTuple):
    """A line beside its instrument's geometry. Footprints with no location are off by 0."""

    fix: Fix
    footprints: int
    samples: Float  # (sample, 3) the index of its footprint, its `zenith_off` and its `place_off`
    zeniths_off: float  # the share of the located footprints whose `zenith_off` is over 0
    worst_place: float

    @property
    def zenith_off(self) -> Float:
        """(footprint) degrees outside the range that the position allows."""
        return self._by_footprint(1)

    @property
    def place_off(self) -> Float:
        """(footprint) in units of the distance at which a place is wrong."""
        return self._by_footprint(2)

    def _by_footprint(self, column: int) -> Float:
        values = np.zeros(self.footprints)
        values[self.samples[:, 0].astype(int)] = self.samples[:, column]
        return values

    @property
    def wrong_places(self) -> Bool:
        return self.place_off > 1

    @property
    def wrong_zeniths(self) -> Bool:
        """(footprint) those that differ from most of their line."""
        limit = 0 if self.fix.shaped else _GROSS_DEGREES
        return (self.zenith_off > limit) & (self.zeniths_off <= 1 - _MOST)


class Line(NamedTuple):
    """A cross-track scanner's line, with at least one located footprint. Angles are in degrees."""

    instrument: Instrument
    time: float
    position: Int
    lat: Float
    lon: Float
    zenith: Float
    located: Bool

    def survey(self) -> Survey:
        views, tolerance, narrowest = _expected(self.instrument.name)
        samples = np.empty((_SAMPLED, 3))
        (seconds, place, across, error, offset), width, count, zeniths, worst = _survey(
            views,
            read_only(self.position, np.int32),
            read_only(self.lat, np.float32),
            read_only(self.lon, np.float32),
            read_only(self.zenith, np.float32),
            read_only(self.located, np.bool_),
            tolerance,
            samples,
        )
        shaped = narrowest < width < _WIDEST
        found = Fix(self.time + seconds, place, across, error, offset, shaped)
        return Survey(found, len(self.lat), samples[:count], zeniths, worst)

    def mistake(self, survey: Survey) -> str | None:
        """What is wrong with the whole line, in words that name the field."""
        if survey.zeniths_off and (mistake := self._zenith_mistake(survey)):
            return mistake
        if survey.fix.shaped or np.fmax.reduce(np.abs(self.lon)) > 90:
            return None
        if self._replace(lat=self.lon, lon=self.lat).survey().fix.shaped:
            return "lat and lon are in each other's place"
        if self._replace(lat=np.degrees(self.lat), lon=np.degrees(self.lon)).survey().fix.shaped:
            return "lat and lon are in radians; expected degrees"
        return None

    def _zenith_mistake(self, survey: Survey) -> str | None:
        zenith = np.abs(self.zenith[self.located])
        angle = np.abs(self.instrument.scan_angle[self.position[self.located] - 1])
        expected, spread = zenith_of(angle), _spread(self.instrument)

        def is_near(values: Float, wanted: Float, degrees: float) -> bool:
            return bool(np.mean(np.abs(values - wanted) < degrees) >= _MOST)

        # One value for a whole line is an idealised geometry, and in no unit.
        if np.ptp(zenith) or (len(zenith) == 1 and zenith[0] > 0):
            if zenith.max() < np.pi / 2 and is_near(np.degrees(zenith), expected, _GROSS_DEGREES):
                return "zenith is in radians; expected degrees"
            if is_near(zenith, angle, 0.7 + spread):
                return "zenith holds the scan angle; expected the angle at the ground"
            if len(zenith) >= _FEWEST and is_near(90 - zenith, expected, _GROSS_DEGREES / 2):
                return "zenith holds the elevation; expected the angle from the vertical"
        places_agree = survey.fix.shaped and survey.worst_place < 1 / _OUTLIER
        if places_agree and survey.zeniths_off > 1 - _MOST:
            worst = survey.zenith_off[self.located].argmax()
            position = self.position[self.located][worst]
            found = f"zenith is {zenith[worst]:.1f} at position {position}"
            return f"{found}, which {self.instrument.name} sees at about {expected[worst]:.0f}"
        return None


def geostationary_mistake(lat: Float, lon: Float, zenith: Float) -> str | None:
    """From above the equator, a zenith angle exceeds the latitude, and half the line's length."""
    if not (largest := np.fmax.reduce(np.abs(zenith))) < _DISK_DEGREES:
        return None
    seen = np.isfinite(lat + lon + zenith)
    lat, lon, zenith = lat[seen], np.unwrap(lon[seen], period=360), zenith[seen]
    if not lat.size or not np.ptp(zenith):
        return None
    if largest + _ZENITH_DEGREES > max(np.abs(lat).max(), np.ptp(lon) / 2):
        return None
    if largest < np.pi / 2:
        return "zenith is in radians; expected degrees"
    return "zenith holds the scan angle; expected the angle at the ground"


def _spread(instrument: Instrument) -> float:
    return _SPREAD_DEGREES if instrument.fields_of_view > 1 else 0.0


@cache
def _expected(name: str) -> tuple[Float, float, float]:
    """An instrument's (position, column) views, the km that a place may be off, and least swath."""
    instrument = instruments()[name]
    angle, spread = instrument.scan_angle, _spread(instrument)
    least = zenith_of(np.abs(angle) - spread, _LOWEST_KM) - _ZENITH_DEGREES
    most = zenith_of(np.abs(angle) + spread, _HIGHEST_KM) + _ZENITH_DEGREES
    seconds = instrument.seconds_into_scan(np.arange(1, instrument.positions + 1))
    return (
        np.column_stack([arc_of(angle), least, most, seconds]),
        _SPREAD_PLACE_KM if spread else _PLACE_KM,
        _NARROWEST if instrument.kind == "microwave" else _NARROWEST_INFRARED,
    )


_Fix = tuple[float, Vector, Vector, float, float]  # as a `Fix`, with seconds into the scan


@short_kernel
def _survey(
    views: Float,
    position: Int,
    lat: Float,
    lon: Float,
    zenith: Float,
    located: Bool,
    km: float,
    samples: Float,
) -> tuple[_Fix, float, int, float, float]:
    """The numbers of a `Survey`, with the swath's width over the usual and the count of samples."""
    rows, zeniths = _sampled(located), 0
    north, east, arc = np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows))
    for one in range(len(rows)):
        row = rows[one]
        at, given = np.uint64(position[row] - 1), abs(zenith[row])
        north[one], east[one], arc[one] = lat[row], lon[row], views[at, _ARC]
        off = max(views[at, _LEAST_ZENITH] - given, given - views[at, _MOST_ZENITH], 0.0)
        samples[one, 0], samples[one, 1], zeniths = row, off, zeniths + (off > 0)
    point = directions(north, east)
    first, last, miss = _best_ends(point, arc, km)
    near, worst, width = 0, 0.0, 0.0
    for one in range(len(rows)):
        samples[one, 2] = miss[one] * (1 / (_OUTLIER * km))
        near, worst = near + (miss[one] < km), max(worst, samples[one, 2])
    if first < 0:
        middle = len(rows) // 2
        fix = _fix_by_one(_at(point, middle), views[position[rows[middle]] - 1])
    else:
        a, b = _at(point, first), _at(point, last)
        of_a, of_b = views[position[rows[first]] - 1], views[position[rows[last]] - 1]
        fix = _fix_by_ends(a, b, of_a, of_b, km)
        if near >= max(_MOST * len(rows), _FEWEST):
            width = EARTH_KM * _angle(a, b) / (arc[last] - arc[first])
    return fix, width, len(rows), zeniths / len(rows), worst


@kernel
def _sampled(located: Bool) -> Int:
    """The located footprints; of an imager's, one in every few."""
    count = 0
    for row in range(len(located)):
        count += located[row]
    step = 1 + count // _SAMPLED
    rows, passed = np.empty((count + step - 1) // step, np.uint64), 0
    if count == len(located):
        for one in range(len(rows)):
            rows[one] = one * step
        return rows
    for row in range(len(located)):
        if located[row] and passed % step == 0:
            rows[passed // step] = row
        passed += located[row]
    return rows


@short_kernel
def directions(lat: Float, lon: Float) -> Float:
    """(3, footprint) unit vectors from the centre of the Earth, for use in kernels."""
    point = np.empty((3, len(lat)))
    for one in range(len(lat)):
        north, east = math.radians(lat[one]), math.radians(lon[one])
        level = sine(north + math.pi / 2)
        point[0, one], point[1, one] = level * sine(east + math.pi / 2), level * sine(east)
        point[2, one] = sine(north)
    return point


@inlined
def _at(point: Float, one: int) -> Vector:
    return point[0, one], point[1, one], point[2, one]


@inlined
def _sum(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@short_kernel
def _best_ends(point: Float, arc: Float, km: float) -> tuple[int, int, Float]:
    """The two outer footprints `between` which most others lie, and by how many km each misses.

    They are -1 if the line is too short, or if no pair is nearly as far apart as it should be.
    """
    ends, least, most, low, high = (-1, -1), np.zeros(len(arc)), 0, -np.inf, np.inf
    for _ in range(_TRIES):
        first, last = _ends_within(arc, low, high)
        low, high, a, b = arc[first], arc[last], _at(point, first), _at(point, last)
        if high - low < _SHORTEST_KM:
            break
        angle, miss, near = _angle(a, b), np.empty(len(arc)), 0
        if not 0.25 < EARTH_KM * angle / (high - low) < 2:
            continue
        rate, scale = angle / (high - low), 1 / math.sin(angle)
        for one in range(len(arc)):
            turned = rate * (arc[one] - low)
            x, y, z = _sum(scale * sine(angle - turned), a, scale * sine(turned), b)
            x, y, z = x - point[0, one], y - point[1, one], z - point[2, one]
            miss[one] = EARTH_KM * math.sqrt(x * x + y * y + z * z)
            near += miss[one] < km
        if near > most:
            ends, least, most = (first, last), miss, near
        if most == len(arc):
            break
    return ends[0], ends[1], least


@kernel
def _ends_within(arc: Float, low: float, high: float) -> tuple[int, int]:
    """The footprints with the least and the greatest arc between these; the same one if none is."""
    first, last, least, greatest = 0, 0, high, low
    for one in range(len(arc)):
        if low < arc[one] < least:
            first, least = one, arc[one]
        if greatest < arc[one] < high:
            last, greatest = one, arc[one]
    return first, last


@kernel
def _angle(a: Vector, b: Vector) -> float:
    return math.acos(max(min(a[0] * b[0] + a[1] * b[1] + a[2] * b[2], 1.0), -1.0))


@kernel
def _fix_by_ends(a: Vector, b: Vector, first: Float, last: Float, km: float) -> _Fix:
    """From two footprints' places and their views."""
    angle, share = _angle(a, b), first[_ARC] / (first[_ARC] - last[_ARC])
    before, after, whole = angle * share, angle * (1 - share), math.sin(angle)
    place = _sum(math.sin(after) / whole, a, math.sin(before) / whole, b)
    across = _sum(-math.cos(after) / whole, a, math.cos(before) / whole, b)
    # A thinned line may bear the time of its first footprint, and not that of its start.
    error = km / 3 * (abs(1 - share) + abs(share)) + SPEED * first[_SECONDS]
    return (1 - share) * first[_SECONDS] + share * last[_SECONDS], place, across, error, 0.0


@kernel
def _fix_by_one(point: Vector, view: Float) -> _Fix:
    """Likewise, for a line that does not show its nadir."""
    error = 2 * _SPREAD_PLACE_KM + (1 - _NARROWEST) * abs(view[_ARC])
    return view[_SECONDS], point, (0.0, 0.0, 0.0), error, view[_ARC]
