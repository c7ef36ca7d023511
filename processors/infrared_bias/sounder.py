"""The bias of a sounder's channels or super channels, as a parabola across the scan."""

from dataclasses import dataclass, fields
from functools import cache, lru_cache
from typing import Any

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.atmosphere import PRESSURE, Background
from processors.climatology import climatology
from processors.forward import infrared
from processors.infrared_bias import kalman
from processors.infrared_bias.kalman import Learned, Prior

# One sigma of the bias's mean, slope and curvature across the scan, in K; and of a pass's error
# in each, as a share of the forecast's error in that channel.
BIAS_K, _PASS_SHARES = np.array([1.2, 0.15, 0.3]), np.array([1.0, 0.7, 0.5])
PASS_SECONDS = 3600.0  # longer than a pass, and shorter than an orbit
# A forecast's error over a whole pass: in K of air and skin, and as shares of humidity and ozone.
_FORECAST_K, _FORECAST_HUMIDITY, _FORECAST_OZONE = 0.35, 0.06, 0.05
# The error of smaller scales is as large, and so many footprints share one sample of it.
_FOOTPRINTS_A_SAMPLE = 10
# Above a forecast's top the air may be so many K wrong, and its humidity by these factors in the
# troposphere and in the stratosphere. A channel that this would move by the limit is not learned.
_ABOVE_TOP_K, _ABOVE_TOP_HUMIDITY, _TROPOPAUSE_HPA, _ABOVE_TOP_LIMIT_K = 10.0, (2, 1.2), 100.0, 0.25
# What passes for clear holds cloud that cools the window by so many K, with its top at this level.
_UNSEEN_CLOUD_K, _UNSEEN_CLOUD_HPA = 0.35, 400.0
_WILDEST_K = 15.0  # a larger departure under a clear sky is a fault of the value
OPEN_SEA = 0.99


@dataclass(frozen=True)
class Sensitivity:
    """What a background's errors do to a model's channels, in K."""

    channels: Int
    forecast: Float  # (channel) one sigma over a pass
    cloud: Float  # (channel) one sigma of the cloud that passes for clear
    window: Bool  # (channel) the long-wave one that sees the surface best
    # (level, channel) if climatology stands in for the temperature, or the humidity, above a level
    temperature_above: Float
    humidity_above: Float

    @property
    def prior(self) -> Prior:
        pass_error = self.forecast[:, None, None] ** 2 * np.diag(_PASS_SHARES**2)
        return Prior(
            self.channels, np.diag(BIAS_K**2), pass_error, np.eye(3)[0], self.cloud, PASS_SECONDS
        )

    def within_forecast(self, background: Background) -> Bool:
        """(footprint, channel) whether the calculation owes next to nothing to climatology."""
        top, moist_top = level_below(background.top), level_below(background.humidity_top)
        if (top == top[:1]).all() and (moist_top == moist_top[:1]).all():
            top, moist_top = top[:1], moist_top[:1]
        error = self.temperature_above[top] + self.humidity_above[moist_top]
        return np.asarray((error < _ABOVE_TOP_LIMIT_K) & background.from_forecast[:, None])


def level_below(pressure: Float) -> Int:
    """The first at or below each pressure, or else the last."""
    return PRESSURE[:-1].searchsorted(pressure)


@lru_cache(32)
def sensitivity(model: infrared.Model) -> Sensitivity:
    """In a subtropical atmosphere, at 45 degrees from the zenith."""
    air = climatology(0.0, np.full(1, 30.0), np.full(1, -40.0))

    def tb(count: int, **changed: Any) -> Float:
        same = {one.name: getattr(air, one.name).repeat(count, axis=0) for one in fields(air)}
        sky = infrared.simulate(model, Background(**same | changed), np.full(count, 45.0))
        return model.planck.temperature(sky.radiance)

    usual, above = tb(1), np.tri(PRESSURE.size, k=-1)
    moister = tb(1, humidity=air.humidity * (1 + _FORECAST_HUMIDITY)) - usual
    more_ozone = tb(1, ozone=air.ozone * (1 + _FORECAST_OZONE)) - usual
    factor = np.where(PRESSURE > _TROPOPAUSE_HPA, *_ABOVE_TOP_HUMIDITY)
    wrong = (
        tb(PRESSURE.size, temperature=air.temperature + _ABOVE_TOP_K * above),
        tb(PRESSURE.size, humidity=air.humidity * factor**above),
    )
    surface = (tb(1, skin_temperature=air.skin_temperature + 1) - usual)[0]
    window = np.arange(surface.size) == (surface * (model.planck.wavenumber < 1250)).argmax()
    sky = infrared.simulate(model, air, np.full(1, 45.0), levels="overcast")
    overcast = sky.overcast[0, np.searchsorted(PRESSURE, _UNSEEN_CLOUD_HPA)]
    cooling = np.abs(overcast - sky.radiance[0]) / model.planck.slope(usual[0])
    return Sensitivity(
        model.channels,
        np.sqrt(_FORECAST_K**2 + moister[0] ** 2 + more_ozone[0] ** 2),
        _UNSEEN_CLOUD_K * cooling / cooling[window],
        window,
        *(np.maximum.accumulate(np.abs(one - usual)) for one in wrong),
    )


def predictors(position: Int, positions: int) -> Float:
    """(footprint, 3) Legendre's polynomials of the place across the scan; `position` is from 1."""
    return _legendre(positions)[position - 1]


@cache
def _legendre(positions: int) -> Float:
    return np.polynomial.legendre.legvander((2 * np.arange(positions) + 1) / positions - 1, 2)


def sea_share(background: Background) -> Float:
    return np.clip(1 - background.land_fraction - background.ice_fraction, 0, 1)


def learn(
    known: Learned,
    model: infrared.Model,
    x: Float,
    departure: Float,
    noise: Float,
    counted: Float | Bool,
) -> Learned:
    """With a scan's (footprint, channel) departures and their noise in K, where they count.

    `x` is the footprints' `predictors`. `counted` is a mask, or the footprints in each value.
    """
    with np.errstate(invalid="ignore"):
        weight = counted / (_FOOTPRINTS_A_SAMPLE * sensitivity(model).forecast ** 2 + noise**2)
        weight = np.where((np.abs(departure) < _WILDEST_K) & (weight > 0), weight, 0)
    return kalman.add(known, x, departure, weight)
