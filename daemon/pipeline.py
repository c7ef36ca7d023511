"""The synchronous pipeline: a scan in; products and state changes out."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry

from daemon import catalogue
from daemon.config import Config
from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.messages.packing import Deflated
from daemon.messages.product import Product
from daemon.messages.scan import EMPTY, Scan
from daemon.stages import JOINED, Deferring, Job, Stage, Waiting
from daemon.stages.common.geometry import GeometryCheck
from processors.instruments import Instrument, instruments
from state.store import Changes, StateError

log = logging.getLogger(__name__)

__all__ = [
    "BULK",
    "JOINED",
    "Lost",
    "Pipeline",
    "Released",
    "chain_of",
    "internal_error",
    "stages_for",
]

# The chains whose products come by the megabyte.
BULK = frozenset({"hyperspectral", "geostationary"})


def chain_of(instrument: Instrument) -> str:
    """Each kind of instrument has its own chain of stages, but an imager goes with its sounder."""
    return JOINED if instrument.kind == "companion-imager" else instrument.kind


def stages_for(products: Iterable[str]) -> dict[str, dict[Any, set[str]]]:
    """For each chain, the classes of the stages that it runs, and the products wanted of each.

    A stage comes after those whose products it needs.
    """
    chains: dict[str, dict[Any, set[str]]] = {chain_of(one): {} for one in instruments().values()}

    def add(product: str, chain: str) -> None:
        for kind in catalogue.stages_of(product):
            if chain in kind.needs:
                for needed in kind.needs[chain]:
                    add(needed, chain)
                chains[chain].setdefault(kind, set()).add(product)

    for product in sorted(products, key=catalogue.NAMES.index):
        for chain in chains:
            add(product, chain)
    return chains


Lost = list[tuple[Scan, Rejected]]  # scans that had been waiting, to a fault of ours


class Released(NamedTuple):
    products: list[Product]
    lost: Lost


class Pipeline:
    """Scans of different chains share no state, and may be processed at once."""

    def __init__(
        self,
        config: Config,
        forecasts: Forecasts,
        registry: CollectorRegistry | None = None,
        defer: bool = False,
    ) -> None:
        """With `defer`, the driver finishes the jobs of the `deferring` stages when it chooses."""
        registry = registry or CollectorRegistry()
        self._published, chains = frozenset(config.products), stages_for(config.products)
        self._compact = config.packing == "compact"
        wanted: dict[Any, set[str]] = defaultdict(set)
        for kinds in chains.values():
            for kind, products in kinds.items():
                wanted[kind] |= products
        stages: dict[Any, Stage] = {
            kind: kind(config.model_copy(update={"products": tuple(products)}), forecasts, registry)
            for kind, products in wanted.items()
        }
        self._geometry = GeometryCheck(registry)
        self._stages = list(stages.values())
        self._chains = {chain: [stages[kind] for kind in kinds] for chain, kinds in chains.items()}
        self._waiting = {
            chain: [stage for stage in members if isinstance(stage, Waiting)]
            for chain, members in self._chains.items()
        }
        self.deferring = {
            chain: stage
            for chain, some in self._chains.items()
            for stage in some
            if isinstance(stage, Deferring)
        }
        self._defer, self._wait_seconds = defer, config.sounding.wait_seconds

    def warm_up(self) -> None:
        self._geometry.warm_up()
        for stage in self._stages:
            stage.warm_up()
        if self._compact:
            Deflated.of(np.zeros(1, np.float32), 1)

    def process(
        self, scan: Scan, changes: Changes, lost: Lost | None = None
    ) -> list[Product] | None:
        """The products that the scan's arrival completes, or None if it has come before.

        Its effect on the state is added to `changes`. A scan that raises Rejected adds nothing.
        A waiting scan that crashes a stage would do so at every later arrival. So those that wait
        are given up, and added to `lost`, if this scan goes through without them.
        """
        # Most scans are later than all before them, and need not be looked for.
        newest = scan.time - scan.identity.tolerance > changes.latest(scan.stream)
        if not newest and changes.has_seen(scan.fingerprint):
            return None
        chain = chain_of(scan.description)
        try:
            products = self._run(scan, chain, changes, newest)
        except Rejected as rejection:
            ours = rejection.cause == Cause.INTERNAL_ERROR and chain == JOINED
            if lost is None or not ours or scan.platform not in self.waiting(changes):
                raise
            products = self._run_alone(scan, changes, lost, rejection.reason)
        if not self._defer and chain in self.deferring:
            late = self.finish_backlog(chain, changes, scan)
            products += late.products
            if lost is not None:
                lost += late.lost
        return products

    def _run_alone(self, scan: Scan, changes: Changes, lost: Lost, fault: str) -> list[Product]:
        """Without the platform's waiting scans, which are given up if that helps."""
        buffers, waited = dict(changes.buffers), self.abandon(scan.platform, changes)
        try:
            products = self._run(scan, JOINED, changes, newest=False)
        except Rejected:
            changes.buffers = buffers
            raise
        lost += [(one, Rejected(Cause.INTERNAL_ERROR, fault, one.label)) for one in waited]
        return products

    def _run(self, scan: Scan, chain: str, changes: Changes, newest: bool) -> list[Product]:
        before = changes.records.copy(), changes.buffers.copy()
        products: list[Product] = []
        try:
            checked = self._geometry.checked(scan, changes)
            if not (newest or checked.empty) and changes.has_seen(checked.identity.marked(EMPTY)):
                checked = checked.model_copy(update={"second_copy": True})
            for stage in self._chains[chain]:
                products += stage.run(checked, changes, products)
        except StateError:
            raise  # no fault of the scan's, which must be tried again
        except Exception as error:
            changes.records, changes.buffers = before
            if isinstance(error, Rejected):
                raise error.within(scan.label) from None
            log.exception("stage failed", extra={"scan": scan.label})
            raise internal_error(error, scan.label) from error
        changes.scans.append(checked.identity)
        if checked is not scan and checked.empty and not scan.empty:
            # If this mislocated copy comes again, the lines that showed it up will have gone.
            changes.scans.append(scan.fingerprint)
        return products and self._wanted(products)

    def _wanted(self, products: list[Product]) -> list[Product]:
        """As they are published, without those that were made only for a later stage."""
        return [self._packed(one) for one in products if one.layout.name in self._published]

    def _packed(self, product: Product) -> Product:
        return replace(product, compact=True) if self._compact else product

    def waiting(self, changes: Changes, chain: str = JOINED) -> dict[str, float]:
        """The platforms that have scans held back, and the time of the latest."""
        found: dict[str, float] = {}
        for stage in self._waiting[chain]:
            for platform, time in stage.waiting(changes).items():
                found[platform] = max(time, found.get(platform, time))
        return dict(sorted(found.items()))

    def release(self, platform: str, changes: Changes, chain: str = JOINED) -> Released:
        """End the wait of a platform's scans. Their products go through the rest of the chain."""
        before = dict(changes.records), dict(changes.buffers)
        products: list[Product] = []
        try:
            for stage in self._chains[chain]:
                if isinstance(stage, Waiting):
                    products += stage.release(platform, changes, products)
                elif products:
                    products += stage.run(products[-1].scan, changes, products)
        except StateError:
            raise
        except Exception as error:
            changes.records, changes.buffers = before
            log.exception("stage failed", extra={"platform": platform})
            scans = self.abandon(platform, changes, chain)
            return Released([], [(scan, internal_error(error, scan.label)) for scan in scans])
        return Released(self._wanted(products), [])

    def abandon(self, platform: str, changes: Changes, chain: str = JOINED) -> list[Scan]:
        """Give up a platform's waiting scans, which cannot be finished."""
        return [scan for stage in self._waiting[chain] for scan in stage.abandon(platform, changes)]

    def finish(self, chain: str, job: Job, changes: Changes) -> Product:
        """The product of a job, which stays in the backlog; or Rejected."""
        try:
            return self._packed(self.deferring[chain].finish(job, changes))
        except (StateError, Rejected):
            raise
        except Exception as error:
            log.exception("stage failed", extra={"scan": job.label})
            raise internal_error(error) from error

    def finish_backlog(self, chain: str, changes: Changes, latest: Scan | None = None) -> Released:
        """Finish a chain's jobs: all of them, or those that are due once `latest` has come."""
        done = Released([], [])
        if not (stage := self.deferring.get(chain)):
            return done
        for job in stage.backlog(changes):
            if latest and not job.complete:
                waited = abs(latest.time - job.time) if latest.stream == job.stream else -1
                if waited < self._wait_seconds:
                    continue
            try:
                done.products.append(self.finish(chain, job, changes))
            except Rejected as fault:
                done.lost.append((job.scan, fault.within(job.label)))
            stage.remove(job, changes)
        return done

    def observe(self, product: Product) -> None:
        """Count a committed product in its stage's metrics."""
        for stage in self._chains[chain_of(product.scan.description)]:
            if product.layout in stage.layouts:
                stage.observe(product)


def internal_error(error: Exception, subject: str = "") -> Rejected:
    reason = f"a fault in sounderd ({type(error).__name__}); its log has the traceback"
    return Rejected(Cause.INTERNAL_ERROR, reason, subject)
