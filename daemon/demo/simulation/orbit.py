"""Where a cross-track scanner looks, from a circular sun-synchronous orbit over a round Earth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processors.arrays import Float
from processors.track import EARTH_KM

ORBIT_RADIUS = 1 + 825 / EARTH_KM  # in the Earth's radii
_INCLINATION = np.radians(98.7)
_PERIOD = 6078.0  # s
_DAY = 86400.0


@dataclass(frozen=True)
class Line:
    """Each array is (footprint), in degrees."""

    time: float
    lat: Float
    lon: Float
    zenith: Float
    azimuth: Float  # towards the satellite


def fly(
    scan_angle: Float, period: float, start: float, lines: int, node: float, from_node: float
) -> Iterator[Line]:
    """Scan lines from time `start`.

    Args:
        scan_angle: (footprint) degrees from nadir, negative to the left of the track.
        node: longitude of the ascending node at `start`.
        from_node: degrees along the orbit from that node to the first line.
    """
    angle = np.radians(scan_angle)
    zenith = np.arcsin(ORBIT_RADIUS * np.sin(angle))
    arc = (zenith - angle)[:, None]
    apex = np.array([0, np.cos(_INCLINATION), np.sin(_INCLINATION)])
    right = np.cross(apex, [1, 0, 0])
    for elapsed in np.arange(lines) * period:
        along = np.radians(from_node) + 2 * np.pi * elapsed / _PERIOD
        nadir = np.cos(along) * np.array([1, 0, 0]) + np.sin(along) * apex
        spot = np.cos(arc) * nadir + np.sin(arc) * right
        east = np.cross([0, 0, 1], spot)
        lon = np.degrees(np.arctan2(spot[:, 1], spot[:, 0])) + node - 360 * elapsed / _DAY
        yield Line(
            time=start + float(elapsed),
            lat=np.degrees(np.arcsin(spot[:, 2])),
            lon=(lon + 180) % 360 - 180,
            zenith=np.degrees(np.abs(zenith)),
            azimuth=np.degrees(np.arctan2(east @ nadir, np.cross(spot, east) @ nadir)) % 360,
        )
