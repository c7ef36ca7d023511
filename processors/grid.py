"""Bilinear interpolation on a regular latitude-longitude grid, global or regional."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int

_ROUNDING = 1e-6  # of a cell: a footprint on the grid's edge is inside


@dataclass(frozen=True)
class Stencil:
    """The four grid points around each footprint."""

    index: Int  # (footprint, 4) into the flattened grid
    weight: Float

    def __call__(self, field: Float | Int) -> Float:
        """Interpolate (lat, lon, ...) to (footprint, ...)."""
        corners = field.reshape(-1, *field.shape[2:])[self.index]
        return np.asarray(np.einsum("fc,fc...->f...", self.weight, corners))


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

    def covers(self, lat: Float, lon: Float) -> Bool:
        """Which footprints lie inside. A global grid reaches the poles from its last rows."""
        row, column = self._place(lat, lon)
        north = self.south + (self.rows - 1) * self.lat_step
        to_south_pole = self.wraps and self.south - self.lat_step < -90
        to_north_pole = self.wraps and north + self.lat_step > 90
        return np.asarray(
            ((row >= -_ROUNDING) | to_south_pole)
            & ((row <= self.rows - 1 + _ROUNDING) | to_north_pole)
            & ((column <= self.columns - 1 + _ROUNDING) | self.wraps)
        )

    def stencil(self, lat: Float, lon: Float) -> Stencil:
        """For footprints that the grid covers."""
        row, column = self._place(lat, lon)
        row = np.clip(row, 0, self.rows - 1)
        below = np.minimum(row.astype(int), self.rows - 2)
        left = np.minimum(column.astype(int), self.columns - 1)
        right = (left + 1) % self.columns if self.wraps else np.minimum(left + 1, self.columns - 1)
        up, east = row - below, column - left
        index = [(below + i) * self.columns + j for i in (0, 1) for j in (left, right)]
        weight = [i * j for i in (1 - up, up) for j in (1 - east, east)]
        return Stencil(np.stack(index, axis=1), np.stack(weight, axis=1))

    def _place(self, lat: Float, lon: Float) -> tuple[Float, Float]:
        return (lat - self.south) / self.lat_step, (lon - self.west) % 360 / self.lon_step
