"""Matching for a sounder whose level 1 carries its imager's pixels, sorted into a few clusters."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Float
from processors.clearing import matching, surface
from processors.clearing.collocation import BIN_EDGES, Summary
from processors.clearing.scene import Scene
from processors.clearing.surface import Histograms
from processors.clearing.uniform import UNIFORM_K

CHANNELS = (4, 5)  # of AVHRR; the first tells cloud

# About as many AVHRR pixels as an IASI footprint holds, so that a share in per cent is a count.
_PIXELS = 100
_WHOLE = 0.96  # shares are whole per cent, and need not add up to quite 100


class Clusters(NamedTuple):
    fraction: Float  # (footprint, cluster) of the footprint
    radiance: Float  # (footprint, cluster, channel) mean
    deviation: Float  # likewise; NaN if not known


def match(
    scene: Scene, clusters: Clusters, earlier: Histograms | None
) -> tuple[matching.Matched, Histograms]:
    """As `matching.match`, with each cluster for so many pixels of its mean radiance."""
    planck, each = scene.planck, np.arange(len(scene.place))[:, None]
    tb = planck.temperature(clusters.radiance[..., 0])
    real = (clusters.fraction > 0) & (tb > BIN_EDGES[0] - 30) & (tb < BIN_EDGES[-1] + 20)
    share, tb = np.where(real, clusters.fraction, 0), np.where(real, tb, BIN_EDGES[0])

    uniform = real & ~(clusters.deviation[..., 0] > UNIFORM_K * planck.slope(tb))
    warmest = np.fmax.reduce(np.where(uniform, tb, np.nan), axis=1) + surface.BIN_K / 2
    below = np.nan_to_num((warmest[:, None] - tb) / surface.BIN_K).clip(0, surface.BINS).astype(int)
    counts = np.zeros((len(tb), surface.BINS + 1))
    np.add.at(counts, (each, below), _PIXELS * share * uniform)
    radiance = np.where(real[..., None] & (clusters.radiance > 0), clusters.radiance, np.nan)
    mean = _mean(radiance, share)
    here = scene.histograms(planck.radiance(warmest), counts[:, :-1], mean[:, 0])
    known = here.after(earlier)
    clear = surface.clear_anomaly(here, known)

    cloudy = share * (tb < (scene.calculated + clear.anomaly - matching.CLOUDY_K)[:, None])
    squares = (radiance - mean[:, None]) ** 2 + np.nan_to_num(clusters.deviation) ** 2
    histogram, total = np.zeros((len(tb), BIN_EDGES.size), np.uint16), share.sum(axis=1)
    bins = np.maximum(np.searchsorted(BIN_EDGES, tb, "right") - 1, 0)
    np.add.at(histogram, (each, bins), np.rint(_PIXELS * share).astype(np.uint16))
    summary = Summary(
        mean,
        np.sqrt(_mean(squares, share)),
        np.fmin.reduce(radiance, axis=1),
        np.fmax.reduce(radiance, axis=1),
        _mean(radiance, cloudy),
        cloud_fraction=cloudy.sum(axis=1) / np.where(total > 0, total, np.nan),
        coverage=np.where(total > _WHOLE, 1, total),
        histogram=histogram,
    )
    channels = scene.model.channels.tolist()
    summary = matching.spread(summary, [channels.index(n) for n in CHANNELS], len(channels))
    return matching.matched(scene, summary, clear, _PIXELS, 0.0), known


def _mean(values: Float, weight: Float) -> Float:
    """(footprint, channel) over the clusters; NaN if none has weight."""
    weight = weight[..., None] * np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray((weight * np.nan_to_num(values)).sum(axis=1) / weight.sum(axis=1))
