"""The synchronous pipeline: a scan in; products and state changes out."""

import logging
from itertools import chain
from typing import Any

from prometheus_client import CollectorRegistry

from daemon.config import Config
from daemon.errors import Cause, Rejected
from daemon.forecasts import Forecasts
from daemon.product import Product
from daemon.scan import Scan
from daemon.stages import Stage
from daemon.stages.corrected import Corrected
from daemon.stages.filled import FilledAndBroadband
from daemon.stages.super_channels import Super
from state.records import Kind
from state.store import Changes, StateError

log = logging.getLogger(__name__)


class Pipeline:
    """Scans of different kinds of instrument share no state, and may be processed at once."""

    def __init__(
        self, config: Config, forecasts: Forecasts, registry: CollectorRegistry | None = None
    ) -> None:
        registry = registry or CollectorRegistry()
        self._chains: dict[str, list[Stage]] = {
            "microwave": [Corrected(config, forecasts, registry)],
            "hyperspectral": [
                FilledAndBroadband(config, registry),
                Super(config.super, forecasts, registry),
            ],
        }
        self._stages = list(dict.fromkeys(chain.from_iterable(self._chains.values())))

    def warm_up(self) -> None:
        for stage in self._stages:
            stage.warm_up()

    def process(self, scan: Scan, changes: Changes) -> list[Product] | None:
        """The scan's products, or None if it has been processed before.

        Its effect on the state is added to `changes`. A scan that raises Rejected adds nothing.
        """
        if changes.has_seen(scan.identity):
            return None
        before: dict[tuple[Kind[Any], str], Any] = dict(changes.records)
        products: list[Product] = []
        try:
            for stage in self._chains[scan.description.kind]:
                products += stage.run(scan, changes, products)
        except StateError:
            raise  # no fault of the scan's, which must be tried again
        except Exception as error:
            changes.records = before
            if isinstance(error, Rejected):
                raise error.within(scan.label) from None
            log.exception("stage failed", extra={"scan": scan.label})
            reason = f"a fault in sounderd ({type(error).__name__}); its log has the traceback"
            raise Rejected(Cause.INTERNAL_ERROR, reason, scan.label) from error
        changes.scans.append(scan.identity)
        return products

    def observe(self, product: Product) -> None:
        """Count a committed product in its stage's metrics."""
        for stage in self._chains[product.scan.description.kind]:
            if product.layout in stage.layouts:
                stage.observe(product)
