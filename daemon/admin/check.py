"""`sounderd check`: tries what the service needs, says what to fix, and changes nothing."""

import asyncio
import errno
import os
import secrets
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from daemon import config as configs
from daemon.admin import state_views, status
from daemon.config import Config
from daemon.errors import UsageError, printable
from daemon.forecasts import Forecasts
from daemon.messages import codec
from daemon.messages.topics import Topics
from daemon.mqtt import size_limit
from daemon.mqtt.client import BrokerError, Connector
from daemon.service import feeders, report
from daemon.stages.filled import chosen_bands
from daemon.stages.super_channels import load_groups
from processors.background import USABLE_SECONDS
from processors.instruments import hyperspectral_sounders
from state import backups, maintenance, recovery, soundness
from state.maintenance import Damaged
from state.store import FILE_NAME, StateError

_CONNECT_SECONDS, _ECHO_SECONDS = 10.0, 3.0
_LARGEST_SCAN = 9_000_000  # bytes, of IASI. Its `filled` and `cleared` products are far larger.
_SLOW_BYTES_PER_SECOND = 250_000
_LITTLE_ROOM = 2 << 30  # bytes: one pass of IASI's products
_CREDENTIALS = (
    "check broker.username and its password; if systemd gives that to the service, name its file "
    "here in SOUNDERD_BROKER__PASSWORD_FILE"
)
_CLIENT_CERTIFICATE = (
    "check that broker.cert_file is set, is in date, and is from an authority that it trusts"
)
# The first key that occurs in the broker's or the system's error chooses the advice.
_BROKER_ADVICE = {
    "authorized": _CREDENTIALS,
    "password": _CREDENTIALS,
    "cert_file": _CLIENT_CERTIFICATE,
    "alert": _CLIENT_CERTIFICATE,  # the broker sends a TLS alert when it refuses ours
    "expired": "renew the broker's certificate, or set this machine's clock",
    "certificate": "check broker.ca_file, and that broker.host is the name in the certificate",
    "ssl": "check that broker.tls and broker.port agree",
    "subscription": "allow this user to subscribe",
    "refused": "start the broker, or mend broker.host and broker.port",
    "name": "mend broker.host",
}


class Verdict(Enum):
    OK = "ok"
    NOTE = "note"  # the service would run, but less well
    REJECTED = "bad"  # an input that it would pass over
    FIX = "FIX"


class Finding(NamedTuple):
    verdict: Verdict
    subject: str
    words: str

    def __str__(self) -> str:
        return f"{self.verdict.value:<6}{self.subject:<11}" + self.words.replace(
            "\n", "\n" + " " * 17
        )


_Found = Iterator[tuple[Verdict, str]]


def findings(config_file: Path | None) -> Iterator[Finding]:
    """One fault does not hide the next, unless it is in the config."""
    try:
        config = configs.load(config_file)
    except UsageError as error:
        yield Finding(Verdict.FIX, "config", str(error))
        return
    yield Finding(Verdict.OK, "config", str(config_file or "no file, so the defaults"))
    unavailable, running = _unavailable(config.metrics.host, config.metrics.port), None
    if unavailable and unavailable.errno == errno.EADDRINUSE:
        running = _running(config)
    trials: dict[str, Callable[[], _Found]] = {
        "metrics": lambda: _metrics(config, unavailable, running),
        "broker": lambda: _broker(config, running is not None),
        "feeder": lambda: _feeder(config, running),
        "folders": lambda: _folders(config),
        "responses": lambda: _responses(config),
        "tables": lambda: _tables(config),
        "state": lambda: _state(config),
        "forecast": lambda: _forecast(config),
    }
    for subject, trial in trials.items():
        try:
            yield from (Finding(verdict, subject, words) for verdict, words in trial())
        except (UsageError, StateError) as error:
            yield Finding(Verdict.FIX, subject, str(error))
        except OSError as error:
            words = f"{error.filename}: {error.strerror}; run this as the service's user"
            yield Finding(Verdict.FIX, subject, words)


def _running(config: Config) -> report.Report | None:
    try:
        return status.ask(config.metrics)
    except UsageError:
        return None


def _unavailable(host: str, port: int) -> OSError | None:
    """Why the port cannot be used. The probe only binds, so it disturbs no service."""
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError as error:
            return error
    return None


def _metrics(config: Config, unavailable: OSError | None, running: report.Report | None) -> _Found:
    address = f"{config.metrics.host}:{config.metrics.port}"
    if running and running["ready"]:
        yield Verdict.OK, f"a sounderd is running at {address}, and is ready"
    elif running:
        yield (
            Verdict.NOTE,
            f"a sounderd is running at {address}, but not ready: {running['why_not']}",
        )
    elif unavailable:
        yield Verdict.FIX, f"{address}: {unavailable.strerror}; set metrics.host or metrics.port"
    elif not config.broker and config.embedded.port == config.metrics.port:
        yield Verdict.FIX, "metrics.port and embedded.port are the same; change one"
    else:
        yield Verdict.OK, f"{address} is free; the service is not running"


