"""What the departure is regressed on, and what is believed of each coefficient beforehand.

Every channel has nine places for predictors. Stored state depends on their order and scale.

    place    sounding channel           window channel
    0        1                          1
    1        wind                       wind
    2        own temperature            wind cos(phi)
    3        air-mass channel           wind cos(2 phi)
    4        air-mass channel           column vapour
    5 to 8   air-mass channels          unused
"""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from processors import tables
from processors.arrays import Bool, Float, Int
from processors.atmosphere import Background
from processors.bias.regression import Prior
from processors.bias.roles import roles
from processors.instruments import MicrowaveSounder

Model = Literal["air-mass", "slides"]

COUNT = 9
WIND, VAPOUR = 1, 4
WIND_SCALE = 1000.0  # a coefficient of 1 is 0.001 of emissivity per m/s
OWN_CONSTANT_K = 0.5  # what one position may add to the smooth curve of the constant
_TEMPERATURE_SCALE = 10.0  # K
_VAPOUR_SCALE = 30.0  # kg m-2


class _Belief(NamedTuple):
    """Standard deviations of a coefficient, in K per scaled predictor."""

    smooth: tuple[float, ...]  # of each Legendre polynomial along the scan
    own: float  # of what one position adds to that


_NONE = _Belief((), 0.0)
# Sidelobes give a few kelvin, mostly even or odd in scan angle, and tenths from step to step.
_CONSTANT = _Belief((2.5, 1.0, 1.0, 0.5, 0.5, 0.25, 0.25), OWN_CONSTANT_K)
# Wind adds about 0.001 of emissivity per m/s, by angle and polarisation; direction a tenth of that.
_WIND = _Belief((1.5, 0.2, 0.7, 0.05, 0.3), 0.02)
_DIRECTION = _Belief((0.2, 0.05, 0.1), 0.0)
_VAPOUR = _Belief((1.5, 0.2, 0.7), 0.0)
# Errors of gain and of opacity are a per cent or two, and an opacity error changes with angle.
_SLOPE = _Belief((0.2, 0.05, 0.1), 0.01)
_AIR_MASS = _Belief((0.3,), 0.0)

_WINDOW: tuple[_Belief, ...] = (_CONSTANT, _WIND, _DIRECTION, _DIRECTION, _VAPOUR, *[_NONE] * 4)
_SOUNDING = (_CONSTANT, _WIND, _SLOPE, *[_AIR_MASS] * 6)


def table_name(instrument: MicrowaveSounder) -> str:
    return f"air-mass-{instrument.name}"


@cache
def prior(instrument: MicrowaveSounder, model: Model) -> Prior:
    """The slides' model fits each position alone, and has no air-mass predictors."""
    window, sounding = _WINDOW, _SOUNDING
    if model == "slides":
        window = tuple(map(_alone, _WINDOW))
        sounding = (_alone(_CONSTANT), _NONE, _alone(_SLOPE), *[_NONE] * 6)
    beliefs = [window if is_window else sounding for is_window in instrument.has_role("window")]
    degrees = [max(len(window[k].smooth), len(sounding[k].smooth)) for k in range(COUNT)]
    predictor = np.repeat(np.arange(COUNT), degrees)
    basis = np.zeros((len(beliefs), instrument.positions, predictor.size))
    shapes = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, instrument.positions), len(_CONSTANT.smooth)
    )
    for channel, row in enumerate(beliefs):
        for k, belief in enumerate(row):
            for degree, deviation in enumerate(belief.smooth):
                basis[channel, :, sum(degrees[:k]) + degree] = deviation * shapes[:, degree]
    return Prior(basis, predictor, np.array([[belief.own for belief in row] for row in beliefs]))


def _alone(belief: _Belief) -> _Belief:
    return _Belief((), float(np.linalg.norm([*belief.smooth, belief.own])))


def instrument_predictors(instrument: MicrowaveSounder, tb: Float, zenith: Float) -> Float:
    """(footprint, channel, predictor): those that describe the instrument, with the rest zero.

    Args:
        tb: (footprint, channel) the best estimate of the true temperatures, or NaN.
    """
    anomaly = (_completed(instrument, tb, zenith) - instrument.typical) / _TEMPERATURE_SCALE
    constants = np.full((len(tb), 2), (1.0, 0.0))
    return np.concatenate([anomaly, constants], axis=1).take(_sources(instrument), axis=1)


@cache
def _sources(instrument: MicrowaveSounder) -> Int:
    """(channel, predictor) the channel whose anomaly it is; -2 stands for 1, and -1 for 0."""
    source = np.full((instrument.channel_count, COUNT), -1)
    source[:, 2] = np.arange(len(source))
    for place, number in enumerate(instrument.air_mass_channels, 3):
        source[:, place] = number - 1
    source[roles(instrument).window] = -1
    source[:, 0] = -2
    return source


def sea_predictors(
    instrument: MicrowaveSounder,
    background: Background,
    per_emissivity: Float,
    azimuth: Float,
    open_sea: Bool,
) -> Float:
    """(footprint, channel, predictor): those that describe the sea, with the rest zero.

    Args:
        per_emissivity: (footprint, channel) the slides' tau (Ts - TB_sky).
        azimuth: (footprint) degrees east of north towards the satellite; NaN if not known.
    """
    out = np.zeros((*per_emissivity.shape, COUNT))
    known = open_sea & background.surface_known
    if not known.any():
        return out
    window = roles(instrument).window
    wind = np.where(known[:, None], background.wind_speed[:, None] * per_emissivity / WIND_SCALE, 0)
    phi = np.arctan2(background.wind_u, background.wind_v) - np.radians(azimuth)
    out[:, :, WIND] = wind
    for place, harmonic in (2, 1), (3, 2):
        turning = np.where(np.isnan(phi), 0, np.cos(harmonic * phi))
        out[:, :, place] = wind * window * turning[:, None]
    out[:, :, VAPOUR] = window * (known * background.column_vapour / _VAPOUR_SCALE)[:, None]
    return out


def _completed(instrument: MicrowaveSounder, tb: Float, zenith: Float) -> Float:
    """Estimate missing channels from the temperature channels present, and the view angle.

    A dead air-mass channel then costs the other channels little.
    """
    absent = np.isnan(tb)
    if not absent.any():
        return tb
    table = tables.load(table_name(instrument))
    mean, covariance = table["mean"], table["covariance"]
    values = np.column_stack([tb, -np.log(np.cos(np.radians(zenith)))]) - mean
    informs = np.isfinite(values) & np.append(roles(instrument).temperature, True)
    noise = np.append(instrument.noise, 0.01) ** 2
    out = tb.copy()
    for pattern in {row.tobytes() for row in informs[absent.any(axis=1)]}:
        known = np.frombuffer(pattern, bool)
        rows = (informs == known).all(axis=1)
        among = covariance[np.ix_(known, known)] + np.diag(noise[known])
        estimate = mean + values[rows][:, known] @ np.linalg.solve(among, covariance[known])
        out[rows] = np.where(absent[rows], estimate[:, :-1], tb[rows])
    return out
