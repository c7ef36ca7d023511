"""Clear-sky microwave brightness temperatures.

Absorption is tabulated at a few frequencies in each passband. The transfer equation is solved at
each of them, so the model holds at any angle and is fitted to no set of profiles.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from processors import tables
from processors.arrays import Float, Int, doubles, kernel, singles
from processors.atmosphere import PRESSURE, Background
from processors.forward import sea
from processors.instruments import MicrowaveSounder
from processors.lanes import (
    LANES,
    Lanes,
    any_positive,
    exp,
    if_positive,
    inlined,
    load,
    log,
    most,
    scratch,
    store,
    zeros,
)
from processors.planck import C2

# With theta = REFERENCE_K / T, absorption is a polynomial in theta - 1 and in humidity times
# theta^WET_EXPONENT. That factor takes up the water continuum's steep rise in the cold.
REFERENCE_K, COLDEST_K, WARMEST_K = 230.0, 150.0, 335.0
WET_EXPONENT = 3
_THETA_TERMS = 6
_TERMS = 3 * _THETA_TERMS  # as in the tables

_COSMIC_K = 2.7255
# Land and ice vary too much to be worth more than a round number. They update no bias.
_LAND_EMISSIVITY, _ICE_EMISSIVITY = 0.95, 0.90
_OPAQUE = 1e-7  # a transmittance that counts as none; nothing below it is calculated
_THIN = 0.25  # optical depth below which six terms of a series are as exact as single precision

# The kernel's table of sixteen footprints has a row for each level, and these columns.
_THETA, _WET, _UPPER, _LOWER, _WARMING, _DEPTH, _ABOVE, _ABOVE_WET, _WIDTH = range(
    0, 9 * LANES, LANES
)


@dataclass(frozen=True)
class Simulation:
    """Each field is (footprint, channel)."""

    tb: Float  # K, over a flat sea: the slides' TB_fresnel
    transmittance: Float  # from the surface to space, along the view
    per_emissivity: Float  # K per unit of emissivity: the slides' tau (Ts - TB_sky)
    # The share of the weighting function above the forecast's top; in a humidity channel, above
    # the top of its humidity if that is lower.
    above_top: Float


def table_name(instrument: MicrowaveSounder) -> str:
    return f"absorption-{instrument.name}"


def surface_emissivity(
    instrument: MicrowaveSounder, background: Background, zenith: Float, scan_angle: Float
) -> Float:
    """(footprint, channel) of flat sea, land and ice, with polarisation turning along the scan."""
    vertical, horizontal = sea.fresnel_emissivity(
        instrument.frequency, background.skin_temperature, zenith
    )
    turned = np.sin(np.radians(scan_angle))[:, None] ** 2
    water = horizontal + np.abs(_starts_vertical(instrument) - turned) * (vertical - horizontal)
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
    rows = np.minimum(np.arange(count + -count % LANES), count - 1)  # the last fills the lanes
    open_sea = np.maximum(1 - background.land_fraction - background.ice_fraction, 0)
    secants, shares = sea.reflected_rays(
        instrument.frequency, zenith[rows], (background.wind_speed * open_sea)[rows]
    )
    results = np.zeros((4, instrument.channel_count, rows.size), np.float32)
    _transfer(
        *_spectroscopy(instrument),
        _top_columns(instrument),
        PRESSURE,
        doubles(background.temperature),
        doubles(background.humidity),
        doubles(background.surface_pressure),
        doubles(background.skin_temperature),
        doubles(
            np.column_stack([background.top, np.maximum(background.top, background.humidity_top)])
        ),
        doubles(1 / np.cos(np.radians(zenith))),
        secants,
        shares,
        scratch(PRESSURE.size + 1, _WIDTH // LANES),
        results,
    )
    mirror, transmittance, contrast, above = doubles(results[:, :, :count].transpose(0, 2, 1))
    return Simulation(mirror + emissivity * contrast, transmittance, contrast, above)


@cache
def _starts_vertical(instrument: MicrowaveSounder) -> Float:
    return np.array([channel.polarisation == "V" for channel in instrument.channel], float)


@cache
def _top_columns(instrument: MicrowaveSounder) -> Int:
    """(channel) the column of the kernel's table that has its top."""
    return np.where(instrument.has_role("humidity"), _ABOVE_WET, _ABOVE)


@cache
def _spectroscopy(instrument: MicrowaveSounder) -> tuple[Float, Int, Float, Float]:
    """(point, level, term) coefficients, each channel's first point, weights, and space in K."""
    table = tables.load(table_name(instrument))
    coefficients = table["absorption"].reshape(PRESSURE.size, _TERMS, -1).transpose(2, 0, 1)
    # Radiance is T - x/2 to within 0.03 K, with x = h nu / k, so the kernel works in kelvin. Only
    # the cosmic background is too cold for that, and takes the temperature that makes it so.
    half = C2 * instrument.wavenumber / 2
    cosmic = half / np.tanh(half / _COSMIC_K)
    return singles(coefficients), table["first_point"], table["weight"], cosmic


