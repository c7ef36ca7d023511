"""The pipeline over a long series of scans, in one process."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from daemon.batch.summary import Outcome, Summary
from daemon.errors import Rejected
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.pipeline import JOINED, Lost, Pipeline, Released, chain_of
from state.store import Changes, Store
from state.uncommitted import Uncommitted


class Sink(Protocol):
    """Where the products go."""

    def write(self, product: Product) -> None: ...

    def close(self) -> None:
        """Do all that could fail for want of room."""

    def finish(self) -> list[Path]:
        """After `close`: put the files in place."""


def outcome_of(pipeline: Pipeline, scan: Scan, changes: Changes, lost: Lost) -> Outcome:
    try:
        return pipeline.process(scan, changes, lost)
    except Rejected as rejection:
        return rejection


class Chains:
    def __init__(
        self,
        pipeline: Pipeline,
        store: Store,
        write: Callable[[list[Product]], None],
        report: Callable[[Rejected], None],
    ) -> None:
        """`summary` counts the scans; their products are left for `write` to add."""
        self._pipeline, self._write, self._report = pipeline, write, report
        self.summary, self.changes = Summary(), Uncommitted(store)
        self._used, self._lost = {JOINED: None}, Lost()

    def take(self, item: Scan | Rejected) -> None:
        outcome: Outcome = item if isinstance(item, Rejected) else self._process(item)
        self.summary.count(outcome)
        if isinstance(outcome, Rejected):
            self._report(outcome)
        elif outcome:
            self._write(outcome)

    def release(self, is_ours: Callable[[str], bool]) -> None:
        """After the last scan: finish those that wait for others, in these chains."""
        pipeline, changes = self._pipeline, self.changes
        self._add(Released([], self._lost))
        for chain in filter(is_ours, self._used):
            for platform in pipeline.waiting(changes, chain):
                self._add(pipeline.release(platform, changes, chain))
        for chain in filter(is_ours, pipeline.deferring):
            self._add(pipeline.finish_backlog(chain, changes))

    def _process(self, scan: Scan) -> Outcome:
        self._used[chain_of(scan.description)] = None
        return outcome_of(self._pipeline, scan, self.changes, self._lost)

    def _add(self, released: Released) -> None:
        self._write(released.products)
        for _, fault in released.lost:
            self.take(fault)
