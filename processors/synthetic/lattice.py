"""A costly function of place and view, run on a fixed lattice and interpolated to pixels.

A node's values depend on nothing but the node, so what is remembered from earlier lines saves time
and changes no result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, vector_kernel

_AXIS = 1 << 20  # a node's key has so many places for each of latitude, longitude and zenith
_CORNERS = np.array([(i * _AXIS + j) * _AXIS + k for i in (0, 1) for j in (0, 1) for k in (0, 1)])
# With fewer pixels than this to a cell, its corners would cost more than the pixels themselves.
_LEAST_PIXELS_A_CELL = 1.25


class Columns(NamedTuple):
    """Quantities of the air column over each node, in single precision."""

    surface: Float  # (node, quantity)
    levels: Float  # (node, level, quantity), top down


Function = Callable[[Float, Float, Float], Columns]  # of latitude, longitude and zenith


@dataclass(frozen=True)
class Sampled:
    """Columns, and how to blend them into each pixel's. It lasts until the lattice's next use."""

    columns: Columns
    node: Int  # (pixel, corner)
    share: Float

    @classmethod
    def exactly(cls, columns: Columns) -> Self:
        """With a node for each pixel."""
        count = len(columns.surface)
        return cls(columns, np.arange(count)[:, None], np.ones((count, 1), np.float32))

    def only(self, pixels: Bool | Int) -> Self:
        return replace(self, node=self.node[pixels], share=self.share[pixels])

    def at_surface(self) -> Float:
        """(pixel, quantity)."""
        return _at_surface(self.columns.surface, self.node, self.share)

    def at_level(self, level: Float) -> Float:
        """(pixel, quantity) at each pixel's own fractional level."""
        deepest = self.columns.levels.shape[1] - 1
        if level.shape != self.node.shape[:1] or not ((level >= 0) & (level <= deepest)).all():
            raise ValueError(f"each pixel needs a level from 0 to {deepest}")
        return _at_level(self.columns.levels, self.node, self.share, doubles(level))

    def level_of(self, quantity: Int, value: Float) -> Float:
        """(pixel) the lowest fractional level at which that pixel's quantity has fallen to `value`.

        It is the level of the least if the quantity never falls so far, and NaN if it is never
        above the value.
        """
        if not ((quantity >= 0) & (quantity < self.columns.levels.shape[2])).all():
            raise ValueError("there is no such quantity")
        if not quantity.shape == value.shape == self.node.shape[:1]:
            raise ValueError("each pixel needs a quantity and a value")
        return _level_of(self.columns.levels, self.node, self.share, quantity, doubles(value))


class Lattice:
    def __init__(self, function: Function, degrees: float, zenith_degrees: float, capacity: int) -> None:
        """Nodes lie so many degrees apart in place and in zenith angle; so many are remembered."""
        self._function, self._steps, self._capacity = function, (degrees, zenith_degrees), capacity
        self._keys = np.empty(0, np.int64)  # ascending
        self._slots = np.empty(0, np.int64)  # where each key's values are
        self._columns: Columns | None = None

    def sample(self, lat: Float, lon: Float, zenith: Float) -> Sampled | None:
        """For one or more located pixels. None if they lie too far apart to share nodes."""
        cells, cell, share = _locate(doubles(lat), doubles(lon), doubles(zenith), *self._steps)
        if lat.size < _LEAST_PIXELS_A_CELL * cells.size:
            return None
        wanted, corner = np.unique(cells[:, None] + _CORNERS, return_inverse=True)
        if wanted.size > self._capacity:
            return None
        columns = self._holding(wanted)
        slots = self._slots[np.searchsorted(self._keys, wanted)]
        return Sampled(columns, slots[corner.reshape(-1, _CORNERS.size)].take(cell, axis=0), share)

    def _holding(self, wanted: Int) -> Columns:
        place = np.searchsorted(self._keys, wanted)
        held = np.append(self._keys, -1)[place] == wanted
        if self._columns is not None and held.all():
            return self._columns
        new = wanted[~held]
        values = self._function(*self._places(new))
        if self._columns is None:
            self._columns = Columns(*(np.empty((self._capacity, *v.shape[1:]), v.dtype) for v in values))
        if self._keys.size + new.size > self._capacity:  # keep only what this line needs
            self._keys, self._slots = self._keys[place[held]], self._slots[place[held]]
        free = np.ones(self._capacity, bool)
        free[self._slots] = False
        slots = np.flatnonzero(free)[: new.size]
        for stored, fresh in zip(self._columns, values, strict=True):
            stored[slots] = fresh
        place = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, place, new)
        self._slots = np.insert(self._slots, place, slots)
        return self._columns

    def _places(self, keys: Int) -> tuple[Float, Float, Float]:
        degrees, zenith_degrees = self._steps
        row, column, view = keys // _AXIS**2, keys // _AXIS % _AXIS, keys % _AXIS
        lat = np.minimum(row * degrees - 90.0, 90.0)
        return lat, column * degrees % 360.0, view * zenith_degrees


@kernel
def _locate(
    lat: Float, lon: Float, zenith: Float, degrees: float, zenith_degrees: float
) -> tuple[Int, Int, Float]:
    """The cells that the line passes, by their first corner; each pixel's; its corners' shares."""
    cells, cell = np.empty(lat.size, np.int64), np.empty(lat.size, np.int64)
    share = np.empty((lat.size, 8), np.float32)
    count = 0
    for p in range(lat.size):
        y, x = (lat[p] + 90) / degrees, (lon[p] + 360 * (lon[p] < 0)) / degrees
        z = zenith[p] / zenith_degrees
        key = (int(y) * _AXIS + int(x)) * _AXIS + int(z)
        if count == 0 or key != cells[count - 1]:
            cells[count] = key
            count += 1
        cell[p] = count - 1
        y, x, z = y - int(y), x - int(x), z - int(z)
        for corner, area in enumerate(((1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x)):
            share[p, 2 * corner], share[p, 2 * corner + 1] = area * (1 - z), area * z
    return cells[:count], cell, share


@vector_kernel
def _at_surface(values: Float, node: Int, share: Float) -> Float:
    blend = np.zeros((len(node), values.shape[1]))
    for p in range(len(node)):
        for corner in range(node.shape[1]):
            n, weight = node[p, corner], np.float64(share[p, corner])
            for q in range(values.shape[1]):
                blend[p, q] += weight * values[n, q]
    return blend


@vector_kernel
def _at_level(values: Float, node: Int, share: Float, level: Float) -> Float:
    blend = np.zeros((len(node), values.shape[2]))
    for p in range(len(node)):
        above = min(int(level[p]), values.shape[1] - 2)
        for corner in range(node.shape[1]):
            n, lower = node[p, corner], share[p, corner] * (level[p] - above)
            upper = share[p, corner] - lower
            for q in range(values.shape[2]):
                blend[p, q] += upper * values[n, above, q] + lower * values[n, above + 1, q]
    return blend


@vector_kernel
def _level_of(values: Float, node: Int, share: Float, quantity: Int, value: Float) -> Float:
    found = np.full(len(node), np.nan)
    for p in range(len(node)):
        below, least = -np.inf, np.inf
        for level in range(values.shape[1] - 1, -1, -1):
            here = 0.0
            for corner in range(node.shape[1]):
                here += share[p, corner] * values[node[p, corner], level, quantity[p]]
            if here <= value[p] < below:
                found[p] = level + (value[p] - here) / (below - here)
                break
            if value[p] < here < least:
                found[p], least = level, here
            below = here
    return found
