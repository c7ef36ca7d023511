"""The imager's pixels inside each footprint: run tables, and the statistics taken along them.

In an image's rows and pixels a footprint is an upright ellipse. Ellipses are (footprint, 4): the
centre's row and pixel, then the half height and half width. NaN is a footprint with no place.
"""

import math
from typing import NamedTuple

import numpy as np

from processors import lanes
from processors.arrays import Float, Int, doubles, kernel, singles, vector_kernel
from processors.lanes import LANES, Lanes, if_known, if_positive, inlined, load, store, zeros

# Lower edges of the histogram, in K of the window channel. The end bins take all beyond them.
BIN_EDGES: Float = np.arange(180.0, 330.0)

_LARGEST = 64.0  # half height or half width in pixels; four times that of any real footprint
_LOOKUP = 1024  # steps of radiance in the table that finds a pixel's bin

_PLACES = np.arange(LANES + 1, dtype=np.float32)[None]  # of the pixels' edges in the lanes

_U = np.uint64  # an index that cannot be negative needs no test for it


class Runs(NamedTuple):
    """The paper's table: on each row through a footprint, its first and last pixel, N_A and N_B."""

    top: Int  # (footprint) the row of each one's first run
    first: Int  # (footprint, run); a run whose last pixel is before its first is empty
    last: Int

    @property
    def pixels(self) -> Int:
        return np.asarray(np.maximum(self.last - self.first + 1, 0).sum(axis=1))

    def extents(self, rows: int, width: int) -> Int:
        """(row, 3) each row that has runs in an image of this size, and their extent."""
        return _extents(*self, rows, width)


class Summary(NamedTuple):
    """Radiances are (footprint, channel), and NaN where there is no such pixel."""

    mean: Float
    deviation: Float
    minimum: Float
    maximum: Float
    cloudy_mean: Float
    cloud_fraction: Float  # (footprint)
    coverage: Float  # (footprint) the share of its pixels that the window channel has
    histogram: Int  # (footprint, bin)

    @classmethod
    def nothing(cls, footprints: int, channels: int) -> "Summary":
        mean, deviation, least, most, cloudy = np.full((5, footprints, channels), np.nan)
        fraction, coverage = np.full(footprints, np.nan), np.zeros(footprints)
        histogram = np.zeros((footprints, BIN_EDGES.size), np.uint16)
        return cls(mean, deviation, least, most, cloudy, fraction, coverage, histogram)


def _checked(ellipses: Float) -> Float:
    if ellipses.ndim != 2 or ellipses.shape[1] != 4:
        raise ValueError(f"ellipses has shape {ellipses.shape}; expected (footprint, 4)")
    return doubles(ellipses)


@kernel
def _sound(row: float, pixel: float, height: float, width: float) -> bool:
    return abs(row) + abs(pixel) < 1e6 and 0 < height <= _LARGEST and 0 < width <= _LARGEST


def runs(ellipses: Float) -> Runs:
    """The pixels whose centres are inside."""
    return Runs(*_runs(_checked(ellipses)))


@kernel
def _runs(ellipses: Float) -> tuple[Int, Int, Int]:
    count, most = len(ellipses), 1
    for f in range(count):
        if ellipses[f, 2] <= _LARGEST:
            most = max(most, int(2 * ellipses[f, 2]) + 1)
    top, first = np.zeros(count, np.int64), np.ones((count, most), np.int64)
    last = np.zeros((count, most), np.int64)
    for f in range(count):
        row, pixel, height, width = ellipses[f, 0], ellipses[f, 1], ellipses[f, 2], ellipses[f, 3]
        if _sound(row, pixel, height, width):
            top[f] = np.ceil(row - height)
            for run in range(min(int(np.floor(row + height)) - top[f] + 1, most)):
                half = width * np.sqrt(abs(1 - ((top[f] + run - row) / height) ** 2))
                first[f, run], last[f, run] = np.ceil(pixel - half), np.floor(pixel + half)
    return top, first, last


@kernel
def _extents(top: Int, first: Int, last: Int, rows: int, width: int) -> Int:
    found, count = np.empty((rows, 3), np.int64), 0
    for row in range(rows):
        start, end = width, 0
        for f in range(len(top)):
            run = row - top[f]
            if 0 <= run < first.shape[1] and first[f, run] <= last[f, run]:
                start, end = min(start, max(first[f, run], 0)), max(end, last[f, run] + 1)
        found[count, 0], found[count, 1], found[count, 2] = row, start, end
        count += start < end
    return found[:count]


