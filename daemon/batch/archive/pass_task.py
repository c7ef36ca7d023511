"""One pass through the pipeline, on a worker."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from daemon.batch.archive.file_index import lasting
from daemon.batch.archive.partition import Excerpts, PassWindow
from daemon.batch.archive.result_cache import Refusal, Stamp
from daemon.batch.chains import outcome_of
from daemon.batch.output_files import Outputs
from daemon.batch.summary import Outcome, Summary
from daemon.config import Config
from daemon.errors import Rejected
from daemon.forecasts import Forecasts
from daemon.formats.products.writers import Format
from daemon.ingest.interleave import interleaved
from daemon.ingest.reader import items
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.pipeline import JOINED, Lost, Pipeline
from processors.atmosphere import Saturation
from state.ledger import Identity
from state.records import Kind, Value
from state.store import StateError, Store
from state.uncommitted import Uncommitted


class Record(NamedTuple):
    """A piece of rolling state, as it is stored."""

    kind: str
    stream: str
    content: bytes


class Job(NamedTuple):
    """All that a pass's result depends on, beside the config and the software."""

    of: PassWindow
    forecasts: list[Stamp]
    seen: list[Identity]  # those of its scans that the state has had already
    records: list[Record]  # the state that it starts from


class Result(NamedTuple):
    scans: int
    repeats: int
    on_climatology: int
    unread: list[Refusal]  # of the readers; most are in the files' surveys too
    refusals: list[Refusal]  # of the stages
    files: dict[str, int]  # names and sizes
    inputs: list[Path]
    records: list[Record]  # those that it changed
    seen: list[Identity]  # its new scans
    lasting: bool
    products: dict[str, str]  # the summary of each, as JSON


@dataclass
class _State(Uncommitted):
    """Starts from a job's records, and not from a store's."""

    given: list[Record] = field(default_factory=list)

    def get(self, kind: Kind[Value], stream: str) -> Value | None:
        if (kind, stream) not in self.records:
            for record in self.given:
                if (record.kind, record.stream) == (kind.name, stream):
                    return decoded(kind, record)
        return super().get(kind, stream)


def decoded(kind: Kind[Value], record: Record) -> Value:
    try:
        return kind.from_bytes(record.content)
    except Exception as error:
        raise StateError(f"the {record.kind} state of {record.stream} cannot be read") from error


def work(job: Job, config: Config, out: Path, format: Format) -> Result:
    inputs = [excerpt.file for excerpt in job.of.excerpts]
    for file in (*inputs, *job.forecasts):
        file.check()
    with ExitStack() as resources:
        run = _Run(job, config, resources.enter_context(Store(None)))
        outputs = resources.enter_context(Outputs(out, format, config))
        for product in run.products():
            if job.of.owns(product.scan.time):
                run.summary.add(product)
                outputs.write(product)
        files = outputs.finish()
    records: dict[tuple[Kind[Any], str], Any] = run.state.records
    return Result(
        run.summary.scans,
        run.summary.repeats,
        run.summary.on_climatology,
        run.unread,
        run.refusals,
        {path.name: path.stat().st_size for path in files},
        [file.path for file in inputs],
        [Record(kind.name, stream, kind.to_bytes(one)) for (kind, stream), one in records.items()],
        run.new,
        lasting(run.unread + run.refusals, run.reader.sources),
        {name: one.to_json() for name, one in run.summary.products.items()},
    )


class _Run:
    def __init__(self, job: Job, config: Config, store: Store) -> None:
        self._pass = job.of
        humidity_over = tuple(config.forecasts.humidity_over.items())
        self._pipeline = Pipeline(config, _forecasts(tuple(job.forecasts), humidity_over))
        self.reader = Excerpts(job.of, config.known_platforms, config.imager_bands)
        self.state = _State(store, scans=list(job.seen), given=job.records)
        self.summary = Summary()
        self.unread: list[Refusal] = []
        self.refusals: list[Refusal] = []
        self.new: list[Identity] = []

    def products(self) -> Iterator[Product]:
        """For HIRS and AVHRR, these include the products of the scans just outside the pass."""
        state, (early, late) = self.state, self._pass.context
        lost: Lost = []
        for scan in items(interleaved(self.reader, self.reader.sources, sort=False)):
            if isinstance(scan, Rejected):
                self.unread.append(Refusal.of(scan))
            elif scan.stream not in self._pass.streams or not early <= scan.time < late:
                continue
            elif (own := self._pass.owns(scan.time)) or self._pass.chain == JOINED:
                outcome = outcome_of(self._pipeline, scan, state, lost)
                if own:
                    self._count(scan, outcome)
                if isinstance(outcome, list):
                    yield from outcome
            elif not state.has_seen(scan.identity):  # a second copy may fall on this side of a cut
                state.scans.append(scan.identity)
        released = self._pipeline.release(self._pass.platform, state, self._pass.chain)
        backlog = self._pipeline.finish_backlog(self._pass.chain, state)
        lost += released.lost + backlog.lost
        self.refusals += [Refusal.of(why) for one, why in lost if self._pass.owns(one.time)]
        yield from released.products + backlog.products

    def _count(self, scan: Scan, outcome: Outcome) -> None:
        self.summary.count(outcome)
        if isinstance(outcome, Rejected):
            self.refusals.append(Refusal.of(outcome))
        elif outcome is not None:
            self.new += self.state.scans  # the next look for a repeat moves them on


@lru_cache(1)  # the next pass is likely to want the same
def _forecasts(
    files: tuple[Stamp, ...], humidity_over: tuple[tuple[str, Saturation], ...]
) -> Forecasts:
    forecasts = Forecasts([file.path for file in files], dict(humidity_over))
    forecasts.refresh()
    return forecasts
