"""How wrong the forecast usually is in each channel, learned from the departures themselves."""

import numpy as np

from processors.arrays import Bool, Float
from processors.bias import averages
from processors.bias.averages import MEMORY, Averages
from processors.bias.kalman import Weather
from processors.bias.roles import roles
from processors.instruments import MicrowaveSounder

# The error of a short forecast, in K: of a whole pass, and again of its patches.
_TEMPERATURE_K, _WINDOW_K, _HUMIDITY_K = 0.2, 0.7, 1.0
_PASS_PRIOR, _PATCH_PRIOR = 2.0, 0.3  # passes' worth of belief in that
_LEAST = 0.4  # of that; a forecast that has been perfect for a week may yet go wrong
_CLIP = 2.5**2  # times the usual variance, so that one bad forecast does not become the usual


def usual(instrument: MicrowaveSounder, known: Averages) -> Weather:
    role = roles(instrument)
    prior = np.where(role.window, _WINDOW_K, np.where(role.humidity, _HUMIDITY_K, _TEMPERATURE_K))
    least = (_LEAST * prior) ** 2
    return Weather(
        np.maximum(averages.mean(known.pass_variance, prior**2, _PASS_PRIOR), least),
        np.maximum(averages.mean(known.patch_variance, prior**2, _PATCH_PRIOR), least),
    )


def measured(
    instrument: MicrowaveSounder,
    known: Averages,
    before: Weather,
    of_pass: Float,
    about_it: Float,
    ordinary: Bool,
    compared: Bool,
) -> Averages:
    """With one more line. The arrays are (channel).

    Args:
        before: what was `usual` until this line.
        of_pass: K^2, the square of the pass's mean departure so far.
        about_it: K^2, the line's mean square about that, less the noise's.
        ordinary: the line counts, as it has values and no jump is suspected.
        compared: the bias comes from other passes than this one.
    """
    passes = ordinary * instrument.scan_period / averages.USUAL_PASS_SECONDS
    of_pass = np.minimum(of_pass, _CLIP * before.of_pass)
    about_it = np.minimum(about_it, _CLIP * before.of_patches)
    return known._replace(
        pass_variance=averages.added(
            known.pass_variance, of_pass, passes * compared, MEMORY["pass_variance"]
        ),
        patch_variance=averages.added(
            known.patch_variance, about_it, passes, MEMORY["patch_variance"]
        ),
    )
