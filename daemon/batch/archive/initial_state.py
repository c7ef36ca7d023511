"""The state that each pass of an archive starts from, and the one that is kept at the end."""

from pathlib import Path

from daemon.batch.archive.partition import PassWindow
from daemon.batch.archive.pass_task import Record, Result, decoded
from state import maintenance
from state.bias import ANTENNA_BIAS, BIAS
from state.ledger import Identity
from state.records import Arrays, Kind
from state.store import Changes, Store
from state.uncommitted import Recent

_Records = dict[tuple[str, str], Record]  # by kind and stream
_BIASES = BIAS.name, ANTENNA_BIAS.name


class States:
    """Only the microwave bias goes from pass to pass. The rest starts each pass as stored."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._store = Store(folder)
        stored = maintenance.read(folder).records if folder else {}
        self._start: _Records = {
            (key.kind, key.stream): Record(key.kind, key.stream, content)
            for key, content in stored.items()
        }
        self._end: _Records = {}
        self._scans = Recent()

    def close(self) -> None:
        self._store.__exit__()

    def records(self, one: PassWindow) -> list[Record]:
        return sorted(record for record in self._start.values() if record.stream in one.streams)

    def seen(self, one: PassWindow) -> list[Identity]:
        return [
            scan for stream in one.streams for scan in self._store.seen_within(stream, *one.context)
        ]

    def learn(self, result: Result) -> None:
        """Hand on the bias that one pass left to the passes after it."""
        for record in result.records:
            if record.kind in _BIASES:
                self._start[record.kind, record.stream] = record

    def keep(self, result: Result) -> None:
        """Call it in order of time, so that the last pass to change a record is the one kept."""
        self._end |= {(record.kind, record.stream): record for record in result.records}
        for scan in result.seen:
            self._scans.add(scan)

    def commit(self) -> None:
        if self._folder:
            changes = Changes(self._store, scans=self._scans.scans())
            for record in self._end.values():
                arrays = Kind[Arrays](record.kind, dict, dict)
                changes.put(arrays, record.stream, decoded(arrays, record))
            self._store.commit(changes)
