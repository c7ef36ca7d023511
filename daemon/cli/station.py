"""The commands that run a station, or talk to a running one."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli import progress
from daemon.cli.common import REJECTED, WRONG_CALL, ConfigFile, StationConfig, say
from daemon.cli.malloc_tuning import tuned_for_bulk
from daemon.errors import UsageError


def demo(
    once: Annotated[bool, Option("--once", help="Exit when the first pass ends.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="For the pictures.")] = Path("demo-output"),
) -> None:
    """Run the real service on a simulated pass, and show its errors."""
    from daemon.demo.run import run as show

    show(out, once)


def run(config_file: ConfigFile = None) -> None:
    """Run the service. With no broker configured, it starts its own on loopback."""
    with tuned_for_bulk():
        from daemon import config, logs
        from daemon.service import main

    settings = config.load(config_file)
    logs.start(settings.log)
    main.run(settings, config_file)


def feed(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", exists=True, help="Level-1 files, recordings, or folders."),
    ] = None,
    watch: Annotated[
        Path | None,
        Option(metavar="DIR", exists=True, file_okay=False, help="Send what comes here, for ever."),
    ] = None,
    speed: Annotated[
        float | None,
        Option(metavar="N", min=0, help="N times real time. 0, the default, does not wait."),
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Publish level-1 files or recordings as scan lines."""
    import asyncio

    from daemon import config, logs
    from daemon.feeder import publish as feeder
    from daemon.feeder import watch as watcher
    from daemon.ingest import interleave

    if bool(files) == bool(watch):
        raise UsageError("feed takes either files or --watch DIR")
    settings = config.load(config_file)
    logs.start(settings.log)
    if watch:
        watcher.watch(watch, settings, speed)
        return
    scans = interleave.merged_scans(files or [], settings.known_platforms, settings.imager_bands)
    with progress.shown("reading the files") as line:
        summary = asyncio.run(feeder.feed(line.counted(scans, "scans read"), settings, speed, say))
    for stream, count in summary.sent.items():
        print(f"{stream}: {count} scans sent")
    if summary.sent and not summary.service_known:
        say("warning: no sounderd service is known to this broker, so it may not keep these scans")
    raise typer.Exit(REJECTED if summary.rejected else 0)


def tail(
    topics: Annotated[
        list[str] | None,
        Argument(metavar="[TOPIC]...", help="MQTT filters. Default: products and rejections."),
    ] = None,
    count: Annotated[int | None, Option(metavar="N", min=1, help="Exit after N messages.")] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Append the messages to this recording.")
    ] = None,
    config_file: StationConfig = None,
) -> None:
    """Watch topics, or record them."""
    import asyncio

    from daemon import config
    from daemon.admin import tail as watcher

    asyncio.run(watcher.tail(config.load(config_file), topics or [], count, record))


def status(
    as_json: Annotated[bool, Option("--json", help="For programs.")] = False,
    config_file: StationConfig = None,
) -> None:
    """Ask a running service how it is. Exit status 1 if it is not ready."""
    from daemon import config
    from daemon.admin.status import ask, screen

    report = ask(config.load(config_file).metrics)
    print(json.dumps(report, indent=2) if as_json else screen(report))
    raise typer.Exit(0 if report["ready"] else REJECTED)


def check(config_file: StationConfig = None) -> None:
    """Try the config, broker, folders, state and forecast, and say what to fix."""
    from daemon.admin.check import Verdict, findings

    verdicts = set()
    with progress.shown("checking"):
        for finding in findings(config_file):
            print(finding, flush=True)
            verdicts.add(finding.verdict)
    if Verdict.FIX in verdicts:
        raise typer.Exit(WRONG_CALL)
    raise typer.Exit(REJECTED if Verdict.REJECTED in verdicts else 0)
