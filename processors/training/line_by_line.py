"""The line-by-line model: optical depths of layers, and the radiance that leaves their top."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from processors import planck
from processors.arrays import Float
from processors.atmosphere import STANDARD_PRESSURE, WATER_TO_AIR
from processors.training import voigt
from processors.training.spectroscopy import (
    NITROGEN,
    OXYGEN,
    REFERENCE_TEMPERATURE,
    WATER,
    Spectroscopy,
)

# Molecules of dry air over a square centimetre for each hPa: Avogadro / (g x molar mass).
AIR_PER_HPA = 6.02214076e23 * 1e-2 / (9.80665 * 28.9644e-3)
_WELL_MIXED = {OXYGEN: 0.20946, NITROGEN: 0.78084}  # shares of dry air
_DOPPLER = 4.30140e-7  # sqrt(2 k / u) / c: the 1/e half width is this x wavenumber x sqrt(T / mass)

# A line whose peak adds less optical depth than this to a layer is left out of that layer.
WEAKEST_PEAK = 1e-6
# Points worked on at a time: a hundred layers of them take 40 MB.
_CHUNK = 100_000
# The secant that stands for the whole sky in radiance reflected by the surface.
_DIFFUSIVITY = 1.66


@dataclass(frozen=True)
class Layers:
    """An atmosphere from the top down, ending at the surface."""

    levels: Float  # (layer + 1) hPa
    temperature: Float  # (layer) K
    amounts: Mapping[int, Float]  # (layer) molecules cm-2, by HITRAN number

    @property
    def pressure(self) -> Float:
        """(layer) hPa."""
        return np.asarray(np.diff(self.levels) / np.diff(np.log(self.levels)))

    @classmethod
    def from_amounts(
        cls, levels: Float, temperature: Float, amounts: Mapping[int, Float], surface: float
    ) -> "Layers":
        """Cut layers at the surface pressure, and add oxygen and nitrogen."""
        count = min(int(np.searchsorted(levels, surface)), len(levels) - 1)
        whole = np.array(levels[: count + 1], np.float64)
        cut = np.minimum(whole, surface)
        share = np.diff(cut) / np.diff(whole)
        kept = {gas: amount[:count] * share for gas, amount in amounts.items()}
        dry = np.diff(cut) * AIR_PER_HPA - kept.get(WATER, 0) * WATER_TO_AIR
        kept |= {gas: dry * part for gas, part in _WELL_MIXED.items()}
        return cls(cut, np.array(temperature[:count], np.float64), kept)

    @classmethod
    def from_levels(
        cls, levels: Float, temperature: Float, ppmv: Mapping[int, Float], surface: float
    ) -> "Layers":
        """From temperatures and mixing ratios (to dry air) at the levels."""
        ratio = {gas: (values[1:] + values[:-1]) / 2e6 for gas, values in ppmv.items()}
        dry = np.diff(levels) * AIR_PER_HPA / (1 + ratio.get(WATER, 0) * WATER_TO_AIR)
        amounts = {gas: dry * values for gas, values in ratio.items()}
        return cls.from_amounts(levels, (temperature[1:] + temperature[:-1]) / 2, amounts, surface)


@dataclass(frozen=True)
class View:
    """A line of sight, and the surface or opaque cloud that ends it."""

    temperature: float  # K of what ends it
    pressure: float = np.inf  # hPa of a cloud's top
    zenith: float = 0.0  # degrees
    emissivity: tuple[Sequence[float], Sequence[float]] = ((0.0,), (1.0,))  # cm-1, values


def optical_depths(
    spectroscopy: Spectroscopy, layers: Layers, wavenumber: Float, gases: set[int] | None = None
) -> Float:
    """(layer, point) vertical optical depth of each layer, as float32.

    Args:
        wavenumber: (point) cm-1, evenly spaced and ascending.
        gases: HITRAN numbers of the gases that absorb, each with its continuum; all by default.
            The others still broaden lines, so the depths of separate gases add up to the whole.
    """
    absorbing = [gas for gas in layers.amounts if gases is None or gas in gases]
    centres = spectroscopy.lines["nu"]
    near = (centres > wavenumber[0] - voigt.CUT_OFF) & (centres < wavenumber[-1] + voigt.CUT_OFF)
    near &= np.isin(spectroscopy.lines["mol"], absorbing)
    lines, species = spectroscopy.lines[near], spectroscopy.species[near]
    centre, coarse = lines["nu"], voigt.coarse_grid(wavenumber)
    air = np.diff(layers.levels) * AIR_PER_HPA + layers.amounts.get(WATER, 0) * (1 - WATER_TO_AIR)
    columns = np.zeros((max(layers.amounts) + 1, air.size))
    for gas, amounts in layers.amounts.items():
        columns[gas] = amounts

    depths = np.empty((air.size, wavenumber.size), np.float32)
    for layer, (p, t) in enumerate(zip(layers.pressure, layers.temperature, strict=True)):
        amount, atmospheres = columns[lines["mol"], layer], p / STANDARD_PRESSURE
        strength = (
            amount
            * lines["sw"]
            * spectroscopy.partition_ratio(t)[species]
            * np.exp(planck.C2 * lines["elower"] * (1 / REFERENCE_TEMPERATURE - 1 / t))
            * np.expm1(-planck.C2 * centre / t)
            / np.expm1(-planck.C2 * centre / REFERENCE_TEMPERATURE)
        )
        own = amount / air[layer]
        lorentz = (lines["gamma_air"] * (1 - own) + lines["gamma_self"] * own) * atmospheres
        lorentz *= (REFERENCE_TEMPERATURE / t) ** lines["n_air"]
        doppler = _DOPPLER * centre * np.sqrt(t / spectroscopy.mass[species])
        seen = (strength > WEAKEST_PEAK * np.maximum(np.pi * lorentz, doppler)) & (lorentz > 0)

        shares = {gas: columns[gas, layer] / air[layer] for gas in layers.amounts}
        continuum = np.zeros(coarse.size)
        if WATER in absorbing:
            per_molecule = spectroscopy.water_continuum(coarse, p, t, shares[WATER])
            continuum += columns[WATER, layer] * per_molecule
        if NITROGEN in absorbing:
            per_molecule = spectroscopy.nitrogen_continuum(coarse, p, t, shares)
            continuum += columns[NITROGEN, layer] * per_molecule
        shifted = centre + lines["delta_air"] * atmospheres
        shape = (shifted, strength, lorentz, doppler, lines["mol"] == WATER)
        depths[layer] = voigt.absorption(wavenumber, continuum, *(part[seen] for part in shape))
    return depths


def radiances(layers: Layers, wavenumber: Float, depths: Float, views: Sequence[View]) -> Float:
    """(view, point) radiance at the top. Each layer radiates at its own temperature."""
    points = wavenumber.astype(np.float32)
    numerator, exponent = planck.C1 * points**3, planck.C2 * points
    source = [numerator / np.expm1(exponent / np.float32(t)) for t in layers.temperature]
    result = np.empty((len(views), wavenumber.size))
    for row, view in zip(result, views, strict=True):
        share = np.diff(np.minimum(layers.levels, view.pressure)) / np.diff(layers.levels)
        above = np.flatnonzero(share > 0)
        emissivity = np.interp(wavenumber, *view.emissivity)
        sky = np.zeros_like(points)
        for layer in above if emissivity.min() < 1 else ():
            passed = np.exp(depths[layer] * np.float32(-_DIFFUSIVITY * share[layer]))
            sky = source[layer] + (sky - source[layer]) * passed
        emitted = planck.radiance(wavenumber, np.array(view.temperature))
        upward = (emissivity * emitted + (1 - emissivity) * sky).astype(np.float32)
        for layer in above[::-1]:
            path = np.float32(-share[layer] / np.cos(np.radians(view.zenith)))
            upward = source[layer] + (upward - source[layer]) * np.exp(depths[layer] * path)
        row[:] = upward
    return result


def chunks(wavenumber: Float) -> Iterator[Float]:
    """Pieces of a grid whose optical depths fit in memory."""
    yield from np.array_split(wavenumber, -(-wavenumber.size // _CHUNK))


def spectra(
    spectroscopy: Spectroscopy, layers: Layers, wavenumber: Float, views: Sequence[View]
) -> Float:
    """(view, point) monochromatic radiance, on an even grid of any length."""
    return np.hstack(
        [
            radiances(layers, piece, optical_depths(spectroscopy, layers, piece), views)
            for piece in chunks(wavenumber)
        ]
    )
