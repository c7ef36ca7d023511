"""Footprints on a map that is centred on them, so that a pole or the date line is no edge."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize

from daemon.plots.style import UNUSABLE
from daemon.projection import Azimuthal
from processors.arrays import Bool, Float
from processors.clearing.imagery import unit_vectors
from processors.climatology import land_fraction

_WIDEST = 82.0  # degrees from the centre; a geostationary disk just fits, and an orbit does not
_LEAST_REACH = 2.0  # degrees; the land mask shows nothing finer
_LARGEST_FOOTPRINT = 1.5  # degrees: AMSU-A's at the scan's end
_OVERLAP = 1.4  # discs on a square grid then leave no holes
_EDGE_GROWTH = 3.0  # of the spacing, from mid-scan to the end
_SMALLEST_SHARE = 1 / 120  # of the map's width, so that a footprint can be seen
_CELLS = 240  # of the land mask, across
_LAND, _COAST, _GRID = "#f3eee0", "0.15", "0.8"


class Map:
    """Azimuthal equidistant, in degrees; or, for what spans the globe, latitude and longitude."""

    def __init__(self, lat: Float, lon: Float, shape: float = 1.0) -> None:
        """`lat` and `lon` are (scan, footprint), NaN where unknown. `shape` is height by width."""
        self._located = np.isfinite(lat + lon)
        points = unit_vectors(lat, lon)
        known = points[self._located] if self._located.any() else np.vstack([np.eye(3), -np.eye(3)])
        self._projection = Azimuthal(known)
        self._whole = bool(np.hypot(*self._projection.project(known)).max() > _WIDEST)
        self._places = np.column_stack(self.project(lat[self._located], lon[self._located]))
        middle, reach = np.zeros(2), np.array([180.0, 90.0])
        if not self._whole:
            middle = (self._places.min(axis=0) + self._places.max(axis=0)) / 2
            half = np.max(np.ptp(self._places, axis=0) / [2, 2 * shape])
            reach = max(1.12 * half, _LEAST_REACH) * np.array([1, shape])
        self._limits = np.column_stack([middle - reach, middle + reach])
        spacing = _spacing(points)[self._located]
        if (spaced := np.isfinite(spacing)).any():  # a gap in a scan must not enlarge a disc
            spacing = np.minimum(spacing, _EDGE_GROWTH * np.median(spacing[spaced]))
        size = np.minimum(_OVERLAP * spacing, _LARGEST_FOOTPRINT)
        self._heights = np.fmax(size, 2 * reach[0] * _SMALLEST_SHARE)
        stretch = 1 / np.cos(np.radians(np.minimum(abs(lat[self._located]), 80)))
        self._widths = np.fmax(size * (stretch if self._whole else 1), self._heights)
        self._x, self._y = np.meshgrid(*(np.linspace(a, b, _CELLS) for a, b in self._limits))
        self._lat, self._lon = self._y, self._x
        if not self._whole:
            self._lat, self._lon = self._projection.unproject(self._x, self._y)
        self._land = land_fraction(self._lat.ravel(), self._lon.ravel()).reshape(self._x.shape)

    def project(self, lat: Float, lon: Float) -> tuple[Float, Float]:
        if self._whole:
            return (lon + 180) % 360 - 180, lat
        return self._projection.project(unit_vectors(lat, lon))

    def draw(
        self, axes: Axes, values: Float, usable: Bool, colours: str, low: float, high: float
    ) -> EllipseCollection:
        """What is not usable, or is NaN, is grey, and nothing is drawn over it."""
        values = np.where(usable, values, np.nan)[self._located]
        order = np.argsort(np.isnan(values), kind="stable")
        discs = EllipseCollection(
            self._widths[order],
            self._heights[order],
            0,
            units="xy",
            offsets=self._places[order],
            offset_transform=axes.transData,
            array=np.ma.masked_invalid(values[order]),
            cmap=colormaps[colours].with_extremes(bad=UNUSABLE),
            norm=Normalize(low, high),
            linewidths=0,
            antialiaseds=False,
            zorder=2,
        )
        axes.add_collection(discs, autolim=False)
        if self._land.max() > 0.5:
            axes.contourf(self._x, self._y, self._land, [0.5, 1.01], colors=_LAND, zorder=0)
        if self._land.min() < 0.5 < self._land.max():
            axes.contour(self._x, self._y, self._land, [0.5], colors=_COAST, linewidths=0.4)
        self._graticule(axes)
        axes.set(xlim=self._limits[0], ylim=self._limits[1], aspect="equal", xticks=[], yticks=[])
        if not values.size:
            axes.text(0, 0, "no footprint has a place", ha="center")
        return discs

    def _graticule(self, axes: Axes) -> None:
        east = (self._lon - self._projection.centre[1] + 180) % 360
        lat_step, lon_step = (
            next(step for step in (1, 2, 5, 10, 15, 30, 60) if np.ptp(one) <= 6 * step)
            for one in (self._lat, east)
        )
        along = np.linspace(-1, 1, 1441)[:-1]
        for lat in range(lat_step - 90, 90, lat_step):
            label = f"{abs(lat)}°{'N' * (lat > 0)}{'S' * (lat < 0)}"
            self._line(axes, np.full(along.size, float(lat)), 180 * along, label, 0)
        for lon in range(-180, 180, lon_step):
            label = f"{abs(lon)}°{'E' * (lon > 0)}{'W' * (-180 < lon < 0)}"
            self._line(axes, 90 * along, np.full(along.size, float(lon)), label, 1)

    def _line(self, axes: Axes, lat: Float, lon: Float, label: str, axis: int) -> None:
        """Labelled at its left or its lower end."""
        places = np.column_stack(self.project(lat, lon))
        share = (places - self._limits[:, 0]) / np.ptp(self._limits, axis=1)
        inside = (abs(share - 0.5) <= 0.5).all(axis=1)
        if not inside.any():
            return
        near = (abs(share - 0.5) < 0.6).all(axis=1)
        axes.plot(*np.where(near, places.T, np.nan), color=_GRID, linewidth=0.5, zorder=1)
        end = share[inside][share[inside, axis].argmin()]
        crowded = any((abs(end - one.get_position()) < [0.1, 0.05]).all() for one in axes.texts)
        if not crowded and 0.07 < end[1 - axis] < 0.93 and (axis == 0 or end[axis] < 0.03):
            align: dict[str, Any] = {"ha": "center", "va": "bottom"} if axis else {"va": "center"}
            axes.text(end[0], end[1], label, size=7, color="0.3", transform=axes.transAxes, **align)


def _spacing(points: Float) -> Float:
    """(scan, footprint) degrees to the nearest other footprint of the scan; NaN if none."""
    spacing = np.full(points.shape[:2], np.nan)
    for row, scan in zip(spacing, points, strict=True):
        cosine = np.nan_to_num(scan @ scan.T, nan=-1)
        np.fill_diagonal(cosine, -1)
        nearest = cosine.max(axis=1, initial=-1)
        row[nearest > -1] = np.degrees(np.arccos(np.minimum(nearest[nearest > -1], 1)))
    return spacing
