"""The radiance that a broadband channel would have seen: a weighted mean of a filled spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from processors import planck, tables
from processors.arrays import Float, Int, kernel, singles
from processors.gaps.flags import Flag, Flags
from processors.gaps.hints import borrowing_kernel, prefetch
from processors.gaps.layout import SUNLIT_FROM, Layout
from processors.gaps.settings import GapSettings
from processors.gaps.spectrum import Filled
from processors.lanes import (
    LANES,
    any_positive,
    if_known,
    if_positive,
    if_set,
    inlined,
    least,
    load,
    total,
    zeros,
)
from processors.limits import SUNLIT_BAND_K

# Real responses have faint, wide tails. A flag is passed on to a band from this share of it.
NOTABLE_SHARE = 0.01
MISFIT_SHARE = 0.1  # of a band: more is no longer a spike or two, and the fit cannot stand in
EARTH_K = SUNLIT_BAND_K  # a band outside these was not sent in our unit of radiance
# What lies beyond the spectrum is taken to be as warm as its last 20 cm-1, give or take 10 K.
_END_WIDTH, _BEYOND_ERROR_K = 20.0, 10.0
# Where not even a filled value could be had, the rest of the band stands in, give or take 30 K.
_LOST_ERROR_K = 30.0
# Steps of 2 K: log radiance is so nearly linear in 1 / T that interpolation is good to 0.001 K.
_TEMPERATURES = np.arange(80.0, 521, 2)
_STRETCH = 8.0  # cm-1
_GAP, _BAD_CHANNEL, _EXTRAPOLATED = int(Flag.GAP), int(Flag.BAD_CHANNEL), int(Flag.EXTRAPOLATED)
_MISFIT, _DO_NOT_USE = int(Flag.MISFIT), int(Flag.DO_NOT_USE)


@dataclass(frozen=True, eq=False)
class Response:
    """A band's spectral response: linear between its points, zero outside them, to any scale.

    Keep one from scan to scan, as its weights are remembered by its identity.
    """

    name: str
    wavenumber: Float  # cm-1, ascending
    response: Float

    def __post_init__(self) -> None:
        if self.wavenumber.ndim != 1 or self.wavenumber.shape != self.response.shape:
            raise ValueError(f"{self.name}: expected one response for each wavenumber")
        if not (np.all(np.diff(self.wavenumber) > 0) and np.all(self.wavenumber > 0)):
            raise ValueError(f"{self.name}: wavenumbers must be positive and ascending")
        area = np.trapezoid(self.response, self.wavenumber)
        if not (0 < area < np.inf and np.all(self.response >= 0)):
            raise ValueError(f"{self.name}: a response must be finite, not negative, not all zero")


@cache
def nominal_bands() -> dict[str, tuple[Response, ...]]:
    """Flat responses between nominal edges, by imager; named like `abi-14-nominal`."""
    return {
        imager: tuple(
            Response(f"{imager}-{band}-nominal", np.sort(1e4 / np.array(edges)), np.ones(2))
            for band, edges in bands.items()
        )
        for imager, bands in tables.description("nominal-bands.toml").items()
    }


@dataclass(frozen=True)
class Broadband:
    """Arrays are (footprint, band)."""

    bands: tuple[str, ...]
    radiance: Float
    tb: Float  # K, of the black body that gives this radiance through this response
    filled_share: Float  # of the response, 0 to 1
    uncertainty: Float  # K, one sigma
    flags: Flags


@dataclass(frozen=True)
class _Weights:
    first: int  # channel
    share: Float  # (channel from first) of the whole response
    weight: Float  # the same, with what lies beyond the spectrum added to the ends
    beyond: float  # share of the response
    beyond_error: float  # K
    short_wave: float  # share of the response


class _Bands(NamedTuple):
    """The `_Weights` of several."""

    spans: Int  # (band, 3) first channel; where its values start and end in the next two
    share: Float
    weight: Float
    planck: Float  # (band, 2, temperature) from `_log_planck`
    constants: Float  # (band, 4, 1) the sum of the weights, beyond, beyond_error, short_wave


def _pieces(band: Response, cuts: Float) -> tuple[Float, Float]:
    """The middles of narrow pieces of a band, none across a cut, and their shares of it."""
    ends = float(band.wavenumber[0]), float(band.wavenumber[-1])
    inside = cuts[(cuts > ends[0]) & (cuts < ends[1])]
    points = np.unique(np.concatenate([band.wavenumber, inside, np.linspace(*ends, 500)]))
    middle = (points[1:] + points[:-1]) / 2
    area = np.interp(middle, band.wavenumber, band.response) * np.diff(points)
    return middle, area / area.sum()


@lru_cache(maxsize=1024)
def _log_planck(band: Response) -> tuple[Float, Float]:
    """(_TEMPERATURES) the band's log radiance, and its change for one kelvin.

    Planck's law is smooth, so each stretch of the band stands as two points with the same mean and
    variance of wavenumber.
    """
    middle, area = _pieces(band, np.empty(0))
    middle, area = middle[area > 0], area[area > 0]
    stretch = np.unique(middle // _STRETCH, return_inverse=True)[1]
    share = np.bincount(stretch, area)
    mean = np.bincount(stretch, area * middle) / share
    spread = np.sqrt(np.bincount(stretch, area * (middle - mean[stretch]) ** 2) / share)
    with np.errstate(all="ignore"):  # a visible band has no thermal radiance
        sides = [planck.radiance(mean + side, _TEMPERATURES[:, None]) for side in (-spread, spread)]
        log_planck = np.log((sides[0] + sides[1]) @ share / 2)
        return log_planck, np.gradient(log_planck, _TEMPERATURES)


@lru_cache(maxsize=1024)
def _weights(layout: Layout, band: Response) -> _Weights:
    """A channel stands for the interval half way to its neighbours, so overlaps count once."""
    centre = layout.wavenumber
    inner = (centre[1:] + centre[:-1]) / 2
    edges = np.concatenate([2 * centre[:1] - inner[0], inner, 2 * centre[-1:] - inner[-1]])
    middle, area = _pieces(band, edges)
    cells = np.searchsorted(edges, middle)  # 0 and the last are outside the spectrum
    share = np.bincount(cells, area, centre.size + 2)[1:-1]

    typical = np.array(270.0)
    seen = np.bincount(cells, area * planck.radiance(middle, typical), centre.size + 2)
    weight = share.copy()
    for outside, end in ((seen[0], centre[0]), (seen[-1], centre[-1])):
        if outside:
            near = np.abs(centre - end) < _END_WIDTH
            weight[near] += outside / planck.radiance(centre[near], typical).sum()
    # The kernel takes sixteen channels at a time. The last sixteen overlap the ones before.
    first, last = np.flatnonzero(weight)[[0, -1]]
    starts = np.arange(first, last + 1, LANES)[:, None]
    used = np.minimum(starts, centre.size - LANES) + np.arange(LANES)
    return _Weights(
        first=int(first),
        share=singles(share[used] * (used >= starts)).ravel(),
        weight=singles(weight[used] * (used >= starts)).ravel(),
        beyond=max(1 - float(share.sum()), 0.0),
        beyond_error=_BEYOND_ERROR_K * float((seen[0] + seen[-1]) / seen.sum()),
        short_wave=float(area[middle > SUNLIT_FROM].sum()),
    )


@lru_cache(maxsize=64)
def _packed(layout: Layout, bands: tuple[Response, ...]) -> _Bands:
    each = [_weights(layout, band) for band in bands]
    ends = np.cumsum([0] + [one.weight.size for one in each])
    spans = [(one.first, *ends[n : n + 2]) for n, one in enumerate(each)]
    return _Bands(
        np.array(spans, np.int64).reshape(-1, 3),
        singles(np.concatenate([[], *(one.share for one in each)]))[None],
        singles(np.concatenate([[], *(one.weight for one in each)]))[None],
        np.reshape([_log_planck(band) for band in bands], (-1, 2, _TEMPERATURES.size)),
        np.reshape(
            [(one.weight.sum(), one.beyond, one.beyond_error, one.short_wave) for one in each],
            (-1, 4, 1),
        ),
    )


@inlined
def _passed_on(flags: Flags, at: int, bands: _Bands, band: int) -> int:
    """A band's flags, from those of its channels and their shares of its response."""
    first, start, end = bands.spans[band, 0], bands.spans[band, 1], bands.spans[band, 2]
    gap = bad = extrapolated = misfit = zeros()
    for k in range(start, end, LANES):
        bits = load(flags, at, min(first + k - start, flags.shape[1] - LANES))
        share = load(bands.share, 0, k)
        gap += if_set(bits, _GAP, share)
        bad += if_set(bits, _BAD_CHANNEL, share)
        extrapolated += if_set(bits, _EXTRAPOLATED, share)
        misfit += if_set(bits, _MISFIT, share)
    passed = _GAP * (total(gap) > NOTABLE_SHARE) + _BAD_CHANNEL * (total(bad) > NOTABLE_SHARE)
    passed += _EXTRAPOLATED * (total(extrapolated) > NOTABLE_SHARE)
    passed += _MISFIT * (total(misfit) > NOTABLE_SHARE)
    return int(passed + _DO_NOT_USE * (total(misfit) > MISFIT_SHARE))


