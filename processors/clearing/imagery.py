"""Imager lines, the image that they make, and where in it a place on the ground lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, singles

EARTH_KM = 6371.0

# Between tie points this far apart, linear interpolation is within 0.03 pixel under a HIRS scan.
_TIE_STEP = 8
# In a line thinned by up to this factor, each pixel stands for those that were left out.
_MOST_THINNING = 5
# Ties are taken from lines about this far apart, which evens out rounded geolocation.
_TIE_LINES = 8
# A line whose place is further than this from where its time puts it, in lines, has one wrong.
_ASTRAY_LINES = 1.5
_NEWTON_STEPS = 8


class Line(NamedTuple):
    channels: tuple[int, ...]
    radiance: Float  # (channel, pixel) single precision, from the scan's first pixel on
    ties: Float  # (tie, 3) unit vectors to every eighth pixel; NaN where not known


def unit_vectors(lat: Float, lon: Float) -> Float:
    """(..., 3) from the centre of the Earth."""
    north, east = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    vectors = np.empty((*north.shape, 3))
    level = np.cos(north)
    vectors[..., 0], vectors[..., 1] = level * np.cos(east), level * np.sin(east)
    vectors[..., 2] = np.sin(north)
    return vectors


def line(
    channels: tuple[int, ...], radiance: Float, position: Int, lat: Float, lon: Float, located: Bool
) -> Line:
    """Put a scan's pixels in their places. `radiance` is (channel, pixel); positions are from 1."""
    width = int(position.max())
    if position.size == width and located.all() and (position[1:] > position[:-1]).all():
        ties = unit_vectors(lat[::_TIE_STEP], lon[::_TIE_STEP])
        return Line(channels, singles(radiance), singles(ties))

    order = np.argsort(position)
    given, pixels = position[order] - 1, np.arange(width)
    nearest = np.rint(np.interp(pixels, given, np.arange(given.size))).astype(int)
    stride = np.diff(given).min(initial=width)
    reach = stride // 2 if stride <= _MOST_THINNING else 0
    placed = np.where(np.abs(given[nearest] - pixels) <= reach, radiance[:, order[nearest]], np.nan)
    ties = np.full((-(-width // _TIE_STEP), 3), np.nan)
    if (known := order[located[order]]).size:
        for axis, part in enumerate(unit_vectors(lat[known], lon[known]).T):
            ties[:, axis] = np.interp(
                pixels[::_TIE_STEP], position[known] - 1, part, left=np.nan, right=np.nan
            )
    return Line(channels, singles(placed), singles(ties))


@dataclass(frozen=True)
class Image:
    """Rows are a scan period apart, and NaN where a line is missing. Both axes count from 0."""

    channels: tuple[int, ...]
    radiance: Float  # (channel, row, pixel) single precision
    start: float  # the time of row 0
    tie_rows: Float  # (tie row) ascending
    ties: Float  # (tie row, tie, 3), all known
    first_tie: int  # its pixel


def assemble(lines: Mapping[float, Line], period: float) -> Image | None:
    """Lines by their times. None if too few of them are located to place anything."""
    if len(lines) < 2:
        return None
    times = np.fromiter(lines, float)
    turns = (times - times.min()) / period
    turns -= np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    rows = np.rint(turns).astype(int)
    start = float(np.median(times - rows * period)) + rows.min() * period
    rows -= rows.min()
    found = list(lines.values())

    ties = np.full((len(found), max(len(one.ties) for one in found), 3), np.nan, np.float32)
    for into, one in zip(ties, found, strict=True):
        into[: len(one.ties)] = one.ties
    known = np.isfinite(ties[:, :, 0])
    columns = np.flatnonzero(2 * known.sum(axis=0) > known.any(axis=1).sum())
    if columns.size < 2:
        return None
    first, last = columns[0], columns[-1] + 1
    whole = np.flatnonzero(known[:, first:last].all(axis=1))
    whole = whole[np.unique(rows[whole], return_index=True)[1]]
    if whole.size < 2:
        return None
    astray = _astray(rows[whole], ties[whole, (first + last) // 2].astype(float))
    rows[whole[astray]] = -1
    if (whole := whole[~astray]).size < 2:
        return None
    whole = whole[np.linspace(0, whole.size - 1, whole.size // _TIE_LINES + 2).astype(int)]

    channels = tuple(sorted({number for one in found for number in one.channels}))
    shape = len(channels), rows.max() + 1, max(one.radiance.shape[1] for one in found)
    radiance, filled = np.empty(shape, np.float32), np.zeros(shape[1], bool)
    for row, one in zip(rows.tolist(), found, strict=True):
        if row < 0:
            continue
        filled[row] = True
        if one.radiance.shape == shape[::2]:
            radiance[:, row] = one.radiance
        else:
            radiance[:, row] = np.nan
            places = [channels.index(number) for number in one.channels]
            radiance[places, row, : one.radiance.shape[1]] = one.radiance
    radiance[:, ~filled] = np.nan
    tie_rows, ties = doubles(rows[whole]), doubles(ties[whole, first:last])
    return Image(channels, radiance, start, tie_rows, ties, int(first) * _TIE_STEP)


def _astray(rows: Int, places: Float) -> Bool:
    """Lines that are off the track of the others: noisy links flip bits of times and places."""
    half = len(rows) // 2
    steps = (places[half:] - places[: len(rows) - half]) / (rows[half:] - rows[: len(rows) - half])[
        :, None
    ]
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
        for tie in range(last + 1):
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
