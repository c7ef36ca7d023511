"""Clear-sky microwave brightness temperatures.

Absorption is tabulated at a few frequencies in each passband. The transfer equation is solved at
each of them, so the model holds at any angle and is fitted to no set of profiles.
"""

from dataclasses import dataclass

import numpy as np

from processors import tables
from processors.arrays import Float, Int, doubles, kernel
from processors.atmosphere import PRESSURE, Background
from processors.forward import sea
from processors.instruments import MicrowaveSounder
from processors.planck import C2

# Absorption is a polynomial in REFERENCE_K / T - 1, fitted between these temperatures.
REFERENCE_K, COLDEST_K, WARMEST_K = 230.0, 150.0, 335.0

_COSMIC_K = 2.7255
# Land and ice vary too much to be worth more than a round number. They teach no bias.
_LAND_EMISSIVITY, _ICE_EMISSIVITY = 0.95, 0.90
_OPAQUE = 1e-7  # transmittance below which nothing deeper is seen


@dataclass(frozen=True)
class Simulation:
    """Each field is (footprint, channel)."""

    tb: Float  # K, over a flat sea: the slides' TB_fresnel
    transmittance: Float  # from the surface to space, along the view
    per_emissivity: Float  # K per unit of emissivity: the slides' tau (Ts - TB_sky)
    above_top: Float  # share of the weighting function above the forecast's top


def table_name(instrument: MicrowaveSounder) -> str:
    return f"absorption-{instrument.name}"


def surface_emissivity(
    instrument: MicrowaveSounder, background: Background, zenith: Float, scan_angle: Float
) -> Float:
    """(footprint, channel) of flat sea, land and ice, with polarisation turning along the scan."""
    vertical, horizontal = sea.fresnel_emissivity(
        instrument.frequency, background.skin_temperature[:, None], zenith[:, None]
    )
    turned = np.sin(np.radians(scan_angle))[:, None] ** 2
    starts_vertical = [channel.polarisation == "V" for channel in instrument.channel]
    water = horizontal + np.where(starts_vertical, 1 - turned, turned) * (vertical - horizontal)
    land = background.land_fraction[:, None]
    ice = np.minimum(background.ice_fraction[:, None], 1 - land)
    return np.asarray(land * _LAND_EMISSIVITY + ice * _ICE_EMISSIVITY + (1 - land - ice) * water)


def simulate(
    instrument: MicrowaveSounder, background: Background, zenith: Float, emissivity: Float
) -> Simulation:
    """What the instrument would measure.

    Args:
        zenith: (footprint) degrees, from 0 to below 90.
        emissivity: (footprint, channel).
    """
    count = len(background.temperature)
    if zenith.shape != (count,) or emissivity.shape != (count, instrument.channel_count):
        raise ValueError(
            f"zenith {zenith.shape} and emissivity {emissivity.shape} do not fit "
            f"{count} footprints of {instrument.name}"
        )
    table = tables.load(table_name(instrument))
    open_sea = np.maximum(1 - background.land_fraction - background.ice_fraction, 0)
    secants, shares = sea.reflected_rays(
        instrument.frequency, zenith, background.wind_speed * open_sea
    )
    # Radiance is T - x/2 to within 0.03 K, with x = h nu / k, so the kernel works in kelvin. Only
    # the cosmic background is too cold for that, and takes the temperature that makes it so.
    half = C2 * instrument.wavenumber / 2
    results = _transfer(
        table["absorption"],
        table["first_point"],
        table["weight"],
        PRESSURE,
        doubles(background.temperature),
        doubles(background.humidity),
        doubles(background.surface_pressure),
        doubles(background.skin_temperature),
        doubles(background.top),
        doubles(1 / np.cos(np.radians(zenith))),
        doubles(emissivity),
        doubles(secants),
        doubles(shares),
        half / np.tanh(half / _COSMIC_K),
    )
    return Simulation(*results)


