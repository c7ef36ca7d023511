"""Correct one scan with what was known before it, then learn from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.atmosphere import Background
from processors.bias import (
    cloud,
    land,
    noise,
    predictors,
    screen,
)
from processors.bias.expected import Predictor, instrument_bias, predictor_of
from processors.bias.flags import Flag, flagged
from processors.bias.learning import Learned
from processors.bias.roles import roles
from processors.bias.scene import Observation, Scene, scene_of
from processors.bias.update import screen_and_learn
from processors.bias.upgrade import upgraded
from processors.instruments import MicrowaveSounder

__all__ = ["Correction", "Observation", "Settings", "correct"]

_ENOUGH_SAMPLES = 10
_UNUSABLE_STEP_K = 1.0
_CLIMATOLOGY_ERROR_K = 8.0  # of the air above a forecast's top

# Plain numbers, as NumPy is slow to take an enum's members.
_UNUSABLE = (Flag.MISSING | Flag.IMPLAUSIBLE | Flag.NO_LOCATION).value
_UNSOUND = (Flag.IMPLAUSIBLE | Flag.LEVEL1_QUALITY).value
_ON_LAND = Flag.LAND_OR_ICE.value


@dataclass(frozen=True)
class Settings:
    model: predictors.Model = "air-mass"
    memory_hours: float = 4.0  # of clear observation
    high_cloud_k: float = 1.0


@dataclass(frozen=True)
class Correction:
    """Each field is (footprint, channel) and in K, but for `flags` and `cloud_water`."""

    tb: Float
    bias: Float
    departure: Float  # corrected less calculated
    sea_signal: Float  # the part of the departure that wind and vapour explain
    uncertainty: Float
    flags: Int
    cloud_water: Float = field(default_factory=lambda: np.empty(0))  # (footprint) kg m-2
    cloud_signal: Float = field(default_factory=lambda: np.empty(0))  # the part that it explains
    noise: Float = field(default_factory=lambda: np.empty(0))  # the instrument's, in `uncertainty`


def correct(
    instrument: MicrowaveSounder,
    learned: Learned,
    observation: Observation,
    background: Background,
    settings: Settings,
) -> tuple[Correction, Learned]:
    """The corrected scan, and what is known after it."""
    learned, role, position = upgraded(instrument, learned), roles(instrument), observation.position
    scene = scene_of(instrument, observation, background)
    departure, flags = scene.observed - scene.calculated, scene.flags
    known, running = learned.at(instrument, position), learned.running
    usual_noise = noise.usual(instrument, running)
    noisy = noise.noisy(instrument, running, known.scatter, usual_noise)

    # The bias, and the sea's signal.
    predict = predictor_of(instrument, learned, known, settings.model)
    of_instrument = _instrument_predictors(instrument, scene, observation.zenith, predict, noisy)
    of_both = of_instrument + predictors.sea_predictors(
        instrument, background, scene.simulation.per_emissivity, observation.azimuth, scene.open_sea
    )
    bias, bias_variance = instrument_bias(
        instrument, learned, known, predict, of_instrument, settings.model
    )
    expected, variance = predict(of_both)
    sound = np.where(flags & _UNSOUND == 0, departure - expected, np.nan)
    water, cloud_signal = cloud.retrieve(instrument, observation, background, scene, sound)

    # Faults that would mislead the screens.
    scattering = screen.scattering(instrument, scene.observed, sound, variance, scene.trusted)
    on_land = (flags & _ON_LAND != 0) & ~role.window
    rough = np.asarray(~scene.trusted.all(axis=0))
    even = np.where(
        on_land | (scattering & role.humidity), np.nan, sound - role.temperature * cloud_signal
    )
    sudden = noise.sudden(instrument, usual_noise, even, position, rough)

    found, after = screen_and_learn(
        instrument,
        learned,
        known,
        observation,
        scene,
        of_both,
        scattering,
        sudden,
        settings.memory_hours,
        settings.high_cloud_k,
    )
    cloudy = found.high_cloud | found.cloud_water | scattering
    smooth = np.where(cloudy | (scene.sees_surface & (flags != 0)), np.nan, sound)
    running = noise.measured(
        after.running, usual_noise, smooth, position, observation.noise, sudden > 0
    )
    withheld, running = land.withheld(instrument, running, scene, departure, bias)
    learnable = np.where((flags == 0) & (found.step == 0) & ~noisy, sound, np.nan)
    cloud_signal, running = cloud.scaled(running, water, cloud_signal, learnable)
    after = replace(after, averages=running.stacked())

    unusable = (flags & _UNUSABLE != 0) | (observation.quality > 1)
    reasons = {
        Flag.DO_NOT_USE: unusable | (np.abs(found.step) > _UNUSABLE_STEP_K),
        Flag.UNLEARNED: known.lines == 0,
        Flag.FEW_SAMPLES: known.samples < _ENOUGH_SAMPLES,
        Flag.UNSETTLED: (found.step != 0) | (found.doubt != 0),
        Flag.NOISY: noisy | (sudden > 0),
        Flag.HIGH_CLOUD: found.high_cloud,
        Flag.CLOUD_WATER: found.cloud_water,
        Flag.SCATTERING: scattering,
        Flag.OUTLIER: found.outlier,
    }
    nedt = np.maximum(noise.recent(instrument, running, known.scatter), sudden)
    nedt = np.where(np.isnan(scene.observed), np.nan, nedt)
    variance = nedt**2 + bias_variance + np.maximum(found.step**2, found.doubt**2) + withheld**2
    if observation.calculated is None:
        variance += (scene.trusted * scene.simulation.above_top * _CLIMATOLOGY_ERROR_K) ** 2
    subtracted = bias - withheld
    correction = Correction(
        tb=scene.observed - subtracted,
        bias=subtracted,
        departure=departure - subtracted,
        sea_signal=expected - bias,
        uncertainty=np.sqrt(variance),
        flags=flags | flagged(flags.shape, reasons),
        cloud_water=water,
        cloud_signal=cloud_signal,
        noise=nedt,
    )
    return correction, after


def _instrument_predictors(
    instrument: MicrowaveSounder, scene: Scene, zenith: Float, predict: Predictor, noisy: Bool
) -> Float:
    """With no calculation to trust, the observed channels stand in, less their own bias."""

    def with_stand_in(tb: Float) -> Float:
        best = np.where(scene.trusted, scene.calculated, tb)
        return predictors.instrument_predictors(instrument, best, zenith)

    sound = np.where((scene.flags & _UNSOUND == 0) & ~noisy, scene.observed, np.nan)
    first = with_stand_in(sound)
    if (scene.trusted | roles(instrument).window).all():
        return first
    return with_stand_in(sound - predict(first)[0])
