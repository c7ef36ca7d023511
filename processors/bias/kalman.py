"""A Kalman filter for each channel, which tells the instrument's bias from the forecast's error.

    departure = x' b + own(position) + e_pass + sum_k m_k(position) e_k + noise

b holds the smooth terms of `predictors.prior`, each in units of its prior standard deviation, and
changes only by forgetting. The e are the forecast's errors, here called weather: e_pass is common
to a pass, and the e_k are patches, with shapes m_k across the scan. They fade with time, so each
pass has its own, and counts as about one sample of the constant. Weather is never subtracted.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, short_kernel
from processors.bias import predictors
from processors.bias.roles import roles
from processors.instruments import MicrowaveSounder
from processors.lanes import LANES, any_positive, get, least, load, put, store, total

BIAS_TERMS = 25
# Then come the pass's error, its share in proportion to vapour, and the patches.
CONSTANT, PASS, _PASS_VAPOUR, _FIRST_PATCH = 0, BIAS_TERMS, BIAS_TERMS + 1, BIAS_TERMS + 2
PATCHES = slice(_FIRST_PATCH, None)
_SHAPES, _BROAD_SHAPES = 7, 3
TERMS = BIAS_TERMS + 2 + _SHAPES
PRIOR_COVARIANCE = np.diag(1.0 * (np.arange(TERMS) < BIAS_TERMS))  # `advance` adds the weather's

# A short forecast's errors are some 1,000 km across, or 150 s of flight. What is wider than a pass
# is still partly there an orbit later.
_PATCH_KM, _PATCH_SECONDS, _PASS_SECONDS = 600.0, 150.0, 3600.0
_ORBIT_OVER_EARTH, _EARTH_KM = 1.13, 6371.0
# The broadest terms of the constant get a wider prior than is believed, so that the first pass's
# estimate is not drawn towards zero.
_WIDENED = 3.0, 2.0, 4.0
# The slopes get a narrower one, as the forecast's errors are in their predictors too.
_NARROWED = 0.5

_H, _GAIN, _NEXT, _CHANGE = range(TERMS, TERMS + 4)  # rows that `_update` keeps below P


class Estimate(NamedTuple):
    mean: Float  # (channel, term)
    covariance: Float  # (channel, term, term)

    def predict(self, design: Float, terms: int = TERMS) -> tuple[Float, Float]:
        """(footprint, channel) H b and its variance, the diagonal of H P H'.

        Only the first `terms` count, and the design need have no more.
        """
        square, by_term = (len(design), TERMS, TERMS), doubles(design.swapaxes(1, 2))
        if self.mean.shape != square[:2] or self.covariance.shape != square:
            raise ValueError(f"a design of shape {design.shape} does not fit the estimate")
        out = np.empty((2, design.shape[1], len(design)))
        terms = min(terms, design.shape[2])
        _predict(doubles(self.mean), doubles(self.covariance), by_term, terms, out)
        return out[0], out[1]


class Weather(NamedTuple):
    """(channel) K^2: the usual variance of the forecast's errors."""

    of_pass: Float
    of_patches: Float

    @property
    def total(self) -> Float:
        return self.of_pass + self.of_patches


@cache
def basis(instrument: MicrowaveSounder) -> tuple[Float, Int]:
    """(channel, position, term) the shape of each term, and (term) the predictor that it scales."""
    prior = predictors.prior(instrument, "air-mass")
    shapes = np.zeros((instrument.channel_count, instrument.positions, TERMS))
    shapes[:, :, :BIAS_TERMS] = prior.basis
    shapes[:, :, : len(_WIDENED)] *= _WIDENED
    slopes = np.flatnonzero(prior.predictor > predictors.WIND)
    shapes[np.ix_(~roles(instrument).window, np.arange(instrument.positions), slopes)] *= _NARROWED
    shapes[:, :, PASS], shapes[:, :, PATCHES] = 1, _patch_shapes(instrument)
    shapes[roles(instrument).window, :, _PASS_VAPOUR] = 1
    return shapes, np.array([*prior.predictor, 0, predictors.VAPOUR, *[0] * _SHAPES])


def _patch_shapes(instrument: MicrowaveSounder) -> Float:
    """(position, shape) the leading modes of a field of unit variance, smooth on the ground."""
    angle = np.radians(instrument.scan_angle)
    km = _EARTH_KM * (np.arcsin(_ORBIT_OVER_EARTH * np.sin(angle)) - angle)
    apart = np.sqrt(3) * np.abs(km - km[:, None]) / _PATCH_KM
    variance, modes = np.linalg.eigh((1 + apart) * np.exp(-apart))
    # A mode's sign is arbitrary, and stored state must not depend on the library's choice.
    return np.asarray((modes * np.sign(modes[0]) * np.sqrt(abs(variance)))[:, : -_SHAPES - 1 : -1])


