"""Imager lines, the image that they make, and where in it a place on the ground lies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors import track
from processors.arrays import Bool, Float, Int, doubles, kernel, short_kernel, singles
from processors.clearing.collocation import Runs
from processors.elementary import sine
from processors.geolocation import directions
from processors.small_arrays import ranked

EARTH_KM = track.EARTH_KM
ROOM = 4 * 96 * 2048  # values in the pictures under a HIRS line: of one channel, then of all three

# Between tie points this far apart, linear interpolation is within 0.03 pixel under a HIRS scan.
_TIE_STEP = 8
# In a line thinned by up to this factor, each pixel stands for those that were left out.
_MOST_THINNING = 5
# Pixels widen along a line, so places are not interpolated over more of them than this.
_WIDEST_GAP = 64
# Ties are taken from lines about this far apart, which evens out rounded geolocation.
_TIE_LINES = 32
# A line whose place is further than this from where its time puts it, in lines, has one wrong.
_ASTRAY_LINES = 1.5
_NEWTON_STEPS, _STARTS = 10, 48  # it starts from the nearest of so many ties


class Line(NamedTuple):
    channels: tuple[int, ...]
    radiance: Float  # (channel, pixel) single precision, from the scan's first pixel on
    ties: Float  # (2, tie) latitude and longitude of every eighth pixel; NaN where not known
    span: tuple[int, int]  # the slice of the ties that are known; empty if it would have a hole

    @classmethod
    def of(cls, channels: tuple[int, ...], radiance: Float, ties: Float) -> "Line":
        [known] = (ties[0] == ties[0]).nonzero()
        first, last = (int(known[0]), int(known[-1]) + 1) if known.size else (0, 0)
        return cls(
            channels, radiance, ties, (first, last) if last - first == known.size else (0, 0)
        )


def unit_vectors(lat: Float, lon: Float, precision: type = np.float64) -> Float:
    """(..., 3) from the centre of the Earth. Single precision is far quicker, and good to 2 m."""
    north, east = np.radians(lat, dtype=precision), np.radians(lon, dtype=precision)
    vectors = np.empty((*north.shape, 3))
    level = np.cos(north)
    vectors[..., 0], vectors[..., 1] = level * np.cos(east), level * np.sin(east)
    vectors[..., 2] = np.sin(north)
    return vectors


def line(
    channels: tuple[int, ...],
    radiance: Float,
    position: Int | None,
    lat: Float,
    lon: Float,
    located: Bool,
) -> Line:
    """Put a scan's pixels in their places. `radiance` is (channel, pixel).

    Positions are from 1; None is for pixels that are in order from the first.
    """
    if position is None and False not in located.tobytes():  # `all` would give up the GIL
        ties = np.array([lat[::_TIE_STEP], lon[::_TIE_STEP]], np.float32)
        return Line(channels, np.ascontiguousarray(radiance, np.float32), ties, (0, ties.shape[1]))

    position = np.arange(1, lat.size + 1) if position is None else position
    order, width = np.argsort(position), int(position.max())
    given, pixels = position[order] - 1, np.arange(width)
    nearest = np.rint(np.interp(pixels, given, np.arange(given.size))).astype(int)
    stride = np.diff(given).min(initial=width)
    reach = stride // 2 if stride <= _MOST_THINNING else 0
    placed = np.where(np.abs(given[nearest] - pixels) <= reach, radiance[:, order[nearest]], np.nan)
    ties = np.full((2, -(-width // _TIE_STEP)), np.nan)
    if (known := order[located[order]]).size:
        at, wanted = position[known] - 1, pixels[::_TIE_STEP]
        # As vectors, since longitudes turn about within a pixel or two of the pole.
        vectors = unit_vectors(lat[known], lon[known]).T
        x, y, z = (np.interp(wanted, at, part, left=np.nan, right=np.nan) for part in vectors)
        ties = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        after = np.minimum(np.searchsorted(at, wanted), at.size - 1)
        gap = np.where(at[after] == wanted, 0, at[after] - at[after - 1])
        ties[:, gap > _WIDEST_GAP] = np.nan
    return Line.of(channels, singles(placed), singles(ties))


@dataclass(frozen=True)
class Image:
    """Rows are a scan period apart, and NaN where a line is missing. Both axes count from 0."""

    channels: tuple[int, ...]
    rows: list[Float]  # each (channel, pixel) in single precision
    start: float  # the time of row 0
    tie_rows: Float  # (tie row) ascending
    ties: Float  # (tie row, tie, 3) unit vectors, all known
    first_tie: int  # its pixel
    # A flat array that the pictures may occupy. Fresh memory for them would cost as much as all the
    # rest of collocating.
    room: Float | None

    def picture(self, channel: int) -> Float:
        """(row, pixel) radiance in the channel of this index."""
        out = self._space(0, 1).reshape(-1)
        return np.concatenate([row[channel] for row in self.rows], out=out).reshape(
            len(self.rows), -1
        )

    def under(self, runs: Runs) -> Float:
        """(channel, row, pixel) radiance. Only the pixels of these runs are set."""
        out = self._space(1, len(self.channels))
        for row, first, last in runs.extents(*out.shape[1:]).tolist():
            out[:, row, first:last] = self.rows[row][:, first:last]
        return out

    def _space(self, skipped: int, pictures: int) -> Float:
        shape = len(self.rows), self.rows[0].shape[1]
        size = shape[0] * shape[1]
        if self.room is None or self.room.size < (skipped + pictures) * size:
            return np.empty((pictures, *shape), np.float32)
        return self.room[skipped * size : (skipped + pictures) * size].reshape(pictures, *shape)


def assemble(lines: Mapping[float, Line], period: float, room: Float | None = None) -> Image | None:
    """Lines by their times. None if too few of them are located to place anything."""
    if len(lines) < 2:
        return None
    forms, radiances, ties, spans = zip(*lines.values(), strict=True)
    # Places are taken from the ties that most lines have, on the lines that have them all.
    first, last = spans[0]
    if len(set(spans)) > 1:
        known = [span for span in spans if span[1]]
        first, last = (sorted(ends)[len(ends) // 2] for ends in zip(*known, strict=True))
        nowhere, pairs = np.full((2, last), np.nan), zip(ties, spans, strict=True)
        ties = tuple(one if a <= first < last <= b else nowhere for one, (a, b) in pairs)
    if last - first < 2:
        return None
    middle = (first + last) // 2
    lat = np.array([one.item(0, middle) for one in ties])
    lon = np.array([one.item(1, middle) for one in ties])
    start, line_of, whole = _arranged(np.fromiter(lines, float, len(lines)), period, lat, lon)
    if whole.size < 2:
        return None
    count = whole.size // _TIE_LINES + 1
    rows = whole[[n * (whole.size - 1) // count for n in range(count + 1)]]
    places = np.array([ties[one][:, first:last] for one in line_of[rows].tolist()])
    vectors = unit_vectors(places[:, 0], places[:, 1], np.float32)
    channels, in_rows = _rows(forms, radiances, line_of.tolist())
    return Image(channels, in_rows, start, doubles(rows), vectors, first * _TIE_STEP, room)


def _rows(
    forms: Sequence[tuple[int, ...]], radiances: Sequence[Float], line_of: list[int]
) -> tuple[tuple[int, ...], list[Float]]:
    """With every channel and pixel that any row's line has."""
    if -1 not in line_of and len(set(forms)) == len({one.size for one in radiances}) == 1:
        return forms[0], [radiances[one] for one in line_of]
    used = [one for one in line_of if one >= 0]
    channels = tuple(sorted({number for one in used for number in forms[one]}))
    width = max(radiances[one].shape[1] for one in used)
    blank = np.full((len(channels), width), np.nan, np.float32)

    def row(one: int) -> Float:
        if (radiance := blank if one < 0 else radiances[one]).shape == blank.shape:
            return radiance
        whole = blank.copy()
        whole[[channels.index(number) for number in forms[one]], : radiance.shape[1]] = radiance
        return whole

    return channels, [row(one) for one in line_of]


