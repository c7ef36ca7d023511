"""Clear-sky microwave brightness temperatures.

Absorption is tabulated at a few frequencies in each passband. The transfer equation is solved at
each of them, so the model holds at any angle and is fitted to no set of profiles.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from processors import tables
from processors.arrays import Float, Int, doubles, vector_kernel
from processors.atmosphere import PRESSURE, Background
from processors.forward import sea
from processors.instruments import MicrowaveSounder
from processors.planck import C2

# With theta = REFERENCE_K / T, absorption is a polynomial in theta - 1 and in humidity times
# theta^WET_EXPONENT. That factor takes up the water continuum's steep rise in the cold.
REFERENCE_K, COLDEST_K, WARMEST_K = 230.0, 150.0, 335.0
WET_EXPONENT = 3
_THETA_TERMS = 6
_TERMS = 3 * _THETA_TERMS  # as in the tables; a loop of known length unrolls

_COSMIC_K = 2.7255
# Land and ice vary too much to be worth more than a round number. They teach no bias.
_LAND_EMISSIVITY, _ICE_EMISSIVITY = 0.95, 0.90
_OPAQUE = 1e-7  # transmittance below which the reflected sky cannot matter
_THINNEST, _THICKEST = 1e-30, 25.0  # bounds that keep the arithmetic finite, and change no result
_THIN = 1e-6  # optical depth below which 1 - exp(-depth) has too few digits to divide by it
_VECTOR = 8  # doubles

_U = np.uint64  # an index that cannot be negative needs no test for it, so its loop vectorises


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
    results = np.zeros((4, *emissivity.shape))
    _transfer(
        _coefficients(table_name(instrument)),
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
        results,
    )
    return Simulation(*results)


@cache
def _coefficients(name: str) -> Float:
    """(level, term, point) the table's, padded to whole vectors by points that no channel uses."""
    absorption = tables.load(name)["absorption"]
    terms = absorption.reshape(len(absorption), _TERMS, -1)
    return np.pad(terms, ((0, 0), (0, 0), (0, -terms.shape[2] % _VECTOR)))


@vector_kernel
def _transfer(
    coefficients: Float,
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
    out: Float,
) -> None:
    """Add the fields of Simulation to `out`. Points first_point[c] to [c + 1] make up channel c.

    The innermost loops run over the frequency points, and vectorise.
    """
    points = coefficients.shape[2]
    depth, sky_depth = np.empty((len(pressure), points)), np.empty((len(pressure), points))
    tb, transmittance, above = np.empty(points), np.empty(points), np.empty(points)
    sky, air = np.empty(points), np.empty(len(pressure))
    for f in range(len(secant)):
        ground, layers = min(max(surface_pressure[f], pressure[1]), pressure[-1]), 1
        while pressure[layers] < ground:
            layers += 1
        cut = (ground - pressure[layers - 1]) / (pressure[layers] - pressure[layers - 1])
        _layer_depths(coefficients, pressure, temperature[f], humidity[f], layers, cut, depth)
        for level in range(layers + 1):
            air[level] = temperature[f, level]
        air[layers] = air[layers - 1] + cut * (air[layers] - air[layers - 1])
        _upward(depth, layers, secant[f], air, pressure, top[f], tb, transmittance, above)

        # Most points never see the surface. Only the others, packed together, need the sky.
        packed = 0
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                if transmittance[point] > _OPAQUE:
                    vertical = -np.log(transmittance[point]) / secant[f]
                    slant = _effective_secant(vertical, facet_secant[f, c], facet_share[f, c])
                    for layer in range(_U(layers)):
                        sky_depth[layer, _U(packed)] = slant * depth[layer, _U(point)]
                    sky[packed] = cosmic[c]
                    packed += 1
        _downward(sky_depth, layers, packed, air, sky)

        packed = 0
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                seen = transmittance[point] > _OPAQUE
                reflected = sky[packed] if seen else air[layers]
                packed += seen
                contrast = transmittance[point] * (skin[f] - reflected)
                surface = transmittance[point] * reflected + emissivity[f, c] * contrast
                values = tb[point] + surface, transmittance[point], contrast, above[point]
                for i, value in enumerate(values):
                    out[i, f, c] += weight[point] * value


