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

# With theta = REFERENCE_K / T, absorption is a polynomial in theta - 1 and in humidity times
# theta^WET_EXPONENT. That factor takes up the water continuum's steep rise in the cold.
REFERENCE_K, COLDEST_K, WARMEST_K = 230.0, 150.0, 335.0
WET_EXPONENT = 3

_COSMIC_K = 2.7255
# Land and ice vary too much to be worth more than a round number. They teach no bias.
_LAND_EMISSIVITY, _ICE_EMISSIVITY = 0.95, 0.90
_OPAQUE = 1e-7  # transmittance below which the path of the reflected sky cannot matter
_THINNEST, _THICKEST = 1e-30, 25.0  # bounds that keep the arithmetic finite, and change no result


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
    """The fields of Simulation, stacked. Points first_point[c] to [c + 1] make up channel c.

    The innermost loops run over the frequency points, and vectorise.
    """
    out = np.zeros((4, *emissivity.shape))
    depth = np.empty((len(pressure), len(weight)))
    sky, sky_secant = np.empty(len(weight)), np.empty(len(weight))
    for f in range(len(secant)):
        ground = min(max(surface_pressure[f], pressure[1]), pressure[-1])
        layers = int(np.searchsorted(pressure, ground))
        cut = (ground - pressure[layers - 1]) / (pressure[layers] - pressure[layers - 1])
        _layer_depths(absorption, pressure, temperature[f], humidity[f], layers, cut, depth)
        air = temperature[f, : layers + 1].copy()
        air[-1] = air[-2] + cut * (air[-1] - air[-2])
        tb, transmittance, above = _upward(depth[:layers], secant[f], air, pressure, top[f])
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                sky[point], sky_secant[point] = cosmic[c], secant[f]
                if transmittance[point] > _OPAQUE:
                    vertical = -np.log(transmittance[point]) / secant[f]
                    sky_secant[point] = _effective_secant(
                        vertical, facet_secant[f, c], facet_share[f, c]
                    )
        _downward(depth[:layers], sky_secant, air, sky)
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                contrast = transmittance[point] * (skin[f] - sky[point])
                surface = transmittance[point] * sky[point] + emissivity[f, c] * contrast
                values = tb[point] + surface, transmittance[point], contrast, above[point]
                for i, value in enumerate(values):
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
        theta = REFERENCE_K / min(max(temperature[level], COLDEST_K), WARMEST_K)
        per_hpa, wet_term = depth[level], 1.0
        per_hpa[:] = 0
        for i in range(absorption.shape[1]):
            term = wet_term
            for j in range(absorption.shape[2]):
                for point in range(len(per_hpa)):
                    per_hpa[point] += term * absorption[level, i, j, point]
                term *= theta - 1
            wet_term *= humidity[level] * theta**WET_EXPONENT
    for layer in range(layers):
        share = cut if layer == layers - 1 else 1.0
        thickness = share * (pressure[layer + 1] - pressure[layer])
        upper, lower = depth[layer], depth[layer + 1]
        for point in range(len(upper)):
            mean = upper[point] + share * (lower[point] - upper[point]) / 2
            upper[point] = max(thickness * mean, _THINNEST)


@kernel
def _emission(depth: float, near: float, far: float) -> tuple[float, float]:
    """A layer's emission and transmittance, with temperature linear in optical depth."""
    # 1 - exp(-depth), by a series for a 256th of it and eight doublings. Numba's exp is scalar.
    y = min(depth, _THICKEST) * (1 / 256)
    absorbed = y * (1 - y * (1 / 2 - y * (1 / 6 - y * (1 / 24 - y * (1 / 120)))))
    for _ in range(8):
        absorbed *= 2 - absorbed
    passed = 1 - absorbed
    return near * absorbed + (far - near) * (absorbed / depth - passed), passed


@kernel
def _upward(
    depth: Float, secant: float, air: Float, pressure: Float, top: float
) -> tuple[Float, Float, Float]:
    """(point) the air's emission to space, its transmittance, and its weight above `top`."""
    points = depth.shape[1]
    tb, transmittance, above = np.zeros(points), np.ones(points), np.zeros(points)
    for layer in range(len(depth)):
        near, far = air[layer], air[layer + 1]
        share = min(
            max((top - pressure[layer]) / (pressure[layer + 1] - pressure[layer]), 0.0), 1.0
        )
        for point in range(points):
            emitted, passed = _emission(depth[layer, point] * secant, near, far)
            reaching = transmittance[point]
            tb[point] += reaching * emitted
            above[point] += share * reaching * (1 - passed)
            transmittance[point] = max(reaching * passed, _THINNEST)
    return tb, transmittance, above


@kernel
def _downward(depth: Float, secant: Float, air: Float, sky: Float) -> None:
    """Carry (point) `sky` from space down to the surface, in place."""
    for layer in range(len(depth)):
        near, far = air[layer + 1], air[layer]
        for point in range(len(sky)):
            emitted, passed = _emission(depth[layer, point] * secant[point], near, far)
            sky[point] = sky[point] * passed + emitted


@kernel
def _effective_secant(depth: float, secants: Float, shares: Float) -> float:
    """The one path with the facets' mean transmittance: the secant ratio times the view's."""
    transmittance = 0.0
    for facet in range(len(secants)):
        transmittance += shares[facet] * np.exp(-depth * secants[facet])
    return float(-np.log(transmittance) / depth)