@borrowing_kernel
def _sum_bands(
    best: Float, own: Float, shared: Float, flags: Flags, bands: _Bands, sums: Float, passed: Int
) -> None:
    for at in range(len(best)):
        for band in range(len(bands.spans)):
            first, start, end = bands.spans[band, 0], bands.spans[band, 1], bands.spans[band, 2]
            radiance = variance = common = filled = lost = zeros()
            for k in range(start, end, LANES):
                i, weight = min(first + k - start, best.shape[1] - LANES), load(bands.weight, 0, k)
                prefetch(best, at + 1, i)
                prefetch(own, at + 1, i)
                prefetch(shared, at + 1, i)
                value, alike = load(best, at, i), load(shared, at, i)
                error = weight * load(own, at, i)
                if any_positive(least(alike, 1)):  # some were filled, or have no value
                    lost += if_known(value, 0, weight)
                    filled += if_positive(least(alike, 1), load(bands.share, 0, k), 0)
                    used = if_known(value, weight, 0)
                    common += if_positive(used, weight * alike, 0)
                    value, error = if_positive(used, value, 0), if_positive(used, error, 0)
                radiance += weight * value
                variance += error * error
            for row, lanes in enumerate((radiance, variance, common, filled, lost)):
                sums[row, band, at] = total(lanes)
            if sums[3, band, at] > NOTABLE_SHARE / 2:  # only filled channels have flags
                passed[band, at] = _passed_on(flags, at, bands, band)


