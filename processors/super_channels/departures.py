"""Super channels less the background's clear sky, and what makes a departure doubtful."""

import numpy as np

from processors.arrays import Bool, Float, Int, singles
from processors.atmosphere import Background
from processors.forward import infrared
from processors.gaps.layout import SUNLIT_FROM
from processors.gaps.spectrum import Filled
from processors.infrared_bias.sounder import OPEN_SEA, level_below, sea_share, sensitivity
from processors.super_channels.average import Averages
from processors.super_channels.flags import Flag, flagged, free_of
from processors.super_channels.groups import Groups

_LAND_EMISSIVITY = 0.97  # a round figure, for ice too; such departures are flagged
_SEES_SURFACE = 0.01  # transmittance; an error of 5 K there is then 0.05 K
_MOSTLY_ABOVE = 0.25  # of a weighting function, above the forecast's top
_HUMIDITY_K = 1.0  # or so much error from the humidity above the forecast's


def calculate(
    groups: Groups, background: Background, zenith: Float, noise: Float | None = None
) -> Float:
    """(footprint, group) clear-sky radiance; to a tenth of the (group) `noise`, if given."""
    emissivity, share = (
        groups.model.sea_emissivity(zenith, background.wind_speed),
        sea_share(background),
    )
    if (share != 1).any():
        emissivity = _LAND_EMISSIVITY + share[:, None] * (emissivity - _LAND_EMISSIVITY)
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
    hidden = groups.transmittance < 1 - _MOSTLY_ABOVE
    above = hidden.take(level_below(background.top), axis=0, mode="clip")
    moist = sensitivity(groups.model).humidity_above > _HUMIDITY_K
    above |= moist[level_below(background.humidity_top)]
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
    departure, flags = difference(groups, observed, calculated, doubtful)
    window = in_window(groups, observed, departure[:, groups.window], flags)
    return departure, with_cloud(flags, np.abs(window) <= clear_limit)


def difference(
    groups: Groups, observed: Averages, calculated: Float, doubtful: Int
) -> tuple[Float, Int]:
    """(footprint, group) departures in K, and all the flags but `CLOUD`."""
    departure = observed.tb - groups.planck.temperature(singles(calculated))
    lacking = np.isnan(departure) & ~np.isnan(observed.tb)
    return departure, observed.flags | doubtful | flagged({Flag.NOT_CALCULATED: lacking})


def with_cloud(flags: Int, clear: Bool) -> Int:
    """With `CLOUD` at the footprints that are not clear, unless only climatology says so."""
    return flags | flagged({Flag.CLOUD: free_of(flags[:, :1], Flag.CLIMATOLOGY) & ~clear[:, None]})


def in_window(groups: Groups, observed: Averages, departure: Float, flags: Int) -> Float:
    """(footprint) the mean of the usable (footprint, window group) departures, by their noise."""
    window = groups.window
    sound = free_of(flags[:, window], Flag.DO_NOT_USE | Flag.NOT_CALCULATED)
    with np.errstate(all="ignore"):
        weight = np.where(sound, 1 / observed.uncertainty[:, window] ** 2, 0)
        return np.asarray((weight * np.where(sound, departure, 0)).sum(axis=1) / weight.sum(axis=1))
