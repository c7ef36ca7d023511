"""The demo's products beside the truth that they were simulated from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from rich.table import Table

from daemon import codec
from daemon.demo.microwave import Simulated
from processors.arrays import Bool, Float
from processors.bias.flags import Flag
from processors.instruments import MicrowaveSounder


@dataclass(frozen=True)
class MicrowaveResult:
    """Arrays are (scan, footprint) or (scan, footprint, channel)."""

    title: str
    instrument: MicrowaveSounder
    injected: Float  # (footprint, channel)
    lat: Float
    lon: Float
    error: Float  # corrected less true
    bias: Float
    departure: Float  # corrected, less what wind and vapour explain
    screened: Bool

    @classmethod
    def of(
        cls,
        instrument: MicrowaveSounder,
        injected: Float,
        simulated: Sequence[Simulated],
        products: Sequence[Mapping[str, Any]],
    ) -> Self:
        def stacked(name: str) -> Any:
            return np.array([codec.to_array(product[name]) for product in products])

        return cls(
            title=f"{simulated[0].scan.platform.upper()} {instrument.name.upper()}",
            instrument=instrument,
            injected=injected,
            lat=stacked("lat"),
            lon=stacked("lon"),
            error=stacked("tb") - np.array([one.truth for one in simulated]),
            bias=stacked("bias"),
            departure=stacked("departure") - stacked("sea_signal"),
            screened=stacked("flags") & (Flag.HIGH_CLOUD | Flag.CLOUD_WATER | Flag.LAND_OR_ICE)
            != 0,
        )

    @property
    def late(self) -> slice:
        """The second half of the pass. Each line was corrected before it could teach anything."""
        return slice(len(self.bias) // 2, None)

    def table(self) -> Table:
        table = Table(title=f"{self.title}, simulated", caption="K rms, second half of the pass")
        for heading in ("channel", "error before", "error after", "noise alone", "bias left"):
            table.add_column(heading, justify="right")
        error, bias = self.error[self.late], self.bias[self.late]
        before, after, left = (
            np.sqrt(np.mean(values**2, axis=(0, 1)))
            for values in (error + bias, error, bias - self.injected)
        )
        for channel, row in enumerate(
            zip(before, after, self.instrument.noise, left, strict=True), 1
        ):
            table.add_row(str(channel), *(f"{value:.2f}" for value in row))
        return table
