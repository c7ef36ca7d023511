"""Joins what was learned from two stretches of scans, though the instrument jumped between them.

A stretch that is learned from nothing takes the new level as it finds it. A plain merge would blend
that with the old one, for as long as the memory lasts.
"""

from dataclasses import replace

import numpy as np

from processors.bias import jumps, predictors, regression
from processors.bias.correction import Settings
from processors.bias.learning import Learned, merge
from processors.instruments import MicrowaveSounder

_STEP_SIGMAS = 2.0  # as for a challenger in `jumps`
_KEPT = 20.0  # samples' worth of the earlier slopes, as after a jump in `learning`


def joined(
    instrument: MicrowaveSounder, earlier: Learned, later: Learned, settings: Settings
) -> Learned:
    """As `merge`. But each of `later`'s samples first votes for its cell's mean residual."""
    scatter, positions = earlier.scatter(instrument), np.arange(instrument.positions)
    prior = predictors.prior(instrument, settings.model)
    means = (later.moments[:, :, 0] / np.maximum(later.samples, 1)[:, :, None]).swapaxes(0, 1)
    fit = regression.fit(earlier.moments, scatter, prior, positions)
    expected, variance = fit.predict(means[:, :, :-1])
    step, scatter = (means[:, :, -1] - expected).T, scatter[:, None]

    window = instrument.has_role("window")[:, None]
    jumped = np.abs(step) > _STEP_SIGMAS * np.sqrt(scatter**2 + variance.T)
    jumped &= jumps.elected(
        step, later.samples, earlier.samples, scatter, instrument.scan_period, window
    )
    moments = earlier.moments.copy()
    share = _KEPT / np.maximum(earlier.samples[jumped], _KEPT)
    moments[jumped] = regression.shifted(moments[jumped], step[jumped]) * share[:, None, None]
    return merge(instrument, replace(earlier, moments=moments), later, settings.memory_hours)
