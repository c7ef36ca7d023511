"""The fast infrared model, for broad channels and super channels alike. It has no sun."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from processors import tables
from processors.arrays import Float, Int
from processors.atmosphere import PRESSURE, Background
from processors.climatology import climatology
from processors.forward import optran, predictors
from processors.grid import Grid
from processors.planck import BandPlanck

# The sea's emissivity is tabulated at these.
SEA_ZENITHS: Float = np.r_[0:30:10, 30:50:5, 50:86:2.5]  # degrees
SEA_WINDS: Float = np.array([0.0, 3, 7, 12, 20])  # m/s
_SEA_GRID = Grid(0, 0, 1, 1, SEA_WINDS.size, SEA_ZENITHS.size)  # in steps of those

_STEEPEST = 85.0  # degrees; nearer the horizon a flat atmosphere's secant means nothing
# The share of the noise that interpolating one gas in one layer may cost. That cost is much
# overestimated, so in trials the errors of all layers together stay under a tenth of the noise.
_NOISE_SHARE = 0.02
_WARM_AIR = 280.0  # K; the cost is reckoned for this or the warmest surface, whichever is warmer


@dataclass(frozen=True, eq=False)
class Model:
    """Coefficients for some channels, which are the last axis of every array."""

    label: str  # of its table
    channels: Int  # the instrument's own numbers; super channels count from 0
    planck: BandPlanck
    terms: Float  # (gas, absorber level, predictor, channel)
    overlap: Float  # (layer, predictor, channel)
    sea: Float  # (wind, zenith, channel) emissivity

    @classmethod
    def of(cls, table: tables.Table) -> "Model":
        planck = BandPlanck(*table["planck"])
        return cls(table.label, table["channels"], planck, *(table[name] for name in _ARRAYS))

    def select(self, channels: ArrayLike) -> "Model":
        """The same for these channels, in this order."""
        wanted = np.asarray(channels)
        if (unknown := np.setdiff1d(wanted, self.channels)).size:
            raise ValueError(f"{self.label} has no channel {unknown[0]}")
        columns = np.searchsorted(self.channels, wanted)
        arrays = {name: getattr(self, name)[..., columns] for name in _ARRAYS}
        return replace(self, channels=self.channels[columns], planck=self.planck[columns], **arrays)

    def check(self) -> None:
        """Raise ValueError unless the arrays are as the kernels, which check no index, expect."""
        shapes = {
            "terms": (predictors.GASES, predictors.LEVELS, predictors.PREDICTORS),
            "overlap": (PRESSURE.size - 1, optran.OVERLAPS),
            "sea": (SEA_WINDS.size, SEA_ZENITHS.size),
        }
        for name, shape in shapes.items():
            if getattr(self, name).shape != (*shape, self.channels.size):
                raise ValueError(f"its {name} are of another version of the model")

    def sea_emissivity(self, zenith: Float, wind_speed: Float) -> Float:
        """(footprint, channel); zenith in degrees, and wind in m/s."""
        wind = np.interp(wind_speed, SEA_WINDS, np.arange(SEA_WINDS.size))
        angle = np.interp(zenith, SEA_ZENITHS, np.arange(SEA_ZENITHS.size))
        return _SEA_GRID.stencil(wind, angle)(self.sea)

    @cached_property
    def _arranged(self) -> optran.Coefficients:
        amount, place, x = _ozone_path()
        level, beyond = place.astype(int), place[:, None] % 1
        lower, upper = (np.einsum("lp,lpc->lc", x, self.terms[-1, level + n]) for n in (0, 1))
        depth = amount @ np.exp(np.minimum(lower + beyond * (upper - lower), 60))
        return optran.arranged(self.terms, self.overlap, self.planck, depth)


_ARRAYS = ("terms", "overlap", "sea")


@cache
def _ozone_path() -> tuple[Float, ...]:
    """`predictors.described` for ozone in mid-latitudes, at 60 degrees from the zenith."""
    air = climatology(0.0, np.full(1, 45.0), np.zeros(1))
    whole = predictors.described(air.temperature, air.humidity, air.ozone, np.full(1, 2.0))
    return tuple(part[0, :, -1] for part in whole)


@dataclass(frozen=True)
class Sky:
    """What the model gives. A footprint whose background or angle is NaN is NaN throughout."""

    radiance: Float  # (footprint, channel) under a clear sky
    transmittance: Float  # from the surface to space
    downwelling: Float  # at the surface, along the mirrored line of sight
    emissivity: Float
    # (footprint, level, channel) in single precision, and empty unless asked for. Levels below the
    # ground repeat the ground's values.
    overcast: Float  # radiance over a black cloud that is as warm as the air
    level_transmittance: Float
    level_downwelling: Float


def table_name(platform: str, instrument: str) -> str:
    """A platform that has no table of its own takes that of its instrument's stand-in."""
    listed = _platforms()[instrument]
    return f"infrared-{instrument}-{platform if platform in listed['own'] else listed['stand_in']}"


@cache
def _platforms() -> dict[str, dict[str, str]]:
    return tables.description("infrared.toml")


@cache
def model(platform: str, instrument: str) -> Model:
    """The model of HIRS, AVHRR, ABI or AHI, with all its infrared channels."""
    return Model.of(tables.load(table_name(platform, instrument)))


def simulate(
    model: Model,
    background: Background,
    zenith: Float,
    emissivity: Float | None = None,
    levels: optran.Levels = False,
    noise: Float | None = None,
) -> Sky:
    """The clear sky over each footprint of the background.

    Args:
        zenith: (footprint) degrees.
        emissivity: anything that broadcasts to (footprint, channel); the sea's by default.
        levels: whether to give the values at each level too; or "overcast" for those alone.
        noise: (channel) the observations', in radiance. If it is given, neighbouring footprints
            share whatever work changes their radiances at the top by under a tenth of it.
    """
    count, channels = background.surface_pressure.size, model.channels.size
    if zenith.shape != (count,):
        raise ValueError(f"zenith has shape {zenith.shape}, but there are {count} footprints")
    zenith = np.minimum(np.abs(zenith), _STEEPEST)
    profiles = background.temperature, background.humidity, background.ozone
    scenes = np.column_stack(
        [*profiles, 1 / np.cos(np.radians(zenith)), background.surface_pressure]
    )
    skin = model.planck.radiance(background.skin_temperature[:, None])
    tolerance = None
    if noise is not None:
        warmest = np.fmax.reduce(background.skin_temperature, initial=_WARM_AIR, keepdims=True)
        tolerance = _NOISE_SHARE * noise / model.planck.radiance(warmest)
    at_ground, at_levels = optran.transfer(model._arranged, PRESSURE, scenes, levels, tolerance)
    if (unknown := ~np.isfinite(scenes.sum(axis=1))).any():
        at_ground[unknown] = at_levels[unknown] = np.nan

    air, transmittance, downwelling = at_ground[..., :channels].swapaxes(0, 1).astype(np.float64)
    if emissivity is None:
        emissivity = model.sea_emissivity(zenith, background.wind_speed)
    emissivity = np.broadcast_to(emissivity, air.shape)
    radiance = air + transmittance * (downwelling + emissivity * (skin - downwelling))
    by_level = [at_levels[:, part::3, :channels] for part in range(3)]
    if levels == "overcast":
        by_level = [at_levels[..., :channels], *[at_levels[:, :0, :channels]] * 2]
    return Sky(radiance, transmittance, downwelling, emissivity, *by_level)


def warm_up() -> None:
    """Compile the kernels, which every model shares."""
    one = np.zeros(1)
    simulate(model("", "avhrr"), climatology(0.0, one, one), one)
