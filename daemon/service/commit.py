"""What the service does with a batch of deliveries, off the event loop: decode, process, commit."""

import logging
import threading
import time
from collections.abc import Sequence

from daemon.config import Config
from daemon.errors import Cause, Rejected, quoted
from daemon.messages import codec
from daemon.messages.product import Product
from daemon.messages.rejection import notice
from daemon.messages.scan import Scan, admit
from daemon.messages.topics import Topics
from daemon.mqtt.client import Delivery
from daemon.pipeline import BULK, JOINED, Lost, Pipeline, Released, chain_of, internal_error
from daemon.service.metrics import Metrics
from daemon.service.page.history import History
from daemon.service.pass_files.grouping import Passes
from daemon.service.poison_messages import Crashes
from daemon.stages import Deferring, Job
from processors.instruments import instruments
from processors.platform_names import platform_name
from state.outbox import Bulk, Outgoing
from state.store import Changes, StateError, Store

log = logging.getLogger(__name__)

# An imager line this many seconds after every waiting scan is of no use to them.
_USEFUL_SECONDS = 60.0


class Committer:
    def __init__(self, config: Config, pipeline: Pipeline, store: Store, metrics: Metrics) -> None:
        self._topics, self._platforms = Topics(config.prefix), config.known_platforms
        self._instance = config.instance
        self._pipeline, self._store, self._metrics = pipeline, store, metrics
        self.passes = Passes(config, store)
        self.history = History(config)
        self.crashes = Crashes(config.state_dir)
        self._wait_seconds = config.clearing.wait_seconds
        self._heard: dict[str, float] = {}  # when each platform's waiting scans last got something
        self._computing = {chain_of(one): threading.Lock() for one in instruments().values()}

    def until_computed(self, chain: str) -> None:
        """Wait until the chain's stages are done with the scan in hand, if there is one."""
        with self._computing[chain]:
            pass

    def use(self, config: Config, pipeline: Pipeline) -> None:
        """Go on with a reloaded config. No batch may be under way."""
        self._platforms, self._wait_seconds = config.known_platforms, config.clearing.wait_seconds
        self._pipeline = pipeline
        self.passes.use(config)

    def take(self, deliveries: Sequence[Delivery]) -> set[bool]:
        """Commit every delivery's outcome, and say which queues got any: True is bulk.

        After StateError, it can be called again. Any other exception would come again at every
        start, so the delivery that causes it is singled out and rejected.
        """
        try:
            return self._take(deliveries)
        except StateError:
            raise
        except Exception as error:
            if len(deliveries) > 1:
                return set().union(*(self.take([one]) for one in deliveries))
            log.exception("a scan's products could not be committed")
            [delivery], fault = deliveries, internal_error(error)
            notice = self._notice(fault, delivery.topic, delivery.payload)
            self._store.commit(Changes(self._store, outgoing=[notice]))
            self._count_refusal(fault)
            return {False}

    def _take(self, deliveries: Sequence[Delivery]) -> set[bool]:
        changes = Changes(self._store)
        done: list[tuple[Scan, list[Product] | None]] = []
        refused: list[Rejected] = []
        lost: Lost = []
        for delivery in deliveries:
            try:
                with self.crashes.handling(delivery.payload):
                    scan = self._decode(delivery)
                    with self._computing[chain_of(scan.description)]:
                        products = self._pipeline.process(scan, changes, lost)
            except Rejected as rejection:
                refused.append(rejection)
                changes.outgoing.append(self._notice(rejection, delivery.topic, delivery.payload))
            else:
                done.append((scan, products))
                changes.outgoing += map(self._outgoing, products or ())
        for scan, fault in lost:
            refused.append(fault)
            changes.outgoing.append(self._notice(fault, self._topics.scan(scan), scan.encode()))
        joined = [
            scan for scan, made in done if made is not None and chain_of(scan.description) == JOINED
        ]
        waiting = self._pipeline.waiting(changes) if joined else {}
        self.passes.commit(changes, [one for _, made in done for one in made or ()])

        for scan in joined:
            if scan.time < waiting.get(scan.platform, 0) + _USEFUL_SECONDS:
                self._heard[scan.platform] = time.monotonic()
        for refusal in refused:
            self._count_refusal(refusal)
        for scan, products in done:
            self._count(scan, products)
        return {isinstance(one, Bulk) for one in changes.outgoing}

    def end_waits(self, listening_since: float) -> bool:
        """Commit the products of scans that have waited long enough; False if there are none.

        Only the time since `listening_since`, on the monotonic clock, counts as waiting.
        """
        now, waiting = time.monotonic(), self._pipeline.waiting(Changes(self._store))
        ended = [
            platform
            for platform in waiting
            if now - max(self._heard.get(platform, 0), listening_since) > self._wait_seconds
        ]
        for platform in ended:
            changes = Changes(self._store)
            try:
                with self.crashes.handling(f"{platform} {waiting[platform]}".encode()):
                    self._end_wait(platform, self._pipeline.release(platform, changes), changes)
            except StateError:
                raise
            except Exception as error:  # it would come again at every start
                log.exception("waiting scans could not be finished", extra={"platform": platform})
                changes = Changes(self._store)
                fault = error if isinstance(error, Rejected) else internal_error(error)
                scans = self._pipeline.abandon(platform, changes)
                lost = [(scan, fault.within(scan.label)) for scan in scans]
                self._end_wait(platform, Released([], lost), changes)
        return bool(ended)

    def _end_wait(self, platform: str, released: Released, changes: Changes) -> None:
        changes.outgoing += map(self._outgoing, released.products)
        for scan, fault in released.lost:
            changes.outgoing.append(self._notice(fault, self._topics.scan(scan), scan.encode()))
        self.passes.commit(changes, released.products)

        log.info("wait ended", extra={"platform": platform, "products": len(released.products)})
        for product in released.products:
            self._count_product(product)
        for _, fault in released.lost:
            self._count_refusal(fault)

    def commit_deferred(
        self, stage: Deferring, done: Sequence[tuple[Job, Product | Rejected]]
    ) -> None:
        """Commit the outcomes of jobs. Their products go in the bulk queue, behind no scan's."""
        changes = Changes(self._store)
        products = [outcome for _, outcome in done if isinstance(outcome, Product)]
        changes.outgoing += (Bulk(self._topics.product(one), one.pieces()) for one in products)
        for job, outcome in done:
            stage.remove(job, changes)
            if isinstance(outcome, Rejected):
                changes.outgoing.append(
                    self._notice(outcome, self._topics.scan(job.scan), job.content)
                )
        self.passes.commit(changes, products)

        for _, outcome in done:
            if isinstance(outcome, Rejected):
                self._count_refusal(outcome)
            else:
                self._count_product(outcome)

    def _outgoing(self, product: Product) -> Outgoing | Bulk:
        if chain_of(product.scan.description) in BULK:
            return Bulk(self._topics.product(product), product.pieces())
        return Outgoing(self._topics.product(product), product.encode())

    def _decode(self, delivery: Delivery) -> Scan:
        try:
            scan = admit(codec.unpack(delivery.payload), self._platforms)
        except Rejected:
            raise
        except Exception as error:  # unhandled, the message would stop every restart too
            log.exception("decoding failed")
            reason = f"it could not be decoded ({type(error).__name__})"
            raise Rejected(Cause.INTERNAL_ERROR, reason) from error
        *before, platform, instrument = f"/{delivery.topic.lower()}".split("/")
        topic = "/".join([*before, platform_name(platform, self._platforms) or "", instrument])[1:]
        if topic != (expected := self._topics.scan(scan)).lower():
            reason = f"it came on {quoted(delivery.topic)}; expected {expected}"
            raise Rejected(Cause.WRONG_TOPIC, reason, scan.label)
        return scan

    def _notice(self, rejection: Rejected, topic: str, payload: bytes) -> Outgoing:
        return Outgoing(self._topics.rejected, notice(rejection, self._instance, topic, payload))

    def _count(self, scan: Scan, products: list[Product] | None) -> None:
        stream = scan.platform, scan.instrument
        log.debug("scan repeated" if products is None else "scan done", extra={"scan": scan.label})
        if products is None:
            self._metrics.repeats.labels(*stream).inc()
            return
        self._metrics.count_scan(scan)
        for product in products:
            self._count_product(product)

    def _count_product(self, product: Product) -> None:
        scan = product.scan
        self._metrics.products.labels(scan.platform, scan.instrument, product.layout.name).inc()
        self.history.add(product)
        try:
            self._pipeline.observe(product)
        except Exception:  # the product is committed, and must be sent all the same
            log.exception("a product could not be counted", extra={"scan": scan.label})

    def _count_refusal(self, refusal: Rejected) -> None:
        self._metrics.count_rejection(refusal)
        log.warning("rejected", extra={"cause": refusal.cause, "reason": str(refusal)})
