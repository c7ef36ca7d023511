"""HIRS and AVHRR in the demo: a misaligned pair over three layers of broken cloud."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from rich.table import Table

from daemon.demo.scenario import Overpass, Products, Source, empty_table, usable
from daemon.demo.simulation import clouds
from daemon.demo.simulation.swath import NOAA_8, Swath
from daemon.messages import codec
from daemon.messages.scan import Scan
from daemon.plots.style import RADIANCE_UNIT
from processors.forward import infrared

_LINES = 14  # and one more is sent, without which the last would wait out its time
_PLACE = -31.0, 19.0  # the node, and degrees from it: open Atlantic from edge to edge
_CLEARED, _COLLOCATED = Source("metop-b/hirs", "cleared"), Source("metop-b/hirs", "collocated")
_SHOWN = {5: "14.0 um", 7: "13.4 um", 8: "11.1 um", 11: "7.3 um", 13: "4.6 um"}
_WINDOW = 7  # index of channel 8


class Clearing:
    """The service finds the alignment and the sea by itself, and takes the cloud away."""

    def __init__(self, flight: Overpass) -> None:
        self._swath = swath = Swath("metop-b", flight.start, _LINES + 1, _PLACE, NOAA_8)
        weather = flight.weather(flight.start, swath.lat.ravel(), swath.lon.ravel())
        layers = clouds.made_up_layers(swath.shape, flight.random)
        self._seen = clouds.observe(swath, layers, flight.random, weather)
        self.scans = [Scan(**scan) for scan in self._seen.scans]
        self.awaited = {_CLEARED: _LINES, _COLLOCATED: _LINES}

    def table(self, products: Products) -> Table:
        pixels, lines = codec.to_array(products[_COLLOCATED][-1]["alignment"])[:2]
        caption = (
            f"K rms. Misaligned by {NOAA_8[0]} pixels and {NOAA_8[1]} lines; "
            f"found {pixels:.2f} and {lines:.2f}"
        )
        headings = "channel", "usable", "error before", "error after", "stated"
        table = empty_table("METOP-B HIRS with AVHRR, simulated", caption, *headings)
        tb, truth = usable(products[_CLEARED], "tb"), self._seen.truth[:_LINES]
        errors = (
            self._seen.observed[:_LINES] - truth,
            tb - truth,
            usable(products[_CLEARED], "uncertainty"),
        )
        for number, wavelength in _SHOWN.items():
            scored = np.isfinite(tb[..., number - 1])
            cells = (f"{np.sqrt(np.mean(one[scored, number - 1] ** 2)):.2f}" for one in errors)
            table.add_row(f"{number} ({wavelength})", f"{scored.mean():.0%}", *cells)
        return table

    def pictures(self, products: Products) -> Mapping[str, Figure]:
        planck, swath = infrared.model("metop-b", "hirs").planck, self._swath
        cleared = usable(products[_CLEARED], "radiance")
        maps = {
            "observed": planck.radiance(self._seen.observed[:_LINES]),
            "cleared (grey: overcast, or flagged for another reason)": cleared,
            "true, without cloud": planck.radiance(self._seen.truth[:_LINES]),
        }
        truth = maps["true, without cloud"][..., _WINDOW]
        scale = {"vmin": truth.min() - 12, "vmax": truth.max() + 1}
        colours = colormaps["viridis"].with_extremes(bad="0.75")
        figure = Figure(figsize=(9, 9))
        margins = {"left": 0.07, "right": 0.87, "bottom": 0.06, "top": 0.91, "hspace": 0.18}
        panels = figure.subplots(3, 1, sharex=True, sharey=True, gridspec_kw=margins)
        for panel, (title, radiance) in zip(panels, maps.items(), strict=True):
            mesh = panel.pcolormesh(
                swath.lon[:_LINES],
                swath.lat[:_LINES],
                radiance[..., _WINDOW],
                cmap=colours,
                **scale,
            )
            panel.set(title=title, ylabel="latitude")
        panels[-1].set(xlabel="longitude")
        bar = figure.add_axes((0.89, 0.06, 0.02, 0.85))
        figure.colorbar(mesh, bar, label=RADIANCE_UNIT, extend="min")
        figure.suptitle("METOP-B HIRS channel 8 (11.1 µm) radiance, simulated")
        return {"hirs-cleared": figure}
