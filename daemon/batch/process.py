"""`sounderd process`: the pipeline over files, with no broker."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Protocol

from daemon.batch.chain_threads import Chains, Outcome
from daemon.batch.output_files import Outputs
from daemon.config import Config
from daemon.errors import Rejected, UsageError
from daemon.forecasts import Forecasts
from daemon.formats.products.summary import ProductSummary
from daemon.formats.products.writers import Format
from daemon.ingest.interleave import merged_scans
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.pipeline import Pipeline
from daemon.stages import corrected
from state.store import Store

log = logging.getLogger(__name__)


class Sink(Protocol):
    """Where the products go."""

    def write(self, product: Product) -> None: ...

    def finish(self) -> list[Path]: ...


@dataclass
class Summary:
    scans: int = 0
    repeats: int = 0
    rejected: int = 0
    on_climatology: int = 0
    files: list[Path] = field(default_factory=list)
    products: dict[str, ProductSummary] = field(default_factory=dict)  # by stream and product

    def count(self, outcome: Outcome) -> None:
        """What became of one scan."""
        if outcome is None:
            self.repeats += 1
        elif isinstance(outcome, Rejected):
            self.rejected += 1
        else:
            self.scans += 1
            self.on_climatology += any(
                one.layout is corrected.LAYOUT and one.background == "climatology"
                for one in outcome
            )

    def add(self, product: Product) -> None:
        name = f"{product.scan.stream}/{product.layout.name}"
        self.products[name] = (self.products.get(name) or ProductSummary()).with_scan(product)

    def merge(self, name: str, more: ProductSummary) -> None:
        self.products[name] = self.products[name] + more if name in self.products else more

    def product_lines(self) -> Iterator[str]:
        for name, summary in sorted(self.products.items()):
            yield f"{name}: {summary}"
        if self.scans and not self.products:
            yield "no product was made: none of those asked for comes from these instruments alone"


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
) -> Summary:
    """Files into files."""
    scans = merged_scans(paths, config.known_platforms, config.imager_bands, [out])
    outputs = partial(Outputs, out, format, config)
    return run(scans, outputs, config, state_dir, forecasts, report, progress)


def run(
    scans: Iterable[Scan | Rejected],
    open_outputs: Callable[[], AbstractContextManager[Sink]],
    config: Config,
    state_dir: Path | None,
    forecasts: Forecasts,
    report: Callable[[Rejected], None],
    progress: Callable[[str], None] = lambda _: None,
) -> Summary:
    """The state changes only once the products are in place, so a failed run can be repeated."""
    summary, pipeline = Summary(), Pipeline(config, forecasts)
    with (
        Store(state_dir) as store,
        open_outputs() as outputs,
        closing(Chains(pipeline, store)) as chains,
    ):
        # All files are read and written on this thread, since HDF5 is not thread-safe.
        for outcome in chains.outcomes(scans):
            summary.count(outcome)
            progress(f"{summary.scans} scans processed")
            if isinstance(outcome, Rejected):
                report(outcome)
                continue
            while outcome:  # each product's memory is then free for the next scan's
                summary.add(outcome[0])
                outputs.write(outcome.pop(0))
        for released in chains.release():
            for product in released.products:
                summary.add(product)
                outputs.write(product)
            for _, fault in released.lost:
                summary.count(fault)
                report(fault)
        progress("finishing the files")
        summary.files = outputs.finish()
        if state_dir:
            store.commit(chains.changes())
    return summary
