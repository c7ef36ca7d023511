"""A linear regression per channel and scan position, in which the positions help one another.

The coefficients of a position are `basis @ shared + own`, with normal priors on both. The basis is
smooth along the scan, so a few lines give the broad shape, and many lines give each position's own.
"""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, vector_kernel

_U = np.uint64  # an index that cannot be negative needs no test for it


@dataclass(frozen=True)
class Prior:
    """What is believed before any data. Every mean is zero."""

    basis: Float  # (channel, position, term): each term's shape, times its standard deviation
    predictor: Int  # (channel, term): the predictor whose coefficient the term adds to
    own: Float  # (channel, predictor): standard deviation of a position's own part


@dataclass(frozen=True)
class Fit:
    """The posterior at each footprint's position."""

    coefficients: Float  # (footprint, channel, predictor)
    covariance: Float  # (footprint, channel, predictor, predictor)

    def predict(self, predictors: Float) -> tuple[Float, Float]:
        """(footprint, channel) value and variance, from (footprint, channel, predictor)."""
        if predictors.shape != self.coefficients.shape:
            raise ValueError(f"predictors of shape {predictors.shape} do not fit the regression")
        value, variance = out = np.empty((2, *predictors.shape[:2]))
        _predict(self.coefficients, self.covariance, doubles(predictors), out)
        return value, variance


def fit(moments: Float, scatter: Float, prior: Prior, position: Int) -> Fit:
    """Solve the regression.

    Args:
        moments: (channel, position, predictor + 1, predictor + 1) weighted sums of v v', where v is
            the predictors followed by the departure. The first predictor is the constant 1.
        scatter: (channel) standard deviation of one departure about the regression.
        position: (footprint) from 0.
    """
    size = prior.own.shape[1] + 1
    if moments.shape != (*prior.basis.shape[:2], size, size):
        raise ValueError(f"moments of shape {moments.shape} do not fit the prior")
    where, each = _checked(position, moments), (position.size, *prior.own.shape)
    found = Fit(np.empty(each), np.empty((*each, size - 1)))
    _solve(
        doubles(moments), doubles(scatter), prior.basis, prior.predictor, prior.own, where,
        found.coefficients, found.covariance,
    )  # fmt: skip
    return found


def teach(moments: Float, position: Int, samples: Float, memory: float) -> None:
    """Add samples in place, forgetting 1 / `memory` of the past wherever one is added.

    Forgetting goes by samples and not by time, so no silence and no wrong clock can empty it.

    Args:
        position: (footprint) from 0, each at most once.
        samples: (footprint, channel, predictor + 1); one with a NaN is left out.
    """
    if samples.shape != (position.size, len(moments), moments.shape[2]):
        raise ValueError(f"samples of shape {samples.shape} do not fit the moments")
    _teach(moments, _checked(position, moments), doubles(samples), 1 - 1 / memory)


def shifted(moments: Float, step: Float) -> Float:
    """(cell, ...) moments, as if every past departure of each cell had been greater by `step`."""
    moments = moments.copy()
    moments[:, -1, :] += step[:, None] * moments[:, 0, :]
    moments[:, :, -1] += step[:, None] * moments[:, :, 0]
    return moments


def _checked(position: Int, moments: Float) -> Int:
    if position.size and not 0 <= position.min() <= position.max() < moments.shape[1]:
        raise ValueError(f"positions run from 0 to {moments.shape[1] - 1}")
    return np.array(position, np.int64)


@vector_kernel
def _predict(coefficients: Float, covariance: Float, predictors: Float, out: Float) -> None:
    footprints, channels, n = predictors.shape
    for f in range(footprints):
        for c in range(channels):
            x, value, variance = predictors[f, c], 0.0, 0.0
            for i in range(_U(n)):
                row = 0.0
                for j in range(_U(n)):
                    row += covariance[f, c, i, j] * x[j]
                value += coefficients[f, c, i] * x[i]
                variance += row * x[i]
            out[0, f, c], out[1, f, c] = value, variance


@kernel
def _teach(moments: Float, position: Int, samples: Float, kept: float) -> None:
    """With no fused arithmetic the moments stay exactly symmetric, as the state keeps half."""
    for c in range(len(moments)):
        for f in range(len(position)):
            cell, v = moments[c, position[f]], samples[f, c]
            if np.isfinite(v.sum()):
                for i in range(_U(len(v))):
                    for j in range(_U(len(v))):
                        cell[i, j] = cell[i, j] * kept + v[i] * v[j]


