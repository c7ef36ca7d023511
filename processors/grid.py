"""Bilinear interpolation on a regular latitude-longitude grid, global or regional."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel

_ROUNDING = 1e-6  # of a cell: a footprint on the grid's edge is inside


@dataclass(frozen=True)
class Stencil:
    """The four grid points around each footprint."""

    index: Int  # (footprint, 4) into the flattened grid
    weight: Float

    def __call__(self, field: Float | Int) -> Float:
        """Interpolate (lat, lon, ...) to (footprint, ...), from the points that are not NaN."""
        corners = field.reshape(-1, math.prod(field.shape[2:])).take(self.index, axis=0)
        return _weighted(doubles(corners), self.weight).reshape(len(corners), *field.shape[2:])

    def of_each(self, fields: Sequence[Float | None]) -> Float:
        """(field, footprint) from several (lat, lon) fields; NaN for those that are None."""
        corners = np.empty((*self.index.shape, len(fields)))
        for n, field in enumerate(fields):
            corners[..., n] = np.nan if field is None else field.take(self.index)
        return _weighted(corners, self.weight).T.copy()


@kernel
def _weighted(corners: Float, weight: Float) -> Float:
    """(footprint, n) from (footprint, 4, n)."""
    means = np.empty((len(corners), corners.shape[2]))
    for f in range(len(corners)):
        for n in range(corners.shape[2]):
            total = known = 0.0
            for corner in range(4):
                value, share = corners[f, corner, n], weight[f, corner]
                total += 0.0 if np.isnan(value) else share * value
                known += 0.0 if np.isnan(value) else share
            means[f, n] = total / known
    return means


@dataclass(frozen=True)
class Grid:
    """Rows run north from `south`, and columns east from `west`; all in degrees."""

    south: float
    west: float
    lat_step: float
    lon_step: float
    rows: int
    columns: int

    @property
    def wraps(self) -> bool:
        return self.columns * self.lon_step > 360 - self.lon_step / 2

    @property
    def region(self) -> str:
        """In words."""
        north = self.south + (self.rows - 1) * self.lat_step
        if self.wraps:
            whole = north - self.south + 2 * self.lat_step > 180
            return "global" if whole else f"latitude {self.south:g} to {north:g}"
        west = (self.west + 180) % 360 - 180
        east = west + (self.columns - 1) * self.lon_step
        return f"latitude {self.south:g} to {north:g}, longitude {west:g} to {east:g}"

    def covers(self, lat: Float, lon: Float) -> Bool:
        """Which footprints lie inside. A global grid reaches the poles from its last rows."""
        north = self.south + (self.rows - 1) * self.lat_step
        to_south_pole = self.wraps and self.south - self.lat_step < -90
        to_north_pole = self.wraps and north + self.lat_step > 90
        if to_south_pole and to_north_pole:
            return np.ones(lat.shape, bool)
        row, column = self._place(lat, lon)
        return np.asarray(
            ((row >= -_ROUNDING) | to_south_pole)
            & ((row <= self.rows - 1 + _ROUNDING) | to_north_pole)
            & ((column <= self.columns - 1 + _ROUNDING) | self.wraps)
        )

    def stencil(self, lat: Float, lon: Float) -> Stencil:
        """A footprint that the grid does not cover gets a place on its edge."""
        found = Stencil(np.empty((lat.size, 4), np.int64), np.empty((lat.size, 4)))
        seam = 360 / self.lon_step - (self.columns - 1) if self.wraps else 0.0
        _corners(*self._place(lat, lon), self.rows, self.columns, seam, found.index, found.weight)
        return found

    def _place(self, lat: Float, lon: Float) -> tuple[Float, Float]:
        east = (doubles(lon) - self.west + _ROUNDING * self.lon_step) % 360
        return (doubles(lat) - self.south) / self.lat_step, east / self.lon_step - _ROUNDING


@kernel
def _corners(
    row: Float, column: Float, rows: int, columns: int, seam: float, index: Int, weight: Float
) -> None:
    """`seam` is the width in cells from the last column round to the first, or 0."""
    for f in range(len(row)):
        y = min(row[f], rows - 1) if row[f] > 0 else 0.0  # NaN too stays within the grid
        x = min(column[f], columns - 1 + max(seam, 0)) if column[f] > 0 else 0.0
        below, left = min(int(y), rows - 2), min(int(x), columns - 1)
        up, east, right = y - below, x - left, left + 1
        if right == columns:
            east, right = (east / seam, 0) if seam > 0 else (0.0, left)
        for i, share in enumerate((1 - up, up)):
            first = (below + i) * columns
            index[f, 2 * i], index[f, 2 * i + 1] = first + left, first + right
            weight[f, 2 * i], weight[f, 2 * i + 1] = share * (1 - east), share * east
