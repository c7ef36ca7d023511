"""Joins what was learned from two stretches of scans, though the instrument jumped between them.

A stretch that is learned from nothing takes the new level as it finds it. So its mean departure
from the earlier bias is first weighed as the service would have weighed it, line by line.
"""

from dataclasses import replace

import numpy as np

from processors.bias import channel_jumps, kalman, tracking
from processors.bias.correction import Settings
from processors.bias.learning import Learned, merge
from processors.bias.upgrade import upgraded
from processors.instruments import MicrowaveSounder

_UNUSUAL_SIGMAS = 2.5  # as at the start of a pass in `tracking`


def joined(
    instrument: MicrowaveSounder, earlier: Learned, later: Learned, settings: Settings
) -> Learned:
    """As `merge`, for a `later` of one pass. It counts for little if it is unusual."""
    earlier, later = upgraded(instrument, earlier), upgraded(instrument, later)
    sums, count = later.moments[:, :, 0], later.samples.sum(axis=1)
    expected = kalman.coefficients(instrument, earlier.terms, earlier.own) * sums[:, :, :-1]
    level = (sums[:, :, -1].sum(axis=1) - expected.sum(axis=(1, 2))) / np.maximum(count, 1)
    design = kalman.design(instrument, np.arange(instrument.positions), sums.swapaxes(0, 1))
    design = design.sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None, None]
    variance = earlier.estimate.predict(design, kalman.BIAS_TERMS)[1][0]
    weather = earlier.weather(instrument).total

    verdict = channel_jumps.weigh(
        instrument,
        earlier.evidence,
        later.time.max(),
        later.samples.max() * instrument.scan_period,
        level,
        count,
        0 * level,
        weather,
        earlier.scatter(instrument),
        variance,
    )
    estimate, moments = tracking.accept(
        instrument, earlier.estimate, earlier.moments, verdict.accepted, verdict.variance
    )
    earlier = replace(earlier.with_estimate(estimate, verdict.accepted != 0), moments=moments)
    left = level - verdict.accepted
    unusual = left**2 > _UNUSUAL_SIGMAS**2 * (weather + variance)
    towards = kalman.direction(instrument, kalman.CONSTANT) - kalman.direction(
        instrument, kalman.PASS
    )
    later = later.with_estimate(kalman.moved(later.estimate, towards, 0 * left, left**2), unusual)
    both = merge(instrument, earlier, later, settings.memory_hours)
    return replace(both, evidence=verdict.evidence)
