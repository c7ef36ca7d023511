"""The `cleared` product: the radiances that a sounder would have measured without cloud."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from daemon.config import Config
from daemon.forecasts import Forecasts
from daemon.messages.product import (
    FOOTPRINT,
    RADIANCE_UNIT,
    TB,
    UNCERTAINTY_BITS,
    Product,
    ProductSpec,
    Variable,
)
from daemon.messages.scan import Scan
from daemon.stages import JOINED, collocated
from daemon.stages.common import infrared_bias, infrared_radiances, waiting_scans
from daemon.stages.metrics import shared
from processors import background, climatology, tables
from processors.arrays import Float
from processors.atmosphere import Background
from processors.clearing import clearing, estimator, guess, join, skies, verdict
from processors.clearing.flags import Flag
from processors.clearing.settings import ClearingSettings
from processors.forward import infrared
from processors.infrared_bias import kalman
from processors.instruments import FilterSounder
from processors.limits import Quality
from state.clearing import MATCHED, UNCLEARED
from state.store import Changes

LAYOUT = ProductSpec(
    "cleared",
    "channel",
    {
        "channels": Variable("1", "channel"),
        # It never left the atmosphere, so it has no standard name.
        "radiance": Variable(RADIANCE_UNIT, "radiance without cloud", flagged=True),
        "tb": TB._replace(
            meaning="its brightness temperature",
            standard_name="toa_brightness_temperature_assuming_clear_sky",
            bits=17,  # 0.001 K; in a scene of 330 K, IASI's noise is as low as 0.017 K
        ),
        "uncertainty": Variable(
            "K", "one sigma, with the instrument's noise", bits=UNCERTAINTY_BITS
        ),
        "cloud_fraction": Variable(
            "1", "share of the footprint that was cloudy", (FOOTPRINT,), "cloud_area_fraction"
        ),
        **infrared_bias.VARIABLES,  # HIRS only: IASI's is that of its super channels
    },
    Flag,
    coordinates=("channels",),
    settings=("clearing",),
    picture="product_panels:cleared",
)
_NOT_SURELY_CLEAR = int(Flag.DO_NOT_USE | Flag.PARTIAL_IMAGER | Flag.CIRRUS)
# A footprint is counted under the first of these that it has in its window channel.
_OUTCOMES = {
    "missing": Flag.MISSING | Flag.NO_LOCATION,
    "no_imager": Flag.NO_IMAGER,
    "overcast": Flag.OVERCAST,
    "doubtful": Flag.DO_NOT_USE,
    "cleared": Flag.CLOUD_REMOVED,
}


@dataclass(frozen=True)
class ClearedProduct(Product):
    # For later stages, if it is still at hand: the background under the scan, and its sources.
    under: tuple[Background, list[str]] | None = None


class Outcomes:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._footprints = Counter(
            "sounderd_clearing_footprints",
            "Footprints by what became of their window channel.",
            ["platform", "instrument", "outcome"],
            registry=registry,
        )

    def count(self, product: Product, window: int) -> None:
        scan, flags = product.scan, product.values["flags"][:, window]
        for outcome, bits in _OUTCOMES.items():
            found = flags & bits.value != 0
            self._footprints.labels(scan.platform, scan.instrument, outcome).inc(int(found.sum()))
            flags = flags[~found]
        self._footprints.labels(scan.platform, scan.instrument, "clear").inc(flags.size)


class Cleared:
    """Holds each collocated line until the next one, which has three of each block's nine."""

    layouts = (LAYOUT,)
    needs: ClassVar[dict[str, list[str]]] = {JOINED: ["collocated"]}

    def __init__(self, config: Config, _: Forecasts, registry: CollectorRegistry) -> None:
        self._settings, self._outcomes = config.clearing, shared(Outcomes, registry)
        # By stream and time, the backgrounds of the last two lines, and their sources.
        self._under: dict[str, dict[float, tuple[Background, list[str]]]] = {}

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        products = []
        for one in made:
            if isinstance(one, collocated.Match):
                stream, period = one.scan.stream, one.scan.description.scan_period
                self._hold(one, state)
                waiting, matched = state.held(UNCLEARED)[stream], state.held(MATCHED)[stream]
                for time in join.surrounded(waiting, matched, period):
                    products.append(self._clear(stream, time, state))
        return products

    def waiting(self, state: Changes) -> dict[str, float]:
        return waiting_scans.latest(UNCLEARED, state)

    def release(self, platform: str, state: Changes, made: Sequence[Product]) -> list[Product]:
        products = self.run(made[-1].scan, state, made) if made else []
        for stream, _ in waiting_scans.streams(UNCLEARED, platform, state):
            products += [
                self._clear(stream, t, state) for t in sorted(state.held(UNCLEARED)[stream])
            ]
        return products

    def abandon(self, platform: str, state: Changes) -> list[Scan]:
        return waiting_scans.take_all(UNCLEARED, platform, state)

    def _hold(self, match: collocated.Match, state: Changes) -> None:
        scan, calculated = match.scan, None
        sounder = scan.description
        assert isinstance(sounder, FilterSounder)
        if scan.calculated is not None:
            calculated = infrared_radiances.radiance(scan, calculated=True).T
        line = line_of(match, sounder.window_channel - 1, self._settings, calculated)
        line = replace(line, bias=_bias(match, line, calculated, state))
        kept = list(state.held(MATCHED).get(scan.stream, {}).items())[-join.KEPT_NEIGHBOURS :]
        state.hold(MATCHED, scan.stream, {**dict(kept), scan.time: line})
        waiting_scans.put(UNCLEARED, scan, state)
        last = dict(list(self._under.get(scan.stream, {}).items())[-1:])
        under = match.scene.background, match.background.split(", ")
        self._under[scan.stream] = last | {scan.time: under}

    def _clear(self, stream: str, time: float, state: Changes) -> Product:
        scan = waiting_scans.take(UNCLEARED, stream, time, state)
        sounder, matched = scan.description, state.held(MATCHED)[stream]
        assert isinstance(sounder, FilterSounder)
        beside = (join.neighbour(matched, time, step, sounder.scan_period) for step in (-1, 1))
        lines = [matched[one] for one in (time, *beside) if one is not None]
        model, noise = infrared.model(scan.satellite, sounder.name), np.array(sounder.noise)
        blocks, settings = clearing.blocks_by_position(lines), self._settings
        found, flags = clearing.estimate(
            lines, blocks, clearing.OPPOSITE, noise, settings, model.planck.wavenumber
        )
        observed, sunlit = lines[0].guess.observed, infrared_radiances.sunlit(scan)
        result = verdict.finish(
            observed, found, flags, _channels(model), sunlit, settings.limit, settings.land_limit
        )
        if np.isnan(observed).any():
            _restore_rejected(scan, result, model)
        labels = [model.label, infrared.model(scan.satellite, sounder.imager).label]
        made = product(scan, result, lines[0].cloud_fraction, labels, lines[0].background)
        if (bias := lines[0].bias) is None:  # the line was stored by an earlier release
            bias = np.full((2, *observed.shape), np.nan, np.float32)
        values = {**made.values, **dict(zip(infrared_bias.VARIABLES, bias, strict=True))}
        return replace(made, values=values, under=self._under.get(stream, {}).pop(time, None))

    def observe(self, product: Product) -> None:
        sounder = product.scan.description
        assert isinstance(sounder, FilterSounder)
        self._outcomes.count(product, sounder.window_channel - 1)

    @staticmethod
    def warm_up() -> None:
        background.warm_up()
        kalman.warm_up()
        model, one = infrared.model("", "avhrr"), np.ones(1)
        sky = skies.simulate(model, model, 1, climatology.climatology(0.0, one, one), one)
        first = guess.first_guess(sky.radiance[:, :-1], guess.Seen(*[one] * 7), sky, 8)
        found = estimator.estimate(first, np.zeros((1, 9), int), np.ones(3), clearing.OPPOSITE)
        verdict.finish(first.observed, found, np.zeros(1, np.uint32), model.planck, one > 0, 1.0)


