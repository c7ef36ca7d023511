"""The `collocated` and `cleared` products of IASI, from the AVHRR clusters that its scans carry."""

from collections.abc import Sequence
from functools import cache
from typing import ClassVar

import numpy as np
from prometheus_client import CollectorRegistry

from daemon.config import Config
from daemon.forecasts import Forecasts
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.stages import cleared, collocated
from daemon.stages.common import infrared_radiances
from daemon.stages.filled import FilledProduct
from daemon.stages.metrics import shared
from processors import planck, tables
from processors.arrays import Float, Int, read_only, singles
from processors.clearing import clearing, clusters, spectra, verdict
from processors.clearing.estimator import Estimate
from processors.clearing.flags import Flag
from processors.clearing.scene import Scene
from processors.climatology import climatology
from processors.forward import infrared
from processors.gaps.flags import Flag as Filling
from processors.instruments import CompanionImager, Resolution, hyperspectral_sounders, instruments
from processors.limits import FOOTPRINT_K, Quality
from processors.super_channels.groups import Groups, table_name
from state.clearing import HISTOGRAMS
from state.store import Changes

_IMAGER = "avhrr"
_IN_ORBIT = "metop-b", "metop-c"
_REJECTED = np.uint16(Filling.BAD_CHANNEL | Filling.MISFIT)
_NO_PAIRS = np.empty((0, 2), int)
# mW m-2 sr-1 (cm-1)-1: below any noise, and above any scene at any wavenumber.
_DARKEST, _BRIGHTEST = -1.0, 400.0


class ClearedIasi:
    """A line has two rows of footprints, so its blocks lie within it and it waits for nothing."""

    layouts = collocated.LAYOUT, cleared.LAYOUT
    needs: ClassVar[dict[str, list[str]]] = {"hyperspectral": ["filled"]}

    def __init__(self, config: Config, forecasts: Forecasts, registry: CollectorRegistry) -> None:
        self._settings, self._forecasts = config.clearing, forecasts
        self._outcomes = shared(cleared.Outcomes, registry)
        self._clears = "cleared" in config.products

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        if (
            scan.cluster_fraction is None
            or scan.cluster_radiance is None
            or not self._settings.clusters
        ):
            return []
        imager = instruments()[_IMAGER]
        assert isinstance(imager, CompanionImager)
        sounder = _spectra(hyperspectral_sounders()[scan.instrument].resolution[0])
        model = sounder.groups.model
        scene, sources = infrared_radiances.scene_of(scan, model, imager, self._forecasts)
        deviation = (
            np.nan * scan.cluster_radiance
            if scan.cluster_deviation is None
            else scan.cluster_deviation
        )
        given = clusters.Clusters(scan.cluster_fraction, scan.cluster_radiance, deviation)
        radiance = observed = _radiance(scan, sounder.wavenumber)
        if (faulty := _faulty(made, sounder.wavenumber.size)).size:
            radiance = observed.copy()
            radiance.put(faulty, np.nan)
        grouped, noise = sounder.grouped(radiance)
        earlier = state.get(HISTOGRAMS, scan.stream)
        matched, histograms = clusters.match(scene, given, earlier, grouped)
        if histograms is not earlier and histograms.line.size:
            state.put(HISTOGRAMS, scan.stream, histograms)
        first = collocated.product(scan, scene, sources, grouped, matched, clusters.CHANNELS)
        if not self._clears:
            return [first]

        line = cleared.line_of(first, sounder.window(grouped), self._settings)
        blocks = scene.nearest
        found, flags = clearing.estimate(
            [line], blocks, _NO_PAIRS, noise, self._settings, model.planck.wavenumber
        )
        result = verdict.finish(
            observed,
            sounder.carried(radiance, grouped, line.guess.kelvin, found, blocks),
            flags,
            _channels(sounder),
            infrared_radiances.sunlit(scan),
            self._settings.limit,
            self._settings.land_limit,
        )
        faulty = faulty[~np.isnan(observed.take(faulty))]
        result.flags.put(faulty, result.flags.take(faulty) | np.uint32(Flag.BAD_CHANNEL))
        labels = [model.label, scene.model.label]
        return [first, cleared.product(scan, result, line.cloud_fraction, labels, first.background)]

    def observe(self, product: Product) -> None:
        if product.layout is cleared.LAYOUT:
            sounder = _spectra(hyperspectral_sounders()[product.scan.instrument].resolution[0])
            channels = product.scan.channel_numbers - 1
            window = channels[np.abs(sounder.wavenumber[channels] - 900).argmin()]
            self._outcomes.count(product, window)

    def warm_up(self) -> None:
        collocated.Collocated.warm_up()
        cleared.Cleared.warm_up()
        sounder = _spectra(hyperspectral_sounders()["iasi"].resolution[0])
        radiance, blocks = np.ones((1, sounder.wavenumber.size), np.float32), np.zeros((1, 1), int)
        grouped, _ = sounder.grouped(radiance)
        sounder.carried(radiance, grouped, grouped, Estimate(grouped, grouped, grouped), blocks)
        _channels(sounder)
        one, pair = np.ones(1), np.ones((1, 1, 2))
        for platform in _IN_ORBIT:  # each has its own AVHRR, and so its own weights for cirrus
            models = sounder.groups.model, infrared.model(platform, _IMAGER)
            scene = Scene(0.0, np.eye(1, 3), climatology(0.0, one, one), one, *models, 1)
            clusters.match(scene, clusters.Clusters(pair[..., 0], pair, pair), None, grouped)


