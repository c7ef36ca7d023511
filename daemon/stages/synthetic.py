"""The `synthetic` product: a sum of window channels that surface errors cannot bias."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import ClassVar

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from daemon.config import Config
from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.messages.product import (
    FOOTPRINT,
    RADIANCE_UNIT,
    Product,
    ProductSpec,
    Variable,
)
from daemon.messages.scan import Scan
from daemon.stages import JOINED
from daemon.stages.cleared import ClearedProduct
from daemon.stages.common import channel_health, infrared_bias
from daemon.stages.common.background import background_of
from daemon.stages.common.infrared_radiances import columns_of
from daemon.stages.common.screening import wrong_unit
from daemon.stages.metrics import shared
from processors import background, climatology, tables
from processors.arrays import Bool, Float, Int, doubles, singles
from processors.atmosphere import Background
from processors.background import USABLE_SECONDS, Forecast
from processors.faults import health
from processors.faults.screening import FILL_K, screened
from processors.forward import infrared
from processors.infrared_bias import kalman, sounder
from processors.instruments import GeostationaryImager, geostationary_imagers
from processors.limits import FILL_RADIANCE, NIGHT_ZENITH, PIXEL_K, Quality
from processors.planck import BandPlanck
from processors.synthetic import bias, boxes, channel
from processors.synthetic.columns import Simulator, lattice_for
from processors.synthetic.flags import Flag
from processors.synthetic.settings import LEAST_CHANNELS, SyntheticSettings
from state.departures import SYNTHETIC_BIAS
from state.store import Changes


def _each(units: str, meaning: str) -> Variable:
    return Variable(units, meaning, (FOOTPRINT,))


LAYOUT = ProductSpec(
    "synthetic",
    "channel",
    {
        "channels": Variable("1", "channel"),
        "line": Variable("1", "the scan's line number; -1 if it gave none", ()),
        "weights": Variable("1", "the channel's weight in the synthetic radiance"),
        "channel_departure": Variable("K", "the channel's own observed less calculated"),
        "radiance": Variable(RADIANCE_UNIT, "synthetic radiance", (FOOTPRINT,), flagged=True),
        "departure": _each("K", "observed less calculated, in the synthetic channel")._replace(
            flagged=True
        ),
        "uncertainty": _each("K", "one sigma of the departure"),
        "noise": _each("K", "the instrument's part of the uncertainty"),
        "noise_amplification": _each("1", "norm of the weights"),
        "temperature_sensitivity": _each("K", "departure if all the air is 1 K warmer"),
        "humidity_sensitivity": _each("K", "departure if all the air is 10% moister"),
        "skin_temperature_increment": _each("K", "true less background skin temperature"),
        "skin_temperature_uncertainty": _each("K", "one sigma of that increment"),
        "emissivity_increment": _each("1", "true less background emissivity"),
        "emissivity_uncertainty": _each("1", "one sigma of that increment"),
        "cloud_top_pressure": Variable(
            "hPa",
            "of the opaque cloud that was taken as the surface",
            (FOOTPRINT,),
            "air_pressure_at_cloud_top",
        ),
        **{name: _each(*one[:2]) for name, one in infrared_bias.VARIABLES.items()},
        "flags": _each("1", "how the pixel was treated"),
    },
    Flag,
    coordinates=("channels",),
    settings=("clearing", "synthetic"),
    picture="product_panels:synthetic",
)

# The lines of one full disk share a background, and so the forward model's lattice.
_SLOT_SECONDS = 600
_LATTICES = 4  # kept at once, of up to 50 MB each for three channels
_SOURCE_SAMPLES = 500  # pixels of a line; about as many as it has cells of the lattice
_NOISE_SCENE_K = np.array(300.0)
_CLEAR_FOOTPRINT = 0.05  # the most cloud in a HIRS footprint that the biases are learned from
_AVERAGED = (
    *infrared_bias.VARIABLES,
    *("noise", "emissivity_noise", "temperature_sensitivity", "humidity_sensitivity", "land"),
)
# Each pixel is counted under the first of these that it has a flag of, or else as `clear`.
_OUTCOMES = {
    "unseen": Flag.MISSING | Flag.NO_LOCATION | Flag.LIMB,
    "partly_cloudy": Flag.PARTLY_CLOUDY,
    "inseparable": Flag.INSEPARABLE,
    "misfit": Flag.MISFIT,
    "cloudy": Flag.CLOUDY,
}


@dataclass(frozen=True)
class SyntheticProduct(Product):
    pixels: boxes.Pixels
    clear: Bool  # (pixel) fit to be averaged


class _Simulation:
    """The forward model of one instrument's channels, on the forecasts of one moment."""

    def __init__(
        self, model: infrared.Model, forecasts: Sequence[Forecast], time: float, degrees: float
    ) -> None:
        self._forecasts, self._time = forecasts, time
        self._sources: dict[bytes, list[str]] = {}
        self.simulator = Simulator(
            model, lambda lat, lon: background.background(forecasts, time, lat, lon)[0], degrees
        )

    def sources(self, lat: Float, lon: Float) -> list[str]:
        """Of the background at these places, which follow from what covers each."""
        if not self._forecasts:
            return ["climatology"] * bool(lat.size)
        lat, lon = (place[:: 1 + place.size // _SOURCE_SAMPLES] for place in (lat, lon))
        covered = np.zeros((len(self._forecasts), lat.size), bool)
        for row, forecast in zip(covered, self._forecasts, strict=True):
            row[:] = forecast.grid.covers(lat, lon)
        changes = np.flatnonzero((covered[:, 1:] != covered[:, :-1]).any(axis=0)) + 1
        found: list[str] = []
        for pixel in (0, *changes) if lat.size else ():
            if (key := covered[:, pixel].tobytes()) not in self._sources:
                place = lat[[pixel]], lon[[pixel]]
                _, self._sources[key] = background.background(self._forecasts, self._time, *place)
            found += self._sources[key]
        return found


class Synthetic:
    layouts = (LAYOUT,)
    needs: ClassVar[dict[str, list[str]]] = {JOINED: ["cleared"], "geostationary": []}

    def __init__(self, config: Config, forecasts: Forecasts, registry: CollectorRegistry) -> None:
        self._settings, self._forecasts = config.synthetic, forecasts
        self._cloudless = self._settings.model_copy(update={"clouds": "ignore"})
        self._model = lru_cache(None)(self._selected)
        self._limits = lru_cache(None)(lambda model: health.Limits.of(model.channels, model.planck))
        self._watch = shared(channel_health.ChannelWatch, registry)
        self._shared = lru_cache(_LATTICES)(self._on_lattice)
        self._pixels = Counter(
            "sounderd_synthetic_pixels",
            "Pixels of the synthetic channel, by what became of them.",
            ["platform", "instrument", "outcome"],
            registry=registry,
        )

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        if not made and scan.description.kind != "geostationary":
            return []  # as for most of AVHRR's lines
        if isinstance(imager := scan.description, GeostationaryImager):
            return [self._of_imager(scan, imager, state)]
        cleared = (one for one in made if isinstance(one, ClearedProduct))
        return [self._of_cleared(one, state) for one in cleared if one.scan.instrument == "hirs"]

    def observe(self, product: Product) -> None:
        stream, flags = (product.scan.platform, product.scan.instrument), product.values["flags"]
        for outcome, bits in _OUTCOMES.items():
            others = flags[flags & bits.value == 0]
            self._pixels.labels(*stream, outcome).inc(flags.size - others.size)
            flags = others
        self._pixels.labels(*stream, "clear").inc(flags.size)

    def warm_up(self) -> None:
        background.warm_up()
        kalman.warm_up()
        for name in climatology.TABLES:
            tables.load(name)
        name, imager = next(iter(geostationary_imagers().items()))
        place, tb = np.ones(2), np.full((2, imager.channel_count), 230.0)
        scan = Scan(
            platform="", instrument=name, time=0.0, lat=place, lon=place, zenith=place, tb=tb
        )
        self._of_imager(scan, imager, None)
        channel_health.warm_up()
        self._shared.cache_clear()

    def _of_imager(self, scan: Scan, imager: GeostationaryImager, state: Changes | None) -> Product:
        model = self._model(scan.satellite, scan.instrument)
        columns = columns_of(scan, model.channels)
        if len(found := model.channels[columns >= 0]) < LEAST_CHANNELS:
            raise Rejected(
                Cause.BAD_FIELD,
                f"the synthetic channel needs three of synthetic.channels.{imager.name}, which is "
                f"{model.channels.tolist()}; channels has {found.tolist() or 'none'} of them",
            )
        forecasts = self._usable(scan.time)
        # The start of the slot, or the nearest time to it for which all those forecasts are usable.
        earliest = (forecast.valid - USABLE_SECONDS for forecast in forecasts)
        time = max([scan.time - scan.time % _SLOT_SECONDS, *earliest])
        simulation = self._shared(model, forecasts, time)
        planck = simulation.simulator.planck
        radiance, implausible = _observed(scan, columns, planck)
        noise = imager.noise_of(model.channels)[:, None] * planck.slope(_NOISE_SCENE_K)
        given = ~np.isnan(radiance)
        faulty = state and self._watch.leave_out(scan, radiance, self._limits(model), state)
        noise = np.broadcast_to(singles(noise), radiance.shape)
        located = scan.located
        sources = simulation.sources(doubles(scan.lat[located]), doubles(scan.lon[located]))
        product = _product(
            scan, radiance, noise, simulation.simulator, sources, self._settings, state
        )
        flags = product.values["flags"]
        flags |= implausible * np.uint16(Flag.IMPLAUSIBLE)
        if faulty:
            flags |= (given & np.isnan(radiance)).any(axis=0) * np.uint16(Flag.BAD_CHANNEL)
        return product

    def _of_cleared(self, cleared: ClearedProduct, state: Changes) -> Product:
        scan, values = cleared.scan, cleared.values
        model = self._model(scan.satellite, scan.instrument)
        rows = model.channels - 1
        radiance, sigma = values["radiance"].T[rows], values["uncertainty"].T[rows]
        radiance[values["flags"].T[rows] & Flag.DO_NOT_USE.value != 0] = np.nan
        air, sources = cleared.under or background_of(scan, self._forecasts)

        def under(lat: Float, lon: Float) -> Background:
            if np.array_equal(lat, scan.lat) and np.array_equal(lon, scan.lon):
                return air
            same = ((lat[:, None] == scan.lat) & (lon[:, None] == scan.lon)).argmax(axis=1)
            return Background(*(getattr(air, field.name)[same] for field in fields(air)))

        simulator = Simulator(model, under, degrees=0, cleared=True)
        noise = sigma * simulator.planck.slope(simulator.planck.temperature(radiance))
        sources = list(sources) if scan.located.any() else []
        clear = values["cloud_fraction"] < _CLEAR_FOOTPRINT
        return _product(scan, radiance, noise, simulator, sources, self._cloudless, state, clear)

    def _usable(self, time: float) -> tuple[Forecast, ...]:
        return tuple(f for f in self._forecasts.available if abs(f.valid - time) <= USABLE_SECONDS)

    def _selected(self, platform: str, instrument: str) -> infrared.Model:
        numbers = getattr(self._settings.channels, instrument)
        return infrared.model(platform, instrument).select(numbers)

    def _on_lattice(
        self, model: infrared.Model, forecasts: tuple[Forecast, ...], time: float
    ) -> _Simulation:
        if (degrees := self._settings.lattice_degrees) is None:
            degrees = lattice_for([forecast.grid.lat_step for forecast in forecasts])
        return _Simulation(model, forecasts, time, degrees)


def _product(
    scan: Scan,
    radiance: Float,
    noise: Float,
    simulator: Simulator,
    sources: list[str],
    settings: SyntheticSettings,
    state: Changes | None,
    cloudless: Bool | bool = True,
) -> Product:
    """The product, with the biases as known before this line, which then updates them."""
    model, located = simulator.model, scan.located
    imager = isinstance(scan.description, GeostationaryImager)
    prior = _prior(model, bias.IMAGER_PASS_SECONDS if imager else sounder.PASS_SECONDS)
    stored = state.get(SYNTHETIC_BIAS, scan.stream) if state else None
    known = infrared_bias.resumed(stored, _basis(model), prior, scan.time)

    def given(values: Float | None) -> Float:
        return singles(np.full(located.size, np.nan) if values is None else values)

    calculated = None
    if scan.calculated is not None:
        calculated = _radiance(
            scan, scan.calculated, columns_of(scan, model.channels), simulator.planck
        )
    line = channel.Line(
        radiance=radiance,
        noise=noise,
        calculated=calculated,
        lat=doubles(scan.lat),
        lon=doubles(scan.lon),
        zenith=doubles(np.where(located, np.abs(scan.zenith), np.nan)),
        land_fraction=given(scan.land_fraction),
        ice_fraction=given(scan.ice_fraction),
        dark=given(scan.solar_zenith) > NIGHT_ZENITH,
        position=scan.positions,
    )
    biases = None if np.isnan(radiance).all() else kalman.estimate(known)
    values, flags = channel.synthesise(line, simulator, settings, biases)
    if state and (sample := (values["bias_sample"] > 0) & cloudless).any():
        x = bias.predictors(values["tb_weights"], singles(line.zenith))
        state.put(SYNTHETIC_BIAS, scan.stream, bias.learn(known, x, values, sample))
    if (flags & Flag.CLIMATOLOGY.value).any():
        sources.append("climatology")
    if scan.calculated is not None:
        sources.insert(0, "producer")
    pixels = boxes.Pixels(
        departure=values["departure"] - values["bias"],
        window=values["window_departure"],
        climatology=singles(flags & Flag.CLIMATOLOGY.value != 0) * (calculated is None),
        unlearned=np.full(flags.size, not (known.passes + known.in_open_pass).any(), np.float32),
        **{name: values[name] for name in _AVERAGED},
    )
    clear = values["clear"] > 0
    values = {name: array.T for name, array in values.items() if name in LAYOUT.variables}
    line_number = scan.line if scan.line is not None and 0 <= scan.line < 2**31 else -1
    return SyntheticProduct(
        LAYOUT,
        scan,
        coordinates={"channels": model.channels.astype(np.int32)},
        present=slice(None),
        values={"line": np.array(line_number, np.int32), **values, "flags": flags},
        tables=" ".join([model.label, *(tables.load(name).label for name in climatology.TABLES)]),
        background=", ".join(dict.fromkeys(sources)) or "none",
        pixels=pixels,
        clear=clear,
    )


@lru_cache(32)
def _basis(model: infrared.Model) -> str:
    return f"{model.label} {model.channels}"


@lru_cache(32)
def _prior(model: infrared.Model, pass_seconds: float) -> kalman.Prior:
    return bias.prior(model.channels, pass_seconds)


def _radiance(scan: Scan, values: Float, columns: Int, planck: BandPlanck) -> Float:
    """(channel, pixel) from those columns of values in the scan's unit; NaN if impossible."""
    limits = np.outer(PIXEL_K, np.ones(columns.size))
    if scan.tb is not None:
        return planck.radiance(screened(values, columns, limits).values)
    return screened(values, columns, planck.radiance(limits.T).T).values


def _observed(scan: Scan, columns: Int, planck: BandPlanck) -> tuple[Float, Bool]:
    """(channel, pixel) radiance, and the pixels that had a value which Earth does not give.

    Fill values and space are flagged. But a line that Earth mostly cannot give is refused.
    """
    values = (
        scan.values
        if scan.quality is None
        else np.where(scan.quality > Quality.GOOD, np.nan, scan.values)
    )
    radiance, sent = _radiance(scan, values, columns, planck), columns >= 0
    given, possible = values.T[columns[sent]], ~np.isnan(radiance[sent])
    meant = (given > 0) & (given < FILL_RADIANCE) & (np.abs(given - FILL_K) > 1e-3) & scan.located
    if np.count_nonzero(meant & possible) < np.count_nonzero(meant) / 2:
        raise wrong_unit(scan, *PIXEL_K)
    return radiance, (~possible & ~np.isnan(given)).any(axis=0)
