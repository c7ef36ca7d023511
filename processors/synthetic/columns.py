"""What the forward model says of the air over each pixel, with the ground or a cloud below."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, singles
from processors.atmosphere import PRESSURE, Background
from processors.forward import infrared
from processors.infrared_bias.sounder import sensitivity
from processors.planck import BandPlanck
from processors.synthetic.lattice import Function, Lattice
from processors.synthetic.sampled import Columns, Sampled

# Soils, plants and snow lie within about 0.02 of this from 10 to 14 um.
LAND_EMISSIVITY = 0.98
# The profile's errors, in the order of a `Floor`'s `d_profile`. A tilt goes from + at the ground,
# through nothing in the middle of the troposphere, to - at its top.
MODES = TEMPERATURE, TEMPERATURE_TILT, HUMIDITY, HUMIDITY_TILT = range(4)
HUMIDITY_STEP = 0.1  # of itself; temperature's is 1 K

_TILT_TOP = 200.0  # hPa
# Every second level, from the tropical tropopause to the last.
_CLOUD_LEVELS = np.flatnonzero(PRESSURE > 85)[::-2][::-1]
# Radiance curves between a forecast's points, so there are this many nodes to its step. But a disk
# has no time for nodes closer than the finest, and climatology varies on the smoothest scale.
_NODES_A_STEP, _FINEST_DEGREES, _SMOOTHEST_DEGREES = 3, 0.5, 2.5
# The lattice's view is 1 - cos(zenith), in which radiances are nearly straight.
_VIEW_STEP = 0.025
# The profile's errors are known only roughly, so their four runs are on a lattice so much coarser.
_COARSER = 4
# A full disk's line wants up to 5,000 nodes at half a degree, of 1.2 kB each for three channels.
_NODES = 24_000
# The forward model takes 20 kB a node, so it is given no more than this at once.
_PART = 256
# Along a sounder's line of this many, the profile's errors are found at one footprint in five.
_WHOLE_LINE, _SPARSER = 32, 5

_FIELDS = [field.name for field in fields(Background)]

BackgroundAt = Callable[[Float, Float], Background]  # of latitude and longitude


class Floor(NamedTuple):
    """The radiance over whatever ends the view, and its derivatives; each (channel, pixel)."""

    radiance: Float
    d_skin: Float  # the paper's M
    d_emissivity: Float  # the paper's N
    d_profile: Float  # (mode, channel, pixel)


class Ground(NamedTuple):
    """(pixel)."""

    land: Float  # the share that is land or ice
    from_forecast: Bool
    skin_known: Bool
    within_forecast: Bool | None = None  # no channel sees the air above the forecast's top


@dataclass(frozen=True)
class Air:
    """Over one line's pixels."""

    radiances: Sampled
    derivatives: Sampled

    def clear(self, land: Float, ice: Float) -> tuple[Floor, Ground]:
        """`land` and `ice` are each pixel's shares, or NaN to take the background's."""
        blend = self.radiances.at_surface()
        radiance, d_skin, d_emissivity, sea = blend[:-5].reshape(4, -1, land.size)
        own_land, own_ice, from_forecast, skin_known, within = blend[-5:]
        land, ice = np.where(np.isnan(land), own_land, land), np.where(np.isnan(ice), own_ice, ice)
        land = np.minimum(land + ice, 1)
        change = land * (LAND_EMISSIVITY - sea)
        radiance += d_emissivity * change
        d_skin *= 1 + change / sea
        d_profile = self.derivatives.at_surface().reshape(len(MODES), *radiance.shape)
        floor = Floor(radiance, d_skin, d_emissivity, d_profile)
        return floor, Ground(land, from_forecast > 0.99, skin_known > 0.99, within > 0.99)

    def overcast(self, cloudy: Bool, channel: Int, radiance: Float) -> tuple[Int, Float, Floor]:
        """Over the lowest black cloud that gives each cloudy pixel its radiance in its channel.

        Returns:
            The pixels that some cloud fits, the pressure of its top in hPa, and its floor.
        """
        pixels = np.flatnonzero(cloudy)
        level = self.radiances.only(pixels).level_of(channel[pixels], radiance[pixels])
        pixels, level = pixels[np.isfinite(level)], level[np.isfinite(level)]
        blend = self.radiances.only(pixels).at_level(level)
        overcast, d_skin, d_emissivity = np.split(blend[:-1], 3)
        d_profile = self.derivatives.only(pixels).at_level(level)
        d_profile = d_profile.reshape(len(MODES), *overcast.shape)
        return pixels, blend[-1], Floor(overcast, d_skin, d_emissivity, d_profile)


