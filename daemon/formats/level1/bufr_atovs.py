"""AMSU-A, MHS and HIRS in BUFR (WMO sequences 3 10 008 to 3 10 010), and ATMS (3 10 061).

Bit numbers are those of the flag tables in the WMO Manual on Codes.
"""

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats.common.bufr_messages import Message, any_bit
from daemon.formats.common.noaa_quality import verdict
from daemon.formats.common.scan_assembly import Spectra
from processors.arrays import Float, Int
from processors.instruments import Instrument

_ATOVS_CHANNEL = "tovsOrAtovsOrAvhrrInstrumentationChannelNumber"

# ecCodes' names for what is read once a footprint, and once a channel.
KEYS = (
    "scanLineStatusFlagsForAtovs",
    "scanLineQualityFlagsForAtovs",
    "fieldOfViewQualityFlagsForAtovs",
    "scanLevelQualityFlags",
    "geolocationQuality",
)
CHANNEL_KEYS = (
    _ATOVS_CHANNEL,
    "channelNumber",
    "brightnessTemperature",
    "antennaTemperature",
    "channelQualityFlagsForAtovs",
    "channelDataQualityFlags",
)


def decode(message: Message, instrument: Instrument) -> Spectra:
    """The brightness temperatures, and what level 1 says of their quality."""
    is_atovs, most = message.has(_ATOVS_CHANNEL), instrument.channel_count
    numbers = message.table(_ATOVS_CHANNEL if is_atovs else "channelNumber", most)
    numbers = numbers - instrument.bufr.first_channel + 1
    channels = np.fmax.reduce(numbers, axis=0)
    slots = (channels >= 1) & (channels <= most)
    if not slots.any() or (np.abs(numbers - channels) > 0).any():
        raise Rejected(Cause.MALFORMED, f"its channel numbers are not those of {instrument.name}")
    tb = _kelvin(message, "brightnessTemperature", numbers)
    antenna = False
    if np.isnan(tb).all() and message.has("antennaTemperature"):
        tb = _kelvin(message, "antennaTemperature", numbers)
        antenna = not np.isnan(tb).all()
    channels = np.where(slots, channels, 1).astype(np.int32)
    quality = _atovs_quality(message, channels) if is_atovs else _atms_quality(message, most)
    fields = {"tb": tb[:, slots], "quality": quality[:, slots]}
    return Spectra(channels[slots], fields, antenna=antenna)


def _kelvin(message: Message, name: str, like: Float) -> Float:
    """(footprint, channel). Some encoders write 0 K for a missing value."""
    if not message.has(name) and message.has("antennaTemperature"):
        return np.full(like.shape, np.nan)
    kelvin = message.table(name, like.shape[1])
    return np.where(kelvin > 0, kelvin, np.nan)


def _atovs_quality(message: Message, channels: Int) -> Int:
    status, line, view = (
        message.optional(f"{name}FlagsForAtovs")[:, None]
        for name in ("scanLineStatus", "scanLineQuality", "fieldOfViewQuality")
    )
    unusable = (
        any_bit(status, 24, 1, 4, 5)  # 0 33 030: do not use, no calibration, no location
        | any_bit(line, 24, 2, 5, 7, 10, 13, 16)  # 0 33 031: no time, calibration or location
        | any_bit(line, 24, 18, 19, 20)  # a view of a black body or of space, and not of the Earth
        | np.hstack([any_bit(view, 24, channel + 1, 22) for channel in channels.tolist()])
    )
    channel = message.table("channelQualityFlagsForAtovs", len(channels))
    suspect = (
        any_bit(status, 24, 2, 7)  # out of sequence; the instrument's status changed
        | any_bit(line, 24, 1, 3, 4)  # its time is inferred, jumps or repeats
        | any_bit(line, 24, 11, 12, 14, 15, 17)  # questionable calibration or location
        | any_bit(view, 24, 23)  # 0 33 033: suspect
        | any_bit(channel, 24, 1, 2, 3, 7)  # 0 33 032: no good calibration view; reduced quality
    )
    return verdict(unusable, suspect)


def _atms_quality(message: Message, most: int) -> Int:
    channel = message.table("channelDataQualityFlags", most)
    line = message.optional("scanLevelQualityFlags")[:, None]
    unusable = any_bit(channel, 12, 4)  # 0 33 081: gain error
    suspect = (
        any_bit(channel, 12, 3)  # the Moon is in the view of space
        | any_bit(channel, 12, *range(6, 12))  # calibration views too few, wild or inconsistent
        | any_bit(line, 20, *range(7, 14), 16, 17)  # 0 33 080: the same of the thermometers
        | any_bit(line, 20, 14, 18, 19)  # out of sequence; an error of the antenna's position
        | (message.optional("geolocationQuality")[:, None] > 1)  # a long gap in the ephemeris
    )
    return verdict(unusable, suspect)
