import io
import sqlite3
from contextlib import closing, suppress
from zipfile import ZipFile

import numpy as np
import pytest

from state import ledger, migrations
from state.ledger import Identity
from state.outbox import Outgoing
from state.records import Buffer, Kind
from state.store import FILE_NAME, Changes, StateError, Store

NUMBERS = Kind("numbers", lambda value: {"value": value}, lambda arrays: arrays["value"])
SCAN = Identity("metop-b/amsu-a", 1.7e9)


def commit_one(store, scan=SCAN):
    changes = Changes(store, scans=[scan], outgoing=[Outgoing("topic", b"payload")])
    changes.put(NUMBERS, scan.stream, np.arange(3))
    store.commit(changes)


def test_state_ledger_and_outbox_outlive_the_process(tmp_path):
    with Store(tmp_path) as store:
        commit_one(store)
    with Store(tmp_path) as store:
        assert store.get(NUMBERS, SCAN.stream).tolist() == [0, 1, 2]
        assert store.has_seen(SCAN)
        assert store.unsent().messages == [Outgoing("topic", b"payload")]
        store.mark_sent(store.unsent().through)
        assert store.unsent().messages == []


def test_a_failed_transaction_leaves_no_trace(tmp_path):
    def fail(store):
        with store.transaction():
            commit_one(store)
            raise KeyboardInterrupt

    with Store(tmp_path) as store:
        with pytest.raises(KeyboardInterrupt):
            fail(store)
        assert (store.get(NUMBERS, SCAN.stream), store.has_seen(SCAN)) == (None, False)
        assert store.unsent().messages == []


@pytest.mark.parametrize(
    ("other", "same"),
    [
        (SCAN._replace(time=SCAN.time + 0.9), True),
        (SCAN._replace(time=SCAN.time - 0.9), True),
        (SCAN._replace(time=SCAN.time + 1.0), False),
        (SCAN._replace(stream="metop-c/amsu-a"), False),
        (SCAN._replace(line=2), False),
    ],
)
def test_a_scan_is_its_stream_and_its_time_to_within_a_second(other, same):
    with Store(None) as store:
        assert Changes(store, scans=[SCAN]).has_seen(other) == same
        commit_one(store)
        assert store.has_seen(other) == same


def test_the_ledger_forgets_by_arrival_and_by_stream(monkeypatch):
    monkeypatch.setattr(ledger, "REMEMBERED", 3)
    scans = [SCAN._replace(time=time) for time in (9e9, 1, 2, 3)]
    with Store(None) as store:
        store.commit(Changes(store, scans=[Identity("other", 0), *scans]))
        assert [store.has_seen(scan) for scan in scans] == [False, True, True, True]
        assert store.has_seen(Identity("other", 0))


def test_a_new_format_migrates_the_old_and_is_refused_by_older_code(tmp_path, monkeypatch):
    with Store(tmp_path) as store:
        commit_one(store)
    with monkeypatch.context() as newer:
        rename = "UPDATE records SET stream = 'renamed'"
        newer.setattr(migrations, "STEPS", [*migrations.STEPS, lambda db: db.execute(rename)])
        with Store(tmp_path) as store:
            assert store.get(NUMBERS, "renamed").tolist() == [0, 1, 2]
    with pytest.raises(StateError, match=r"has format \d+, but .* upgrade sounderd"):
        Store(tmp_path)


def test_a_migration_that_fails_changes_nothing(tmp_path, monkeypatch):
    def half_done(database):
        database.execute("DELETE FROM records")
        database.execute("not sql")

    with Store(tmp_path) as store:
        commit_one(store)
    with monkeypatch.context() as newer:
        newer.setattr(migrations, "STEPS", [*migrations.STEPS, half_done])
        with pytest.raises(StateError):
            Store(tmp_path)
    with Store(tmp_path) as store:
        assert store.get(NUMBERS, SCAN.stream) is not None


