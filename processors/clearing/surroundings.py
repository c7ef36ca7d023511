"""What the footprints around each one say: how a clear footprint looks there, and how cloudy it is.

The clear level starts at the clearest neighbour. It then moves three times to a mean of all the
neighbours, weighted by their nearness and by how little cloudier than that level they are.
`reference` states this in plain NumPy, and `survey` is the same as a kernel.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, singles, vector_kernel
from processors.clearing.imagery import EARTH_KM
from processors.clearing.surface import first_least
from processors.lanes import LANES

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
    return Surroundings(*_survey(singles(places), singles(known), singles([*terrain, error])))


@vector_kernel
def _survey(places: Float, known: Float, constants: Float) -> Float:
    found = np.full((6, len(places)), np.nan)
    smoothest, usual, spread, growth, error = constants
    work = np.full((7, known.shape[1] + LANES), np.inf, _F)
    km, growing, of_index, near, allowed, score, roots = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6],
    )  # fmt: skip
    x, y, z, mean, top, indices = known[0], known[1], known[2], known[3], known[4], known[5]
    deviation, possible, ice = known[6], known[7], known[8]
    zero, one, endless, count = _F(0), _F(1), _F(np.inf), len(x)
    for k in range(count):
        roots[k] = np.sqrt(max(deviation[k], _F(_FLATTEST_K)))
    for f in range(len(places)):
        own, east, north, up = (spread * usual) ** 2, places[f, 0], places[f, 1], places[f, 2]
        for k in range(count):
            dx, dy, dz = x[k] - east, y[k] - north, z[k] - up
            km[k] = _F(EARTH_KM) * np.sqrt(dx * dx + dy * dy + dz * dz)
        for k in range(count):
            steps, far = km[k] * _F(1 / APART_KM), one + km[k] * km[k] * _F(_NEAR_KM**-2)
            growing[k] = growth * growth * steps
            of_index[k] = error * error * (one + _F(_INDEX_GROWTH) * steps)
            near[k] = one / (far * far) if km[k] < _F(REACH_KM) else zero
        for k in range(count):
            below = _F(_START_SIGMAS) * np.sqrt(own + growing[k]) - mean[k]
            score[k] = below if near[k] * possible[k] > 0 else endless
        coldest, nearest = -score[first_least(work, 5)], first_least(work, 0)
        if coldest == -endless:
            continue
        share = (own + growing[nearest]) / (own + growing[nearest] + of_index[nearest])
        rest = one - share
        for k in range(count):
            allowed[k] = near[k] * possible[k] if mean[k] >= coldest else zero
            sigma = np.sqrt(share * share * of_index[k] + rest * rest * (own + growing[k]))
            cloudiness = share * indices[k] - rest * mean[k] + _F(_START_SIGMAS) * sigma
            score[k] = cloudiness if allowed[k] > 0 else endless
        first = first_least(work, 5)

        level, index, texture, distance = top[first], indices[first], usual, zero
        for _ in range(_ROUNDS):
            total = levels = offsets = textures = distance = zero
            for k in range(count):
                cold, high, a, b = (
                    level - mean[k],
                    indices[k] - index,
                    own + growing[k],
                    of_index[k],
                )
                # The squares of the two numbers of sigmas, with one division between them.
                colder, both = max(cold, zero), max(cold * b + high * a, zero)
                per = one / (a * b * (a + b))
                colder *= colder * b * (a + b) * per * _F(_COLDER**-2)
                both *= both * per * _F(_CLOUDIER**-2)
                doubt = one + colder * colder + both * both
                weight = allowed[k] / (doubt * doubt)
                total, levels = total + weight, levels + weight * top[k]
                offsets += weight * (indices[k] - _F(_BROKEN_INDEX) * (top[k] - mean[k]))
                textures, distance = textures + weight * roots[k], distance + weight * km[k]
            level, index, distance = levels / total, offsets / total, distance / total
            texture = min(max((textures / total) ** 2, smoothest), _F(_ROUGHEST_K))
            own = (spread * texture) ** 2

        cirrus = wider = cloud = nears = regions = zero
        per_root = one / np.sqrt(texture)
        for k in range(count):
            cold, high = level - mean[k], indices[k] - index
            is_high = (high * high > _F(_HIGH_SIGMAS**2) * of_index[k]) & (cold > 0)
            is_high &= (high > _F(_LEAST_SHARE) * cold) & (high < _F(_MOST_SHARE) * cold)
            root = roots[k] * per_root
            odd = min(cold / np.sqrt(own + growing[k]), _F(_MOST_COLD))
            odd += _F(_TEXTURE_SIGMAS) * abs(root - one / root)
            is_low = odd > _F(_PLAIN_SIGMAS)
            region = _F(near[k] > 0) / (one + km[k] * km[k] * _F(_REGION_KM**-2))
            thin = _F(is_high) * ice[k]
            cirrus, wider, nears = cirrus + near[k] * thin, wider + region * thin, nears + near[k]
            cloud, regions = cloud + region * (thin + _F(is_low & ~is_high)), regions + region
        found[0, f], found[1, f], found[2, f], found[3, f] = level, index, texture, distance
        found[4, f] = max(cirrus / nears, _REGION_CIRRUS * wider / regions)
        found[5, f] = cloud / regions
    return found
