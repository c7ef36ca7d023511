"""The super channels' departures over clear sea."""

from processors.super_channels.statistics import Statistics
from state.records import Arrays, Kind


def _unpack(arrays: Arrays) -> Statistics:
    return Statistics(**{**arrays, "basis": str(arrays["basis"])})


DEPARTURES = Kind[Statistics]("super-departures", vars, _unpack)
SECOND_DEPARTURES = Kind[Statistics]("super-departures-second-resolution", vars, _unpack)
