"""Simulated microwave scans: our own model over a rough sea, with cloud, bias and noise."""

from dataclasses import dataclass, replace

import numpy as np

from daemon.demo.orbit import Line
from daemon.scan import Scan
from processors.arrays import Bool, Float
from processors.atmosphere import Background
from processors.forward import microwave
from processors.instruments import MicrowaveSounder

_HIGH_CLOUD_SHARE = 0.01  # as the slides found among "clear" scenes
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
    truth -= scattered * (cooling / scattered[:, instrument.high_cloud_channels[0] - 1])[:, None]

    if cloud_water is not None:  # droplets hide the cold sky that the sea reflects
        path = cloud_water / np.cos(np.radians(line.zenith))
        depth = 0.11 * (instrument.frequency / 23.8) ** 1.7 * path[:, None]
        truth += -np.expm1(-2 * depth) * (1 - flat) * clear.per_emissivity

    tb = truth + bias + instrument.noise * random.standard_normal(truth.shape)
    scan = Scan(
        platform=platform, instrument=instrument.name, tb=tb.astype(np.float32), **vars(line)
    )
    return Simulated(scan, truth, wind_signal, cloudy)
