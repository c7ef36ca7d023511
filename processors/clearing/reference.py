"""Cloud clearing's equations in plain NumPy, with whole matrices. The kernels are tested on these.

The clear level over land and under cirrus has its own, `surroundings.reference`.
"""

import numpy as np

from processors import planck
from processors.arrays import Bool, Float, Int
from processors.clearing import estimator, spectra, surface, variances, verdict
from processors.clearing.estimator import Estimate
from processors.clearing.flags import CANNOT_CLEAR, Flag
from processors.clearing.guess import Guess
from processors.limits import FOOTPRINT_K
from processors.planck import BandPlanck


def equation_5(first: Guess, scatter: Float, noise: Float) -> tuple[Float, Float]:
    """(channel) the first footprint's clear radiance and its variance, as `estimator.estimate`.

    Args:
        first: one whole block, with no value missing, and an exact imager's clear value.
        scatter: (channel) the variance of clear observations about the block's.
        noise: (channel) one sigma.
    """
    e, (members, channels) = estimator, first.observed.shape
    member, channel = (np.equal.outer(x, x) for x in np.indices((members, channels)).reshape(2, -1))
    q, height, bend = (
        (first.cloud[:, None] * one).ravel()
        for one in (first.ratio, first.ratio_range, first.ratio_bend)
    )
    match = (first.cloud_error[:, None] * first.ratio).ravel()
    common = np.hypot(e._RATIO_COMMON * q, e._RANGE_COMMON * height)
    of_q = (
        np.outer(height, height) * (e._HEIGHT_COMMON**2 + e._HEIGHT_OWN**2 * member)
        + np.outer(bend, bend) * (e._BEND_COMMON**2 + e._BEND_OWN**2 * member)
        + np.outer(match, match) * member
        + np.outer(common, common) * channel
        + np.diag((e._RATIO_OWN * q) ** 2 + (e._RANGE_OWN * height) ** 2)
    )
    of_r = channel * np.tile(e._CLEAR_ERROR * first.clear[0], members) ** 2
    gain = (of_q @ np.linalg.inv(of_q + of_r + np.diag(np.tile(scatter, members))))[:channels]
    cloud = q[:channels] + gain @ ((first.observed - first.clear).ravel() - q)
    variance = np.diag(of_q[:channels] - gain @ of_q) + (1 - 2 * np.diag(gain)) * noise**2
    return first.observed[0] - cloud, variance


def scatter(departure: Float, of_cloud: Float, blocks: Int, start: Float) -> Float:
    """(channel) as `variances.scatter` above its floor, for whole blocks with no value missing."""
    v, centre, others = variances, blocks[:, :1], blocks[:, 1:]
    squares = (departure[others] - departure[centre]) ** 2 / 2
    cloud, found = (of_cloud[others] + of_cloud[centre]) / 2, start
    for _ in range(v._ROUNDS):
        weight = (found / (found + cloud)) ** 2
        measured = np.minimum(squares, v._CLIPPED * (found + cloud)) - cloud
        summed, pairs = (weight * measured).sum(axis=(0, 1)), weight.sum(axis=(0, 1))
        found = (summed + v._SCATTER_PAIRS * start) / (pairs + v._SCATTER_PAIRS)
    return found


def noise_variance(
    departure: Float, of_cloud: Float, triples: Int, scatter: Float, specified: Float
) -> Float:
    """(channel) as `variances.heard` within its limits, from (triple, 3) centres and sides."""
    v, centre, sides = variances, triples[:, :1], triples[:, 1:]
    product = (departure[sides] - departure[centre]).prod(axis=1)
    expected = (2 * scatter + of_cloud[sides] + of_cloud[centre]).prod(axis=1)
    weight, limit = 4 * scatter**2 / expected, v._CLIPPED * np.sqrt(expected)
    summed = (weight * np.clip(product, -limit, limit)).sum(axis=0)
    summed += v._SCATTER_PAIRS * np.minimum(specified**2, scatter)
    drowned = scatter**2 / (v._DROWNED * specified**2)
    return np.asarray(summed / (weight.sum(axis=0) + v._SCATTER_PAIRS) + drowned)


def matching_window(
    window: Float, band: BandPlanck, clear: Float, emitting: Float, skin: Float
) -> Float:
    """(footprint, channel) as the first of `skies.matching_window`, with the last channel too."""
    last = band[np.array([-1])]
    warmed = last.temperature(last.radiance(skin) + (window - clear[:, -1]) / emitting[:, -1])
    warming = band.radiance(warmed[:, None]) - band.radiance(skin[:, None])
    return np.asarray(clear + emitting * warming)


