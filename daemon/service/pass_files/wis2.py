"""The WIS2 Notification Message that announces a file (WMO Manual on WIS, volume II)."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from daemon.config.files import FileSettings
from daemon.messages.scan import Scan
from daemon.times import iso_time
from state.passes import Pass

_CONFORMS_TO = "http://wis.wmo.int/spec/wnm/1/conf/core"
_MEDIA_TYPES = {"netcdf": "application/x-netcdf", "bufr": "application/bufr"}
_STEPS_PER_DEGREE = 100  # the box is rounded outwards to these


class Extent:
    """The box around the footprints that have a place."""

    def __init__(self) -> None:
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)

    def add(self, scan: Scan) -> None:
        places = np.column_stack([(scan.lon + 180.0) % 360 - 180, scan.lat])[scan.located]
        self._low = np.minimum(self._low, places.min(axis=0, initial=np.inf))
        self._high = np.maximum(self._high, places.max(axis=0, initial=-np.inf))

    @property
    def box(self) -> list[float] | None:
        """West, south, east and north. A pass across the date line gets every longitude."""
        if not np.isfinite(self._low).all():
            return None
        west, south = (np.floor(self._low * _STEPS_PER_DEGREE) / _STEPS_PER_DEGREE).tolist()
        east, north = (np.ceil(self._high * _STEPS_PER_DEGREE) / _STEPS_PER_DEGREE).tolist()
        return [-180, south, 180, north] if east - west > 180 else [west, south, east, north]


def announce(
    one: Pass,
    path: Path,
    length: int,
    sha512: str,
    box: list[float] | None,
    settings: FileSettings,
    instance: str,
) -> bytes:
    platform, instrument = one.stream.split("/")
    address = f"{settings.url.rstrip('/')}/{path.name}" if settings.url else path.as_uri()
    link = {"rel": "canonical", "href": address, "type": _MEDIA_TYPES[one.format], "length": length}
    dataset = f"urn:wmo:md:{instance.lower()}:sounderd.{platform}.{instrument}.{one.product}"
    message = {
        "id": one.id,
        "conformsTo": [_CONFORMS_TO],
        "type": "Feature",
        "geometry": box and _polygon(*box),
        "properties": {
            "data_id": f"{instance}/{one.stream}/{one.product}/{path.name}",
            "metadata_id": settings.metadata_id or dataset,
            "pubtime": iso_time(time.time()),
            "start_datetime": iso_time(one.start),
            "end_datetime": iso_time(one.end),
            "integrity": {"method": "sha512", "value": sha512},
            "platform": platform,
            "instrument": instrument,
            "product": one.product,
            "scans": one.scans,
        },
        "links": [link],
    }
    return json.dumps(message).encode()


def _polygon(west: float, south: float, east: float, north: float) -> dict[str, Any]:
    """Anticlockwise and closed, as RFC 7946 asks."""
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}
