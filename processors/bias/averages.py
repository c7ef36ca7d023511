"""Running means that forget, as (channel, 2) arrays of their weight and their weighted sum."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, short_kernel
from processors.gaps.quantiles import column_quantiles

USUAL_PASS_SECONDS = 700.0
_REGRESSION_MEMORY = 50000.0  # values


class Averages(NamedTuple):
    """Those that are kept of each channel, in the order in which they are stored."""

    pass_variance: Float  # K^2; see kalman
    patch_variance: Float
    line_variance: Float  # K^2 of a line's median residual
    recent_noise: Float  # K
    usual_noise: Float
    land_product: Float  # K^2; see land
    land_square: Float
    cloud_product: Float  # K^2; see cloud
    cloud_square: Float

    def stacked(self) -> Float:
        """(channel, average, 2) as they are stored."""
        return np.concatenate(self, axis=1).reshape(-1, len(self), 2)


MEMORY = {
    "pass_variance": 20.0,  # passes
    "patch_variance": 10.0,
    "line_variance": 100.0,  # lines
    "recent_noise": 30.0,
    "usual_noise": 5000.0,
    **dict.fromkeys(Averages._fields[-4:], _REGRESSION_MEMORY),
}


def added(sums: Float, value: Float, count: Float | Int | Bool, memory: float) -> Float:
    """With (channel) `count` more samples, whose mean is `value`, as if they came one by one."""
    if not sums.shape == (value.size, 2) == (count.size, 2):
        raise ValueError(f"{value.size} values do not fit sums of shape {sums.shape}")
    sums = np.array(sums, float, order="C")
    _add(sums, doubles(value), doubles(count), float(memory))
    return sums


@short_kernel
def _add(sums: Float, value: Float, count: Float, memory: float) -> None:
    for c in range(len(sums)):
        if count[c] > 0:
            kept = (1 - 1 / memory) ** count[c]
            weight = memory * (1 - kept)
            sums[c, 0] = sums[c, 0] * kept + weight
            sums[c, 1] = sums[c, 1] * kept + weight * value[c]


def mean(sums: Float, prior: Float | float, prior_weight: float) -> Float:
    return np.asarray((prior_weight * prior + sums[:, 1]) / (prior_weight + sums[:, 0]))


def regressed(
    product: Float, square: Float, x: Float, y: Float, taken: Bool
) -> tuple[Float, Float]:
    """The means of x y and of x^2, with the `taken` values of (footprint, channel) added."""
    count = taken.sum(axis=0)
    x, y, some = np.where(taken, x, 0), np.where(taken, y, 0), np.maximum(count, 1)
    return (
        added(product, np.einsum("fc,fc->c", x, y) / some, count, _REGRESSION_MEMORY),
        added(square, np.einsum("fc,fc->c", x, x) / some, count, _REGRESSION_MEMORY),
    )


def slope(product: Float, square: Float, prior_samples: float) -> Float:
    """Of y on x. The prior is a slope of 1, as if from so many samples with x = 1."""
    return np.asarray((prior_samples + product[:, 1]) / (prior_samples + square[:, 1]))


def merged(earlier: Float, later: Float, memory: float) -> Float:
    """`later` began from nothing. Its weight tells how much of `earlier` is forgotten."""
    return np.asarray(earlier * np.maximum(1 - later[:, :1] / memory, 0) + later)


def median(values: Float, quantile: float = 0.5) -> tuple[Float, Int]:
    """(channel) of the (footprint, channel) values that are not NaN, and how many those are."""
    found, count = column_quantiles(doubles(values), np.array([quantile]), 1)
    return found[0], count