def equation_7(clear: Float, overcast: Float, deficit: float) -> Float:
    """(channel) r of a black cloud with this imager deficit, as `guess.ratios`.

    `clear` is (channel) and `overcast` (level, channel), each with the imager's last. The levels
    run down from the cloud's highest, and must grow warmer.
    """
    deficits = (clear - overcast)[::-1]
    return np.array([np.interp(deficit, deficits[:, -1], one) / deficit for one in deficits.T[:-1]])


def warm_mode(counts: Float) -> float:
    """K below its warm end of one histogram's warm mode, as `surface.Histograms.modes`."""
    depth = (np.arange(surface.BINS) + 0.5) * surface.BIN_K
    enough = max(surface._WARM_PIXELS, surface._WARM_SHARE * counts.sum())
    mode = depth[(counts.cumsum() >= enough).argmax()]
    for _ in range(3):
        near = counts * (depth - surface.BIN_K / 2 <= mode + surface._MODE_K + 1e-9)
        mode = near @ depth / near.sum()
    return float(mode)


def clear_sea(modes: Float, variance: Float, km: Float) -> tuple[Float, Float]:
    """(place) the clear value and its error, as `surface.clear_anomaly`, from modes of the sea.

    `km` is (place, mode). None of the modes may be so cold as to be cloud.
    """
    expected = variance + surface._SEA_K**2 * km / surface._APART_KM
    return expected**-3 @ modes / (expected**-3).sum(axis=1), np.sqrt(expected.min(axis=1))


def carried(
    sounder: spectra.Spectra, radiance: Float, kelvin: Float, found: Estimate, mixing: Float
) -> tuple[Float, Float]:
    """(footprint, channel) clear radiance and its error, as `Spectra.carried` with none missing.

    `kelvin` and `found` are of the groups, and `mixing` is (footprint, footprint).
    """
    s, owner, (grouped, _) = spectra, sounder.groups.group_of_channel, sounder.grouped(radiance)
    cloud = grouped - found.clear
    left, added = cloud - mixing @ grouped, found.error**2 - found.noise**2
    moves = (np.abs(cloud) > s._ABOVE_CLOUD_K * kelvin)[:, owner] | (owner < 0)
    clear = radiance - moves * (mixing @ radiance + left[:, owner] * sounder._scale)

    of_member = (added + (s._MEMBER_ERROR * left) ** 2)[:, owner] * sounder._scale**2
    ranked = np.sort((added + left**2) / kelvin**2)
    warm = sounder.groups.model.planck.temperature(found.clear)[:, [sounder.window(grouped)]]
    slope = planck.monochromatic(sounder.wavenumber).slope(warm)
    of_ungrouped = ranked[:, [int(s._UNGROUPED_QUANTILE * ranked.shape[1])]] * slope**2
    gain = ((np.eye(len(mixing)) - mixing) ** 2).sum(axis=1, keepdims=True)
    of_noise = np.where(moves, gain, 1) * sounder.noise**2
    return clear, np.sqrt(np.where(owner < 0, of_ungrouped, of_member) + of_noise)


def published(
    observed: Float, found: Estimate, flags: Int, band: BandPlanck, sunlit: Bool, limit: Float
) -> verdict.Cleared:
    """As `verdict.finish`. `flags`, `sunlit` and `limit` are (footprint, 1)."""
    v, (coldest, warmest), tb = verdict, FOOTPRINT_K, band.temperature(found.clear)
    possible = ((tb > coldest) & (tb < warmest)) | (found.clear == observed)
    possible &= ~np.isnan(observed) & (flags & CANNOT_CLEAR == 0)
    radiance = np.where(possible, found.clear, observed)
    tb = band.temperature(radiance)
    kelvin = band.slope(np.fmax(tb, coldest))
    certain = found.error**2 - found.noise**2 < (limit * kelvin) ** 2
    certain &= (tb > coldest) & (found.error < v._VAGUEST_K * kelvin)
    removed = np.abs(radiance - observed) > v._REMOVED_K * kelvin
    for flag, where in {
        Flag.MISSING: np.isnan(observed),
        Flag.UNCLEARED | Flag.DO_NOT_USE: ~possible,
        Flag.UNCERTAIN | Flag.DO_NOT_USE: possible & ~certain,
        Flag.CLOUD_REMOVED: removed,
        Flag.SUNLIGHT: sunlit & (band.wavenumber > v.SUNLIT),
        Flag.DO_NOT_USE: (flags & Flag.OVERCAST != 0)
        | (sunlit & removed & (band.wavenumber > v._SUN_RULED)),
    }.items():
        flags = flags | where * flag.value
    return v.Cleared(radiance, tb, np.where(possible, found.error / kelvin, np.nan), flags)
