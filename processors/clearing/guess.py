"""The first guess of the clear radiance R and of the cloud's term Q (equations 6 to 9)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, kernel, singles
from processors.atmosphere import PRESSURE
from processors.clearing.cirrus import ice_absorption
from processors.clearing.skies import Skies, matching_window

_HIGHEST_CLOUD = int(np.searchsorted(PRESSURE, 90.0))  # level
# The tropopause is the lowest level at which a cloud gives this share of the greatest deficit.
_TROPOPAUSE_SHARE = 0.97
# Nearer the surface than this, in K, r is a ratio of two small and ill-known numbers.
_LEAST_DEFICIT_K = 4.0
_CIRRUS_SHARE = 0.85  # of the greatest deficit, for a black cloud at the height of cirrus
# Under this cloud fraction, ever less of the clear pixels' own variation is taken for cloud.
_NEARLY_CLEAR = 0.1
# Where no pixel is cloudy, this share of the clear value's error stays: cloud too thin to tell.
_UNSEEN = 0.6

_F = np.float32


class Seen(NamedTuple):
    """The imager's window radiances in each footprint; NaN where it has none."""

    mean: Float
    error: Float  # one sigma of the mean, as a measure of what the sounder saw
    minimum: Float
    cloudy_mean: Float
    cloud_fraction: Float
    clear: Float  # the paper's R_A
    clear_error: Float
    veil: Float | float = 0.0  # the part of R_A that no pixel shows; see `veil`
    veil_error: Float | float = 0.0  # which is not included in `clear_error`
    cirrus: Float | float = 0.0  # the share of the cloud that is high ice


@dataclass(frozen=True)
class Guess:
    """Radiances at each footprint. The first seven are (footprint, channel)."""

    observed: Float  # I
    clear: Float  # from our model; it says how R differs between the footprints of a block
    level: Float  # R0, for the block about this footprint: the same, or the producer's
    kelvin: Float  # radiance per K, at R0
    ratio: Float  # r
    ratio_range: Float  # r of a cloud at the tropopause, less that of the lowest that it could be
    ratio_bend: Float  # r of a cloud midway between those two, less their mean
    cloud: Float  # (footprint) Q_A, which is negative; NaN where it is not known
    cloud_error: Float  # (footprint) from the matching
    clear_error: Float  # (footprint) the error that the imager's clear value gives Q_A
    veil_error: Float = field(default_factory=lambda: np.empty(0))  # and the veil; 0 by default

    def __post_init__(self) -> None:
        if not self.veil_error.size:
            object.__setattr__(self, "veil_error", np.zeros(self.cloud.size))


def unknown(observed: Float) -> Guess:
    """For a line that has no imager."""
    nan, none = np.full_like(observed, np.nan), np.full(len(observed), np.nan)
    return Guess(observed, nan, nan, nan, nan, nan, nan, none, none, none)


