from hypothesis import given
from hypothesis import strategies as st

from state import ledger
from state.ledger import Identity
from state.store import Changes, Store
from state.uncommitted import Recent, Uncommitted

_SCANS = st.builds(
    Identity, st.sampled_from("ab"), st.integers(0, 60).map(lambda n: 1.7e9 + 0.007 * n), st.just(0)
)


@given(st.lists(_SCANS, max_size=30))
def test_it_finds_the_repeats_that_the_ledger_does(scans):
    with Store(None) as store, Store(None) as empty:
        run = Uncommitted(empty)
        for scan in scans:
            assert run.has_seen(scan) == store.has_seen(scan)
            if not run.has_seen(scan):
                run.scans.append(scan)
                store.commit(Changes(store, scans=[scan]))


def test_it_forgets_each_stream_s_first_arrivals(monkeypatch):
    monkeypatch.setattr(ledger, "REMEMBERED", 2)
    scans, recent = (
        [Identity("a", 9), Identity("b", 0), Identity("a", 1), Identity("a", 2)],
        Recent(),
    )
    for scan in scans:
        recent.add(scan)
    assert [scan in recent for scan in scans] == [False, True, True, True]
    assert sorted(recent.scans()) == sorted(scans[1:])
