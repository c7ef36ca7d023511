"""Soundings from microwave brightness temperatures.

Beside the profiles and the skin, the state holds the surface's emissivity and the cloud's liquid
water. The model has no scattering, so where it rains the fit is made again, and gives little weight
to the channels that look into the rain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.arrays import Float, Int
from processors.atmosphere import PRESSURE, Background, at_pressure
from processors.forward.microwave_jacobian import Jacobians, jacobians
from processors.instruments import MicrowaveSounder
from processors.sounding import microwave_surface
from processors.sounding.flags import Flag
from processors.sounding.optimal_estimation import estimate
from processors.sounding.prior import ELEMENTS, Prior
from processors.sounding.profiles import Soundings, soundings

SIZE = ELEMENTS + microwave_surface.MODES + 1  # the last element is the cloud's
# What the forward model gets wrong, in K. A humidity channel's footprint also sees uneven air.
_MODEL_ERROR_K = {"temperature": 0.2, "window": 0.8, "humidity": 1.0}
# A bias that has not been learned is taken to be this uncertain, in K. The correction itself allows
# for far worse instruments, and a retrieval that did so would hardly leave its prior.
_UNLEARNED_K = {"temperature": 0.3, "window": 1.2, "humidity": 1.0}
# Cloud water in kg m-2: its prior and its deviation, and the scale on which it is bent to stay
# above zero.
_CLOUD, _CLOUD_ERROR, _CLOUD_BEND = 0.02, 0.15, 0.04
# It rains if the cloud holds more water than this, or if the fit's chi-square is above this.
_RAINING_CLOUD, _RAINING_CHI_SQUARE = 0.5, 2.5
_DRY_ITERATIONS = 7  # a fit that needs more is of rain too
_TOO_DRY = 2.0  # kg m-2 of vapour; in less, a poor fit is the ice sheet's and not the weather's
_RAIN_TOP, _ANVIL, _STORM_TOP = 450.0, 200.0, 175.0  # hPa
# K by which rain may change a channel that sees nothing else: at 50 GHz, and from 89 GHz up.
_RAIN_ERROR_K, _ICE_ERROR_K, _ICE_FROM_GHZ = 6.0, 100.0, 80.0


@dataclass(frozen=True)
class Scene:
    """The forward model of some footprints, as a function of the scaled state."""

    instruments: Sequence[MicrowaveSounder]  # their channels follow one another
    prior: Prior
    zenith: Float
    emissivity: Float  # (footprint, channel)
    emissivity_modes: Float  # (footprint, channel, mode)

    def __getitem__(self, rows: Int) -> "Scene":
        surface = self.emissivity[rows], self.emissivity_modes[rows]
        return Scene(self.instruments, self.prior[rows], self.zenith[rows], *surface)

    def jacobians(self, state: Float, air: Background) -> Jacobians:
        water = _cloud_water(state)[0]
        emissivity = self.emissivity + (self.emissivity_modes @ state[:, ELEMENTS:-1, None])[..., 0]
        parts, first = [], 0
        for one in self.instruments:
            own, first = emissivity[:, first : first + one.channel_count], first + one.channel_count
            parts.append(jacobians(one, air, self.zenith, own, water))
        if len(parts) == 1:
            return parts[0]
        return Jacobians(*map(np.hstack, zip(*(vars(one).values() for one in parts), strict=True)))

    def forward(self, state: Float, rows: Int) -> tuple[Float, Float]:
        scene = self if rows.size == self.zenith.size else self[rows]
        air = scene.prior.atmosphere(state)
        found = scene.jacobians(state, air)
        by_air = scene.prior.jacobian(
            air, found.temperature, found.log_humidity, found.skin_temperature
        )
        by_surface = found.emissivity[..., None] * scene.emissivity_modes
        by_cloud = found.cloud_water * _cloud_water(state)[1][:, None]
        return found.tb, np.concatenate([by_air, by_surface, by_cloud[..., None]], axis=2)


def _cloud_water(state: Float) -> tuple[Float, Float]:
    """(footprint) kg m-2, and its derivative by the state's last element."""
    unbent = (_CLOUD + _CLOUD_ERROR * state[:, -1]) / _CLOUD_BEND
    return _CLOUD_BEND * np.logaddexp(0, unbent), _CLOUD_ERROR * (1 + np.tanh(unbent / 2)) / 2


def observation_error(instrument: MicrowaveSounder, noise: Float, uncertainty: Float) -> Float:
    """(footprint, channel) K, from the noise and the whole uncertainty of a corrected value."""
    unlearned = [_UNLEARNED_K[channel.role] for channel in instrument.channel]
    return np.asarray(np.fmin(uncertainty, np.hypot(noise, unlearned)))


def retrieve(
    instruments: Sequence[MicrowaveSounder],
    prior: Prior,
    lat: Float,
    zenith: Float,
    scan_angle: Float,
    tb: Float,
    error: Float,
) -> Soundings:
    """
    Args:
        instruments: those that saw the footprints; the first has the most transparent channels.
        lat, zenith, scan_angle: (footprint) degrees.
        tb: (footprint, channel) K, less its bias, one instrument after another; NaN if unusable.
        error: (footprint, channel) K, one sigma of `tb`.
    """
    surface = microwave_surface.emissivity(instruments, prior.mean, lat, zenith, scan_angle, tb)
    scene = Scene(instruments, prior, zenith, *surface)
    channels = [channel for one in instruments for channel in one.channel]
    error = np.hypot(error, [_MODEL_ERROR_K[channel.role] for channel in channels])
    start = np.zeros((len(tb), SIZE))
    fit = estimate(scene.forward, tb, error, start, _DRY_ITERATIONS)

    raining = (_cloud_water(fit.state)[0] > _RAINING_CLOUD) | ~fit.converged
    raining |= fit.chi_square > _RAINING_CHI_SQUARE
    raining &= prior.atmosphere(fit.state).column_vapour > _TOO_DRY
    # Ice high in a storm makes even the most opaque humidity channel colder than the air up there.
    opaque = np.argmin([one.typical if one.role == "humidity" else np.inf for one in channels])
    aloft = at_pressure(prior.mean.temperature, np.full(len(tb), _ANVIL))
    deep = (tb[:, opaque] < aloft) & (channels[opaque].role == "humidity")
    top = np.where(deep, _STORM_TOP, _RAIN_TOP)
    if (rows := np.flatnonzero(raining)).size:
        wet = scene[rows]
        weights = wet.jacobians(start[rows], wet.prior.mean).temperature
        in_rain = np.clip(1 - (weights * (top[rows, None, None] > PRESSURE)).sum(axis=2), 0, 1)
        high = np.array([channel.centre > _ICE_FROM_GHZ for channel in channels])
        window = np.array([channel.role == "window" for channel in channels])
        spoilt = np.where(high | window, _ICE_ERROR_K, _RAIN_ERROR_K * in_rain)
        fit.put(rows, estimate(wet.forward, tb[rows], np.hypot(error[rows], spoilt), start[rows]))
    found = soundings(prior, fit, np.where(raining, top, np.inf), Flag.RAIN)
    found.flag(Flag.HUMIDITY_MOSTLY_PRIOR, raining)
    return found
