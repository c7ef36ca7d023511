"""The first guess of the clear radiance R and of the cloud's term Q (equations 6 to 9)."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Float
from processors.atmosphere import PRESSURE, Background
from processors.forward import infrared
from processors.planck import BandPlanck

_HIGHEST_CLOUD = int(np.searchsorted(PRESSURE, 90.0))  # level
# The tropopause is the lowest level at which a cloud gives this share of the greatest deficit.
_TROPOPAUSE_SHARE = 0.97
# Nearer the surface than this, in K, r is a ratio of two small and ill-known numbers.
_LEAST_DEFICIT_K = 4.0
_SKIN_K = 60.0  # no surface is further than this from its background
# Under this cloud fraction, ever less of the clear pixels' own variation is taken for cloud.
_NEARLY_CLEAR = 0.1
# Where no pixel is cloudy, this share of the clear value's error stays: cloud too thin to tell.
_UNSEEN = 0.6


class Seen(NamedTuple):
    """The imager's window radiances in each footprint; NaN where it has none."""

    mean: Float
    error: Float  # one sigma of the mean, as a measure of what the sounder saw
    minimum: Float
    cloudy_mean: Float
    cloud_fraction: Float
    clear: Float  # the paper's R_A
    clear_error: Float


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


def first_guess(
    observed: Float,
    seen: Seen,
    sounder: infrared.Model,
    imager: infrared.Model,
    background: Background,
    zenith: Float,
    equation: int,
    calculated: Float | None = None,
) -> Guess:
    """`imager` is the model of its window channel alone. `equation` is 8 or 9.

    `calculated` is the producer's own (footprint, channel) clear radiance, NaN where it has none.
    """
    if np.isnan(seen.clear + seen.mean).all():
        unknown, none = np.full_like(observed, np.nan), np.full(len(observed), np.nan)
        return Guess(
            observed, unknown, unknown, unknown, unknown, unknown, unknown, none, none, none
        )
    both = infrared.simulate(_together(sounder, imager), background, zenith, levels=True)
    sky, window = (
        infrared.Sky(*(array[..., part] for array in vars(both).values()))
        for part in (slice(-1), slice(-1, None))
    )
    kelvin = sounder.planck.slope(sounder.planck.temperature(sky.radiance))
    # The surface is warmed until the imager's channel comes right, as far as is plausible.
    skin = background.skin_temperature[:, None]
    unexplained = np.nan_to_num(seen.clear[:, None] - window.radiance)
    emitted = imager.planck.radiance(skin) + unexplained / (
        window.transmittance * window.emissivity
    )
    warmed = np.fmin(np.fmax(imager.planck.temperature(emitted), skin - _SKIN_K), skin + _SKIN_K)
    warming = sounder.planck.radiance(warmed) - sounder.planck.radiance(skin)
    clear = sky.radiance + sky.transmittance * sky.emissivity * warming

    least = _LEAST_DEFICIT_K * imager.planck.slope(imager.planck.temperature(window.radiance))[:, 0]
    ratios = _Ratios(sky, window, least)
    deficit = np.maximum(seen.clear - seen.minimum, 0)  # equation 9
    if equation == 8:
        deficit = np.sqrt(deficit * ratios.greatest)
    opaque = seen.clear - np.fmin(seen.cloudy_mean, seen.mean)
    lowest, highest = ratios.at(opaque), ratios.at(ratios.greatest)

    fraction = seen.cloud_fraction
    cloudy = np.minimum(fraction / _NEARLY_CLEAR, 1)
    certain = np.where(fraction > 0, fraction * (seen.cloudy_mean - seen.clear), 0)
    return Guess(
        observed,
        clear,
        clear if calculated is None else np.where(calculated > 0, calculated, clear),
        kelvin,
        ratio=ratios.at(deficit),
        ratio_range=highest - lowest,
        ratio_bend=ratios.at((opaque + ratios.greatest) / 2) - (highest + lowest) / 2,
        cloud=certain + cloudy * (seen.mean - seen.clear - certain),
        cloud_error=cloudy * seen.error,
        clear_error=(_UNSEEN + (1 - _UNSEEN) * cloudy) * seen.clear_error,
    )


@cache
def _together(first: infrared.Model, second: infrared.Model) -> infrared.Model:
    """The model's work is on the atmosphere, so one more channel costs it almost nothing."""

    def joined(name: str, *owners: object) -> Float:
        return np.concatenate([getattr(owner, name) for owner in owners], axis=-1)

    planck = BandPlanck(*(joined(name, first.planck, second.planck) for name in vars(first.planck)))
    arrays = (joined(name, first, second) for name in ("terms", "overlap", "sea"))
    return infrared.Model(first.label, np.append(first.channels, second.channels), planck, *arrays)


class _Ratios:
    """Equation 7 for black clouds, as a function of the imager's deficit: the paper's Figure 4."""

    def __init__(self, sky: infrared.Sky, window: infrared.Sky, least: Float) -> None:
        upward = slice(None, _HIGHEST_CLOUD - 1, -1)
        self._clear, self._overcast, self._least = sky.radiance, sky.overcast[:, upward], least
        self._deficit = window.radiance - window.overcast[:, upward, 0]
        self._reached = np.maximum.accumulate(self._deficit, axis=1)
        self.greatest: Float = np.maximum(_TROPOPAUSE_SHARE * self._reached[:, -1], least)

    def at(self, deficit: Float) -> Float:
        """(footprint, channel) r of the lowest cloud that gives each footprint's deficit."""
        deficit = np.clip(np.nan_to_num(deficit), self._least, self.greatest)
        each, levels = np.arange(len(deficit)), self._reached.shape[1]
        above = np.clip((self._reached < deficit[:, None]).sum(axis=1), 1, levels - 1)
        low, high = self._deficit[each, above - 1], self._deficit[each, above]
        share = np.clip((deficit - low) / np.maximum(high - low, 1e-6), 0, 1)[:, None]
        cloud = (1 - share) * self._overcast[each, above - 1] + share * self._overcast[each, above]
        return np.asarray((self._clear - cloud) / deficit[:, None])
