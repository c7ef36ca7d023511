"""One sounder line with its imager: the alignment, the clear value, and each footprint's pixels."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Float, Int, flag_bits
from processors.clearing import alignment, cirrus, collocation, imagery, surface, uniform, veil
from processors.clearing.alignment import Alignment
from processors.clearing.collocation import Summary
from processors.clearing.flags import Flag
from processors.clearing.guess import Seen
from processors.clearing.scene import Scene
from processors.clearing.surface import Histograms
from processors.instruments import CompanionImager, FilterSounder

# At sea, a pixel this far below the clear value is cloudy: five times AVHRR's specified noise.
CLOUDY_K = 0.6
_LAND_TEXTURES = 2.5  # over land it is this many times the deviation within a clear footprint
# Water vapour makes low cloud's contrast less at 12 um than at 11, by about 0.85. Thin ice makes
# it greater, by about 1.05. The ratio is judged in footprints that vary by well over their noise.
_ICE_RATIO, _TEXTURED_K = 0.97, 0.6
_SHARP_MODE_K = 0.5  # a mode with a greater error says nothing of its footprint
_OVERCAST = 0.95  # cloud fraction
_LEAST_COVERAGE = 0.5
_CIRRUS_K = 0.1  # a veil that takes more than this is flagged
_ORBIT_KM = imagery.EARTH_KM + 830.0  # altitudes differ by up to 4%, which the alignment takes up
_LIMB = 60.0  # degrees from nadir, just short of the horizon
# As shares of the deviation within a footprint: the error of its mean from the footprint's shape,
# and from each pixel by which it is misplaced.
_SHAPE_ERROR, _SHIFT_ERROR = 0.03, 0.15
_PIXEL_NOISE_K = 0.12
_NO_LOCATION, _NO_IMAGER = Flag.NO_LOCATION | Flag.DO_NOT_USE, Flag.NO_IMAGER | Flag.DO_NOT_USE


class Matched(NamedTuple):
    summary: Summary  # over all the imager's thermal channels
    uncertainty: Float  # (footprint, channel) K, of the mean as a measure of the sounder's view
    clear: Float  # (footprint) window radiance; NaN where no surface has been seen
    clear_uncertainty: Float  # (footprint) K
    flags: Int  # (footprint)
    thin: veil.Veil | None = None  # it is included in the clear value and its uncertainty

    def seen(self, scene: Scene) -> Seen:
        """The window channel, with errors as radiances."""
        summary, window, planck = self.summary, scene.window, scene.planck
        mean = summary.mean[:, window]
        of_mean, of_clear = planck.slope(planck.temperature(np.array([mean, self.clear])))
        thin = self.thin or veil.Veil(*np.zeros((4, mean.size)))
        return Seen(
            mean,
            self.uncertainty[:, window] * of_mean,
            summary.minimum[:, window],
            summary.cloudy_mean[:, window],
            summary.cloud_fraction,
            self.clear,
            np.sqrt(np.maximum(self.clear_uncertainty**2 - thin.error**2, 0)) * of_clear,
            thin.depth * of_clear,
            thin.error * of_clear,
            thin.cirrus,
        )


def nominal_footprints(
    image: imagery.Image,
    place: Float,
    position: Int,
    field: float,
    sounder: FilterSounder,
    imager: CompanionImager,
) -> alignment.Footprints:
    """Where geolocation puts each footprint in the image, with the size of a `field` in degrees."""
    row, pixel, row_km = imagery.locate(image, place).T
    radius, along_track = (one[position - 1] for one in _by_position(field, sounder, imager))
    ellipses = np.empty((row.size, 4))
    ellipses[:, 0], ellipses[:, 1], ellipses[:, 2] = row, pixel, radius / row_km
    ellipses[:, 3] = field / 2 / imager.scan_step
    from_middle = pixel - (imager.positions - 1) / 2
    look = np.radians(np.minimum(np.maximum(from_middle * imager.scan_step, -_LIMB), _LIMB))
    arc = np.arcsin(_ORBIT_KM / imagery.EARTH_KM * np.sin(look)) - look
    return alignment.Footprints(ellipses, imagery.EARTH_KM * arc / row_km, from_middle, along_track)


@lru_cache(16)
def _by_position(
    field: float, sounder: FilterSounder, imager: CompanionImager
) -> tuple[Float, Float]:
    """The footprint's half length along the track in km, and the lines flown since mid-scan."""
    step = np.arange(sounder.positions) - (sounder.positions - 1) / 2
    angle = np.radians(step * sounder.scan_step)
    beside = _ORBIT_KM * np.sin(angle)
    slant = _ORBIT_KM * np.cos(angle) - np.sqrt(imagery.EARTH_KM**2 - beside**2)
    return np.radians(field) / 2 * slant, step * sounder.footprint_period / imager.scan_period