@cache
def _spectra(resolution: Resolution) -> spectra.Spectra:
    table = tables.load(resolution.table)
    noise = table["noise"][np.argsort(table["channel"])[-resolution.channels :]]
    return spectra.Spectra(
        Groups.of(tables.load(table_name(resolution))), resolution.wavenumber, noise
    )


@cache
def _channels(sounder: spectra.Spectra) -> verdict.Channels:
    return verdict.Channels.of(planck.monochromatic(sounder.wavenumber))


def _faulty(made: Sequence[Product], channels: int) -> Int:
    """Flat indices into (footprint, channel) of what gap filling rejected."""
    for one in made:
        if isinstance(one, FilledProduct):
            flags = one.spectra.flags
            places = np.flatnonzero(np.bitwise_or.reduce(flags) & _REJECTED != 0)
            footprint, column = np.nonzero(flags[:, places] & _REJECTED)
            number = one.spectra.channels[places[column]]
            return np.asarray((footprint * channels + number - 1)[number > 0])
    return np.empty(0, int)


def _radiance(scan: Scan, wavenumber: Float) -> Float:
    """(footprint, channel) with every channel in its place, and NaN for fill values."""
    columns, values = scan.channel_numbers - 1, scan.values
    if scan.tb is not None:
        real = (values > FOOTPRINT_K[0]) & (values < FOOTPRINT_K[1])
        values = planck.radiance(singles(wavenumber[columns]), np.where(real, values, np.nan))
    if scan.quality is not None and scan.quality.max() >= Quality.UNUSABLE:
        values = np.where(scan.quality < Quality.UNUSABLE, values, np.nan)
    if not (np.fmin.reduce(values, None) > _DARKEST and np.fmax.reduce(values, None) < _BRIGHTEST):
        values = np.where((values > _DARKEST) & (values < _BRIGHTEST), values, np.nan)
    lit = np.asarray(values[:, :: 1 + len(columns) // 64].any(axis=1))
    if not lit.all():  # padding
        values = np.where(lit[:, None], values, np.nan)
    if columns.size == wavenumber.size and (np.diff(columns) > 0).all():
        return read_only(values, np.float32)
    placed = np.full((len(values), wavenumber.size), np.nan, np.float32)
    placed[:, columns] = values
    return placed
