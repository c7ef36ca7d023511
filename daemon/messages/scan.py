"""The scan message, and the checks that it passes before anything is done with it."""

import time as clock
import zlib
from collections.abc import Collection, Generator, Iterator, Mapping
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from daemon.errors import Cause, Rejected, quoted
from daemon.messages import codec, scan_fields
from daemon.times import iso_time
from processors.geolocation import Line
from processors.instruments import GeostationaryImager, Instrument, instruments
from processors.limits import Quality
from processors.platform_names import builtin_name, platform_name
from state.ledger import Identity

VERSION = 1
EMPTY = 1  # the mark of a copy with nothing usable

_EARLIEST = datetime(1978, 1, 1, tzinfo=UTC).timestamp()  # the year of the first TIROS-N
_MOST_AHEAD_SECONDS = 86400
_BEYOND_ANY_VALUE = 400.0  # as a temperature or as a radiance
_MOST_CLUSTERS = 16  # IASI's level 1 has 7
_NOWHERE = 999.0  # degrees; stands for NaN, which has many bit patterns
# A lone footprint at exactly 0 N, 0 E is really there only if another is this near, in degrees.
_NEXT_FOOTPRINT = 5.0
_LIKE_THE_VALUES = "calculated", "quality"
_BY_FOOTPRINT = (
    *("lat", "lon", "zenith", "position", "azimuth", "solar_zenith"),
    *("land_fraction", "ice_fraction"),
)


