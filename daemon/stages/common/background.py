"""What stages need to know of the scene under a scan."""

from dataclasses import replace

import numpy as np

from daemon.forecasts import Forecasts
from daemon.messages.scan import Scan
from processors.arrays import Float, doubles
from processors.atmosphere import Background


def background_of(scan: Scan, forecasts: Forecasts) -> tuple[Background, list[str]]:
    """And its sources. A footprint with no location borrows its line's first."""
    lat, lon, located = doubles(scan.lat), doubles(scan.lon), scan.located
    if not located.all():
        first = located.argmax()
        lat, lon = (np.where(located, x, np.nan_to_num(x[first])) for x in (lat, lon))
    found, sources = forecasts.background(scan.instrument, scan.time, lat, lon)
    for name in ("land_fraction", "ice_fraction"):
        if (given := getattr(scan, name)) is not None:
            found = replace(found, **{name: np.where(np.isnan(given), getattr(found, name), given)})
    return found, sources


def zenith_of(scan: Scan) -> Float:
    """(footprint) degrees, unsigned; overhead where there is no location."""
    return doubles(np.where(scan.located, np.abs(scan.zenith), 0))
