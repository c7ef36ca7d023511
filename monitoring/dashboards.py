"""The two dashboards: one for whoever runs the service, one for whoever uses its numbers."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from monitoring.panels import Board, grown

FOLDER = Path(__file__).parent / "grafana/dashboards"

_STREAM = "{{platform}} {{instrument}}"
_KELVIN = "suffix: K"
_HOUR = 3600


def service() -> Board:
    board = Board("sounderd-service", "sounderd: service", "24h", 'instance="$instance"')
    board.number(
        "Subscribed",
        "Whether the service answers, and has its broker.",
        'max(sounderd_broker_connected or 0 * up{job="sounderd"})',
        "bool_yes_no",
        {0: "red", 1: "green"},
    )
    board.number(
        "Passes",
        "In the time shown; each instrument of a platform counts.",
        f"round(sum{grown('sounderd_passes_total', '$__range')})",
        "short",
    )
    board.number(
        "Since the last scan",
        "Hours of silence between passes are normal.",
        "time() - max(max_over_time(sounderd_last_arrival_timestamp_seconds[7d]))",
        "s",
        {0: "green", 14 * _HOUR: "red"},
    )
    board.number(
        "Nearest forecast",
        "From now to the nearest valid time. Past six hours, no bias is learned.",
        "sounderd_forecast_distance_seconds",
        "s",
        {0: "green", 4 * _HOUR: "orange", 6 * _HOUR: "red"},
    )
    board.number(
        "Files written",
        "In the time shown. None unless the config has [files] dir.",
        f"round(sum{grown('sounderd_files_total', '$__range')}) or 0 * max(sounderd_build_info)",
        "short",
    )
    board.number(
        "Disk left",
        "The least of the state's and the product files'.",
        "min(sounderd_disk_free_bytes)",
        "decbytes",
        {0: "red", 2e9: "green"},
    )

    board.row("Passes")
    board.counts(
        "Scans", "Each cluster of bars is a pass.", "sounderd_scans_total", "platform, instrument"
    )
    board.counts("Products", "Messages published.", "sounderd_products_total", "product")
    board.listing(
        "Passes by instrument",
        "In the time shown.",
        f"round(sum by (platform, instrument) {grown('sounderd_passes_total', '$__range')})",
        "passes",
        "short",
    )
    board.listing(
        "Last observation",
        "The time in the last scan of each instrument.",
        "1000 * max by (platform, instrument) "
        "(last_over_time(sounderd_last_scan_timestamp_seconds[7d]))",
        "observed",
        "dateTimeAsIso",
    )
    board.listing(
        "Alerts",
        "docs/alerts.md has the remedy for each.",
        "count by (alertname, alertstate) (ALERTS)",
        "series",
        "short",
    )

    board.row("Keeping up")
    rate = "sum by (le) (rate(sounderd_latency_seconds_bucket[$__rate_interval]))"
    board.history(
        "Latency",
        "From a message's arrival until its outcome is published. Blank between passes.",
        {f"{share:.0%}": f"histogram_quantile({share}, {rate})" for share in (0.5, 0.99)},
        "s",
        8,
    )
    board.history(
        "Backlog",
        "While messages stay at 20 or 32, more wait in the broker. Files are passes that ended.",
        {
            f"{name} waiting": f"max_over_time(sounderd_waiting_{name}[$__rate_interval])"
            for name in ("messages", "files")
        },
        "short",
        8,
    )
    board.history(
        "Age on arrival",
        "From observation until the scan was processed: the decoder, feeder and broker together.",
        {_STREAM: "sounderd_last_arrival_timestamp_seconds - sounderd_last_scan_timestamp_seconds"},
        "s",
        8,
    )
    board.counts(
        "Rejections by cause",
        "`sounderd tail sounderd/rejected` and the log give each reason.",
        "sounderd_rejected_total",
        "cause",
    )
    troubles = {
        "state errors": "state_errors",
        "file errors": "file_errors",
        "broker connections": "broker_connections",
        "sessions lost": "broker_sessions_lost",
    }
    board.history(
        "Trouble",
        "Events in the hour before, forecast files that cannot be used, and states kept aside.",
        {name: f"increase(sounderd_{metric}_total[1h])" for name, metric in troubles.items()}
        | {"unusable forecasts": "sounderd_forecast_problems"}
        | {"damaged states": "sounderd_damaged_states"},
        "short",
    )

    board.row("The machine")
    board.history(
        "Processor",
        "100% is one core.",
        {"service": "rate(sounderd_process_cpu_seconds_total[$__rate_interval])"},
        "percentunit",
        6,
    )
    board.history(
        "Memory and state",
        "Both level off once every instrument has been seen.",
        {"memory": "sounderd_process_resident_memory_bytes", "state": "sounderd_state_bytes"},
        "decbytes",
        6,
    )
    board.history(
        "Free disk", "By folder.", {"{{folder}}": "sounderd_disk_free_bytes"}, "decbytes", 6
    )
    backed_up = "(sounderd_backup_timestamp_seconds > 0) or sounderd_process_start_time_seconds"
    board.history(
        "Since the last backup",
        "The service backs its state up every hour. Before the first, since the start.",
        {"age": f"time() - ({backed_up})"},
        "s",
        6,
    )
    return board


def science() -> Board:
    selector = 'instance="$instance", platform="$platform"'
    board = Board("sounderd-science", "sounderd: science", "7d", selector)
    board.variable("platform", 'sounderd_scans_total{instance="$instance"}')
    board.variable("channel", f"sounderd_sector_departure_kelvin{{{selector}}}")
    _microwave(board)
    _hyperspectral(board)
    _clouds(board)
    return board


def _latest(gauge: str) -> str:
    """A restart empties a gauge until the next pass."""
    return f"last_over_time({gauge}[1d])"


def _rms(span: str, only: str = "") -> str:
    squares = grown(f"sounderd_clear_departure_squares_total{only}", span)
    count = grown(f"sounderd_clear_values_total{only}", span)
    return f"sqrt({squares} / ignoring (correction) group_left () ({count} > 0))"


def _microwave(board: Board) -> None:
    board.row("Microwave: observed less calculated, before and after correction")
    board.profile(
        "Mean departure by channel",
        "Clear values of about the last pass. Empty without a forecast. A window channel's "
        "includes the sea's own signal, which is not removed.",
        _latest("sounderd_departure_kelvin"),
        "channel",
        "correction",
        _KELVIN,
    )
    board.profile(
        "Rms departure by channel",
        "Clear values in the time shown.",
        _rms("$__range"),
        "channel",
        "correction",
        _KELVIN,
    )
    board.profile(
        "Mean departure by scan position",
        "The temperature channels together. ATMS is in fours, named by the first.",
        _latest("sounderd_position_departure_kelvin"),
        "position",
        "correction",
        _KELVIN,
        16,
    )
    one = '{channel="$channel"}'
    board.profile(
        "Channel $channel across the scan",
        "Mean departure in each fifth of the scan.",
        _latest(f"sounderd_sector_departure_kelvin{one}"),
        "sector",
        "correction",
        _KELVIN,
        8,
    )
    board.history(
        "Channel $channel over time",
        "The running mean, and the rms of the six hours before.",
        {
            "mean {{correction}}": f"sounderd_departure_kelvin{one}",
            "rms {{correction}}": _rms("6h", one),
        },
        _KELVIN,
    )
    board.history(
        "Bias taken off",
        "The mean over the last scan.",
        {"{{channel}}": "sounderd_bias_kelvin"},
        _KELVIN,
    )
    board.profile(
        "Values that taught the bias",
        "Those that passed every screen, in the time shown.",
        grown("sounderd_clear_values_total", "$__range"),
        "channel",
        "instrument",
        "short",
    )
    board.profile(
        "Unusable or noisy",
        "Share of each channel's values in about the last pass.",
        _latest("sounderd_channel_flagged_ratio"),
        "channel",
        "instrument",
        "percentunit",
    )


def _hyperspectral(board: Board) -> None:
    board.row("Hyperspectral: gap filling and super channels")
    board.history(
        "Gap-filling residuals",
        "Rms of observed less fitted radiance over its expected error. About 1 is as it should be.",
        {"{{wavenumbers}} cm-1": "sounderd_fill_residual_sigmas"},
        "suffix: sigma",
    )
    board.history(
        "Bad channels",
        "Found noisy or popping. sounderd_bad_channel and the log name them.",
        {"{{instrument}}": "sounderd_bad_channels"},
        "short",
    )
    board.profile(
        "Super channels: departure by wavenumber",
        "Running mean and standard deviation over clear sea.",
        _latest("sounderd_super_departure_kelvin"),
        "wavenumber",
        "statistic",
        _KELVIN,
        16,
    )
    board.profile(
        "Super channels across the scan",
        "The median of all groups' means, in each tenth of the scan.",
        _latest("sounderd_super_scan_departure_kelvin"),
        "sector",
        "instrument",
        _KELVIN,
        8,
    )


def _clouds(board: Board) -> None:
    board.row("Cloud clearing, alignment and the synthetic channel")
    every = "sounderd_clearing_footprints_total"
    usable, every = (
        f"sum by (instrument) {grown(counter, '6h')}"
        for counter in (every + '{outcome=~"clear|cleared"}', every)
    )
    board.history(
        "Cloud-clearing yield",
        "Share of footprints with a usable window channel, in the six hours before.",
        {"{{instrument}}": f"{usable} / ({every} > 0)"},
        "percentunit",
        8,
    )
    board.counts(
        "Footprints",
        "By what became of their window channel.",
        "sounderd_clearing_footprints_total",
        "instrument, outcome",
        8,
    )
    board.counts(
        "Synthetic channel",
        "Pixels, by what became of them.",
        "sounderd_synthetic_pixels_total",
        "instrument, outcome",
        8,
    )
    board.history(
        "Alignment: offsets",
        "HIRS against AVHRR, in AVHRR's pixels and lines.",
        {"{{parameter}}": 'sounderd_alignment{parameter=~".*_offset"}'},
        "short",
        8,
    )
    board.history(
        "Alignment: skews",
        "HIRS against AVHRR.",
        {"{{parameter}}": 'sounderd_alignment{parameter=~".*_skew"}'},
        "degree",
        8,
    )
    board.profile(
        "Channels at fault",
        "Share of the latest lines in which a channel is absent, stuck, noisy or has jumped.",
        _latest("sounderd_channel_fault_ratio"),
        "channel",
        "instrument",
        "percentunit",
        8,
    )


def rendered() -> dict[str, str]:
    """JSON, by file name."""
    return {
        f"{make.__name__}.json": json.dumps(
            make().builder.build(), cls=JSONEncoder, indent=1, sort_keys=True
        )
        + "\n"
        for make in (service, science)
    }
