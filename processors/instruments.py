"""Instruments as data. A method is written for a kind; `tables/instruments/` holds the members."""

from functools import cache, cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from processors import tables
from processors.arrays import Bool, Float, Int
from processors.planck import GHZ_PER_WAVENUMBER

Role = Literal["window", "temperature", "humidity"]


class _Description(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class BufrCodes(_Description):
    """How BUFR names an instrument."""

    instrument: int  # code table 0 02 019
    atovs_sensor: int | None = None  # code table 0 02 048
    first_channel: int = 1  # BUFR's number for channel 1


class Instrument(_Description):
    """What every kind of scanning instrument has."""

    name: str
    kind: str
    positions: int
    scan_period: float  # s
    footprint_period: float  # s from one position to the next
    footprints_timed_on: tuple[str, ...] = ()  # platforms whose files time each footprint
    bufr: BufrCodes

    @property
    def channel_count(self) -> int:
        raise NotImplementedError

    def seconds_into_scan(self, position: Int) -> Float:
        """When each position, counted from 1, is seen."""
        return np.asarray((position - 1) * self.footprint_period)

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return self is other


class MicrowaveChannel(_Description):
    """One, two or four flat passbands, at centre +- offsets[0] +- offsets[1]."""

    centre: float  # GHz
    offsets: tuple[float, ...]  # GHz
    width: float  # GHz, of each passband
    points: int  # frequencies that the forward model needs in each passband
    polarisation: Literal["V", "H"]  # at nadir; it turns with the scan
    noise: float  # K
    role: Role
    typical: float  # K; the origin of the bias predictors, so stored state depends on it


class MicrowaveSounder(Instrument):
    """A cross-track microwave sounder."""

    scan_step: float  # degrees from one position to the next
    high_cloud_channels: tuple[int, ...]  # the screen's channel, then its stand-ins
    cloud_water_channels: tuple[int, int]  # near 23.8 and 31.4 GHz
    air_mass_channels: tuple[int, int, int, int, int, int]  # stored state depends on these
    channel: tuple[MicrowaveChannel, ...]

    @property
    def channel_count(self) -> int:
        return len(self.channel)

    @cached_property
    def frequency(self) -> Float:
        """(channel) centre in GHz."""
        return np.array([channel.centre for channel in self.channel])

    @cached_property
    def wavenumber(self) -> Float:
        """(channel) centre in cm-1."""
        return self.frequency / GHZ_PER_WAVENUMBER

    @cached_property
    def noise(self) -> Float:
        """(channel) specified noise in K."""
        return np.array([channel.noise for channel in self.channel])

    @cached_property
    def typical(self) -> Float:
        """(channel) a round global mean in K."""
        return np.array([channel.typical for channel in self.channel])

    @cached_property
    def scan_angle(self) -> Float:
        """(position) degrees from nadir, negative at the start of the scan."""
        return (np.arange(self.positions) - (self.positions - 1) / 2) * self.scan_step

    def has_role(self, role: Role) -> Bool:
        """(channel) which channels have this role."""
        return np.array([channel.role == role for channel in self.channel])


_KINDS: dict[str, type[Instrument]] = {"microwave": MicrowaveSounder}


@cache
def instruments() -> dict[str, Instrument]:
    """Every described instrument, by name."""
    found = {}
    for file in sorted(entry.name for entry in (tables.FOLDER / "instruments").iterdir()):
        name, fields = file.removesuffix(".toml"), tables.description(f"instruments/{file}")
        found[name] = _KINDS[fields["kind"]](name=name, **fields)
    return found


def microwave_sounders() -> dict[str, MicrowaveSounder]:
    """The instruments of the microwave kind, by name."""
    return {name: one for name, one in instruments().items() if isinstance(one, MicrowaveSounder)}


@cache
def platforms() -> dict[str, int]:
    """WMO satellite identifiers, by platform name."""
    return tables.description("platforms.toml")
