"""`sounderd process`: the pipeline over files, with no broker."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from pathlib import Path

from daemon.batch.bulk_process import BulkProcess
from daemon.batch.chains import Chains, Sink
from daemon.batch.output_files import Outputs
from daemon.batch.summary import Summary
from daemon.config import Config
from daemon.errors import Rejected, UsageError
from daemon.forecasts import Forecasts
from daemon.formats.products.writers import Format
from daemon.ingest.interleave import merged_scans
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.pipeline import BULK, Pipeline, chain_of
from daemon.stages.common.background import background_of
from state.store import Store

log = logging.getLogger(__name__)


def open_forecasts(places: Sequence[Path], config: Config) -> Forecasts:
    """The named forecasts, which must all be sound; or else those in the config's folder.

    A named folder may hold other things too. What is passed over is logged.
    """
    folder = config.forecasts.dir
    if not places and folder and not folder.is_dir():
        raise UsageError(f"forecasts.dir: {folder} is not a folder")
    forecasts = Forecasts(places or ([folder] if folder else []), config.forecasts.humidity_over)
    forecasts.refresh()
    if places:
        strays = forecasts.unrelated.keys() - map(str, places) if forecasts.available else set()
        problems = {k: v for k, v in forecasts.problems.items() if k not in strays}
        if problems or not forecasts.available:
            problems = problems or {str(places[0]): "there is none in it"}
            raise UsageError("\n".join(f"{k} is not a forecast: {v}" for k, v in problems.items()))
    for name, reason in forecasts.problems.items():
        log.warning("forecast not used", extra={"files": name, "reason": reason})
    return forecasts


def process(
    paths: Sequence[Path],
    out: Path,
    format: Format,
    config: Config,
    state_dir: Path | None,
    forecasts: Forecasts,
    report: Callable[[Rejected], None],
    progress: Callable[[str], None] = lambda _: None,
    may_fork: bool = False,
) -> Summary:
    """Files into files."""
    scans = merged_scans(paths, config.known_platforms, config.imager_bands, [out])
    outputs = partial(Outputs, out, format, config)
    return run(scans, outputs, config, state_dir, forecasts, report, progress, may_fork)


def run(
    scans: Iterable[Scan | Rejected],
    open_outputs: Callable[[], AbstractContextManager[Sink]],
    config: Config,
    state_dir: Path | None,
    forecasts: Forecasts,
    report: Callable[[Rejected], None],
    progress: Callable[[str], None] = lambda _: None,
    may_fork: bool = False,
) -> Summary:
    """The state changes only once the products are in place, so a failed run can be repeated.

    With `may_fork`, the bulk chains run in a second process. The numbers are the same.
    """
    pipeline, bulk = Pipeline(config, forecasts), None

    def write(products: list[Product]) -> None:
        while products:  # each product's memory is then free for the next
            summary.add(products[0])
            outputs.write(products.pop(0))

    with Store(state_dir) as store, open_outputs() as outputs, ExitStack() as stack:
        chains = Chains(pipeline, store, write, report)
        summary = chains.summary
        for item in scans:
            if may_fork and isinstance(item, Scan) and chain_of(item.description) in BULK:
                if not bulk:
                    # Forecasts that are decoded before the fork serve both processes.
                    with suppress(Exception):  # the scan's stages will meet it too, and report it
                        background_of(item, forecasts)
                    bulk = BulkProcess(pipeline, store, open_outputs, report)
                    stack.callback(bulk.stop)
                bulk.take(item)
            else:
                chains.take(item)
            progress(f"{summary.scans + (bulk.scans if bulk else 0)} scans processed")
        if bulk:
            bulk.end()
        chains.release(lambda chain: not (bulk and chain in BULK))
        progress("finishing the files")
        outputs.close()
        if bulk:
            bulk.collect(summary, chains.changes)
        summary.files = outputs.finish() + (bulk.finish() if bulk else [])
        if state_dir:
            store.commit(chains.changes.whole())
    return summary
