import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from processors.clearing import join
from processors.instruments import instruments

HIRS, AVHRR = instruments()["hirs"], instruments()["avhrr"]


def ready(waiting, *stretches):
    times = np.concatenate([np.arange(start, end, 1 / 6) for start, end in stretches])
    return join.ready(waiting, times, HIRS, AVHRR)


def test_a_line_goes_when_its_imager_lines_are_whole_or_long_overtaken():
    assert ready([0.0, 6.4], (-6, 12)) == [0]
    assert ready([0.0, 6.4], (-6, 0), (1, 30)) == []  # and the second keeps its turn
    assert ready([0.0, 6.4], (-6, 0), (1, 41)) == [0, 6.4]


def test_no_wrong_time_and_no_other_pass_ends_a_wait_or_prolongs_one():
    assert ready([0.0], (-6, 3), (100, 100.1), (6000, 6100)) == []
    assert ready([5000.0, 0.0], (-6, 12)) == [0]
    assert ready([-6000.0, 0.0], (-6, 12)) == [-6000, 0]


def test_when_too_many_wait_the_first_to_have_come_go():
    assert ready([9e4, *6.4 * np.arange(join.MOST_SOUNDER_LINES + 1)], (0, 0)) == [0, 9e4]


def test_a_line_waits_for_its_next_until_two_others_have_come():
    assert join.surrounded([0.0, 6.4], [0.0, 6.4], 6.4) == [0]
    assert join.surrounded([0.0, 12.8], [0.0, 12.8], 6.4) == []
    assert join.surrounded([0.0, 12.8, 19.2], [0.0, 12.8, 19.2], 6.4) == [0, 12.8]


@given(st.lists(st.floats(-2000, 2000), unique=True), st.floats(-2000, 2000))
def test_only_lines_that_came_before_a_match_and_lie_far_behind_it_are_spent(times, matched):
    kept = list(join.unspent(dict.fromkeys([*times, matched, -3000.0]), matched))
    assert kept[-1] == -3000
    assert [t for t in kept if t > matched - 120] == [
        t for t in dict.fromkeys([*times, matched]) if t > matched - 120
    ]


@given(st.lists(st.floats(-1e6, 1e6), unique=True, max_size=40), st.floats(-1e6, 1e6))
def test_no_more_wait_than_a_pass_has_whatever_their_times(strays, imager):
    waiting = list(dict.fromkeys([*strays, *6.4 * np.arange(join.MOST_SOUNDER_LINES)]))
    gone = ready(waiting, (imager, imager + 40))
    assert len(set(gone)) == len(gone) >= len(waiting) - join.MOST_SOUNDER_LINES