@short_kernel
def _arranged(times: Float, period: float, lat: Float, lon: Float) -> tuple[float, Int, Int]:
    """Put lines in rows, by their times and the places of one pixel, which may be NaN.

    Returns:
        The time of row 0; (row) the index of its line, or -1; and the rows that have a place.
    """
    earliest, latest, x, y = times[0], times[0], 0.0, 0.0
    for time in times:
        earliest, latest = min(earliest, time), max(latest, time)
    # Times jitter, so the rows are in phase with all of them, and not with the first.
    for one in range(len(times)):
        angle = 2 * math.pi * (times[one] - earliest) / period
        x, y = x + sine(angle + math.pi / 2), y + sine(angle)
    phase = math.atan2(y, x) / (2 * math.pi)
    line_of = np.full(int((latest - earliest) / period) + 3, -1)
    for one in range(len(times)):
        line_of[int(np.rint((times[one] - earliest) / period - phase))] = one
    whole, count = np.empty(len(times), np.int64), 0
    north, east = np.empty(len(times)), np.empty(len(times))
    for row in range(len(line_of)):
        if line_of[row] >= 0 and not np.isnan(lat[line_of[row]]):
            whole[count], north[count], east[count] = row, lat[line_of[row]], lon[line_of[row]]
            count += 1
    astray, kept = _astray(whole[:count], directions(north[:count], east[:count])), 0
    for one in range(count):
        if astray[one]:
            line_of[whole[one]] = -1
        else:
            whole[kept], kept = whole[one], kept + 1
    rows = len(line_of)
    while rows and line_of[rows - 1] < 0:
        rows -= 1
    return earliest + phase * period, line_of[:rows], whole[:kept]


