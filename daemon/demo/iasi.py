"""Simulated IASI scans, from line-by-line spectra that the gap-filling tables have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.table import Table

from daemon import codec
from daemon.demo import orbit
from daemon.scan import Scan
from processors import tables
from processors.arrays import Float
from processors.gaps.broadband import nominal_bands
from processors.instruments import hyperspectral_sounders
from processors.planck import brightness_temperature

_LINES = 5
_WITHHELD = ((1136.0, 1217.0), (1614.0, 1800.0))  # cm-1, where AIRS has gaps
_NOISY_CHANNEL, _NOISE_FACTOR = 1021, 30  # at 900 cm-1
_NIGHT = 115.0  # solar zenith


@dataclass(frozen=True)
class Simulated:
    scans: list[Scan]
    truth: Float  # (footprint, channel) of the last scan, with the gap channels


def simulate(start: float, node: float, from_node: float, random: np.random.Generator) -> Simulated:
    """Each footprint is partly clear and partly under two cloud decks. One channel turns noisy."""
    iasi, table = hyperspectral_sounders()["iasi"], tables.load("demo-iasi")
    real, wavenumber = table["channel"] > 0, table["wavenumber"]
    noise = tables.load(iasi.resolution[0].table)["noise"][real]
    lost = np.any([(wavenumber > low) & (wavenumber < high) for low, high in _WITHHELD], axis=0)
    angles = np.linspace(-48.3, 48.3, iasi.positions)
    scans = []
    for number, line in enumerate(
        orbit.fly(angles, iasi.scan_period, start, _LINES, node, from_node)
    ):
        atmosphere = table["radiance"][
            np.arange(iasi.positions) * len(table["radiance"]) // iasi.positions
        ]
        truth = np.einsum("fv,fvc->fc", random.dirichlet([1, 0.4, 0.2], iasi.positions), atmosphere)
        error = noise * random.standard_normal((iasi.positions, noise.size))
        error[:, _NOISY_CHANNEL - 1] *= _NOISE_FACTOR if number else 1
        radiance = np.where(lost[real], np.nan, truth[:, real] + error).astype(np.float32)
        sun = np.full(iasi.positions, _NIGHT)
        scans.append(
            Scan(
                platform="metop-b",
                instrument="iasi",
                radiance=radiance,
                solar_zenith=sun,
                **vars(line),
            )
        )
    return Simulated(scans, truth)


@dataclass(frozen=True)
class Result:
    """The products of the last scan."""

    simulated: Simulated
    filled: Mapping[str, Any]
    broadband: Mapping[str, Any]

    def table(self) -> Table:
        """The ABI bands that the withheld stretches cut into."""
        table = Table(title="METOP-B IASI as ABI, simulated", caption="K rms, last scan")
        for heading in ("band", "share filled", "error ignoring the gap", "error after"):
            table.add_column(heading, justify="right")
        wavenumber, channels = (codec.to_array(self.filled[n]) for n in ("wavenumber", "channels"))
        radiance, share = (codec.to_array(self.broadband[n]) for n in ("radiance", "filled_share"))
        for band in nominal_bands()["abi"]:
            column = self.broadband["bands"].index(band.name)
            if share[:, column].mean() < 0.05:
                continue
            inside = (wavenumber >= band.wavenumber[0]) & (wavenumber <= band.wavenumber[-1])
            observed = self.simulated.scans[-1].values[:, channels[inside] - 1]
            truth, before, after = (
                brightness_temperature(wavenumber[inside].mean(), values)
                for values in (
                    self.simulated.truth[:, inside].mean(axis=1),
                    np.nanmean(observed, axis=1) if np.isfinite(observed).any() else observed[:, 0],
                    radiance[:, column],
                )
            )
            errors = (np.sqrt(np.mean((tb - truth) ** 2)) for tb in (before, after))
            cells = (f"{error:.2f}" if np.isfinite(error) else "no value" for error in errors)
            table.add_row(band.name, f"{share[:, column].mean():.0%}", *cells)
        return table
