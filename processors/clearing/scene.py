"""What lies under a sounder line, and what both instruments would see of it without cloud."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.atmosphere import Background
from processors.clearing import surface
from processors.clearing.skies import Skies, simulate
from processors.clearing.surface import Histograms
from processors.forward import infrared
from processors.planck import BandPlanck

BLOCK = 9  # footprints that are cleared together

_WARMEST_SEA_K = 313.0  # the Persian Gulf reaches 310 K; anything above is a fill value or a fire


def nearest_blocks(place: Float) -> Int:
    """(footprint, 9) each footprint and the nearest of its line, from (footprint, 3) places."""
    # `sort` is much faster than `argsort`, so each key is distance * count + index.
    count, apart = len(place), np.fmin(1 - place @ place.T, 3.0)
    np.fill_diagonal(apart, -1.0)
    keys = (apart * (2.0**60 / count)).astype(np.int64) * count + np.arange(count)
    keys.sort()
    return keys[:, :BLOCK] % count


@dataclass(frozen=True)
class Scene:
    time: float
    place: Float  # (footprint, 3) unit vectors; NaN where there is no location
    background: Background
    zenith: Float
    sounder: infrared.Model
    model: infrared.Model  # of the imager's thermal channels
    window: int  # the index among them of the one that tells cloud

    @cached_property
    def split_skies(self) -> Skies:
        """Of the imager's 12 um channel, which is its last; the sounder's; and the window."""
        return simulate(self.sounder, self.model, self.window, self.background, self.zenith, -1)

    @cached_property
    def skies(self) -> Skies:
        return self.split_skies.without_first()

    @cached_property
    def calculated(self) -> Float:
        """(footprint) K in the window channel."""
        return self.planck.temperature(self.split_skies.radiance[:, -1])

    @cached_property
    def planck(self) -> BandPlanck:
        return self.model.planck[np.array([self.window])]

    @cached_property
    def nearest(self) -> Int:
        """(footprint, 9) each footprint and the nearest of its line."""
        return nearest_blocks(self.place)

    @cached_property
    def solid(self) -> Float:
        return np.minimum(self.background.land_fraction + self.background.ice_fraction, 1)

    @cached_property
    def unchecked(self) -> Bool:
        return surface.unchecked(self.place, self.solid, self.background.surface_known)

    def histograms(self, warmest: Float, counts: Float, mean: Float) -> Histograms:
        """From the (footprint) radiances at the warm end of each, and of the footprint's mean."""
        warmest, mean = self.planck.temperature(np.array([warmest, mean]))
        warmest[(warmest > _WARMEST_SEA_K) & (self.solid == 0)] = np.nan
        warmest, mean = warmest - self.calculated, mean - self.calculated
        floor = surface.floors(warmest, mean, self.solid, self.background.surface_known)
        floor[self.unchecked] = -np.inf
        line = np.full(len(counts), self.time)
        return Histograms(line, self.place, self.solid, floor, warmest, counts.astype(np.float32))
