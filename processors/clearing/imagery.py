"""Imager lines, the image that they make, and where in it a place on the ground lies."""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, singles
from processors.clearing.collocation import Runs

EARTH_KM = 6371.0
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
    # Times jitter, so the rows are in phase with all of them, and not with the first.
    earliest = min(lines)
    turns = (np.fromiter(lines, float, len(lines)) - earliest) / period
    phase = cmath.phase(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    by_row = dict(zip(np.rint(turns - phase).astype(int).tolist(), lines.values(), strict=True))

    # Places are taken from the ties that most lines have, on the lines that have them all.
    spans = [one.span for one in by_row.values() if one.span[1]] or [(0, 0)]
    if spans.count(spans[0]) == len(by_row):
        (first, last), whole = spans[0], sorted(by_row)
    else:
        first, last = (sorted(ends)[len(ends) // 2] for ends in zip(*spans, strict=True))
        whole = sorted(r for r, one in by_row.items() if one.span[0] <= first < last <= one.span[1])
    if min(last - first, len(whole)) < 2:
        return None
    ties, middle = [by_row[row].ties for row in whole], (first + last) // 2
    lat, lon = (np.array([one.item(axis, middle) for one in ties]) for axis in (0, 1))
    for at in _astray(np.array(whole, float), unit_vectors(lat, lon)).nonzero()[0][::-1]:
        del by_row[whole[at]], whole[at], ties[at]
    if len(whole) < 2:
        return None
    count = len(whole) // _TIE_LINES + 1
    chosen = [n * (len(whole) - 1) // count for n in range(count + 1)]
    places = np.array([ties[at][:, first:last] for at in chosen])
    vectors = unit_vectors(places[:, 0], places[:, 1], np.float32)
    start, rows = earliest + phase * period, doubles([whole[at] for at in chosen])
    return Image(*_rows(by_row), start, rows, vectors, first * _TIE_STEP, room)


def _rows(by_row: Mapping[int, Line]) -> tuple[tuple[int, ...], list[Float]]:
    """With every channel and pixel that any line has."""
    forms = {one.channels for one in by_row.values()}
    shapes = {one.radiance.shape for one in by_row.values()}
    channels = tuple(sorted({number for numbers in forms for number in numbers}))
    blank = np.full((len(channels), max(width for _, width in shapes)), np.nan, np.float32)
    rows: list[Float] = [blank] * (max(by_row) + 1)
    alike = len(forms) == len(shapes) == 1
    for row, one in by_row.items():
        if alike:
            rows[row] = one.radiance
        else:
            rows[row] = blank.copy()
            places = [channels.index(number) for number in one.channels]
            rows[row][places, : one.radiance.shape[1]] = one.radiance
    return channels, rows


def _astray(rows: Float, places: Float) -> Bool:
    """Lines that are off the track of the others: noisy links flip bits of times and places."""
    half = len(rows) // 2
    steps = (places[half:] - places[:-half]) / (rows[half:] - rows[:-half])[:, None]
    step = np.sort(steps, axis=0)[len(steps) // 2]
    origins = places - rows[:, None] * step
    apart = origins - np.sort(origins, axis=0)[half]
    return np.asarray((apart**2).sum(axis=1) > _ASTRAY_LINES**2 * (step @ step))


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
