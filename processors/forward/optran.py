"""Kernels of the fast infrared model: absorption on absorber-amount levels, and the transfer.

Sixteen paths are followed down together, with sixteen channels in the lanes, in single precision.
They are in order of secant. A gas's absorption in a layer is always calculated for the first and
the last. For the others it is interpolated in log secant, if that errs within a tolerance.
"""

from typing import Literal, NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel
from processors.forward.predictors import (
    AMOUNT,
    DESCRIBED,
    GASES,
    LEVELS,
    PLACE,
    PREDICTORS,
    describe,
    in_blocks,
    put_all,
)
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    exp2,
    get,
    if_known,
    if_positive,
    in_lane,
    inlined,
    least,
    log,
    most,
    put,
    scratch,
    store,
    zeros,
)
from processors.planck import BandPlanck

OVERLAPS = 6  # predictors of the interaction between gases
LEAST_DEPTH = 1e-7  # of a layer, which is the precision of a single; an absent gas is fitted to it
_ABSENT = 3e-5  # a gas's depth in all layers, below which it is that and no more
# Planck's function is a cubic in each of these steps, in K. That is good to 0.001 K.
_PLANCK_FROM, _PLANCK_STEP, _PLANCK_STEPS = 100.0, 4.0, 75

# What `_descend` carries for each path, after the depths from space of each gas.
_THROUGH, _UP, _DOWN, _CARRIED = range(GASES, GASES + 4)
# The error of interpolating, as a share of the difference between the first path and the last.
_CURVATURE = 0.3
Levels = bool | Literal["overcast"]  # which values are wanted at each level

_F = np.float32
_LOG2_E = float(np.log2(np.e))


class Coefficients(NamedTuple):
    """A model as the kernels want it; from `arranged`."""

    terms: Float
    overlap: Float
    planck: Float
    has_ozone: Bool  # (block)


@inlined
def _in_table(kelvin: Lanes) -> Lanes:
    return least(most((kelvin - _PLANCK_FROM) * (1 / _PLANCK_STEP), 0), _PLANCK_STEPS - 1e-3)


@kernel
def _cut(pressure: Float, temperature: Float, ground: Float, layers: Float) -> None:
    """Set (level x 3, lane) what the transfer needs of the layer above each level.

    That is its share above the ground, times -log2(e); and where its mean and lowest temperatures
    are in the Planck table.
    """
    bottom = get(temperature, 0)
    put_all(layers, 0, (zeros(), zeros(), _in_table(bottom)))
    for k in range(pressure.size - 1):
        share = least((get(ground, 0) - pressure[k]) / (pressure[k + 1] - pressure[k]), 1)
        top = get(temperature, k)
        bottom = if_positive(share, top + share * (get(temperature, k + 1) - top), bottom)
        mean = _in_table((top + bottom) * 0.5)
        put_all(layers, 3 * k + 3, (most(share, 0) * -_LOG2_E, mean, _in_table(bottom)))


