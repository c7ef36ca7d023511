"""The microwave model with cloud liquid water, and its analytic Jacobians.

The forward sweep is that of `microwave.simulate`. The reverse sweep is its adjoint, and gives the
derivatives at every level for about the cost of two more forward calculations.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles
from processors.atmosphere import PRESSURE, Background
from processors.forward import droplets, sea
from processors.forward.microwave import (
    COLDEST_K,
    REFERENCE_K,
    WARMEST_K,
    WET_EXPONENT,
    _passage,
    _spectroscopy,
)
from processors.forward.predictors import put_all
from processors.instruments import MicrowaveSounder
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    exp,
    get,
    if_positive,
    inlined,
    load,
    log,
    most,
    put,
    scratch,
    turn,
    zeros,
)

# Cloud water lies evenly between these shares of the surface pressure: about 0.7 to 3.5 km up.
CLOUD_BASE, CLOUD_TOP = 0.92, 0.65
CLOUD_K = 273.15

_OPAQUE = 1e-7  # a transmittance below which nothing is calculated
_THIN = 0.05  # optical depth below which a series is more exact than a difference
_POWERS = 6  # of theta - 1 in the absorption tables, for each of three powers of humidity

# What the kernel is given for each level and the layer above it, and then for the footprint.
_THETA, _WET, _UPPER, _LOWER, _SHARE, _WARMING, _LIQUID, _GIVEN = range(8)
_SECANT, _TOP_AIR, _CONTRAST, _WATER_PATH = range(4)
# What the forward sweep keeps for the reverse one.
(
    _BY_T, _BY_Q, _DEPTH, _REACH, _PASSED, _MEAN, _SKY, _SKY_PASSED, _SKY_MEAN, _BY_DEPTH, _KEPT
) = range(11)  # fmt: skip


@dataclass(frozen=True)
class Jacobians:
    """Brightness temperatures, and their derivatives in K per unit of each quantity."""

    tb: Float  # (footprint, channel)
    temperature: Float  # (footprint, channel, level) per K
    log_humidity: Float  # (footprint, channel, level) per unit of ln q
    skin_temperature: Float  # (footprint, channel) at a fixed emissivity
    emissivity: Float  # (footprint, channel) each channel by its own
    cloud_water: Float  # (footprint, channel) per kg m-2


def jacobians(
    instrument: MicrowaveSounder,
    background: Background,
    zenith: Float,
    emissivity: Float,
    cloud_water: Float | None = None,
) -> Jacobians:
    """What the instrument would measure, and how that depends on the scene.

    Args:
        zenith: (footprint) degrees, from 0 to below 90.
        emissivity: (footprint, channel).
        cloud_water: (footprint) kg m-2; none by default.
    """
    count, channels = len(background.temperature), instrument.channel_count
    water = np.zeros(count) if cloud_water is None else cloud_water
    if {zenith.shape, water.shape} != {(count,)} or emissivity.shape != (count, channels):
        raise ValueError(
            f"zenith {zenith.shape}, emissivity {emissivity.shape} and cloud water {water.shape} "
            f"do not fit {count} footprints of {instrument.name}"
        )
    rows = np.minimum(np.arange(count + -count % LANES), count - 1)  # the last fills the vector
    open_sea = np.maximum(1 - background.land_fraction - background.ice_fraction, 0)
    secants, shares = sea.reflected_rays(
        instrument.frequency, zenith[rows], (background.wind_speed * open_sea)[rows]
    )
    levels = PRESSURE.size
    if not background.temperature.shape == background.humidity.shape == (count, levels):
        raise ValueError(f"expected {count} profiles of {levels} levels")
    ground, skin = background.surface_pressure, background.skin_temperature
    found = np.empty((count, channels, 2 * levels + 4), np.float32)
    _sweeps(
        *_spectroscopy(instrument),
        _liquid(instrument),
        PRESSURE,
        doubles(background.temperature),
        doubles(background.humidity),
        doubles([1 / np.cos(np.radians(zenith)), ground, skin, water]),
        singles(emissivity[rows].T),
        secants,
        shares,
        scratch(levels * (_GIVEN + _KEPT + 2) + 8),
        found.reshape(count, channels * found.shape[2]),
    )
    tb, *surface = doubles(found[..., 2 * levels :].transpose(2, 0, 1))
    return Jacobians(tb, found[..., :levels], found[..., levels : 2 * levels], *surface)


@cache
def _liquid(instrument: MicrowaveSounder) -> Float:
    return doubles(droplets.absorption(instrument.frequency, CLOUD_K))


@kernel
def _lay_out(
    pressure: Float, temperature: Float, humidity: Float, ground: float, air: Float, lane: int
) -> float:
    """Fill a footprint's lane of `air`, and give the temperature of the air at the ground.

    The ground may cut a level's layer short, or away.
    """
    lowest, cloud_above = temperature[0], CLOUD_TOP
    for level in range(len(pressure)):
        at, upper = level * _GIVEN, max(level - 1, 0)
        theta = REFERENCE_K / np.minimum(np.maximum(temperature[level], COLDEST_K), WARMEST_K)
        air[at + _THETA, lane], air[at + _WET, lane] = theta, humidity[level] * theta**WET_EXPONENT
        whole = pressure[level] - pressure[upper]
        share = np.minimum(np.maximum((ground - pressure[upper]) / whole, 0), 1) if level else 0.0
        warming = share * (temperature[level] - temperature[upper])
        cloud = min(max(pressure[level] / ground, CLOUD_TOP), CLOUD_BASE)
        air[at + _UPPER, lane] = whole * share * (1 - share / 2)
        air[at + _LOWER, lane] = whole * share**2 / 2
        air[at + _SHARE, lane], air[at + _WARMING, lane] = share, warming
        air[at + _LIQUID, lane] = (cloud - cloud_above) * (1 / (CLOUD_BASE - CLOUD_TOP))
        lowest, cloud_above = lowest + warming, cloud
    return float(lowest)


@kernel
def _sweeps(
    coefficients: Float, first_point: Int, weight: Float, cosmic: Float, liquid: Float,
    pressure: Float, temperature: Float, humidity: Float, given: Float, emissivity: Float,
    facet_secant: Float, facet_share: Float, work: Float, out: Float,
) -> None:  # fmt: skip
    """Set `out`, which is (footprint, channel * derivative), for sixteen footprints at a time.

    The rows of `given` are the secant, the surface's pressure and temperature, and the water path.
    """
    levels, top = len(pressure), int(np.int64(0))  # a literal would compile `turn` once more
    scene, kept = work[: levels * _GIVEN], work[levels * _GIVEN : levels * (_GIVEN + _KEPT)]
    into, single = work[levels * (_GIVEN + _KEPT) : -4], work[-4:]
    for start in range(0, len(out), LANES):
        for lane in range(LANES):
            f = min(start + lane, len(out) - 1)
            lowest = _lay_out(pressure, temperature[f], humidity[f], given[1, f], scene, lane)
            single[_SECANT, lane], single[_TOP_AIR, lane] = given[0, f], temperature[f, 0]
            single[_CONTRAST, lane], single[_WATER_PATH, lane] = given[2, f] - lowest, given[3, f]
        secant, top_air = get(single, _SECANT), get(single, _TOP_AIR)
        for c in range(len(cosmic)):
            e, cloud = load(emissivity, c, start), get(single, _WATER_PATH) * liquid[c]
            for i in range(len(into)):
                put(into, i, 0)
            for point in range(first_point[c], first_point[c + 1]):
                share = zeros() + weight[point]
                last, warming, tau, depth = _upward(coefficients[point], scene, cloud, secant, kept)
                slant, bend = _slant(depth, facet_secant[c], facet_share[c], start)
                reflects = any_positive(tau)
                sky = zeros()
                if reflects:
                    sky = _downward(scene, last, slant, cosmic[c] - top_air, kept)
                contrast = tau * (get(single, _CONTRAST) - sky)
                surface = tau * sky + e * contrast
                by_top, by_slant = _reverse(
                    scene, last, reflects, secant, slant, surface, tau, e, share, kept, into
                )
                by_liquid = _to_levels(scene, last, by_slant * bend, share, kept, into)
                put(into, 0, get(into, 0) + share * by_top)
                ends = top_air + warming + surface, tau * e, contrast, by_liquid * liquid[c]
                for i, value in enumerate(ends):
                    put(into, 2 * levels + i, get(into, 2 * levels + i) + share * value)
            turn(into, top, top, out, start, c * len(into), len(into), min(LANES, len(out) - start))


@inlined
def _series(terms: Float, level: int, first: int, x: Lanes) -> tuple[Lanes, Lanes]:
    """A polynomial and its derivative, by Horner's rule."""
    value, slope = zeros() + terms[level, first + _POWERS - 1], zeros()
    for power in range(_POWERS - 2, -1, -1):
        slope = slope * x + value
        value = value * x + terms[level, first + power]
    return value, slope


