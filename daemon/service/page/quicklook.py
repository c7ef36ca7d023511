"""A pass as a small map. Matplotlib would cost the service 60 MB, and a second for each."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from daemon.projection import Azimuthal
from daemon.service.page.sample import HUNDREDTHS, Swath
from processors.arrays import Float
from processors.clearing.imagery import unit_vectors
from processors.climatology import land_fraction

SIZE = 360  # pixels each way
_LEAST_REACH = 4.0  # degrees from the middle to an edge; the land mask shows nothing finer
_LARGEST_FOOTPRINT = 1.6  # degrees across, so that lost lines show as a gap
_LARGEST_RADIUS = 9  # pixels
# Each scale runs through these colours. Neither has a grey, which stands for "do not use".
PLAIN = "#2b1b5e", "#35608d", "#22a088", "#8ad04f", "#fde725"
SIGNED = "#2c4fa0", "#7fb8dc", "#fbf8c8", "#f79a5c", "#b2182b"
_SHADES = 200
_SEA, _LAND, _COAST, _GRID, _UNUSABLE = range(_SHADES, _SHADES + 5)
_BACKDROP = "#e6eef5", "#f4efe0", "#30363d", "#c9d3dc", "#9a9a9a"


def scale(swath: Swath) -> tuple[float, float, tuple[str, ...]] | None:
    """The ends of the colour scale, which a few wild values must not stretch, and its colours."""
    values = np.concatenate([line["value"] for line in swath.lines])
    if not (values := values[np.isfinite(values)]).size:
        return None
    low, high = map(float, np.percentile(values, [1, 99]))
    if swath.field.variable == "departure":
        return -(reach := max(-low, high, 0.1)), reach, SIGNED
    return low, max(high, low + 0.1), PLAIN


def png(swath: Swath) -> bytes:
    lines = [line for line in swath.lines if line.size]
    pixels, ends = np.full((SIZE, SIZE), _SEA, np.uint8), scale(swath)
    low, high, colours = ends or (0, 1, PLAIN)
    if lines:
        points = np.concatenate(lines)
        places = unit_vectors(points["lat"] / HUNDREDTHS, points["lon"] / HUNDREDTHS)
        chart = _Chart(places)
        land, coast, grid = chart.backdrop()
        pixels[land], pixels[grid] = _LAND, _GRID
        shade = np.clip((points["value"] - low) / (high - low), 0, 1) * (_SHADES - 1)
        shade = np.where(np.isfinite(points["value"]), shade, _UNUSABLE).astype(np.uint8)
        reach = _spacing(places, [len(line) for line in lines]) * 0.8 / chart.degrees_per_pixel
        _paint(pixels, chart.pixels(places), np.clip(reach, 1.5, _LARGEST_RADIUS), shade)
        pixels[coast] = _COAST
    image, file = Image.fromarray(pixels), io.BytesIO()
    image.putpalette(_palette(colours))
    image.save(file, "PNG")
    return file.getvalue()


class _Chart:
    """A square of pixels that holds the pass."""

    def __init__(self, places: Float) -> None:
        self._projection = Azimuthal(places)
        flat = np.column_stack(self._projection.project(places))
        self._middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
        self.degrees_per_pixel = max(1.1 * np.ptp(flat, axis=0).max(), 2 * _LEAST_REACH) / SIZE

    def pixels(self, places: Float) -> Float:
        """(point, 2) row and column."""
        flat = np.column_stack(self._projection.project(places))
        east, north = ((flat - self._middle) / self.degrees_per_pixel).T
        return np.asarray(np.column_stack([-north, east]) + (SIZE - 1) / 2)

    def backdrop(self) -> tuple[NDArray[np.bool_], ...]:
        """The pixels of land, of its coast, and of the meridians and parallels."""
        offsets = (np.arange(SIZE) - (SIZE - 1) / 2) * self.degrees_per_pixel
        east, north = np.meshgrid(self._middle[0] + offsets, self._middle[1] - offsets)
        lat, lon = self._projection.unproject(east, north)
        land = land_fraction(lat.ravel(), lon.ravel()).reshape(SIZE, SIZE) > 0.5
        step = 10 if SIZE * self.degrees_per_pixel < 80 else 30
        return land, _edges(land), _edges(lat // step) | _edges(lon // step) & (abs(lat) < 80)


def _edges(regions: NDArray[Any]) -> NDArray[np.bool_]:
    edges = np.zeros(regions.shape, bool)
    edges[1:] = regions[1:] != regions[:-1]
    edges[:, 1:] |= regions[:, 1:] != regions[:, :-1]
    return edges


def _spacing(places: Float, sizes: list[int]) -> Float:
    """(point) degrees to its neighbour in the line, or between typical lines if that is more."""
    across = np.degrees(np.linalg.norm(np.diff(places, axis=0), axis=1))
    ends = np.cumsum(sizes)
    across[ends[:-1] - 1] = np.nan  # from one line to the next
    across = np.fmin(np.append(across, np.nan), np.append(np.nan, across))
    middles = places[ends - np.array(sizes) // 2 - 1]
    along = np.degrees(np.linalg.norm(np.diff(middles, axis=0), axis=1))
    typical = np.median(along) if along.size else 0
    return np.asarray(np.minimum(np.fmax(across, typical), _LARGEST_FOOTPRINT))


def _paint(pixels: NDArray[Any], centres: Float, radii: Float, shades: NDArray[Any]) -> None:
    """Discs, painted from their rims inwards, so that each pixel ends with its nearest point."""
    order = np.argsort(-radii)
    centres, radii, shades = np.rint(centres[order]).astype(int), radii[order], shades[order]
    steps = range(-int(radii[0]), int(radii[0]) + 1)
    for offset in sorted(((a, b) for a in steps for b in steps), key=lambda one: -np.hypot(*one)):
        count = np.count_nonzero(radii >= np.hypot(*offset))
        row, column = np.clip(centres[:count] + offset, 0, SIZE - 1).T
        pixels[row, column] = shades[:count]


def _palette(colours: tuple[str, ...]) -> bytes:
    stops = np.array([list(bytes.fromhex(one[1:])) for one in colours])
    at = np.linspace(0, len(stops) - 1, _SHADES)
    ramp = np.column_stack([np.interp(at, np.arange(len(stops)), one) for one in stops.T])
    return ramp.round().astype(np.uint8).tobytes() + bytes.fromhex(
        "".join(_BACKDROP).replace("#", "")
    )
