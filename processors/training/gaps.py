"""Builds a hyperspectral sounder's gap-filling table from line-by-line spectra."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float
from processors.gaps.layout import log_per_kelvin
from processors.instruments import HyperspectralSounder, Resolution, hyperspectral_sounders
from processors.training import channels, line_by_line, scenes, spectroscopy
from processors.training.recipe import Builder, Sources

# cm-1. Each region is ruled by one absorber, and no edge cuts the gap at 8.6 um.
REGION_EDGES = (
    *(channels.FIRST, 645, 690, 730, 770),  # carbon dioxide
    *(830, 900, 985),  # the window
    *(1080, 1240, 1320),  # ozone, the window at 8.6 um, methane
    *(1400, 1480, 1560, 1680, 1800, 1950, 2080),  # water
    *(2180, 2240, 2390, 2450),  # carbon monoxide, nitrous oxide, carbon dioxide, nitrogen
    *(2550, 2660, 2760.1, channels.LAST + 1),  # the window at 3.8 um
)

# Spectra are kept as means over bins that are narrow beside any channel.
_BIN = 0.01  # cm-1
_START = channels.FIRST - channels.REACH
_BINS = round((channels.LAST + channels.REACH - _START) / _BIN)
_CENTRES = _START + (np.arange(_BINS) + 0.5) * _BIN
# Points in a bin. The diverse scenes give statistics only, so kCARTA's spacing will do for them.
_FINE, _COARSE = 8, 4

# What a fit misses in a channel has three parts: a floor, a share of what it misses in the diverse
# scenes, and a share of the line list's holes. The fit rescales their sum to each footprint.
_ERROR_FLOOR_K, _DIVERSE_SHARE, _HOLE_SHARE = 0.15, 0.5, 0.05
_ERROR_SMOOTHING = 1.0  # cm-1; a real line is not quite where, or as wide as, ours
_PRIOR_MARGIN = 60.0  # cm-1 around a region, over which the diverse scenes are fitted for its prior
_DEMO_ROWS = (
    6,
    14,
)  # of ECMWF's profiles: mild ones at sea level, and not among the diverse scenes


@dataclass(frozen=True)
class Simulation:
    """Spectra at full resolution, which every instrument's table is convolved from."""

    wavenumber: Float  # (bin) cm-1
    paper: Float  # (8, bin) radiance
    diverse: Float  # (scene, bin)
    pair: Float  # (2, bin) ours and kCARTA's for one scene; empty with a user's own line list
    used: dict[str, str]


def _binned(lines: spectroscopy.Spectroscopy, scene: scenes.Scene, points: int) -> Float:
    wavenumber = _START + (np.arange(_BINS * points) + 0.5) * _BIN / points
    radiance = line_by_line.spectra(lines, scene.layers, wavenumber, scene.views)
    return np.asarray(radiance.reshape(len(scene.views), _BINS, points).mean(axis=2))


def simulate(sources: Sources, par: Path | None = None) -> Simulation:
    """Run the line-by-line model over every scene. This takes minutes."""
    own = Sources(sources.data)
    lines = spectroscopy.load(own, par)
    paper, diverse = scenes.paper(own), scenes.diverse(own)
    jobs = [(scene, _FINE) for scene in paper] + [(scene, _COARSE) for scene in diverse]
    if par is None:
        scene, at, reference = scenes.kcarta(own)
        jobs.append((scene, _FINE))
    done = [_binned(lines, *job) for job in sources.steps(jobs)]
    wavenumber = _CENTRES
    pair = np.empty((0, _BINS))
    if par is None:
        ours, step = done.pop()[0], at[1] - at[0]
        area = np.cumsum(reference) * step
        upper, lower = (np.interp(wavenumber + s * _BIN / 2, at + step / 2, area) for s in (1, -1))
        covered = (wavenumber > at[0] + _BIN) & (wavenumber < at[-1] - _BIN)
        pair = np.array([ours, np.where(covered, (upper - lower) / _BIN, ours)])
    eight, others = np.vstack(done[: len(paper)]), np.vstack(done[len(paper) :])
    return Simulation(wavenumber, eight, others, pair, own.used)


def _fit_diverse(wavenumber: Float, eight: Float, diverse: Float) -> tuple[Float, Float]:
    """(scene, 9) coefficients, and (scene, channel) residuals, of fits to log radiances.

    A light ridge towards the mean of the eight settles what an opaque region leaves open.
    """
    design = np.vstack([np.ones(wavenumber.size), eight])
    start = np.r_[0, np.full(len(eight), 1 / len(eight))]
    weighted = design * (np.gradient(wavenumber) * 4 / log_per_kelvin(wavenumber) ** 2)
    normal = weighted @ design.T + 0.3 * np.eye(len(design))
    coefficients = start + np.linalg.solve(normal, weighted @ (diverse - start @ design).T).T
    return coefficients, diverse - coefficients @ design