@inlined
def _absorption(terms: Float, air: Float, level: int, kept: Float) -> Lanes:
    """Optical depth per hPa. Its derivatives by temperature and ln q are kept."""
    theta, wet = get(air, level * _GIVEN + _THETA), get(air, level * _GIVEN + _WET)
    a, da = _series(terms, level, 0, theta - 1)
    b, db = _series(terms, level, _POWERS, theta - 1)
    c, dc = _series(terms, level, 2 * _POWERS, theta - 1)
    by_q = wet * (b + 2 * wet * c)
    by_log_theta = theta * (da + wet * (db + wet * dc)) + WET_EXPONENT * by_q
    put_all(kept, level * _KEPT + _BY_T, (by_log_theta * theta * (-1 / REFERENCE_K), by_q))
    return a + wet * (b + wet * c)


@kernel
def _upward(
    terms: Float, air: Float, cloud: Lanes, secant: Lanes, kept: Float
) -> tuple[int, Lanes, Lanes, Lanes]:
    """The last level in view, the air's term of the radiance, the transmittance, and the depth."""
    warming, reach, total, last = zeros(), zeros() + 1, zeros(), 0
    upper = _absorption(terms, air, last, kept)
    for level in range(1, len(terms)):
        at = level * _GIVEN
        if not (any_positive(reach) and any_positive(get(air, at + _SHARE))):
            break
        lower = _absorption(terms, air, level, kept)
        depth = most(0, upper * get(air, at + _UPPER) + lower * get(air, at + _LOWER))
        depth += cloud * get(air, at + _LIQUID)
        passed, mean = _passage(depth * secant)
        put_all(kept, level * _KEPT + _DEPTH, (depth, reach, passed, mean))
        warming += reach * mean * get(air, at + _WARMING)
        reach = if_positive(reach * passed - _OPAQUE, reach * passed, 0)
        upper, total, last = lower, total + depth, level
    return last, warming, reach, total


