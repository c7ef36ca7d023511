"""One stage a product: it joins a scan, its rolling state and its processor."""

from typing import Protocol

from daemon.product import Product
from daemon.scan import Scan
from state.store import Changes


class Stage(Protocol):
    def run(self, scan: Scan, state: Changes) -> list[Product]:
        """Make the scan's products and put any new state; or raise Rejected."""

    def observe(self, product: Product) -> None:
        """Update the stage's own metrics, once the product is committed."""

    def warm_up(self) -> None:
        """Load every table and compile every kernel that `run` can need."""
