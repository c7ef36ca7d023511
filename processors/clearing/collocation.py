"""The imager's pixels inside each footprint: run tables, and the statistics taken along them.

In an image's rows and pixels a footprint is an upright ellipse. Ellipses are (footprint, 4): the
centre's row and pixel, then the half height and half width. NaN is a footprint with no place.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles

# Lower edges of the histogram, in K of the window channel. The end bins take all beyond them.
BIN_EDGES: Float = np.arange(180.0, 330.0)

_LARGEST = 64.0  # half height or half width in pixels; four times that of any real footprint
_LOOKUP = 1024  # steps of radiance in the table that finds a pixel's bin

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
    limits = doubles(cloud_below), doubles(edges)
    _summarise(singles(image), window, *table, *limits, statistics, shares, histogram)
    mean, deviation, least, most, cloudy = statistics
    return Summary(mean, deviation, least, most, cloudy, shares[0], shares[1], histogram)


@kernel
def _summarise(
    image: Float,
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
    channels, rows, width = image.shape
    scale, bins, k = (_LOOKUP - 1) / edges[-1], np.empty(_LOOKUP, _U), 0
    upper = np.full(len(edges), np.nan)
    for bin in range(1, len(edges)):
        upper[bin - 1] = edges[bin]
    for step in range(_LOOKUP):
        while k + 1 < len(edges) and edges[k + 1] * scale <= step:
            k += 1
        bins[step] = k
    for f in range(len(top)):
        for c in range(channels):
            count = cloudy = total = squares = cloudy_total = 0.0
            least, most = np.inf, -np.inf
            for run in range(max(-top[f], 0), min(first.shape[1], rows - top[f])):
                row, start = top[f] + run, max(first[f, run], 0)
                for pixel in range(_U(start), _U(max(min(last[f, run] + 1, width), start))):
                    value = float(image[c, _U(row), pixel])
                    if np.isnan(value):
                        continue
                    count, total, squares = count + 1, total + value, squares + value * value
                    least, most = min(least, value), max(most, value)
                    cloud = image[window, _U(row), pixel] < cloud_below[f]
                    cloudy, cloudy_total = cloudy + cloud, cloudy_total + cloud * value
                    if c == window:
                        at = bins[_U(min(max(value * scale, 0.0), _LOOKUP - 1.0))]
                        at += _U(upper[at] <= value)  # mostly no more steps are needed
                        while upper[at] <= value:
                            at += _U(1)
                        histogram[f, at] += 1
            if count:
                mean = total / count
                statistics[0, f, c] = mean
                statistics[1, f, c] = np.sqrt(max(squares / count - mean * mean, 0.0))
                statistics[2, f, c], statistics[3, f, c] = least, most
                statistics[4, f, c] = cloudy_total / cloudy
            if c == window:
                whole = 0
                for run in range(first.shape[1]):
                    whole += max(last[f, run] - first[f, run] + 1, 0)
                shares[0, f], shares[1, f] = cloudy / count, count / max(whole, 1)


def smooth_means(image: Float, ellipses: Float) -> Float:
    """Means that change smoothly with the ellipse, as a pixel on its rim counts in part.

    Returns:
        (3, footprint) the mean of the (row, pixel) image, its deviation, and the coverage.
    """
    if image.ndim != 2:
        raise ValueError(f"image has shape {image.shape}; expected (row, pixel)")
    return _smooth_means(singles(image), _checked(ellipses))


@kernel
def _smooth_means(image: Float, ellipses: Float) -> Float:
    rows, pixels = image.shape
    found = np.full((3, len(ellipses)), np.nan)
    for f in range(len(ellipses)):
        row, pixel, height, width = ellipses[f, 0], ellipses[f, 1], ellipses[f, 2], ellipses[f, 3]
        if not _sound(row, pixel, height, width):
            continue
        area = total = squares = 0.0
        above = -np.pi / 2
        for i in range(int(np.floor(row - height + 0.5)), int(np.floor(row + height + 0.5)) + 1):
            # The run is as long as makes its area that of the ellipse's strip on this row.
            y = min((i + 0.5 - row) / height, 1.0)
            below = y * np.sqrt(1 - y * y) + np.arcsin(y)
            half, above = width * height * (below - above) / 2, below
            if not 0 <= i < rows:
                continue
            left, right = pixel - half + 0.5, pixel + half + 0.5
            start = max(int(np.floor(left)), 0)
            for j in range(_U(start), _U(max(min(int(np.floor(right)) + 1, pixels), start))):
                value = float(image[_U(i), j])
                if not np.isnan(value):
                    share = min(right, j + 1.0) - max(left, float(j))
                    area, total = area + share, total + share * value
                    squares += share * value * value
        mean = total / area
        found[0, f], found[1, f] = mean, np.sqrt(max(squares / area - mean * mean, 0.0))
        found[2, f] = area / (np.pi * width * height)
    return found
