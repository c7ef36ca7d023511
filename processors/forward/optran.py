"""Kernels of the fast infrared model: absorption on absorber-amount levels, and the transfer.

Channels are the innermost axis, in single precision, so that the loops over them vectorise.
"""

import numpy as np

from processors.arrays import Float, vector_kernel
from processors.planck import C1, C2

GASES = 3  # dry air, water, ozone
LEVELS = 20  # of absorber amount
PREDICTORS = 12
OVERLAPS = 6  # predictors of the interaction between gases
LANES = 16  # channels are padded to a multiple of this

_GRAVITY = 980.665
# The slant amount at each gas's last level: hPa of air, g cm-2 of water, ppmv hPa / g of ozone.
# The levels are evenly spaced in its fourth, eighth and square root.
_MOST_AIR, _MOST_WATER, _MOST_OZONE = 2500.0, 25.0, 1.0
_LEAST_SHARE = 1e-9  # of a gas in the air, so that it has a logarithm
_COLDEST, _WARMEST = 150.0, 330.0  # K; the predictors stop here, the Planck function does not

_F = np.float32
_U = np.uint64  # an index that cannot be negative needs no test for it, so its loop vectorises


@vector_kernel
def _exp(x: np.float32) -> np.float32:
    """To a part in three million, between exp(-40) and exp(60). Unlike libm's, it vectorises."""
    x = _F(-40) if x < _F(-40) else _F(60) if x > _F(60) else x
    whole = np.floor(x * _F(1.4426950408889634) + _F(0.5))
    r = x - whole * _F(0.6931471805599453)
    tail = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    scale = np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return _F((_F(1) + r * (_F(1) + r * (_F(0.5) + r * tail))) * scale)


@vector_kernel
def describe(
    pressure: Float, temperature: Float, humidity: Float, ozone: Float, secant: float,
    amount: Float, place: Float, x: Float,
) -> None:  # fmt: skip
    """What the regressions need to know of one slant path, from its levels.

    Sets `amount` (layer, gas), the slant amount in the layer; `place` (layer, gas), where the
    layer lies among the absorber levels; and the predictors `x` (layer, gas, predictor).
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
            sums, row = above[gas], x[layer, gas]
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


@vector_kernel
def _absorb(terms: Float, place: float, x: Float, amount: float, depth: Float) -> None:
    """One gas's depth in one layer, from its (level, predictor, channel) coefficients."""
    level = min(max(int(place), 0), LEVELS - 2)  # in range even if the profile holds NaN
    lower, upper = terms[level], terms[level + 1]
    beyond, slant = _F(place - level), _F(amount)
    x1, x2, x3, x4, x5, x6 = x[1], x[2], x[3], x[4], x[5], x[6]
    x7, x8, x9, x10, x11 = x[7], x[8], x[9], x[10], x[11]
    for c in range(_U(depth.size)):
        a = lower[0, c] + x1 * lower[1, c] + x2 * lower[2, c] + x3 * lower[3, c]
        b = upper[0, c] + x1 * upper[1, c] + x2 * upper[2, c] + x3 * upper[3, c]
        a += x4 * lower[4, c] + x5 * lower[5, c] + x6 * lower[6, c] + x7 * lower[7, c]
        b += x4 * upper[4, c] + x5 * upper[5, c] + x6 * upper[6, c] + x7 * upper[7, c]
        a += x8 * lower[8, c] + x9 * lower[9, c] + x10 * lower[10, c] + x11 * lower[11, c]
        b += x8 * upper[8, c] + x9 * upper[9, c] + x10 * upper[10, c] + x11 * upper[11, c]
        depth[c] = a + beyond * (b - a)
    for c in range(_U(depth.size)):
        depth[c] = slant * _exp(depth[c])


@vector_kernel
def _saturation(depth: np.float32) -> np.float32:
    return depth / (_F(1) + depth)


