"""Kernels of the fast infrared model: absorption on absorber-amount levels, and the transfer.

Channels are taken sixteen at a time, in single precision.
"""

import numpy as np

from processors.arrays import Float, kernel
from processors.lanes import LANES, Lanes, exp, load, most, scratch, store, zeros
from processors.planck import C1, C2

GASES = 3  # dry air, water, ozone
LEVELS = 20  # of absorber amount
PREDICTORS = 12
OVERLAPS = 6  # predictors of the interaction between gases

_GRAVITY = 980.665
# The slant amount at each gas's last level: hPa of air, g cm-2 of water, ppmv hPa / g of ozone.
# The levels are evenly spaced in its fourth, eighth and square root.
_MOST_AIR, _MOST_WATER, _MOST_OZONE = 2500.0, 25.0, 1.0
_LEAST_SHARE = 1e-9  # of a gas in the air, so that it has a logarithm
_COLDEST, _WARMEST = 150.0, 330.0  # K; the predictors stop here, the Planck function does not

_TOGETHER = 16  # footprints that use a block of channels' coefficients while it is in the cache

# Checksum of lanes, for Numba's cache: 4a433d36

_F = np.float32


@kernel
def describe(
    pressure: Float, temperature: Float, humidity: Float, ozone: Float, secant: float,
    amount: Float, place: Float, x: Float,
) -> None:  # fmt: skip
    """What the regressions need to know of one slant path, from its levels.

    Sets `amount` (layer, gas), the slant amount in the layer; `place` (layer, gas), where the
    layer lies among the absorber levels; and the predictors `x` (layer x gas, predictor).
    """
    above = np.zeros((GASES, 5))  # the amount, and its integrals of t and p, plain and weighted
    slant = 2 * np.log(secant)
    for layer in range(len(amount)):
        step = pressure[layer + 1] - pressure[layer]
        p = (pressure[layer] + step / 2) / 1000
        kelvin = (temperature[layer] + temperature[layer + 1]) / 2
        t = (min(max(kelvin, _COLDEST), _WARMEST) - 250) / 30
        q = max((humidity[layer] + humidity[layer + 1]) / 2, _LEAST_SHARE)
        water, o3 = 1000 * q / (1 - q), max((ozone[layer] + ozone[layer + 1]) / 2, _LEAST_SHARE)
        damp, log_p = np.sqrt(water) / 1.5, np.log(_F(p))
        for gas in range(GASES):
            added = secant * step * (1.0 if gas == 0 else (water if gas == 1 else o3) / _GRAVITY)
            sums, row = above[gas], x[GASES * layer + gas]
            # Means over the path so far: by the gas's amount, and leaning to its nearer part.
            middle, lean = sums[0] + added / 2, added / 2 * (sums[0] + added / 4)
            per = 1 / middle
            mean_t, near_t = (sums[1] + t * added / 2) * per, (sums[2] + t * lean) * 2 * per**2
            mean_p, near_p = (sums[3] + p * added / 2) * per, (sums[4] + p * lean) * 2 * per**2
            sums[0] += added
            sums[1] += t * added
            sums[2] += t * added * middle
            sums[3] += p * added
            sums[4] += p * added * middle

            row[0], row[1], row[2], row[3], row[4] = 1, t, log_p, near_t, 4 * t * p
            if gas == 0:
                height = np.sqrt(np.sqrt(middle / _MOST_AIR))
                row[5], row[6], row[7], row[8] = t * t / 2, damp, t * damp, damp * damp / 4
                row[9], row[10], row[11] = mean_t, t * slant, slant * log_p
            elif gas == 1:
                height = np.sqrt(np.sqrt(np.sqrt(middle / _MOST_WATER)))
                row[5], row[6], row[7], row[8] = t * t / 2, damp, t * damp, damp * damp / 4
                row[9], row[10], row[11] = 4 * p, np.log(_F(near_p)), 10 * mean_p / p
            else:
                height, log_mean = np.sqrt(middle / _MOST_OZONE), np.log(_F(mean_p))
                row[5], row[6], row[7] = log_mean**2 / 4, log_mean * log_p / 4, log_p**2 / 8
                row[8], row[9], row[10], row[11] = 5 * np.sqrt(p), mean_t, t * slant, slant**2
            amount[layer, gas], place[layer, gas] = added, min(height, 0.9999) * (LEVELS - 1)


@kernel
def _depth(terms: Float, first: int, place: float, x: Float, row: int, amount: float) -> Lanes:
    """One gas's depth in one layer. Its coefficients start at `first`, and x[row] predicts."""
    level = min(max(int(place), 0), LEVELS - 2)  # in range even if the profile holds NaN
    at = first + level * PREDICTORS
    lower, upper = load(terms, at, 0), load(terms, at + PREDICTORS, 0)
    for i in range(1, PREDICTORS):
        predictor = x[np.uint64(row), i]
        lower += predictor * load(terms, at + i, 0)
        upper += predictor * load(terms, at + PREDICTORS + i, 0)
    return amount * exp(lower + (place - level) * (upper - lower))


