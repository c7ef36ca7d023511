"""The super channels' clear test, and the biases that are learned where it is passed."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.infrared_bias import clear_sea, kalman, sounder
from processors.infrared_bias.kalman import Learned
from processors.super_channels import departures, statistics
from processors.super_channels.average import Averages
from processors.super_channels.flags import Flag, free_of
from processors.super_channels.groups import Groups
from processors.super_channels.statistics import Statistics

_NOT_SEA = Flag.LAND_OR_ICE | Flag.CLIMATOLOGY | Flag.NO_LOCATION | Flag.SURFACE_GUESSED


class Departures(NamedTuple):
    """Of one scan."""

    observed: Averages
    departure: Float  # (footprint, group) K
    flags: Int
    predictors: Float  # (footprint, predictor)
    within_forecast: Bool  # (footprint, group) the calculation owes nothing to climatology


def learn(known: Learned, groups: Groups, scan: Departures, limit: float) -> tuple[Learned, Int]:
    """The biases with this scan's clear sea, and its flags with `CLOUD`.

    `limit` is the K by which a clear footprint's window may differ from that of clear sea.
    """
    flags, x = scan.flags, scan.predictors
    unbiased = scan.departure[:, groups.window] - x @ known.mean[groups.window].T
    window = departures.in_window(groups, scan.observed, unbiased, flags)
    sea = free_of(np.bitwise_or.reduce(flags[:, groups.window], axis=1), _NOT_SEA)
    known, clear = clear_sea.screen(known, groups.window, window, sea, limit)
    flags = departures.with_cloud(flags, clear.passed)
    if (rows := clear.sample).any():
        departure, noise = scan.departure[rows], scan.observed.uncertainty[rows]
        counted = statistics.clear(departure, flags[rows]) & scan.within_forecast[rows]
        known = sounder.learn(known, groups.model, x[rows], departure, noise, counted)
    return known, flags


def seeded(empty: Learned, groups: Groups, running: Statistics, within: Bool) -> Learned:
    """The biases that are in the running statistics, for a state that has no others.

    The statistics do not say how many passes they had, so they count as one. Only the groups that
    are `within` the forecast at some footprint are taken.
    """
    x = sounder.predictors(np.arange(len(running.count)) + 1, len(running.count))
    count = running.count * within.any(axis=0)
    known = sounder.learn(empty, groups.model, x, running.mean, np.zeros(1), count)
    return kalman.closed(known, known.start)