@short_kernel
def _astray(rows: Int, places: Float) -> Bool:
    """Lines that are off the track of the others: noisy links flip bits of times and places."""
    half, apart, allowed = len(rows) // 2, np.zeros(len(rows)), 0.0
    steps, origins = np.empty(len(rows) - half), np.empty(len(rows))
    for axis in range(3):
        for one in range(len(steps)):
            moved = places[axis, one + half] - places[axis, one]
            steps[one] = moved / (rows[one + half] - rows[one])
        step = ranked(steps, len(steps) // 2)
        for one in range(len(rows)):
            origins[one] = places[axis, one] - rows[one] * step
        origin, allowed = ranked(origins, half), allowed + (_ASTRAY_LINES * step) ** 2
        for one in range(len(rows)):
            apart[one] += (origins[one] - origin) ** 2
    astray = np.empty(len(rows), np.bool_)
    for one in range(len(rows)):
        astray[one] = apart[one] > allowed
    return astray


def locate(image: Image, places: Float) -> Float:
    """Where the imager's own geolocation puts these (footprint, 3) unit vectors.

    Returns:
        (footprint, 3) the row, the pixel, and the kilometres from one row to the next. Beyond the
        image they are extrapolated; they are NaN for a place that is NaN or cannot be reached.
    """
    if places.ndim != 2 or places.shape[1] != 3:
        raise ValueError(f"places has shape {places.shape}; expected (footprint, 3)")
    found = _locate(image.tie_rows, image.ties, doubles(places))
    found[:, 1] = image.first_tie + _TIE_STEP * found[:, 1]
    return found


@kernel
def _locate(rows: Float, ties: Float, places: Float) -> Float:
    """Newton's method on the bilinear surface through the ties, from the nearest in mid-image."""
    found = np.full((len(places), 3), np.nan)
    middle, last = len(rows) // 2, ties.shape[1] - 1
    for f in range(len(places)):
        row, column, best = rows[middle], 0.0, -2.0
        for tie in range(0, last + 1, 1 + last // _STARTS):
            near = 0.0
            for axis in range(3):
                near += ties[middle, tie, axis] * places[f, axis]
            if near > best:
                column, best = float(tie), near
        for _ in range(_NEWTON_STEPS):
            i = 0
            while i < len(rows) - 2 and rows[i + 1] < row:
                i += 1
            j = int(min(max(column, 0.0), last - 1.0))
            apart = rows[i + 1] - rows[i]
            u, v = (row - rows[i]) / apart, column - j
            aa = ab = bb = ae = be = 0.0
            for axis in range(3):
                corner = ties[i, j, axis]
                down, across = ties[i + 1, j, axis] - corner, ties[i, j + 1, axis] - corner
                twist = ties[i + 1, j + 1, axis] - corner - down - across
                a, b = (down + v * twist) / apart, across + u * twist
                error = places[f, axis] - (corner + u * down + v * b)
                aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
                ae, be = ae + a * error, be + b * error
            determinant = aa * bb - ab * ab
            to_row, to_column = (bb * ae - ab * be) / determinant, (aa * be - ab * ae) / determinant
            if not abs(to_row) + abs(to_column) < 1e4:
                break
            row, column = row + to_row, column + to_column
            if abs(to_row) + abs(to_column) < 1e-3:
                found[f, 0], found[f, 1], found[f, 2] = row, column, EARTH_KM * np.sqrt(aa)
                break
    return found
