"""A slowly drifting bias, estimated beside an error of each pass that is never part of it.

A channel's departure at a footprint with the predictors x is

    d = x . (b + e) + noise

where b is the bias and e is the forecast's error in that pass, with covariance Q. However many
footprints a pass has, it measures b no better than Q. So the footprints of the open pass are only
summed, and the pass as a whole is one measurement in a Kalman filter of b.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, short_kernel
from processors.lanes import inlined

DAY = 86400.0
# The share of its prior's sigma by which a bias wanders in a day.
_DRIFT = 0.015
# A forecast repeats this share of its error in every pass, where it cannot be told from bias.
_REPEATED = 0.15
# A pass that is further than so many sigma from the bias counts for less.
_OUTLIER_SIGMAS = 2.5
# Page's cumulative sum finds a step of the instrument, after which the bias is learned anew. Each
# pass adds its sigmas, up to the outlier's, less this allowance. So a step takes three passes.
_ALLOWANCE, _STEP_SUM = 0.8, 4.5
# The size of Q is itself learned, within these factors, as a running mean over so many passes.
_SCALES, _SCALE_PASSES = (0.3, 10.0), (4, 30)


class Prior(NamedTuple):
    """What is known before any pass. Variances are in K^2."""

    channels: Int  # (channel) their numbers
    bias: Float  # (predictor, predictor) covariance of b
    pass_error: Float  # (channel, predictor, predictor) Q
    offset: Float  # (predictor) the b that adds 1 K to every footprint
    floor: Float  # (channel) K, one sigma, of the cloud that no test finds, which every pass has
    pass_seconds: float  # scans that follow a pass's first by less than this share its error


class Estimate(NamedTuple):
    mean: Float  # (channel, predictor) K
    covariance: Float  # (channel, predictor, predictor)

    def bias(self, predictors: Float) -> Float:
        """(footprint, channel) K, from (footprint, predictor)."""
        return predictors @ self.mean.T

    def variance(self, predictors: Float) -> Float:
        """(footprint, channel) of that."""
        return _products(predictors) @ self.covariance.reshape(len(self.mean), -1).T


@dataclass(frozen=True)
class Learned:
    """One instrument's biases. It is replaced, never changed."""

    basis: str  # the channels and model that it is of; it means nothing with others
    prior: Prior
    start: float  # of the open pass, in seconds since 1970
    # From the passes before that one:
    mean: Float  # (channel, predictor) K
    covariance: Float  # (channel, predictor, predictor)
    passes: Float  # (channel) how many had samples
    scale: Float  # (channel) the factor on Q
    outliers: Float  # (channel) the cumulative sum; negative if the passes were cold
    # Sums over the open pass, each term divided by the variance of its noise:
    normal: Float  # (channel, predictor, predictor) of x x'
    right: Float  # (channel, predictor) of x d
    # For the clear test, which is `clear_sea`:
    histogram: Float  # (bin) of the open pass
    clear_level: float  # K; NaN until the pass has shown clear sea
    cold_passes: int = 0  # since the last that showed it, those whose warmest peak was too cold

    @classmethod
    def empty(cls, basis: str, prior: Prior, time: float) -> "Learned":
        shape = prior.pass_error.shape
        none, vectors, matrices = (np.zeros(shape[:rank]) for rank in (1, 2, 3))
        earlier = vectors, matrices + prior.bias, none, none + 1, none
        return cls(basis, prior, time, *earlier, matrices, vectors, np.zeros(0), np.nan)

    @property
    def channels(self) -> Int:
        return self.prior.channels

    @property
    def in_open_pass(self) -> Bool:
        """(channel) whether it has samples there."""
        return np.asarray(self.normal.any(axis=(1, 2)))

    def without_open_pass(self) -> "Learned":
        return replace(self, normal=0 * self.normal, right=0 * self.right)

    def without(self, channels: Bool) -> "Learned":
        """With these channels as if nothing had been learned."""
        empty = vars(self.empty(self.basis, self.prior, self.start))
        names = "mean", "covariance", "passes", "scale", "outliers", "normal", "right"
        kept = {name: np.where(channels, empty[name].T, vars(self)[name].T).T for name in names}
        return Learned(**vars(self) | kept)


