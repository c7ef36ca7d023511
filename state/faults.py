"""Which channels of HIRS and the imagers are stuck, noisy or have jumped."""

from processors.faults.health import Health
from state.records import Arrays, Kind


def _unpack(arrays: Arrays) -> Health:
    return Health(**{name: one if one.ndim else one.item() for name, one in arrays.items()})


HEALTH = Kind("channel-health", vars, _unpack)
