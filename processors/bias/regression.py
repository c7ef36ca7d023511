"""A linear regression per channel and scan position, in which the positions help one another.

The coefficients of a position are `basis @ shared + own`, with normal priors on both. The basis is
smooth along the scan, so a few lines give the broad shape, and many lines give each position's own.
"""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int, doubles, kernel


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
        spread = np.einsum("fcij,fcj->fci", self.covariance, predictors)
        return (self.coefficients * predictors).sum(axis=2), (spread * predictors).sum(axis=2)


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
    if position.size and not 0 <= position.min() <= position.max() < moments.shape[1]:
        raise ValueError(f"positions run from 0 to {moments.shape[1] - 1}")
    where = np.array(position, np.int64)
    return Fit(
        *_solve(doubles(moments), doubles(scatter), prior.basis, prior.predictor, prior.own, where)
    )


def teach(moments: Float, position: Int, samples: Float, memory: float) -> None:
    """Add samples in place, forgetting 1 / `memory` of the past wherever one is added.

    Forgetting goes by samples and not by time, so no silence and no wrong clock can empty it.

    Args:
        position: (footprint) from 0, each at most once.
        samples: (footprint, channel, predictor + 1); one with a NaN is left out.
    """
    footprint, channel = np.nonzero(np.isfinite(samples).all(axis=2))
    v, cell = samples[footprint, channel], (channel, position[footprint])
    moments[cell] = moments[cell] * (1 - 1 / memory) + v[:, :, None] * v[:, None, :]


def shifted(moments: Float, step: Float) -> Float:
    """(cell, ...) moments, as if every past departure of each cell had been greater by `step`."""
    moments = moments.copy()
    moments[:, -1, :] += step[:, None] * moments[:, 0, :]
    moments[:, :, -1] += step[:, None] * moments[:, :, 0]
    return moments


@kernel
def _solve(
    moments: Float, scatter: Float, basis: Float, predictor: Int, own: Float, position: Int
) -> tuple[Float, Float]:
    """Eliminate each position's own part, solve for the shared terms, and substitute back."""
    channels, positions, terms = basis.shape
    n = own.shape[1]
    coefficients = np.zeros((len(position), channels, n))
    covariance = np.zeros((len(position), channels, n, n))
    local = np.empty((positions, n + 1, n + 1))
    carried, spread = np.empty((n, terms)), np.empty((n, terms))
    for c in range(channels):
        shared = np.eye(terms + 1)
        for p in range(positions):
            local[p] = moments[c, p]
            local[p] /= scatter[c] ** 2
            _eliminate(local[p], own[c])
            for s in range(terms):
                row = local[p, predictor[c, s]]
                shared[s, terms] += basis[c, p, s] * row[n]
                for t in range(terms):
                    shared[s, t] += basis[c, p, s] * basis[c, p, t] * row[predictor[c, t]]
        _invert(shared, terms)  # the shared terms' covariance, beside their mean
        for f, p in enumerate(position):
            # With R the reduced information and D the own variances, the own part has mean
            # D (r - R B g) given the shared terms g, and covariance D - D R D.
            for i in range(n):
                variance = own[c, i] ** 2
                coefficients[f, c, i] = variance * local[p, i, n]
                for t in range(terms):
                    k = predictor[c, t]
                    carried[i, t] = ((i == k) - variance * local[p, i, k]) * basis[c, p, t]
                    coefficients[f, c, i] += carried[i, t] * shared[t, terms]
                spread[i] = 0
                for s in range(terms):
                    for t in range(terms):
                        spread[i, t] += carried[i, s] * shared[s, t]
                for j in range(i + 1):
                    value = variance * ((i == j) - local[p, i, j] * own[c, j] ** 2)
                    for t in range(terms):
                        value += spread[i, t] * carried[j, t]
                    covariance[f, c, i, j] = covariance[f, c, j, i] = value
    return coefficients, covariance


@kernel
def _eliminate(information: Float, own: Float) -> None:
    """Integrate out a position's own parts, one predictor at a time, in place."""
    size = len(information)
    for k in range(len(own)):
        if own[k] == 0:
            continue
        precision = own[k] ** -2
        pivot = 1 / (information[k, k] + precision)
        for i in range(size):
            for j in range(size):
                if i != k and j != k:
                    information[i, j] -= information[i, k] * information[k, j] * pivot
        for i in range(size):
            information[i, k] *= precision * pivot
            information[k, i] = information[i, k]


@kernel
def _invert(system: Float, size: int) -> None:
    """Gauss-Jordan in place: [A | b] becomes [inverse of A | solution]. A is positive definite."""
    for k in range(size):
        pivot = 1 / system[k, k]
        system[k, k] = 1
        for j in range(size + 1):
            system[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor = system[i, k]
                system[i, k] = 0
                for j in range(size + 1):
                    system[i, j] -= factor * system[k, j]
