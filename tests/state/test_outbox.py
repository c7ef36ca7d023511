import sqlite3
from contextlib import closing

import pytest

from state.outbox import FOLDER, Bulk, Outgoing
from state.store import FILE_NAME, Changes, StateError, Store

SMALL = Outgoing("small", b"few")
BULK = [Bulk(f"bulk/{n}", [b"head", memoryview(bytes([n]) * (7 << 20))]) for n in range(3)]
JOINED = [Outgoing(one.topic, b"".join(one.pieces)) for one in BULK]


def drain(store, bulk):
    sent = []
    while (unsent := store.unsent(bulk)).through:
        sent += unsent.messages
        store.mark_sent(unsent.through, bulk)
    return sent


def test_each_queue_keeps_its_order_over_restarts_and_leaves_no_file(tmp_path):
    with Store(tmp_path) as store:
        store.commit(Changes(store, outgoing=[BULK[0], SMALL, BULK[1]]))
        store.commit(Changes(store, outgoing=BULK[2:]))
        first = store.unsent(bulk=True)
        assert (first.messages, first.more) == (JOINED[:1], True)
        store.mark_sent(first.through, bulk=True)
    assert (tmp_path / FILE_NAME).stat().st_size < 1 << 20
    with Store(tmp_path) as store:
        assert drain(store, bulk=True) == JOINED[1:]
        assert drain(store, bulk=False) == [SMALL]
    with Store(tmp_path):
        assert list((tmp_path / FOLDER).iterdir()) == []


def test_a_few_sent_files_are_used_again_and_nothing_old_is_sent_from_them(tmp_path):
    def files():
        return {path.stat().st_ino for path in (tmp_path / FOLDER).iterdir()}

    with Store(tmp_path) as store:
        for one in 2 * BULK:
            store.commit(Changes(store, outgoing=[one]))
        assert drain(store, bulk=True) == 2 * JOINED
        spares = files()
        assert len(spares) == 2
        store.commit(Changes(store, outgoing=[Bulk("shorter", [b"new"])]))
        store.commit(Changes(store, outgoing=BULK))
        assert files() == spares
        assert drain(store, bulk=True) == [Outgoing("shorter", b"new"), *JOINED]
        for path in (tmp_path / FOLDER).iterdir():
            path.unlink()
        store.commit(Changes(store, outgoing=BULK[:1]))
        assert drain(store, bulk=True) == JOINED[:1]


def test_rows_that_a_power_cut_brings_back_do_not_point_into_a_file_used_again(tmp_path):
    with Store(tmp_path) as store, closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        store.commit(Changes(store, outgoing=BULK[:1]))
        row = other.execute("SELECT * FROM outbox").fetchone()
        drain(store, bulk=True)
        store.commit(Changes(store, outgoing=BULK[1:2]))
        with other:
            other.execute(f"INSERT INTO outbox VALUES ({', '.join('?' * len(row))})", row)
        assert drain(store, bulk=True) == JOINED[1:2]


def test_a_commit_that_fails_or_never_comes_leaves_no_file(tmp_path):
    with Store(tmp_path) as store, closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        other.execute("CREATE TRIGGER full BEFORE INSERT ON outbox BEGIN SELECT x(); END")
        with pytest.raises(StateError):
            store.commit(Changes(store, outgoing=BULK))
        assert list((tmp_path / FOLDER).iterdir()) == []
    (tmp_path / FOLDER / "half-written").write_bytes(b"...")
    with Store(tmp_path):
        assert list((tmp_path / FOLDER).iterdir()) == []


def test_a_product_whose_file_is_cut_is_reported_and_not_sent_in_part(tmp_path, caplog):
    with Store(tmp_path) as store:
        store.commit(Changes(store, outgoing=BULK[:2]))
        [file] = (tmp_path / FOLDER).iterdir()
        file.write_bytes(file.read_bytes()[:-1])
        assert drain(store, bulk=True) == JOINED[:1]
    assert "product lost" in caplog.text
