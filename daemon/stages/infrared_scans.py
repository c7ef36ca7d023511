"""What cloud clearing reads from a scan: its radiances, and the scene under it."""

from functools import cache

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.scan import Scan, wrong_unit
from daemon.stages.scene import background_of, zenith_of
from processors.arrays import Bool, Float
from processors.clearing import imagery, matching, sun
from processors.clearing.clearing import EARTH_K
from processors.forward import infrared
from processors.instruments import CompanionImager, FilterSounder, instruments
from processors.planck import BandPlanck

RADIANCE_UNIT = "mW m-2 sr-1 (cm-1)-1"

UNUSABLE = 2  # of a scan's `quality`
_NIGHT_ZENITH = 95.0  # degrees; the tops of clouds are lit after the ground
# Noise takes a cold scene's short-wave radiance below zero, by less than this share of the warmest.
_BELOW_ZERO = 0.002
_LONG_WAVE = 2000.0  # cm-1
_FILL_VALUE = 999.0  # no unit that is mistaken for ours gives this much


def imager_of(sounder: FilterSounder) -> CompanionImager:
    imager = instruments()[sounder.imager]
    assert isinstance(imager, CompanionImager)
    return imager


@cache
def _planck(platform: str, instrument: str, channels: tuple[int, ...]) -> tuple[BandPlanck, Float]:
    """For arrays that are (channel, footprint); with the least and greatest radiance of a scene."""
    whole = infrared.model(platform, instrument).select(channels).planck
    planck = BandPlanck(*(part[:, None].astype(np.float32) for part in vars(whole).values()))
    limits = np.array([planck.radiance(np.array(kelvin)) for kelvin in EARTH_K], np.float32)
    limits[0] = np.where(planck.wavenumber > _LONG_WAVE, -_BELOW_ZERO * limits[1], limits[0])
    return planck, limits


def _radiance(scan: Scan, values: Float, columns: list[int]) -> Float:
    """(channel, footprint) of those columns; NaN for what no scene gives or level 1 condemns."""
    channels = tuple(scan.channel_numbers[columns].tolist())
    planck, limits = _planck(scan.platform, scan.instrument, channels)
    given = values.T[columns]
    low, high = limits if scan.tb is None else EARTH_K
    possible = (given > low) & (given < high)
    if not (whole := possible.all()):
        # Fill values are gaps; but a scan most of whose other values are impossible is refused.
        judged = (given > 0) & (given < _FILL_VALUE) & (planck.wavenumber < _LONG_WAVE)
        if values is scan.values and 2 * (possible & judged).sum() < judged.sum():
            raise wrong_unit(scan, *EARTH_K)
    if scan.quality is not None:
        possible, whole = possible & (scan.quality.T[columns] < UNUSABLE), np.False_
    kept = given if whole else np.where(possible, given, np.nan)
    return kept if scan.tb is None else planck.radiance(kept)


def sounder_radiance(scan: Scan, calculated: bool = False) -> Float:
    """(footprint, channel) with every channel of the instrument in its place."""
    placed = np.full((len(scan.values), scan.description.channel_count), np.nan)
    if (values := scan.calculated if calculated else scan.values) is not None:
        placed[:, scan.channel_numbers - 1] = _radiance(
            scan, values, list(range(values.shape[1]))
        ).T
    return placed


def window_tb(scan: Scan) -> Float:
    """(footprint) K; NaN if the scan lacks the channel."""
    sounder = scan.description
    assert isinstance(sounder, FilterSounder)
    planck = infrared.model(scan.platform, scan.instrument).planck
    return planck.temperature(sounder_radiance(scan))[:, sounder.window_channel - 1]


def imager_line(scan: Scan) -> imagery.Line:
    imager = scan.description
    assert isinstance(imager, CompanionImager)
    given = scan.channel_numbers.tolist()
    if imager.window_channel not in given:
        reason = f"channels lacks {imager.window_channel}, the one that shows cloud"
        raise Rejected(Cause.BAD_FIELD, reason)
    channels = tuple(number for number in imager.thermal_channels if number in given)
    radiance = _radiance(scan, scan.values, [given.index(number) for number in channels])
    in_order = scan.position is None or (np.diff(scan.position, prepend=0) == 1).all()
    position = None if in_order else scan.position
    return imagery.line(channels, radiance, position, scan.lat, scan.lon, scan.located)


def scene_of(
    scan: Scan, imager: CompanionImager, forecasts: Forecasts
) -> tuple[matching.Scene, list[str]]:
    """And the sources of its background."""
    background, sources = background_of(scan, forecasts)
    place = np.where(scan.located[:, None], imagery.unit_vectors(scan.lat, scan.lon), np.nan)
    model, window = (
        infrared.model(scan.platform, imager.name),
        imager.thermal_channels.index(imager.window_channel),
    )
    return matching.Scene(scan.time, place, background, zenith_of(scan), model, window), sources


def sunlit(scan: Scan) -> Bool:
    zenith = sun.solar_zenith(scan.time, scan.lat, scan.lon)
    if scan.solar_zenith is not None:
        zenith = np.where(np.isnan(scan.solar_zenith), zenith, scan.solar_zenith)
    return np.asarray(zenith < _NIGHT_ZENITH)