def summarise(image: Float, window: int, table: Runs, cloud_below: Float, edges: Float) -> Summary:
    """Statistics of each footprint's pixels.

    Args:
        image: (channel, row, pixel) radiance; NaN is missing.
        window: the index of the channel that tells cloud, and that the histogram is of.
        cloud_below: (footprint) the radiance under which a pixel is cloudy.
        edges: `BIN_EDGES` as radiances of that channel.
    """
    if image.ndim != 3 or not 0 <= window < len(image) or cloud_below.shape != table.top.shape:
        raise ValueError(f"an image of shape {image.shape} does not suit these footprints")
    count = len(table.top)
    statistics, shares = np.full((5, count, len(image)), np.nan), np.zeros((2, count))
    histogram = np.zeros((count, edges.size), np.uint16)
    stacked, limits = widened(image.reshape(-1, image.shape[2]), LANES), doubles(cloud_below)
    _summarise(stacked, window, *table, limits, doubles(edges), statistics, shares, histogram)
    mean, deviation, least, most, cloudy = statistics
    return Summary(mean, deviation, least, most, cloudy, shares[0], shares[1], histogram)


@inlined
def _inside(values: Lanes, at: int, left: float, right: float) -> Lanes:
    """The share between `left` and `right` of each pixel from `at` on; 0 if it is missing."""
    starts, ends = load(_PLACES, 0, 0), load(_PLACES, 0, 1)
    share = lanes.least(ends, right - at) - lanes.most(starts, left - at)
    return if_known(values, lanes.most(share, 0), 0)


@kernel
def _summarise(
    stacked: Float,
    window: int,
    top: Int,
    first: Int,
    last: Int,
    cloud_below: Float,
    edges: Float,
    statistics: Float,
    shares: Float,
    histogram: Int,
) -> None:
    """The channels' images are `stacked`. Sums are in single precision, about one of the values."""
    channels, width = statistics.shape[2], stacked.shape[1]
    rows, extremes = len(stacked) // channels, np.empty((2, LANES), np.float32)
    for f in range(len(top)):
        within = range(max(-top[f], 0), min(first.shape[1], rows - top[f]))
        below = np.float32(cloud_below[f])
        below = np.nextafter(below, np.float32(np.inf)) if below < cloud_below[f] else below
        for c in range(channels):
            count = cloudy = total = squares = cloudy_total = zeros()
            least, most, origin = zeros() + np.inf, zeros() - np.inf, np.float32(np.nan)
            for run in within:
                row, end = top[f] + run, min(last[f, run] + 1, width)
                for pixel in range(max(first[f, run], 0), end if np.isnan(origin) else 0):
                    origin = stacked[c * rows + row, pixel] if np.isnan(origin) else origin
                for pixel in range(max(first[f, run], 0), end, LANES):
                    at = min(pixel, width - LANES)
                    values = load(stacked, c * rows + row, at)
                    inside = _inside(values, at, pixel, end)
                    values = if_positive(inside, values, np.nan)
                    least, most = lanes.least(values, least), lanes.most(values, most)
                    values = if_positive(inside, values - origin, 0)
                    cloud = if_positive(below - load(stacked, window * rows + row, at), inside, 0)
                    count, total, squares = (
                        count + inside,
                        total + values,
                        squares + values * values,
                    )
                    cloudy, cloudy_total = cloudy + cloud, cloudy_total + cloud * values
            pixels, clouds = np.float64(lanes.total(count)), np.float64(lanes.total(cloudy))
            if pixels:
                mean = lanes.total(total) / pixels
                store(extremes, 0, 0, least)
                store(extremes, 1, 0, most)
                low, high = origin, origin
                for lane in range(LANES):
                    low, high = min(low, extremes[0, lane]), max(high, extremes[1, lane])
                statistics[0, f, c] = origin + mean
                statistics[1, f, c] = np.sqrt(max(lanes.total(squares) / pixels - mean * mean, 0.0))
                statistics[2, f, c], statistics[3, f, c] = low, high
                statistics[4, f, c] = origin + lanes.total(cloudy_total) / clouds
            if c == window:
                whole = 0
                for run in range(first.shape[1]):
                    whole += max(last[f, run] - first[f, run] + 1, 0)
                shares[0, f], shares[1, f] = clouds / pixels, pixels / max(whole, 1)
    _count(stacked[window * rows : (window + 1) * rows], top, first, last, edges, histogram)