class Scan(BaseModel):
    """One scan line. docs/messages.md describes the fields.

    What is derived from them is worked out once and shared, so change no array in place.
    """

    model_config = ConfigDict(
        frozen=True, strict=True, extra="ignore", arbitrary_types_allowed=True
    )

    platform: scan_fields.Name
    instrument: scan_fields.Name
    time: float
    lat: scan_fields.Latitude
    lon: scan_fields.Longitude
    zenith: scan_fields.Zenith
    tb: scan_fields.Values | None = None
    radiance: scan_fields.Values | None = None
    calculated: scan_fields.Values | None = None
    quality: scan_fields.Quality | None = None
    channels: scan_fields.Numbering | None = None
    position: scan_fields.Numbering | None = None
    azimuth: scan_fields.Azimuth | None = None
    solar_zenith: scan_fields.SolarZenith | None = None
    land_fraction: scan_fields.Fraction | None = None
    ice_fraction: scan_fields.Fraction | None = None
    cluster_fraction: scan_fields.Fraction | None = None
    cluster_radiance: scan_fields.Values | None = None
    cluster_deviation: scan_fields.Values | None = None
    noise: scan_fields.Noise | None = None
    antenna: bool = False
    apodized: bool = False
    station: Annotated[str, Field(max_length=256)] | None = None
    line: int | None = None
    # Set by the pipeline, and never by a message: a useless copy of this line has had its products.
    second_copy: bool = False
    # Set by `admit`, and never by a message, where the config gives the platform another name.
    builtin_platform: str | None = None

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if (self.tb is None) == (self.radiance is None):
            raise ValueError("a scan needs exactly one of tb and radiance")
        name, shape = self.quantity, self.values.shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"{name} has shape {shape}; expected (footprint, channel)")
        if self.channels is not None and self.channels.shape != shape[1:]:
            raise ValueError(f"{name} has shape {shape}, but channels lists {self.channels.size}")
        shapes = (_BY_FOOTPRINT, shape[:1]), (("noise",), shape[1:]), (_LIKE_THE_VALUES, shape)
        for names, expected in shapes:
            for field in names:
                if (array := self.__dict__[field]) is not None and array.shape != expected:
                    found = f"{field} has shape {array.shape}"
                    raise ValueError(f"{name} has shape {shape}, but {found}")
        return self

    @model_validator(mode="after")
    def _clusters_agree(self) -> Self:
        shares, means, deviations = (
            self.cluster_fraction,
            self.cluster_radiance,
            self.cluster_deviation,
        )
        if shares is None and means is None and deviations is None:
            return self
        if self.instrument != "iasi":
            raise ValueError("only iasi carries clusters; send avhrr's own lines")
        if shares is None or means is None:
            raise ValueError("clusters need both cluster_fraction and cluster_radiance")
        if shares.shape[:-1] != self.values.shape[:1] or not 0 < shares.shape[1] <= _MOST_CLUSTERS:
            expected = f"({len(self.values)}, 1 to {_MOST_CLUSTERS})"
            raise ValueError(f"cluster_fraction has shape {shares.shape}; expected {expected}")
        for name, array in {"cluster_radiance": means, "cluster_deviation": deviations}.items():
            if array is not None and array.shape != (*shares.shape, 2):
                raise ValueError(f"{name} has shape {array.shape}; expected {(*shares.shape, 2)}")
        return self

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """The fields, without what has been derived from them."""
        yield from ((name, value) for name, value in self.__dict__.items() if name in _FIELDS)

    def __copy__(self) -> Self:
        """For `model_copy`, whose changes must not meet what was derived before them."""
        copy = super().__copy__()
        for name in copy.__dict__.keys() - _FIELDS:
            del copy.__dict__[name]
        return copy

    @property
    def quantity(self) -> str:
        return "radiance" if self.tb is None else "tb"

    @property
    def values(self) -> NDArray[Any]:
        """(footprint, channel) whichever of tb and radiance was sent."""
        values: NDArray[Any] = getattr(self, self.quantity)
        return values

    @cached_property
    def channel_numbers(self) -> NDArray[Any]:
        return _counted(self.values.shape[1]) if self.channels is None else self.channels

    @cached_property
    def positions(self) -> NDArray[Any]:
        return _counted(len(self.values)) if self.position is None else self.position

    @cached_property
    def located(self) -> NDArray[np.bool_]:
        """(footprint). Decoders leave the footprints that they could not locate at 0 N, 0 E."""
        lat, lon = self.lat, self.lon
        with np.errstate(invalid="ignore"):  # a NaN may be of the signalling kind
            located: NDArray[np.bool_] = np.isfinite(lat + lon) & (np.abs(self.zenith) < 90)
            if np.count_nonzero(lat == 0) and (null := (lat == 0) & (lon == 0)).any():
                near = np.hypot(lat, (lon + 180) % 360 - 180) < _NEXT_FOOTPRINT
                if null.sum() > 1 or near.sum() == 1:
                    located &= ~null
        return located

    @property
    def description(self) -> Instrument:
        return instruments()[self.instrument]

    @property
    def satellite(self) -> str:
        """The platform's name in the tables of instruments and models."""
        return self.builtin_platform or self.platform

    @cached_property
    def stream(self) -> str:
        return f"{self.platform}/{self.instrument}"

    @cached_property
    def identity(self) -> Identity:
        """Under which the scan is remembered. An empty one leaves room for a good copy."""
        identity = Identity(self.stream, self.time, self.line_of_image or 0)
        return identity.marked(EMPTY) if self.empty else identity

    @cached_property
    def fingerprint(self) -> Identity:
        """That of this very copy, which differs from one that has other places."""
        if self.empty or self.line_of_image is not None:
            return self.identity
        checksum = zlib.crc32(self.lon.tobytes(), zlib.crc32(self.lat.tobytes()))
        return self.identity.marked(EMPTY + 1 + checksum % 2**24)

    @cached_property
    def empty(self) -> bool:
        """Whether no value has a place, a possible size and a quality that a stage would use."""
        strict = self.description.kind in ("hyperspectral", "geostationary")
        worst = Quality.GOOD if strict else Quality.SUSPECT
        values, quality = self.values, self.quality
        middle = len(values) // 2, values.shape[1] // 2  # one value mostly tells
        sound = quality is None or quality.item(middle) <= worst
        if sound and 0 < values.item(middle) < _BEYOND_ANY_VALUE and self.located[middle[0]]:
            return False
        usable = (values > 0) & (values < _BEYOND_ANY_VALUE)
        if quality is not None:
            usable &= quality <= worst
        return not (usable.T & self.located).any()

    @cached_property
    def line_of_image(self) -> int | None:
        """For instruments whose lines share times. An unnumbered line is known by its place."""
        if not isinstance(self.description, GeostationaryImager):
            return None
        if self.line is not None:
            return self.line
        place = np.nan_to_num(np.array([self.lat, self.lon], "<f4"), nan=_NOWHERE)
        return -1 - zlib.crc32(place.tobytes())

    @property
    def label(self) -> str:
        line = "" if self.line is None or self.line_of_image is None else f" line {self.line}"
        return f"{self.stream} {iso_time(self.time)}{line}"

    @property
    def geometry(self) -> Line:
        place = self.lat, self.lon, self.zenith
        return Line(self.description, self.time, self.positions, *place, self.located)

    def without(self, footprints: NDArray[np.bool_], *fields: str) -> Self:
        """A copy that has NaN in these fields at these footprints."""
        blanked = {name: np.where(footprints, np.nan, getattr(self, name)) for name in fields}
        return self.model_copy(update=blanked)

    def encode(self) -> bytes:
        given = {name: value for name, value in self if value is not None and value is not False}
        return codec.pack({"v": VERSION, **given})


_FIELDS = frozenset(Scan.model_fields)
_GIVEN_FIELDS = _FIELDS - {"second_copy", "builtin_platform"}


def _counted(count: int) -> NDArray[Any]:
    return np.arange(1, count + 1, dtype=np.int32)


