"""IASI level 1c in EPS native form, with the clusters of AVHRR pixels in each footprint.

The offsets are those of the IASI Level 1 Product Format Specification (EUM-EPS-SYS-SPE-990003).
Its names are given beside ours.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected
from daemon.formats.common import noaa_quality
from daemon.formats.common.noaa_quality import in_range, within
from daemon.formats.common.reader_api import Message, layout
from daemon.formats.common.timed_records import Records
from daemon.formats.level1.eps_records import Opening, Product, line_layout
from daemon.messages.scan import VERSION
from processors.arrays import Float, Int

_FOOTPRINTS, _CHANNELS, _CLUSTERS = 120, 8461, 7
_FIRST_SAMPLE = 2581  # 645 cm-1, where samples count from 1 at 0 cm-1
_TO_OUR_UNIT = 1e5  # from W m-2 sr-1 (m-1)-1
_MISSING_COUNT, _MISSING_MANTISSA = -(2**15), -(2**31)
# Channels from 0, for each detector's flag. Where two detectors overlap, either flag counts.
_BANDS = slice(0, 2261), slice(1997, 5421), slice(5116, _CHANNELS)
_SCALED = np.dtype([("exponent", "i1"), ("mantissa", ">i4")])
_SCALE_FACTORS = 1  # the subclass of their record
_SCALES = layout(
    84, count=(20, ">i2"), first=(22, "10>i2"), last=(42, "10>i2"), power=(62, "10>i2")
)


def _line(size: int, flags: int, less: int) -> np.dtype[np.void]:
    """Version 4 has one flag a footprint and not three, so later offsets are smaller by `less`."""
    return line_layout(
        size,
        step=(9380, "(30,)i4"),  # GEPS_SP
        flags=(255260, ("u1", (_FOOTPRINTS, flags))),  # GQisFlagQual
        place=(255893 - less, "(120,2)i4"),  # GGeoSondLoc: longitude, latitude
        view=(256853 - less, "(120,2)i4"),  # GGeoSondAnglesMETOP: zenith, azimuth
        sun=(263813 - less, "(120,2)i4"),  # GGeoSondAnglesSUN
        first_sample=(276782 - less, "i4"),  # IDefNsfirst1b
        spectra=(276790 - less, "(120,8700)i2"),  # GS1cSpect
        clusters=(2365814 - less, "(120,)i4"),  # GCcsRadAnalNbClass
        share=(2366294 - less, (_SCALED, (_FOOTPRINTS, _CLUSTERS))),  # GCcsRadAnalWgt
        mean=(2377214 - less, (_SCALED, (_FOOTPRINTS, _CLUSTERS, 6))),  # GCcsRadAnalMean
        deviation=(2402414 - less, (_SCALED, (_FOOTPRINTS, _CLUSTERS, 6))),  # GCcsRadAnalStd
    )


def _decode(opening: Opening, records: Records, time: Float) -> Iterator[Message]:
    scale = _scale(opening)
    for record, seconds in zip(records, time.tolist(), strict=True):
        counts = record["spectra"][:, :_CHANNELS]
        radiance = counts * scale
        # A spectrum that was not measured, or does not start at 645 cm-1, has no values.
        shifted = record["first_sample"] not in (0, _FIRST_SAMPLE)
        radiance[(counts == _MISSING_COUNT) | ~counts.any(axis=1, keepdims=True) | shifted] = np.nan
        (lon, lat), (zenith, azimuth), (sun, _) = (
            record[name].T / 1e6 for name in ("place", "view", "sun")
        )
        places = in_range(lat=lat, lon=lon, zenith=zenith, azimuth=azimuth, solar_zenith=sun)
        fields = {**places, "radiance": radiance, **_quality(record), **_clusters(record)}
        names = {"platform": opening.platform, "instrument": "iasi"}
        yield {"v": VERSION, **names, "time": seconds, **fields}


def _scale(opening: Opening) -> NDArray[np.float32]:
    """(channel) the radiance of one count; NaN for a channel in none of the file's bands."""
    if (scales := opening.constants(_SCALE_FACTORS, _SCALES)) is None:
        raise Rejected(Cause.MALFORMED, "it lacks the record of its spectra's scale factors")
    scale, sample = np.full(_CHANNELS, np.nan, np.float32), _FIRST_SAMPLE + np.arange(_CHANNELS)
    bands = zip(*(scales[key].tolist() for key in ("first", "last", "power")), strict=True)
    for first, last, power in list(bands)[: scales["count"]]:
        if 0 < power < 20:
            scale[(sample >= first) & (sample <= last)] = _TO_OUR_UNIT / 10**power
    return scale


def _quality(record: np.void) -> dict[str, Int]:
    """Nothing, if all is well. In a calibration mode the mirror does not step across the Earth."""
    step = record["step"]
    misplaced = np.repeat((step != np.arange(1, step.size + 1)) & step.any(), 4)
    bad = np.broadcast_to((record["flags"] != 0) | misplaced[:, None], (_FOOTPRINTS, len(_BANDS)))
    if not (bad.any() or record["degraded"].any()):
        return {}
    quality = np.full((_FOOTPRINTS, _CHANNELS), record["degraded"].any(), np.uint8)
    for band, footprints in zip(_BANDS, bad.T, strict=True):
        quality[footprints, band] = noaa_quality.UNUSABLE
    return {"quality": quality}


def _real(scaled: Records) -> Float:
    mantissa = scaled["mantissa"]
    return np.where(mantissa == _MISSING_MANTISSA, np.nan, mantissa / 10.0 ** scaled["exponent"])


def _clusters(record: np.void) -> dict[str, Float]:
    """Each has six slots, of which the last two are AVHRR's channels 4 and 5."""
    used = np.arange(_CLUSTERS) < record["clusters"][:, None]
    mean, deviation = (_TO_OUR_UNIT * _real(record[key][..., -2:]) for key in ("mean", "deviation"))
    if not (used & (mean > 0).all(axis=-1)).any():  # there was no AVHRR image
        return {}
    share = np.where(used, _real(record["share"]), 0)
    # The specification has percentages, where readers of real files take fractions.
    if np.median(np.nansum(share, axis=1)[used[:, 0]]) > 2:
        share /= 100
    return {
        "cluster_fraction": within(share, 0, 1),
        "cluster_radiance": np.where(used[..., None] & (mean > 0), mean, np.nan),
        "cluster_deviation": np.where(used[..., None], deviation, np.nan),
    }


# The image of classified pixels takes 300,000 bytes, and may be empty.
IASI = Product("IASI", (_line(2728908, 3, 0), _line(2727768, 1, 480)), 1, _decode, 1 << 19)