@vector_kernel
def _layer_depths(
    coefficients: Float,
    pressure: Float,
    temperature: Float,
    humidity: Float,
    layers: int,
    cut: float,
    depth: Float,
) -> None:
    """Fill (layer, point) vertical optical depths; the last layer is `cut` of its full depth."""
    points = _U(depth.shape[1])
    for level in range(_U(layers + 1)):
        theta = REFERENCE_K / min(max(temperature[level], COLDEST_K), WARMEST_K)
        wet, factor = humidity[level] * theta**WET_EXPONENT, 1.0
        for point in range(points):
            depth[level, point] = 0
        for first in range(_U(0), _U(_TERMS), _U(_THETA_TERMS)):
            for point in range(points):
                total = 0.0
                for j in range(_THETA_TERMS - 1, -1, -1):
                    total = total * (theta - 1) + coefficients[level, first + _U(j), point]
                depth[level, point] += factor * total
            factor *= wet
    for layer in range(layers):
        share = cut if layer == layers - 1 else 1.0
        thickness = share * (pressure[layer + 1] - pressure[layer])
        upper, lower = depth[layer], depth[layer + 1]
        for point in range(points):
            mean = upper[point] + share * (lower[point] - upper[point]) / 2
            upper[point] = max(thickness * mean, _THINNEST)


@vector_kernel
def _emission(depth: float, near: float, far: float) -> tuple[float, float]:
    """A layer's emission and transmittance, with temperature linear in optical depth."""
    # exp(-depth), by a series for a 64th of it and six squarings. Numba's exp is scalar.
    y = min(depth, _THICKEST) * (1 / 64)
    passed = 1 - y * (1 - y * (1 / 2 - y * (1 / 6 - y * (1 / 24 - y * (1 / 120)))))
    for _ in range(6):
        passed *= passed
    slope = depth / 2 if depth < _THIN else (1 - passed) / depth - passed
    return near * (1 - passed) + (far - near) * slope, passed


@vector_kernel
def _upward(
    depth: Float, layers: int, secant: float, air: Float, pressure: Float, top: float,
    tb: Float, transmittance: Float, above: Float,
) -> None:  # fmt: skip
    """Fill (point) the air's emission to space, its transmittance, and its weight above `top`."""
    for point in range(_U(len(tb))):
        tb[point], transmittance[point], above[point] = 0, 1, 0
    for layer in range(layers):
        near, far = air[layer], air[layer + 1]
        share = min(
            max((top - pressure[layer]) / (pressure[layer + 1] - pressure[layer]), 0.0), 1.0
        )
        for point in range(_U(len(tb))):
            emitted, passed = _emission(depth[_U(layer), point] * secant, near, far)
            reaching = transmittance[point]
            tb[point] += reaching * emitted
            above[point] += share * reaching * (1 - passed)
            transmittance[point] = max(reaching * passed, _THINNEST)


@vector_kernel
def _downward(depth: Float, layers: int, points: int, air: Float, sky: Float) -> None:
    """Carry (point) `sky` from space down to the surface, in place. `depth` is along the ray."""
    for layer in range(layers):
        near, far = air[layer + 1], air[layer]
        for point in range(_U(points)):
            emitted, passed = _emission(depth[_U(layer), point], near, far)
            sky[point] = sky[point] * passed + emitted


@vector_kernel
def _effective_secant(depth: float, secants: Float, shares: Float) -> float:
    """The one path with the facets' mean transmittance: the secant ratio times the view's."""
    transmittance = 0.0
    for facet in range(len(secants)):
        transmittance += shares[facet] * np.exp(-depth * secants[facet])
    return float(-np.log(transmittance) / depth)
