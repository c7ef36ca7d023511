"""`sounderd process`: the pipeline over files, with no broker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from daemon.config import Config
from daemon.errors import Rejected, UsageError
from daemon.forecasts import Forecasts
from daemon.merge import merged_scans
from daemon.outputs import Format, Outputs
from daemon.pipeline import Pipeline
from daemon.stages import corrected
from state.store import Changes, Store

_SCANS_PER_COMMIT = 200  # keeps the search for repeats among uncommitted scans short


@dataclass
class Summary:
    scans: int = 0
    repeats: int = 0
    rejected: int = 0
    on_climatology: int = 0
    files: list[Path] = field(default_factory=list)


def open_forecasts(places: Sequence[Path], config: Config) -> Forecasts:
    """The named forecasts, which must all be usable; or else those in the config's folder."""
    if not places and config.forecasts.dir and not config.forecasts.dir.is_dir():
        raise UsageError(f"forecasts.dir: {config.forecasts.dir} is not a folder")
    forecasts = Forecasts(places or ([config.forecasts.dir] if config.forecasts.dir else []))
    forecasts.refresh()
    if places and (forecasts.problems or not forecasts.available):
        problems = forecasts.problems or {str(places[0]): "there is none in it"}
        raise UsageError("\n".join(f"{k} is not a forecast: {v}" for k, v in problems.items()))
    return forecasts


def process(
    paths: Sequence[Path],
    out: Path,
    format: Format,
    config: Config,
    state_dir: Path | None,
    forecasts: Forecasts,
    report: Callable[[Rejected], None],
) -> Summary:
    """The state changes only once the files are in place, so a failed run can be repeated."""
    pipeline, summary = Pipeline(config, forecasts), Summary()
    with Store(state_dir) as store, store.transaction(), Outputs(out, format, config) as outputs:
        changes = Changes(store)
        bands = config.synthetic.channels.model_dump()
        for scan in merged_scans(paths, config.known_platforms, bands):
            try:
                if isinstance(scan, Rejected):
                    raise scan
                products = pipeline.process(scan, changes)
            except Rejected as rejection:
                summary.rejected += 1
                report(rejection)
                continue
            if products is None:
                summary.repeats += 1
                continue
            summary.scans += 1
            summary.on_climatology += any(
                one.layout is corrected.LAYOUT and one.background == "climatology"
                for one in products
            )
            for product in products:
                outputs.write(product)
            if len(changes.scans) >= _SCANS_PER_COMMIT:
                store.commit(changes)
                changes = Changes(store)
        for platform in pipeline.waiting(changes):
            released = pipeline.release(platform, changes)
            for product in released.products:
                outputs.write(product)
            for _, fault in released.lost:
                summary.rejected += 1
                report(fault)
        store.commit(changes)
        summary.files = outputs.finish()
    return summary
