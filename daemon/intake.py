"""What the service does with a batch of deliveries, off the event loop: decode, process, commit."""

import logging
import time
from collections.abc import Sequence

from daemon import codec
from daemon.broker import Delivery
from daemon.config import Config
from daemon.errors import Cause, Rejected, quoted
from daemon.metrics import Metrics
from daemon.pipeline import Pipeline
from daemon.product import Product
from daemon.scan import VERSION, Scan, admit
from daemon.topics import Topics
from state.store import Changes, Outgoing, Store

log = logging.getLogger(__name__)

# A refused message this small comes back in its rejection, so that it can be mended and sent again.
_ECHOED_BYTES = 256 << 10
_TOPIC_CHARACTERS = 256


class Intake:
    def __init__(self, config: Config, pipeline: Pipeline, store: Store, metrics: Metrics) -> None:
        self._topics, self._platforms = Topics(config.prefix), config.known_platforms
        self._instance = config.instance
        self._pipeline, self._store, self._metrics = pipeline, store, metrics

    def take(self, deliveries: Sequence[Delivery]) -> None:
        """Commit every delivery's outcome to the outbox. After StateError, nothing has happened."""
        changes = Changes(self._store)
        done: list[tuple[Scan, list[Product] | None]] = []
        refused: list[Rejected] = []
        for delivery in deliveries:
            try:
                scan = self._decode(delivery)
                products = self._pipeline.process(scan, changes)
            except Rejected as rejection:
                refused.append(rejection)
                changes.outgoing.append(self._notice(rejection, delivery))
            else:
                done.append((scan, products))
                for product in products or ():
                    changes.outgoing.append(
                        Outgoing(self._topics.product(product), product.encode())
                    )
        self._store.commit(changes)

        for refusal in refused:
            self._metrics.rejected.labels(refusal.cause).inc()
            log.warning("rejected", extra={"cause": refusal.cause, "reason": str(refusal)})
        for scan, products in done:
            self._count(scan, products)

    def _decode(self, delivery: Delivery) -> Scan:
        try:
            scan = admit(codec.unpack(delivery.payload), self._platforms)
        except Rejected:
            raise
        except Exception as error:  # unhandled, the message would stop every restart too
            log.exception("decoding failed")
            reason = f"it could not be decoded ({type(error).__name__})"
            raise Rejected(Cause.INTERNAL_ERROR, reason) from error
        if delivery.topic.lower() != (expected := self._topics.scan(scan)).lower():
            reason = f"it came on {quoted(delivery.topic)}; expected {expected}"
            raise Rejected(Cause.WRONG_TOPIC, reason, scan.label)
        return scan

    def _notice(self, rejection: Rejected, delivery: Delivery) -> Outgoing:
        notice = {
            "v": VERSION,
            "cause": str(rejection.cause),
            "reason": str(rejection),
            "topic": delivery.topic[:_TOPIC_CHARACTERS],
            "instance": self._instance,
            "received": time.time(),
            "size": len(delivery.payload),
            "payload": delivery.payload if len(delivery.payload) <= _ECHOED_BYTES else None,
        }
        return Outgoing(self._topics.rejected, codec.pack(notice))

    def _count(self, scan: Scan, products: list[Product] | None) -> None:
        stream = scan.platform, scan.instrument
        log.debug("scan repeated" if products is None else "scan done", extra={"scan": scan.label})
        if products is None:
            self._metrics.repeats.labels(*stream).inc()
            return
        self._metrics.scans.labels(*stream).inc()
        self._metrics.last_scan.labels(*stream).set(scan.time)
        for product in products:
            self._metrics.products.labels(*stream, product.layout.name).inc()
            self._pipeline.observe(product)
