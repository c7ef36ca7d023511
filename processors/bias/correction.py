"""Correct one scan with what was known before it, then learn from it."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.atmosphere import Background
from processors.bias import faults, jumps, predictors, regression, screen
from processors.bias.flags import Flag, flagged
from processors.bias.learning import Learned, learn
from processors.bias.roles import roles
from processors.forward import microwave
from processors.instruments import MicrowaveSounder

# A temperature channel clear of the surface is never this far from a forecast, or from climatology.
_GROSS_K, _GROSS_CLIMATOLOGY_K = 20.0, 60.0
_ENOUGH_SAMPLES = 10
_NOISY = 3.0  # times the specified noise
_ROUGH_WEATHER_K = 2.0  # what climatology may miss from one footprint to the next
_UNUSABLE_STEP_K = 1.0
_CLIMATOLOGY_ERROR_K = 3.0  # of the air just above a forecast's top

# Plain numbers, as NumPy is slow to take an enum's members.
_UNUSABLE = (Flag.MISSING | Flag.IMPLAUSIBLE | Flag.NO_LOCATION).value
_UNTRUSTED = (Flag.CLIMATOLOGY | Flag.ABOVE_FORECAST_TOP | Flag.NOT_CALCULATED).value
_UNSOUND = (Flag.IMPLAUSIBLE | Flag.LEVEL1_QUALITY).value
_ON_LAND = Flag.LAND_OR_ICE.value


@dataclass(frozen=True)
class Settings:
    model: predictors.Model = "air-mass"
    memory_hours: float = 4.0  # of clear observation at each position
    high_cloud_k: float = 1.0


@dataclass(frozen=True)
class Observation:
    """One scan line, with every channel of the instrument in its place."""

    tb: Float  # (footprint, channel) K; NaN is missing
    position: Int  # (footprint) from 0, each at most once
    zenith: Float  # (footprint) degrees from 0; any stand-in where not located
    azimuth: Float  # (footprint) degrees; NaN if not known
    located: Bool  # (footprint)
    quality: Int  # (footprint, channel) level 1's word: 0 good, 1 suspect, 2 unusable
    calculated: Float | None = None  # (footprint, channel) K, in place of our simulation


@dataclass(frozen=True)
class Correction:
    """Each field is (footprint, channel), in K but for the flags."""

    tb: Float
    bias: Float
    departure: Float  # corrected less calculated
    sea_signal: Float  # the part of the departure that wind and vapour explain
    uncertainty: Float
    flags: Int


@dataclass(frozen=True)
class _Scene:
    """A line beside its calculation. Each array is (footprint, channel)."""

    simulation: microwave.Simulation
    observed: Float  # K; NaN unless plausible
    calculated: Float  # K; likewise
    flags: Int  # every reason, short of cloud, why a departure says nothing of the bias
    trusted: Bool  # the calculation may serve as a predictor
    sees_surface: Bool


def correct(
    instrument: MicrowaveSounder,
    learned: Learned,
    observation: Observation,
    background: Background,
    settings: Settings,
) -> tuple[Correction, Learned]:
    """The corrected scan, and what is known after it."""
    position, role = observation.position, roles(instrument)
    scene = _scene(instrument, observation, background)
    departure, flags = scene.observed - scene.calculated, scene.flags

    scatter = learned.scatter(instrument)
    noisy = role.temperature & (scatter > _NOISY * instrument.noise)
    prior = predictors.prior(instrument, settings.model)
    fit = regression.fit(learned.moments, scatter, prior, position)
    of_instrument = _instrument_predictors(instrument, scene, observation.zenith, fit, noisy)
    of_both = of_instrument + predictors.sea_predictors(
        instrument,
        background,
        scene.simulation.per_emissivity,
        observation.azimuth,
        screen.open_sea(background),
    )
    bias, bias_variance = fit.predict(of_instrument)
    expected, variance = fit.predict(of_both)

    unexplained = departure - expected
    residual = screen.Residual(np.where(flags == 0, unexplained, np.nan), variance, scatter)
    high_cloud = screen.high_cloud(instrument, residual, position, settings.high_cloud_k)
    cloud_water = screen.cloud_water(instrument, residual) & (scene.sees_surface | role.humidity)
    clear, outlier = (flags == 0) & ~(high_cloud | cloud_water), screen.outlier(residual)
    new_step = jumps.across_the_line(residual.value, outlier, role.window)
    samples = np.concatenate([of_both, departure[:, :, None]], axis=2)
    refused = outlier | (new_step != 0)
    after = learn(
        instrument, learned, position, samples, residual, clear, refused, settings.memory_hours
    )

    # Only in a temperature channel is the scatter mostly the instrument's, and not the forecast's.
    even = role.temperature & (flags & (_UNSOUND | _ON_LAND) == 0) & ~cloud_water
    on_climatology = observation.calculated is None and not background.from_forecast.all()
    least = np.maximum(_NOISY * instrument.noise, _ROUGH_WEATHER_K * on_climatology)
    sudden = faults.noise_along(np.where(even, unexplained, np.nan), position, least)
    noise = np.where(role.temperature, np.maximum(scatter, sudden), instrument.noise)
    level, votes = after.jump_level.T[position], after.jump_votes.T[position]
    lasting = jumps.suspected(level, votes, scatter, instrument.scan_period, role.window)
    step = np.where(lasting, level, new_step)
    unusable = (flags & _UNUSABLE != 0) | (observation.quality > 1) | (abs(step) > _UNUSABLE_STEP_K)
    reasons = {
        Flag.DO_NOT_USE: unusable,
        Flag.UNLEARNED: ~learned.samples.any(axis=1),
        Flag.FEW_SAMPLES: learned.samples.T[position] < _ENOUGH_SAMPLES,
        Flag.UNSETTLED: step != 0,
        Flag.NOISY: noisy | (sudden > 0),
        Flag.HIGH_CLOUD: high_cloud,
        Flag.CLOUD_WATER: cloud_water,
        Flag.OUTLIER: outlier,
    }

    variance = noise**2 + bias_variance + step**2
    if observation.calculated is None:
        variance += (scene.trusted * scene.simulation.above_top * _CLIMATOLOGY_ERROR_K) ** 2
    correction = Correction(
        tb=scene.observed - bias,
        bias=bias,
        departure=departure - bias,
        sea_signal=expected - bias,
        uncertainty=np.where(np.isnan(scene.observed), np.nan, np.sqrt(variance)),
        flags=flags | flagged(flags.shape, reasons),
    )
    return correction, after


def _scene(
    instrument: MicrowaveSounder, observation: Observation, background: Background
) -> _Scene:
    zenith, role, located = observation.zenith, roles(instrument), observation.located[:, None]
    emissivity = microwave.surface_emissivity(
        instrument, background, zenith, instrument.scan_angle[observation.position]
    )
    simulation = microwave.simulate(instrument, background, zenith, emissivity)
    sees_surface, needs_sea_state = screen.surface_in_view(simulation, zenith)
    # Off the open sea, nothing tells whether a humidity channel is looking at rain.
    needs_sea = sees_surface | ~role.temperature
    missing, possible = np.isnan(observation.tb), faults.plausible(observation.tb)
    observed = np.where(possible, observation.tb, np.nan)
    reasons = {
        Flag.MISSING: missing,
        Flag.NO_LOCATION: ~located,
        Flag.LEVEL1_QUALITY: observation.quality > 0,
        Flag.LAND_OR_ICE: needs_sea & ~screen.open_sea(background)[:, None],
    }
    if (calculated := observation.calculated) is None:
        calculated, forecast = simulation.tb, background.from_forecast[:, None]
        above_top, usable = screen.above_top(simulation), faults.plausible(calculated)
        limit = np.where(above_top | ~forecast, _GROSS_CLIMATOLOGY_K, _GROSS_K)
        reasons[Flag.CLIMATOLOGY] = ~forecast
        reasons[Flag.ABOVE_FORECAST_TOP] = forecast & above_top
        guessed = forecast & ~background.surface_known[:, None]
        reasons[Flag.SURFACE_GUESSED] = guessed & needs_sea_state
    else:
        # One that neither the observation nor our own calculation is near is a fill value.
        limit = np.asarray(_GROSS_K)
        strange = ~needs_sea & (np.abs(calculated - simulation.tb) > _GROSS_CLIMATOLOGY_K)
        usable = faults.plausible(calculated) & (~strange | (abs(observed - calculated) <= limit))
        reasons[Flag.NOT_CALCULATED] = ~usable
    calculated = np.where(usable & located, calculated, np.nan)

    distance = np.where(needs_sea, np.nan, np.abs(observed - calculated))
    gross = distance > limit
    false = ~possible | gross | faults.stuck_or_padded(observed, calculated)
    if gross.any():
        false |= faults.wrongly_scaled(gross, ~np.isnan(distance))
    reasons[Flag.IMPLAUSIBLE] = false & ~missing
    flags = flagged(observed.shape, reasons)
    # Of a gross departure, it is not known which side is wrong.
    trusted = usable & located & ~gross & (flags & _UNTRUSTED == 0)
    return _Scene(simulation, observed, calculated, flags, trusted, sees_surface)


def _instrument_predictors(
    instrument: MicrowaveSounder, scene: _Scene, zenith: Float, fit: regression.Fit, noisy: Bool
) -> Float:
    """With no calculation to trust, the observed channels stand in, less their own bias."""

    def with_stand_in(tb: Float) -> Float:
        best = np.where(scene.trusted, scene.calculated, tb)
        return predictors.instrument_predictors(instrument, best, zenith)

    sound = np.where((scene.flags & _UNSOUND == 0) & ~noisy, scene.observed, np.nan)
    first = with_stand_in(sound)
    if (scene.trusted | roles(instrument).window).all():
        return first
    return with_stand_in(sound - fit.predict(first)[0])