@kernel
def _count(image: Float, top: Int, first: Int, last: Int, edges: Float, histogram: Int) -> None:
    """Add each footprint's pixels to its histogram."""
    rows, width = image.shape
    scale, bins, k = (_LOOKUP - 1) / edges[-1], np.empty(_LOOKUP, _U), 0
    upper = np.empty(len(edges))
    for bin in range(len(edges)):
        upper[bin] = edges[bin + 1] if bin + 1 < len(edges) else np.nan
    for step in range(_LOOKUP):
        while upper[k] * scale <= step:
            k += 1
        bins[step] = k
    for f in range(len(top)):
        for run in range(max(-top[f], 0), min(first.shape[1], rows - top[f])):
            row, start = top[f] + run, max(first[f, run], 0)
            for pixel in range(_U(start), _U(max(min(last[f, run] + 1, width), start))):
                value = np.float64(image[_U(row), pixel])
                if not np.isnan(value):
                    at = bins[_U(int(min(max(value * scale, 0.0), _LOOKUP - 1.0)))]
                    at += _U(upper[at] <= value)  # mostly no more steps are needed
                    while upper[at] <= value:
                        at += _U(1)
                    histogram[f, at] += 1


def smooth_means(image: Float, ellipses: Float) -> Float:
    """Means that change smoothly with the ellipse, as a pixel on its rim counts in part.

    Returns:
        (3, footprint) the mean of the (row, pixel) image, its deviation, and the coverage.
    """
    if image.ndim != 2:
        raise ValueError(f"image has shape {image.shape}; expected (row, pixel)")
    return _smooth_means(widened(image, LANES), _checked(ellipses))


def widened(image: Float, pixels: int) -> Float:
    """In single precision, with missing pixels after each row if it has fewer than these."""
    if (lacking := pixels - image.shape[1]) > 0:
        image = np.pad(singles(image), [(0, 0), (0, lacking)], constant_values=np.nan)
    return singles(image)


@inlined
def _area_to(y: float) -> float:
    """Of the unit circle, between its middle and the chord at y: y sqrt(1 - y^2) + arcsin(y).

    The arcsine is Abramowitz and Stegun's 4.4.46, which is good to 2e-8.
    """
    x = abs(y)
    high = 0.0308918810 + x * (-0.0170881256 + x * (0.0066700901 - x * 0.0012624911))
    series = 1.5707963050 + x * (-0.2145988016 + x * (0.0889789874 + x * (x * high - 0.0501743046)))
    return math.copysign(math.pi / 2 + math.sqrt(1 - x) * (x * math.sqrt(1 + x) - series), y)


@vector_kernel
def _smooth_means(image: Float, ellipses: Float) -> Float:
    rows, pixels = image.shape
    found, areas = np.empty((3, len(ellipses))), np.empty(2 * int(_LARGEST) + 8)
    for f in range(len(ellipses)):
        row, pixel, height, width = ellipses[f, 0], ellipses[f, 1], ellipses[f, 2], ellipses[f, 3]
        if not _sound(row, pixel, height, width):
            found[0, f] = found[1, f] = found[2, f] = np.nan
            continue
        top = max(math.floor(row - height + 0.5), 0)
        count = min(math.floor(row + height + 0.5) + 1, rows) - top
        for i in range((count + 4) // 4 * 4):  # so that no remainder is left from vectors of four
            areas[i] = _area_to(max(min((top + i - 0.5 - row) * (1 / height), 1.0), -1.0))
        # Sums are in single precision, and so are taken about one of the values.
        origin, centre = np.float32(0), min(max(int(pixel), 0), pixels - 1)
        for i in range(count):
            origin = origin if np.isnan(image[top + i, centre]) else image[top + i, centre]
        area = total = squares = zeros()
        for i in range(count):
            # The run is as long as makes its area that of the ellipse's strip on this row.
            half = width * height * (areas[i + 1] - areas[i]) / 2
            left, right = pixel - half + 0.5, min(pixel + half + 0.5, float(pixels))
            j = max(int(left), 0)
            while j < right:
                at = min(j, pixels - LANES)
                values = load(image, top + i, at) - origin
                share = _inside(values, at, max(left, j), right)
                values = if_positive(share, values, 0)
                area, total = area + share, total + share * values
                squares += share * values * values
                j += LANES
        whole = np.float64(lanes.total(area))
        mean = lanes.total(total) / whole
        found[0, f], found[2, f] = origin + mean, whole / (np.pi * width * height)
        found[1, f] = np.sqrt(max(lanes.total(squares) / whole - mean * mean, 0.0))
    return found
