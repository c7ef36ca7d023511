"""Soundings in the demo: ATMS flies over a warm core, at a time for which there is no forecast."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from daemon.demo.microwave import observe
from daemon.demo.scenario import Overpass, Products, Source, empty_table, stacked, usable
from daemon.plots import soundings, style
from daemon.plots.maps import Map
from processors.atmosphere import PRESSURE
from processors.instruments import microwave_sounders
from processors.sounding.profiles import PUBLISHED, on_published

_SOURCE = Source("noaa-21/atms", "sounding")
_LINES, _CORE_LINE, _CORE_FOOTPRINT = 40, 24, 48
_CORE_K, _CORE_HPA, _CORE_DEGREES, _CORE_SCALE_HEIGHTS = 8.0, 300, 1.2, 0.7
_SCORED_HPA = 700, 500, 300, 200, 100
_BEFORE_THE_FORECAST = 12 * 3600  # s


class WarmCore:
    def __init__(self, flight: Overpass) -> None:
        atms = microwave_sounders()["atms"]
        lines = list(flight.fly(atms.scan_angle, atms.scan_period, _LINES))
        lat, lon = (getattr(lines[_CORE_LINE], name)[_CORE_FOOTPRINT] for name in ("lat", "lon"))
        height = np.exp(-((np.log(PRESSURE / _CORE_HPA) / _CORE_SCALE_HEIGHTS) ** 2))
        unbiased = np.zeros((atms.positions, atms.channel_count))
        self.scans, truth, nearness = [], [], []
        for line in lines:
            distance = np.hypot(line.lat - lat, line.lon - lon)
            nearness.append(np.exp(-((distance / _CORE_DEGREES) ** 2)))
            air = flight.weather(line.time, line.lat, line.lon)
            air = replace(
                air, temperature=air.temperature + _CORE_K * np.outer(nearness[-1], height)
            )
            earlier = replace(line, time=line.time - _BEFORE_THE_FORECAST)
            self.scans.append(observe("noaa-21", atms, earlier, air, unbiased, flight.random).scan)
            truth.append(on_published(air.temperature))
        self._truth, self._in_core = np.array(truth), np.array(nearness) > 0.5
        self.awaited = {_SOURCE: _LINES}

    def table(self, products: Products) -> Table:
        headings = "hPa", "climatology's error", "sounding's error", "uncertainty"
        table = empty_table("NOAA-21 ATMS soundings, simulated", "K rms in the core", *headings)
        prior, found, sigma = (
            usable(products[_SOURCE], name)
            for name in ("prior_temperature", "temperature", "uncertainty")
        )
        errors = np.array([prior - self._truth, found - self._truth, sigma])[:, self._in_core]
        for pressure in _SCORED_HPA:
            row = np.sqrt(np.nanmean(errors[..., pressure == PUBLISHED] ** 2, axis=(1, 2)))
            table.add_row(str(pressure), *(f"{value:.2f}" for value in row))
        return table

    def pictures(self, products: Products) -> Mapping[str, Figure]:
        lat, lon = (stacked(products[_SOURCE], name) for name in ("lat", "lon"))
        prior, found, humidity, sigma = (
            usable(products[_SOURCE], name)
            for name in ("prior_temperature", "temperature", "humidity", "uncertainty")
        )
        figure = Figure(figsize=(14, 4.8))
        margins = {"left": 0.01, "right": 0.99, "bottom": 0.12, "top": 0.84}
        chart, section, diagram = figure.subplots(1, 3, gridspec_kw=margins)
        change = (found - prior)[..., PUBLISHED == _CORE_HPA][..., 0]
        discs = Map(lat, lon, 0.8).draw(
            chart, change, np.isfinite(change), style.SIGNED, -_CORE_K, _CORE_K
        )
        figure.colorbar(discs, ax=chart, location="bottom", shrink=0.7, pad=0.03)
        chart.set_title(f"sounding less climatology at {_CORE_HPA} hPa (K)")
        track, core = np.s_[:, _CORE_FOOTPRINT], (_CORE_LINE, _CORE_FOOTPRINT)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # under the ground
            soundings.cross_section(section, lat[track], lon[track], PUBLISHED, found[track])
        section.set_title("temperature less its median along the track (K)")
        soundings.skew_t(diagram, PUBLISHED, prior[core], found[core], humidity[core], sigma[core])
        diagram.set_title("skew-T in the core")
        diagram.legend(fontsize=8, loc="lower left")
        figure.suptitle("NOAA-21 ATMS, simulated: a warm core, found with no forecast")
        return {"atms-soundings": figure}
