"""One stage a product: it joins a scan, its rolling state and its processor."""

from collections.abc import Sequence
from typing import Protocol

from daemon.product import Layout, Product
from daemon.scan import Scan
from state.store import Changes


class Stage(Protocol):
    @property
    def layouts(self) -> Sequence[Layout]:
        """Of the products that it makes."""

    def run(self, scan: Scan, state: Changes, made: Sequence[Product]) -> list[Product]:
        """Make products and put any new state; or raise Rejected.

        `made` holds what earlier stages have made on the arrival of this scan.
        """

    def observe(self, product: Product) -> None:
        """Update the stage's own metrics, once one of its products is committed."""

    def warm_up(self) -> None:
        """Load every table and compile every kernel that `run` can need."""
