"""IASI in the demo, from line-by-line spectra that the gap-filling tables have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from daemon.demo.scenario import Overpass, Products, Source, empty_table
from daemon.demo.simulation import orbit
from daemon.messages import codec
from daemon.messages.scan import Scan
from daemon.plots import style
from daemon.plots.style import AFTER
from processors import tables
from processors.arrays import Float
from processors.gaps.broadband import nominal_bands
from processors.gaps.flags import Flag
from processors.instruments import hyperspectral_sounders
from processors.planck import brightness_temperature

_LINES = 5
_WITHHELD = ((1136.0, 1217.0), (1614.0, 1800.0))  # cm-1, where AIRS has gaps
_NOISY_CHANNEL, _NOISE_FACTOR = 1021, 30  # at 900 cm-1
_NIGHT = 115.0  # solar zenith
_FILLED, _BROADBAND = Source("metop-b/iasi", "filled"), Source("metop-b/iasi", "broadband")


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


class Gaps:
    """The scenario: two stretches of the spectrum are withheld, and the service fills them."""

    def __init__(self, flight: Overpass) -> None:
        simulated = simulate(flight.start, flight.node, flight.from_node, flight.random)
        self.scans, self._truth = simulated.scans, simulated.truth
        self.awaited = {_FILLED: _LINES, _BROADBAND: _LINES}

    def table(self, products: Products) -> Table:
        """The ABI bands that the withheld stretches cut into."""
        headings = "band", "share filled", "error ignoring the gap", "error after"
        table = empty_table("METOP-B IASI as ABI, simulated", "K rms, last scan", *headings)
        filled, broadband = products[_FILLED][-1], products[_BROADBAND][-1]
        wavenumber, channels = (codec.to_array(filled[n]) for n in ("wavenumber", "channels"))
        radiance, share = (codec.to_array(broadband[n]) for n in ("radiance", "filled_share"))
        for band in nominal_bands()["abi"]:
            column = broadband["bands"].index(band.name)
            if share[:, column].mean() < 0.05:
                continue
            inside = (wavenumber >= band.wavenumber[0]) & (wavenumber <= band.wavenumber[-1])
            observed = self.scans[-1].values[:, channels[inside] - 1]
            truth, before, after = (
                brightness_temperature(wavenumber[inside].mean(), values)
                for values in (
                    self._truth[:, inside].mean(axis=1),
                    np.nanmean(observed, axis=1) if np.isfinite(observed).any() else observed[:, 0],
                    radiance[:, column],
                )
            )
            errors = (np.sqrt(np.mean((tb - truth) ** 2)) for tb in (before, after))
            cells = (f"{error:.2f}" if np.isfinite(error) else "no value" for error in errors)
            table.add_row(band.name, f"{share[:, column].mean():.0%}", *cells)
        return table

    def pictures(self, products: Products) -> Mapping[str, Figure]:
        """The last scan's clearest footprint."""
        product, footprint = products[_FILLED][-1], self._truth.sum(axis=1).argmax()
        wavenumber = codec.to_array(product["wavenumber"])
        radiance, flags, sigma = (
            codec.to_array(product[name])[footprint]
            for name in ("radiance", "flags", "uncertainty")
        )
        tb, true_tb = (
            brightness_temperature(wavenumber, one) for one in (radiance, self._truth[footprint])
        )
        filled = flags & Flag.FILLED != 0
        figure = Figure(figsize=(11, 6))
        margins = {"left": 0.065, "right": 0.99, "bottom": 0.09, "top": 0.93, "hspace": 0.06}
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1], gridspec_kw=margins)
        style.spectrum(top, wavenumber, tb, flags)
        style.spectrum(bottom, wavenumber, np.where(filled, tb - true_tb, np.nan), flags, dots=True)
        for at in np.flatnonzero(flags & Flag.BAD_CHANNEL):
            top.annotate(
                "a noisy channel,\nfound and filled",
                (wavenumber[at], tb[at]),
                (wavenumber[at] + 60, 235),
                horizontalalignment="center",
                arrowprops={"arrowstyle": "->", "color": AFTER},
            )
        band = np.where(filled, sigma, np.nan)
        bottom.fill_between(wavenumber, -band, band, color="0.85", label="stated uncertainty")
        top.set(ylabel="brightness temperature (K)", ylim=(190, 320), xlim=(575, 2860))
        bottom.set(ylabel="filled less true (K)", xlabel=style.WAVENUMBER, ylim=(-3, 3))
        for line in top.legend(loc="upper center", ncols=3).get_lines():
            line.set_linewidth(2)
        bottom.legend(loc="upper center", bbox_to_anchor=(0.73, 1))
        figure.suptitle("METOP-B IASI, simulated (with no ozone band), two stretches withheld")
        return {"iasi-spectrum": figure}
