"""One line's synthetic channel: which pixels and channels count, and what floor each pixel has."""

from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, Int, flag_bits, singles
from processors.infrared_bias.kalman import Estimate
from processors.limits import PIXEL_K
from processors.synthetic import bias, errors
from processors.synthetic.clouds import cloud_cover, strictly_clear
from processors.synthetic.columns import Floor, Simulator
from processors.synthetic.combination import Findings, Values, combine, retrieve
from processors.synthetic.flags import UNUSABLE, Flag
from processors.synthetic.settings import LEAST_CHANNELS, SyntheticSettings

EARTH_K = PIXEL_K
# Degrees of zenith angle. Past the first a pixel is flagged, and past the second not computed.
LIMB, HORIZON = 70.0, 75.0

_SUNLIT_WAVENUMBER = 2000.0  # cm-1; above it the sun counts, and the forward model has none
# A departure beyond so many sigma is a misfit. Few clouds are opaque, so they get less latitude.
_MISFIT_CLEAR, _MISFIT_CLOUDY = 4.0, 1.5
_SOME_LAND = 0.01
_TYPICAL_K = np.array(280, np.float32)
_BY_CHANNEL = "weights", "channel_departure", "tb_weights"
_BY_PIXEL = (
    "radiance",
    "departure",
    "uncertainty",
    "noise",
    "noise_amplification",
    "temperature_sensitivity",
    "humidity_sensitivity",
    "skin_temperature_increment",
    "skin_temperature_uncertainty",
    "emissivity_increment",
    "emissivity_uncertainty",
    "cloud_top_pressure",
    "bias",
    "bias_uncertainty",
    # The rest are for the biases and the boxes. The last two are 1 or 0.
    "emissivity_noise",
    "window_departure",
    "land",
    "clear",
    "bias_sample",
)


class Line(NamedTuple):
    """A line's pixels, in the model's channels. NaN is not known, or is impossible."""

    radiance: Float  # (channel, pixel)
    noise: Float  # (channel, pixel) one sigma of the radiance
    calculated: Float | None  # (channel, pixel) the producer's clear-sky radiance
    position: Int  # (pixel) its place along the line
    lat: Float  # degrees, like the next two
    lon: Float
    zenith: Float
    land_fraction: Float
    ice_fraction: Float
    dark: Bool  # known to be out of the sun


def synthesise(
    line: Line, simulator: Simulator, settings: SyntheticSettings, biases: Estimate | None = None
) -> tuple[Values, Int]:
    """The line's values in single precision, and each pixel's flags.

    The channels' `biases` are not subtracted, so a pixel is a misfit if its departure is far from
    either zero or the bias. Only the second keeps it out of the boxes, which do subtract them.
    """
    used = (line.radiance > 0) & (line.noise > 0)
    used &= line.dark | (simulator.planck.wavenumber < _SUNLIT_WAVENUMBER)
    enough = used.sum(axis=0) >= LEAST_CHANNELS
    located = np.isfinite(line.lat + line.lon + line.zenith)
    flags = flag_bits(
        {
            Flag.MISSING: ~enough,
            Flag.CHANNEL_LEFT_OUT: enough & ~used.all(axis=0),
            Flag.NO_LOCATION: ~located,
            Flag.LIMB: line.zenith > LIMB,
        },
        np.uint16,
    )
    by_channel = np.full((len(_BY_CHANNEL), *used.shape), np.nan, np.float32)
    values: Values = dict(zip(_BY_CHANNEL, by_channel, strict=True))
    by_pixel = np.full((len(_BY_PIXEL), flags.size), np.nan, np.float32)
    values.update(zip(_BY_PIXEL, by_pixel, strict=True))
    if (order := np.flatnonzero(located & enough & (line.zenith < HORIZON))).size:
        order = order[np.argsort(line.position[order], kind="stable")]
        # Mostly they are one run, which need not be copied.
        seen = slice(order[0], order[-1] + 1) if (np.diff(order) == 1).all() else order
        part = Line._make(None if one is None else one[..., seen] for one in line)
        with np.errstate(all="ignore"):  # where there are no weights, everything is NaN
            found, findings = _seen(part, used[:, seen], simulator, settings, biases)
            for name, array in found.items():
                values[name][..., seen] = array
        flags[seen] |= flag_bits(findings, np.uint16)
    return values, flags | (flags & UNUSABLE.value != 0)


