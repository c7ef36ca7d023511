"""Cloud that no test of single pixels finds: thin cirrus, and any thin cloud over uneven land.

It takes v kelvin from the window channel. Two things measure v: how much colder a footprint is
than its clear neighbours, and how far its cirrus index exceeds theirs. Their least-squares estimate
x has a variance s^2. Before they are known, v is exponential, with a mean L that grows with the
share of the neighbours that are plainly cloudy. So v is a normal distribution cut off at zero:

    p(v) ~ exp(-(v - x)^2 / (2 s^2) - v / L),    v >= 0

Under a sky with no plain cloud L is 0, and so is v, however cold the ground may be.
"""

import math
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.clearing import surroundings
from processors.clearing.collocation import BIN_EDGES
from processors.clearing.surface import Clues, Histograms, coastal, of_this_pass
from processors.clearing.surroundings import APART_KM, Neighbours, Surroundings, Terrain


class Prior(NamedTuple):
    """For a kind of surface. The constants were fitted to simulations with an exact truth."""

    terrain: Terrain
    per_cirrus: float  # L in K, if all neighbours have cirrus
    per_cloud: float  # and if all are cloudy
    spread: float  # of a clear footprint about the level, as a multiple of the texture
    warm_level: float  # K by which the level is too warm, as it favours the warmest ground
    veiled_level: float  # K of veil on the clearest neighbours themselves, if all have cirrus
    tails: float  # the true error, as a multiple of the distribution's standard deviation


SEA = Prior(Terrain(0.25, 0.25, 0.6, 0.35), 5.0, 0.0, 2.0, 0.3, 0.4, 1.25)
LAND = Prior(Terrain(0.6, 1.1, 1.1, 0.8), 3.2, 11.0, 0.9, 0.6, 2.9, 1.7)

_LOW_INDEX, _HIGH_INDEX = 0.3, 1.05  # the index of low and of high cloud, for each K that it takes
_LEVEL_K = 0.3  # the clear level's error at APART_KM
_INDEX_ERROR = 1.2  # the index's error above its clear level, over that between neighbours
_FALSE_CIRRUS, _FALSE_CLOUD = (
    0.03,
    0.045,
)  # these shares of neighbours may seem so under a clear sky
_LEAST_K = (
    0.15  # a smaller v is stated as an error and not removed; one twice this is removed whole
)
# Among clear neighbours, an odd footprint of land may be a lake or a cloud. It is left alone, with
# this much error for each sigma of oddity beyond the first limit. Beyond the second it is cloud.
_ODD_K, _ODD_SIGMAS, _PLAIN_SIGMAS = 0.6, 2.3, 6.0
_MOST_ODD_K = 1.2
# Fewer footprints of land than this, as in HIRS's first two lines, may all lie under thin cloud.
_FEW, _FEW_K = 120, 0.7
_LAND_RANGE_K = 4.0  # a pixel this far below the rest of a footprint of land is cloud


class Veil(NamedTuple):
    """(footprint) in K of the window channel."""

    depth: Float  # at sea, what the clear value lacks; over land, what the footprint's mean lacks
    error: Float  # one sigma; NaN over land whose surface has not been seen
    cirrus: Float  # the share of it that is high ice cloud
    texture: Float  # the deviation within a clear footprint


def estimate(here: Histograms, known: Histograms, sea_deficit: Float, histogram: Int) -> Veil:
    """At the footprints of `here`, from those of `known` that are of its pass.

    Args:
        sea_deficit: (footprint) K by which the mean is below the clear value that `surface` found.
        histogram: (footprint, bin) the window channel's pixels.
    """
    found = Veil(*(values := np.zeros((4, here.line.size))))
    sound = of_this_pass(known, here) & ~coastal(known.solid)
    for over_land, prior in enumerate((SEA, LAND)):
        own = (here.solid > 0.5) == over_land
        if not own.any():
            continue
        around, error = _surroundings(here, own, known, sound, prior)
        broken = broken_deficit(histogram[own]) if over_land else sea_deficit[own]
        if around is not None:
            one = _posterior(Clues(*here.clues[own].T), around, error, broken, prior)
            values[:, own] = one if over_land else np.where(np.isnan(one), 0, one)
            if over_land and (sound & (known.solid > 0.5)).sum() < _FEW:
                found.error[own] = np.hypot(found.error[own], _FEW_K)
        elif over_land:
            found.error[own] = np.nan
    return found


def broken_deficit(histogram: Int) -> Float:
    """(footprint) K by which pixels far colder than the rest lower the mean of a piece of land."""
    tb, pixels = BIN_EDGES + 0.5, np.maximum(histogram.sum(axis=1), 1)
    rest = tb[(histogram.cumsum(axis=1) >= 0.9 * pixels[:, None]).argmax(axis=1)]
    for _ in range(3):
        kept = histogram * np.clip(tb + 0.5 + _LAND_RANGE_K - rest[:, None], 0, 1)
        rest = kept @ tb / np.maximum(kept.sum(axis=1), 1e-9)
    return np.asarray(rest - histogram @ tb / pixels)


