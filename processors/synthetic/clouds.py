"""The clear-sky test for an imager's line, from its most transparent channel."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, doubles, kernel

_KM_A_DEGREE = 111.2
# A cloud is colder than the pixels on both sides of it, where a front or a coast has a cold side.
# So near, open sea is even to within the first limit and land to within the second, in K.
_NEAR_KM, _EVEN_SEA_K, _EVEN_LAND_K = 16.0, 1.0, 4.0
# So far, the background's error is common, and only the surface's may differ. Land has mountains.
_FAR_KM, _RELIEF_K = 200.0, 10.0
# Beside a cloud, a pixel that differs by so much from the next is on the cloud's edge.
_TOUCHING_KM, _EDGE_K = 8.0, 2.0
# The background may be wrong by so many sigma on top of the surface's errors.
_MARGIN_SIGMAS = 1.5


class Cover(NamedTuple):
    """(pixel). One that is neither is clear."""

    cloudy: Bool  # colder than any error of the surface could make it
    partly: Bool  # it holds a small cloud, or an edge


def cloud_cover(
    departure: Float, sigma: Float, land: Float, lat: Float, lon: Float, surface_cooling: float
) -> Cover:
    """Find cloud, without taking an error of the surface for it.

    Args:
        departure: (pixel) observed less clear-sky brightness temperature, in order along the line.
        sigma: (pixel) what the background's other errors add to it, in K.
        land: (pixel) the share that is land or ice.
        lat, lon: (pixel) degrees. Pixels far apart are each judged alone.
        surface_cooling: the most, in K, that an error of the surface may take off.
    """
    if len({array.shape for array in (departure, sigma, land, lat, lon)}) > 1 or lat.ndim != 1:
        raise ValueError("the test needs one line of pixels")
    departure, east = doubles(departure), np.diff(lon)
    east = (east - 360 * np.round(east / 360)) * np.cos(np.radians(lat[1:]))
    apart = _KM_A_DEGREE * np.sqrt(np.diff(lat) ** 2 + east**2)
    along = np.append(0.0, np.cumsum(apart))

    cloudy = departure < -(surface_cooling + _MARGIN_SIGMAS * sigma)
    cloudy |= _dip(departure, along, _FAR_KM) > surface_cooling + _EVEN_SEA_K + _RELIEF_K * land
    uneven = _EVEN_SEA_K + (_EVEN_LAND_K - _EVEN_SEA_K) * land
    partly = ~cloudy & (_dip(departure, along, _NEAR_KM) > uneven)

    edge = (apart < _TOUCHING_KM) & (np.abs(np.diff(departure)) > _EDGE_K)
    partly[:-1] |= edge & cloudy[:-1]
    partly[1:] |= edge & cloudy[1:]
    return Cover(cloudy, partly)


@kernel
def _dip(values: Float, along: Float, reach: float) -> Float:
    """How far each value lies below the greatest within reach, on the side where that is less."""
    count = values.size
    dip = np.full(count, np.inf)
    queue = np.empty(count, np.int64)  # of falling values, any of which may yet be the greatest
    for start, stop, step in ((0, count, 1), (count - 1, -1, -1)):
        head = tail = 0
        for p in range(start, stop, step):
            while tail > head and values[queue[tail - 1]] <= values[p]:
                tail -= 1
            queue[tail] = p
            tail += 1
            while abs(along[p] - along[queue[head]]) > reach:
                head += 1
            dip[p] = min(dip[p], values[queue[head]] - values[p])
    return dip