@kernel
def _saturation(depth: Lanes) -> Lanes:
    return depth / (1 + depth)


@kernel
def _planck(band: Float, first: int, kelvin: float) -> Lanes:
    v, a, b = load(band, first, 0), load(band, first + 1, 0), load(band, first + 2, 0)
    return C1 * v * v * v / (exp(C2 * v / (a + b * kelvin)) - 1)


@kernel
def _descend(
    terms: Float, overlap: Float, band: Float, block: int, pressure: Float, kelvin: Float,
    ground: float, amount: Float, place: Float, x: Float, at_ground: Float, at_levels: Float,
) -> None:  # fmt: skip
    """Follow one path from space to its ground, in one block of channels."""
    layers, column, own = pressure.size - 1, block * LANES, LEVELS * PREDICTORS
    first, bottom = block * GASES * own, kelvin[0]
    above_dry = above_wet = above_ozone = up = down = zeros()
    through = up + 1
    for level in range(layers + 1):
        k = level - 1
        if level and ground > pressure[k]:
            share = min((ground - pressure[k]) / (pressure[level] - pressure[k]), 1.0)
            bottom = kelvin[k] + share * (kelvin[level] - kelvin[k])
            dry = _depth(terms, first, place[k, 0], x, 3 * k, amount[k, 0])
            wet = _depth(terms, first + own, place[k, 1], x, 3 * k + 1, amount[k, 1])
            ozone = _depth(terms, first + 2 * own, place[k, 2], x, 3 * k + 2, amount[k, 2])

            # Where the lines of two gases coincide, each hides the other as it saturates.
            by_dry, by_wet, e = above_dry + 0.5 * dry, above_wet + 0.5 * wet, block * layers + k
            d, w, e = _saturation(by_dry), _saturation(by_wet), e * OVERLAPS
            depth = dry + wet + ozone
            depth += wet * d * (load(overlap, e, 0) + load(overlap, e + 1, 0) * w)
            depth += dry * w * (load(overlap, e + 2, 0) + load(overlap, e + 3, 0) * d)
            depth += load(overlap, e + 4, 0) * ozone * _saturation(by_dry + by_wet)
            depth += load(overlap, e + 5, 0) * (dry + wet) * _saturation(above_ozone + 0.5 * ozone)
            above_dry, above_wet, above_ozone = (
                above_dry + dry,
                above_wet + wet,
                above_ozone + ozone,
            )

            passed = exp(-share * most(depth, 0))
            source = _planck(band, 3 * block, (kelvin[k] + bottom) / 2)
            below = most(through * passed, 1e-15)  # subnormal numbers would be slow
            up, through = up + source * (through - below), below
            down = source + (down - source) * passed
        if at_levels.size:
            store(at_levels, 3 * level, column, up + through * _planck(band, 3 * block, bottom))
            store(at_levels, 3 * level + 1, column, through)
            store(at_levels, 3 * level + 2, column, down)
    store(at_ground, 0, column, up)
    store(at_ground, 1, column, through)
    store(at_ground, 2, column, down)


@kernel
def transfer(
    terms: Float, overlap: Float, band: Float, pressure: Float, temperature: Float,
    humidity: Float, ozone: Float, ground: Float, secant: Float, at_ground: Float, at_levels: Float,
) -> None:  # fmt: skip
    """Radiative transfer for each footprint. The first three arguments are `in_blocks`.

    Args:
        terms: (gas, absorber level, predictor, channel) for the log of absorption.
        overlap: (layer, predictor, channel) for the interaction.
        band: (3, channel) the wavenumber, a and b of the Planck function.
        at_ground: (footprint, 3, channel) is set to the air's radiance at the top, the
            transmittance, and the radiance coming down.
        at_levels: (footprint, level x 3, channel) is set likewise, with a black cloud's radiance
            added to the first. It may have no levels.
    """
    shape = (_TOGETHER, pressure.size - 1, GASES)
    amount, place = np.empty(shape), np.empty(shape)
    x = np.empty((_TOGETHER, shape[1] * GASES, PREDICTORS), _F)
    for start in range(0, secant.size, _TOGETHER):
        some = range(start, min(start + _TOGETHER, secant.size))
        for i, f in enumerate(some):
            describe(
                pressure,
                temperature[f],
                humidity[f],
                ozone[f],
                secant[f],
                amount[i],
                place[i],
                x[i],
            )
        for block in range(len(band) // 3):
            for i, f in enumerate(some):
                _descend(
                    terms, overlap, band, block, pressure, temperature[f], ground[f], amount[i],
                    place[i], x[i], at_ground[f], at_levels[f],
                )  # fmt: skip


def in_blocks(values: Float) -> Float:
    """(..., channel) as rows of LANES channels: all the rows of one block, then the next's."""
    blocks = -(-values.shape[-1] // LANES)
    padded = np.take(values, np.arange(blocks * LANES), axis=-1, mode="clip")
    rows = scratch(padded.size // LANES)
    rows[:] = padded.reshape(-1, blocks, LANES).swapaxes(0, 1).reshape(rows.shape)
    return rows
