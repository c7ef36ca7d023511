"""Gap filling of one scan, with what was learned from earlier ones. Start here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.gaps import health, jumps, memory, observations, screen, spectrum
from processors.gaps.broadband import Response, broadband
from processors.gaps.fit import fit
from processors.gaps.history import GapState, Turn
from processors.gaps.layout import Layout, layout
from processors.gaps.settings import GapSettings
from processors.gaps.spectrum import Filled, Filling
from processors.instruments import HyperspectralSounder, hyperspectral_sounders
from processors.limits import NIGHT_ZENITH

__all__ = ["GapState", "fill_scan", "warm_up"]


def _placed(grid: Layout, values: Float, channels: Int, kelvin: bool) -> tuple[Float, Bool]:
    """(footprint, channel) radiances on the grid, and (footprint, band) which are padding."""
    wavenumber = grid.wavenumber[grid.index[channels - 1]]
    padding = observations.padding(wavenumber, values)
    radiance = observations.from_kelvin(wavenumber, values) if kelvin else values
    placed = observations.on_grid(grid, radiance, channels)
    return placed, padding > 0


def _with_neighbours(channels: Bool) -> Bool:
    return np.convolve(channels, np.ones(3), "same") > 0


def fill_scan(
    sounder: HyperspectralSounder,
    state: GapState | None,
    values: Float,
    channels: Int,
    positions: Int,
    time: float,
    solar_zenith: Float | None,
    apodized: bool,
    settings: GapSettings,
    located: Bool | None = None,
    kelvin: bool = False,
) -> tuple[Filled, GapState]:
    """Whole spectra, and the state to pass with the next scan.

    Args:
        state: None at first.
        values: (footprint, channel) of any real type; NaN where missing or flagged.
        channels: (channel) the instrument's own numbers, each once, in any order.
        positions: (footprint) from 1, each once.
        time: of the scan, in seconds.
        solar_zenith: (footprint) degrees. Where it is not known, the sun is taken to be up.
        apodized: for CrIS, whether the radiances are Hamming-apodised already.
        located: (footprint) those that may update the state; by default, all.
        kelvin: whether the values are brightness temperatures, and not radiances.
    """
    channels, rows = np.asarray(channels, np.int64), np.asarray(positions, np.int64) - 1
    if values.shape != (rows.size, channels.size) or values.size == 0:
        raise ValueError(f"radiance has shape {values.shape}, not {(rows.size, channels.size)}")
    if rows.min() < 0 or rows.max() >= sounder.positions:
        raise ValueError(f"{sounder.name} has positions 1 to {sounder.positions}")
    sunlit = np.ones(rows.size, bool)
    if solar_zenith is not None:
        sunlit &= ~(solar_zenith >= NIGHT_ZENITH)
    resolution = sounder.resolution_of(channels, settings.cris_subsets)
    grid = fitted_on = layout(sounder, resolution, settings.method)
    turn = Turn.of(state, grid, sounder.positions, time)
    known, limit = turn.known, settings.channel_limit
    placed, padded = _placed(grid, values, channels, kelvin)
    bad = known.health.bad & settings.replace_bad_channels
    prior = memory.prior(known.memory, rows) if settings.method != "paper" else None
    if sounder.line_shape == "hamming" and not apodized:
        placed, done = observations.apodised(grid, placed)
        if done:
            bad = _with_neighbours(bad)
        else:
            fitted_on, prior = layout(sounder, resolution, settings.method, apodised=False), None

    observed = observations.sift(fitted_on, placed, bad)
    work = Filling(fitted_on, observed, bad, sunlit, limit, prior)
    view = padded, sunlit, rows, sounder.fields_of_view
    verdict = screen.judge(fitted_on, observed, work.fit, work.scatter, *view)
    if fitted_on is not grid:
        filled = work.finish(verdict.garbled, verdict.wrong_unit)
        return spectrum.apodise(filled, grid, limit), turn.unchanged

    placed_well = np.ones((rows.size, 1), bool) if located is None else located[:, None]
    level, misfit = np.where(placed_well, [verdict.level, verdict.misfit], np.nan)
    jumped, course = jumps.follow(grid, known.course, rows, level, misfit, time)
    garbled = screen.by_majority(grid, observed, verdict.garbled | jumped, padded)
    filled = work.finish(garbled, verdict.wrong_unit)
    believed, departure = placed_well & ~filled.garbled, work.completed.departure
    if not (believed & observed.any).any():
        return filled, turn.unchanged
    if (suspect := np.flatnonzero(~believed.all(axis=1))).size:
        departure[suspect] = np.where(
            grid.by_channel(believed[suspect]), departure[suspect], np.nan
        )
    learned = replace(
        known,
        memory=memory.update(known.memory, rows, work.fit, believed),
        health=health.update(known.health, departure),
        course=course,
    )
    return filled, turn.ended(learned)


def warm_up(settings: GapSettings, bands: Sequence[Response] = ()) -> None:
    """Load every table and compile every kernel, so that no scan waits for either."""
    one = np.ones(1, np.int64)
    for sounder in hyperspectral_sounders().values():
        for resolution in sounder.resolution:
            last = one * resolution.channels
            for nothing in (np.full((1, 1), np.nan, kind) for kind in (np.float32, np.float64)):
                filled, _ = fill_scan(sounder, None, nothing, last, one, 0, None, False, settings)
            broadband(filled, bands, settings)
    # An empty scan does not reach these.
    health.update(health.Health.empty(1), np.zeros((1, 1)))
    found = fit(filled.layout, filled.best)
    memory.update(memory.Memory.empty(1, filled.layout.regions), one - 1, found, ~filled.garbled)