def _smoothed(wavenumber: Float, values: Float) -> Float:
    smooth = np.empty_like(values)
    for i, centre in enumerate(wavenumber):
        near = slice(*np.searchsorted(wavenumber, centre + np.array([-4, 4]) * _ERROR_SMOOTHING))
        weight = np.exp(-0.5 * ((wavenumber[near] - centre) / _ERROR_SMOOTHING) ** 2)
        smooth[i] = weight @ values[near] / weight.sum()
    return smooth


def _regressors(wavenumber: Float, seen: Float, pair: int) -> dict[str, Float]:
    """From the (scene, channel) logs of the eight, the pair and the diverse scenes, in order."""
    eight, diverse = seen[:8], seen[8 + pair :]
    correction = seen[9] - seen[8] if pair else np.zeros(wavenumber.size)
    missed = np.empty(wavenumber.size)
    means, covariances = [], []
    for low, high in pairwise(REGION_EDGES):
        inside = (wavenumber >= low) & (wavenumber < high)
        _, residuals = _fit_diverse(wavenumber[inside], eight[:, inside], diverse[:, inside])
        missed[inside] = np.mean(residuals**2, axis=0)
        near = (wavenumber >= low - _PRIOR_MARGIN) & (wavenumber < high + _PRIOR_MARGIN)
        coefficients, _ = _fit_diverse(wavenumber[near], eight[:, near], diverse[:, near])
        means.append(coefficients.mean(axis=0))
        covariances.append(np.cov(coefficients.T))
    variance = _smoothed(wavenumber, _DIVERSE_SHARE**2 * missed + (_HOLE_SHARE * correction) ** 2)
    variance += (_ERROR_FLOOR_K * log_per_kelvin(wavenumber)) ** 2
    return {
        "log_radiance": eight.astype(np.float32),
        "correction": correction.astype(np.float32),
        "model_error": np.sqrt(variance).astype(np.float32),
        "prior_mean": np.array(means),
        "prior_covariance": np.array(covariances),
    }


def table(
    sounder: HyperspectralSounder, resolution: Resolution, simulation: Simulation, sources: Sources
) -> dict[str, NDArray[Any]]:
    """The arrays that `processors.gaps.layout` reads."""
    sources.used.update(simulation.used)
    spectra = np.vstack([simulation.paper, simulation.pair, simulation.diverse])
    grid = channels.of(sources, sounder, resolution)
    seen = grid.convolve(simulation.wavenumber, spectra)
    arrays: dict[str, NDArray[Any]] = {
        "wavenumber": grid.wavenumber,
        "channel": grid.number.astype(np.int16),
        "noise": grid.noise.astype(np.float32),
        "region_edges": np.array(REGION_EDGES),
        **_regressors(grid.wavenumber, np.log(seen), len(simulation.pair)),
    }
    if sounder.line_shape == "hamming":
        plain = channels.of(sources, sounder, resolution, apodised=False)
        # Ringing can take an unapodised radiance through zero, where it has no logarithm.
        ringing = np.maximum(plain.convolve(simulation.wavenumber, spectra), 0.1 * seen)
        found = _regressors(grid.wavenumber, np.log(ringing), len(simulation.pair))
        arrays |= {f"unapodised_{name}": values for name, values in found.items()}
    return arrays


def demo_spectra(sources: Sources) -> dict[str, NDArray[Any]]:
    """(atmosphere, view, channel) IASI radiances of scenes that no gap-filling table has seen."""
    lines, iasi = spectroscopy.load(sources), hyperspectral_sounders()["iasi"]
    grid, unseen = (
        channels.of(sources, iasi, iasi.resolution[0]),
        scenes.diverse(sources, _DEMO_ROWS),
    )
    seen = [grid.convolve(_CENTRES, _binned(lines, one, _FINE)) for one in sources.steps(unseen)]
    return {
        "wavenumber": grid.wavenumber,
        "channel": grid.number,
        "radiance": np.array(seen, np.float32),
    }


_simulations: dict[tuple[Path, Path | None], Simulation] = {}


def _build(
    sounder: HyperspectralSounder, resolution: Resolution, par: Path | None, sources: Sources
) -> dict[str, NDArray[Any]]:
    if (sources.data, par) not in _simulations:
        _simulations[sources.data, par] = simulate(sources, par)
    return table(sounder, resolution, _simulations[sources.data, par], sources)


def builders(par: Path | None = None) -> dict[str, Builder]:
    """By table name. The first to be called runs the line-by-line model for them all.

    Args:
        par: a HITRAN file to use in place of the reference line list. It is taken to be whole,
            so the tables get no correction from kCARTA.
    """
    return {
        resolution.table: partial(_build, sounder, resolution, par)
        for sounder in hyperspectral_sounders().values()
        for resolution in sounder.resolution
    }