def match(
    scene: Scene,
    image: imagery.Image,
    footprints: alignment.Footprints,
    window_tb: Float,
    aligned: Alignment,
    earlier: Histograms | None,
    sounder: Float | None = None,
) -> tuple[Matched, Alignment, Histograms]:
    """The line's own contrast and histograms are learned from before they are used.

    Args:
        window_tb: (footprint) the sounder's window channel in K.
        sounder: (footprint, channel) its radiances, in which high cloud is sought.
    """
    planck, channels = scene.planck, scene.model.channels.tolist()
    window = image.channels.index(channels[scene.window])
    picture, kelvin = image.picture(window), planck.slope(scene.calculated)
    observed = planck.radiance(window_tb)
    aligned = alignment.update(aligned, picture, footprints, observed, float(kelvin.mean()))
    ellipses = footprints.aligned(aligned.estimate)

    mean = collocation.smooth_means(picture, ellipses)[0]
    here = scene.histograms(*uniform.warm_ends(picture, ellipses[:, :2], kelvin), mean)
    edges, runs = planck.radiance(collocation.BIN_EDGES), collocation.runs(ellipses)
    pixels, places = image.under(runs), [channels.index(number) for number in image.channels]

    def summarise(cloud_below: Float) -> Summary:
        found = collocation.summarise(pixels, window, runs, planck.radiance(cloud_below), edges)
        return spread(found, places, len(channels))

    summary, clear, thin, known = tell_cloud(scene, here, earlier, summarise, sounder)
    result = matched(scene, summary, clear, runs.pixels, aligned.error, thin)
    if not aligned.settled:
        result.flags[:] |= np.uint32(Flag.UNALIGNED)
    return result, aligned, known


def tell_cloud(
    scene: Scene,
    here: Histograms,
    earlier: Histograms | None,
    summarise: Callable[[Float], Summary],
    sounder: Float | None,
) -> tuple[Summary, surface.Clear, veil.Veil, Histograms]:
    """The footprints' pixels, the clear value, the veil, and the histograms to be kept.

    At sea the clear value is the mode of the uniform pixels, and a veil may lie over that. Land is
    too uneven to have a mode. Its clear value is the footprint's own mean, and its cloud a veil.

    Args:
        summarise: is given the (footprint) temperatures below which a pixel is cloudy.
        sounder: (footprint, channel) its radiances, in which high cloud is sought.
    """
    clear = surface.clear_anomaly(here, here.after(earlier))
    cloud_below = scene.calculated + clear.anomaly - CLOUDY_K
    summary = summarise(cloud_below)
    clues = _clues(scene, here, summary, sounder)
    here = replace(here, clues=np.column_stack(clues))
    known = here.after(earlier)
    thin = veil.estimate(here, known, clear.anomaly - clues.mean, summary.histogram)
    if (land := scene.solid > 0.5).any():
        seen = np.isfinite(thin.error)
        ground = scene.calculated + clues.mean + thin.depth - _LAND_TEXTURES * thin.texture
        ground = np.where(seen, np.where(thin.depth > 0, ground, np.nan), scene.calculated)
        summary = summarise(np.where(land, ground, cloud_below))
        error = np.where(seen, surface.COAST_K * surface.coastal(scene.solid), np.nan)
        clear = surface.Clear(*np.where(land, [clues.mean, error], clear))
    return summary, clear, thin, known


