"""A scenario of the demo: one instrument's simulated scans, and what is shown of their products.

A new one is a class that is made from an `Overpass` and fits `Scenario`, and a line in
`run.SCENARIOS`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from rich import box
from rich.table import Table

from daemon.demo.simulation import orbit
from daemon.forecasts import Forecasts
from daemon.messages import codec
from daemon.messages.scan import Scan
from processors.arrays import Float
from processors.atmosphere import Background
from processors.background import background

Message = Mapping[str, Any]


class Source(NamedTuple):
    """Where products come from."""

    stream: str  # "metop-b/amsu-a"
    product: str  # "corrected"


Products = Mapping[Source, Sequence[Message]]


@dataclass(frozen=True)
class Overpass:
    """What a scenario is given."""

    start: float  # seconds since 1970
    forecasts: Forecasts  # as the service has them
    random: np.random.Generator  # the scenario's own, so that no scenario changes another's numbers
    node: float = -28.0  # as in orbit.fly: northbound over the Atlantic
    from_node: float = 6.0

    def fly(self, scan_angle: Float, period: float, lines: int) -> Iterator[orbit.Line]:
        return orbit.fly(scan_angle, period, self.start, lines, self.node, self.from_node)

    def weather(self, time: float, lat: Float, lon: Float) -> Background:
        """The forecast at these footprints."""
        return background(self.forecasts.available, time, lat, lon)[0]


class Scenario(Protocol):
    """Making one simulates its scans. They are made and drawn one at a time, in order."""

    @property
    def scans(self) -> Sequence[Scan]:
        """In order of time. A scenario that shows only the products of another has none."""

    @property
    def awaited(self) -> Mapping[Source, int]:
        """How many products it needs from each source. Whatever else is published is ignored."""

    def table(self, products: Products) -> Table | None:
        """Errors against the truth. `products` holds those awaited, in order of time."""

    def pictures(self, products: Products) -> Mapping[str, Figure]:
        """By file name, without `.png`. Fixed margins draw twice as fast as a layout engine's."""


def stacked(messages: Sequence[Message], name: str) -> NDArray[Any]:
    """(scan, ...) one field of each."""
    return np.array([codec.to_array(message[name]) for message in messages])


def usable(messages: Sequence[Message], name: str) -> Float:
    """As `stacked`, with NaN where a value is flagged "do not use"."""
    return np.where(stacked(messages, "flags") & 1, np.nan, stacked(messages, name))


def empty_table(title: str, caption: str, *headings: str) -> Table:
    table = Table(title=title, caption=caption, box=box.SIMPLE_HEAD, title_style="bold")
    for heading in headings:
        table.add_column(heading, justify="right")
    return table
