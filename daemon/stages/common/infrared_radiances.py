"""What cloud clearing reads from a scan: its radiances, and the scene under it."""

from functools import cache, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.messages.scan import Scan
from daemon.stages.common.background import background_of, zenith_of
from daemon.stages.common.channel_health import ChannelWatch
from daemon.stages.common.screening import wrong_unit
from processors.arrays import Bool, Float, Int, doubles
from processors.clearing import imagery, sun
from processors.clearing.scene import Scene
from processors.faults import health
from processors.faults.screening import screened
from processors.forward import infrared
from processors.instruments import CompanionImager, FilterSounder, instruments
from processors.limits import FOOTPRINT_K, NIGHT_ZENITH, Quality
from processors.planck import BandPlanck
from state.store import Changes

# Noise takes a cold scene's short-wave radiance below zero, by less than this share of the warmest.
_BELOW_ZERO = 0.002
_LONG_WAVE = 2000.0  # cm-1
# With fewer channels than this, a sounder's may have no similar one to be compared with.
_LEAST_CHANNELS = 6


def imager_of(sounder: FilterSounder) -> CompanionImager:
    imager = instruments()[sounder.imager]
    assert isinstance(imager, CompanionImager)
    return imager


class _Channels(NamedTuple):
    """An instrument's infrared channels."""

    planck: BandPlanck  # for arrays that are (channel, footprint)
    long_wave: list[bool]  # those by which a unit is judged
    bounds: dict[str, Float]  # by quantity, (2, channel) the least and greatest of a scene
    limits: health.Limits


@cache
def _channels(platform: str, instrument: str) -> _Channels:
    model, description = infrared.model(platform, instrument), instruments()[instrument]
    band, long_wave = model.planck, model.planck.wavenumber < _LONG_WAVE
    tb = np.outer(FOOTPRINT_K, np.ones(model.channels.size))
    radiance = band.radiance(tb)
    radiance[0] = np.where(long_wave, radiance[0], -_BELOW_ZERO * radiance[1])
    noise = np.array(description.noise) if isinstance(description, FilterSounder) else None
    return _Channels(
        BandPlanck(*(part[:, None].astype(np.float32) for part in vars(band).values())),
        long_wave.tolist(),
        {"tb": tb, "radiance": radiance},
        health.Limits.of(model.channels, band, noise),
    )


def columns_of(scan: Scan, channels: Int) -> Int:
    """Where the scan has each of these channels; -1 if it has not."""
    return _columns(tuple(scan.channel_numbers.tolist()), tuple(channels.tolist()))


@lru_cache(64)
def _columns(given: tuple[int, ...], wanted: tuple[int, ...]) -> Int:
    return np.array([given.index(n) if n in given else -1 for n in wanted])


def radiance(scan: Scan, calculated: bool = False) -> Float:
    """(channel, footprint) in every infrared channel of HIRS or AVHRR, in single precision.

    It is NaN for what was not sent, what no scene gives, and what level 1 marks unusable.
    """
    values = possible_values(scan, calculated)
    if scan.tb is None:
        return values
    return _channels(scan.satellite, scan.instrument).planck.radiance(values)


def possible_values(scan: Scan, calculated: bool = False) -> Float:
    """As `radiance`, but in the scan's own unit. Raises Rejected if that unit is wrong."""
    known = _channels(scan.satellite, scan.instrument)
    columns = columns_of(scan, known.limits.channels)
    given = scan.calculated if calculated and scan.calculated is not None else scan.values
    values, balance = screened(given, columns, known.bounds[scan.quantity])
    # Fill values are gaps; but a scan most of whose other values are impossible is refused.
    if not calculated and sum(compress(balance.tolist(), known.long_wave)) < 0:
        raise wrong_unit(scan, *FOOTPRINT_K)
    if scan.quality is not None and np.count_nonzero(scan.quality):
        values[scan.quality.T[columns] >= Quality.UNUSABLE.value] = np.nan
    return values


def sounder_radiance(scan: Scan, state: Changes, watch: ChannelWatch) -> Float:
    """(footprint, channel) likewise, and NaN in a channel that is at fault."""
    values, limits = radiance(scan), _channels(scan.satellite, scan.instrument).limits
    if scan.values.shape[1] < _LEAST_CHANNELS:
        limits = limits.only_sticking
    watch.leave_out(scan, values, limits, state)
    return doubles(values.T)


def imager_line(scan: Scan, state: Changes, watch: ChannelWatch) -> imagery.Line:
    """A channel that is at fault is NaN."""
    channels = _thermal(scan.instrument, tuple(scan.channel_numbers.tolist()))
    values, limits = radiance(scan), _channels(scan.satellite, scan.instrument).limits
    watch.leave_out(scan, values, limits, state)
    if len(channels) < len(values):
        values = values[np.searchsorted(limits.channels, channels)]
    in_order = scan.position is None or (np.diff(scan.position, prepend=0) == 1).all()
    position = None if in_order else scan.position
    return imagery.line(channels, values, position, scan.lat, scan.lon, scan.located)


@lru_cache(64)
def _thermal(name: str, given: tuple[int, ...]) -> tuple[int, ...]:
    imager = instruments()[name]
    assert isinstance(imager, CompanionImager)
    if imager.window_channel not in given:
        reason = f"channels lacks {imager.window_channel}, the one that shows cloud"
        raise Rejected(Cause.BAD_FIELD, reason)
    return tuple(number for number in imager.thermal_channels if number in given)


def scene_of(
    scan: Scan, sounder: infrared.Model, imager: CompanionImager, forecasts: Forecasts
) -> tuple[Scene, list[str]]:
    """And the sources of its background."""
    background, sources = background_of(scan, forecasts)
    place = np.where(scan.located[:, None], imagery.unit_vectors(scan.lat, scan.lon), np.nan)
    model = infrared.model(scan.satellite, imager.name)
    window = imager.thermal_channels.index(imager.window_channel)
    return Scene(scan.time, place, background, zenith_of(scan), sounder, model, window), sources


def sunlit(scan: Scan) -> Bool:
    zenith = sun.solar_zenith(scan.time, scan.lat, scan.lon)
    if scan.solar_zenith is not None:
        zenith = np.where(np.isnan(scan.solar_zenith), zenith, scan.solar_zenith)
    return np.asarray(zenith < NIGHT_ZENITH)
