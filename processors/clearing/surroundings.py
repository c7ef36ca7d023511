"""What the footprints around each one say: how a clear footprint looks there, and how cloudy it is.

The clear level starts at the clearest neighbour. It then moves three times to a mean of all the
neighbours, weighted by their nearness and by how little cloudier than that level they are.
`reference` states this in plain NumPy, and `survey` is the same as a kernel.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, kernel, singles
from processors.clearing.imagery import EARTH_KM
from processors.clearing.padding import padded
from processors.clearing.surface import km_squared
from processors.lanes import (
    LANES,
    any_positive,
    get,
    if_known,
    if_positive,
    least,
    most,
    put,
    scratch,
    sqrt,
    store,
    zeros,
)

REACH_KM, APART_KM = 800.0, 40.0
# Weights fall to a quarter at the first distance. For the share of cloud they halve at the second.
_NEAR_KM, _REGION_KM = 125.0, 300.0
_INDEX_GROWTH = 0.16  # of the index's variance, in each APART_KM
_ROUNDS = 3
_START_SIGMAS = 3.0  # a neighbour's start is handicapped by this many of its standard deviations
# A neighbour's weight falls to a quarter if it is this many sigma colder, or cloudier by both.
_COLDER, _CLOUDIER = 2.9, 2.2
_PLAIN_SIGMAS = 3.4  # it is plainly cloudy if its `oddity` exceeds this
_MOST_COLD = 2.0  # sigmas of that; ground may be much colder than this if its texture is ordinary
_REGION_CIRRUS = 0.7  # the share of cirrus is at least this much of the whole region's
_TEXTURE_SIGMAS = 2.0  # to a factor of e in texture
_FLATTEST_K = 0.1  # an imager's noise
# Cloud is high if the index exceeds this many sigma, and is between these shares of its deficit.
_HIGH_SIGMAS, _LEAST_SHARE, _MOST_SHARE = 4.5, 0.55, 2.5
_BROKEN_INDEX = 0.6  # the index of broken cloud of unknown height, for each K that it takes
_ROUGHEST_K = 1.6  # a greater deviation within most footprints is taken for cloud

_F = np.float32


class Terrain(NamedTuple):
    """How a kind of surface varies under a clear sky, in K."""

    smoothest: float  # its texture, the deviation within a footprint, is at least this
    usual: float  # and is taken to be this until it is measured
    spread: float  # footprints' means scatter by this many times the texture
    growth: float  # and by this more in APART_KM, growing with the square root of the distance


class Neighbours(NamedTuple):
    """(neighbour). Temperatures are in K above the background."""

    x: Float  # the unit vector of its place
    y: Float
    z: Float
    mean: Float  # of the window channel
    top: Float  # the same without its broken cloud
    cirrus_index: Float  # see `cirrus`
    deviation: Float
    possible: Float  # 1 if the background allows it to be clear, and otherwise 0
    ice: Float  # 1 if high cloud in it would count as cirrus


class Surroundings(NamedTuple):
    """(footprint); NaN where no neighbour can be clear."""

    level: Float  # K above the background of a clear footprint's mean
    cirrus_index: Float  # of a clear footprint
    texture: Float  # K; the deviation within one
    distance: Float  # km to the clear neighbours, on average
    cirrus: Float  # the share of the near neighbours that have cirrus
    cloud: Float  # the share of those in the region that are plainly cloudy


def oddity(cold: Float, deviation: Float, texture: Float | float) -> Float:
    """In sigmas, how unlike clear ground a footprint is that is `cold` sigmas below the level.

    Broken cloud is rougher than the ground, and a deck is smoother.
    """
    root = np.sqrt(np.maximum(deviation, _FLATTEST_K) / texture)
    return np.asarray(cold + _TEXTURE_SIGMAS * np.abs(root - 1 / root))


def reference(place: Float, known: Neighbours, terrain: Terrain, error: float) -> Surroundings:
    """As `survey`, for one place."""
    km = EARTH_KM * np.linalg.norm(np.column_stack(known[:3]) - place, axis=1)
    known, km = Neighbours(*(one[km < REACH_KM] for one in known)), km[km < REACH_KM]
    of_index = error**2 * (1 + _INDEX_GROWTH * km / APART_KM)

    def variance(texture: float) -> Float:
        return np.asarray((terrain.spread * texture) ** 2 + terrain.growth**2 * km / APART_KM)

    texture, of_mean = terrain.usual, variance(terrain.usual)
    coldest = (known.mean - _START_SIGMAS * np.sqrt(of_mean))[known.possible > 0].max()
    allowed = (known.possible > 0) & (known.mean >= coldest)
    share = of_mean.min() / (of_mean.min() + of_index.min())
    handicap = _START_SIGMAS * np.sqrt(share**2 * of_index + (1 - share) ** 2 * of_mean)
    cloudiness = share * known.cirrus_index - (1 - share) * known.mean + handicap
    first = np.where(allowed, cloudiness, np.inf).argmin()
    level, index, near = (
        known.top[first],
        known.cirrus_index[first],
        (1 + (km / _NEAR_KM) ** 2) ** -2,
    )
    roots = np.sqrt(np.maximum(known.deviation, _FLATTEST_K))
    for _ in range(_ROUNDS):
        cold, high = level - known.mean, known.cirrus_index - index
        both = (cold / of_mean + high / of_index) / np.sqrt(1 / of_mean + 1 / of_index)
        sigmas = np.maximum([cold / np.sqrt(of_mean) / _COLDER, both / _CLOUDIER], 0)
        weight = allowed * near / (1 + (sigmas**4).sum(axis=0)) ** 2
        weight /= weight.sum()
        level = weight @ known.top
        index = weight @ (known.cirrus_index - _BROKEN_INDEX * (known.top - known.mean))
        texture = np.clip((weight @ roots) ** 2, terrain.smoothest, _ROUGHEST_K)
        of_mean = variance(texture)

    cold, high = level - known.mean, known.cirrus_index - index
    is_high = high > np.maximum(_HIGH_SIGMAS * np.sqrt(of_index), _LEAST_SHARE * cold)
    is_high &= high < _MOST_SHARE * cold
    colder = np.minimum(cold / np.sqrt(of_mean), _MOST_COLD)
    is_low = oddity(colder, known.deviation, texture) > _PLAIN_SIGMAS
    cirrus, region = is_high * known.ice, 1 / (1 + (km / _REGION_KM) ** 2)
    cloud = np.where(is_high, cirrus, is_low)
    thin = max(near @ cirrus / near.sum(), _REGION_CIRRUS * region @ cirrus / region.sum())
    shares = thin, region @ cloud / region.sum()
    return Surroundings(*np.array([level, index, texture, weight @ km, *shares]))


def survey(places: Float, known: Neighbours, terrain: Terrain, error: float) -> Surroundings:
    """At each of (footprint, 3) places. `error` is one sigma of the index between neighbours."""
    if places.ndim != 2 or places.shape[1] != 3:
        raise ValueError(f"places has shape {places.shape}; expected (footprint, 3)")
    lanes, neighbours = padded(places.T, np.nan), singles(known)
    found, kept = (
        np.empty((len(Surroundings._fields), lanes.shape[1])),
        scratch(4 * len(known.x) + 1),
    )
    _survey(lanes, neighbours, singles([*terrain, error]), kept, found)
    return Surroundings(*found[:, : len(places)])


@kernel
def _survey(places: Float, known: Float, constants: Float, kept: Float, found: Float) -> None:
    """The lanes are footprints. A neighbour that matters to none of them is left out at once."""
    smoothest, usual, spread = constants[0], constants[1], constants[2]
    growth, error = constants[3] ** 2 / _F(APART_KM), constants[4] ** 2
    index_growth = error * _F(_INDEX_GROWTH / APART_KM)
    mean, top, indices, possible, ice = known[3], known[4], known[5], known[7], known[8]
    roots, which = np.empty(len(mean), _F), np.empty((2, len(mean)), np.uint64)
    for k in range(len(mean)):
        roots[k] = np.sqrt(max(known[6, k], _F(_FLATTEST_K)))
    for f in range(0, places.shape[1], LANES):
        # Rows 4n and 4n + 1 of `kept` are the distance and weight of the nth neighbour in reach.
        own, coldest, nearest = zeros() + (spread * usual) ** 2, zeros() - np.inf, zeros() + np.inf
        reached = 0
        for k in range(len(mean)):
            squares = km_squared(places, f, known, k)
            if any_positive(REACH_KM**2 - squares):
                km, far = sqrt(squares), 1 + squares * _NEAR_KM**-2
                near, nearest = if_positive(REACH_KM - km, 1 / (far * far), 0), least(km, nearest)
                if possible[k] > 0:
                    limit = mean[k] - _START_SIGMAS * sqrt(own + growth * km)
                    coldest = if_positive(near, most(limit, coldest), coldest)
                put(kept, 4 * reached, km)
                put(kept, 4 * reached + 1, near)
                which[0, reached], reached = k, reached + 1

        # Rows 4n + 2 and 4n + 3 hold the same for the nth neighbour that may be clear.
        share = own + growth * nearest
        share /= share + error + index_growth * nearest
        rest, clearest, level, index, count = 1 - share, zeros() + np.inf, zeros(), zeros(), 0
        for n in range(reached):
            j, km = which[0, n], get(kept, 4 * n)
            allowed = if_positive(coldest - mean[j], 0, get(kept, 4 * n + 1) * possible[j])
            if any_positive(allowed):
                of_mean, of_index = own + growth * km, error + index_growth * km
                sigma = sqrt(share * share * of_index + rest * rest * of_mean)
                cloudiness = share * indices[j] - rest * mean[j] + _START_SIGMAS * sigma
                clearer = if_positive(allowed, clearest - cloudiness, 0)
                clearest = if_positive(clearer, cloudiness, clearest)
                level = if_positive(clearer, top[j], level)
                index = if_positive(clearer, indices[j], index)
                put(kept, 4 * count + 2, km)
                put(kept, 4 * count + 3, allowed)
                which[1, count], count = j, count + 1

        texture = distance = zeros()
        for _ in range(_ROUNDS):
            total = levels = offsets = textures = distance = zeros()
            for n in range(count):
                j, km = which[1, n], get(kept, 4 * n + 2)
                cold, high = level - mean[j], indices[j] - index
                a, b = own + growth * km, error + index_growth * km
                # The squares of the two numbers of sigmas, with one division between them.
                colder, both, per = (
                    most(cold, 0),
                    most(cold * b + high * a, 0),
                    1 / (a * b * (a + b)),
                )
                colder *= colder * b * (a + b) * per * _COLDER**-2
                both *= both * per * _CLOUDIER**-2
                doubt = 1 + colder * colder + both * both
                weight = get(kept, 4 * n + 3) / (doubt * doubt)
                total, levels = total + weight, levels + weight * top[j]
                offsets += weight * (indices[j] - _F(_BROKEN_INDEX) * (top[j] - mean[j]))
                textures, distance = textures + weight * roots[j], distance + weight * km
            level, index, distance = levels / total, offsets / total, distance / total
            texture = least(_ROUGHEST_K, most(smoothest, (textures / total) * (textures / total)))
            own = spread * spread * texture * texture

        cirrus = wider = cloud = nears = regions = zeros()
        root, per_root = sqrt(texture), 1 / sqrt(texture)
        for n in range(reached):
            j, km, near = which[0, n], get(kept, 4 * n), get(kept, 4 * n + 1)
            cold, high = level - mean[j], indices[j] - index
            is_high = least(high - _LEAST_SHARE * cold, _MOST_SHARE * cold - high)
            is_high = least(high * high - _HIGH_SIGMAS**2 * (error + index_growth * km), is_high)
            rough = per_root * roots[j] - root * (_F(1) / roots[j])
            odd = least(cold / sqrt(own + growth * km), _MOST_COLD)
            odd += _TEXTURE_SIGMAS * most(rough, 0 - rough)
            region = if_positive(near, 1 / (1 + km * km * _REGION_KM**-2), 0)
            thin = if_positive(is_high, ice[j], 0)
            cirrus, wider, nears = cirrus + near * thin, wider + region * thin, nears + near
            cloud += region * if_positive(is_high, thin, if_positive(odd - _PLAIN_SIGMAS, 1, 0))
            regions += region
        cirrus = most(cirrus / nears, _REGION_CIRRUS * wider / regions)
        for row, values in enumerate((level, index, texture, distance, cirrus, cloud / regions)):
            store(found, row, f, if_known(level, values, np.nan))