def _broker(config: Config, running: bool) -> _Found:
    connector = Connector.of(config)
    if not config.broker and not running:
        if error := _unavailable(config.embedded.host, config.embedded.port):
            advice = "to use a broker that is there, add [broker]; else set embedded.port"
            yield Verdict.FIX, f"{connector.address}: {error.strerror}; {advice}"
        else:
            yield Verdict.OK, f"{connector.address} is free for the embedded broker"
        return
    topic = Topics(config.prefix).check
    try:
        echoed = asyncio.run(_echo(connector, Topics(config.prefix).all_scans, topic))
    except (BrokerError, TimeoutError) as error:
        reason = str(error) or f"no answer in {_CONNECT_SECONDS:g} s"
        advice = next(
            (words for sign, words in _BROKER_ADVICE.items() if sign in reason.lower()),
            "check that this is an MQTT port, and that broker.tls suits it",
        )
        yield Verdict.FIX, f"{connector.address}: {reason}; {advice}"
        return
    if echoed:
        yield Verdict.OK, f"{connector.address}: connected, subscribed and published"
        if config.broker:
            yield _size_limit(config, connector, topic)
    else:
        advice = f"allow this user to read and write {config.prefix}/#"
        yield Verdict.FIX, f"{connector.address}: a message to {topic} did not come back; {advice}"


def _size_limit(config: Config, connector: Connector, topic: str) -> tuple[Verdict, str]:
    async def passes(size: int) -> bool:
        async with asyncio.timeout(_CONNECT_SECONDS + size / _SLOW_BYTES_PER_SECOND):
            return await size_limit.passes(connector, topic, size, echoed=True)

    largest = f"{codec.MAX_MESSAGE_BYTES / 1e6:.0f} MB"
    try:
        bounds = asyncio.run(size_limit.search(passes, codec.MAX_MESSAGE_BYTES))
    except (BrokerError, TimeoutError) as error:
        reason = str(error) or "it took too long"
        return Verdict.NOTE, f"its size limit could not be tried with {largest}: {reason}"
    if bounds is None:
        return Verdict.OK, f"it takes messages of {largest}"
    words = f"its size limit is about {bounds[0]} bytes, and a product may take {largest}"
    harmless = not {"filled", "cleared"} & {*config.products} and bounds[0] > _LARGEST_SCAN
    return Verdict.NOTE if harmless else Verdict.FIX, f"{words}; {size_limit.REMEDY}"


async def _echo(connector: Connector, scans: str, topic: str) -> bool:
    """Whether a probe comes back, on a topic that neither the service nor its consumers read.

    A broker either hangs up on a forbidden message, or acknowledges and drops it. So only its
    return shows that it was let in.
    """
    probe = codec.pack({"v": 1, "check": secrets.token_hex(8)})
    async with asyncio.timeout(_CONNECT_SECONDS + _ECHO_SECONDS), connector.connect() as link:
        await link.subscribe(topic)
        try:
            await link.publish(topic, probe)
            async with asyncio.timeout(_ECHO_SECONDS):
                async for delivery in link.deliveries():
                    if delivery.payload == probe:
                        break
        except (TimeoutError, BrokerError):
            return False
        await link.subscribe(scans)  # last, so that no pass can crowd out the probe
    return True


def _feeder(config: Config, running: report.Report | None) -> _Found:
    """The feeders' status: from a running service, or else from their retained messages."""
    known = running["feeders"] if running else config.broker and asyncio.run(feeders.ask(config))
    for feeder in (known or {}).values():
        if problem := report.feeder_problem(feeder, time.time()):
            verdict = Verdict.REJECTED if feeder["status"] == "online" else Verdict.NOTE
            yield verdict, printable(f"{problem.what} {problem.remedy}")
        else:
            yield Verdict.OK, printable(report.feeder_words(feeder, time.time()))
    if running and not known:
        yield Verdict.NOTE, "none has reported; `sounderd feed --watch DIR` sends a decoder's files"


def _folders(config: Config) -> _Found:
    cache = os.environ.get("NUMBA_CACHE_DIR")
    folders = {
        "state_dir": config.state_dir,
        "files.dir": config.files.dir,
        "NUMBA_CACHE_DIR": Path(cache) if cache else None,
    }
    for key, folder in folders.items():
        if folder:
            yield _writable(key, folder)
    if os.getuid() == 0 and config.state_dir.is_dir() and (owner := config.state_dir.stat().st_uid):
        advice = f"to try the service's own permissions, use sudo -u '#{owner}' sounderd check"
        with suppress(KeyError):
            advice = advice.replace(f"'#{owner}'", config.state_dir.owner())
        yield Verdict.NOTE, f"root may write anywhere; {advice}"


