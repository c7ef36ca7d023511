"""The regression of log radiance on simulated spectra, for each footprint and region.

The kernels share a scratch array, `work`, with a column for each channel in the fit. A region's
own channels come first and each widening is appended, padded with weightless columns to whole
cache lines, so that every loop runs over aligned vectors.
"""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, doubles, singles, vector_kernel
from processors.gaps.layout import NEARNESS, OFFSET, TERMS, Layout

# Widening is not worth it for a variance that is below this share of one channel's noise.
NOISE_ALLOWANCE = 0.25
# Far channels tell little. Past this widening (160 cm-1), only a fit with few channels goes on.
FAR, FEW_CHANNELS = 3, 150
# The misfit starts from 1, with the weight of this many channels, and is never taken below a floor.
MISFIT_PRIOR, MISFIT_FLOOR = 3.0, 0.25
MISFIT_CLIP = 16.0  # in variances: one wild channel must not hide itself by raising the misfit
MISFIT_START = 4.0  # what the first clip is a multiple of; most real misfits are below it

# Rows of `work`. The terms come first, and with the target they make three blocks of four.
_TARGET, _OFFSET, _VARIANCE, _NEARNESS, _WEIGHT, _FAINT, _FITTED = range(TERMS, TERMS + 7)
_LINE = 16  # singles in a cache line

_F = np.float32
_U = np.uint64  # an index that cannot be negative needs no test for it, so its loop vectorises


@dataclass(frozen=True)
class Fit:
    """Coefficients are of the layout's rotated terms, about the table's prior."""

    log_radiance: Float  # (footprint, channel) the fitted spectrum
    coefficients: Float  # (footprint, region, term)
    covariance: Float  # (footprint, region, term, term)
    misfit: Float  # (footprint, region) residual variance over the table's model variance
    faintness: Float  # (footprint, region) weighted mean of (noise / radiance)^2
    widening: Int  # (footprint, region) index into WIDENINGS
    channels: Int  # (footprint, region) how many were fitted


@vector_kernel
def _log(x: np.float32) -> np.float32:
    """Natural logarithm of a positive normal number, to 1e-6. Unlike libm's, it vectorises."""
    bits = _F(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)  # of x / sqrt(1/2)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    series = _F(2) + s * s * (_F(2 / 3) + s * s * (_F(2 / 5) + s * s * _F(2 / 7)))
    return _F(_F(np.int32(exponent)) * _F(0.6931471805599453) + s * series)


@vector_kernel
def _load(work: Float, start: int, end: int, rows: Float, first: int, last: int) -> None:
    """Copy columns of the layout's rows, and make the padding after them harmless."""
    padding = start + last - first
    work[:, padding:end] = 0
    work[_VARIANCE, padding:end] = 1
    for row in range(NEARNESS + 1):
        into = row if row < OFFSET else row + _OFFSET - OFFSET
        for i in range(_U(last - first)):
            work[into, _U(start) + i] = rows[row, _U(first) + i]


@vector_kernel
def _crowding(spectrum: Float, first: int, last: int) -> tuple[int, float]:
    """How many channels can be fitted, and the share of them that have neighbours which can."""
    count = pairs = zero = _F(0)
    for i in range(first, min(first + 3, last)):
        count += _F(spectrum[i] > zero)
    for i in range(_U(first), _U(max(last - 3, first))):
        used = _F(spectrum[i + _U(3)] > zero)
        count += used
        pairs += used * (_F(spectrum[i] > zero) + _F(spectrum[i + _U(2)] > zero))
    return int(count), float(pairs) / max(2 * float(count), 1.0)


@vector_kernel
def _weigh(
    work: Float, start: int, spectrum: Float, noise: Float, first: int, last: int,
    redundancy: float, plain: float,
) -> float:  # fmt: skip
    """Set each channel's departure from the prior, its weight, and its (noise / radiance)^2.

    With `plain` above zero, that is the weight of every channel. Returns the sum, over the
    channels that count, of noise variance over model variance.
    """
    repeats, flat, noisiness = _F(redundancy), _F(plain), _F(0)
    for step in range(_U(last - first)):
        i, j = _U(first) + step, _U(start) + step
        used = spectrum[i] > _F(0)
        value = spectrum[i] if used else _F(1)
        ratio = min(noise[i] / value, _F(1e3))
        faint, near, variance = ratio * ratio, work[_NEARNESS, j], work[_VARIANCE, j]
        weight = near / (variance * repeats + faint * near)
        # Noise lowers a logarithm's mean, and upward noise earns more weight: undo both.
        bias = min(faint, _F(0.25)) * (_F(2) * faint * weight - _F(0.5))
        work[_TARGET, j] = _log(value) - work[_OFFSET, j] - (_F(0) if flat > 0 else bias)
        work[_WEIGHT, j] = (flat if flat > 0 else weight) if used else _F(0)
        work[_FAINT, j] = faint
        noisiness += min(faint, _F(1)) / variance if used else _F(0)
    return float(noisiness)


