"""The bias and the sea's signal that what has been learned leads us to expect."""

from collections.abc import Callable

import numpy as np

from processors.arrays import Float
from processors.bias import (
    kalman,
    predictors,
    regression,
)
from processors.bias.learning import Known, Learned
from processors.instruments import MicrowaveSounder

_UNLEARNED_K = 2.8  # the bias of a sounder that nothing is known of
# A real slope against vapour, per 30 kg m-2: 1% of error in its absorption or its forecast mean.
_VAPOUR_SLOPE_K = 0.35
_DILUTION = 0.04  # the relative error of a forecast's column of vapour

# From (footprint, channel, predictor) values, the (footprint, channel) departure and its variance.
Predictor = Callable[[Float], tuple[Float, Float]]


def predictor_of(
    instrument: MicrowaveSounder, learned: Learned, known: Known, model: predictors.Model
) -> Predictor:
    """What is expected of departures at these positions, without any weather."""
    position, updated = known.position, known.lines > 0
    fit = None
    if model == "slides":
        fit = regression.fit(
            learned.moments, known.scatter, predictors.prior(instrument, model), position
        )

    def predict(values: Float) -> tuple[Float, Float]:
        design = kalman.design(instrument, position, values, kalman.BIAS_TERMS)
        value, variance = known.estimate.predict(design)
        if fit is None:
            variance = np.where(updated, variance + known.own_variance, _UNLEARNED_K**2)
            return value + known.own, variance
        value, of_sampling = fit.predict(values)
        return value, of_sampling + updated * variance

    return predict


def instrument_bias(
    instrument: MicrowaveSounder,
    learned: Learned,
    known: Known,
    predict: Predictor,
    values: Float,
    model: predictors.Model,
) -> tuple[Float, Float]:
    """(footprint, channel) the bias and its variance, from the instrument's own predictors.

    A window's constant is an extrapolation to no vapour. But the forecast's vapour is in both the
    predictor and the departure, so its errors give a false slope (regression dilution), the more so
    the less the vapour varies. Only the share of the slope that is likely to be real is followed.
    """
    if model == "slides":
        return predict(values)
    (mean, variance), values = learned.vapour(instrument), values.copy()
    false = known.weather.total * (_DILUTION * mean) ** 2
    false_share = false / (false + (_VAPOUR_SLOPE_K * variance) ** 2 + 1e-12)
    values[:, :, predictors.VAPOUR] += false_share * mean
    bias, of_fit = predict(values)
    return bias, of_fit + false_share * (_VAPOUR_SLOPE_K * mean) ** 2


def coefficients(instrument: MicrowaveSounder, learned: Learned, model: predictors.Model) -> Float:
    """(channel, position, predictor) K per scaled predictor."""
    if model == "slides":
        prior, position = predictors.prior(instrument, model), np.arange(instrument.positions)
        fit = regression.fit(learned.moments, learned.scatter(instrument), prior, position)
        return fit.coefficients.swapaxes(0, 1)
    return kalman.coefficients(instrument, learned.terms, learned.own)
