"""`hung` and `held_for_long` wait out real time-outs, and so run only in the benchmark."""

import pytest

from benchmarks.faults import brokers

SLOW = brokers.hung, brokers.held_for_long


@pytest.mark.parametrize(
    ("broker", "fault"),
    [(name, one) for name, tried in brokers.TRIED.items() for one in tried if one not in SLOW],
)
def test_a_broker_s_fault_breaks_no_promise(amsu, amsu_undisturbed, broker, fault):
    assert not brokers.run(broker, fault, amsu, amsu_undisturbed, 2)