def add(known: Learned, predictors: Float, departure: Float, weight: Float) -> Learned:
    """With more footprints in the open pass.

    Args:
        predictors: (footprint, predictor).
        departure: (footprint, channel) K.
        weight: (footprint, channel) the inverse of the noise's variance; 0 to leave a value out.
    """
    normal = (weight.T @ _products(predictors)).reshape(known.normal.shape)
    right = (weight * np.where(weight > 0, departure, 0)).T @ predictors
    return replace(known, normal=known.normal + normal, right=known.right + right)


def estimate(known: Learned) -> Estimate:
    """From all passes, with the open one as far as it has come."""
    prior, found = (
        known.prior,
        Estimate(doubles(known.mean.copy()), doubles(known.covariance.copy())),
    )
    normal, right, offset, floor = map(
        doubles, (known.normal, known.right, prior.offset, prior.floor)
    )
    _estimate(normal, right, doubles(_pass_error(known)), offset, floor, *found)
    return found


@short_kernel
def _estimate(
    normal: Float, right: Float, pass_error: Float, offset: Float, floor: Float, mean: Float,
    covariance: Float,
) -> None:  # fmt: skip
    """`_surprise` and `_updated` in place, plus the errors that every pass repeats.

    If (1 + H (Q + P)) [X y] = [H P, h - H b], then P' = P - P X and b' = b + P y.
    """
    n = len(offset)
    x, system, old = np.empty(n), np.empty((n, 2 * n + 1)), np.empty(n)
    for c in range(len(mean)):
        weight = kelvin = variance = 0.0
        for i in range(n):
            x[i], system[i, 2 * n] = 0, right[c, i]
            for j in range(n):
                x[i] += normal[c, i, j] * offset[j]
                system[i, 2 * n] -= normal[c, i, j] * mean[c, j]
            weight, kelvin = weight + x[i] * offset[i], kelvin + system[i, 2 * n] * offset[i]
        for i in range(n):
            for j in range(n):
                variance += x[i] * (pass_error[c, i, j] + covariance[c, i, j]) * x[j]
        widened = max(kelvin**2 / (variance + max(weight, 1e-12)) / _OUTLIER_SIGMAS**2, 1)
        for i in range(n):
            for j in range(n):
                by_pass = by_bias = 0.0
                for k in range(n):
                    by_pass += normal[c, i, k] * pass_error[c, k, j]
                    by_bias += normal[c, i, k] * covariance[c, k, j]
                system[i, j], system[i, n + j] = (i == j) + widened * by_pass + by_bias, by_bias
        _eliminate(system)
        for i in range(n):
            for k in range(n):
                old[k] = covariance[c, i, k]
                mean[c, i] += old[k] * system[k, 2 * n]
            for j in range(n):
                total = old[j] + _REPEATED**2 * pass_error[c, i, j]
                for k in range(n):
                    total -= old[k] * system[k, n + j]
                covariance[c, i, j] = total + floor[c] ** 2 * offset[i] * offset[j]


@inlined
def _eliminate(system: Float) -> None:
    """Gauss and Jordan's method with pivoting, which leaves the solutions right of the square."""
    rows, columns = system.shape
    for k in range(rows):
        best = k
        for i in range(k + 1, rows):
            best = i if abs(system[i, k]) > abs(system[best, k]) else best
        per_pivot = 1 / system[best, k]
        for j in range(k, columns):
            system[best, j], system[k, j] = system[k, j], system[best, j] * per_pivot
        for i in range(rows):
            factor = system[i, k] * (i != k)
            for j in range(k, columns):
                system[i, j] -= factor * system[k, j]