def cut_normal(centre: Float, sigma: Float) -> tuple[Float, Float]:
    """The mean and variance of the part of a normal distribution that lies above zero."""
    z = np.maximum(centre / sigma, -30.0)
    above = np.array([math.erfc(one) for one in (-z / math.sqrt(2)).tolist()])
    hazard = math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2) / above
    return sigma * (z + hazard), sigma**2 * (1 - hazard * (z + hazard))


def _surroundings(
    here: Histograms, own: Bool, known: Histograms, sound: Bool, prior: Prior
) -> tuple[Surroundings | None, float]:
    """And one sigma of the index. There are none if they could change nothing."""
    stated, clues, over_land = here.clues[0, -1], Clues(*known.clues.T), prior is LAND
    # An index that was made of other channels has another offset, and is known by its error.
    # A stored error may have been rounded otherwise, by another release or processor.
    same = (clues.index_error >= 0.9999 * stated) & (clues.index_error <= 1.0001 * stated)
    sound = sound & same & np.isfinite(clues.mean + clues.cirrus_index)
    sound &= (known.solid > 0.5) == over_land
    clues = Clues(*known.clues.T.compress(sound, axis=1))
    possible = clues.top + over_land * np.minimum(clues.deviation, 2) > known.floor[sound]
    if not (possible.any() and (prior.per_cloud or clues.ice.any())):
        return None, stated

    # The forward model's error depends on the air mass. High cloud leaves this sum unchanged.
    path = possible * (clues.air_mass - clues.air_mass[possible].mean())
    slope = path @ (clues.cirrus_index + clues.mean) / (path @ path + 0.1)
    index = clues.cirrus_index - slope * clues.air_mass
    steps = np.diff(clues.mean)
    alike = (np.abs(steps) < 1) & possible[1:]
    scatter = np.minimum(np.abs(np.diff(index) + steps / 2)[alike], 4)
    error = max(stated, (math.sqrt(math.pi) / 2 * scatter.sum() + 5 * stated) / (alike.sum() + 5))

    # One spike or one fire must not become the clear level of a whole region.
    rank = min(2, index.size - 1)
    index = np.maximum(index, np.partition(index, rank)[rank] - 2 * error)
    warmest = 2 - np.partition(-clues.top, rank)[rank]
    mean, top = np.minimum(clues.mean, warmest), np.minimum(clues.top, warmest)
    ice = np.maximum(clues.ice, over_land)
    x, y, z = known.place.T.compress(sound, axis=1)
    neighbours = Neighbours(x, y, z, mean, top, index, clues.deviation, 1.0 * possible, ice)
    found = surroundings.survey(here.place[own], neighbours, prior.terrain, error)
    return found._replace(
        cirrus_index=found.cirrus_index + slope * Clues(*here.clues[own].T).air_mass
    ), error


def _posterior(own: Clues, around: Surroundings, error: float, broken: Float, prior: Prior) -> Veil:
    """`broken` is the deficit that single pixels show, beside which the veil lies."""
    steps, over_land = around.distance / APART_KM, prior is LAND
    of_cold = (prior.spread * around.texture) ** 2 + _LEVEL_K**2 * steps
    cold = around.level - own.mean
    sigmas = surroundings.oddity(cold / np.sqrt(of_cold), own.deviation, around.texture)
    of_cirrus = prior.per_cirrus * np.maximum(around.cirrus - _FALSE_CIRRUS, 0)
    expected = of_cirrus + prior.per_cloud * np.maximum(around.cloud - _FALSE_CLOUD, 0)
    far = cold / np.sqrt(of_cold + prior.terrain.growth**2 * steps)
    plain = surroundings.oddity(far, own.deviation, around.texture) - _PLAIN_SIGMAS
    expected += over_land * np.maximum(plain, 0) + 1e-9
    cirrus = np.minimum(2 * of_cirrus / prior.per_cirrus / (around.cloud + 1e-9), 1)
    cirrus = cirrus if over_land else 1.0 * (of_cirrus > 0)

    gain = _LOW_INDEX + (_HIGH_INDEX - _LOW_INDEX) * cirrus
    of_index = error**2 * (_INDEX_ERROR**2 + steps) + (_LOW_INDEX * broken) ** 2
    # An index far from what the deficit explains is a spike, or a front in the air above.
    unexplained, most = (
        own.cirrus_index - around.cirrus_index - gain * cold,
        3 * np.sqrt(of_index + of_cold),
    )
    information = gain**2 / of_index * np.isfinite(unexplained)
    variance = 1 / (1 / of_cold + information)
    measured = cold - broken + prior.veiled_level * around.cirrus - prior.warm_level
    clipped = np.where(np.isnan(unexplained), 0, np.minimum(np.maximum(unexplained, -most), most))
    measured += variance * information * clipped / gain
    depth, variance = cut_normal(measured - variance / expected, np.sqrt(variance))

    likely = np.minimum(expected / _LEAST_K, 1)
    depth, variance = likely * (depth + over_land * broken), likely**2 * variance
    removed = np.clip(np.minimum(depth, expected) / _LEAST_K - 1, 0, 1)
    if_odd = np.clip(_ODD_K * (sigmas - _ODD_SIGMAS), 0, _MOST_ODD_K) * over_land * (1 - removed)
    total = np.sqrt(prior.tails**2 * variance + if_odd**2)
    return Veil(removed * depth, total, removed * cirrus, around.texture)
