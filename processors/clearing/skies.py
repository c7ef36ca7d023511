"""The forward model of a sounder's channels and, last among them, its imager's window channel."""

import math
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from processors.arrays import Float, Int, doubles, short_kernel, singles
from processors.atmosphere import Background
from processors.clearing.padding import padded
from processors.forward import infrared
from processors.lanes import LANES, exp, if_positive, load, log, store
from processors.planck import C1, C2, BandPlanck

# A spectrum's model is dear. So it is run at the two ends of each run of this many footprints, if
# they lie under much the same air: that is two of IASI's fields of regard.
_MANY_CHANNELS, _RUN = 64, 8
_SAME_AIR_K, _SAME_SKIN_K, _SAME_GROUND_HPA, _SAME_SECANT = 1.0, 2.0, 10.0, 0.3
_LEAST_NOISE_K = 0.012  # at 280 K, of the quietest of IASI's super channels
_SKIN_K = 60.0  # no surface is further than this from its background


class Skies(NamedTuple):
    planck: BandPlanck
    radiance: Float  # (footprint, channel) under a clear sky
    emitting: Float  # (footprint, channel) the surface's emissivity times its transmittance
    skin: Float  # (footprint) K
    column: Int  # (footprint) the row of the next two that stands for it
    clear: Float  # (column, channel) radiance
    overcast: Float  # (column, level, channel) that over a black cloud

    def without_first(self) -> "Skies":
        """The same for all channels but the first."""
        radiance, emitting, clear, overcast = (
            one[..., 1:] for one in (self.radiance, self.emitting, self.clear, self.overcast)
        )
        planck = BandPlanck(*(part[1:] for part in vars(self.planck).values()))
        return Skies(planck, radiance, emitting, self.skin, self.column, clear, overcast)


def matching_window(
    window: Float, planck: BandPlanck, clear: Float, emitting: Float, skin: Float
) -> tuple[Float, Float]:
    """Clear radiances, with the skin that gives the last channel the radiance `window`.

    Returns:
        (footprint, channel) those, and the radiance per kelvin of `clear`, for all channels but
        the last. `reference.matching_window` is the same in plain NumPy.
    """
    if not clear.shape == emitting.shape == (window.size, planck.a.size) or skin.size != len(clear):
        raise ValueError("the clear radiances do not suit these footprints and channels")
    band = np.array([planck.wavenumber, planck.a, planck.b])
    matched, kelvin = padded(clear, 1, copy=True), padded(emitting, 0, copy=True)
    unexplained = doubles((window - clear[:, -1]) / emitting[:, -1])
    unexplained[np.isnan(window)] = 0
    _match(unexplained, doubles(skin), doubles(band[:, -1]), padded(band, 1), matched, kelvin)
    return matched[:, : planck.a.size - 1], kelvin[:, : planck.a.size - 1]


@short_kernel
def _match(
    unexplained: Float, skin: Float, window: Float, band: Float, clear: Float, emitting: Float
) -> None:
    """Warm the skin in `clear`, and turn `emitting` into the radiance per kelvin.

    `window` and the rows of `band` are wavenumber, a and b. `unexplained` is (footprint) how much
    more the skin must emit in the window.
    """
    scale, quantum, offset, factor = C1 * window[0] ** 3, C2 * window[0], window[1], window[2]
    for f in range(len(skin)):
        emitted = scale / math.expm1(quantum / (offset + factor * skin[f])) + unexplained[f]
        warmed = skin[f] - _SKIN_K
        if emitted > 0:
            needed = (quantum / math.log1p(scale / emitted) - offset) / factor
            warmed = min(max(needed, warmed), skin[f] + _SKIN_K)
        for c in range(0, band.shape[1], LANES):
            wavenumber, a, b = load(band, 0, c), load(band, 1, c), load(band, 2, c)
            c1, c2 = C1 * wavenumber * wavenumber * wavenumber, C2 * wavenumber
            before, after = exp(c2 / (a + b * skin[f])) - 1, exp(c2 / (a + b * warmed)) - 1
            radiance, warming = load(clear, f, c), c1 * (before - after) / (before * after)
            store(clear, f, c, radiance + load(emitting, f, c) * warming)
            exponent = log(1 + c1 / radiance)
            slope = radiance * (c1 + radiance) * b * exponent * exponent / (c1 * c2)
            store(emitting, f, c, if_positive(radiance, slope, np.nan))


