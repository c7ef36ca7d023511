"""What is where in JPSS's HDF5 files of ATMS and CrIS.

A file holds one or more collections, each a group of arrays whose first axis is the scan. The JPSS
data dictionaries (474-00448-02-02 and -03) define them; docs/formats.md says what ours were
checked against.
"""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Shapes = Mapping[str, tuple[int, ...]]  # by array, without the axis of scans

# Times count microseconds of atomic time from 1958. Each entry is a date from which atomic time was
# so many seconds ahead of UTC (IERS Bulletin C). Suomi NPP was launched in 2011.
_LEAP_SECONDS = {"2009-01-01": 34, "2012-07-01": 35, "2015-07-01": 36, "2017-01-01": 37}
_SECONDS_1958_TO_1970 = 378_691_200
_AHEAD = np.array([*_LEAP_SECONDS.values()])
_AHEAD_FROM = np.array([*_LEAP_SECONDS], "datetime64[s]").astype(float) + _AHEAD

GEOMETRY = {  # the array of each of a scan's fields
    "lat": "Latitude",
    "lon": "Longitude",
    "zenith": "SatelliteZenithAngle",
    "azimuth": "SatelliteAzimuthAngle",
    "solar_zenith": "SolarZenithAngle",
}
CRIS_BANDS = "ES_RealLW", "ES_RealMW", "ES_RealSW"
# One word a scan for each fault of the thermometers: conversion, limits and consistency.
ATMS_THERMOMETER_FLAGS = (
    *("QF12_SCAN_KAVPRTCONVERR", "QF13_SCAN_WGPRTCONVERR", "QF14_SCAN_SHELFPRTCONVERR"),
    *("QF15_SCAN_KAVPRTTEMPLIMIT", "QF16_SCAN_WGPRTTEMPLIMIT"),
    *("QF17_SCAN_KAVPRTTEMPCONSISTENCY", "QF18_SCAN_WGPRTTEMPCONSISTENCY"),
)
ATMS_CHANNEL_FLAGS = "QF20_ATMSSDR", "QF21_ATMSSDR", "QF22_ATMSSDR"


class Collection(NamedTuple):
    name: str
    prefix: str  # of the names of its files
    instrument: str
    scan_period: float  # s
    geolocation: str  # the collection that locates it
    arrays: dict[str, tuple[int, ...]]
    optional: _Shapes
    factors: str = ""  # the array of each granule's scale and offset
    second_to: str = ""  # the collection that is used instead, where a scan is in both

    @property
    def is_geolocation(self) -> bool:
        return self.name == self.geolocation


_ATMS, _CRIS = ("atms", 8 / 3, "ATMS-SDR-GEO"), ("cris", 8.0, "CrIS-SDR-GEO")
_ATMS_FLAGS: _Shapes = {
    **dict.fromkeys((*ATMS_THERMOMETER_FLAGS, "QF19_SCAN_ATMSSDR"), ()),
    **dict.fromkeys(ATMS_CHANNEL_FLAGS, (22,)),
}
_CRIS_FLAGS: _Shapes = {
    "QF1_SCAN_CRISSDR": (),
    "QF2_CRISSDR": (9, 3),  # field of view, band
    "QF3_CRISSDR": (30, 9, 3),  # field of regard, field of view, band
    "QF4_CRISSDR": (30, 9, 3),
}


def _geolocation(prefix: str, of: tuple[str, float, str], flags: str, *shape: int) -> Collection:
    names = list(GEOMETRY.values())
    needed = dict.fromkeys(names[:3], shape) | {"StartTime": ()}
    return Collection(of[2], prefix, *of, needed, dict.fromkeys(names[3:], shape) | {flags: ()})


def _spectra(*channels: int) -> dict[str, tuple[int, ...]]:
    """Each band's count includes two guard channels at each end."""
    return {band: (30, 9, count) for band, count in zip(CRIS_BANDS, channels, strict=True)}


COLLECTIONS = {
    one.name: one
    for one in (
        _geolocation("GATMO", _ATMS, "QF1_ATMSSDRGEO", 96),
        _geolocation("GCRSO", _CRIS, "QF1_CRISSDRGEO", 30, 9),
        Collection(
            "ATMS-SDR",
            "SATMS",
            *_ATMS,
            {"BrightnessTemperature": (96, 22)},
            {**_ATMS_FLAGS, "NEdTWarm": (22,)},
            factors="BrightnessTemperatureFactors",
        ),
        Collection(
            "ATMS-TDR",
            "TATMS",
            *_ATMS,
            {"AntennaTemperature": (96, 22)},
            _ATMS_FLAGS,
            factors="AntennaTemperatureFactors",
            second_to="ATMS-SDR",
        ),
        Collection("CrIS-FS-SDR", "SCRIF", *_CRIS, _spectra(717, 869, 637), _CRIS_FLAGS),
        Collection(
            "CrIS-SDR",
            "SCRIS",
            *_CRIS,
            _spectra(717, 437, 163),
            _CRIS_FLAGS,
            second_to="CrIS-FS-SDR",
        ),
    )
}


def utc_seconds(stored: NDArray[Any]) -> NDArray[np.float64]:
    """Seconds since 1970, from JPSS's times. The fill values, which are negative, become NaN."""
    atomic = stored / 1e6 - _SECONDS_1958_TO_1970
    ahead = _AHEAD[np.maximum(np.searchsorted(_AHEAD_FROM, atomic, "right") - 1, 0)]
    return np.where(stored > 0, atomic - ahead, np.nan)


def file_stamp(status: os.stat_result) -> str:
    """It changes whenever the file is written to, and not when it is renamed."""
    return f"{status.st_size} {status.st_mtime_ns}"
