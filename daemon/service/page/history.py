"""The recent passes of each product, which are kept in the state's folder across restarts.

They are only for show: a fault here costs no scan, and a file that cannot be read is dropped.
"""

import asyncio
import json
import logging
import threading
import time
import uuid
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from daemon.config import Config
from daemon.formats.products.summary import ProductSummary
from daemon.messages.product import Product
from daemon.service.page.sample import POINT, Biases, Field, Swath
from daemon.service.pass_files.grouping import FULL_DISK_SECONDS
from processors.instruments import GeostationaryImager
from state.passes import Pass

log = logging.getLogger(__name__)

FOLDER = "recent-passes"  # in the state's
# Of each product of a stream. A polar station sees a satellite up to 14 times a day.
_MOST_PASSES, _MOST_IMAGES = 14, 3
MOST_RECORDS = 240  # of all streams; each takes at most 130 kB
_MOST_FILES = 8
_STRAY_SCANS = 2  # so few are probably lines with a wrong time, and are the first to go
_SAVE_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class Record:
    """One product of one pass. It is replaced and never changed, so a reader needs no lock."""

    id: str
    stream: str
    product: str
    form: str  # scans share a record only if this is the same
    start: float
    end: float
    swath: Swath
    arrived: float = 0.0  # when its last scan was processed
    summary: ProductSummary = field(default_factory=ProductSummary)
    biases: Biases | None = None
    files: tuple[str, ...] = ()

    def save(self, path: Path) -> None:
        swath, biases = self.swath, self.biases
        plain = vars(self) | {
            "swath": [swath.field, swath.stride, [len(line) for line in swath.lines]],
            "summary": vars(self.summary) | {"sound": None},
            "biases": biases and biases.axis,
        }
        with (part := path.with_suffix(".part")).open("wb") as file:
            np.savez(
                file,
                plain=np.array(json.dumps(plain).encode()),
                points=np.concatenate(swath.lines),
                sound=self.summary.sound.astype(np.float32),
                biases=np.array(biases[1:] if biases else []),
            )
        part.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self:
        with path.open("rb") as file, np.load(file) as arrays:
            plain: dict[str, Any] = json.loads(arrays["plain"].item())
            mapped, stride, sizes = plain["swath"]
            lines = np.split(arrays["points"].astype(POINT), np.cumsum(sizes)[:-1])
            plain["swath"] = Swath(Field(*mapped), tuple(lines), stride)
            plain["summary"] = ProductSummary(**plain["summary"] | {"sound": arrays["sound"]})
            if plain["biases"] is not None:
                plain["biases"] = Biases(plain["biases"], *arrays["biases"])
        plain["files"] = tuple(plain["files"])
        return cls(**plain)


class History:
    def __init__(self, config: Config) -> None:
        self._folder, self._settings = config.state_dir / FOLDER, config.files
        self._records: dict[str, Record] = {}  # by id, the latest to arrive last
        self._saved: dict[str, Record] = {}
        self._changing, self._saving = threading.Lock(), threading.Lock()
        self._failed: set[str] = set()  # what has been logged

    def records(self) -> dict[str, Record]:
        return self._records

    def add(self, product: Product) -> None:
        """A product that has been committed."""
        try:
            self._add(product)
        except Exception:
            if (name := product.layout.name) not in self._failed:
                self._failed.add(name)
                log.exception("a product is left off the page", extra={"product": name})

    def filed(self, written: Pass) -> None:
        """A pass whose file is in place."""
        with self._changing:
            self._records = self._records | {
                one.id: replace(one, files=(*one.files, written.name)[-_MOST_FILES:])
                for one in self._records.values()
                if (one.stream, one.product) == (written.stream, written.product)
                and one.start <= written.end
                and written.start <= one.end
            }

    async def keep(self) -> None:
        """Load the passes of earlier runs, and then save what changes, until cancelled."""
        await asyncio.to_thread(self.load)
        try:
            while True:
                await asyncio.sleep(_SAVE_SECONDS)
                await asyncio.to_thread(self.save)
        finally:
            self.save()

    def load(self) -> None:
        for path in self._folder.glob("*.npz"):
            try:
                self._saved[path.stem] = replace(Record.load(path), id=path.stem)
            except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
                log.warning("a recent pass cannot be read, and is dropped", extra={"file": path})
        with self._changing:
            records = sorted((self._saved | self._records).values(), key=lambda one: one.arrived)
            self._records = _within_bounds({one.id: one for one in records})

    def save(self) -> None:
        """On a full disk, which others report, it is tried again at the next call."""
        with self._saving, suppress(OSError):
            records = self._records
            if records == self._saved:
                return
            self._folder.mkdir(exist_ok=True)
            for path in self._folder.iterdir():
                if path.stem not in records:
                    path.unlink()
            for key, one in records.items():
                if one is not self._saved.get(key):
                    one.save(self._folder / f"{key}.npz")
            self._saved = records

    def _add(self, product: Product) -> None:
        scan = product.scan
        form = str(product.values["flags"].shape[1:])
        if isinstance(scan.description, GeostationaryImager):
            form = f"image {scan.time // FULL_DISK_SECONDS:.0f}"
        with self._changing:
            records = dict(self._records)
            if known := self._pass_of(product, form):
                del records[known.id]
            one = known or Record(
                *(uuid.uuid4().hex, scan.stream, product.layout.name, form, scan.time, scan.time),
                Swath(Field.of(product)),
            )
            records[one.id] = replace(
                one,
                start=min(one.start, scan.time),
                end=max(one.end, scan.time),
                arrived=time.time(),
                swath=one.swath.with_line(product, one.summary.scans),
                summary=one.summary.with_scan(product),
                biases=Biases.of(product, one.summary.scans, one.biases),
            )
            self._records = records if known else _within_bounds(records)

    def _pass_of(self, product: Product, form: str) -> Record | None:
        """The record that the product joins, by the rules that group scans into files."""
        at, wanted = product.scan.time, (product.scan.stream, product.layout.name, form)
        for one in reversed(self._records.values()):
            if (
                (one.stream, one.product, one.form) == wanted
                and max(one.start - at, at - one.end) <= self._settings.gap_seconds
                and max(one.end, at) - min(one.start, at) <= self._settings.span_seconds
            ):
                return one
        return None


def _within_bounds(records: dict[str, Record]) -> dict[str, Record]:
    """Drop the oldest and the strays. A product's latest pass stays, as it may have just begun."""
    by_product = defaultdict(list)
    for one in records.values():
        by_product[one.stream, one.product].append(one)
    kept = set()
    for *earlier, latest in by_product.values():
        most = _MOST_IMAGES if latest.form.startswith("image") else _MOST_PASSES
        earlier.sort(key=lambda one: one.summary.scans > _STRAY_SCANS)
        kept |= {one.id for one in [*earlier, latest][-most:]}
    return dict([(key, one) for key, one in records.items() if key in kept][-MOST_RECORDS:])
