"""The command line. Each command imports what it needs, so that the others start quickly."""

import asyncio
import io
import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from daemon import __version__
from daemon.errors import UsageError

_REJECTED, _WRONG_CALL = 1, 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_Config = Annotated[
    Path | None,
    Option("--config", metavar="FILE", envvar="SOUNDERD_CONFIG", help="A TOML config."),
]
_Files = Annotated[
    list[Path],
    Argument(metavar="FILE...", exists=True, dir_okay=False, help="Level-1 files or recordings."),
]


class _Format(StrEnum):
    netcdf = "netcdf"
    scans = "scans"
    bufr = "bufr"


def _say(text: object) -> None:
    print(text, file=sys.stderr)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"sounderd {__version__}")
        raise typer.Exit


@app.callback()
def _sounderd(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Corrects satellite sounder scan lines as they arrive.

    Exit status: 0 done, 1 some input rejected, 2 wrong call or config.
    """


@app.command()
def demo(
    once: Annotated[bool, Option("--once", help="Exit when the first pass ends.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="For the pictures.")] = Path("demo-output"),
) -> None:
    """Run the real service on a simulated pass, and show its errors."""
    from daemon.demo.show import run as show

    show(out, once)


@app.command()
def run(config_file: _Config = None) -> None:
    """Run the service. With no broker configured, it starts its own on loopback."""
    from daemon import config, logs, service

    settings = config.load(config_file)
    logs.start(settings.log)
    service.run(settings, config_file)


@app.command()
def feed(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", exists=True, dir_okay=False, help="Level 1, or recordings."),
    ] = None,
    watch: Annotated[
        Path | None,
        Option(metavar="DIR", exists=True, file_okay=False, help="Send what comes here, for ever."),
    ] = None,
    speed: Annotated[
        float | None,
        Option(metavar="N", min=0, help="N times real time. 0, the default, does not wait."),
    ] = None,
    config_file: _Config = None,
) -> None:
    """Publish level-1 files or recordings as scan lines."""
    from daemon import config, logs, merge
    from daemon import feed as feeder
    from daemon import watch as watcher

    if bool(files) == bool(watch):
        raise UsageError("feed takes either files or --watch DIR")
    settings = config.load(config_file)
    logs.start(settings.log)
    if watch:
        watcher.watch(watch, settings, speed)
        return
    bands = settings.synthetic.channels.model_dump()
    scans = merge.merged_scans(files or [], settings.known_platforms, bands)
    summary = asyncio.run(feeder.feed(scans, settings, speed, _say))
    for stream, count in summary.sent.items():
        print(f"{stream}: {count} scans sent")
    if summary.sent and not summary.service_known:
        _say("warning: no sounderd service is known to this broker, so it may not keep these scans")
    raise typer.Exit(_REJECTED if summary.rejected else 0)


@app.command()
def process(
    files: _Files,
    out: Annotated[Path, Option(metavar="DIR", file_okay=False, help="For the products.")],
    format: Annotated[
        _Format,
        Option(help="bufr is for corrected AMSU-A and cleared HIRS; the rest are then netCDF."),
    ] = _Format.netcdf,
    config_file: _Config = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Start from this state, and keep it there.")
    ] = None,
    background: Annotated[
        list[Path] | None,
        Option(metavar="FILE", exists=True, help="A GRIB forecast, or a folder. May be repeated."),
    ] = None,
) -> None:
    """Process files with no broker."""
    from daemon import config, logs
    from daemon import process as batch

    settings = config.load(config_file)
    logs.start(settings.log)
    forecasts = batch.open_forecasts(background or [], settings)
    summary = batch.process(files, out, format.value, settings, state, forecasts, _say)
    for path in summary.files:
        print(path)
    _say(f"{summary.scans} scans processed, {summary.repeats} repeats, {summary.rejected} rejected")
    if summary.on_climatology:
        _say(
            f"{summary.on_climatology} scans had no forecast for their place within six hours, so "
            "they taught no bias; see --background"
        )
    raise typer.Exit(_REJECTED if summary.rejected else 0)


@app.command()
def tail(
    topics: Annotated[
        list[str] | None,
        Argument(metavar="[TOPIC]...", help="MQTT filters. Default: products and rejections."),
    ] = None,
    count: Annotated[int | None, Option(metavar="N", min=1, help="Exit after N messages.")] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Append the messages to this recording.")
    ] = None,
    config_file: _Config = None,
) -> None:
    """Watch topics, or record them."""
    from daemon import config
    from daemon import tail as watcher

    asyncio.run(watcher.tail(config.load(config_file), topics or [], count, record))


@app.command()
def tables(
    names: Annotated[list[str] | None, Argument(metavar="[TABLE]...", help="Default: all.")] = None,
    data: Annotated[
        Path | None,
        Option(metavar="DIR", exists=True, file_okay=False, help="Rebuild from this data folder."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write here, not over the installed tables.")
    ] = None,
    hitran: Annotated[
        Path | None,
        Option(metavar="FILE", exists=True, dir_okay=False, help="Your own HITRAN .par line list."),
    ] = None,
    least_correlation: Annotated[
        float | None, Option(min=0, max=1, metavar="R", help="Of super channels that are merged.")
    ] = None,
    span: Annotated[
        float | None, Option(min=0, metavar="CM-1", help="The most that a super channel covers.")
    ] = None,
    noisy_channels: Annotated[
        str | None, Option(metavar="LIST", help="To leave out of super channels: 7,120-135.")
    ] = None,
    pictures: Annotated[
        Path | None, Option(metavar="DIR", help="Draw the tables of super channels here.")
    ] = None,
) -> None:
    """Show what the shipped tables were built from, or rebuild them."""
    from daemon import rebuild
    from processors.tables import load
    from processors.training import catalogue, super_channels

    wanted = rebuild.chosen(names or [])
    noisy = None if noisy_channels is None else rebuild.channel_list(noisy_channels)
    limits: dict[str, Any] = {
        "least_correlation": least_correlation,
        "span": span,
        "noisy_channels": noisy,
    }
    limits = {name: value for name, value in limits.items() if value is not None}
    if noisy and not (len(wanted) == 1 and wanted[0].startswith("super-")):
        raise UsageError("--noisy-channels is for one table of super channels; name it")
    if data:
        recipes = catalogue.builders(hitran, super_channels.Settings(**limits))
        found = rebuild.rebuild({name: recipes[name] for name in wanted}, data, out)
    elif out or hitran or limits:
        raise UsageError("rebuilding needs --data, the folder of reference data")
    else:
        found = [load(name) for name in wanted]
    rebuild.show(found, pictures)


@app.command()
def status(
    as_json: Annotated[bool, Option("--json", help="For programs.")] = False,
    config_file: _Config = None,
) -> None:
    """Ask a running service how it is. Exit status 1 if it is not ready."""
    from daemon import config
    from daemon.upkeep import status as service

    report = service.ask(config.load(config_file).metrics)
    print(json.dumps(report, indent=2) if as_json else service.screen(report))
    raise typer.Exit(0 if report["ready"] else _REJECTED)


@app.command()
def check(config_file: _Config = None) -> None:
    """Try the config, broker, folders, state and forecast, and say what to fix."""
    from daemon.upkeep.check import Verdict, findings

    verdicts = set()
    for finding in findings(config_file):
        print(finding, flush=True)
        verdicts.add(finding.verdict)
    if Verdict.FIX in verdicts:
        raise typer.Exit(_WRONG_CALL)
    raise typer.Exit(_REJECTED if Verdict.REJECTED in verdicts else 0)


@app.command()
def plot(
    paths: Annotated[
        list[Path] | None,
        Argument(
            metavar="[PATH]...",
            exists=True,
            help="Products as netCDF or recordings; a state or a backup. Default: the state.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", file_okay=False, help="For the pictures.")] = Path(),
    channel: Annotated[
        str | None, Option(metavar="N", help="The channel to map, or a band's name.")
    ] = None,
    config_file: _Config = None,
) -> None:
    """Draw products and state as PNG files."""
    from daemon import config
    from daemon.plots import command

    settings = config.load(config_file)
    refused = command.plot(paths or [settings.state_dir], out, channel, settings, print, _say)
    raise typer.Exit(_REJECTED if refused else 0)


_state = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(_state, name="state", help="Show, export, back up or reset what has been learned.")
_State = Annotated[
    Path | None,
    Option("--state", metavar="PATH", help="A state folder or a backup. Default: state_dir."),
]
_Target = Annotated[Path, Argument(metavar="FILE", dir_okay=False, help="A new file.")]


@_state.command()
def show(place: _State = None, config_file: _Config = None) -> None:
    """Say what is known of each platform and instrument."""
    from daemon import config
    from daemon.upkeep import state

    settings = config.load(config_file)
    print(state.show(place or settings.state_dir, settings))


@_state.command()
def export(target: _Target, place: _State = None, config_file: _Config = None) -> None:
    """Write what has been learned as netCDF."""
    from daemon import config
    from daemon.upkeep import state

    settings = config.load(config_file)
    state.export(place or settings.state_dir, target, settings)
    print(target)


@_state.command()
def backup(target: _Target, place: _State = None, config_file: _Config = None) -> None:
    """Copy the state to one file. The service may be running."""
    from daemon import config
    from state import maintenance

    maintenance.back_up(place or config.load(config_file).state_dir, target)
    print(target)


@_state.command()
def reset(
    name: Annotated[str, Argument(metavar="PLATFORM[/INSTRUMENT]", help="As `show` names it.")],
    channel: Annotated[int | None, Option(metavar="N", help="Only this channel.")] = None,
    forget_scans: Annotated[
        bool, Option("--forget-scans", help="Let scans that have come be processed again.")
    ] = False,
    place: _State = None,
    config_file: _Config = None,
) -> None:
    """Forget a platform, an instrument or a channel. Stop the service first."""
    from daemon import config
    from daemon.upkeep import state

    settings = config.load(config_file)
    print(state.reset(place or settings.state_dir, name, channel, forget_scans, settings))


def main() -> None:
    """A user's mistake gets a message, never a traceback."""
    from daemon.broker import BrokerError
    from state.store import StateError

    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII locale cannot print every path
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="sounderd")
    except (UsageError, BrokerError, StateError) as error:
        _say(error)
        sys.exit(_WRONG_CALL)
    except OSError as error:
        _say(f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(_WRONG_CALL)
