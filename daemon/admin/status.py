"""`sounderd status`: one screen, from what a running service says on its metrics port."""

import http.client
import json
import textwrap

from prometheus_client.parser import text_string_to_metric_families

from daemon import config
from daemon.errors import UsageError, printable
from daemon.service import report as reports
from daemon.service.report import STUCK_SECONDS, Report, ago, moment

_TIMEOUT_SECONDS = 10
_ANSWER_BYTES = 16 << 20
# As processors.background.USABLE_SECONDS, which would cost this command the import of Numba.
USABLE_SECONDS = 6 * 3600
_EVERY_ADDRESS = {"0.0.0.0": config.LOOPBACK, "::": "::1"}


def ask(settings: config.Metrics) -> Report:
    """What `--json` prints."""
    host = _EVERY_ADDRESS.get(settings.host, settings.host)
    address = f"[{host}]:{settings.port}" if ":" in host else f"{host}:{settings.port}"
    try:
        metrics = text_string_to_metric_families(_get(host, settings.port, "/metrics")[1])
        code, why = _get(host, settings.port, "/readyz")
        why_not = None if code == http.HTTPStatus.OK else why.strip()
        code, text = _get(host, settings.port, "/feeders")  # which an older service lacks
        feeders = json.loads(text) if code == http.HTTPStatus.OK else {}
        return {"address": address} | reports.of(metrics, why_not, feeders)
    except (http.client.HTTPException, ValueError):
        raise UsageError(f"what answers at {address} is not sounderd; check metrics.port") from None
    except OSError as error:
        raise UsageError(
            f"no sounderd answers at {address} ({error.strerror or error}); start it, or give "
            "its --config"
        ) from None


def screen(report: Report) -> str:
    now, broker = report["time"], report["broker"]
    up = f", started {ago(now - report['started'])}" if report["started"] else ""
    again = f"; has reconnected {broker['connections'] - 1} times" * (broker["connections"] > 1)
    feeders = [_feeder(one, now) for one in report["feeders"].values()]
    rows = [
        ("service", "ready" if report["ready"] else f"NOT READY: {report['why_not']}"),
        ("broker", ("subscribed" if broker["connected"] else "AWAY") + again),
        *(("feeder", words) for words in feeders or ["none has reported"]),
        ("forecast", _forecast(report["forecast"])),
        ("backlog", _backlog(report)),
        ("rejected", _rejected(report)),
    ]
    if report["config_refused"]:
        rows.append(("config", "the last reload was REFUSED; see `sounderd check`"))
    for name in ("state", "file"):
        if count := report[f"{name}_errors"]:
            rows.append((name, f"{count} ERRORS; the log has the reasons"))
    lines = [f"sounderd {report['version']} at http://{report['address']}/{up}", ""]
    lines += [f"{name:<10}{words}" for name, words in rows]
    lines += _streams(report)
    for problem in report["problems"]:
        lines += ["", problem["what"], textwrap.indent(problem["remedy"], "  ")]
    return "\n".join(map(printable, lines))


def _feeder(feeder: Report, now: float) -> str:
    if feeder["status"] != "online":
        return f"{feeder['status'].upper()}: {feeder['folder']} on {feeder['instance']}"
    trouble = "BLIND: " if feeder["folder_problem"] else "REFUSING: " * feeder["refusing"]
    return trouble + reports.feeder_words(feeder, now)


def _backlog(report: Report) -> str:
    words = f"{report['backlog']} messages received and not yet committed"
    if report["busy_seconds"] > STUCK_SECONDS:
        words += f"; one batch has been in hand for {report['busy_seconds']:.0f} s"
    if report["waiting_files"]:
        words += f"; {report['waiting_files']} files to write"
    return words


def _rejected(report: Report) -> str:
    counts = [(count, cause) for cause, count in report["rejected"].items()]
    for feeder in report["feeders"].values():
        counts += [(count, f"{cause} by the feeder") for cause, count in feeder["rejected"].items()]
    return ", ".join(f"{count} {what}" for count, what in sorted(counts, reverse=True)) or "none"


def _streams(report: Report) -> list[str]:
    if not report["streams"]:
        return [f"{'scans':<10}none since it started"]
    lines = [
        "",
        f"{'stream':<18}{'scans':>7}{'repeats':>9}  {'last scan observed':<38}bad channels",
    ]
    for name, one in report["streams"].items():
        last = f"{moment(at)}, {ago(report['time'] - at)}" if (at := one["last_scan"]) else "-"
        shown = one["bad_channels"][:6]
        more = one["bad_channel_count"] - len(shown)
        bad = (", ".join(map(str, shown)) or "-") + f" and {more} more" * (more > 0)
        lines.append(f"{name:<18}{one['scans']:>7}{one['repeats']:>9}  {last:<38}{bad}")
    return lines


def _forecast(forecast: Report) -> str:
    problems = f"; {forecast['problems']} UNUSABLE, see `sounderd check`" * (
        forecast["problems"] > 0
    )
    if forecast["valid"] is None:
        return f"NONE, so no bias is learned{problems}"
    stale = "STALE: " * (forecast["age_seconds"] > USABLE_SECONDS)
    when = f"{moment(forecast['valid'])}, {ago(forecast['age_seconds'])}"
    return f"{stale}the latest is valid at {when}{problems}"


def _get(host: str, port: int, route: str) -> tuple[int, str]:
    connection = http.client.HTTPConnection(host, port, timeout=_TIMEOUT_SECONDS)
    try:
        connection.request("GET", route)
        response = connection.getresponse()
        return response.status, response.read(_ANSWER_BYTES).decode()
    finally:
        connection.close()
