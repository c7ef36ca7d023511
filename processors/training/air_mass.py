"""Builds the statistics by which a missing air-mass channel is estimated from the others."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.atmosphere import PRESSURE, WATER_TO_AIR, Background
from processors.climatology import climatology
from processors.forward.microwave import simulate
from processors.instruments import MicrowaveSounder
from processors.training.recipe import Sources


def diverse_profiles(sources: Sources) -> Background:
    """Matricardi's (2008) 80 profiles, over a calm sea as warm as the air on it."""
    with np.load(sources.file("profiles/ecmwf83.npz")) as file:
        temperature = file["T_K"][:-3].astype(float)  # the last three are statistics
        mixing_ratio = file["h2o"][:-3].astype(float) * 1e-6 * WATER_TO_AIR
    zeros = np.zeros(len(temperature))
    return replace(
        climatology(0.0, zeros, zeros),
        temperature=temperature,
        humidity=mixing_ratio / (1 + mixing_ratio),
        skin_temperature=np.array([np.interp(1013.25, PRESSURE, t) for t in temperature]),
    )


def build(instrument: MicrowaveSounder, sources: Sources) -> dict[str, NDArray[Any]]:
    """The covariance of all channels' brightness temperatures with log(secant), and their means."""
    profiles = diverse_profiles(sources)
    count = len(profiles.temperature)
    rows = []
    for zenith in sources.steps([0.0, 25.0, 40.0, 50.0, 60.0]):
        for emissivity in (0.55, 0.95):
            surface = np.full((count, instrument.channel_count), emissivity)
            tb = simulate(instrument, profiles, np.full(count, zenith), surface).tb
            rows.append(np.column_stack([tb, np.full(count, -np.log(np.cos(np.radians(zenith))))]))
    samples = np.concatenate(rows)
    return {"mean": samples.mean(axis=0), "covariance": np.cov(samples.T)}
