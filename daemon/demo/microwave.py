"""AMSU-A and ATMS in the demo: our own model over a rough sea, with cloud, bias and noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from daemon.demo.scenario import Overpass, Products, Source, empty_table, stacked
from daemon.demo.simulation.orbit import Line
from daemon.messages.scan import Scan
from daemon.plots import style
from daemon.plots.maps import Map
from daemon.plots.style import AFTER, BEFORE
from processors.arrays import Bool, Float
from processors.atmosphere import Background
from processors.bias.flags import Flag
from processors.forward import microwave
from processors.instruments import MicrowaveSounder, microwave_sounders

_LINES = 112  # a whole pass of AMSU-A, and a third of one of ATMS
# What is scored. Each line was corrected before it could update the bias.
_SECOND_HALF = slice(_LINES // 2, None)
_SCREENED = Flag.HIGH_CLOUD | Flag.CLOUD_WATER | Flag.LAND_OR_ICE
_UNLEARNED = "too high to learn"  # much of their weight lies above the forecast's top
_HIGH_CLOUD_SHARE = 0.01  # as the AIRS team found among "clear" AMSU-A scenes
_HIGH_CLOUD_HPA = 250.0
_HIGH_CLOUD_K = (1.5, 8.0)  # by which it cools the screening channel


@dataclass(frozen=True)
class Simulated:
    scan: Scan
    truth: Float  # (footprint, channel) K: what a perfect instrument would have measured
    wind_signal: Float  # (footprint, channel) K: the part of that due to the sea's roughness
    high_cloud: Bool  # (footprint)


def emissivity_per_wind(instrument: MicrowaveSounder) -> Float:
    """(position, channel) per m/s: about 0.001, and more as the view turns horizontal."""
    turned = np.sin(np.radians(instrument.scan_angle))[:, None] ** 2
    vertical = np.array([channel.polarisation == "V" for channel in instrument.channel])
    return np.asarray(0.0009 + 0.0008 * turned * np.where(vertical, 0.4, 1))


def sidelobe_bias(instrument: MicrowaveSounder, random: np.random.Generator) -> Float:
    """(position, channel) K: an offset, a fall towards both edges, and an asymmetry."""
    x = np.linspace(-1, 1, instrument.positions)[:, None]
    offset, droop, tilt = random.uniform(
        [-1.8, 0.5, -0.7], [0.6, 1.8, 0.7], (len(instrument.channel), 3)
    ).T
    size = np.where(instrument.has_role("window"), 1.6, 1)
    return np.asarray(size * (offset - droop * x**2 + tilt * x**3))


def observe(
    platform: str,
    instrument: MicrowaveSounder,
    line: Line,
    weather: Background,
    bias: Float,
    random: np.random.Generator,
    cloud_water: Float | None = None,
) -> Simulated:
    """One scan line. `cloud_water` is (footprint) kg m-2 of low cloud."""
    flat = microwave.surface_emissivity(instrument, weather, line.zenith, instrument.scan_angle)
    # With this top, the model tells how much of each channel is above the cloud.
    weather = replace(weather, top=np.full_like(weather.top, _HIGH_CLOUD_HPA))
    clear = microwave.simulate(instrument, weather, line.zenith, flat)

    phi = np.arctan2(weather.wind_u, weather.wind_v) - np.radians(line.azimuth)
    wind = weather.wind_speed * (1 + 0.1 * np.cos(phi) - 0.06 * np.cos(2 * phi))
    wind = wind * np.maximum(1 - weather.land_fraction - weather.ice_fraction, 0)
    wind_signal = emissivity_per_wind(instrument) * wind[:, None] * clear.per_emissivity
    truth = clear.tb + wind_signal

    # Ice scatters out what comes from below it, and more at higher frequencies.
    cloudy = random.random(instrument.positions) < _HIGH_CLOUD_SHARE
    scattered = (1 - clear.above_top) * np.minimum(instrument.frequency, 90) ** 2
    cooling = cloudy * random.uniform(*_HIGH_CLOUD_K, instrument.positions)
    screening = (instrument.high_cloud_channels or (instrument.channel_count,))[0] - 1
    truth -= scattered * (cooling / scattered[:, screening])[:, None]

    if cloud_water is not None:  # droplets hide the cold sky that the sea reflects
        path = cloud_water / np.cos(np.radians(line.zenith))
        depth = 0.11 * (instrument.frequency / 23.8) ** 1.7 * path[:, None]
        truth += -np.expm1(-2 * depth) * (1 - flat) * clear.per_emissivity

    tb = truth + bias + instrument.noise * random.standard_normal(truth.shape)
    scan = Scan(
        platform=platform, instrument=instrument.name, tb=tb.astype(np.float32), **vars(line)
    )
    return Simulated(scan, truth, wind_signal, cloudy)


class Learning:
    """The scenario: a bias is injected, and the service learns it from nothing."""

    def __init__(self, platform: str, name: str, flight: Overpass) -> None:
        self._instrument = instrument = microwave_sounders()[name]
        self._title = f"{platform} {name}".upper()
        self._source = Source(f"{platform}/{name}", "corrected")
        self._injected = sidelobe_bias(instrument, np.random.default_rng(1))  # in every pass
        lines = []
        for line in flight.fly(instrument.scan_angle, instrument.scan_period, _LINES):
            weather = flight.weather(line.time, line.lat, line.lon)
            lines.append(
                observe(platform, instrument, line, weather, self._injected, flight.random)
            )
        self._truth = np.array([line.truth for line in lines])
        self.scans = [line.scan for line in lines]
        self.awaited = {self._source: _LINES}

    def table(self, products: Products) -> Table:
        headings = "channel", "error before", "error after", "noise alone", "bias left"
        caption = f"K rms, last {_LINES // 2} of {_LINES} lines"
        tb, bias = (stacked(products[self._source], name) for name in ("tb", "bias"))
        if unlearned := [str(c + 1) for c in np.flatnonzero(~bias.any(axis=(0, 1)))]:
            caption += f". Channels {', '.join(unlearned)}: {_UNLEARNED}"
        table = empty_table(f"{self._title}, simulated", caption, *headings)
        before, after, left = (
            np.sqrt(np.mean(values[_SECOND_HALF] ** 2, axis=(0, 1)))
            for values in (tb + bias - self._truth, tb - self._truth, bias - self._injected)
        )
        rows = zip(before, after, self._instrument.noise, left, strict=True)
        for channel, row in enumerate(rows, 1):
            table.add_row(str(channel), *(f"{value:.2f}" for value in row))
        return table

    def pictures(self, products: Products) -> Mapping[str, Figure]:
        lat, lon, bias, departure, sea, flags = (
            stacked(products[self._source], name)
            for name in ("lat", "lon", "bias", "departure", "sea_signal", "flags")
        )
        name, after, screened = self._instrument.name, departure - sea, flags & _SCREENED != 0
        return {
            f"{name}-scan-position": self._by_position(bias, after, screened),
            f"{name}-swath": self._swath(lat, lon, bias, after, screened),
        }

    def _by_position(self, bias: Float, after: Float, screened: Bool) -> Figure:
        """Arrays are (scan, footprint, channel)."""
        instrument = self._instrument
        clear = np.ma.array(after[_SECOND_HALF], mask=screened[_SECOND_HALF])
        means = (clear + bias[_SECOND_HALF]).mean(axis=0), clear.mean(axis=0)
        position = np.arange(1, instrument.positions + 1)
        limits = np.floor(self._injected.min()) - 0.3, np.ceil(self._injected.max()) + 0.3
        size = 5 if instrument.positions <= 30 else 3
        figure = style.channel_panels(instrument, *limits)
        for c, axes in enumerate(figure.axes):
            axes.plot(position, means[0][:, c], ".", ms=size, c=BEFORE, label="before correction")
            axes.plot(position, self._injected[:, c], c="0.2", lw=0.8, label="injected bias")
            axes.plot(position, means[1][:, c], ".", ms=size, c=AFTER, label="after correction")
            if not bias[..., c].any():
                axes.annotate(
                    _UNLEARNED, (0.5, 0.04), xycoords="axes fraction", ha="center", size=8
                )
        style.legend_above(figure, axes)
        figure.suptitle(f"{self._title}, simulated: clear sea in the second half of a first pass")
        figure.supylabel("mean departure, less the sea's signal (K)", x=0.005)
        return figure

    def _swath(self, lat: Float, lon: Float, bias: Float, after: Float, screened: Bool) -> Figure:
        """The channel that screens for high cloud."""
        channel = self._instrument.high_cloud_channels[0]
        bias, after = bias[:, :, channel - 1], after[:, :, channel - 1]
        cloud = screened[:, :, channel - 1]
        limit = np.ceil(np.abs(self._injected[:, channel - 1]).max())
        chart, height = Map(lat, lon, shape=1.7), 6.6
        figure = Figure(figsize=(11.2, height))
        margins = {"left": 0.01, "right": 0.93, "bottom": 0.02, "top": 1 - 0.8 / height}
        *maps, scale = figure.subplots(
            1, 4, width_ratios=[1, 1, 1, 0.05], gridspec_kw={"wspace": 0.06, **margins}
        )
        panels = {"departure before": after + bias, "bias subtracted": bias}
        panels["departure after (· screened out)"] = after
        for axes, (title, values) in zip(maps, panels.items(), strict=True):
            mesh = chart.draw(axes, values, np.isfinite(values), style.SIGNED, -limit, limit)
            axes.set_title(title, y=1)
        axes.plot(*chart.project(lat[cloud], lon[cloud]), "k.", markersize=3)
        figure.colorbar(mesh, scale, label="K", extend="both")
        title = f"{self._title} channel {channel}, simulated: northbound, learning from nothing"
        figure.suptitle(title, y=1 - 0.1 / height)
        return figure
