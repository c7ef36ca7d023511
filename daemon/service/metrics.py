"""The service's own metrics. Stages add theirs. Every label comes from a closed set."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from daemon import __version__
from daemon.errors import Cause, Rejected
from daemon.messages.rejection import Rejection
from daemon.messages.scan import Scan

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
# Longer than any dropout in a pass, and than the time between full disks; shorter than an orbit.
_BETWEEN_PASSES_SECONDS = 1200.0
_LISTED_REJECTIONS = 20


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry(auto_describe=True)
        ours: dict[str, Any] = {"namespace": "sounderd", "registry": self.registry}
        stream = ["platform", "instrument"]
        ProcessCollector(**ours)
        Gauge("build_info", "The version.", ["version"], **ours).labels(__version__).set(1)
        self._scans = Counter("scans", "Scans that entered the state.", stream, **ours)
        self.repeats = Counter("repeated_scans", "Scans that had come before.", stream, **ours)
        self.products = Counter("products", "Products made.", [*stream, "product"], **ours)
        self.rejected = Counter("rejected", "Messages refused.", ["cause"], **ours)
        self._last_scan = Gauge(
            "last_scan_timestamp_seconds", "When the last scan was observed.", stream, **ours
        )
        self._last_arrival = Gauge(
            "last_arrival_timestamp_seconds", "When that scan was processed.", stream, **ours
        )
        self._passes = Counter("passes", "Passes begun.", stream, **ours)
        self.latency = Histogram(
            "latency_seconds",
            "From a message's arrival until its outcome is published.",
            buckets=_LATENCY_BUCKETS,
            **ours,
        )
        self.waiting = Gauge("waiting_messages", "Received, and not yet committed.", **ours)
        self.backlog = Gauge("sounding_backlog_lines", "Lines yet to be sounded.", **ours)
        self.busy = Gauge("busy_seconds", "Age of the oldest batch in hand.", **ours)
        self.config_ok = Gauge("config_ok", "0 if the last reload was refused.", **ours)
        self.connected = Gauge("broker_connected", "1 while subscribed.", **ours)
        self.connections = Counter("broker_connections", "Connections made.", **ours)
        self.sessions_lost = Counter(
            "broker_sessions_lost", "Times that the broker had forgotten us.", **ours
        )
        self.broker_limit = Gauge(
            "broker_limit_bytes", "The broker's size limit, once a message has met it.", **ours
        )
        self.oversized = Counter("oversized_messages", "Set aside for that limit.", **ours)
        self.state_errors = Counter("state_errors", "Failures to use the state file.", **ours)
        self._forecast = Gauge(
            "forecast_valid_timestamp_seconds", "Latest valid time at hand; 0 if none.", **ours
        )
        self._forecast_distance = Gauge(
            "forecast_distance_seconds", "From now to the nearest valid time.", **ours
        )
        self.forecast_problems = Gauge(
            "forecast_problems", "Forecast files or steps that cannot be used.", **ours
        )
        for cause in Cause:
            self.rejected.labels(cause)
        self.config_ok.set(1)
        self.rejections: deque[Rejection] = deque(maxlen=_LISTED_REJECTIONS)  # for the page
        self._stages: CollectorRegistry | None = None
        self._times: dict[str, tuple[float, float]] = {}  # of the last scan, and last of the pass

    def count_scan(self, scan: Scan) -> None:
        """A scan that has entered the state."""
        stream = scan.platform, scan.instrument
        self._scans.labels(*stream).inc()
        self._last_scan.labels(*stream).set(scan.time)
        self._last_arrival.labels(*stream).set_to_current_time()
        # A new pass takes two scans close in time, so one wrongly dated line does not count as one.
        previous, current = self._times.get(scan.stream, (math.inf, math.inf))
        if abs(scan.time - current) <= _BETWEEN_PASSES_SECONDS:
            current = scan.time
        elif abs(scan.time - previous) <= _BETWEEN_PASSES_SECONDS or math.isinf(current):
            current = scan.time
            self._passes.labels(*stream).inc()
        self._times[scan.stream] = scan.time, current

    def count_rejection(self, why: Rejected) -> None:
        self.rejected.labels(why.cause).inc()
        self.rejections.append(Rejection.of(why))

    def show_forecasts(self, valid: Sequence[float]) -> None:
        self._forecast.set(max(valid, default=0))
        self._forecast_distance.set_function(
            lambda: min((abs(one - time.time()) for one in valid), default=math.inf)
        )

    def show_stages(self, stages: CollectorRegistry) -> None:
        """In place of those shown so far."""
        if self._stages:
            self.registry.unregister(self._stages)
        self.registry.register(stages)
        self._stages = stages