def simulate(
    sounder: infrared.Model,
    imager: infrared.Model,
    window: int,
    air: Background,
    zenith: Float,
    split: int | None = None,
) -> Skies:
    """`window` is an index among the imager's channels. So is `split`, which is put first."""
    model, skin = together(sounder, imager, window, split), air.skin_temperature
    if model.channels.size < _MANY_CHANNELS:
        sky = infrared.simulate(model, air, zenith, levels="overcast")
        each, emitting = np.arange(zenith.size), sky.transmittance * sky.emissivity
        return Skies(model.planck, sky.radiance, emitting, skin, each, sky.radiance, sky.overcast)

    ends, share = _ends(air, 1 / np.cos(np.radians(zenith)))
    run = np.unique(ends)
    first, second = np.searchsorted(run, ends)
    some = Background(*(getattr(air, field.name)[run] for field in fields(air)))
    noise = _LEAST_NOISE_K * model.planck.slope(np.full(1, 280.0))
    sky = infrared.simulate(model, some, zenith[run], levels="overcast", noise=noise)

    emitted = model.planck.radiance(skin[:, None])
    at_ends = singles([sky.radiance, sky.transmittance * sky.emissivity, emitted[run]])
    between = at_ends.take(first, axis=1)
    between += singles(share[:, None]) * (at_ends.take(second, axis=1) - between)
    radiance, surface, of_ends = between
    radiance += surface * (singles(emitted) - of_ends)
    nearer = np.where(share < 0.5, first, second)
    return Skies(model.planck, radiance, surface, skin, nearer, sky.radiance, sky.overcast)


def _ends(air: Background, secant: Float) -> tuple[Int, Float]:
    """(2, footprint) the most and least direct view of each one's run; and its way between them."""
    each = np.arange(secant.size)
    runs = np.minimum(np.arange(secant.size + -secant.size % _RUN), each[-1]).reshape(-1, _RUN)
    alike = np.ptp(air.temperature[runs], axis=1).max(axis=1) < _SAME_AIR_K
    alike &= np.ptp(air.skin_temperature[runs], axis=1) < _SAME_SKIN_K
    alike &= np.ptp(air.surface_pressure[runs], axis=1) < _SAME_GROUND_HPA
    alike &= np.ptp(secant[runs], axis=1) < _SAME_SECANT
    ends = runs[:, 0] + np.array([secant[runs].argmin(axis=1), secant[runs].argmax(axis=1)])
    ends = np.where(alike[each // _RUN], ends[:, each // _RUN], each)
    low, high = secant[ends]
    return ends, (secant - low) / np.maximum(high - low, 1e-9)


@cache
def together(
    sounder: infrared.Model, imager: infrared.Model, window: int, split: int | None
) -> infrared.Model:
    """The model's work is on the atmosphere, so more channels cost it almost nothing."""
    models = [sounder, imager.select(imager.channels[[window]])]
    if split is not None:
        models.insert(0, imager.select(imager.channels[[split]]))

    def joined(name: str, owners: Iterable[object]) -> Any:
        return np.concatenate([getattr(owner, name) for owner in owners], axis=-1)

    bands = [model.planck for model in models]
    planck = BandPlanck(*(joined(name, bands) for name in vars(sounder.planck)))
    arrays = (joined(name, models) for name in ("terms", "overlap", "sea"))
    return infrared.Model(sounder.label, joined("channels", models), planck, *arrays)