@vector_kernel
def _combine(own: Float, above: Float, overlap: Float, share: np.float32, passed: Float) -> None:
    """The layer's transmittance: of its gases' (gas, channel) depths, and of their interaction.

    Where the lines of two gases coincide, each hides the other as it saturates.
    """
    for c in range(_U(passed.size)):
        dry, wet, ozone = own[0, c], own[1, c], own[2, c]
        by_dry, by_wet = above[0, c] + dry / _F(2), above[1, c] + wet / _F(2)
        dry_full, wet_full = _saturation(by_dry), _saturation(by_wet)
        correction = (
            wet * dry_full * (overlap[0, c] + overlap[1, c] * wet_full)
            + dry * wet_full * (overlap[2, c] + overlap[3, c] * dry_full)
            + overlap[4, c] * ozone * _saturation(by_dry + by_wet)
            + overlap[5, c] * (dry + wet) * _saturation(above[2, c] + ozone / _F(2))
        )
        passed[c] = -share * max(dry + wet + ozone + correction, _F(0))
    for c in range(_U(passed.size)):
        passed[c] = _exp(passed[c])
    sums, added = above.reshape(-1), own.reshape(-1)
    for i in range(_U(sums.size)):
        sums[i] += added[i]


@vector_kernel
def _planck(band: Float, kelvin: float, radiance: Float) -> None:
    """`band` is (wavenumber, a, b) by channel."""
    t = _F(kelvin)
    for c in range(_U(radiance.size)):
        v = band[0, c]
        growth = _exp(_F(C2) * v / (band[1, c] + band[2, c] * t))
        radiance[c] = _F(C1) * v * v * v / (growth - _F(1))


@vector_kernel
def _radiate(passed: Float, source: Float, up: Float, through: Float, down: Float) -> None:
    for c in range(_U(passed.size)):
        below = max(through[c] * passed[c], _F(1e-15))  # subnormal numbers would be slow
        up[c] += source[c] * (through[c] - below)
        down[c] = source[c] + (down[c] - source[c]) * passed[c]
        through[c] = below


@vector_kernel
def transfer(
    terms: Float, overlap: Float, band: Float, pressure: Float, temperature: Float,
    humidity: Float, ozone: Float, ground: Float, secant: Float, at_ground: Float, at_levels: Float,
) -> None:  # fmt: skip
    """Follow each footprint's path from space down to its ground.

    Args:
        terms: (gas, absorber level, predictor, channel) for the log of absorption.
        overlap: (layer, predictor, channel) for the interaction.
        at_ground: (3, footprint, channel) is set to the air's radiance at the top, the
            transmittance, and the radiance coming down.
        at_levels: (3, footprint, level, channel) is set likewise, with a black cloud's radiance
            added to the first. It may have no footprints.
    """
    layers, channels = pressure.size - 1, band.shape[1]
    amount, place = np.empty((layers, GASES)), np.empty((layers, GASES))
    x = np.empty((layers, GASES, PREDICTORS), _F)
    own, above = np.empty((GASES, channels), _F), np.empty((GASES, channels), _F)
    passed, source = np.empty(channels, _F), np.empty(channels, _F)
    for f in range(secant.size):
        kelvin = temperature[f]
        up, through, down = at_ground[0, f], at_ground[1, f], at_ground[2, f]
        describe(pressure, kelvin, humidity[f], ozone[f], secant[f], amount, place, x)
        above[:], up[:], through[:], down[:] = 0, 0, 1, 0
        bottom = kelvin[0]
        for level in range(layers + 1):
            layer = level - 1
            if level and ground[f] > pressure[layer]:
                top = pressure[layer]
                share = min((ground[f] - top) / (pressure[level] - top), 1.0)
                bottom = kelvin[layer] + share * (kelvin[level] - kelvin[layer])
                for g in range(GASES):
                    _absorb(terms[g], place[layer, g], x[layer, g], amount[layer, g], own[g])
                _combine(own, above, overlap[layer], _F(share), passed)
                _planck(band, (kelvin[layer] + bottom) / 2, source)
                _radiate(passed, source, up, through, down)
            if at_levels.size:
                _planck(band, bottom, source)
                for c in range(_U(channels)):
                    at_levels[0, f, level, c] = up[c] + through[c] * source[c]
                    at_levels[1, f, level, c], at_levels[2, f, level, c] = through[c], down[c]