@kernel
def _slant(depth: Lanes, secants: Float, shares: Float, start: int) -> tuple[Lanes, Lanes]:
    """The secant of the reflected sky's mean path, and its derivative by the vertical depth."""
    passed, leaning, depth = zeros(), zeros(), most(depth, 1e-4)
    for facet in range(len(secants)):
        secant = load(secants, facet, start)
        part = load(shares, facet, start) * exp(0 - depth * secant)
        passed, leaning = passed + part, leaning + part * secant
    slant = (0 - log(passed)) / depth
    return most(slant, 1), if_positive(slant - 1, (leaning / passed - slant) / depth, 0)


@kernel
def _downward(air: Float, last: int, slant: Lanes, sky: Lanes, kept: Float) -> Lanes:
    """The sky's brightness at the ground, less the air's temperature there."""
    for level in range(1, last + 1):
        passed, mean = _passage(get(kept, level * _KEPT + _DEPTH) * slant)
        put_all(kept, level * _KEPT + _SKY, (sky, passed, mean))
        sky = sky * passed - mean * get(air, level * _GIVEN + _WARMING)
    return sky


@inlined
def _mean_slope(depth: Lanes, passed: Lanes, mean: Lanes) -> Lanes:
    """The derivative of a layer's mean transmittance by its slant depth."""
    series = depth * (1 / 3 - depth * 0.125) - 0.5
    return if_positive(_THIN - depth, series, (passed - mean) / depth)


@kernel
def _reverse(
    air: Float, last: int, reflects: bool, secant: Lanes, slant: Lanes, below: Lanes, tau: Lanes,
    emissivity: Lanes, share: Lanes, kept: Float, out: Float,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Go up from the ground: add the derivatives by emission, and keep those by each depth.

    `below` is the radiance that reaches space from under the layer. Returns the derivatives by the
    top's temperature and by the reflected sky's secant.
    """
    emitted = tau * emissivity
    by_sky, by_slant = tau - emitted, zeros()
    for level in range(last, 0, -1):
        at, warming = level * _KEPT, get(air, level * _GIVEN + _WARMING)
        depth, reach, mean = get(kept, at + _DEPTH), get(kept, at + _REACH), get(kept, at + _MEAN)
        slope = _mean_slope(depth * secant, get(kept, at + _PASSED), mean)
        by_depth, by_warming = secant * (reach * warming * slope - below), reach * mean - emitted
        below += reach * mean * warming
        if reflects:
            passed, mean = get(kept, at + _SKY_PASSED), get(kept, at + _SKY_MEAN)
            slope = _mean_slope(depth * slant, passed, mean)
            by_path = 0 - by_sky * (get(kept, at + _SKY) * passed + slope * warming)
            by_depth, by_slant = by_depth + by_path * slant, by_slant + by_path * depth
            by_warming, by_sky = by_warming - by_sky * mean, by_sky * passed
        put(kept, at + _BY_DEPTH, by_depth)
        by_warming *= share * get(air, level * _GIVEN + _SHARE)
        put(out, level, get(out, level) + by_warming)
        put(out, level - 1, get(out, level - 1) - by_warming)
    return 1 - emitted - by_sky, by_slant


@kernel
def _to_levels(
    air: Float, last: int, by_total: Lanes, share: Lanes, kept: Float, out: Float
) -> Lanes:
    """Add the derivatives by absorption. Returns that by the cloud's optical depth."""
    levels, by_cloud, from_below = len(air) // _GIVEN, zeros(), zeros()
    for level in range(last, -1, -1):
        at, by_absorption = level * _GIVEN, from_below
        if level:
            by_depth = get(kept, level * _KEPT + _BY_DEPTH) + by_total
            by_absorption += by_depth * get(air, at + _LOWER)
            from_below = by_depth * get(air, at + _UPPER)
            by_cloud += by_depth * get(air, at + _LIQUID)
        by_absorption *= share
        put(out, level, get(out, level) + by_absorption * get(kept, level * _KEPT + _BY_T))
        row = levels + level
        put(out, row, get(out, row) + by_absorption * get(kept, level * _KEPT + _BY_Q))
    return by_cloud
