"""Each pixel's air column, as a blend of those at the corners of its cell."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from processors.arrays import Float, Int, doubles, vector_kernel

CORNERS = 8

_U = np.uint64  # an index that cannot be negative needs no test for it, so its loop vectorises


class Columns(NamedTuple):
    """Quantities of the air column over each node, in single precision."""

    surface: Float  # (node, quantity)
    levels: Float  # (node, level, quantity), top down


@dataclass(frozen=True)
class Sampled:
    """One that came from a lattice lasts until the lattice's next use."""

    columns: Columns
    node: Int  # (cell, corner)
    cell: Int  # (pixel)
    share: Float  # (corner, pixel)

    @classmethod
    def between(cls, columns: Columns, knots: Int) -> Self:
        """With a node at each of these pixels, which ascend from the first to the last."""
        return cls(columns, *_between(tuple(knots.tolist())))

    def only(self, pixels: Int) -> Self:
        return replace(self, cell=self.cell[pixels], share=self.share.take(pixels, axis=1))

    def at_surface(self) -> Float:
        """(quantity, pixel)."""
        return _blend(self.columns.surface, self.node, self.cell, self.share)

    def at_level(self, level: Float) -> Float:
        """(quantity, pixel) at each pixel's own fractional level."""
        count = self.columns.levels.shape[1]
        if level.shape != self.cell.shape or not ((level >= 0) & (level <= count - 1)).all():
            raise ValueError(f"each pixel needs a level from 0 to {count - 1}")
        return _at_level(self.columns.levels, self.node, self.cell, self.share, doubles(level))

    def level_of(self, quantity: Int, value: Float) -> Float:
        """(pixel) the lowest fractional level at which that pixel's quantity has fallen to `value`.

        It is the level of the least if the quantity never falls so far, and NaN if it is never
        above the value.
        """
        levels = self.columns.levels
        known = ((quantity >= 0) & (quantity < levels.shape[2])).all()
        if not (known and quantity.shape == value.shape == self.cell.shape):
            raise ValueError("each pixel needs one of the quantities, and a value")
        return _level_of(levels, self.node, self.cell, self.share, quantity, doubles(value))


@lru_cache(8)
def _between(knots: tuple[int, ...]) -> tuple[Int, Int, Float]:
    each = np.arange(len(knots))
    place = np.interp(np.arange(knots[-1] + 1), knots, each)
    node, cell = each.repeat(CORNERS).reshape(-1, CORNERS), place.astype(int)
    node[:-1, 1] += 1
    share = np.zeros((CORNERS, cell.size), np.float32)
    share[0], share[1] = 1 - (place - cell), place - cell
    return node, cell, share


@vector_kernel
def _blend(rows: Float, node: Int, cell: Int, share: Float) -> Float:
    """Neighbours mostly blend the same rows, so the innermost loop is along a run of them."""
    blend = np.empty((rows.shape[1], cell.size), np.float32)
    at, start = np.empty(CORNERS, _U), 0
    for end in range(1, cell.size + 1):
        if end < cell.size and cell[end] == cell[start]:
            continue
        for corner in range(CORNERS):
            at[corner] = node[cell[start], corner]
        for q in range(len(blend)):
            a, b, c, d = rows[at[0], q], rows[at[1], q], rows[at[2], q], rows[at[3], q]
            e, f, g, h = rows[at[4], q], rows[at[5], q], rows[at[6], q], rows[at[7], q]
            for p in range(_U(start), _U(end)):
                south = a * share[0, p] + b * share[1, p] + c * share[2, p] + d * share[3, p]
                north = e * share[4, p] + f * share[5, p] + g * share[6, p] + h * share[7, p]
                blend[q, p] = south + north
        start = end
    return blend


@vector_kernel
def _at_level(levels: Float, node: Int, cell: Int, share: Float, level: Float) -> Float:
    """Neighbours' clouds mostly differ in level, so each pixel is blended on its own."""
    _, count, quantities = levels.shape
    blend, flat = np.empty((quantities, cell.size), np.float32), levels.reshape(-1)
    pair = np.empty(2 * quantities, np.float32)  # the two levels lie one after the other
    at = np.empty(CORNERS, _U)
    for p in range(cell.size):
        above, corners, own = min(int(level[p]), count - 2), node[cell[p]], share[:, p]
        for corner in range(CORNERS):
            at[corner] = (corners[corner] * count + above) * quantities
        a, b, c, d, e, f, g, h = at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7]
        s0, s1, s2, s3, s4, s5, s6, s7 = (
            own[0],
            own[1],
            own[2],
            own[3],
            own[4],
            own[5],
            own[6],
            own[7],
        )
        for q in range(_U(len(pair))):
            south = s0 * flat[a + q] + s1 * flat[b + q] + s2 * flat[c + q] + s3 * flat[d + q]
            north = s4 * flat[e + q] + s5 * flat[f + q] + s6 * flat[g + q] + s7 * flat[h + q]
            pair[q] = south + north
        lower = np.float32(level[p] - above)
        for q in range(quantities):
            blend[q, p] = pair[q] + lower * (pair[quantities + q] - pair[q])
    return blend


@vector_kernel
def _level_of(
    levels: Float, node: Int, cell: Int, share: Float, quantity: Int, value: Float
) -> Float:
    found = np.full(cell.size, np.nan)
    corners = np.empty((levels.shape[1], CORNERS), np.float32)
    for p in range(cell.size):
        if p == 0 or cell[p] != cell[p - 1] or quantity[p] != quantity[p - 1]:
            for corner in range(CORNERS):
                column = levels[node[cell[p], corner], :, quantity[p]]
                for level in range(column.size):
                    corners[level, corner] = column[level]
        below, least = -np.inf, np.inf
        for level in range(len(corners) - 1, -1, -1):
            here = np.float32(0)
            for corner in range(CORNERS):
                here += share[corner, p] * corners[level, corner]
            if here <= value[p] < below:
                found[p] = level + (value[p] - here) / (below - here)
                break
            if value[p] < here < least:
                found[p], least = level, np.float64(here)
            below = np.float64(here)
    return found
