"""Screens one line against the bias and the weather, and updates both with what passes."""

from dataclasses import dataclass, replace

import numpy as np

from processors.arrays import Bool, Float
from processors.bias import (
    averages,
    channel_jumps,
    jumps,
    kalman,
    screen,
    tracking,
)
from processors.bias.learning import Known, Learned, learn
from processors.bias.roles import roles
from processors.bias.scene import Observation, Scene
from processors.instruments import MicrowaveSounder

_KNOWN_SAMPLES = 10
_CLEAREST = 0.1  # the quantile of an overcast line that is taken for its level


@dataclass(frozen=True)
class Found:
    """Each broadcasts to (footprint, channel)."""

    high_cloud: Bool
    cloud_water: Bool
    outlier: Bool
    step: Float  # K by which the instrument seems to have jumped
    doubt: Float  # K of a departure that may be such a jump, or weather


def screen_and_learn(
    instrument: MicrowaveSounder,
    learned: Learned,
    known: Known,
    observation: Observation,
    scene: Scene,
    values: Float,
    scattering: Bool,
    sudden: Float,
    memory_hours: float,
    high_cloud_k: float,
) -> tuple[Found, Learned]:
    """`values` are the predictors. The screens judge each departure against bias and weather."""
    role, position, period = roles(instrument), observation.position, instrument.scan_period
    time = learned.time.max() + period if observation.time is None else observation.time
    seconds = np.where(learned.time > 0, np.abs(time - learned.time), np.inf)
    weather, scatter = known.weather, known.scatter
    estimate = kalman.advance(known.estimate, weather, seconds, period / (3600 * memory_hours))
    design, departure = (
        kalman.design(instrument, position, values),
        scene.observed - scene.calculated,
    )
    judged = np.where(scene.flags == 0, departure, np.nan) - known.own
    own_variance, spread = known.own_variance, np.maximum(scatter, sudden)

    def against(estimate: kalman.Estimate, terms: int = kalman.TERMS) -> screen.Residual:
        expected, variance = estimate.predict(design, terms)
        return screen.Residual(judged - expected, variance + own_variance, spread)

    residual, from_bias = against(estimate), against(estimate, kalman.BIAS_TERMS)

    def wet(residual: screen.Residual, step: Float) -> Bool:
        sheet = replace(from_bias, value=from_bias.value - step)
        found = screen.cloud_sheet(instrument, sheet, weather.total)
        found |= screen.cloud_water(instrument, residual)
        return np.asarray(found & (scene.sees_surface | role.humidity))

    step = channel_jumps.column(learned.evidence, "suspected")
    cloud_water = wet(residual, step)
    above = np.where((cloud_water | scattering) & ~role.window, np.nan, residual.value)
    surprise = tracking.absorb(
        instrument, learned, estimate, design, replace(residual, value=above), seconds
    )
    if surprise.estimate is not estimate:
        residual = against(surprise.estimate)
        cloud_water = wet(residual, step + surprise.abrupt)
    high_cloud = screen.high_cloud(instrument, residual, position, high_cloud_k)
    clear = (scene.flags == 0) & ~(high_cloud | cloud_water | scattering)
    outlier = screen.outlier(residual)

    # A window that has jumped looks overcast, so its level is then that of its clearest values.
    count = clear.sum(axis=0)
    level = np.where(clear, from_bias.value, 0).sum(axis=0) / np.maximum(count, 1)
    if (overcast := role.window & (count == 0)).any():
        clearest, seen = averages.median(from_bias.value, _CLEAREST)
        overcast &= 2 * seen > instrument.positions
        level, count = np.where(overcast, clearest, level), count + overcast
    verdict = channel_jumps.weigh(
        instrument,
        learned.evidence,
        time,
        period,
        level,
        count,
        surprise.abrupt,
        weather.total,
        spread,
        averages.median(np.where(np.isnan(judged), np.nan, from_bias.variance))[0],
    )
    step = channel_jumps.column(verdict.evidence, "suspected") + verdict.accepted

    # Until each position's own bias is known, it looks like noise along the scan.
    refused = outlier | ((sudden > 0) & (own_variance < scatter**2 / _KNOWN_SAMPLES))
    after = tracking.follow(
        instrument,
        learned,
        known,
        surprise,
        verdict,
        design,
        residual,
        from_bias.value,
        clear & ~refused,
        time,
    )
    after = learn(
        instrument,
        after,
        position,
        np.concatenate([values, departure[:, :, None]], axis=2),
        replace(residual, scatter=scatter),
        clear,
        refused | (step != 0),
        memory_hours,
    )
    if jumps.lasted(after.jump_votes, period).any():
        level, votes = after.jump_level.T[position], after.jump_votes.T[position]
        step = step + level * jumps.suspected(level, votes, scatter, period, role.window)
    return Found(high_cloud, cloud_water, outlier, step, verdict.doubt), after
