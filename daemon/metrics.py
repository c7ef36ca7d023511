"""The service's own metrics. Stages add theirs. Every label comes from a closed set."""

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
from daemon.errors import Cause

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ours: dict[str, Any] = {"namespace": "sounderd", "registry": self.registry}
        stream = ["platform", "instrument"]
        ProcessCollector(**ours)
        Gauge("build_info", "The version.", ["version"], **ours).labels(__version__).set(1)
        self.scans = Counter("scans", "Scans that entered the state.", stream, **ours)
        self.repeats = Counter("repeated_scans", "Scans that had come before.", stream, **ours)
        self.products = Counter("products", "Products made.", [*stream, "product"], **ours)
        self.rejected = Counter("rejected", "Messages refused.", ["cause"], **ours)
        self.last_scan = Gauge(
            "last_scan_timestamp_seconds", "When the last scan was observed.", stream, **ours
        )
        self.latency = Histogram(
            "latency_seconds",
            "From a message's arrival until its outcome is published.",
            buckets=_LATENCY_BUCKETS,
            **ours,
        )
        self.waiting = Gauge("waiting_messages", "Received, and not yet committed.", **ours)
        self.connected = Gauge("broker_connected", "1 while subscribed.", **ours)
        self.connections = Counter("broker_connections", "Connections made.", **ours)
        self.state_errors = Counter("state_errors", "Failures to use the state file.", **ours)
        self.forecast = Gauge(
            "forecast_valid_timestamp_seconds", "Latest valid time at hand; 0 if none.", **ours
        )
        self.forecast_problems = Gauge(
            "forecast_problems", "Forecast files or steps that cannot be used.", **ours
        )
        for cause in Cause:
            self.rejected.labels(cause)
