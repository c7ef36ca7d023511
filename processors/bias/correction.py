"""Correct one scan with what was known before it, then learn from it."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.atmosphere import Background
from processors.bias import jumps, predictors, regression, screen
from processors.bias.flags import Flag
from processors.bias.learning import Learned, learn
from processors.forward import microwave
from processors.instruments import MicrowaveSounder

# No scene on Earth is outside these at these frequencies, the cores of storms included.
COLDEST_SCENE_K, WARMEST_SCENE_K = 30.0, 350.0
# A temperature channel clear of the surface is never this far from a forecast, or from climatology.
_GROSS_K, _GROSS_CLIMATOLOGY_K = 20.0, 60.0
_STUCK_FOOTPRINTS, _STUCK_SCENE_K = 8, 2.0
_ENOUGH_SAMPLES = 10
_NOISY = 3.0  # times the specified noise
_UNUSABLE_STEP_K = 1.0
_CLIMATOLOGY_ERROR_K = 3.0  # of the air just above a forecast's top

_UNUSABLE = Flag.MISSING | Flag.IMPLAUSIBLE | Flag.NO_LOCATION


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


def plausible(tb: Float) -> Bool:
    return (tb >= COLDEST_SCENE_K) & (tb <= WARMEST_SCENE_K)


def correct(
    instrument: MicrowaveSounder,
    learned: Learned,
    observation: Observation,
    background: Background,
    settings: Settings,
) -> tuple[Correction, Learned]:
    """The corrected scan, and what is known after it."""
    position, zenith = observation.position, observation.zenith
    emissivity = microwave.surface_emissivity(
        instrument, background, zenith, instrument.scan_angle[position]
    )
    simulation = microwave.simulate(instrument, background, zenith, emissivity)
    calculated = simulation.tb if observation.calculated is None else observation.calculated
    calculated = np.where(plausible(calculated) & observation.located[:, None], calculated, np.nan)
    observed = np.where(plausible(observation.tb), observation.tb, np.nan)
    departure = observed - calculated
    sees_surface = screen.sees_surface(simulation, zenith)
    flags = _scene_flags(instrument, observation, background, simulation, departure, sees_surface)

    scatter = learned.scatter(instrument)
    prior = predictors.prior(instrument, settings.model)
    fit = regression.fit(learned.moments, scatter, prior, position)
    # With no calculation to trust, the observed channels stand in as predictors.
    untrusted = Flag.CLIMATOLOGY | Flag.ABOVE_FORECAST_TOP | Flag.NOT_CALCULATED
    trusted = np.isfinite(calculated) & (flags & untrusted == 0)
    sound = (flags & (Flag.IMPLAUSIBLE | Flag.LEVEL1_QUALITY) == 0) & ~_noisy(instrument, scatter)
    stand_in = np.where(sound, observed, np.nan)
    for _ in range(2):  # the second time with their own bias off, as it is off a calculation
        best = np.where(trusted, calculated, stand_in)
        of_instrument = predictors.instrument_predictors(instrument, best, zenith)
        bias, bias_variance = fit.predict(of_instrument)
        if trusted[:, ~instrument.has_role("window")].all():
            break
        stand_in = stand_in - bias
    of_sea = predictors.sea_predictors(
        instrument,
        background,
        simulation.per_emissivity,
        observation.azimuth,
        screen.open_sea(background),
    )
    expected, variance = fit.predict(of_instrument + of_sea)

    residual = screen.Residual(
        np.where(flags == 0, departure - expected, np.nan), variance, scatter
    )
    sees_water = sees_surface | instrument.has_role("humidity")
    high_cloud = screen.high_cloud(instrument, residual, position, settings.high_cloud_k)
    flags |= Flag.HIGH_CLOUD * high_cloud
    flags |= Flag.CLOUD_WATER * (screen.cloud_water(instrument, residual) & sees_water)
    clear, outlier = flags == 0, screen.outlier(residual)
    samples = np.dstack([of_instrument + of_sea, departure])
    after = learn(
        instrument, learned, position, samples, residual, clear, outlier, settings.memory_hours
    )

    step = _suspected_step(instrument, after, scatter)[position]
    flags |= Flag.OUTLIER * outlier | Flag.UNSETTLED * (step != 0)
    flags |= Flag.UNLEARNED * ~learned.samples.any(axis=1) | Flag.NOISY * _noisy(
        instrument, scatter
    )
    flags |= Flag.FEW_SAMPLES * (learned.samples.T[position] < _ENOUGH_SAMPLES)
    unusable = (flags & _UNUSABLE != 0) | (observation.quality > 1) | (abs(step) > _UNUSABLE_STEP_K)
    flags |= Flag.DO_NOT_USE * unusable

    # Only in a temperature channel is the scatter mostly the instrument's, and not the forecast's.
    noise = np.where(instrument.has_role("temperature"), scatter, instrument.noise)
    ours = trusted & (observation.calculated is None)
    borrowed = np.where(ours, simulation.above_top * _CLIMATOLOGY_ERROR_K, 0)
    uncertainty = np.sqrt(noise**2 + bias_variance + step**2 + borrowed**2)
    correction = Correction(
        tb=observed - bias,
        bias=bias,
        departure=departure - bias,
        sea_signal=expected - bias,
        uncertainty=np.where(np.isnan(observed), np.nan, uncertainty),
        flags=flags.astype(np.uint32),
    )
    return correction, after


def _scene_flags(
    instrument: MicrowaveSounder,
    observation: Observation,
    background: Background,
    simulation: microwave.Simulation,
    departure: Float,
    sees_surface: Bool,
) -> Int:
    """Every reason, short of cloud, why a departure says nothing of the bias."""
    flags = Flag.MISSING * np.isnan(observation.tb)
    flags |= Flag.NO_LOCATION * ~observation.located[:, None]
    flags |= Flag.LEVEL1_QUALITY * (observation.quality > 0)
    # Off the open sea, nothing tells whether a humidity channel is looking at rain.
    needs_sea = sees_surface | instrument.has_role("humidity") | instrument.has_role("window")
    flags |= Flag.LAND_OR_ICE * (needs_sea & ~screen.open_sea(background)[:, None])
    if observation.calculated is None:
        forecast = background.from_forecast[:, None]
        guessed = forecast & ~background.surface_known[:, None]
        flags |= Flag.CLIMATOLOGY * ~forecast
        flags |= Flag.ABOVE_FORECAST_TOP * (forecast & screen.above_top(simulation))
        flags |= Flag.SURFACE_GUESSED * (
            guessed & screen.needs_sea_state(simulation, observation.zenith)
        )
    else:
        flags |= Flag.NOT_CALCULATED * ~plausible(observation.calculated)
    loose = flags & (Flag.CLIMATOLOGY | Flag.ABOVE_FORECAST_TOP) != 0
    gross = np.abs(departure) > np.where(loose, _GROSS_CLIMATOLOGY_K, _GROSS_K)
    impossible = ~np.isnan(observation.tb) & ~plausible(observation.tb)
    stuck = _stuck(observation.tb, departure)
    return np.asarray(flags | Flag.IMPLAUSIBLE * (impossible | stuck | (gross & ~needs_sea)))


def _stuck(tb: Float, departure: Float) -> Bool:
    """(channel) gives one value all along the scan, though the scene and most channels vary.

    The regression would learn a slope of -1 from it, and pass off the calculation as observed.
    """
    even = (tb == tb[0]).all(axis=0)
    if len(tb) < _STUCK_FOOTPRINTS or not 0 < even.sum() < np.isfinite(tb[0]).sum() / 2:
        return np.zeros(tb.shape[1], bool)
    return np.asarray(even & (np.ptp(departure, axis=0) > _STUCK_SCENE_K))


def _noisy(instrument: MicrowaveSounder, scatter: Float) -> Bool:
    return instrument.has_role("temperature") & (scatter > _NOISY * instrument.noise)


def _suspected_step(instrument: MicrowaveSounder, learned: Learned, scatter: Float) -> Float:
    """(position, channel) K by which the bias seems to have jumped; mostly 0."""
    level, votes, window = learned.jump_level.T, learned.jump_votes.T, instrument.has_role("window")
    return np.where(
        jumps.suspected(level, votes, scatter, instrument.scan_period, window), level, 0
    )
