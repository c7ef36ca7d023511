"""The slant paths that the fast infrared model learns from, and those kept back to score it."""

from dataclasses import dataclass, replace

import numpy as np

from processors.arrays import Float
from processors.atmosphere import PRESSURE, WATER_TO_AIR, Background
from processors.climatology import climatology
from processors.training.recipe import Sources

# Rows of ECMWF's diverse profiles. The last three are the set's minimum, maximum and mean.
HELD_OUT = tuple(range(2, 80, 6))
TRAINING = tuple(row for row in range(83) if row not in HELD_OUT)
MEAN = 82
SEA_LEVELS = 98  # levels down to 1014 hPa

# CRTM's coefficients end at a secant of 2.25, which is 63.6 degrees.
_SECANTS = np.array([[1.0, 1.35, 1.75, 2.25], [1.0, 1.15, 1.5, 2.0]])


@dataclass(frozen=True)
class Paths:
    """Atmospheres on `atmosphere.PRESSURE`, each seen at a few angles."""

    temperature: Float  # (profile, level) K
    humidity: Float  # (profile, level) specific, kg/kg
    ozone: Float  # (profile, level) ppmv
    secant: Float  # (profile, angle)

    def at_sea_level(self) -> Background:
        """A footprint for each path. Its skin is 3 K warmer than the air, to test the window."""
        nowhere, angles = np.zeros(self.secant.size), self.secant.shape[1]
        temperature = np.repeat(self.temperature, angles, axis=0)
        return replace(
            climatology(0.0, nowhere, nowhere),
            temperature=temperature,
            humidity=np.repeat(self.humidity, angles, axis=0),
            ozone=np.repeat(self.ozone, angles, axis=0),
            surface_pressure=nowhere + PRESSURE[SEA_LEVELS - 1],
            skin_temperature=temperature[:, SEA_LEVELS - 1] + 3,
        )


def diverse(sources: Sources, rows: tuple[int, ...] = TRAINING) -> Paths:
    """Some of the profiles of Matricardi (2008)."""
    with np.load(sources.file("profiles/ecmwf83.npz")) as stored:
        temperature, water, ozone = (
            stored[name][list(rows)].astype(np.float64) for name in ("T_K", "h2o", "o3")
        )
    ratio = water * 1e-6 * WATER_TO_AIR
    return Paths(temperature, ratio / (1 + ratio), ozone, _SECANTS[np.arange(len(rows)) % 2])