@cache
def _channels(model: infrared.Model) -> verdict.Channels:
    return verdict.Channels.of(model.planck)


def _bias(
    match: collocated.Match, line: clearing.Line, calculated: Float | None, state: Changes
) -> Float:
    """(2, footprint, channel) the bias and its error; then the line's clear sea updates them."""
    scan, scene, sounder = match.scan, match.scene, match.scan.description
    assert isinstance(sounder, FilterSounder)
    model, departure, noise = scene.sounder, np.nan * match.observed, np.ones(match.observed.shape)
    clear = (line.cloud_fraction == 0) & np.isfinite(line.guess.cloud)
    clear &= line.flags & _NOT_SURELY_CLEAR == 0
    if match.matched.thin is not None:
        clear &= match.matched.thin.depth == 0
    if clear.any():
        ours = scene.skies.radiance[:, :-1] if calculated is None else calculated
        tb, expected = model.planck.temperature(np.array([match.observed, ours]))
        departure, noise = tb - expected, np.array(sounder.noise) / model.planck.slope(expected)
        sunlit = infrared_radiances.sunlit(scan)[:, None] & (
            model.planck.wavenumber > verdict.SUNLIT
        )
        departure[sunlit] = np.nan
        if scan.quality is not None:
            good = scan.quality == Quality.GOOD
            departure[:, scan.channel_numbers - 1] += np.where(good, 0, np.nan)
    found = infrared_bias.of_filter_sounder(
        state, scan, model, scene.background, departure, noise, clear
    )
    return np.array([found[name] for name in infrared_bias.VARIABLES])


