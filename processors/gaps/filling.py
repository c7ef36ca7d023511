"""Gap filling of one scan, with what earlier scans taught: the way in to this package."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.arrays import Bool, Float, Int
from processors.gaps import health, memory, spectrum
from processors.gaps.broadband import broadband, nominal_bands
from processors.gaps.health import Health
from processors.gaps.layout import Layout, layout
from processors.gaps.memory import Memory
from processors.gaps.settings import GapSettings
from processors.gaps.spectrum import Filled
from processors.instruments import HyperspectralSounder, hyperspectral_sounders

NIGHT_ZENITH = 93.0  # degrees; high cloud is lit for a while after sunset


@dataclass(frozen=True)
class GapState:
    """What one platform's instrument has taught. It is replaced whole, never changed."""

    basis: str  # the table and method that it was learned with; it means nothing with another
    time: float  # of the last scan, s
    numbers: Int  # (channel) as `Layout.number`
    memory: Memory
    health: Health

    @property
    def bad_channels(self) -> Int:
        """The instrument's own numbers of the channels that are being replaced, ascending."""
        return np.sort(self.numbers[self.health.bad])

    def to_arrays(self) -> dict[str, Any]:
        own = {"basis": self.basis, "time": self.time, "numbers": self.numbers}
        return own | vars(self.memory) | vars(self.health)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "GapState":
        return cls(
            str(arrays["basis"]),
            float(arrays["time"]),
            arrays["numbers"],
            Memory(*(arrays[field.name] for field in fields(Memory))),
            Health(*(arrays[field.name] for field in fields(Health))),
        )


def _resumed(state: GapState | None, grid: Layout, positions: int, time: float) -> GapState:
    basis = f"{grid.label} {grid.method}"
    if state is None or state.basis != basis:
        blank = Memory.empty(positions, grid.regions), Health.empty(grid.number.size)
        return GapState(basis, time, grid.number.astype(np.int16), *blank)
    channels = state.health
    if abs(time - state.time) > memory.FADE_SECONDS:
        # A new pass, over other weather. A bad channel stays so until it is seen to be well.
        channels = replace(channels, seen=channels.seen * channels.bad)
    faded = memory.faded(state.memory, time - state.time)
    return replace(state, time=time, memory=faded, health=channels)


def _on_grid(grid: Layout, radiance: Float, channels: Int) -> Float:
    """In single precision if that holds the input exactly."""
    precision = np.float32 if np.can_cast(radiance.dtype, np.float32) else np.float64
    column = np.zeros(grid.number.size, np.intp)
    column[grid.index[channels - 1]] = np.arange(1, channels.size + 1)
    placed = np.take(radiance.astype(precision, copy=False), column - 1, axis=1)
    np.copyto(placed, np.nan, where=column == 0)
    return np.ascontiguousarray(placed)


def _with_neighbours(channels: Bool) -> Bool:
    return np.convolve(channels, np.ones(3), "same") > 0


def fill_scan(
    sounder: HyperspectralSounder,
    state: GapState | None,
    radiance: Float,
    channels: Int,
    positions: Int,
    time: float,
    solar_zenith: Float | None,
    apodized: bool,
    settings: GapSettings,
) -> tuple[Filled, GapState]:
    """Whole spectra, and the state to pass with the next scan.

    Args:
        state: None at first.
        radiance: (footprint, channel) of any real type; NaN where missing or flagged.
        channels: (channel) the instrument's own numbers, each once, in any order.
        positions: (footprint) from 1, each once.
        time: of the scan, in seconds.
        solar_zenith: (footprint) degrees. Where it is not known, the sun is taken to be up.
        apodized: for CrIS, whether the radiances are Hamming-apodised already.
    """
    channels, rows = np.asarray(channels, np.int64), np.asarray(positions, np.int64) - 1
    if radiance.shape != (rows.size, channels.size) or radiance.size == 0:
        raise ValueError(f"radiance has shape {radiance.shape}, not {(rows.size, channels.size)}")
    if rows.min() < 0 or rows.max() >= sounder.positions:
        raise ValueError(f"{sounder.name} has positions 1 to {sounder.positions}")
    sunlit = np.ones(rows.size, bool)
    if solar_zenith is not None:
        sunlit &= ~(solar_zenith >= NIGHT_ZENITH)
    resolution = sounder.resolution_of(channels, settings.cris_subsets)
    grid, limit = layout(sounder, resolution, settings.method), settings.channel_limit
    state = _resumed(state, grid, sounder.positions, time)
    placed = _on_grid(grid, radiance, channels)
    bad = state.health.bad & settings.replace_bad_channels

    if sounder.line_shape == "hamming" and not apodized:
        # An impossible value would be spread over its neighbours, and look possible there.
        placed = np.where(spectrum.possible(grid, placed), placed, np.nan)
        smooth = spectrum.hamming(placed)
        if np.isfinite(smooth).sum() < np.isfinite(placed).sum() / 2:
            plain = layout(sounder, resolution, settings.method, apodised=False)
            filled, _, _ = spectrum.fill(plain, placed, bad, sunlit, limit)
            return spectrum.apodise(filled, grid, limit), state
        placed, bad = smooth, _with_neighbours(bad)

    prior = memory.prior(state.memory, rows) if settings.method != "paper" else None
    filled, found, departure = spectrum.fill(grid, placed, bad, sunlit, limit, prior)
    return filled, replace(
        state,
        memory=memory.update(state.memory, rows, found),
        health=health.update(state.health, departure),
    )


def warm_up(settings: GapSettings) -> None:
    """Load every table and compile every kernel, so that no scan waits for either."""
    one = np.ones(1, np.int64)
    for sounder in hyperspectral_sounders().values():
        for resolution in sounder.resolution:
            last = one * resolution.channels
            nothing = np.full((1, 1), np.nan)
            filled, _ = fill_scan(sounder, None, nothing, last, one, 0, None, True, settings)
            broadband(filled, nominal_bands()["avhrr"], settings)
