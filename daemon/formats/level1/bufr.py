"""Level-1 BUFR of any instrument: whose it is, and where and when each footprint was seen."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats import sandbox
from daemon.formats.common import bufr_messages
from daemon.formats.common.noaa_quality import in_range
from daemon.formats.common.reader_api import Item, Part, Reading
from daemon.formats.common.scan_assembly import Footprints, Spectra
from daemon.formats.level1 import bufr_atovs, bufr_hyperspectral
from processors.arrays import Float
from processors.geolocation import zenith_of
from processors.instruments import Instrument, instruments

_DECODERS: dict[str, Callable[[bufr_messages.Message, Instrument], Spectra]] = {
    "microwave": bufr_atovs.decode,
    "filter-sounder": bufr_atovs.decode,
    "hyperspectral": bufr_hyperspectral.decode,
}

# Other instruments that share AMSU-A's sequence.
_OTHER_SENSORS = {1: "MSU", 2: "SSU", 4: "AMSU-B", 5: "AVHRR"}  # 0 02 048

_GEOMETRY = {
    "lat": "latitude",
    "lon": "longitude",
    "zenith": "satelliteZenithAngle",
    "azimuth": "bearingOrAzimuth",
    "solar_zenith": "solarZenithAngle",
}
_KEYS = (
    *("satelliteIdentifier", "satelliteSensorIndicator", "satelliteInstruments"),
    *("scanLineNumber", "fieldOfViewNumber"),
    *_GEOMETRY.values(),
    *bufr_messages.DATE,
    *bufr_atovs.KEYS,
    *bufr_hyperspectral.KEYS,
)
_IN_REGARD_DEGREES = 1.6  # of zenith, from the centre of a field of regard; the next is 3.8 away
_MOST_CRASHES = 10  # in a row; each takes a second


def begins(head: bytes) -> bool:
    return bufr_messages.START in head


def parts(reading: Reading) -> Iterator[Part]:
    """The footprints of each message. A foreign instrument or platform is reported once a file."""
    # Where a number has several names, the built-in one wins: it tells how footprints are timed.
    names = {number: name for name, number in reversed([*reading.platforms.items()])}
    end, crashes = reading.start, 0
    for offset, content in bufr_messages.messages(reading.file, reading.start, reading.final):
        place = f"message at byte {offset}"
        items: list[Item] = []
        try:
            if isinstance(content, Rejected):
                raise content
            end = offset + len(content)
            items.append(footprints := _footprints(_unpacked(content), names, reading.notes))
            crashes = 0
            if lost := (np.isnan(footprints.time) | (footprints.position < 1)).sum():
                reason = "they have no valid time or scan position"
                items.append(Rejected(Cause.BAD_FIELD, reason, f"{lost} footprints of the {place}"))
        except Rejected as rejection:
            crashes += isinstance(rejection, sandbox.Crashed)
            if rejection.cause in (Cause.MALFORMED, Cause.TOO_LARGE):
                items.append(rejection.within(place))
            elif rejection.reason not in reading.notes:
                reading.notes.add(rejection.reason)
                items.append(rejection)
        except (ValueError, IndexError):  # from damaged descriptors that ecCodes could follow
            reason = "its elements are not those of a sounder's sequence"
            items.append(Rejected(Cause.MALFORMED, reason, place))
        yield Part(end, items)
        if crashes == _MOST_CRASHES:
            reason = f"{crashes} messages in a row crash ecCodes; the rest is left unread"
            raise Rejected(Cause.MALFORMED, reason, f"byte {end}")


def _unpacked(content: bytes) -> bufr_messages.Message:
    sounders = [one for one in instruments().values() if one.kind in _DECODERS]
    spectral = [one.bufr.instrument for one in sounders if one.kind == "hyperspectral"]
    most = max(one.channel_count for one in sounders if one.kind != "hyperspectral")
    wanted = dict.fromkeys(_KEYS, 1) | dict.fromkeys(bufr_atovs.CHANNEL_KEYS, most)
    [found] = sandbox.results("daemon.formats.level1.bufr_worker.values", content, wanted, spectral)
    return bufr_messages.Message(**found)


def _footprints(
    message: bufr_messages.Message, names: Mapping[int, str], notes: set[str]
) -> Footprints:
    bufr_messages.refuse_product(message.text)
    instrument, platform = _instrument(message), _platform(message, names)
    spectra = _DECODERS[instrument.kind](message, instrument)
    if (position := spectra.position) is None:
        position = _positions(message, instrument, notes)
    geometry = in_range(**{name: message.optional(key) for name, key in _GEOMETRY.items()})
    return Footprints(
        platform,
        instrument,
        line=np.nan_to_num(message.optional("scanLineNumber"), nan=-1).astype(int),
        time=message.times(),
        position=np.where(position <= instrument.positions, position, 0).astype(np.int32),
        spectra=spectra._replace(fields={**geometry, **spectra.fields}),
    )


def _positions(message: bufr_messages.Message, instrument: Instrument, notes: set[str]) -> Float:
    """(footprint) from 1. Encoders count from 0 or from 1, and no element says which.

    A message that does not show it goes by the last one of its file that did. Failing that, IASI
    counts from 0, as EUMETSAT's files do, and the other instruments from 1.
    """
    number, note = message.column("fieldOfViewNumber"), f"{instrument.name} counts unusually"
    usual = 0 if instrument.name == "iasi" else 1
    if (
        first := _first_number(number, message.optional("satelliteZenithAngle"), instrument)
    ) is None:
        first = 1 - usual if note in notes else usual
    elif first == usual:
        notes.discard(note)
    else:
        notes.add(note)
    return number + 1 - first


def _first_number(number: Float, zenith: Float, instrument: Instrument) -> int | None:
    """0 or 1, if these footprints show from which they are counted."""
    if (views := instrument.fields_of_view) > 1:
        # A number that begins a field of regard if counted from 0 ends the one before if from 1.
        telling = (number % views == 0) & (number <= instrument.positions) & np.isfinite(zenith)
        step = number[telling] / views - (instrument.positions / views - 1) / 2
        fits = [
            np.sum(np.abs(np.abs(zenith_of(angle)) - np.abs(zenith[telling])) < _IN_REGARD_DEGREES)
            for angle in (step * instrument.scan_step, (step - 1) * instrument.scan_step)
        ]
        if fits[0] != fits[1] and 2 * max(fits) > telling.sum():
            return int(np.argmax(fits))
    if (number == instrument.positions).any():
        return 1  # beside the last position, a 0 is only damage
    return 0 if (number == 0).any() else None


def _code(message: bufr_messages.Message, element: str) -> int | None:
    """An element that every footprint of a message shares."""
    values = message.optional(element)
    codes = np.unique(values[np.isfinite(values)])
    if len(codes) > 1:
        raise Rejected(Cause.MALFORMED, f"the BUFR message mixes values of {element}")
    return int(codes[0]) if len(codes) else None


def _instrument(message: bufr_messages.Message) -> Instrument:
    sensor = _code(message, "satelliteSensorIndicator")
    code = _code(message, "satelliteInstruments")
    readable = {name: one for name, one in instruments().items() if one.kind in _DECODERS}
    for instrument in readable.values():
        codes = instrument.bufr
        known = codes.instrument, *codes.other_instruments.values()
        if code in known or (sensor is not None and sensor == codes.atovs_sensor):
            return instrument
    if sensor is not None:
        name = _OTHER_SENSORS.get(sensor, f"ATOVS sensor {sensor}")
    elif code is not None:
        name = f"instrument {code}"
    else:
        name = "no sounder's data"
    reason = f"it holds {name}; sounderd processes {', '.join(readable)}"
    raise Rejected(Cause.UNSUPPORTED_INSTRUMENT, reason)


def _platform(message: bufr_messages.Message, names: Mapping[int, str]) -> str:
    number = _code(message, "satelliteIdentifier")
    if number is None or number not in names:
        reason = f"WMO satellite {number} is not known; declare it under [platforms]"
        raise Rejected(Cause.UNKNOWN_PLATFORM, reason)
    return names[number]
