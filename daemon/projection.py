"""The map projection of `sounderd plot` and of the station's page."""

import numpy as np

from processors.arrays import Float
from processors.clearing.imagery import unit_vectors


def lat_lon(vectors: Float) -> tuple[Float, Float]:
    """Degrees, of (..., 3) vectors from the centre of the Earth."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


class Azimuthal:
    """Azimuthal equidistant about some places, so that neither a pole nor the date line is an edge.

    Places are (..., 3) unit vectors. On the map, x and y are degrees east and north of the centre.
    """

    def __init__(self, places: Float) -> None:
        self.centre = lat, lon = lat_lon(places.mean(axis=0))
        # East, north and up at the centre.
        self._frame = unit_vectors(np.array([0, lat + 90, lat]), np.array([lon + 90, lon, lon]))

    def project(self, places: Float) -> tuple[Float, Float]:
        east, north, up = np.moveaxis(places @ self._frame.T, -1, 0)
        scale = np.degrees(np.arccos(np.clip(up, -1, 1))) / np.maximum(np.hypot(east, north), 1e-12)
        return east * scale, north * scale

    def unproject(self, x: Float, y: Float) -> tuple[Float, Float]:
        """Latitude and longitude."""
        angle = np.radians(np.hypot(x, y))
        scale = np.radians(np.sinc(angle / np.pi))
        return lat_lon(np.stack([x * scale, y * scale, np.cos(angle)], -1) @ self._frame)
