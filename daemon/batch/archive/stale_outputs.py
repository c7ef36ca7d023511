"""The cached results of earlier runs' passes, and the removal of their outdated product files."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from daemon.batch.archive import result_cache
from daemon.batch.archive.partition import PassWindow
from daemon.batch.archive.pass_task import Result
from daemon.batch.archive.result_cache import Entry


class StaleOutputs:
    def __init__(self, out: Path, format: str) -> None:
        self._out, self._format = out, format
        self._earlier: dict[tuple[str, ...], list[tuple[int, int, Entry]]] = {}
        for path in (out / result_cache.FOLDER).glob(f"{format}_*"):
            with suppress(ValueError):
                _, platform, chain, start, end, key = path.name.split("_")
                found = int(start), int(end), Entry(path, key)
                self._earlier.setdefault((platform, chain), []).append(found)

    def entry(self, one: PassWindow, key: str) -> Entry:
        name = f"{self._format}_{one.platform}_{one.chain}_{one.start}_{one.end}_{key}"
        return Entry(self._out / result_cache.FOLDER / name, key)

    def holds(self, result: Result) -> bool:
        """Whether its files are still there."""
        paths = ((self._out / name, size) for name, size in result.files.items())
        return all(path.is_file() and path.stat().st_size == size for path, size in paths)

    def overlapping(self, one: PassWindow) -> list[Entry]:
        """Earlier runs' entries for some of the same time."""
        earlier = self._earlier.get((one.platform, one.chain), [])
        return [entry for start, end, entry in earlier if start < one.end and one.start < end]

    def forget(self, entry: Entry, inputs: Collection[Path], kept: Collection[str]) -> None:
        """Remove an entry that this run has superseded, unless it has scans from other inputs.

        Its files go too, but for those `kept`, which this run has written under the same names.
        """
        if old := entry.load(Result):
            if any(path not in inputs for path in old.inputs):
                return
            for name in old.files:
                if name not in kept:
                    (self._out / Path(name).name).unlink(missing_ok=True)
        entry.path.unlink(missing_ok=True)
