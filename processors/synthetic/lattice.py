"""A costly function of place and view, run on a fixed lattice and interpolated to pixels.

A node's values depend on nothing but the node, so what is remembered from earlier lines saves time
and changes no result.
"""

from collections.abc import Callable

import numpy as np

from processors.arrays import Float, Int, doubles, kernel
from processors.synthetic.sampled import Columns, Sampled

_AXIS = 1 << 20  # a node's key has so many places for each of latitude, longitude and view
_CORNERS = np.array([(i * _AXIS + j) * _AXIS + k for i in (0, 1) for j in (0, 1) for k in (0, 1)])
# With fewer pixels than this to a cell, its corners would cost more than the pixels themselves.
_LEAST_PIXELS_A_CELL = 1.25
# Each call of the function costs as much as dozens of nodes. So a call also takes the nodes that
# the next lines will want: those within these shares of a step in latitude and in view.
_AHEAD = 0.4, 0.12

Function = Callable[[Float, Float, Float], Columns]  # of latitude, longitude and view


class Lattice:
    def __init__(self, function: Function, degrees: float, view_step: float, capacity: int) -> None:
        """Nodes lie so far apart in place and in view, which runs up from 0. So many are kept."""
        self._function, self._steps, self._capacity = function, (degrees, view_step), capacity
        self._keys: Int = np.empty(0, np.int64)  # ascending
        self._slots: Int = np.empty(0, np.int64)  # where each key's values are
        self._columns: Columns | None = None

    def sample(self, lat: Float, lon: Float, view: Float) -> Sampled | None:
        """For one or more located pixels. None if they lie too far apart to share nodes."""
        lat, lon, view = doubles(lat), doubles(lon), doubles(view)
        cells, cell, share = _locate(lat, lon, view, *self._steps)
        if lat.size < _LEAST_PIXELS_A_CELL * cells.size:
            return None
        node = self._find(corners := cells[:, None] + _CORNERS)
        if self._columns is None or (node < 0).any():
            if (wanted := _distinct(corners)).size > self._capacity:
                return None
            ahead = self._around(lat, lon, view, wanted)
            self._columns = self._holding(ahead if ahead.size <= self._capacity else wanted)
            node = self._find(corners)
        return Sampled(self._columns, node, cell, share)

    def _find(self, keys: Int) -> Int:
        """Each key's slot, or -1."""
        place = np.searchsorted(self._keys, keys)
        held = np.append(self._keys, -1)[place] == keys
        return np.where(held, np.append(self._slots, -1)[place], -1)

    def _around(self, lat: Float, lon: Float, view: Float, wanted: Int) -> Int:
        north, steeper = np.multiply(_AHEAD, self._steps)
        cells = [
            _locate(np.clip(lat + y, -90, 90), lon, np.maximum(view + z, 0), *self._steps)[0]
            for y in (-north, north)
            for z in (-steeper, steeper)
        ]
        return _distinct(np.append(wanted, _distinct(np.concat(cells))[:, None] + _CORNERS))

    def _holding(self, wanted: Int) -> Columns:
        slots = self._find(wanted)
        new = wanted[slots < 0]
        values = self._function(*self._places(new))
        columns = self._columns or Columns(
            *(np.empty((self._capacity, *one.shape[1:]), one.dtype) for one in values)
        )
        if self._keys.size + new.size > self._capacity:  # forget all that is not wanted now
            self._keys, self._slots = wanted[slots >= 0], slots[slots >= 0]
        free = np.ones(self._capacity, bool)
        free[self._slots] = False
        slots = np.flatnonzero(free)[: new.size]
        for stored, fresh in zip(columns, values, strict=True):
            stored[slots] = fresh
        place = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, place, new)
        self._slots = np.insert(self._slots, place, slots)
        return columns

    def _places(self, keys: Int) -> tuple[Float, Float, Float]:
        degrees, view_step = self._steps
        row, column, view = keys // _AXIS**2, keys // _AXIS % _AXIS, keys % _AXIS
        return np.minimum(row * degrees - 90.0, 90.0), column * degrees % 360.0, view * view_step


def _distinct(keys: Int) -> Int:
    """As np.unique, which hashes and is several times slower."""
    keys = np.sort(keys, axis=None)
    return np.asarray(keys[np.diff(keys, prepend=-1) > 0])


@kernel
def _locate(
    lat: Float, lon: Float, view: Float, degrees: float, view_step: float
) -> tuple[Int, Int, Float]:
    """The cells that the line passes, by their first corner; each pixel's; its corners' shares."""
    cells, cell = np.empty(lat.size, np.int64), np.empty(lat.size, np.int64)
    share = np.empty((8, lat.size), np.float32)
    count = 0
    for p in range(lat.size):
        y, x = (lat[p] + 90) / degrees, (lon[p] + 360 * (lon[p] < 0)) / degrees
        z = view[p] / view_step
        key = (int(y) * _AXIS + int(x)) * _AXIS + int(z)
        if count == 0 or key != cells[count - 1]:
            cells[count] = key
            count += 1
        cell[p] = count - 1
        y, x, z = y - int(y), x - int(x), z - int(z)
        for corner, area in enumerate(((1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x)):
            share[2 * corner, p], share[2 * corner + 1, p] = area * (1 - z), area * z
    return cells[:count], cell, share
