"""Matching for a sounder whose level 1 carries its imager's pixels, sorted into a few clusters."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, short_kernel
from processors.clearing import matching, surface
from processors.clearing.collocation import BIN_EDGES, Summary
from processors.clearing.imagery import EARTH_KM
from processors.clearing.scene import Scene
from processors.clearing.surface import Histograms
from processors.clearing.uniform import UNIFORM_K

CHANNELS = (4, 5)  # of AVHRR; the first tells cloud

# About as many AVHRR pixels as an IASI footprint holds, so that a share in per cent is a count.
_PIXELS = 100
# A histogram is of so many footprints within this distance; the others have this weight.
_NEAREST, _NEAR_KM, _NEIGHBOUR = 6, 80.0, 0.4
_NEAR_COSINE = float(np.cos(_NEAR_KM / EARTH_KM))
_BROKEN_K = 2.0  # they count less for a footprint whose clusters span less than this
# A cluster hides the thin edges of cloud that single pixels would show. So where nearly all of a
# footprint is cloudy, the sea's clear value has this much more error.
_CLOUDY_MODE_K = 0.45
_WHOLE = 0.96  # shares are whole per cent, and need not add up to quite 100
_BRIGHTEST = 400.0  # the radiance of a scene of 400 K; any more is a fill value


class Clusters(NamedTuple):
    fraction: Float  # (footprint, cluster) of the footprint
    radiance: Float  # (footprint, cluster, channel) mean
    deviation: Float  # likewise; NaN if not known


def match(
    scene: Scene, clusters: Clusters, earlier: Histograms | None, sounder: Float | None = None
) -> tuple[matching.Matched, Histograms]:
    """As `matching.match`, with each cluster for so many pixels of its mean radiance."""
    count, size = clusters.fraction.shape
    shape = count, size, len(CHANNELS)
    if {clusters.radiance.shape, clusters.deviation.shape} != {shape} or count != len(scene.place):
        raise ValueError("the clusters do not suit these footprints")
    planck, channels = scene.planck, scene.model.channels.tolist()
    radiance, deviation = (
        doubles(np.where((given >= 0) & (given < _BRIGHTEST), given, np.nan))
        for given in (clusters.radiance, clusters.deviation)
    )
    tb = planck.temperature(radiance[..., 0])
    real = (clusters.fraction > 0) & (tb > BIN_EDGES[0] - 30) & (tb < BIN_EDGES[-1] + 20)
    share, tb = doubles(np.where(real, clusters.fraction, 0)), np.where(real, tb, np.nan)
    uniform = np.where(deviation[..., 0] > UNIFORM_K * planck.slope(tb), np.nan, tb)
    near = np.ascontiguousarray(scene.nearest[:, :_NEAREST])
    warmest, counts = np.full(count, np.nan), np.zeros((count, surface.BINS))
    anomaly, solid = uniform - scene.calculated[:, None], doubles(scene.solid)
    _warm_ends(tb, anomaly, share, near, doubles(scene.place), solid, warmest, counts)
    places = np.array([channels.index(number) for number in CHANNELS])

    def summarise(cloud_below: Float) -> Summary:
        found = Summary.nothing(count, len(channels))
        _summarise(radiance, deviation, tb, share, doubles(cloud_below), places, *found)
        return found

    mean = summarise(np.zeros(count)).mean[:, places[0]]
    here = scene.histograms(planck.radiance(warmest + scene.calculated), counts, mean)
    summary, clear, thin, known = matching.tell_cloud(scene, here, earlier, summarise, sounder)
    unseen = _CLOUDY_MODE_K * np.sqrt(np.fmax(summary.cloud_fraction, 0))
    unseen *= (scene.solid <= 0.5) * (1 - thin.cirrus)
    clear = clear._replace(error=np.hypot(clear.error, unseen))
    return matching.matched(scene, summary, clear, _PIXELS, 0.0, thin), known


@short_kernel
def _warm_ends(
    tb: Float, anomaly: Float, share: Float, near: Int, place: Float, solid: Float,
    warmest: Float, counts: Float,
) -> None:  # fmt: skip
    """Fill in the last two as `uniform.warm_ends` would, but in K above the background.

    The first three are (footprint, cluster), and `anomaly` is NaN unless the cluster is uniform. A
    footprint with broken cloud may hold no clear sea at all, so its `near` ones count too.
    """
    weights = np.empty(near.shape[1])
    for f in range(len(tb)):
        low, high, top = np.inf, -np.inf, -np.inf
        for k in range(tb.shape[1]):
            if share[f, k] > 0:
                low, high = min(low, tb[f, k]), max(high, tb[f, k])
        broken = min(abs(high - low) / _BROKEN_K, 1.0) ** 2
        for n, g in enumerate(near[f]):
            cosine = place[f, 0] * place[g, 0] + place[f, 1] * place[g, 1]
            close = g == f or cosine + place[f, 2] * place[g, 2] > _NEAR_COSINE
            alike = close and abs(solid[g] - solid[f]) < 0.02
            weights[n] = _PIXELS * alike * (1.0 if g == f else _NEIGHBOUR * broken)
            for k in range(tb.shape[1]):
                if weights[n] > 0 and anomaly[g, k] > top:
                    top = anomaly[g, k]
        if top > -np.inf:
            warmest[f] = top + surface.BIN_K / 2
            for n, g in enumerate(near[f]):
                for k in range(tb.shape[1]):
                    below = (warmest[f] - anomaly[g, k]) / surface.BIN_K
                    if weights[n] > 0 and below < surface.BINS:
                        counts[f, int(below)] += weights[n] * share[g, k]


@short_kernel
def _summarise(
    radiance: Float, within: Float, tb: Float, share: Float, cloud_below: Float, places: Int,
    mean: Float, deviation: Float, minimum: Float, maximum: Float, cloudy_mean: Float,
    cloud_fraction: Float, coverage: Float, histogram: Int,
) -> None:  # fmt: skip
    """Fill in an empty `Summary`, at the `places` of the clusters' channels."""
    for f in range(len(tb)):
        seen = cloudy = 0.0
        for k in range(tb.shape[1]):
            if share[f, k] > 0:
                seen += share[f, k]
                cloudy += share[f, k] * (tb[f, k] < cloud_below[f])
                index = min(max(int(tb[f, k] - BIN_EDGES[0]), 0), len(BIN_EDGES) - 1)
                histogram[f, index] += int(np.rint(_PIXELS * share[f, k]))
        cloud_fraction[f], coverage[f] = cloudy / seen, 1.0 if seen > _WHOLE else seen
        for channel, c in enumerate(places):
            weights = summed = squares = cloudy = of_cloud = 0.0
            low, high = np.inf, -np.inf
            for k in range(tb.shape[1]):
                value, weight, sigma = radiance[f, k, channel], share[f, k], within[f, k, channel]
                if weight > 0 and value > 0:
                    weights, summed = weights + weight, summed + weight * value
                    squares += weight * (value * value + (sigma * sigma if sigma == sigma else 0))
                    low, high = min(low, value), max(high, value)
                    if tb[f, k] < cloud_below[f]:
                        cloudy, of_cloud = cloudy + weight, of_cloud + weight * value
            if weights > 0:
                mean[f, c], cloudy_mean[f, c] = summed / weights, of_cloud / cloudy
                deviation[f, c] = np.sqrt(max(squares / weights - mean[f, c] ** 2, 0.0))
                minimum[f, c], maximum[f, c] = low, high