def design(instrument: MicrowaveSounder, position: Int, values: Float, terms: int = TERMS) -> Float:
    """(channel, footprint, term) H, from the (footprint, channel, predictor) values."""
    if values.shape[:2] != (position.size, instrument.channel_count):
        raise ValueError(f"predictors of shape {values.shape} do not fit the line")
    if values.shape[2] < predictors.COUNT:
        raise ValueError(f"expected {predictors.COUNT} predictors, got {values.shape[2]}")
    shapes = _shapes_at(instrument, np.asarray(position, np.int64).tobytes())
    out = np.empty((len(shapes), min(terms, TERMS), position.size))  # as the kernels take it
    _design(shapes, basis(instrument)[1], doubles(values), out)
    return out.swapaxes(1, 2)


@lru_cache(maxsize=4)
def _shapes_at(instrument: MicrowaveSounder, position: bytes) -> Float:
    """(channel, term, footprint). Nearly every line has the same positions."""
    return doubles(basis(instrument)[0][:, np.frombuffer(position, np.int64)].swapaxes(1, 2))


def coefficients(instrument: MicrowaveSounder, mean: Float, own: Float) -> Float:
    """(channel, position, predictor) of the bias and the sea's signal."""
    shapes, predictor = basis(instrument)
    found = (shapes * mean[:, None])[:, :, :BIAS_TERMS] @ np.eye(predictors.COUNT)[
        predictor[:BIAS_TERMS]
    ]
    found[:, :, 0] += own
    return np.asarray(found)


def advance(estimate: Estimate, weather: Weather, seconds: Float, forgotten: float) -> Estimate:
    """The estimate (channel) `seconds` later, when the weather has partly changed.

    Weather that is larger than usual also changes faster. The bias loses the share `forgotten` of
    what the data have told of it.
    """
    mean, covariance = (np.array(one, float, order="C") for one in estimate)
    given = doubles([seconds, *weather])
    if covariance.shape != (*mean.shape, TERMS) or mean.shape != (given.shape[1], TERMS):
        raise ValueError(f"an estimate of shape {mean.shape} does not fit the weather")
    _fade(mean, covariance, given)
    of_bias = covariance[:, :BIAS_TERMS, :BIAS_TERMS].copy()
    covariance[:, :BIAS_TERMS, :BIAS_TERMS] = of_bias + forgotten * (of_bias - of_bias @ of_bias)
    return Estimate(mean, covariance)


@short_kernel
def _fade(mean: Float, covariance: Float, given: Float) -> None:
    """Each error of the weather keeps a share of itself, and new variance makes up the rest."""
    for c in range(len(mean)):
        seconds, of_pass, of_patches = given[0, c], given[1, c], given[2, c]
        pass_kept, patch_kept = np.exp(-seconds / _PASS_SECONDS), np.exp(-seconds / _PATCH_SECONDS)
        present = 0.0
        for t in range(_FIRST_PATCH, _FIRST_PATCH + _BROAD_SHAPES):
            present += (mean[c, t] * patch_kept) ** 2 / _BROAD_SHAPES
        for t in range(PASS, TERMS):
            kept = pass_kept if t < _FIRST_PATCH else patch_kept
            mean[c, t] *= kept
            for other in range(TERMS):
                covariance[c, t, other] *= kept
                covariance[c, other, t] *= kept
            variance = max(of_pass, mean[c, t] ** 2) if t == PASS else of_pass
            variance = variance if t < _FIRST_PATCH else max(of_patches, present)
            covariance[c, t, t] += variance * (1 - kept**2)


def update(estimate: Estimate, design: Float, innovation: Float, weight: Float) -> Estimate:
    """Add one line, as `update_in_numpy` does.

    Args:
        innovation: (footprint, channel) K, the departure less all that is expected of it.
        weight: (footprint, channel) one over its noise's variance; 0 leaves it out.
    """
    shape = len(estimate.mean), len(weight), TERMS
    if design.shape != shape or not innovation.shape == weight.shape == shape[1::-1]:
        raise ValueError(f"a design of shape {design.shape} does not fit the line")
    change, covariance = np.zeros_like(estimate.mean), estimate.covariance.copy()
    _update(
        change, covariance, doubles(design.swapaxes(1, 2)), doubles(innovation), doubles(weight)
    )
    return Estimate(estimate.mean + change, covariance)


def update_in_numpy(
    estimate: Estimate, design: Float, innovation: Float, weight: Float
) -> Estimate:
    """P becomes (I + P H' W H)^-1 P, and the mean then moves by P H' W innovation."""
    weighted = (design * weight.T[:, :, None]).swapaxes(1, 2)
    system = np.eye(TERMS) + estimate.covariance @ weighted @ design
    covariance = np.linalg.solve(system, estimate.covariance)
    pull = weighted @ np.where(weight > 0, innovation, 0).T[:, :, None]
    return Estimate(estimate.mean + (covariance @ pull)[:, :, 0], covariance)


def moved(estimate: Estimate, direction: Float, step: Float, variance: Float) -> Estimate:
    """With a (channel) step of this variance, along a (channel, term) direction."""
    spread = variance[:, None, None] * direction[:, :, None] * direction[:, None, :]
    return Estimate(estimate.mean + step[:, None] * direction, estimate.covariance + spread)