@vector_kernel
def _solve(
    moments: Float, scatter: Float, basis: Float, predictor: Int, own: Float, position: Int,
    coefficients: Float, covariance: Float,
) -> None:  # fmt: skip
    """Eliminate each position's own part, solve for the shared terms, and substitute back."""
    channels, positions, terms = basis.shape
    n = own.shape[1]
    local, shared = np.empty((positions, n + 1, n + 1)), np.empty((terms, terms + 1))
    smooth, scratch = np.empty((n, n + 1)), np.empty((n, max(n, terms) + 1))
    for c in range(channels):
        of, precision = predictor[c], scatter[c] ** -2
        for s in range(terms):
            for t in range(terms + 1):
                shared[s, t] = s == t
        for p in range(positions):
            if moments[c, p, 0, 0] == 0:  # nothing learned here
                local[p] = 0
                continue
            for i in range(_U(n + 1)):
                for j in range(_U(n + 1)):
                    local[p, i, j] = moments[c, p, i, j] * precision
            _eliminate(local[p], own[c])
            _inform(shared, local[p], basis[c, p], of, scratch)
        _invert(shared)  # the shared terms' covariance, beside their mean
        for f in range(len(position)):
            p = position[f]
            _project(shared, basis[c, p], of, scratch, smooth)
            _substitute(smooth, local[p], own[c], scratch, coefficients[f, c], covariance[f, c])


@vector_kernel
def _eliminate(information: Float, own: Float) -> None:
    """Integrate out a position's own parts, one predictor at a time, in place."""
    size = _U(len(information))
    for k in range(_U(len(own))):
        if own[k] == 0:
            continue
        precision = 1 / (own[k] * own[k])
        pivot = 1 / (information[k, k] + precision)
        for i in range(size):
            if i != k:
                factor = information[i, k] * pivot
                for j in range(size):
                    information[i, j] -= factor * information[k, j]
        for i in range(size):
            information[k, i] *= precision * pivot
            information[i, k] = information[k, i]


@vector_kernel
def _inform(shared: Float, information: Float, basis: Float, of: Int, scratch: Float) -> None:
    """Add B' [R B | r] to the shared terms' equations, from a position's information [R | r]."""
    terms, n = _U(len(basis)), _U(len(information) - 1)
    for i in range(n):
        for t in range(terms):
            scratch[i, t] = information[i, _U(of[t])] * basis[t]
        scratch[i, terms] = information[i, n]
    for s in range(terms):
        row, factor = _U(of[s]), basis[s]
        for t in range(terms + _U(1)):
            shared[s, t] += factor * scratch[row, t]


@vector_kernel
def _project(shared: Float, basis: Float, of: Int, scratch: Float, smooth: Float) -> None:
    """From the shared terms' [covariance | mean], that of the coefficients' smooth part."""
    terms, n = _U(len(basis)), _U(len(smooth))
    scratch[:] = 0
    smooth[:] = 0
    for s in range(terms):
        row, factor = _U(of[s]), basis[s]
        for t in range(terms + _U(1)):
            scratch[row, t] += factor * shared[s, t]
    for t in range(terms):
        j, factor = _U(of[t]), basis[t]
        for i in range(n):
            smooth[i, j] += factor * scratch[i, t]
    for i in range(n):
        smooth[i, n] = scratch[i, terms]


@vector_kernel
def _substitute(
    smooth: Float, information: Float, own: Float, scratch: Float, mean: Float, covariance: Float
) -> None:
    """Add a position's own part to the smooth one.

    With [R | r] the reduced information and D the own variances, the own part has mean D (r - R g)
    given the smooth part g, and covariance D - D R D.
    """
    n = _U(len(own))
    for i in range(n):  # (I - D R) smooth
        variance = own[i] * own[i]
        for j in range(n + _U(1)):
            scratch[i, j] = smooth[i, j]
        for k in range(n if variance else _U(0)):
            factor = variance * information[i, k]
            for j in range(n + _U(1)):
                scratch[i, j] -= factor * smooth[k, j]
        mean[i] = scratch[i, n] + variance * information[i, n]
    for j in range(n):  # times (I - D R)'
        variance = own[j] * own[j]
        for i in range(j, n):
            value = scratch[i, j]
            if variance:
                total = (i == j) - own[i] * own[i] * information[i, j]
                for k in range(n):
                    total -= scratch[i, k] * information[j, k]
                value += variance * total
            covariance[i, j] = covariance[j, i] = value


@vector_kernel
def _invert(system: Float) -> None:
    """Gauss-Jordan in place: [A | b] becomes [inverse of A | solution]. A is positive definite."""
    size, width = _U(system.shape[0]), _U(system.shape[1])
    for k in range(size):
        pivot = 1 / system[k, k]
        system[k, k] = 1
        for j in range(width):
            system[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor = system[i, k]
                system[i, k] = 0
                for j in range(width):
                    system[i, j] -= factor * system[k, j]
