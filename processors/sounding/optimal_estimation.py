"""Optimal estimation, for many footprints at once (Rodgers 2000, chapters 2 and 5).

The state is scaled so that its prior has a mean of zero and the identity for a covariance, and each
observation is divided by its error. Rodgers's S_a and S_e then drop out of his equations:

    cost        J  = |y - F(x)|^2 + |x|^2
    step        dx = (I + K'K)^-1 (K'(y - F(x)) - x)
    posterior   S  = (I + K'K)^-1
    signal      ds = trace(I - S)

That is the Gauss-Newton step. One that would raise the cost is shortened until it does not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel
from processors.lanes import LANES, load, store, total

# Given the (footprint, element) states of some footprints and their rows, it returns F(x) as
# (footprint, channel), and K as (footprint, channel, element).
Forward = Callable[[Float, Int], tuple[Float, Float]]

# The last step is shorter than this: Rodgers's d^2, its squared length in posterior deviations.
# It is a tenth of the size of our states.
CONVERGED = 6.0


@dataclass(frozen=True)
class Estimate:
    """The most probable state of each footprint, and the fit there."""

    state: Float  # (footprint, element)
    residual: Float  # (footprint, channel) y - F(x) over its error; 0 if not observed
    jacobian: Float  # (footprint, channel, element) K over the error; likewise
    channels: Int  # (footprint) how many were observed
    converged: Bool

    @property
    def chi_square(self) -> Float:
        """(footprint) the cost per channel. It averages 1 if every error is as stated."""
        return np.asarray(_cost(self.residual, self.state) / np.maximum(self.channels, 1))

    def covariance(self) -> Float:
        """(footprint, element, element) the posterior's, S."""
        k = self.jacobian
        if k.shape[1] >= k.shape[2]:
            return np.asarray(np.linalg.inv(k.swapaxes(1, 2) @ k + np.eye(k.shape[2])))
        w = _whitened(k)
        covariance = -w.swapaxes(1, 2) @ w
        np.einsum("fee->fe", covariance)[:] += 1
        return np.asarray(covariance)

    def put(self, rows: Int, other: "Estimate") -> None:
        """Replace these footprints by another fit of them."""
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)


def estimate(
    forward: Forward,
    observed: Float,
    error: Float,
    first_guess: Float,
    iterations: int = 12,
    tolerance: float = CONVERGED,
) -> Estimate:
    """Minimise the cost. A footprint that does not converge keeps its best state.

    Args:
        observed: (footprint, channel) y; NaN where there is none.
        error: (footprint, channel) one sigma of y - F(x), independent between channels.
        first_guess: (footprint, element) where to start. The prior is at zero all the same.
    """
    used = np.isfinite(observed) & np.isfinite(error)
    weight, y = np.where(used, 1 / error, 0), np.where(used, observed, 0)

    def linearised(x: Float, rows: Int) -> tuple[Float, Float]:
        with np.errstate(all="ignore"):  # a wild step gives NaN, and is refused
            calculated, k = forward(x, rows)
            return (y[rows] - calculated) * weight[rows], k * weight[rows, :, None]

    x, rows = first_guess.copy(), np.arange(len(y))
    residual, k = linearised(x, rows)
    broken = ~np.isfinite(residual.sum(axis=1) + k.sum(axis=(1, 2)))
    residual[broken], k[broken], rows = 0, 0, rows[~broken]
    share, converged = np.ones(len(y)), np.zeros(len(y), bool)
    for left in range(iterations, -1, -1):
        own = k[rows] if rows.size < len(k) else k
        downhill = (residual[rows, None] @ own)[:, 0] - x[rows]
        step = inverse_times(own, downhill[..., None])[..., 0]
        done = (step * downhill).sum(axis=1) < tolerance
        converged[rows[done]] = True
        x[rows[done]] += step[done]
        residual[rows[done]] -= (own @ step[:, :, None])[done, :, 0]
        rows, trial = rows[~done], (x[rows] + share[rows, None] * step)[~done]
        if not (left and rows.size):
            break
        new_residual, new_k = linearised(trial, rows)
        better = _cost(new_residual, trial) < _cost(residual[rows], x[rows])
        better &= np.isfinite(new_k.sum(axis=(1, 2)))
        moved, stayed = rows[better], rows[~better]
        x[moved], residual[moved] = trial[better], new_residual[better]
        k[moved] = new_k[better] if stayed.size else new_k
        share[moved] = np.minimum(2 * share[moved], 1)
        share[stayed] /= 3
    return Estimate(x, residual, k, used.sum(axis=1), converged)


def _cost(residual: Float, x: Float) -> Float:
    return np.asarray((residual**2).sum(axis=1) + (x**2).sum(axis=1))


def inverse_times(k: Float, b: Float) -> Float:
    """(I + K'K)^-1 B for each footprint, where B is (footprint, element, column).

    With fewer channels than elements it solves the smaller system, which is Rodgers's m-form.
    """
    (_, channels, elements), transposed = k.shape, k.swapaxes(1, 2)
    if channels >= elements:
        return np.asarray(np.linalg.solve(transposed @ k + np.eye(elements), b))
    w = _whitened(k)
    return np.asarray(b - w.swapaxes(1, 2) @ (w @ b))


def _whitened(k: Float) -> Float:
    """W = C^-1 K, where C C' = I + K K'. Then (I + K'K)^-1 = I - W'W."""
    w = np.empty(k.shape)
    _orthonormalise(doubles(k), w)
    return w


@kernel
def _orthonormalise(k: Float, w: Float) -> None:
    """Gram and Schmidt's method, modified, turns the rows of [K I] into those of [W C^-1]."""
    _, channels, elements = k.shape
    rows = np.empty((channels, (elements + channels) // LANES * LANES + LANES))
    for f in range(len(k)):
        for i in range(channels):
            for e in range(rows.shape[1]):
                rows[i, e] = 0
            for e in range(elements):
                rows[i, e] = k[f, i, e]
            rows[i, elements + i] = 1
        for i in range(channels):
            columns, scale = range(0, elements + i + 1, LANES), 0.0
            for j in range(i, channels):
                products = load(rows, i, 0) * load(rows, j, 0)
                for e in range(LANES, columns.stop, LANES):
                    products += load(rows, i, e) * load(rows, j, e)
                if j == i:
                    scale = 1 / total(products)
                    continue
                share = total(products) * scale
                for e in columns:
                    store(rows, j, e, load(rows, j, e) - load(rows, i, e) * share)
            for e in range(elements):
                w[f, i, e] = rows[i, e] * np.sqrt(scale)


def most_informative(k: Float, count: int) -> Int:
    """So many rows of one (channel, element) K, each of which adds most to those before it.

    A channel's information is ln(1 + k S k') / 2, where S is the posterior of those already chosen.
    """
    covariance, left = np.eye(k.shape[1]), np.ones(len(k), bool)
    signal = (k**2).sum(axis=1)  # k S k'
    for _ in range(min(count, len(k))):
        best = np.where(left, signal, -np.inf).argmax()
        gain = covariance @ k[best] / np.sqrt(1 + signal[best])
        covariance -= np.outer(gain, gain)
        signal -= (k @ gain) ** 2
        left[best] = False
    return np.flatnonzero(~left)
