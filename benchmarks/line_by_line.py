"""The line-by-line model against kCARTA's spectrum of one atmosphere."""

import time
from itertools import pairwise

import numpy as np

from benchmarks.common import DATA, print_table, rms
from processors import planck
from processors.training import line_by_line, scenes, spectroscopy
from processors.training.recipe import Sources

EDGES = (645, 700, 765, 800, 980, 1080, 1200, 1400, 1800, 2000, 2150, 2230, 2300, 2380, 2420, 2760)
# K rms of an independent, plain Voigt model on the same line list, as far as it was recorded.
PLAIN_VOIGT = "2.4 1.0 2.7 0.7 13 1.2 7.9 0.3 0.7 1.2 1.8 38 2.2 6.1 0.7".split()  # noqa: SIM905


def against_kcarta(low, high):
    """Wavenumber, and ours less kCARTA's in K, through Gaussians 0.5 cm-1 wide every 0.25 cm-1."""
    sources = Sources(DATA)
    scene, wavenumber, reference = scenes.kcarta(sources)
    near = (wavenumber > low - 1.001) & (wavenumber < high + 1.001)
    wavenumber, reference = wavenumber[near], reference[near]
    ours = line_by_line.spectra(spectroscopy.load(sources), scene.layers, wavenumber, scene.views)
    shape = 0.5 ** ((np.arange(-400, 401) * 0.0025 / 0.25) ** 2)
    at, ours, reference = (
        np.lib.stride_tricks.sliding_window_view(values, shape.size)[::100] @ shape / shape.sum()
        for values in (wavenumber, ours[0], reference)
    )
    tb = planck.brightness_temperature
    return at, tb(at, ours) - tb(at, reference)


def report():
    start = time.perf_counter()
    at, apart = against_kcarta(EDGES[0], EDGES[-1])
    seconds = time.perf_counter() - start
    rows = {}
    for (low, high), plain in zip(pairwise(EDGES), PLAIN_VOIGT, strict=True):
        inside = apart[(at >= low) & (at < high)]
        rows[f"{low}-{high}"] = [inside.mean(), rms(inside), plain]
    title = f"Ours less kCARTA at 0.5 cm-1, K ({seconds:.0f} s)"
    print_table(title, ["cm-1", "mean", "rms", "plain Voigt, rms"], rows, digits=2)
