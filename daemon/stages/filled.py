"""The `filled` and `broadband` products: whole infrared spectra, and what imagers see of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from prometheus_client import CollectorRegistry

from daemon import config
from daemon.errors import UsageError
from daemon.forecasts import Forecasts
from daemon.formats import spectral_response
from daemon.messages.product import (
    ALL_BITS,
    RADIANCE,
    TB,
    UNCERTAINTY_BITS,
    Product,
    ProductSpec,
    Variable,
)
from daemon.messages.scan import Scan
from daemon.stages.common.screening import wrong_unit
from daemon.stages.metrics import shared
from daemon.stages.metrics.bad_channels import BadChannels
from daemon.stages.metrics.gap_residuals import Residuals
from processors import planck
from processors.arrays import Bool, Float
from processors.gaps import filling
from processors.gaps.broadband import EARTH_K, Response, broadband, nominal_bands
from processors.gaps.flags import Flag, Flags
from processors.gaps.history import basis_of
from processors.gaps.layout import layout
from processors.gaps.screen import SCENE_K
from processors.gaps.spectrum import Filled
from processors.instruments import hyperspectral_sounders
from processors.limits import FILL_RADIANCE, Quality
from state.gaps import GAPS, SECOND_GAPS
from state.resolutions import kind_for
from state.store import Changes

_UNCERTAINTY = Variable("K", "one sigma", bits=UNCERTAINTY_BITS)
FILLED = ProductSpec(
    "filled",
    "channel",
    {
        "wavenumber": Variable(
            "cm-1",
            "centre of the channel",
            standard_name="sensor_band_central_radiation_wavenumber",
        ),
        "channels": Variable("1", "the instrument's own number; 0 for a gap channel"),
        "radiance": RADIANCE,
        "uncertainty": _UNCERTAINTY,
    },
    Flag,
    coordinates=("wavenumber", "channels"),
    settings=("gaps",),
    picture="product_panels:filled",
)
_BAND_VALUES = {
    "radiance": RADIANCE._replace(bits=ALL_BITS),
    "tb": TB._replace(bits=ALL_BITS),
    "filled_share": Variable("1", "share of the band's response that was filled"),
    "uncertainty": _UNCERTAINTY,
}
BROADBAND = ProductSpec(
    "broadband",
    "band",
    {"bands": Variable("1", "band"), **_BAND_VALUES},
    Flag,
    coordinates=("bands",),
    settings=("gaps", "broadband"),
    picture="product_panels:broadband",
)

# A scan's unit is judged from so many channels below this wavenumber. Above it, a radiance in W
# and not in mW can pass for a cold scene.
_UNIT_SAMPLES, _LONG_WAVE = 64, 1250.0


@dataclass(frozen=True)
class FilledProduct(Product):
    spectra: Filled  # what it was made from, for later stages


class FilledAndBroadband:
    layouts = (FILLED, BROADBAND)
    needs: ClassVar[dict[str, list[str]]] = {"hyperspectral": []}

    def __init__(self, settings: config.Config, _: Forecasts, registry: CollectorRegistry) -> None:
        self._settings = settings.gaps
        self._bands = chosen_bands(settings.broadband) if "broadband" in settings.products else []
        self._bad_channels, self._residuals = shared(BadChannels, registry), Residuals()
        registry.register(self._residuals)

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        sounder, channels = hyperspectral_sounders()[scan.instrument], scan.channel_numbers
        grids = {one: layout(sounder, one, self._settings.method) for one in sounder.resolution}
        grid = grids[sounder.resolution_of(channels, self._settings.cris_subsets)]
        bases = basis_of(grid), [basis_of(one) for one in grids.values()]
        kind = kind_for(state, (GAPS, SECOND_GAPS), scan.stream, *bases)
        known, given, located = state.get(kind, scan.stream), scan.values, scan.located
        if scan.quality is not None and scan.quality.any():
            given = np.where(scan.quality >= Quality.SUSPECT, np.nan, given)
        _check_unit(scan, grid.wavenumber[grid.index[channels - 1]], given)
        filled, learned = filling.fill_scan(
            sounder,
            known,
            given,
            channels,
            scan.positions,
            scan.time,
            scan.solar_zenith,
            scan.apodized,
            self._settings,
            located,
            kelvin=scan.tb is not None,
        )
        if filled.wrong_unit:
            raise wrong_unit(scan, *SCENE_K)
        if learned is not known and learned.health.seen.any():
            state.put(kind, scan.stream, learned)
        self._bad_channels.report(scan, learned.bad_channels.tolist())
        self._residuals.show(scan.platform, scan.instrument, filled.wavenumber, learned.health)

        coordinates = {
            "wavenumber": filled.wavenumber,
            "channels": filled.channels.astype(np.int32),
        }
        values = {"radiance": filled.radiance, "uncertainty": filled.uncertainty}
        parts = [(FILLED, coordinates, values, filled.flags)]
        if self._bands:
            seen = broadband(filled, self._bands, self._settings)
            values = {name: getattr(seen, name).astype(np.float32) for name in _BAND_VALUES}
            parts.append((BROADBAND, {"bands": np.array(seen.bands)}, values, seen.flags))
        return [
            FilledProduct(
                kind_of_product,
                scan,
                coordinates,
                present=slice(None),
                values={**values, "flags": _published(flags, located)},
                tables=filled.layout.label,
                background="none",
                spectra=filled,
            )
            for kind_of_product, coordinates, values, flags in parts
        ]

    def observe(self, product: Product) -> None:
        """Its metrics describe the state, and `run` has set them."""

    def warm_up(self) -> None:
        filling.warm_up(self._settings, self._bands)


def _check_unit(scan: Scan, wavenumber: Float, values: Float) -> None:
    """Refuse a scan in whose every footprint most values are impossible, fill values apart."""
    sample = np.flatnonzero(wavenumber < _LONG_WAVE)
    sample = sample[:: max(1, sample.size // _UNIT_SAMPLES)]
    for rows in slice(1), slice(None):  # the first footprint nearly always settles it
        tb = given = values[rows, sample]
        if scan.radiance is not None:
            tb = planck.brightness_temperature(wavenumber[sample], given)
        possible = ((tb > EARTH_K[0]) & (tb < EARTH_K[1])).sum(axis=1)
        read = ((given > 0) & (given < FILL_RADIANCE)).sum(axis=1)
        if ((read > 0) & (2 * possible >= read)).any():
            return
    if read.any():
        raise wrong_unit(scan, *EARTH_K)


def _published(flags: Flags, located: Bool) -> Flags:
    if located.all():
        return flags
    return flags | np.uint16(Flag.NO_LOCATION | Flag.DO_NOT_USE) * ~located[:, None]


def chosen_bands(settings: config.Broadband) -> list[Response]:
    """The station's own, then the nominal ones."""
    try:
        bands = [band for path in settings.response_files for band in spectral_response.read(path)]
    except ValueError as error:
        raise UsageError(f"broadband.response_files: {error}") from None
    bands += [
        band for imager in dict.fromkeys(settings.nominal) for band in nominal_bands()[imager]
    ]
    for name, count in Counter(band.name for band in bands).items():
        if count > 1:
            raise UsageError(f"broadband.response_files: two bands are named {name}; rename a file")
    return bands
