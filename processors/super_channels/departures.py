"""Super channels less the background's clear sky, and what makes a departure doubtful."""

import numpy as np

from processors.arrays import Bool, Float, Int, singles
from processors.atmosphere import PRESSURE, Background
from processors.forward import infrared
from processors.gaps.layout import SUNLIT_FROM
from processors.gaps.spectrum import Filled
from processors.infrared_bias.sounder import OPEN_SEA, sea_share, sensitivity
from processors.super_channels.average import Averages
from processors.super_channels.flags import Flag, flagged
from processors.super_channels.groups import Groups

_LAND_EMISSIVITY = 0.97  # a round figure, for ice too; such departures are flagged
_SEES_SURFACE = 0.01  # transmittance; an error of 5 K there is then 0.05 K
_MOSTLY_ABOVE = 0.25  # of a weighting function, above the forecast's top
_HUMIDITY_K = 1.0  # or so much error from the humidity above the forecast's


def calculate(
    groups: Groups, background: Background, zenith: Float, noise: Float | None = None
) -> Float:
    """(footprint, group) clear-sky radiance; to a tenth of the (group) `noise`, if given."""
    sea = groups.model.sea_emissivity(zenith, background.wind_speed)
    emissivity = _LAND_EMISSIVITY + sea_share(background)[:, None] * (sea - _LAND_EMISSIVITY)
    return infrared.simulate(groups.model, background, zenith, emissivity, noise=noise).radiance


def from_members(groups: Groups, spectra: Filled, calculated: Float) -> tuple[Float, Bool]:
    """(footprint, group) observed less calculated radiance, and where few members have both.

    Args:
        calculated: (footprint, channel) in the order of the channels' numbers; NaN if not given.
    """
    columns = spectra.layout.index
    observed = np.where(spectra.shared_error[:, columns] == 0, spectra.best[:, columns], np.nan)
    apart = observed - calculated
    return groups.mean(apart), groups.mean(np.isnan(apart).astype(float)) > 0.5


def doubts(groups: Groups, background: Background, sunlit: Bool, ours: bool) -> Int:
    """(footprint, group) flags. A calculation that is not `ours` owes the background nothing."""
    surface = groups.transmittance[-1] > _SEES_SURFACE
    top = np.minimum(np.searchsorted(PRESSURE, background.top), len(groups.transmittance) - 1)
    above = groups.transmittance[top] < 1 - _MOSTLY_ABOVE
    above |= sensitivity(groups.model).humidity_error(background) > _HUMIDITY_K
    forecast = background.from_forecast[:, None]
    return flagged(
        {
            Flag.SUNLIGHT: sunlit[:, None] & (groups.model.planck.wavenumber > SUNLIT_FROM),
            Flag.LAND_OR_ICE: ~(sea_share(background) >= OPEN_SEA)[:, None],
            Flag.CLIMATOLOGY: ours & ~forecast,
            Flag.ABOVE_FORECAST_TOP: ours & forecast & above,
            Flag.SURFACE_GUESSED: ours & forecast & ~background.surface_known[:, None] & surface,
        }
    )


def depart(
    groups: Groups, observed: Averages, calculated: Float, doubtful: Int, clear_limit: float
) -> tuple[Float, Int]:
    """(footprint, group) departures in K, and all the flags.

    A footprint is taken for clear only if its observed window groups, weighted by their noise,
    depart by no more than `clear_limit`.
    """
    departure = observed.tb - groups.planck.temperature(singles(calculated))
    lacking = np.isnan(departure) & ~np.isnan(observed.tb)
    flags = observed.flags | doubtful | flagged({Flag.NOT_CALCULATED: lacking})
    near = np.abs(in_window(groups, observed, departure, flags)) <= clear_limit
    judged = flags[:, :1] & Flag.CLIMATOLOGY == 0
    return departure, flags | flagged({Flag.CLOUD: judged & ~near[:, None]})


def in_window(groups: Groups, observed: Averages, departure: Float, flags: Int) -> Float:
    """(footprint) the mean departure of the usable window groups, weighted by their noise."""
    window = groups.window
    sound = flags[:, window] & (Flag.DO_NOT_USE | Flag.NOT_CALCULATED) == 0
    with np.errstate(all="ignore"):
        weight = np.where(sound, observed.uncertainty[:, window] ** -2, 0)
        total = (weight * np.where(sound, departure[:, window], 0)).sum(axis=1)
        return np.asarray(total / weight.sum(axis=1))