def _seen(
    line: Line,
    used: Bool,
    simulator: Simulator,
    settings: SyntheticSettings,
    biases: Estimate | None,
) -> tuple[Values, Findings]:
    planck, air = simulator.planck, simulator.air(line.lat, line.lon, line.zenith)
    floor, ground = air.clear(line.land_fraction, line.ice_fraction)
    calculated = cloudy = partly = np.zeros(line.lat.size, bool)
    if line.calculated is not None:
        calculated = (used & np.isnan(line.calculated)).sum(axis=0) == 0
        np.copyto(floor.radiance, line.calculated, where=calculated & used)
    radiance, noise = np.where(used, line.radiance, 0.0), np.where(used, line.noise, np.inf)
    observed_tb, floor_tb = planck.temperature(radiance), planck.temperature(floor.radiance)
    slope, priors = planck.slope(floor_tb), errors.priors(ground, calculated, cloudy, settings)
    values, findings = retrieve(radiance, noise, floor, slope, priors, settings)

    top = np.full(line.lat.size, np.nan)
    window = (used * floor.d_skin / planck.slope(_TYPICAL_K)).argmax(axis=0)
    in_window = window * window.size + np.arange(window.size)
    departure, clear = (observed_tb - floor_tb).take(in_window), line.zenith <= LIMB
    if settings.clouds != "ignore":
        sigma = np.sqrt(_variance(floor, priors, settings).take(in_window)) / slope.take(in_window)
        cooling = settings.surface_cooling_k
        cloudy, partly = cloud_cover(departure, sigma, ground.land, line.lat, line.lon, cooling)
        clear &= strictly_clear(departure, cloudy | partly, ground.land, line.lat, line.lon)
        for increment in values.values():
            increment[cloudy] = np.nan
        findings[Flag.WEAK_SIGNAL] &= ~cloudy
        if settings.clouds == "surface" and cloudy.any():
            pixels, pressure, cloud = air.overcast(cloudy, window, radiance.take(in_window))
            for cloudless, overcast in zip(floor, cloud, strict=True):
                _put(cloudless, pixels, overcast)
            cloud_tb, top[pixels] = planck.temperature(cloud.radiance), pressure
            _put(floor_tb, pixels, cloud_tb)
            _put(slope, pixels, planck.slope(cloud_tb))
            partly |= cloudy & np.isnan(top)  # warmer than any opaque cloud
            priors = errors.priors(ground, calculated & np.isnan(top), cloudy, settings)

    summed, more = combine(radiance, noise, floor, slope, priors, settings.amplification_limit)
    values |= summed | {"channel_departure": observed_tb - floor_tb, "cloud_top_pressure": top}
    values |= _bias(biases, bias.predictors(summed["tb_weights"], line.zenith))
    fitting = np.where(cloudy, _MISFIT_CLOUDY, _MISFIT_CLEAR) * summed["uncertainty"]
    clear &= ~more[Flag.INSEPARABLE]
    trusted = np.asarray(ground.within_forecast) if line.calculated is None else calculated
    far_from_bias = np.abs(summed["departure"] - values["bias"]) > fitting
    values |= {"window_departure": departure, "land": ground.land}
    values["clear"] = singles(clear & ~far_from_bias)
    values["bias_sample"] = singles(clear & trusted & (ground.land <= _SOME_LAND))
    return values, {
        **findings,
        **more,
        Flag.DO_NOT_USE: cloudy & (settings.clouds == "flag"),
        Flag.MISFIT: far_from_bias | (np.abs(summed["departure"]) > fitting),
        Flag.CLOUDY: cloudy,
        Flag.PARTLY_CLOUDY: partly,
        Flag.CLIMATOLOGY: ~ground.from_forecast,
        Flag.LAND_OR_ICE: ground.land > _SOME_LAND,
        Flag.NOT_CALCULATED: ~calculated & (line.calculated is not None),
    }


def _bias(biases: Estimate | None, x: Float) -> Values:
    if biases is None:
        return {"bias": np.zeros(len(x))}
    mean, covariance = singles(biases.mean[0]), singles(biases.covariance[0])
    variance = np.einsum("ip,ip->p", covariance @ x.T, x.T)
    return {"bias": mean @ x.T, "bias_uncertainty": np.sqrt(variance)}


def _variance(floor: Floor, priors: errors.Priors, settings: SyntheticSettings) -> Float:
    """(channel, pixel) of the clear radiance, beyond that of a forecast's surface at sea."""
    skin = floor.d_skin**2 * np.maximum(priors.skin**2 - settings.skin_error_k**2, 0)
    return np.asarray(skin + np.einsum("mcp,mp->cp", floor.d_profile**2, priors.profile**2))


def _put(array: Float, pixels: Int, values: Float) -> None:
    """`array[..., pixels] = values`, which NumPy does several times faster row by row."""
    for row in np.ndindex(array.shape[:-1]):
        array[row][pixels] = values[row]