@kernel
def _transfer(
    absorption: Float,
    first_point: Int,
    weight: Float,
    pressure: Float,
    temperature: Float,
    humidity: Float,
    surface_pressure: Float,
    skin: Float,
    top: Float,
    secant: Float,
    emissivity: Float,
    facet_secant: Float,
    facet_share: Float,
    cosmic: Float,
) -> Float:
    """The fields of Simulation, stacked. Points first_point[c] to [c + 1] make up channel c."""
    out = np.zeros((4, *emissivity.shape))
    depth = np.empty((len(pressure), len(weight)))
    for f in range(len(secant)):
        ground = min(max(surface_pressure[f], pressure[1]), pressure[-1])
        layers = np.searchsorted(pressure, ground)
        cut = (ground - pressure[layers - 1]) / (pressure[layers] - pressure[layers - 1])
        _layer_depths(absorption, pressure, temperature[f], humidity[f], layers, cut, depth)
        air = temperature[f, : layers + 1].copy()
        air[-1] = air[-2] + cut * (air[-1] - air[-2])
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                path = depth[:layers, point]
                tb, transmittance, above = _upward(path, secant[f], air, pressure, top[f])
                contrast = 0.0
                if transmittance > 0:
                    sky_secant = _effective_secant(
                        path.sum(), facet_secant[f, c], facet_share[f, c]
                    )
                    sky = _downward(path, sky_secant, air, cosmic[c])
                    contrast = transmittance * (skin[f] - sky)
                    tb += transmittance * sky + emissivity[f, c] * contrast
                for i, value in enumerate((tb, transmittance, contrast, above)):
                    out[i, f, c] += weight[point] * value
    return out


@kernel
def _layer_depths(
    absorption: Float,
    pressure: Float,
    temperature: Float,
    humidity: Float,
    layers: int,
    cut: float,
    depth: Float,
) -> None:
    """Fill (layer, point) vertical optical depths; the last layer is `cut` of its full depth."""
    for level in range(layers + 1):
        x = REFERENCE_K / min(max(temperature[level], COLDEST_K), WARMEST_K) - 1
        depth[level] = 0
        for i in range(absorption.shape[1]):
            for j in range(absorption.shape[2]):
                term = humidity[level] ** i * x**j
                for point in range(depth.shape[1]):
                    depth[level, point] += term * absorption[level, i, j, point]
    for layer in range(layers):
        share = cut if layer == layers - 1 else 1.0
        thickness = share * (pressure[layer + 1] - pressure[layer])
        for point in range(depth.shape[1]):
            upper, lower = depth[layer, point], depth[layer + 1, point]
            depth[layer, point] = thickness * max(upper + share * (lower - upper) / 2, 0.0)


@kernel
def _emission(depth: float, near: float, far: float) -> tuple[float, float]:
    """A layer's emission and transmittance, with temperature linear in optical depth."""
    if depth < 1e-4:
        return depth * (near + far) / 2, 1 - depth
    passed = np.exp(-depth)
    return near * (1 - passed) + (far - near) * ((1 - passed) / depth - passed), passed


@kernel
def _upward(
    depth: Float, secant: float, air: Float, pressure: Float, top: float
) -> tuple[float, float, float]:
    """The air's emission to space, its transmittance, and its weight above pressure `top`."""
    tb, transmittance, above = 0.0, 1.0, 0.0
    for layer in range(len(depth)):
        emitted, passed = _emission(depth[layer] * secant, air[layer], air[layer + 1])
        tb += transmittance * emitted
        if pressure[layer] < top:
            share = min((top - pressure[layer]) / (pressure[layer + 1] - pressure[layer]), 1.0)
            above += share * transmittance * (1 - passed)
        transmittance *= passed
        if transmittance < _OPAQUE:
            return tb + transmittance * air[layer + 1], 0.0, above
    return tb, transmittance, above


@kernel
def _downward(depth: Float, secant: float, air: Float, cosmic: float) -> float:
    """The sky as the surface sees it."""
    sky = cosmic
    for layer in range(len(depth)):
        emitted, passed = _emission(depth[layer] * secant, air[layer + 1], air[layer])
        sky = sky * passed + emitted
    return sky


@kernel
def _effective_secant(depth: float, secants: Float, shares: Float) -> float:
    """The one path with the facets' mean transmittance: the secant ratio times the view's."""
    transmittance = 0.0
    for facet in range(len(secants)):
        transmittance += shares[facet] * np.exp(-depth * secants[facet])
    return float(-np.log(transmittance) / depth)
