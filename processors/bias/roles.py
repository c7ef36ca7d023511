"""What each channel of a sounder does in the bias correction, worked out once."""

from functools import cache
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool
from processors.instruments import MicrowaveSounder


class Roles(NamedTuple):
    """Each is (channel)."""

    window: Bool
    temperature: Bool
    humidity: Bool
    screening: Bool  # finds high cloud, or stands in for the channel that does


@cache
def roles(instrument: MicrowaveSounder) -> Roles:
    has = instrument.has_role
    screening = np.isin(np.arange(instrument.channel_count) + 1, instrument.high_cloud_channels)
    return Roles(has("window"), has("temperature"), has("humidity"), screening)