@kernel
def _to_kelvin(planck: Float, values: Float, log_slope: Float) -> None:
    """Turn (band, footprint) log radiances into temperatures; NaN outside the table."""
    for band in range(len(values)):
        table, slopes, i = planck[band, 0], planck[band, 1], 0
        for at in range(values.shape[1]):
            value = values[band, at]
            values[band, at] = log_slope[band, at] = np.nan
            if table[0] < value < table[-1]:
                while table[i + 1] < value:  # from the last footprint's place, which is near
                    i += 1
                while table[i] >= value:
                    i -= 1
                way = (value - table[i]) / (table[i + 1] - table[i])
                values[band, at] = 1 / ((1 - way) / _TEMPERATURES[i] + way / _TEMPERATURES[i + 1])
                log_slope[band, at] = slopes[i] + way * (slopes[i + 1] - slopes[i])


def broadband(filled: Filled, bands: Sequence[Response], settings: GapSettings) -> Broadband:
    """What each band would have seen of each footprint."""
    packed, shape = _packed(filled.layout, tuple(bands)), (len(bands), len(filled.best))
    sums, flags = np.empty((5, *shape)), np.zeros(shape, np.int64)
    spectra = singles(filled.best), singles(filled.own_error), singles(filled.shared_error)
    _sum_bands(*spectra, filled.flags, packed, sums, flags)
    summed, variance, common, share, lost = sums
    whole, beyond, beyond_error, short_wave = packed.constants.transpose(1, 0, 2)

    with np.errstate(invalid="ignore", divide="ignore"):
        lost = lost / whole
        radiance = np.where((lost < 0.5) & (beyond < 0.5), summed / (1 - lost), np.nan)
        tb, slope = np.log(radiance), np.empty(shape)
        _to_kelvin(packed.planck, tb, slope)
        slope *= radiance
        filling = np.sqrt((common / slope) ** 2 + (beyond_error + _LOST_ERROR_K * lost) ** 2)
        # Neighbouring channels' errors are alike, so fewer of them are independent.
        noise = np.sqrt(variance * (1 + 3 * filled.layout.neighbours[1])) / slope

    share = np.minimum(share + beyond, 1)
    usable = (filling <= settings.band_limit) & (tb > EARTH_K[0]) & (tb < EARTH_K[1])
    flags |= Flag.FILLED * (share > 1e-6) | Flag.DO_NOT_USE * ~usable
    flags |= Flag.SUNLIGHT * (filled.sunlit & (short_wave > NOTABLE_SHARE))
    flags |= Flag.BEYOND_SPECTRUM * (beyond > NOTABLE_SHARE)
    flags |= (Flag.MISSING | Flag.DO_NOT_USE) * np.isnan(radiance)
    names, uncertainty = tuple(band.name for band in bands), np.sqrt(filling**2 + noise**2)
    return Broadband(names, radiance.T, tb.T, share.T, uncertainty.T, flags.T.astype(np.uint16))