@kernel
def _transfer(
    coefficients: Float, first_point: Int, weight: Float, cosmic: Float, top_column: Int,
    pressure: Float, temperature: Float, humidity: Float, ground: Float, skin: Float, top: Float,
    secant: Float, facet_secant: Float, facet_share: Float, air: Float, out: Float,
) -> None:  # fmt: skip
    """Add Simulation's fields over a mirror to `out`, as (field, channel, footprint).

    Sixteen footprints go together, and the last row of `air` holds their single numbers.
    """
    last = len(pressure)
    for start in range(0, len(secant), LANES):
        layers = 0
        for lane in range(LANES):
            f = min(start + lane, len(secant) - 1)
            count, lowest = _lay_out(
                pressure, temperature[f], humidity[f], ground[f], top[f], air, lane
            )
            layers = max(layers, count)
            for i, value in enumerate((secant[f], temperature[f, 0], lowest, skin[f])):
                air[last, i * LANES + lane] = value
        view, highest_air = load(air, last, 0), load(air, last, LANES)
        lowest_air, surface = load(air, last, 2 * LANES), load(air, last, 3 * LANES)
        for c in range(len(cosmic)):
            for point in range(first_point[c], first_point[c + 1]):
                warming, passed, above, depth = _upward(
                    coefficients[point], air, layers, view, top_column[c]
                )
                sky = zeros()  # less the lowest air's temperature
                if any_positive(passed):
                    slant = _effective_secant(depth, facet_secant[c], facet_share[c], start)
                    sky = _downward(air, layers, slant, cosmic[c] - highest_air)
                mirror = highest_air + warming + passed * sky
                contrast = passed * (surface - lowest_air - sky)
                for i, field in enumerate((mirror, passed, contrast, above)):
                    store(out[i], c, start, load(out[i], c, start) + weight[point] * field)


@kernel
def _lay_out(
    pressure: Float, temperature: Float, humidity: Float, ground: float, top: Float,
    air: Float, lane: int,
) -> tuple[int, float]:  # fmt: skip
    """Fill a footprint's lane of `air`. Gives its layers, and the air's temperature at the ground.

    A level's row also describes the layer above it, which the ground may cut short or away.
    """
    layers, lowest = 0, temperature[0]
    for level in range(len(pressure)):
        theta = REFERENCE_K / min(max(temperature[level], COLDEST_K), WARMEST_K)
        air[level, _THETA + lane] = theta - 1
        air[level, _WET + lane] = humidity[level] * theta**WET_EXPONENT
    for level in range(1, len(pressure)):
        upper, whole = pressure[level - 1], pressure[level] - pressure[level - 1]
        thickness = min(max(ground - upper, 0.0), whole)
        share = 1.0 if thickness == whole else thickness / whole
        warming = share * (temperature[level] - temperature[level - 1])
        air[level, _UPPER + lane] = thickness * (1 - share / 2)
        air[level, _LOWER + lane] = thickness * share / 2
        air[level, _WARMING + lane] = warming
        air[level, _ABOVE + lane] = min(max((top[0] - upper) / whole, 0.0), 1.0)
        air[level, _ABOVE_WET + lane] = min(max((top[1] - upper) / whole, 0.0), 1.0)
        layers, lowest = layers + (thickness > 0), lowest + warming
    return layers, lowest


@inlined
def _absorption(terms: Float, air: Float, level: int) -> Lanes:
    """Optical depth per hPa."""
    x, wet, total = load(air, level, _THETA), load(air, level, _WET), zeros()
    for first in range(_TERMS - _THETA_TERMS, -1, -_THETA_TERMS):
        series = x * terms[level, first + _THETA_TERMS - 1] + terms[level, first + _THETA_TERMS - 2]
        for power in range(_THETA_TERMS - 3, -1, -1):
            series = series * x + terms[level, first + power]
        total = total * wet + series
    return total


@inlined
def _passage(depth: Lanes) -> tuple[Lanes, Lanes]:
    """The transmittance through a layer, and its mean over the layer's optical depth."""
    high = (1 / 120 - depth * (1 / 720)) * depth - 1 / 24
    mean = (1 - 0.5 * depth) + depth * depth * (1 / 6 + depth * high)
    passed, thick = 1 - depth * mean, depth - _THIN
    if any_positive(thick):
        passed = if_positive(thick, exp(0 - depth), passed)
        mean = if_positive(thick, (1 - passed) / depth, mean)
    return passed, mean


@kernel
def _upward(terms: Float, air: Float, layers: int, secant: Lanes, top: int) -> tuple[Lanes, ...]:
    """Go down from space, with temperature linear in optical depth, and keep the layers' depths.

    By parts, what reaches space is the top's temperature, plus each layer's warming times its mean
    transmittance to space. Gives that sum, the transmittance, the weight above the forecast's top,
    and the vertical optical depth.
    """
    warming, reaching, above, total = zeros(), zeros() + 1, zeros(), zeros()
    upper = _absorption(terms, air, 0)
    for level in range(np.uint64(1), np.uint64(layers + 1)):
        lower = _absorption(terms, air, level)
        depth = most(0, upper * load(air, level, _UPPER) + lower * load(air, level, _LOWER))
        store(air, level, _DEPTH, depth)
        passed, mean = _passage(depth * secant)
        warming += reaching * mean * load(air, level, _WARMING)
        left = reaching * passed
        above += (reaching - left) * load(air, level, top)
        reaching, upper, total = if_positive(left - _OPAQUE, left, 0), lower, total + depth
        if not any_positive(reaching):
            break
    return warming, reaching, above, total


@kernel
def _downward(air: Float, layers: int, secant: Lanes, sky: Lanes) -> Lanes:
    """Carry the sky's brightness, less the air's temperature there, from space to the ground."""
    for level in range(np.uint64(1), np.uint64(layers + 1)):
        passed, mean = _passage(load(air, level, _DEPTH) * secant)
        sky = sky * passed - mean * load(air, level, _WARMING)
    return sky


@kernel
def _effective_secant(depth: Lanes, secants: Float, shares: Float, start: int) -> Lanes:
    """The one path with the facets' mean transmittance: the secant ratio times the view's."""
    transmittance = zeros()
    for facet in range(len(secants)):
        transmittance += load(shares, facet, start) * exp(0 - depth * load(secants, facet, start))
    return most((0 - log(transmittance)) / depth, 1)