def direction(instrument: MicrowaveSounder, term: int) -> Float:
    """(channel, term) what adds 1 K at every position, through CONSTANT or PASS."""
    return np.asarray(np.eye(TERMS)[term] / basis(instrument)[0][:, :1, term])


def combined(earlier: Estimate, later: Estimate, kept: Float) -> Estimate:
    """Two independent estimates' information, with the (channel) share `kept` of the earlier's.

    The weather is the later's.
    """
    n, unit = BIAS_TERMS, np.eye(BIAS_TERMS)
    information = np.linalg.inv(earlier.covariance[:, :n, :n])
    added = np.zeros_like(later.covariance)
    added[:, :n, :n] = kept[:, None, None] * (information - unit)
    pull = -added @ later.mean[:, :, None]
    pull[:, :n] += kept[:, None, None] * information @ earlier.mean[:, :n, None]
    covariance = np.linalg.solve(np.eye(TERMS) + later.covariance @ added, later.covariance)
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    return Estimate(later.mean + (covariance @ pull)[:, :, 0], covariance)


@short_kernel
def _design(shapes: Float, predictor: Int, values: Float, out: Float) -> None:
    line = np.empty((values.shape[2], len(values)))
    for c in range(len(out)):
        for f in range(len(values)):
            for k in range(len(line)):
                line[k, f] = values[f, c, k]
        for t in range(out.shape[1]):
            k = predictor[t]
            for f in range(len(values)):
                out[c, t, f] = shapes[c, t, f] * line[k, f]


@short_kernel
def _predict(mean: Float, covariance: Float, design: Float, terms: int, out: Float) -> None:
    """Sixteen footprints at a time, and only the terms that they have."""
    h, term, footprints = np.zeros((TERMS + 1, LANES)), np.empty(TERMS, np.uint64), out.shape[1]
    lanes, nothing = min(footprints, LANES), get(h, TERMS)
    for c in range(len(design)):
        rows, p = design[c], covariance[c]
        for start in range(0, footprints, LANES):
            first, n = min(start, footprints - lanes), 0
            for t in range(terms):
                for lane in range(LANES if lanes < LANES else 0):
                    h[n, lane] = rows[t, min(lane, lanes - 1)]
                x = get(h, n) if lanes < LANES else load(rows, t, first)
                put(h, n, x)
                term[n] = t
                n += any_positive(least(x * x, 1))
            value = half = nothing
            for i in range(n):
                row = get(h, i) * (0.5 * p[term[i], term[i]])
                for j in range(i):
                    row += get(h, j) * p[term[i], term[j]]
                value, half = value + get(h, i) * mean[c, term[i]], half + row * get(h, i)
            put(h, 0, value)
            put(h, 1, half + half)
            for lane in range(lanes):
                out[0, first + lane, c], out[1, first + lane, c] = h[0, lane], h[1, lane]


@kernel
def _update(
    change: Float, covariance: Float, design: Float, innovation: Float, weight: Float
) -> None:
    """One footprint at a time. The gain is split into equal factors, which keeps P symmetric.

    One pass over P takes off the last footprint's gain, and finds P h for the next.
    """
    term, footprints = np.empty(TERMS, np.int64), len(weight)
    for c in range(len(design)):
        p, n = np.zeros((TERMS + 4, TERMS + -TERMS % LANES)), 0
        for t in range(TERMS):  # a term that is neither seen nor tied to another cannot change
            ties = 0
            for f in range(footprints):
                ties += design[c, t, f] != 0
            for other in range(TERMS):
                ties += (covariance[c, t, other] != 0) & (other != t)
            term[n] = t
            n += ties > 0
        for i in range(n):
            for j in range(n):
                p[i, j] = covariance[c, term[i], term[j]]
        for f in range(footprints):
            if not weight[f, c] > 0:
                continue
            for i in range(n):
                p[_H, i] = design[c, term[i], f]
            left, variance = innovation[f, c], 1 / weight[f, c]
            for j in range(0, n, LANES):
                gain, h = load(p, _GAIN, j), load(p, _H, j)
                product = h * 0
                for i in range(np.uint64(n)):
                    row = load(p, i, j) - gain * p[_GAIN, i]
                    store(p, i, j, row)
                    product += row * p[_H, i]
                store(p, _NEXT, j, product)
                variance += total(h * product)
                left -= total(h * load(p, _CHANGE, j))
            scale = 1 / np.sqrt(variance)
            for j in range(0, n, LANES):
                gain = load(p, _NEXT, j) * scale
                store(p, _GAIN, j, gain)
                store(p, _CHANGE, j, load(p, _CHANGE, j) + gain * (scale * left))
        for i in range(n):
            change[c, term[i]] = p[_CHANGE, i]
            for j in range(n):
                covariance[c, term[i], term[j]] = p[i, j] - p[_GAIN, i] * p[_GAIN, j]
