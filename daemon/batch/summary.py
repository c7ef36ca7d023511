"""What a run over files came to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from daemon.errors import Rejected
from daemon.formats.products.summary import ProductSummary
from daemon.messages.product import Product
from daemon.stages import corrected

Outcome = list[Product] | Rejected | None  # None for a repeat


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

    def include(self, other: "Summary") -> None:
        self.scans += other.scans
        self.repeats += other.repeats
        self.rejected += other.rejected
        self.on_climatology += other.on_climatology
        self.files += other.files
        for name, more in other.products.items():
            self.merge(name, more)

    def product_lines(self) -> Iterator[str]:
        for name, summary in sorted(self.products.items()):
            yield f"{name}: {summary}"
        if self.scans and not self.products:
            yield "no product was made: none of those asked for comes from these instruments alone"