@kernel
def _compare(paths: Float, secant: Float, unlike: Float) -> None:
    """Find how badly interpolating between the first path and the last would suit the others.

    Each secant is replaced by its weight, which goes from 0 to 1 with log secant. For each layer
    and gas, two rows of `unlike` get the paths' greatest relative error of absorption, as judged
    from their predictors, and their greatest amount of the gas.
    """
    put(secant, 0, log(get(secant, 0)))
    way = (get(secant, 0) - secant[0, 0]) / max(secant[0, LANES - 1] - secant[0, 0], 1e-6)
    put(secant, 0, way)
    for n in range(len(unlike) // 2):
        apart, at = zeros(), n * DESCRIBED
        for i in range(at, at + PREDICTORS):
            first, last = in_lane(paths, i, 0), in_lane(paths, i, LANES - 1)
            residual = get(paths, i) - first - way * (last - first)
            apart += most(residual, 0 - residual)
        put(unlike, 2 * n, if_known(apart, apart * (1 + apart), np.inf))
        error = amount = 0.0
        for path in range(LANES):
            error = max(error, in_lane(unlike, 2 * n, path))
            amount = max(amount, in_lane(paths, at + AMOUNT, path))
        put_all(unlike, 2 * n, (zeros() + error, zeros() + amount))


@inlined
def _planck(table: Float, block: int, place: float) -> Lanes:
    step = int(place)
    at, x = 4 * (block * _PLANCK_STEPS + step), place - _F(step)
    return get(table, at) + x * (
        get(table, at + 1) + x * (get(table, at + 2) + x * get(table, at + 3))
    )


@inlined
def _log_absorption(terms: Float, first: int, paths: Float, at: int, path: int) -> Lanes:
    """Of one gas in one layer. Its coefficients start at `first`, and its description at `at`."""
    place = in_lane(paths, at + PLACE, path)
    level = int(place)
    row = first + level * PREDICTORS
    lower, upper = get(terms, row), get(terms, row + PREDICTORS)
    for i in range(1, PREDICTORS):
        predictor = in_lane(paths, at + i, path)
        lower += predictor * get(terms, row + i)
        upper += predictor * get(terms, row + PREDICTORS + i)
    return lower + (place - _F(level)) * (upper - lower)


@inlined
def _matters(low: Lanes, high: Lanes, unlike: Float, n: int, seen: Lanes, allowed: Lanes) -> bool:
    """Whether interpolating between these absorptions may err by more than `allowed`, or by NaN.

    `seen` is the greatest transmittance from the layer to space.
    """
    error = most(low, high) * get(unlike, 2 * n) + most(high - low, low - high) * _CURVATURE
    excess = error * get(unlike, 2 * n + 1) * seen - allowed
    return bool(any_positive(if_known(excess, excess, 1)))


@inlined
def _saturation(carried: Float, at: int, depth: Lanes) -> Lanes:
    """d / (1 + d) for a gas's depth d from space to mid-layer. Adds `depth` to carried[at]."""
    above = get(carried, at)
    put(carried, at, above + depth)
    middle = above + 0.5 * depth
    return middle / (1 + middle)


@inlined
def _together(
    overlap: Float, e: int, depths: Float, carried: Float, count: int, has_ozone: bool
) -> None:
    """Replace the dry depths by the layer's. Where gases' lines coincide, each hides the other."""
    for path in range(count if has_ozone else 0):
        at, ozone = path * _CARRIED, get(depths, 2 * LANES + path)
        others = get(depths, path) + get(depths, LANES + path)
        middle = get(carried, at) + get(carried, at + 1) + 0.5 * others
        depth = ozone + get(overlap, e + 4) * ozone * (middle / (1 + middle))
        depth += get(overlap, e + 5) * others * _saturation(carried, at + 2, ozone)
        put(depths, 2 * LANES + path, depth)
    for path in range(count):
        dry, wet, at = get(depths, path), get(depths, LANES + path), path * _CARRIED
        d, w = _saturation(carried, at, dry), _saturation(carried, at + 1, wet)
        depth = get(depths, 2 * LANES + path) + dry + wet
        depth += wet * d * (get(overlap, e) + get(overlap, e + 1) * w)
        depth += dry * w * (get(overlap, e + 2) + get(overlap, e + 3) * d)
        put(depths, path, most(depth, 0))


@inlined
def _emit(
    planck: Float, block: int, layers: Float, at: int, depths: Float, carried: Float, count: int
) -> Lanes:
    """Carry the radiances through the layer at layers[at]. Returns the greatest transmittance."""
    for path in range(count):
        put(depths, path, exp2(get(depths, path) * in_lane(layers, at, path)))
    seen = zeros()
    for path in range(count):
        own, passed = path * _CARRIED, get(depths, path)
        source = _planck(planck, block, in_lane(layers, at + 1, path))
        down = get(carried, own + _DOWN)
        put(carried, own + _DOWN, down + (source - down) * (1 - passed))
        through = get(carried, own + _THROUGH)
        below = most(through * passed, 1e-15)  # subnormal numbers would be slow
        put(carried, own + _THROUGH, below)
        put(carried, own + _UP, get(carried, own + _UP) + source * (through - below))
        seen = most(below, seen)
    return seen


class _Work(NamedTuple):
    """For sixteen paths."""

    paths: Float  # from `describe`
    layers: Float  # from `_cut`
    unlike: Float  # from `_compare`
    depths: Float  # (gas x path, lane) of one layer
    carried: Float  # (path x _CARRIED, lane)


@kernel
def _descend(
    model: Coefficients, block: int, tolerance: Float, work: _Work, way: Float, rows: Int,
    at_ground: Float, at_levels: Float,
) -> None:  # fmt: skip
    """Follow some paths from space to the ground, in one block of channels.

    Each step is a short loop over the paths, whose turns the processor can overlap.
    """
    terms, overlap, planck, o = model.terms, model.overlap, model.planck, zeros()
    paths, layers, unlike, depths, carried = work
    count, column, levels = len(rows), block * LANES, len(layers) // 3
    last, parts, seen = count - 1, at_levels.shape[1] // levels, o + 1
    gases = GASES if model.has_ozone[block] else GASES - 1
    for path in range(count):
        put_all(carried, path * _CARRIED, (o, o, o, o + 1, o, o))
        put(depths, 2 * LANES + path, o + LEAST_DEPTH)
    for level in range(levels):
        if any_positive(0 - get(layers, 3 * level)):
            for gas in range(gases):
                first = (block * GASES + gas) * LEVELS * PREDICTORS
                at = ((level - 1) * GASES + gas) * DESCRIBED
                put(depths, gas * LANES, _log_absorption(terms, first, paths, at, 0))
                put(depths, gas * LANES + last, _log_absorption(terms, first, paths, at, last))
            for gas in range(gases):
                first, row = (block * GASES + gas) * LEVELS * PREDICTORS, gas * LANES
                n = (level - 1) * GASES + gas
                at = n * DESCRIBED
                low, high = exp2(get(depths, row)), exp2(get(depths, row + last))
                put(depths, row, low * in_lane(paths, at + AMOUNT, 0))
                put(depths, row + last, high * in_lane(paths, at + AMOUNT, last))
                if not len(tolerance) or _matters(
                    low, high, unlike, n, seen, get(tolerance, block)
                ):
                    for path in range(1, last):
                        put(depths, row + path, _log_absorption(terms, first, paths, at, path))
                    for path in range(1, last):
                        absorption = exp2(get(depths, row + path))
                        put(depths, row + path, absorption * in_lane(paths, at + AMOUNT, path))
                else:
                    for path in range(1, last):
                        absorption = low + (high - low) * in_lane(way, 0, path)
                        put(depths, row + path, absorption * in_lane(paths, at + AMOUNT, path))
            e = (block * (levels - 1) + level - 1) * OVERLAPS
            _together(overlap, e, depths, carried, count, gases == GASES)
            seen = _emit(planck, block, layers, 3 * level, depths, carried, count)
        for path in range(count if parts else 0):
            at, out = path * _CARRIED, at_levels[rows[path]]
            through = get(carried, at + _THROUGH)
            cloud = _planck(planck, block, in_lane(layers, 3 * level + 2, path))
            store(out, parts * level, column, get(carried, at + _UP) + through * cloud)
            if parts > 1:
                store(out, 3 * level + 1, column, through)
                store(out, 3 * level + 2, column, get(carried, at + _DOWN))
    for path in range(count):
        for row, part in enumerate((_UP, _THROUGH, _DOWN)):
            store(at_ground[rows[path]], row, column, get(carried, path * _CARRIED + part))


@kernel
def _transfer(
    model: Coefficients, pressure: Float, scenes: Float, order: Int, tolerance: Float,
    work: _Work, scene: Float, at_ground: Float, at_levels: Float,
) -> None:  # fmt: skip
    n = pressure.size
    for first in range(0, len(order), LANES):
        rows = order[first : first + LANES]
        for lane in range(LANES):
            given = scenes[rows[min(lane, len(rows) - 1)]]
            for i in range(len(given)):
                scene[i, lane] = given[i]
        secant = scene[3 * n :]
        describe(pressure, scene[:n], scene[n:], scene[2 * n :], secant, work.paths)
        _cut(pressure, scene[:n], scene[3 * n + 1 :], work.layers)
        if len(tolerance):
            _compare(work.paths, secant, work.unlike)
        for block in range(len(model.has_ozone)):
            _descend(model, block, tolerance, work, secant, rows, at_ground, at_levels)


def transfer(
    model: Coefficients,
    pressure: Float,
    scenes: Float,
    levels: Levels,
    tolerance: Float | None = None,
) -> tuple[Float, Float]:
    """Radiative transfer for each footprint.

    Args:
        scenes: (footprint, ...) temperature, humidity and ozone at each level; then the secant,
            and the pressure at the ground.
        tolerance: (channel) the error in transmittance to space that interpolating one gas in one
            layer may cause. By default nothing is interpolated.

    Returns:
        (footprint, 3, channel) the air's radiance at the top, the transmittance, and the radiance
        coming down; and (footprint, level x 3, channel) likewise, with a black cloud's radiance
        added to the first, which is all that "overcast" gives. Channels are padded to whole blocks.
    """
    count, blocks, size = len(scenes), len(model.has_ozone), pressure.size
    if scenes.shape[1] != 3 * size + 2:
        raise ValueError(f"expected profiles of {size} levels")
    allowed = np.empty((0, LANES), _F) if tolerance is None else in_blocks(tolerance)
    kept = size * (1 if levels == "overcast" else 3 * bool(levels))
    at_ground = np.empty((count, 3, blocks * LANES), _F)
    at_levels = scratch(max(count * kept, 1), blocks)[: count * kept]
    at_levels = at_levels.reshape(count, kept, blocks * LANES)
    order = np.lexsort((scenes[:, -2], np.arange(count) // LANES))
    depths = (size - 1) * GASES
    sizes = depths * DESCRIBED, 3 * size, 2 * depths, GASES * LANES, _CARRIED * LANES
    work, scene = _Work(*map(scratch, sizes)), scratch(3 * size + 2)
    _transfer(model, pressure, doubles(scenes), order, allowed, work, scene, at_ground, at_levels)
    return at_ground, at_levels


def arranged(terms: Float, overlap: Float, band: BandPlanck, ozone_depth: Float) -> Coefficients:
    """A model's arrays, whose last axis is the channel.

    Args:
        terms: (gas, absorber level, predictor, channel) for the log of absorption.
        overlap: (layer, predictor, channel) for the interaction.
        ozone_depth: (channel) of a whole slant path. Where it is nil, ozone is not calculated.
    """
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's
    kelvin = _PLANCK_FROM + _PLANCK_STEP * (np.arange(_PLANCK_STEPS)[:, None] + nodes)
    cubics = np.linalg.inv(np.vander(nodes, increasing=True)) @ band.radiance(kelvin[..., None])
    has_ozone = np.asarray(in_blocks(ozone_depth).max(axis=1) > _ABSENT)
    terms, overlap, cubics = map(in_blocks, (terms * np.float64(_LOG2_E), overlap, cubics))
    return Coefficients(terms, overlap, cubics, has_ozone)
