"""The `collocated` product: what the imager saw inside each of a sounder's footprints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from prometheus_client import CollectorRegistry, Gauge

from daemon.config import Config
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
from daemon.stages.common import channel_health, infrared_radiances, waiting_scans
from daemon.stages.metrics import shared
from processors import background, climatology, tables
from processors.arrays import Float
from processors.clearing import (
    alignment,
    collocation,
    imagery,
    join,
    matching,
    surface,
    surroundings,
    uniform,
    veil,
)
from processors.clearing.alignment import Alignment
from processors.clearing.flags import Flag
from processors.clearing.scene import Scene
from processors.faults.screening import screened
from processors.forward import infrared
from processors.instruments import FilterSounder
from state.clearing import ALIGNMENT, HISTOGRAMS, IMAGER, UNMATCHED
from state.store import Changes

_NOMINAL = Alignment.nominal()
_MISSING = np.uint32(Flag.MISSING | Flag.DO_NOT_USE)
_EACH = (FOOTPRINT,)
_STATISTICS = {
    "mean": Variable(RADIANCE_UNIT, "mean of the imager's pixels", flagged=True),
    "minimum": Variable(RADIANCE_UNIT, "least of them"),
    "maximum": Variable(RADIANCE_UNIT, "greatest of them"),
    "cloudy_mean": Variable(RADIANCE_UNIT, "mean of the cloudy ones"),
    "cloud_fraction": Variable(
        "1", "share of the pixels that are cloudy", _EACH, "cloud_area_fraction"
    ),
    "coverage": Variable("1", "share of the footprint for which there are pixels", _EACH),
}
LAYOUT = ProductSpec(
    "collocated",
    "imager_channel",
    {
        "imager_channels": Variable("1", "the imager's channel"),
        "histogram_edges": Variable("K", "lower edge of the bin", ("bin",), on_scale=True),
        **_STATISTICS,
        "histogram": Variable("1", "pixels of the window channel", (FOOTPRINT, "bin")),
        "uncertainty": Variable("K", "one sigma of the mean, as the sounder's view"),
        "clear_radiance": Variable(RADIANCE_UNIT, "the window channel without cloud", _EACH),
        "clear_uncertainty": Variable("K", "one sigma of it", _EACH),
        "imager_pixel": Variable("1", "the imager's position at the centre, from 1", _EACH),
        "imager_time": Variable("s", "its time there, after that of the scan", _EACH),
        "alignment": Variable("1", "dJ, dI (pixels); theta_AH, theta_A (degrees)", ("parameter",)),
        "field_scale": Variable("1", "footprint over its specified height, and width", ("axis",)),
    },
    Flag,
    coordinates=("imager_channels", "histogram_edges"),
    settings=("clearing",),
    picture="product_panels:collocated",
)


@dataclass(frozen=True)
class Match(Product):
    """With what clearing needs, and would otherwise work out again."""

    scene: Scene
    matched: matching.Matched
    observed: Float  # (footprint, channel) the radiance in the channels of `scene.sounder`


class Collocated:
    """Holds a sounder's lines until its imager's have come, and those until they are used."""

    layouts = (LAYOUT,)
    needs: ClassVar[dict[str, list[str]]] = {JOINED: []}

    def __init__(self, _: Config, forecasts: Forecasts, registry: CollectorRegistry) -> None:
        self._forecasts, self._room = forecasts, np.empty(imagery.ROOM, np.float32)
        self._watch = shared(channel_health.ChannelWatch, registry)
        self._alignment = Gauge(
            "sounderd_alignment",
            "The sounder against its imager: offsets in pixels and lines, skews in degrees.",
            ["platform", "instrument", "parameter"],
            registry=registry,
        )
        self._settled = Gauge(
            "sounderd_alignment_settled",
            "1 if the alignment is known to half a pixel.",
            ["platform", "instrument"],
            registry=registry,
        )

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        if scan.description.kind == "companion-imager":
            line = infrared_radiances.imager_line(scan, state, self._watch)
            _keep(scan.stream, scan.time, line, state)
            reached = max(scan.time, state.latest(scan.stream))
        else:
            infrared_radiances.possible_values(scan)  # so that it is refused now, or never
            waiting_scans.put(UNMATCHED, scan, state)
            reached = np.inf
        products = []
        for stream, sounder in waiting_scans.streams(UNMATCHED, scan.platform, state):
            waiting = state.held(UNMATCHED)[stream]
            if reached <= join.span(min(waiting), sounder)[1]:
                continue  # as it is after most imager lines
            imager = infrared_radiances.imager_of(sounder)
            lines = state.held(IMAGER).get(f"{scan.platform}/{imager.name}", {})
            for time in join.ready(waiting, lines, sounder, imager):
                products.append(self._match(stream, time, sounder, state))
        return products

    def waiting(self, state: Changes) -> dict[str, float]:
        return waiting_scans.latest(UNMATCHED, state)

    def release(self, platform: str, state: Changes, made: Sequence[Product]) -> list[Product]:
        return [
            self._match(stream, time, sounder, state)
            for stream, sounder in waiting_scans.streams(UNMATCHED, platform, state)
            for time in sorted(state.held(UNMATCHED)[stream])
        ]

    def abandon(self, platform: str, state: Changes) -> list[Scan]:
        return waiting_scans.take_all(UNMATCHED, platform, state)

    def _match(self, stream: str, time: float, sounder: FilterSounder, state: Changes) -> Product:
        scan, imager = (
            waiting_scans.take(UNMATCHED, stream, time, state),
            infrared_radiances.imager_of(sounder),
        )
        model = infrared.model(scan.satellite, sounder.name)
        scene, sources = infrared_radiances.scene_of(scan, model, imager, self._forecasts)
        observed = infrared_radiances.sounder_radiance(scan, state, self._watch)
        imager_stream, (start, end) = f"{scan.platform}/{imager.name}", join.span(time, sounder)
        lines = state.held(IMAGER).get(imager_stream, {})
        wanted = {t: lines[t] for t in sorted([t for t in lines if start <= t <= end])}
        aligned = state.get(ALIGNMENT, stream) or _NOMINAL
        image = imagery.assemble(wanted, imager.scan_period, self._room)
        if image is None:
            return product(scan, scene, sources, observed, matching.unmatched(scene), None, aligned)

        field = sounder.other_fields.get(scan.satellite, sounder.field)
        nominal = matching.nominal_footprints(
            image, scene.place, scan.positions, field, sounder, imager
        )
        window_tb = model.planck.temperature(observed)[:, sounder.window_channel - 1]
        earlier = state.get(HISTOGRAMS, stream)
        matched, learned, histograms = matching.match(
            scene, image, nominal, window_tb, aligned, earlier, observed
        )
        # A line that is not where its time puts it has one of the two wrong, and changes nothing.
        if matched.summary.coverage.any():
            state.put(ALIGNMENT, stream, aligned := learned)
            state.put(HISTOGRAMS, stream, histograms)
            state.hold(IMAGER, imager_stream, join.unspent(lines, time))
        row, pixel = nominal.aligned(aligned.estimate)[:, :2].T
        centre = np.array([pixel + 1, image.start - time + row * imager.scan_period])
        return product(scan, scene, sources, observed, matched, image.channels, aligned, centre)

    def observe(self, product: Product) -> None:
        flags, stream = product.values["flags"], (product.scan.platform, product.scan.instrument)
        for name, value in zip(alignment.PARAMETERS, product.values["alignment"], strict=False):
            self._alignment.labels(*stream, name).set(float(value))
        if product.values["coverage"].any():
            self._settled.labels(*stream).set(not (flags & Flag.UNALIGNED).any())

    @staticmethod
    def warm_up() -> None:
        background.warm_up()
        picture, ellipses, one = np.ones((3, 3)), np.ones((1, 4)), np.ones(1)
        line = imagery.Line.of((4,), picture[:1], picture[:2])
        image = imagery.assemble({0.0: line, 1.0: line._replace(ties=2 * line.ties)}, 1.0)
        assert image
        runs = collocation.runs(ellipses)
        imagery.locate(image, picture[:1])
        collocation.smooth_means(picture, ellipses)
        alignment.robust_step(np.eye(1), one, np.eye(1), one, one > 0)
        collocation.summarise(image.under(runs), 0, runs, one, one)
        _, counts = uniform.warm_ends(picture, ellipses[:, :2], one)
        histograms = surface.Histograms(one, picture[:1], one, -one, one, counts)
        surface.clear_anomaly(histograms, histograms)
        neighbours = surroundings.Neighbours(*np.ones((9, 1)))
        surroundings.survey(picture[:1], neighbours, veil.LAND.terrain, 1.0)
        screened(picture, np.arange(3), picture[:2])
        channel_health.warm_up()


def _keep(stream: str, time: float, line: imagery.Line, state: Changes) -> None:
    state.hold(IMAGER, stream, {**state.held(IMAGER).get(stream, {}), time: line})
    streams = state.held(IMAGER)
    if sum(map(len, streams.values())) > join.MOST_IMAGER_LINES:
        loser = join.crowded_out(streams, time)
        rest = dict(streams[loser])
        del rest[next(iter(rest))]
        state.hold(IMAGER, loser, rest)


def product(
    scan: Scan,
    scene: Scene,
    sources: list[str],
    observed: Float,
    matched: matching.Matched,
    given: tuple[int, ...] | None,
    aligned: Alignment | None = None,
    centre: Float | None = None,
) -> Match:
    """`given` are the imager's channels that came; `centre` is (2, footprint) pixel and time."""
    channels, summary = scene.model.channels, matched.summary
    pixel, time = np.full((2, len(matched.flags)), np.nan) if centre is None else centre
    estimate = (aligned or _NOMINAL).estimate
    values = {name: getattr(summary, name) for name in _STATISTICS} | {
        "uncertainty": matched.uncertainty,
        "clear_radiance": matched.clear,
        "clear_uncertainty": matched.clear_uncertainty,
        "imager_pixel": pixel,
        "imager_time": time,
        "alignment": estimate[:4],
        "field_scale": np.exp(estimate[4:6]),
    }
    missing = np.isnan(summary.mean) * _MISSING
    return Match(
        LAYOUT,
        scan,
        coordinates={
            "imager_channels": channels.astype(np.int32),
            "histogram_edges": collocation.BIN_EDGES.astype(np.float32),
        },
        present=np.searchsorted(channels, given or channels),
        values={name: array.astype(np.float32) for name, array in values.items()}
        | {"histogram": summary.histogram, "flags": matched.flags[:, None] | missing},
        tables=" ".join([scene.model.label, *(tables.load(n).label for n in climatology.TABLES)]),
        background=", ".join(sources),
        scene=scene,
        matched=matched,
        observed=observed,
    )
