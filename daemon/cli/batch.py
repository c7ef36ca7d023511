"""The commands that turn files into other files."""

import shlex
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon import catalogue
from daemon.cli import progress
from daemon.cli.common import REJECTED, ConfigFile, say
from daemon.cli.malloc_tuning import tuned_for_bulk
from daemon.errors import UsageError

_Files = Annotated[
    list[Path],
    Argument(metavar="FILE...", exists=True, help="Level-1 files, recordings, or folders of them."),
]


class _Format(StrEnum):
    netcdf = "netcdf"
    scans = "scans"
    bufr = "bufr"


def process(
    files: _Files,
    out: Annotated[Path, Option(metavar="DIR", file_okay=False, help="For the products.")],
    format: Annotated[
        _Format,
        Option(help="bufr is for corrected AMSU-A and cleared HIRS; the rest are then netCDF."),
    ] = _Format.netcdf,
    product: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Make this product, and not the config's. May be repeated."),
    ] = None,
    filled_tb: Annotated[
        bool, Option("--filled-tb", help="Add brightness temperatures to filled, in netCDF.")
    ] = False,
    config_file: ConfigFile = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Start from this state, and keep it there.")
    ] = None,
    background: Annotated[
        list[Path] | None,
        Option(metavar="FILE", exists=True, help="A GRIB forecast, or a folder. May be repeated."),
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Spread passes over N local workers.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Spread passes over a Dask scheduler's workers.")
    ] = None,
) -> None:
    """Process files with no broker."""
    if workers and scheduler is not None:
        raise UsageError("process takes either --workers or --scheduler")
    where = workers or scheduler
    if where is not None and not find_spec("distributed"):
        raise UsageError(
            "--workers and --scheduler need the dask extra; in the clone, run "
            ".venv/bin/uv sync --locked --inexact --no-dev --extra dask"
        )
    with tuned_for_bulk():
        if background or config_file:  # the forecasts' decoder starts while the rest is imported
            from daemon.formats import sandbox

            sandbox.start("daemon.formats.grib.worker")
        from daemon import config, logs
        from daemon.batch import process as batch

    settings = config.load(config_file and config_file.absolute() if where else config_file)
    if product:
        settings = settings.model_copy(update={"products": catalogue.chosen(product)})
    if filled_tb:
        with_tb = settings.files.model_copy(update={"filled_tb": True})
        settings = settings.model_copy(update={"files": with_tb})
    logs.start(settings.log)
    with progress.shown("at work on the first scans") as line:
        forecasts = batch.open_forecasts(background or [], settings)
        if where is None:
            summary = batch.process(
                files, out, format.value, settings, state, forecasts, say, line.show, may_fork=True
            )
        else:
            from daemon.batch.archive import run

            summary = spread = run.process(
                files, out, format.value, settings, state, forecasts, say, where, line.show
            )
            say(f"{spread.passes} passes, of which {spread.skipped} were done already")
    for path in summary.files:
        print(path)
    say(f"{summary.scans} scans processed, {summary.repeats} repeats, {summary.rejected} rejected")
    if summary.on_climatology:
        say(
            f"{summary.on_climatology} scans had no forecast for their place within six hours, so "
            "they did not update the bias; see --background"
        )
        if forecasts.available:
            say(f"the forecasts are valid at {forecasts.describe()}")
    if summary.repeats:
        say(_about_repeats(state))
    for words in summary.product_lines():
        say(words)
    raise typer.Exit(REJECTED if summary.rejected else 0)


def _about_repeats(state: Path | None) -> str:
    if state is None:
        return "the repeats came twice in these files, and the first copy of each was taken"
    return (
        "repeats make no product: to process again what the state has seen, leave out --state, or "
        f"run `sounderd state reset PLATFORM --forget-scans --state {shlex.quote(str(state))}`, "
        "which also forgets what was learned"
    )


def plot(
    paths: Annotated[
        list[Path] | None,
        Argument(
            metavar="[PATH]...",
            exists=True,
            help="Products, or folders of them; a state or a backup. Default: the state.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", file_okay=False, help="For the pictures.")] = Path(),
    channel: Annotated[
        str | None,
        Option(
            "--channel",
            "--level",
            metavar="N",
            help="The channel to map, a band's name, or a level in hPa.",
        ),
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Draw products and state as PNG files."""
    from daemon import config
    from daemon.plots import command

    settings = config.load(config_file)
    with progress.shown("drawing"):
        refused = command.plot(paths or [settings.state_dir], out, channel, settings, print, say)
    raise typer.Exit(REJECTED if refused else 0)