def first_guess(
    observed: Float,
    seen: Seen,
    skies: Skies,
    equation: int,
    calculated: Float | None = None,
    as_printed: bool = False,
) -> Guess:
    """Equations 6 and 7, with the cloud's height from `equation`, which is 8 or 9.

    Args:
        calculated: the producer's own (footprint, channel) clear radiance; NaN where it has none.
        as_printed: whether to guess just as the paper does. Otherwise the skin is set to match the
            imager, clear pixels' own variation is not taken for cloud, and cirrus is placed high.
    """
    planck = skies.planck
    clear, kelvin = matching_window(seen.clear, planck, skies.radiance, skies.emitting, skies.skin)
    clear, kelvin, window = singles(clear), singles(kelvin), planck[np.array([-1])]
    level = skies.radiance[:, :-1] if as_printed else clear
    cirrus = np.zeros(len(clear)) + (0 if as_printed else seen.cirrus)

    least = _LEAST_DEFICIT_K * window.slope(window.temperature(skies.radiance[:, -1]))
    reached = skies.clear[:, -1] - skies.overcast[:, _HIGHEST_CLOUD:, -1].min(axis=1)
    greatest = np.maximum(_TROPOPAUSE_SHARE * reached[skies.column], least)
    deficit = cloud_deficit(seen.clear, seen.minimum, greatest, equation)
    deficit += cirrus * np.maximum(_CIRRUS_SHARE * greatest - deficit, 0)
    opaque = seen.clear - np.fmin(seen.cloudy_mean, seen.mean)
    deficits = np.array([deficit, opaque, (opaque + greatest) / 2, greatest])
    ratio, lowest, midway, highest = ratios(skies, np.fmin(np.fmax(deficits, least), greatest))
    if cirrus.any():
        ratio *= 1 + singles(cirrus[:, None]) * singles(ice_absorption(planck.wavenumber[:-1]) - 1)

    fraction = seen.cloud_fraction
    cloudy = np.minimum(fraction / _NEARLY_CLEAR + (seen.veil > 0) + as_printed, 1)
    certain = np.where(fraction > 0, fraction * (seen.cloudy_mean - seen.clear), 0)
    return Guess(
        observed,
        clear,
        level if calculated is None else np.where(calculated > 0, calculated, level),
        kelvin,
        ratio=ratio,
        ratio_range=highest - lowest,
        ratio_bend=midway - (highest + lowest) / 2,
        cloud=certain + cloudy * (seen.mean - seen.clear - certain),
        cloud_error=cloudy * seen.error,
        clear_error=(_UNSEEN + (1 - _UNSEEN) * cloudy) * seen.clear_error,
        veil_error=seen.veil_error + np.zeros(len(clear)),
    )


def cloud_deficit(clear: Float, minimum: Float, greatest: Float, equation: int) -> Float:
    """How far below the clear radiance the imager would see the cloud, were it black: I*_rd.

    Equation 9 takes the coldest pixel for black. Equation 8 takes the geometric mean of its
    deficit and the `greatest` that a cloud can have.
    """
    deficit = np.maximum(clear - minimum, 0)
    return np.asarray(np.sqrt(deficit * greatest) if equation == 8 else deficit)


def ratios(skies: Skies, deficits: Float) -> Float:
    """Equation 7 for black clouds, as a function of the imager's deficit: the paper's Figure 4.

    Returns:
        (cloud, footprint, channel) r of the lowest cloud that gives each of (cloud, footprint).
    """
    if deficits.shape[1:] != skies.column.shape:
        raise ValueError(f"deficits has shape {deficits.shape}; expected (cloud, footprint)")
    window = doubles(skies.clear[:, -1:] - skies.overcast[:, :, -1])
    overcast, column = (
        skies.overcast.astype(_F, copy=False)[..., :-1],
        skies.column.astype(np.int64),
    )
    if not 0 <= column.min() <= column.max() < len(window) or len(overcast[0]) != PRESSURE.size:
        raise ValueError("the overcast radiances do not suit these footprints")
    found = np.empty((*deficits.shape, overcast.shape[2]), _F)
    _ratios(window, singles(skies.clear), overcast, column, doubles(deficits), found)
    return found


@kernel
def _ratios(
    window: Float, clear: Float, overcast: Float, column: Int, deficits: Float, found: Float
) -> None:
    """`window` is (column, level) the imager's deficit over a cloud at each level."""
    for f, at in enumerate(column):
        for cloud in range(len(deficits)):
            deficit, level = deficits[cloud, f], window.shape[1] - 2
            while level > _HIGHEST_CLOUD and max(window[at, level], window[at, -1]) < deficit:
                level -= 1
            below = window[at, level + 1]
            way = (deficit - below) / max(window[at, level] - below, 1e-6)
            share, scale = _F(min(max(way, 0.0), 1.0)), _F(1 / deficit)
            upper, lower, sky = overcast[at, level], overcast[at, level + 1], clear[at]
            for c in range(found.shape[2]):
                found[cloud, f, c] = (sky[c] - lower[c] - share * (upper[c] - lower[c])) * scale
