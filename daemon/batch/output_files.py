"""The files that `sounderd process` writes."""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Self

from daemon.config import Config
from daemon.formats.products.provenance import Provenance
from daemon.formats.products.temp_files import TempFiles
from daemon.formats.products.writers import (
    Format,
    Writer,
    form_of,
    format_for,
    name_of,
    open_writer,
)
from daemon.messages.product import Product
from state.disk import sync

# The disk takes a large file in such steps while the run goes on, and not all at its end.
_SYNC_BYTES = 64 << 20


@dataclass
class _Open:
    path: Path
    format: Format
    writer: Writer
    start: float
    end: float
    unsynced: int = 0  # bytes


class Outputs:
    """One file for each platform, instrument and product, given its name only when whole.

    Leaving the context without `finish` removes whatever was half written.
    """

    def __init__(self, folder: Path, format: Format, config: Config | None = None) -> None:
        self._folder, self._format = folder, format
        self._provenance = cache(partial(Provenance.of, config or Config()))
        self._open: dict[tuple[str, str, str], _Open] = {}
        self._closed: dict[tuple[str, str, str], _Open] = {}
        self._temp_files = TempFiles(folder)
        self._disk = ThreadPoolExecutor(1, "sync")
        self._syncs: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disk.shutdown(cancel_futures=True)
        self._temp_files.discard()
        for file in self._open.values():
            with suppress(OSError):  # what stopped the run has been raised already
                file.writer.close()

    def write(self, product: Product) -> None:
        scan, format = product.scan, format_for(product, self._format)
        provenance = self._provenance(scan.platform, product.layout.name)
        key = scan.stream, product.layout.name, form_of(product, format, provenance)
        with self._explained():
            if key not in self._open:
                path = self._temp_files.new()
                writer = open_writer(path, format, product, provenance)
                self._open[key] = _Open(path, format, writer, scan.time, scan.time)
            file = self._open[key]
            file.writer.write(product)
            file.start, file.end = min(file.start, scan.time), max(file.end, scan.time)
            file.unsynced += sum(values.nbytes for values in product.values.values())
            while self._syncs and self._syncs[0].done():
                self._syncs.popleft().result()
            if file.unsynced > _SYNC_BYTES:
                file.unsynced = 0
                self._syncs.append(self._disk.submit(sync, file.path, uncache=True))

    def close(self) -> None:
        """The files are then whole and on the disk, but still hidden."""
        with self._explained():
            for key in list(self._open):
                self._closed[key] = file = self._open.pop(key)
                file.writer.close()
                self._syncs.append(self._disk.submit(sync, file.path))
            for one in self._syncs:
                one.result()

    def finish(self) -> list[Path]:
        """Close the files, and put them in place durably. Each replaces an earlier run's."""
        self.close()
        paths, used = [], Counter[str]()
        for (stream, product, _), file in self._closed.items():
            about = stream, product, file.format, file.start, file.end
            used[name_of(*about)] += 1
            paths.append(file.path.replace(self._folder / name_of(*about, used[name_of(*about)])))
        sync(self._folder)
        return paths

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """A failed write does not say where it was going."""
        try:
            yield
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(error.errno, error.strerror, str(self._folder)) from None