def test_a_file_that_is_not_ours_is_refused_and_left_alone(tmp_path):
    path = tmp_path / FILE_NAME
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TABLE theirs (x)")
    for content, message in [
        (path.read_bytes(), "another program's"),
        (b"x" * 999, "not a database"),
    ]:
        path.write_bytes(content)
        with pytest.raises(StateError, match=message):
            Store(tmp_path)
        assert path.read_bytes() == content


def test_a_buffer_keeps_its_order_and_writes_each_line_once(tmp_path):
    written = []
    lines = Buffer("lines", lambda line: written.append(line) or line, bytes)
    with Store(tmp_path) as store:
        for kept in (
            {3.0: b"c", 1.0: b"a"},
            {3.0: b"c", 1.0: b"a", 2.0: b"b"},
            {3.0: b"c", 2.0: b"b"},
        ):
            changes = Changes(store)
            changes.hold(lines, "one", kept)
            store.commit(changes)
        Changes(store).hold(lines, "one", {})  # not committed
    assert written == [b"c", b"a", b"b"]
    with Store(tmp_path) as store:
        assert list(store.held(lines)["one"].items()) == [(3, b"c"), (2, b"b")]
        changes = Changes(store)
        changes.hold(lines, "one", {})
        store.commit(changes)
    with Store(tmp_path) as store:
        assert store.held(lines) == {}


def test_a_record_that_cannot_be_read_is_the_state_s_fault(tmp_path):
    kind = Kind("test", dict, dict)
    with Store(tmp_path), closing(sqlite3.connect(tmp_path / FILE_NAME)) as other, other:
        other.execute("INSERT INTO records VALUES ('test', 'a/b', x'00')")
    with Store(tmp_path) as store, pytest.raises(StateError, match="test state of a/b cannot be"):
        store.get(kind, "a/b")


def test_a_failed_transaction_leaves_no_line_in_a_buffer(tmp_path):
    lines = Buffer("test-lines", bytes, bytes)
    with Store(tmp_path) as store:
        changes = Changes(store)
        changes.hold(lines, "metop-b/hirs", {1.0: b"line"})
        with suppress(ZeroDivisionError), store.transaction():
            store.commit(changes)
            assert store.held(lines)
            raise ZeroDivisionError
        assert not store.held(lines)


def test_a_record_holds_the_same_members_as_numpy_writes():
    grid = np.arange(12.0).reshape(3, 4)
    arrays = {"c": grid, "f": grid.T, "strided": grid.T[::2], "none": grid[:0], "flags": grid > 4}
    arrays |= {
        "text": "metop-b",
        "blank": "",
        "number": 3,
        "list": [1.5],
        "big": grid.astype(">i2"),
    }
    np.savez(theirs := io.BytesIO(), **arrays)
    ours = io.BytesIO(Kind("test", dict, dict).to_bytes(arrays))
    with ZipFile(ours) as found, ZipFile(theirs) as expected:
        assert found.namelist() == expected.namelist()
        assert all(found.read(name) == expected.read(name) for name in found.namelist())
    with pytest.raises(ValueError, match="Python objects"):
        NUMBERS.to_bytes(None)


def test_the_latest_time_of_a_stream_outlasts_late_scans_and_a_restart(tmp_path):
    with Store(tmp_path) as store:
        assert store.latest("a") == -np.inf
        changes = Changes(store, scans=[Identity("a", 5.0), Identity("b", 9.0), Identity("a", 2.0)])
        assert changes.latest("a") == 5
        store.commit(changes)
        assert Changes(store).latest("a") == 5
    with Store(tmp_path) as store:
        assert store.latest("a") == 5


def test_the_ledger_takes_one_scan_by_its_released_keyword():
    scan = Identity("metop-b/mhs", 1.7e9)
    with Store(None) as store:
        ledger.add(store._database, scan=scan)
        assert store.has_seen(scan)
