"""From an estimated state to the published profiles, their uncertainty and their flags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int, singles
from processors.atmosphere import PRESSURE
from processors.sounding.flags import UNUSABLE, Flag
from processors.sounding.optimal_estimation import Estimate
from processors.sounding.prior import LEVELS, MODES, Prior, saturated

# hPa, from the ground up. They include the levels of weather charts.
PUBLISHED: Float = np.r_[1025:99:-25, 85, 70, 60, 50, 40, 30, 20, 15, 10, 7, 5, 3, 2, 1].astype(
    float
)
# (published level, models' level) interpolation, linear in ln p.
_TO_PUBLISHED = singles(
    np.array([np.interp(np.log(PUBLISHED), np.log(PRESSURE), one) for one in np.eye(LEVELS)]).T
)
_MOSTLY_PRIOR = 0.8  # of the prior's variance is left
_POOR_FIT = 4.0  # chi-square per channel


@dataclass(frozen=True)
class Soundings:
    """The first seven are (footprint, level) on PUBLISHED, and the rest (footprint)."""

    temperature: Float  # K
    humidity: Float  # specific, kg/kg
    prior_temperature: Float
    prior_humidity: Float
    uncertainty: Float  # K, one sigma
    humidity_uncertainty: Float  # kg/kg, one sigma
    flags: Int
    precipitable_water: Float  # kg m-2
    surface_pressure: Float  # hPa, the prior's
    skin_temperature: Float  # K
    degrees_of_freedom: Float  # for signal, in the two profiles
    chi_square: Float
    channels_used: Int

    @classmethod
    def joined(cls, footprints: int, parts: Sequence[tuple[Int, "Soundings"]]) -> "Soundings":
        """From the soundings of some rows each. A later part replaces an earlier one."""
        fields = vars(parts[0][1]).items()
        whole = {name: np.empty((footprints, *one.shape[1:]), one.dtype) for name, one in fields}
        for rows, part in parts:
            for name, values in whole.items():
                values[rows] = getattr(part, name)
        return cls(**whole)

    def flag(self, flag: Flag, where: Bool) -> None:
        """Set a flag by footprint, or by footprint and level."""
        self.flags[where] |= np.uint16(flag | Flag.DO_NOT_USE if flag & UNUSABLE else flag)
        if flag & UNUSABLE:
            partial = where.reshape(len(where), -1).any(axis=1)
            self.precipitable_water[partial] = self.skin_temperature[partial] = np.nan


def on_published(profiles: Float) -> Float:
    """(footprint, published level) from the models' levels."""
    return np.asarray(profiles @ _TO_PUBLISHED.T)


def soundings(prior: Prior, fit: Estimate, hidden_from: Float, cause: Flag) -> Soundings:
    """
    Args:
        hidden_from: (footprint) hPa from which `cause` spoils the levels; infinite if it does not.
    """
    found, mean = prior.atmosphere(fit.state), prior.mean
    posterior = singles(fit.covariance()[:, :MODES, :MODES])
    before, variances = np.empty((2, 2, len(posterior), PUBLISHED.size))
    for rows, modes in prior.groups:
        own = posterior[rows]
        for i, part in enumerate((slice(LEVELS), slice(LEVELS, None))):
            vectors, rest = (
                _TO_PUBLISHED @ modes.vectors[part],
                on_published(modes.unresolved[part]),
            )
            before[i, rows] = (vectors**2).sum(axis=1) + rest
            product = (own.reshape(-1, MODES) @ vectors.T).reshape(rows.size, MODES, -1)
            variances[i, rows] = np.einsum("fml,ml->fl", product, vectors.T.copy()) + rest  # L S L'
    mostly_prior = variances > _MOSTLY_PRIOR * before
    temperature = on_published(found.temperature)
    humidity = np.exp(on_published(np.log(found.humidity)))
    humidity = np.minimum(humidity, saturated(temperature, PUBLISHED))

    missing, under = fit.channels == 0, mean.surface_pressure[:, None] < PUBLISHED
    reasons = {
        Flag.MISSING: missing[:, None],
        Flag.BELOW_GROUND: under,
        Flag.NOT_CONVERGED: ~fit.converged[:, None],
        Flag.POOR_FIT: fit.chi_square[:, None] > _POOR_FIT,
        cause: (hidden_from[:, None] <= PUBLISHED) & ~under,
        Flag.MOSTLY_PRIOR: mostly_prior[0],
        Flag.HUMIDITY_MOSTLY_PRIOR: mostly_prior[1],
        Flag.CLIMATOLOGY: mean.top[:, None] > PUBLISHED * 1.001,
    }
    flags = np.zeros(under.shape, np.uint16)
    for flag, where in reasons.items():
        flags |= np.uint16(flag | Flag.DO_NOT_USE if flag & UNUSABLE else flag) * where

    def known(values: Float, unless: Bool) -> Float:
        return singles(np.where(unless, np.nan, values))

    absent = under | missing[:, None]
    # A column is given only if it is usable down to the ground.
    partial = ((flags & Flag.DO_NOT_USE != 0) & ~under).any(axis=1)
    return Soundings(
        temperature=known(temperature, absent),
        humidity=known(humidity, absent),
        prior_temperature=known(on_published(mean.temperature), under),
        prior_humidity=known(np.exp(on_published(np.log(mean.humidity))), under),
        uncertainty=known(np.sqrt(variances[0]), absent),
        humidity_uncertainty=known(humidity * np.sqrt(variances[1]), absent),
        flags=flags,
        precipitable_water=known(found.column_vapour, partial),
        surface_pressure=singles(mean.surface_pressure.copy()),
        skin_temperature=known(found.skin_temperature, partial),
        degrees_of_freedom=known(MODES - np.trace(posterior, axis1=1, axis2=2), missing),
        chi_square=known(fit.chi_square, missing),
        channels_used=fit.channels.astype(np.int16),
    )