def admit(message: Mapping[Any, Any], platforms: Collection[str]) -> Scan:
    """The scan in a message, or Rejected with the first thing wrong with it."""
    try:
        if "product" in message and "id" in message:
            raise Rejected(Cause.BAD_FIELD, "it is a product, and would be corrected twice")
        if isinstance(version := message.get("v"), bool) or version != VERSION:
            found = quoted(version) if "v" in message else "missing"
            raise Rejected(Cause.VERSION, f"v is {found}; expected {VERSION}")
        if isinstance(given := message.get("platform"), str):
            message = {**message, "platform": platform_name(given, platforms) or given}
        scan = _validated(message)
        _check_names(scan, platforms)
        _check_time(scan)
        _check_numbering(scan)
    except Rejected as rejection:
        raise Rejected(rejection.cause, rejection.reason, _subject(message, platforms)) from None
    if (builtin := builtin_name(scan.platform, platforms)) != scan.platform:
        return scan.model_copy(update={"builtin_platform": builtin})
    return scan


def admit_block(
    shared: Mapping[str, Any],
    time: NDArray[Any],
    fields: Mapping[str, NDArray[Any]],
    platforms: Collection[str],
) -> Iterator[Scan | Rejected]:
    """The scans of a reader that has checked its values' types and ranges for all lines at once.

    The first goes through `admit`. The others share its shapes, so only their times are checked.
    """
    first, latest = None, clock.time() + _MOST_AHEAD_SECONDS
    names = ["time", *fields]
    for values in zip(time.tolist(), *fields.values(), strict=True):
        own = dict(zip(names, values, strict=True))
        if first and _EARLIEST <= own["time"] <= latest:
            scan = Scan.__new__(Scan)
            scan.__setstate__({**first, "__dict__": first["__dict__"] | own})
            yield scan
            continue
        try:
            yield (scan := admit({"v": VERSION, **shared, **own}, platforms))
            first = scan.model_copy().__getstate__()
        except Rejected as rejection:
            yield rejection


def _validated(message: Mapping[Any, Any]) -> Scan:
    try:
        return Scan(**{name: message[name] for name in _GIVEN_FIELDS.intersection(message)})
    except ValidationError as errors:
        error = errors.errors()[0]
        if error["type"] == "value_error":
            problem = str(error["ctx"]["error"])
        elif error["type"] == "missing":
            problem = "is missing"
        else:
            problem = f"is {quoted(error['input'])}; {error['msg'].lower()}"
        raise Rejected(Cause.BAD_FIELD, " ".join([*map(str, error["loc"][:1]), problem])) from None


def _check_names(scan: Scan, platforms: Collection[str]) -> None:
    if scan.platform not in platforms:
        raise Rejected(
            Cause.UNKNOWN_PLATFORM,
            f"platform {quoted(scan.platform)} is not known; use WMO's name for it, such as "
            "suomi-npp, or for a new satellite declare it under [platforms]",
        )
    if scan.instrument not in instruments():
        raise Rejected(
            Cause.UNSUPPORTED_INSTRUMENT,
            f"instrument {quoted(scan.instrument)} is not one of {', '.join(instruments())}",
        )


def _check_time(scan: Scan) -> None:
    if not scan.time >= _EARLIEST:
        raise Rejected(Cause.BAD_TIME, f"time is {scan.time:g}; expected a time from 1978 on")
    if scan.time > clock.time() + _MOST_AHEAD_SECONDS:
        raise Rejected(
            Cause.BAD_TIME,
            f"time is {scan.time:.0f}, more than a day ahead; expected seconds since 1970",
        )


def _check_numbering(scan: Scan) -> None:
    instrument, shape = scan.description, scan.values.shape
    count, positions = instrument.channel_count, instrument.positions
    problem = None
    if scan.channels is None and shape[1] not in instrument.whole_counts:
        whole = " or ".join(map(str, instrument.whole_counts))
        found = f"{scan.quantity} has shape {shape} and channels is not given"
        problem = f"{found}, but {scan.instrument} has {whole} channels"
    elif (highest := _highest(scan.channels, shape[1])) > count:
        problem = f"channels holds {highest}, but {scan.instrument} has channels 1 to {count}"
    elif (highest := _highest(scan.position, shape[0])) > positions:
        listed = scan.position is not None
        found = f"position holds {highest}" if listed else f"{scan.quantity} has shape {shape}"
        problem = f"{found}, but {scan.instrument} has positions 1 to {positions}"
    elif scan.line and scan.line_of_image and not 0 <= scan.line < 2**31:
        problem = f"line is {scan.line}; expected a number from 0 to {2**31 - 1}"
    if problem:
        raise Rejected(Cause.BAD_FIELD, problem)


def _highest(numbers: NDArray[Any] | None, count: int) -> int:
    return count if numbers is None else int(numbers[numbers.argmax()])


def _subject(message: Mapping[Any, Any], platforms: Collection[str]) -> str:
    """As much of a bad scan's label as can be trusted."""
    names = [message.get("platform"), message.get("instrument")]
    platform, instrument = (name.lower() if isinstance(name, str) else "" for name in names)
    platform = platform_name(platform, platforms) or platform
    if platform not in platforms or instrument not in instruments():
        return ""
    time = message.get("time")
    dated = f" {iso_time(time)}" if isinstance(time, int | float) and 0 <= time < 1e11 else ""
    return f"{platform}/{instrument}{dated}"