@vector_kernel
def _accumulate(work: Float, start: int, end: int, normal: Float) -> None:
    """Add to the lower triangle of the normal equations, in blocks that stay in registers."""
    for a in range(0, TERMS + 1, 4):
        s00 = s10 = s11 = s20 = s21 = s22 = s30 = s31 = s32 = s33 = _F(0)
        for j in range(_U(start), _U(end)):
            w = work[_WEIGHT, j]
            b0, b1, b2, b3 = work[a, j], work[a + 1, j], work[a + 2, j], work[a + 3, j]
            a0, a1, a2, a3 = w * b0, w * b1, w * b2, w * b3
            s00, s10, s11 = s00 + a0 * b0, s10 + a1 * b0, s11 + a1 * b1
            s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
        _add(normal, a, a, s00, s10, s20, s30)
        _add(normal, a, a + 1, _F(0), s11, s21, s31)
        _add(normal, a, a + 2, _F(0), _F(0), s22, s32)
        normal[a + 3, a + 3] += s33
        for b in range(0, a, 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = _F(0)
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = _F(0)
            for j in range(_U(start), _U(end)):
                w = work[_WEIGHT, j]
                a0, a1, a2, a3 = work[a, j], work[a + 1, j], work[a + 2, j], work[a + 3, j]
                b0, b1 = w * work[b, j], w * work[b + 1, j]
                b2, b3 = w * work[b + 2, j], w * work[b + 3, j]
                s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
                s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
                s20, s21, s22, s23 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2, s23 + a2 * b3
                s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
            _add(normal, a, b, s00, s10, s20, s30)
            _add(normal, a, b + 1, s01, s11, s21, s31)
            _add(normal, a, b + 2, s02, s12, s22, s32)
            _add(normal, a, b + 3, s03, s13, s23, s33)


@vector_kernel
def _add(normal: Float, row: int, column: int, a: _F, b: _F, c: _F, d: _F) -> None:
    normal[_U(row), _U(column)] += a
    normal[_U(row + 1), _U(column)] += b
    normal[_U(row + 2), _U(column)] += c
    normal[_U(row + 3), _U(column)] += d


@vector_kernel
def _solve(normal: Float, mean: Float, variance: Float, swept: Float, pivot: Float) -> None:
    """Sweep the normal equations and a prior, in the lower triangle.

    That leaves minus the covariance in the first rows of `swept`, and the coefficients in the last.
    """
    for i in range(TERMS + 1):
        for j in range(TERMS + 1):
            swept[i, j] = normal[i, j]
    for i in range(TERMS):
        # The ridge is the rounding error of the sums, which could otherwise spoil a pivot.
        swept[i, i] += 1 / variance[i] + 1e-6 * normal[i, i]
        swept[TERMS, i] += mean[i] / variance[i]
    for k in range(TERMS):
        for i in range(TERMS + 1):
            pivot[i] = swept[_U(max(i, k)), _U(min(i, k))]
        inverse = 1 / pivot[k]
        for i in range(TERMS + 1):
            factor = pivot[i] * inverse
            for j in range(i + 1):
                swept[i, j] -= factor * pivot[j]
        for i in range(TERMS + 1):
            swept[_U(max(i, k)), _U(min(i, k))] = pivot[i] * inverse
        swept[k, k] = -inverse


@vector_kernel
def _misfit(work: Float, end: int, c: Float) -> tuple[float, float]:
    """Set the fitted row; return the misfit and the faintness. Spoils the target and weight."""
    noise = count = squares = weights = faintness = _F(0)
    for j in range(_U(end)):
        total = _F(0)
        for term in range(TERMS):
            total += c[term] * work[term, j]
        work[_FITTED, j] = total
    for j in range(_U(end)):
        weight, faint, residual = work[_WEIGHT, j], work[_FAINT, j], work[_TARGET, j]
        residual -= work[_FITTED, j]
        inverse, near = _F(1) / (work[_VARIANCE, j] + faint), work[_NEARNESS, j]
        share = work[_VARIANCE, j] * inverse  # of this channel's variance that is the model's
        say = share * (near * near) * (near * near) if weight > 0 else _F(0)
        square = residual * residual * inverse
        work[_TARGET, j], work[_WEIGHT, j] = square, say
        squares += say * square
        noise += say * (_F(1) - share)
        count += say * share
        weights += weight
        faintness += weight * min(faint, _F(1))
    # The clip starts low and follows the misfit up, so that no outlier can raise it past itself.
    misfit = MISFIT_START
    for _ in range(3):
        limit, clipped = _F(MISFIT_CLIP * misfit), _F(0)
        for j in range(_U(end)):
            clipped += work[_WEIGHT, j] * min(work[_TARGET, j], limit)
        misfit = float(clipped - noise + MISFIT_PRIOR) / float(count + MISFIT_PRIOR)
        if misfit <= MISFIT_START or clipped > 0.98 * squares:
            break
    return max(misfit, MISFIT_FLOOR), float(faintness) / max(float(weights), 1e-30)


@vector_kernel
def _fit(
    radiance: Float, noise: Float, rows: Float, shifts: Int, windows: Int, information: Float,
    redundancy: Float, limits: Float, plain: Float, prior_mean: Float, prior_variance: Float,
    work: Float, log_radiance: Float, coefficients: Float, covariance: Float, misfit: Float,
    faintness: Float, widening: Int, counts: Int,
) -> None:  # fmt: skip
    normal, swept = np.empty((TERMS + 1, TERMS + 1)), np.empty((TERMS + 1, TERMS + 1))
    zeros, ones, pivot = np.zeros(TERMS), np.ones(TERMS), np.empty(TERMS + 1)
    single = np.empty(TERMS, _F)
    for region in range(len(windows)):
        shift, low, high = shifts[region], windows[region, 0, 0], windows[region, 0, 1]
        loaded = 0
        for at in range(len(radiance)):
            spectrum, allowed = radiance[at], limits[region]
            normal[:] = 0
            first, last, end = low, low, 0
            for level in range(windows.shape[1]):
                wider = windows[region, level, 0], windows[region, level, 1]
                for a, b in ((wider[0], first), (last, wider[1])):
                    if a == b:
                        continue
                    start, end = end, end + (b - a + _LINE - 1) // _LINE * _LINE
                    if end > loaded:
                        _load(work, start, end, rows, a + shift, b + shift)
                        loaded = end
                    count, crowding = _crowding(spectrum, a, b)
                    repeats = 1 + (redundancy[region] - 1) * crowding
                    flat = plain[region] / repeats
                    noisiness = _weigh(work, start, spectrum, noise, a, b, repeats, flat)
                    if level == 0:
                        allowed += NOISE_ALLOWANCE * noisiness / (high - low)
                    if count:
                        _accumulate(work, start, end, normal)
                        counts[at, region] += count
                first, last = wider
                widening[at, region] = level
                if counts[at, region] == 0 and level < windows.shape[1] - 1:
                    continue
                _solve(normal, zeros, ones, swept, pivot)
                leverage = 0.0
                for i in range(TERMS):
                    leverage -= swept[i, i] * information[region, i]
                if leverage < allowed or (level >= FAR and counts[at, region] > FEW_CHANNELS):
                    break
            if widening[at, region] > 0 and len(prior_mean):
                _solve(normal, prior_mean[at, region], prior_variance[at, region], swept, pivot)

            for i in range(TERMS):
                coefficients[at, region, i] = single[i] = swept[TERMS, i]
                for j in range(i + 1):
                    covariance[at, region, i, j] = covariance[at, region, j, i] = -swept[i, j]
            misfit[at, region], faintness[at, region] = _misfit(work, end, single)
            for k in range(_U(high - low)):
                log_radiance[at, _U(low) + k] = work[_FITTED, k] + work[_OFFSET, k]


def _scratch(layout: Layout) -> Float:
    """`work`, each row starting on a cache line, and on a different set of the cache."""
    widest = int(np.diff(layout.windows[:, -1]).max()) // _LINE + 2 * layout.windows.shape[1]
    rows, columns = _FITTED + 1, (widest | 1) * _LINE
    memory = np.empty(rows * columns + _LINE, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % _LINE
    return memory[skip : skip + rows * columns].reshape(rows, columns)


def fit(layout: Layout, radiance: Float, prior: tuple[Float, Float] | None = None) -> Fit:
    """Fit every region of every footprint to the channels that it has.

    Args:
        radiance: (footprint, channel) on the layout's grid, finite or NaN. Only what is above
            zero is fitted.
        prior: (footprint, region, term) mean and variance of the coefficients, for regions that
            have to be widened. The default is the table's, which is N(0, I).
    """
    if radiance.ndim != 2 or radiance.shape[1] != layout.wavenumber.size:
        raise ValueError(f"expected {layout.wavenumber.size} channels, got shape {radiance.shape}")
    each = (len(radiance), layout.regions)
    if prior and any(part.shape != (*each, TERMS) for part in prior):
        raise ValueError(f"expected a prior of shape {(*each, TERMS)}")
    mean, variance = prior or (np.empty((0, 0, 0)), np.empty((0, 0, 0)))
    plain = np.zeros(layout.regions)
    if layout.method == "paper":
        plain[:] = [np.mean(layout.model_error[a:b] ** 2) ** -1 for a, b in layout.windows[:, 0]]
    found = Fit(
        np.empty(radiance.shape, np.float32),
        np.empty((*each, TERMS)),
        np.empty((*each, TERMS, TERMS), np.float32),
        np.empty(each),
        np.empty(each),
        np.empty(each, np.int64),
        np.zeros(each, np.int64),
    )
    _fit(
        singles(radiance), layout.noise, layout.rows, layout.shift, layout.windows,
        layout.information, layout.redundancy, layout.leverage_limit, plain, doubles(mean),
        doubles(variance), _scratch(layout), found.log_radiance, found.coefficients,
        found.covariance, found.misfit, found.faintness, found.widening, found.channels,
    )  # fmt: skip
    return found
