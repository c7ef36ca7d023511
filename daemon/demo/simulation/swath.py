"""HIRS and AVHRR on one orbit: where each looks, and which pixels a misaligned footprint holds.

It shares no geometry with the product. A footprint is a cone from the satellite, and a skew turns
the scan about the vertical.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daemon.demo.simulation.orbit import ORBIT_RADIUS, fly
from processors.arrays import Float
from processors.clearing.imagery import unit_vectors

# Table 1 of Aoki (1983): dJ in pixels, dI in lines, theta_AH and theta_A in degrees.
NOAA_7, NOAA_8 = (-0.25, 0.90, -0.090, -0.030), (-4.87, -1.14, -0.062, 0.189)

_PIXEL_ANGLE: Float = np.linspace(55.37, -55.37, 2048)  # right to left
_STEP_ANGLE: Float = np.linspace(-49.5, 49.5, 56)  # left to right
_LEAD_LINES = 32  # of AVHRR before the first HIRS line, and after the last


class Swath:
    """Arrays of pixels are (row, pixel), and arrays of footprints (line, position)."""

    def __init__(
        self,
        platform: str,
        start: float,
        lines: int,
        place: tuple[float, float],
        offsets: tuple[float, ...] = NOAA_8,
        field: float = 0.69,
    ) -> None:
        """`place` is the node's longitude and the degrees from it; `field` is in degrees."""
        self.platform, self.times = platform, start + 6.4 * np.arange(lines)
        rows = round(38.4 * lines) + 2 * _LEAD_LINES
        self._rows = list(fly(_PIXEL_ANGLE, 1 / 6, start - _LEAD_LINES / 6, rows, *place))
        self.shape = rows, _PIXEL_ANGLE.size
        self.pixel_lat, self.pixel_lon = np.array(
            [(row.lat, row.lon) for row in self._rows]
        ).swapaxes(0, 1)

        row = _LEAD_LINES + 38.4 * np.arange(lines)[:, None] + 0.6 * np.arange(56)
        pixel = np.interp(-_STEP_ANGLE, -_PIXEL_ANGLE, np.arange(2048)) + 0 * row
        ground, nadir = self._ground(row, pixel), self._ground(row, 0 * pixel + 1023.5)
        self.lat = np.degrees(np.arcsin(ground[..., 2]))
        self.lon = np.degrees(np.arctan2(ground[..., 1], ground[..., 0]))
        self.zenith = np.interp(pixel, np.arange(2048), self._rows[0].zenith)

        per_line = np.linalg.norm(self._ground(row + 1, pixel) - ground, axis=-1)
        from_nadir = np.sign(pixel - 1023.5) * np.linalg.norm(ground - nadir, axis=-1) / per_line
        pixels, later, line_skew, pixel_skew = offsets
        self.row = row + later + np.tan(np.radians(line_skew)) * from_nadir
        self.pixel = pixel + pixels + np.tan(np.radians(pixel_skew)) * 0.6 * (np.arange(56) - 27.5)
        self.satellite = ORBIT_RADIUS * nadir
        self._near, self._weights = self._cones(self.satellite, field)

    def _ground(self, row: Float, pixel: Float) -> Float:
        i, j = row.astype(int), pixel.astype(int)
        vectors = sum(
            ((1 - abs(row - a)) * (1 - abs(pixel - b)))[..., None]
            * unit_vectors(self.pixel_lat[a, b], self.pixel_lon[a, b])
            for a in (i, i + 1)
            for b in (j, j + 1)
        )
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))

    def _cones(self, satellite: Float, field: float) -> tuple[tuple[Any, Any], Float]:
        """The pixels near each footprint, and each one's share of it."""
        down, across = (np.arange(-n, n + 1) for n in (int(12 * field) + 2, int(9.3 * field) + 2))
        rows = np.rint(self.row).astype(int)[..., None, None] + down[:, None]
        pixels = np.rint(self.pixel).astype(int)[..., None, None] + across
        sight = unit_vectors(self.pixel_lat[rows, pixels], self.pixel_lon[rows, pixels])
        sight -= satellite[:, :, None, None]
        axis = self._ground(self.row, self.pixel) - satellite
        lengths = np.einsum("...k,...k", sight, sight) * (axis**2).sum(axis=-1)[..., None, None]
        cosine = np.einsum("lpijk,lpk->lpij", sight, axis) / np.sqrt(lengths)
        angle = np.degrees(np.arccos(np.minimum(cosine, 1)))
        per_pixel = np.hypot(*np.gradient(angle, axis=(2, 3))) + 1e-9
        inside = np.clip(0.5 + (field / 2 - angle) / per_pixel, 0, 1)
        return (rows, pixels), inside / inside.sum(axis=(2, 3), keepdims=True)

    def average(self, pixels: Float) -> Float:
        """Over each footprint."""
        return np.asarray(np.einsum("lpij,lpij->lp", pixels[self._near], self._weights))

    def spread(self, footprints: Float) -> Float:
        """A smooth field of pixels through the values at the footprints."""
        columns = np.arange(self.shape[1])
        wide = np.array([np.interp(-columns, -self.pixel[0], line) for line in footprints])
        lines = np.interp(np.arange(self.shape[0]), self.row[:, 28], np.arange(len(wide)))
        below = np.minimum(lines.astype(int), len(wide) - 2)
        return np.asarray(wide[below] + (lines - below)[:, None] * np.diff(wide, axis=0)[below])

    def hirs(self, quantity: str, values: Float, **more: Any) -> Iterator[dict[str, Any]]:
        """Scan messages of (line, position, channel) values."""
        for line, time in enumerate(self.times.tolist()):
            place = {name: getattr(self, name)[line] for name in ("lat", "lon", "zenith")}
            yield self._scan("hirs", time, **place, **{quantity: values[line]}) | more

    def avhrr(self, quantity: str, values: Float, **more: Any) -> Iterator[dict[str, Any]]:
        """Scan messages of (row, pixel, channel) values."""
        for row, line in zip(self._rows, values, strict=True):
            place = {name: getattr(row, name) for name in ("lat", "lon", "zenith")}
            yield self._scan("avhrr", row.time, **place, **{quantity: line}) | more

    def _scan(self, instrument: str, time: float, **arrays: Float) -> dict[str, Any]:
        small = {name: array.astype(np.float32) for name, array in arrays.items()}
        return {"v": 1, "platform": self.platform, "instrument": instrument, "time": time, **small}