def _writable(key: str, folder: Path) -> tuple[Verdict, str]:
    nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.lexists(one))
    if not nearest.is_dir():
        return Verdict.FIX, f"{key}: {nearest} is not a folder; move it, or name another"
    if not os.access(nearest, os.W_OK | os.X_OK):
        advice = "run this as the service's user, or give that user the folder"
        return Verdict.FIX, f"{key}: {nearest} cannot be written; {advice}"
    free = shutil.disk_usage(nearest).free
    words = f"{key}: {folder} {'can be written' if nearest == folder else 'will be made'}"
    if free < _LITTLE_ROOM:
        return Verdict.NOTE, f"{words}, but only {free / 1e6:.0f} MB are free; make room"
    return Verdict.OK, f"{words}, with {free / 1e9:.0f} GB free"


def _responses(config: Config) -> _Found:
    """Each file alone, so that all are reported; then together, as their names may clash."""
    settings, faults = config.broadband, 0
    for path in settings.response_files:
        try:
            bands = chosen_bands(configs.Broadband(nominal=(), response_files=(path,)))
        except UsageError as error:
            faults += 1
            yield Verdict.FIX, str(error)
        else:
            spans = (
                f"{b.name}, {b.wavenumber[0]:.1f} to {b.wavenumber[-1]:.1f} cm-1" for b in bands
            )
            yield Verdict.OK, "\n".join(spans)
    if not faults:
        chosen_bands(settings)


def _tables(config: Config) -> _Found:
    if config.super.tables_dir:
        for sounder in hyperspectral_sounders().values():
            for resolution in sounder.resolution:
                load_groups(resolution, config.super)
        yield Verdict.OK, f"the super channels in {config.super.tables_dir} can be used"


def _state(config: Config) -> _Found:
    path = config.state_dir / FILE_NAME
    if not path.exists():
        yield Verdict.OK, "there is none yet; the service will start from nothing"
        return
    try:
        soundness.require(path)
        contents = maintenance.read(path)
    except Damaged as error:
        backup = backups.last_good(config.state_dir) or "no backup, as there is no good one"
        advice = f"restore a backup, or the service will keep it aside and mend it from {backup}"
        raise StateError(f"{error}; {advice}") from None
    except StateError as error:
        advice = "" if ";" in str(error) else "; restore a backup, or move it away"
        if "I/O error" in str(error):  # the file itself may be sound
            advice = "; check its disk, and that this user can write there and in TMPDIR"
        raise StateError(f"{error}{advice}") from None
    count = len(list(state_views.records(contents, config)))
    for one in (path, config.state_dir / "lock"):
        if one.exists() and not os.access(one, os.W_OK):
            raise StateError(f"{one} cannot be written; give it to the service's user")
    yield Verdict.OK, f"{path} is sound: {count} records of {len(contents.seen)} streams"
    for aside in recovery.kept_aside(config.state_dir):
        yield Verdict.NOTE, f"{aside} holds a state that was damaged; check the disk, and delete it"


def _forecast(config: Config) -> _Found:
    folder = config.forecast_dir
    if not folder.is_dir():
        if config.forecasts.dir and (made := _writable("forecasts.dir", folder))[0] is Verdict.FIX:
            yield made
            return
    elif not os.access(folder, os.R_OK | os.X_OK):
        raise UsageError(f"forecasts.dir: {folder} cannot be read; let the service's user read it")
    forecasts, now = Forecasts([folder], config.forecasts.humidity_over), time.time()
    forecasts.refresh()
    for name, reason in forecasts.problems.items():
        yield Verdict.REJECTED, f"{name}: {reason}; replace it, or remove it"
    advice = (
        "no bias is learned without one, so run `sounderd forecasts fetch`, "
        f"or copy GRIB files into {folder}"
    )
    if not forecasts.available:
        yield Verdict.NOTE, f"there is none; {advice}"
        return
    nearest = min(forecasts.available, key=lambda one: abs(one.valid - now))
    words = f"the nearest is {nearest.label}, valid {report.ago(now - nearest.valid)}"
    if abs(nearest.valid - now) > USABLE_SECONDS:
        yield Verdict.NOTE, f"none is for now: {words}; {advice}"
    elif nearest.read() is None:
        yield Verdict.REJECTED, f"{words}, but its fields cannot be read; replace it"
    else:
        yield Verdict.OK, words