def lattice_for(forecast_steps: list[float]) -> float:
    """Degrees between nodes, on the scale of the finest of these grids, or of climatology."""
    return max(min([*forecast_steps, _SMOOTHEST_DEGREES]) / _NODES_A_STEP, _FINEST_DEGREES)


class Simulator:
    """The forward model of some channels on one background, which must not change."""

    def __init__(
        self,
        model: infrared.Model,
        background_at: BackgroundAt,
        degrees: float,
        cleared: bool = False,
    ) -> None:
        """With no `degrees`, there is no lattice and the model runs at every pixel.

        A sounder's line that is `cleared` has no cloud tops, and so needs no levels.
        """
        self.planck = _by_row(model)
        self.model, self._degrees, self._cleared = model, degrees, cleared
        self._forward = forward = _Forward(model, self.planck, background_at, not cleared)
        self._radiances = partial(_in_parts, forward.radiances, _PART)
        self._derivatives = partial(_in_parts, forward.derivatives, _PART // (1 + len(MODES)))
        self._fine = Lattice(self._radiances, degrees, _VIEW_STEP, _NODES)
        self._coarse = Lattice(
            self._derivatives, _COARSER * degrees, _COARSER * _VIEW_STEP, _NODES // _COARSER
        )

    def air(self, lat: Float, lon: Float, zenith: Float) -> Air:
        """For one or more located pixels, in order along their line."""
        place = lat, lon, 1 - np.cos(np.radians(zenith))
        if self._cleared and not self._degrees:
            step = _SPARSER if lat.size >= _WHOLE_LINE else 1
            return self._forward.along_line(*place, np.r_[0 : lat.size - 1 : step, lat.size - 1])
        fine = self._fine.sample(*place) if self._degrees else None
        coarse = self._coarse.sample(*place) if fine else None
        each = np.arange(lat.size)
        return Air(
            fine or Sampled.between(self._radiances(*place), each),
            coarse or Sampled.between(self._derivatives(*place), each),
        )


@lru_cache(32)
def _by_row(model: infrared.Model) -> BandPlanck:
    """For arrays that are (channel, pixel)."""
    band = model.planck.wavenumber, model.planck.a, model.planck.b
    return BandPlanck(*(singles(one)[:, None] for one in band))


@dataclass(frozen=True)
class _Forward:
    """Makes the columns that `Air` reads. It holds no lattice, so that none is in a cycle."""

    model: infrared.Model
    planck: BandPlanck
    background_at: BackgroundAt
    levels: bool

    def _background(self, lat: Float, lon: Float) -> Background:
        """A lattice lists the views of one place together, and they share its background."""
        new = np.append(True, (np.diff(lat) != 0) | (np.diff(lon) != 0))
        return _taken(self.background_at(lat[new], lon[new]), np.cumsum(new) - 1)

    def _surface(self, background: Background, sky: infrared.Sky) -> Float:
        skin, planck = background.skin_temperature[:, None], self.model.planck
        surface = [
            sky.radiance,
            sky.transmittance * sky.emissivity * planck.slope(skin),
            sky.transmittance * (planck.radiance(skin) - sky.downwelling),
            sky.emissivity,
        ]
        ground = [
            background.land_fraction,
            background.ice_fraction,
            background.from_forecast,
            background.surface_known,
            sensitivity(self.model).within_forecast(background).all(axis=1),
        ]
        return singles(np.concat([*surface, np.array(ground).T], axis=1))

    def along_line(self, lat: Float, lon: Float, view: Float, knots: Int) -> Air:
        """Without levels, in one run of the model. The derivatives are found at the `knots`."""
        each, none = np.arange(lat.size), _no_levels(lat.size)
        order = np.concat([each, *[knots] * len(MODES)])
        air = _taken(self.background_at(lat, lon), order)
        _add_errors(air, knots.size)
        sky = infrared.simulate(self.model, air, _zenith(view)[order])
        wrong = sky.radiance[lat.size :].reshape(len(MODES), knots.size, -1)
        changes = singles(np.concat(wrong - sky.radiance[knots], axis=-1))
        return Air(
            Sampled.between(Columns(self._surface(air, sky)[: lat.size], none), each),
            Sampled.between(Columns(changes, none), knots),
        )

    def radiances(self, lat: Float, lon: Float, view: Float) -> Columns:
        background = self._background(lat, lon)
        sky = infrared.simulate(self.model, background, _zenith(view), levels=self.levels)
        surface = self._surface(background, sky)
        if not self.levels:
            return Columns(surface, _no_levels(lat.size))
        pressure, temperature = _cloud_tops(background)
        overcast, transmittance, downwelling = (
            one[:, _CLOUD_LEVELS].reshape(pressure.size, -1).T
            for one in (sky.overcast, sky.level_transmittance, sky.level_downwelling)
        )
        levels = [
            overcast,
            self.planck.slope(temperature) * transmittance,
            (self.planck.radiance(temperature) - downwelling) * transmittance,
            pressure,
        ]
        by_node = singles(np.vstack(levels).T).reshape(lat.size, _CLOUD_LEVELS.size, -1)
        return Columns(surface, by_node)

    def derivatives(self, lat: Float, lon: Float, view: Float) -> Columns:
        """The background as it is and with each mode's error, in one run of the model."""
        runs = 1 + len(MODES)
        air = _taken(self._background(lat, lon), np.tile(np.arange(lat.size), runs))
        _add_errors(air, lat.size)
        zenith = np.tile(_zenith(view), runs)
        sky = infrared.simulate(self.model, air, zenith, levels=self.levels and "overcast")

        def changes(values: Float) -> Float:
            by_run = values.reshape(runs, lat.size, *values.shape[1:])
            return singles(np.concat(by_run[1:] - by_run[0], axis=-1))

        levels = changes(sky.overcast[:, _CLOUD_LEVELS]) if self.levels else _no_levels(lat.size)
        return Columns(changes(sky.radiance), levels)


def _taken(background: Background, rows: Int) -> Background:
    return Background(*[getattr(background, name).take(rows, axis=0) for name in _FIELDS])


def _add_errors(air: Background, count: int) -> None:
    """Perturb the last profiles, which are `count` places repeated for each mode of error."""
    ground = air.surface_pressure[-count:, None]
    tilt = np.cos(np.pi * np.clip((ground - PRESSURE) / (ground - _TILT_TOP), 0, 1))
    temperature, humidity = (
        one[-len(MODES) * count :].reshape(len(MODES), count, -1)
        for one in (air.temperature, air.humidity)
    )
    temperature[TEMPERATURE] += 1
    temperature[TEMPERATURE_TILT] += tilt
    humidity[HUMIDITY] *= 1 + HUMIDITY_STEP
    humidity[HUMIDITY_TILT] *= 1 + HUMIDITY_STEP * tilt


def _no_levels(nodes: int) -> Float:
    return np.empty((nodes, 0, 0), np.float32)


def _in_parts(function: Function, most: int, lat: Float, lon: Float, view: Float) -> Columns:
    parts = (slice(first, first + most) for first in range(0, lat.size, most))
    found = [function(lat[part], lon[part], view[part]) for part in parts]
    return Columns(*map(np.concat, zip(*found, strict=True)))


def _zenith(view: Float) -> Float:
    return np.asarray(np.degrees(np.arccos(1 - view)))


def _cloud_tops(background: Background) -> tuple[Float, Float]:
    """(node x level) pressure and temperature; levels below the ground repeat its own."""
    pressure = np.minimum(PRESSURE[_CLOUD_LEVELS], background.surface_pressure[:, None])
    place = np.interp(np.log(pressure), np.log(PRESSURE), np.arange(PRESSURE.size))
    above = np.minimum(place.astype(int), PRESSURE.size - 2)
    upper, lower = (np.take_along_axis(background.temperature, above + k, axis=1) for k in (0, 1))
    return singles(pressure).ravel(), singles(upper + (place - above) * (lower - upper)).ravel()
