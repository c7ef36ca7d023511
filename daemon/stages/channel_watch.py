"""Watches the channels of HIRS and the imagers, for the stages that use them."""

import logging
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from daemon.scan import Scan
from processors.arrays import Bool, Float, Int
from processors.faults import health
from processors.planck import monochromatic
from state.faults import HEALTH
from state.store import Changes

log = logging.getLogger(__name__)

_FADING_SECONDS = 120.0  # of scans, for the metric


class ChannelWatch(Collector):
    def __init__(self) -> None:
        self._shares: dict[tuple[str, str], tuple[Int, Float]] = {}

    def bad(self, scan: Scan, radiance: Float, limits: health.Limits, state: Changes) -> Bool:
        """(channel) those at fault in this line, from its (channel, footprint) radiances."""
        number = scan.line_of_image
        if number is None:
            line = scan.time / scan.description.scan_period
        else:
            line = 0 if scan.line is None else number  # unnumbered lines are taken as they come
        known = state.get(HEALTH, scan.stream)
        found = health.update(known, health.Line(radiance, scan.positions, scan.time, line), limits)
        state.put(HEALTH, scan.stream, found)
        bad = found.bad
        if found is not known:
            self._count(scan, found, bad)
        return bad

    def _count(self, scan: Scan, found: health.Health, bad: Bool) -> None:
        stream, absent = (scan.platform, scan.instrument), np.isnan(found.samples).all(axis=1)
        ill = bad if absent.all() else bad | absent  # a line that looks at space is no fault
        known = self._shares.get(stream)
        before = known[1] if known else np.zeros(ill.size)
        after = before + (ill - before) * (scan.description.scan_period / _FADING_SECONDS)
        self._shares[stream] = found.channels, after
        if (turned := (after > 0.5) & (before <= 0.5)).any():
            channels = found.channels[turned].tolist()
            log.warning("channels at fault", extra={"scan": scan.label, "channels": channels})

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "sounderd_channel_fault_ratio",
            "Running share of lines in which the channel is absent, stuck, noisy or has jumped.",
            labels=["platform", "instrument", "channel"],
        )
        for stream, (channels, shares) in list(self._shares.items()):
            for channel, share in zip(channels.tolist(), shares.tolist(), strict=True):
                family.add_metric([*stream, str(channel)], share)
        yield family


_watches: WeakKeyDictionary[CollectorRegistry, ChannelWatch] = WeakKeyDictionary()


def watch_in(registry: CollectorRegistry) -> ChannelWatch:
    """Stages share one, as they share its metric."""
    if registry not in _watches:
        registry.register(_watches.setdefault(registry, ChannelWatch()))
    return _watches[registry]


def warm_up() -> None:
    numbers = np.arange(1, 3)
    line = health.Line(np.ones((2, 2)), numbers, 0.0, 0.0)
    health.update(None, line, health.Limits.of(numbers, monochromatic(900.0 + numbers)))
