"""A linear regression per channel and scan position, in which the positions help one another.

The coefficients of a position are `basis @ shared + own`, with normal priors on both. The basis is
smooth along the scan, so a few lines give the broad shape, and many lines give each position's own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, vector_kernel
from processors.bias import posterior
from processors.lanes import LANES

_U = np.uint64  # an index that cannot be negative needs no test for it


@dataclass(frozen=True)
class Prior:
    """What is believed before any data. Every mean is zero."""

    basis: Float  # (channel, position, term): each term's shape, times its standard deviation
    predictor: Int  # (term): the predictor whose coefficient the term adds to
    own: Float  # (channel, predictor): standard deviation of a position's own part

    @cached_property
    def in_lanes(self) -> tuple[Float, Int, Float]:
        """As the kernel takes it, with the own parts as variances."""

        def blocks(values: Float) -> Float:
            padded = np.pad(values, ((0, -len(values) % LANES), (0, 0), (0, 0)))
            parts = np.split(np.moveaxis(padded, 0, 2), len(padded) // LANES, axis=2)
            return doubles([part.reshape(len(part), -1) for part in parts])

        return blocks(self.basis), self.predictor, blocks(self.own[:, None] ** 2)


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
    if moments.shape != (*prior.basis.shape[:2], size, size) or scatter.shape != (len(moments),):
        raise ValueError(f"moments of shape {moments.shape} do not fit the prior")
    where, each = _checked(position, moments), (position.size, *prior.own.shape)
    found = Fit(np.empty(each), np.empty((*each, size - 1)))
    posterior.solve(
        doubles(moments), doubles(scatter), *prior.in_lanes, where,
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
    moments[:] = taught(moments, position, samples, memory)


def taught(moments: Float, position: Int, samples: Float, memory: float) -> Float:
    """As `teach`, but into new moments."""
    if samples.shape != (position.size, len(moments), moments.shape[2]):
        raise ValueError(f"samples of shape {samples.shape} do not fit the moments")
    footprint = np.full(moments.shape[1], -1)
    footprint[_checked(position, moments)] = np.arange(position.size)
    new = np.empty(moments.shape)
    _accumulate(doubles(moments), footprint, doubles(samples), 1 - 1 / memory, new)
    return new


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
def _accumulate(moments: Float, footprint: Int, samples: Float, kept: float, new: Float) -> None:
    """With no fused arithmetic the moments stay exactly symmetric, as the state keeps half."""
    n = samples.shape[2]
    v = np.empty(n)
    for c in range(len(moments)):
        for position, f in enumerate(footprint):
            whole = 0.0 if f >= 0 else np.nan
            for i in range(n if f >= 0 else 0):
                v[i] = samples[f, c, i]
                whole += v[i]
            before, after = moments[c, position], new[c, position]
            for i in range(_U(n)):
                for j in range(_U(n)):
                    old = before[i, j]
                    after[i, j] = old * kept + v[i] * v[j] if np.isfinite(whole) else old
