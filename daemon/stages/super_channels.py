"""The `super` product: a hyperspectral scan as a few hundred low-noise channels."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge

from daemon import config
from daemon.errors import UsageError
from daemon.forecasts import Forecasts
from daemon.messages.product import ALL_BITS, RADIANCE, TB, Product, ProductSpec, Variable
from daemon.messages.scan import Scan
from daemon.stages.common import infrared_bias
from daemon.stages.common.background import background_of, zenith_of
from daemon.stages.filled import FilledProduct
from processors import background, climatology, planck, tables
from processors.arrays import Float, singles
from processors.forward import infrared
from processors.gaps import filling
from processors.gaps.broadband import EARTH_K
from processors.gaps.observations import hamming
from processors.gaps.settings import GapSettings
from processors.gaps.spectrum import Filled
from processors.infrared_bias import kalman
from processors.infrared_bias.sounder import sensitivity
from processors.instruments import Resolution, hyperspectral_sounders
from processors.super_channels import bias, departures, statistics
from processors.super_channels.average import average, group_noise
from processors.super_channels.flags import Flag, flagged
from processors.super_channels.groups import Groups, table_name
from processors.super_channels.statistics import Statistics
from state.departures import DEPARTURES, INFRARED_BIAS, SECOND_DEPARTURES, SECOND_INFRARED_BIAS
from state.resolutions import kind_for
from state.store import Changes

_VALUES = {
    "radiance": RADIANCE._replace(meaning="mean radiance of the members", bits=ALL_BITS),
    "tb": TB._replace(bits=ALL_BITS),
    "departure": Variable("K", "observed less calculated brightness temperature", flagged=True),
    "filled_share": Variable("1", "share of the members that were filled"),
    "uncertainty": Variable("K", "one sigma of the brightness temperature"),
}
LAYOUT = ProductSpec(
    "super",
    "group",
    {
        "wavenumber": Variable("cm-1", "of the group's Planck function"),
        "planck_a": Variable("K", "the Planck function is taken at planck_a + planck_b T"),
        "planck_b": Variable("1", "the Planck function is taken at planck_a + planck_b T"),
        "group_size": Variable("1", "number of members"),
        "channels": Variable("1", "the instrument's own number", ("channel",)),
        "group_of_channel": Variable("1", "from 0; -1 if left out", ("channel",)),
        **_VALUES,
        **infrared_bias.VARIABLES,
    },
    Flag,
    coordinates=(
        "wavenumber",
        "planck_a",
        "planck_b",
        "group_size",
        "channels",
        "group_of_channel",
    ),
    settings=("gaps", "super"),
    picture="product_panels:super_channels",
)

# Each is a series in Prometheus, for each platform. The state has every group and position.
_WATCHED_GROUPS, _SECTORS = 24, 10


@dataclass(frozen=True)
class _SuperProduct(Product):
    known: Statistics  # with this scan


class Super:
    layouts = (LAYOUT,)
    needs: ClassVar[dict[str, list[str]]] = {"hyperspectral": ["filled"]}

    def __init__(
        self, settings: config.Config, forecasts: Forecasts, registry: CollectorRegistry
    ) -> None:
        self._settings, self._forecasts = settings.super, forecasts
        self._groups = {
            (name, resolution.channels): load_groups(resolution, settings.super)
            for name, sounder in hyperspectral_sounders().items()
            for resolution in sounder.resolution
        }
        self._shown: dict[str, list[tuple[str, ...]]] = {}
        stream = ["platform", "instrument"]
        self._clear = Counter(
            "sounderd_super_clear_footprints",
            "Footprints over clear sea that entered the statistics.",
            stream,
            registry=registry,
        )
        self._by_group = Gauge(
            "sounderd_super_departure_kelvin",
            f"Running mean and sd of the departure over clear sea, for {_WATCHED_GROUPS} groups.",
            [*stream, "group", "wavenumber", "statistic"],
            registry=registry,
        )
        self._by_sector = Gauge(
            "sounderd_super_scan_departure_kelvin",
            f"The same mean in each of {_SECTORS} parts of the scan, as the median of all groups.",
            [*stream, "sector"],
            registry=registry,
        )

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        spectra = next(one.spectra for one in made if isinstance(one, FilledProduct))
        groups = self._groups[scan.instrument, spectra.layout.index.size]
        observed = average(groups, spectra, self._settings.filled_limit)
        air, sources = background_of(scan, self._forecasts)
        doubts = departures.doubts(groups, air, spectra.sunlit, scan.calculated is None)
        if scan.calculated is None:
            noise = group_noise(groups, spectra.layout)
            calculated = departures.calculate(groups, air, zenith_of(scan), noise)
            within = sensitivity(groups.model).within_forecast(air)
        else:
            apart, sparse = departures.from_members(groups, spectra, _calculated(scan, spectra))
            calculated, sources = observed.radiance - apart, ["producer", *sources]
            doubts |= flagged({Flag.NOT_CALCULATED: sparse})
            within = np.ones(doubts.shape, bool)
        doubts |= flagged({Flag.NO_LOCATION | Flag.DO_NOT_USE: ~scan.located[:, None]})
        departure, flags = departures.difference(groups, observed, calculated, doubts)
        departure[~scan.located] = np.nan
        seen = bias.Departures(
            observed, departure, flags, infrared_bias.predictors_of(scan), within
        )
        learned, running = self._learn(scan, state, groups, seen)

        values = vars(observed) | {"departure": departure}
        band = groups.model.planck
        product = _SuperProduct(
            LAYOUT,
            scan,
            coordinates={
                "wavenumber": band.wavenumber,
                "planck_a": band.a,
                "planck_b": band.b,
                "group_size": groups.size,
                "channels": np.arange(1, groups.group_of_channel.size + 1, dtype=np.int32),
                "group_of_channel": groups.group_of_channel,
            },
            present=slice(None),
            values={name: singles(values[name]) for name in _VALUES} | learned,
            tables=" ".join(
                [groups.model.label, spectra.layout.label]
                + [tables.load(name).label for name in climatology.TABLES]
            ),
            background=", ".join(sources),
            known=running,
        )
        return [product]

    def _learn(
        self, scan: Scan, state: Changes, groups: Groups, seen: bias.Departures
    ) -> tuple[dict[str, Any], Statistics]:
        """The flags, and the biases as known before this scan; and the statistics with it."""
        basis, stream = basis_of(groups), scan.stream
        each = [one for key, one in self._groups.items() if key[0] == scan.instrument]
        in_use = [basis_of(one) for one in each]
        for kind, one in itertools.product((DEPARTURES, SECOND_DEPARTURES), each):
            old = state.get(kind, stream)
            if old and (new := statistics.carried_over(old, one, basis_of(one))) is not old:
                state.put(kind, stream, new)
        of_running = kind_for(state, (DEPARTURES, SECOND_DEPARTURES), stream, basis, in_use)
        of_bias = kind_for(state, (INFRARED_BIAS, SECOND_INFRARED_BIAS), stream, basis, in_use)
        running, stored = state.get(of_running, stream), state.get(of_bias, stream)
        if running is None or running.basis != basis:
            running = Statistics.empty(basis, scan.description.positions, groups.size.size)
        before = infrared_bias.resumed(stored, basis, sensitivity(groups.model).prior, scan.time)
        if stored is None and running.count.any():
            before = bias.seeded(before, groups, running, seen.within_forecast)

        known, flags = bias.learn(before, groups, seen, self._settings.clear_limit)
        if known is not before:
            state.put(of_bias, stream, known)
        if (counted := statistics.clear(seen.departure, flags)).any():
            running = statistics.update(running, scan.positions - 1, seen.departure, counted)
            state.put(of_running, stream, running)
        return infrared_bias.published(before, seen.predictors) | {"flags": flags}, running

    def observe(self, product: Product) -> None:
        assert isinstance(product, _SuperProduct)
        scan, known = product.scan, product.known
        stream, size = (scan.platform, scan.instrument), product.coordinates["group_size"]
        counted = statistics.clear(product.values["departure"], product.values["flags"])
        self._clear.labels(*stream).inc(int(counted.any(axis=1).sum()))
        if not known.count.any():
            return
        series: dict[tuple[str, ...], float] = {}
        pooled = dict(zip(("mean", "sd"), known.pooled(), strict=True))
        for part in np.array_split(np.arange(size.size), min(_WATCHED_GROUPS, size.size)):
            group = part[size[part].argmax()]
            name = str(group), f"{product.coordinates['wavenumber'][group]:.1f}"
            series |= {(*stream, *name, key): values[group] for key, values in pooled.items()}
        for labels in set(self._shown.get(scan.stream, ())) - series.keys():
            self._by_group.remove(*labels)
        self._shown[scan.stream] = list(series)
        for labels, value in series.items():
            self._by_group.labels(*labels).set(value)
        for sector, rows in enumerate(np.array_split(np.arange(len(known.mean)), _SECTORS), 1):
            mean = known.pooled(rows)[0]
            median = np.median(mean[np.isfinite(mean)]) if np.isfinite(mean).any() else np.nan
            self._by_sector.labels(*stream, str(sector)).set(float(median))

    def warm_up(self) -> None:
        background.warm_up()
        infrared.warm_up()
        kalman.warm_up()
        for groups in self._groups.values():
            sensitivity(groups.model)
        airs, one = hyperspectral_sounders()["airs"], np.ones(1, np.int64)
        nothing = np.full((1, 1), np.nan)
        spectra, _ = filling.fill_scan(airs, None, nothing, one, one, 0, None, True, GapSettings())
        average(self._groups["airs", airs.channel_count], spectra, 1.0)


def basis_of(groups: Groups) -> str:
    """What statistics of these groups are marked with."""
    return f"{groups.model.label} {groups.size.size}"


def load_groups(resolution: Resolution, settings: config.Super) -> Groups:
    """The station's own table if it has one, else the shipped one."""
    name, folder = table_name(resolution), settings.tables_dir
    if folder and not any(folder.glob("super-*.npz")):
        raise UsageError(f"super.tables_dir: {folder} holds no super-*.npz")
    if not (folder and (path := folder / f"{name}.npz").exists()):
        return Groups.of(tables.load(name), settings.drop_single)
    try:
        groups = Groups.of(tables.read(path), settings.drop_single)
        groups.model.check()
        if groups.group_of_channel.size != resolution.channels or not groups.size.size:
            raise ValueError("it has no groups of this instrument's channels")
    except (ValueError, LookupError) as error:
        problem = f"{path} cannot be used ({error}); rebuild it with `sounderd tables {name}`"
        raise UsageError(f"super.tables_dir: {problem}") from None
    return groups


def _calculated(scan: Scan, spectra: Filled) -> Float:
    """(footprint, channel) the scan's `calculated` as the spectra are: whole, and in radiance."""
    assert scan.calculated is not None
    wavenumber = spectra.wavenumber[spectra.layout.index]
    given = np.full((len(scan.values), wavenumber.size), np.nan)
    given[:, scan.channel_numbers - 1] = scan.calculated
    with np.errstate(all="ignore"):
        given = given if scan.tb is None else planck.radiance(wavenumber, given)
    low, high = planck.radiance(wavenumber, np.array(EARTH_K)[:, None])
    given[~((given > low) & (given < high))] = np.nan  # fill values
    if hyperspectral_sounders()[scan.instrument].line_shape != "hamming" or scan.apodized:
        return given
    on_grid = np.full(spectra.best.shape, np.nan)
    on_grid[:, spectra.layout.index] = given
    return hamming(on_grid)[:, spectra.layout.index]
