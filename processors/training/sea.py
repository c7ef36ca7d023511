"""The infrared emissivity of a wind-roughened sea, from the refractive index of water."""

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float
from processors.forward.infrared import SEA_WINDS, SEA_ZENITHS
from processors.training.recipe import Sources

_WAVENUMBER = np.arange(600.0, 2851, 10)  # cm-1; the index is known no more finely
_SLOPES = np.linspace(-4, 4, 41)  # in standard deviations
_INCIDENCE = np.linspace(0, 1, 201)  # cosines


def fresnel(index: NDArray[np.complex128], cosine: Float) -> Float:
    """Unpolarised emissivity of a flat surface."""
    root = np.sqrt(index**2 - 1 + cosine**2)
    vertical = (index**2 * cosine - root) / (index**2 * cosine + root)
    horizontal = (cosine - root) / (cosine + root)
    return np.asarray(1 - (np.abs(vertical) ** 2 + np.abs(horizontal) ** 2) / 2)


def emissivity(sources: Sources, wavenumber: Float) -> Float:
    """(wind, zenith, channel) at `SEA_WINDS` and `SEA_ZENITHS`.

    It is the mean over facets with Cox and Munk's slopes, by the area that each shows. A facet
    whose mirror ray points below the horizon reflects the sea itself, which is nearly black.
    """
    micrometres, real, imaginary = np.loadtxt(sources.file("spectroscopy/water_nk_Hale.txt")).T
    index = np.interp(1e4 / _WAVENUMBER, micrometres, real + 1j * imaginary)
    flat = fresnel(index, _INCIDENCE[:, None])

    def at(cosine: Float) -> Float:
        return np.asarray(flat[np.round(np.clip(cosine, 0, 1) * (_INCIDENCE.size - 1)).astype(int)])

    along, across = (grid.ravel() for grid in np.meshgrid(_SLOPES, _SLOPES[_SLOPES > -0.01]))
    chance = np.exp(-(along**2 + across**2) / 2) * np.where(np.abs(across) < 0.01, 1, 2)
    table = np.empty((SEA_WINDS.size, SEA_ZENITHS.size, wavenumber.size))
    for w, z in np.ndindex(table.shape[:2]):
        sigma, angle = np.sqrt((0.003 + 0.00512 * SEA_WINDS[w]) / 2), np.radians(SEA_ZENITHS[z])
        shown = np.maximum(np.cos(angle) - sigma * along * np.sin(angle), 0)
        length = np.sqrt(1 + sigma**2 * (along**2 + across**2))
        own, rising = at(shown / length), 2 * shown / length**2 - np.cos(angle)
        # The wave that such a ray meets faces it, tilted by about one standard deviation.
        second = (rising < 0)[:, None] * (1 - own) * at(sigma - rising)
        mean = np.average(own + second, axis=0, weights=chance * shown)
        table[w, z] = np.interp(wavenumber, _WAVENUMBER, mean)
    return table
