"""The command line. Each command imports what it needs, so that the others start quickly."""

import asyncio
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
    Argument(metavar="FILE...", exists=True, dir_okay=False, help="BUFR files or recordings."),
]


class _Format(StrEnum):
    netcdf = "netcdf"
    scans = "scans"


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
    service.run(settings)


@app.command()
def feed(
    files: _Files,
    speed: Annotated[
        float | None,
        Option(metavar="N", min=0, help="N times real time. 0, the default, does not wait."),
    ] = None,
    config_file: _Config = None,
) -> None:
    """Publish level-1 files or recordings as scan lines."""
    from daemon import config, merge
    from daemon import feed as feeder

    settings = config.load(config_file)
    scans = merge.merged_scans(files, settings.known_platforms)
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
    format: Annotated[_Format, Option(help="netCDF, or a recording.")] = _Format.netcdf,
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


def main() -> None:
    """A user's mistake gets a message, never a traceback."""
    from daemon.broker import BrokerError
    from state.store import StateError

    try:
        app(prog_name="sounderd")
    except (UsageError, BrokerError, StateError) as error:
        _say(error)
        sys.exit(_WRONG_CALL)
    except OSError as error:
        _say(f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(_WRONG_CALL)
