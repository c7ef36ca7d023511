"""Hyperspectral sounders in BUFR: IASI (WMO sequences 3 40 001 and 3 40 007, and subsets made of
their parts), AIRS (3 10 050 and its parts) and CrIS (3 10 060).

A line holds up to a million values, so they are taken from ecCodes in one array, not key by key.
Descriptors are written as numbers: 5042 is 0 05 042.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daemon.errors import Cause, Rejected
from daemon.formats.common.bufr_messages import Message, any_bit
from daemon.formats.common.noaa_quality import verdict
from daemon.formats.common.scan_assembly import Spectra
from processors.arrays import Bool, Float, Int
from processors.instruments import HyperspectralSounder, Instrument, Resolution

_CHANNEL, _FIRST_CHANNEL, _LAST_CHANNEL = 5042, 25140, 25141
_IASI_RADIANCE, _IASI_SCALE, _IASI_QUALITY = 14046, 25142, 33060
_AIRS_TB, _AIRS_QUALITY = 12163, 33032
_CRIS_RADIANCE, _CRIS_CALIBRATION, _CRIS_QUALITY = 14044, 33076, 33077
_CRIS_LINE_QUALITY = 33075, 33078, 33003
_AVHRR_SHARE, _AVHRR_MEAN, _AVHRR_DEVIATION = 25085, 14047, 14048
_REPLICATION_FACTORS = (31000, 31001, 31002)

KEYS = ("fieldOfRegardNumber", "radianceTypeFlags")  # those that are read by name


@dataclass(frozen=True)
class Elements:
    """Every value of a message, with the descriptor of each column."""

    descriptors: Int  # (column)
    values: Float  # (footprint, column); NaN is missing

    @classmethod
    def of(cls, message: Message) -> "Elements":
        values, listed = message.values, message.descriptors
        if values is None or listed is None:
            raise Rejected(Cause.MALFORMED, "its first footprint names no instrument")
        descriptors = _replicated(listed, values)
        if values.size != descriptors.size * message.size:
            raise Rejected(Cause.MALFORMED, "its footprints do not all hold the same elements")
        return cls(descriptors, values.reshape(message.size, -1))

    def columns(self, descriptor: int) -> Int:
        return np.flatnonzero(self.descriptors == descriptor)

    def __getitem__(self, descriptor: int) -> Float:
        """(footprint, occurrence)."""
        return self.values[:, self.columns(descriptor)]


def _replicated(listed: Int, values: Float) -> Int:
    """Spell out delayed replications, whose counts are among the first subset's values."""
    parts, done, length = [], 0, 0
    for at in np.flatnonzero(listed // 100000 == 1).tolist():
        if at < done or listed[at + 1] not in _REPLICATION_FACTORS:
            raise Rejected(Cause.MALFORMED, "its replications are nested; no known sequence's are")
        parts.append(listed[done:at])
        length += at - done
        done = at + 2 + listed[at] // 1000 % 100
        if not 0 <= (count := values[length]) <= values.size:
            raise Rejected(Cause.MALFORMED, "its footprints do not all hold the same elements")
        parts += [listed[at + 1 : at + 2], np.tile(listed[at + 2 : done], int(count))]
        length += 1 + parts[-1].size
    return np.concatenate([*parts, listed[done:]])


def _channels(
    elements: Elements, sounder: Instrument, descriptor: int, guards: int = 0
) -> tuple[Int, Int]:
    """The channel numbers, and the columns of their values. Spare slots are left out.

    In some IASI subsets an item is lost part-way, after which radiances stand where channel numbers
    should. Such numbers differ between footprints, or stop ascending; the list is cut there.
    """
    columns, labels = elements.columns(descriptor), elements.columns(_CHANNEL)
    if not (columns.size and labels.size and labels[0] < columns[0]):
        raise Rejected(Cause.MALFORMED, f"it holds no {sounder.name} spectra")
    numbers = elements.values[:, labels[np.searchsorted(labels, columns) - 1]]
    highest = np.fmax.reduce(numbers, axis=0)
    slots = np.flatnonzero((highest >= 1) & (highest <= sounder.channel_count + guards))
    slipped = np.fmin.reduce(numbers, axis=0)[slots] != highest[slots]
    if descriptor == _IASI_RADIANCE:
        slipped |= np.diff(highest[slots], prepend=0) <= 0
    slots = slots[np.cumsum(slipped) == 0]
    if not slots.size:
        raise Rejected(Cause.MALFORMED, f"its channel numbers are not those of {sounder.name}")
    return highest[slots].astype(np.int32), columns[slots]


def _by_band(elements: Elements, channels: Int, descriptor: int) -> Float:
    """(footprint, channel) an element that follows a first and a last channel number.

    NaN for a channel that is in no such band.
    """
    found = np.full((len(elements.values), channels.size), np.nan)
    starts, columns = elements.columns(_FIRST_CHANNEL), elements.columns(descriptor)
    for start in starts:
        after = columns[(columns > start) & (columns <= start + 3)]
        if after.size and elements.descriptors[start + 1] == _LAST_CHANNEL:
            first, last = elements.values[:, start, None], elements.values[:, start + 1, None]
            inside = (channels >= first) & (channels <= last)
            np.copyto(found, elements.values[:, after[:1]], where=inside)
    return found


def _quality(unusable: Bool, suspect: Bool, like: Float) -> Int:
    return np.broadcast_to(verdict(unusable, suspect), like.shape)


def _iasi(message: Message, elements: Elements, sounder: HyperspectralSounder) -> Spectra:
    channels, columns = _channels(elements, sounder, _IASI_RADIANCE)
    scale = _by_band(elements, channels, _IASI_SCALE)
    radiance = elements.values[:, columns] * 10 ** (5 - scale)  # from W m-2 sr-1 (m-1)-1
    # 0 33 060: 1 is bad. Newer sequences give it for each of the three bands.
    flag = elements[_IASI_QUALITY]
    flag = _by_band(elements, channels, _IASI_QUALITY) if flag.shape[1] > 1 else flag
    unusable = flag == 1 if flag.size else np.array(False)
    quality = _quality(unusable, np.array(False), radiance)
    fields = {"radiance": radiance.astype(np.float32), "quality": quality, **_clusters(elements)}
    return Spectra(channels, fields)


def _clusters(elements: Elements) -> dict[str, Float]:
    """The AVHRR pixels inside each IASI footprint, as level 1 has sorted them; if it has.

    Each cluster has six slots, of which the last two are channels 4 and 5.
    """
    share = elements[_AVHRR_SHARE]
    fields = {"cluster_fraction": np.where(share <= 100, share / 100, np.nan)}
    for name, descriptor in {"radiance": _AVHRR_MEAN, "deviation": _AVHRR_DEVIATION}.items():
        columns = elements.columns(descriptor)
        if not 0 < share.shape[1] <= 7 or columns.size != 6 * share.shape[1]:
            return {}
        values = elements.values[:, columns] * 10 ** (5 - elements.values[:, columns - 1])
        fields[f"cluster_{name}"] = values.reshape(*share.shape, 6)[..., -2:]
    return fields


def _airs(message: Message, elements: Elements, sounder: HyperspectralSounder) -> Spectra:
    channels, columns = _channels(elements, sounder, _AIRS_TB)
    tb = elements.values[:, columns]
    flags = np.where(
        elements.descriptors[columns - 1] == _AIRS_QUALITY, elements.values[:, columns - 1], 0
    )
    # 0 33 032: no good calibration views; a questionable scan. Producers also set reserved bits,
    # on channels that are sound.
    quality = _quality(any_bit(flags, 24, 1, 2, 3), any_bit(flags, 24, 7), tb)
    return Spectra(channels, {"tb": tb, "quality": quality})


def _cris(message: Message, elements: Elements, sounder: HyperspectralSounder) -> Spectra:
    numbers, columns = _channels(elements, sounder, _CRIS_RADIANCE, guards=12)
    radiance = elements.values[:, columns] * 1e3  # from W m-2 sr-1 (cm-1)-1
    quality = _cris_quality(elements, numbers)
    resolution, channels, kept = _cris_numbering(elements, numbers, sounder)
    fields = {"radiance": radiance.astype(np.float32), "quality": quality}
    fields = {name: values[:, kept] for name, values in fields.items()}
    if sounder.resolution_of(channels) != resolution:
        # These numbers alone would pass for normal resolution. An empty last channel settles it.
        channels = np.append(channels, np.int32(resolution.channels))
        fields["radiance"] = np.pad(fields["radiance"], ((0, 0), (0, 1)), constant_values=np.nan)
        fields["quality"] = np.pad(fields["quality"], ((0, 0), (0, 1)))
    regard, view = (message.column(f"fieldOf{name}Number") for name in ("Regard", "View"))
    real = (regard >= 1) & (view >= 1) & (view <= sounder.fields_of_view)
    position = np.where(real, sounder.fields_of_view * (regard - 1) + view, -1)
    apodized = any_bit(message.optional("radianceTypeFlags"), 15, 4)  # 0 02 165
    if apodized.any() != apodized.all():
        raise Rejected(Cause.MALFORMED, "it mixes apodised and unapodised spectra")
    return Spectra(channels, fields, position, bool(apodized.all()))


def _cris_quality(elements: Elements, numbers: Int) -> Int:
    band = _by_band(elements, numbers, _CRIS_QUALITY)
    # ecCodes' name for the first of these differs between versions of the tables.
    line, place, overall = (elements[one].sum(axis=1, keepdims=True) for one in _CRIS_LINE_QUALITY)
    unusable = (
        any_bit(band, 19, 2, 3, 5, 7)  # 0 33 077: the record, its place or a calibration is invalid
        | any_bit(band, 19, 10, 11, 12)  # the interferogram is invalid, shifted or clipped
        | (overall == 3)  # 0 33 003: unfit for use
    )
    suspect = (
        any_bit(band, 19, 1, 4, 6)  # degraded
        | any_bit(line, 13, 2, 3, 4, 5)  # 0 33 075: the time, the laser or a temperature is off
        | any_bit(_by_band(elements, numbers, _CRIS_CALIBRATION), 9, 1, 2)  # 0 33 076: the Moon
        | (place > 1)  # 0 33 078: a long gap in the ephemeris
        | np.isin(overall, (1, 2))
    )
    return _quality(unusable, suspect, band)


def _cris_numbering(
    elements: Elements, numbers: Int, sounder: HyperspectralSounder
) -> tuple[Resolution, Int, Bool]:
    """The resolution, our channel numbers, and which of the file's channels have one.

    The file's own numbers may count two guard channels at each end of each band.
    """
    first, last = (np.fmax.reduce(elements[d], axis=0) for d in (_FIRST_CHANNEL, _LAST_CHANNEL))
    for resolution in sounder.resolution:
        sizes = np.array([round((b.last - b.first) / b.step) + 1 for b in resolution.bands])
        if first.size != sizes.size or last.size != sizes.size:
            break
        guards = (last - first + 1 - sizes) / 2
        if np.all((guards == 0) | (guards == 2)):
            band = np.maximum(np.searchsorted(first, numbers, "right") - 1, 0)
            within = numbers - first[band] - guards[band]
            kept = (within >= 0) & (within < sizes[band])
            ours = (np.cumsum(sizes) - sizes)[band] + within + 1
            return resolution, ours[kept].astype(np.int32), kept
    raise Rejected(Cause.MALFORMED, "its bands are not CrIS's, at normal or at full resolution")


_DECODERS: dict[str, Callable[[Message, Elements, HyperspectralSounder], Spectra]] = {
    "iasi": _iasi,
    "airs": _airs,
    "cris": _cris,
}


def decode(message: Message, instrument: Instrument) -> Spectra:
    """The spectra, and what level 1 says of their quality."""
    assert isinstance(instrument, HyperspectralSounder)
    return _DECODERS[instrument.name](message, Elements.of(message), instrument)