def _restore_rejected(scan: Scan, result: verdict.Cleared, model: infrared.Model) -> None:
    """A value that level 1 or we reject took no part. It comes out as it went in, flagged."""
    given = infrared_radiances.radiance(scan.model_copy(update={"quality": None})).T
    rejected = np.isnan(result.radiance) & ~np.isnan(given)
    np.copyto(result.radiance, given, where=rejected)
    np.copyto(result.tb, model.planck.temperature(given), where=rejected)
    result.flags[rejected] &= ~np.uint32(Flag.MISSING)
    passed = ~np.isnan(infrared_radiances.radiance(scan).T)
    result.flags[rejected & passed] |= np.uint32(Flag.BAD_CHANNEL)


def line_of(
    match: collocated.Match,
    window: int,
    settings: ClearingSettings,
    calculated: Float | None = None,
) -> clearing.Line:
    """`window` is the index of the sounder's channel that is most like the imager's."""
    scene, matched = match.scene, match.matched
    if np.isnan(matched.clear + matched.summary.mean[:, scene.window]).all():
        first = guess.unknown(match.observed)
    else:
        first = guess.first_guess(
            match.observed,
            matched.seen(scene),
            scene.skies,
            settings.equation,
            calculated,
            settings.method == "paper",
        )
    background = "producer, " * (calculated is not None) + match.background
    flags = match.values["flags"][:, scene.window] & ~np.uint32(Flag.MISSING.value)
    return clearing.Line.of(
        first, match.scan.positions, flags, matched.summary.cloud_fraction, window, background
    )


def product(
    scan: Scan, result: verdict.Cleared, cloud_fraction: Float, labels: list[str], background: str
) -> ClearedProduct:
    """`result` has a place for every channel of the instrument."""
    flags = result.flags
    if scan.quality is not None and scan.quality.any():
        marked = scan.quality != Quality.GOOD
        flags[:, scan.channel_numbers - 1] |= marked * np.uint32(Flag.LEVEL1_QUALITY)
    values = result._asdict() | {"cloud_fraction": cloud_fraction}
    whole = scan.channel_numbers.size == flags.shape[1]
    return ClearedProduct(
        LAYOUT,
        scan,
        coordinates={"channels": np.arange(1, flags.shape[1] + 1, dtype=np.int32)},
        present=slice(None) if whole else np.sort(scan.channel_numbers) - 1,
        values={
            name: array.astype(np.float32, copy=False)
            for name, array in values.items()
            if name != "flags"
        }
        | {"flags": flags},
        tables=" ".join([*labels, *(tables.load(name).label for name in climatology.TABLES)]),
        background=background,
    )
