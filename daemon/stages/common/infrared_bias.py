"""The infrared's biases, for the stages that learn and publish them."""

from dataclasses import replace

import numpy as np

from daemon.messages.product import Variable
from daemon.messages.scan import Scan
from processors.arrays import Bool, Float, singles
from processors.atmosphere import Background
from processors.forward import infrared
from processors.infrared_bias import clear_sea, kalman, sounder
from processors.infrared_bias.kalman import Learned, Prior
from state.departures import INFRARED_BIAS
from state.store import Changes

VARIABLES = {
    "bias": Variable("K", "learned mean departure over clear sea; it is not subtracted"),
    "bias_uncertainty": Variable("K", "one sigma of the bias"),
}


def resumed(stored: Learned | None, basis: str, prior: Prior, time: float) -> Learned:
    """What was stored, in the pass of this time; or nothing, if that was of other channels."""
    if stored is None or stored.basis != basis:
        return Learned.empty(basis, prior, time)
    known = kalman.at_time(stored, time)
    if known is stored:
        return known
    return replace(clear_sea.allowing_for_step(stored, known), prior=prior)


def published(known: Learned, predictors: Float) -> dict[str, Float]:
    """The (footprint, channel) values of `VARIABLES`."""
    found = kalman.estimate(known)
    sigma = np.sqrt(singles(found.variance(predictors)))
    return {"bias": singles(found.bias(predictors)), "bias_uncertainty": sigma}


def predictors_of(scan: Scan) -> Float:
    """(footprint, predictor) of a sounder's scan."""
    return sounder.predictors(scan.positions, scan.description.positions)


def of_filter_sounder(
    state: Changes,
    scan: Scan,
    model: infrared.Model,
    background: Background,
    departure: Float,
    noise: Float,
    clear: Bool,
) -> dict[str, Float]:
    """The values of `VARIABLES` as known before this scan, which then updates the state.

    Args:
        departure: (footprint, channel) observed less calculated, in K, in the model's channels.
            NaN where a value is not to be learned from, as under the sun or in a bad channel.
        noise: (footprint, channel) one sigma of the observation, in K.
        clear: (footprint) those in which the imager finds no cloud. Of these, open sea is taken.
    """
    x, sensitivity = predictors_of(scan), sounder.sensitivity(model)
    stored = state.get(INFRARED_BIAS, scan.stream)
    known = resumed(stored, model.label, sensitivity.prior, scan.time)
    values = published(known, x)
    sea = clear & scan.located & (sounder.sea_share(background) >= sounder.OPEN_SEA)
    if scan.calculated is None:
        sea &= background.from_forecast & background.surface_known
    if sea.any():
        window = sensitivity.window
        unbiased = (departure - x @ known.mean.T)[:, window].mean(axis=1)
        known, found = clear_sea.screen(known, window, unbiased, sea, np.inf, even=np.inf)
        if (counted := found.sample[:, None]).any():
            if scan.calculated is None:
                counted = counted & sensitivity.within_forecast(background)
            known = sounder.learn(known, model, x, departure, noise, counted)
        state.put(INFRARED_BIAS, scan.stream, known)
    return values