def _clues(
    scene: Scene, here: Histograms, summary: Summary, sounder: Float | None
) -> surface.Clues:
    planck, window = scene.model.planck, scene.window
    means = np.where(summary.coverage[:, None] >= _LEAST_COVERAGE, summary.mean, np.nan)
    tb = planck.temperature(means)
    mean, deviation = tb[:, window] - scene.calculated, summary.deviation / planck.slope(tb)
    own = deviation[:, window]
    ice = (own > _TEXTURED_K) & (deviation[:, -1] > _ICE_RATIO * own)
    mode, variance = here.modes()
    warmest = scene.planck.temperature(summary.maximum[:, window]) - scene.calculated
    sharp = (variance < _SHARP_MODE_K**2) & np.isfinite(mode) & (scene.solid <= 0.5)
    top = np.where(sharp, np.clip(mode, mean, warmest), mean)
    if sounder is None:
        sounder = np.full((len(mean), scene.sounder.channels.size), np.nan)
    index, error = cirrus.index(scene, sounder, means)
    air_mass = -np.log(np.cos(np.radians(np.minimum(np.abs(scene.zenith), 85))))
    return surface.Clues(mean, top, own, 1.0 * ice, air_mass, index, np.full(mean.size, error))


def spread(summary: Summary, places: list[int], channels: int) -> Summary:
    """Put a summary's channels in their places among all."""
    if places == list(range(channels)):
        return summary
    whole = Summary.nothing(len(summary.mean), channels)
    for into, values in zip(whole[:5], summary[:5], strict=True):
        into[:, places] = values
    return Summary(*whole[:5], *summary[5:])


def unmatched(scene: Scene) -> Matched:
    """For a line that has no imager."""
    nothing = Summary.nothing(len(scene.place), scene.model.channels.size)
    clear, error = np.full((2, len(scene.place)), np.nan)
    thin = veil.Veil(*np.zeros((4, len(clear))))
    flags = _flags(scene, nothing, error, thin)
    return Matched(nothing, np.full(nothing.mean.shape, np.nan), clear, error, flags, thin)


def matched(
    scene: Scene,
    summary: Summary,
    clear: surface.Clear,
    pixels: Int | int,
    misplaced: float,
    thin: veil.Veil | None = None,
) -> Matched:
    """Judge a summary. `misplaced` is one sigma of the footprints' places, in pixels."""
    planck, coverage = scene.model.planck, summary.coverage
    share = np.hypot(_SHAPE_ERROR + (1 - coverage), _SHIFT_ERROR * misplaced)
    of_cloud = share[:, None] * summary.deviation / planck.slope(planck.temperature(summary.mean))
    noise = _PIXEL_NOISE_K / np.sqrt(np.maximum(coverage * pixels, 1))
    thin = thin or veil.Veil(*np.zeros((4, len(coverage))))
    radiance = np.nan * clear.error
    if (found := np.isfinite(clear.error)).any():
        tb = scene.calculated + clear.anomaly + thin.depth
        np.copyto(radiance, scene.planck.radiance(tb), where=found)
    error, flags = np.hypot(clear.error, thin.error), _flags(scene, summary, clear.error, thin)
    return Matched(summary, np.hypot(of_cloud, noise[:, None]), radiance, error, flags, thin)


def _flags(scene: Scene, summary: Summary, clear_error: Float, thin: veil.Veil) -> Int:
    background, coverage = scene.background, summary.coverage
    seen = coverage >= _LEAST_COVERAGE
    found = {
        _NO_LOCATION: np.isnan(scene.place[:, 0]),
        _NO_IMAGER: ~seen,
        Flag.PARTIAL_IMAGER: (coverage > 0) & (coverage < 1),
        Flag.NO_CLEAR_VALUE: seen & np.isnan(clear_error),
        Flag.OVERCAST: seen & (summary.cloud_fraction >= _OVERCAST),
        Flag.COAST: surface.coastal(background.land_fraction),
        Flag.LAND: background.land_fraction > 0.5,
        Flag.ICE: background.ice_fraction > 0.02,
        Flag.CLIMATOLOGY: ~background.from_forecast,
        Flag.UNCHECKED: scene.unchecked,
        Flag.CIRRUS: thin.cirrus * thin.depth > _CIRRUS_K,
    }
    return flag_bits(found, np.uint32)