def warm_up() -> None:
    one = np.ones(1)
    prior = Prior(np.ones(1, int), np.eye(1), np.ones((1, 1, 1)), one, one, DAY)
    estimate(Learned.empty("", prior, 0.0))


def at_time(known: Learned, time: float) -> Learned:
    """With the open pass closed, if a scan of this time is not part of it.

    A scan that comes late joins the open pass. Else a backlog between live scans would make each
    of them count as a pass.
    """
    return known if -DAY < time - known.start < known.prior.pass_seconds else closed(known, time)


def closed(known: Learned, time: float) -> Learned:
    """With the open pass among the earlier ones, and an empty one open from this time."""
    prior, surprise, sampled = known.prior, _surprise(known), known.in_open_pass
    mean, covariance = _updated(known, surprise)

    turned = np.sign(known.outliers) * surprise.sigmas < -_ALLOWANCE
    outliers = ~turned * known.outliers + surprise.sigmas.clip(-_OUTLIER_SIGMAS, _OUTLIER_SIGMAS)
    outliers -= sampled * np.clip(outliers, -_ALLOWANCE, _ALLOWANCE)
    excess = np.minimum(surprise.sigmas**2, _OUTLIER_SIGMAS**2) - 1
    gain = surprise.share / np.clip(known.passes + _SCALE_PASSES[0], *_SCALE_PASSES)
    scale = np.clip(known.scale * (1 + gain * excess), *_SCALES)

    stepped = np.abs(outliers) > _STEP_SUM
    step = stepped * (2 * surprise.kelvin) ** 2
    # The drift leads back to the prior, so a long silence leaves no less known than at the start.
    drift = -np.expm1(-(_DRIFT**2) * abs(time - known.start) / DAY)
    covariance = covariance + drift * (prior.bias - covariance)
    covariance += step[:, None, None] * np.outer(prior.offset, prior.offset)
    return replace(
        Learned.empty(known.basis, prior, time),
        mean=mean,
        covariance=covariance,
        passes=known.passes + sampled,
        scale=scale,
        outliers=np.where(stepped, 0, outliers),
    )


class _Surprise(NamedTuple):
    """(channel) the open pass's mean departure less the bias. All are 0 with no samples."""

    kelvin: Float
    sigmas: Float
    share: Float  # of its variance that is the pass's error


def _surprise(known: Learned) -> _Surprise:
    offset = known.prior.offset
    sums = known.normal @ offset
    weight = np.maximum(sums @ offset, 1e-12)
    x = sums / weight[:, None]
    kelvin = known.right @ offset / weight - (x * known.mean).sum(axis=1)
    of_pass, of_bias = (
        np.einsum("ci,cij,cj->c", x, one, x) for one in (_pass_error(known), known.covariance)
    )
    variance = of_pass + of_bias + 1 / weight
    return _Surprise(kelvin, kelvin / np.sqrt(variance), of_pass / variance)


def _updated(known: Learned, surprise: _Surprise) -> Estimate:
    """The Kalman update. With the sums H and h, the pass measures b with the covariance 1/H + Q:

    W = (1 + H Q)^-1 H        P' = (1 + P W)^-1 P        b' = b + P' (1 + H Q)^-1 (h - H b)
    """
    widened = np.maximum((surprise.sigmas / _OUTLIER_SIGMAS) ** 2, 1)[:, None, None]
    normal, one = known.normal, np.eye(known.prior.offset.size)
    shrink = np.linalg.inv(one + normal @ (widened * _pass_error(known)))
    covariance = np.linalg.solve(one + known.covariance @ shrink @ normal, known.covariance)
    residual = known.right[..., None] - normal @ known.mean[..., None]
    return Estimate(known.mean + (covariance @ shrink @ residual)[..., 0], covariance)


def _pass_error(known: Learned) -> Float:
    return known.scale[:, None, None] * known.prior.pass_error


def _products(predictors: Float) -> Float:
    count, size = predictors.shape
    return (predictors[:, :, None] * predictors[:, None]).reshape(count, size * size)
