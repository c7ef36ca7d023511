import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from processors.super_channels import statistics
from state.departures import DEPARTURES

ROWS = np.array([2, 0])
KELVIN = st.floats(-10, 10)


def learned(departures, counted):
    known = statistics.Statistics.empty("basis", 3, departures.shape[2])
    for scan, wanted in zip(departures, counted, strict=True):
        known = statistics.update(known, ROWS, scan, wanted)
    return known


def test_they_are_the_mean_and_variance_of_what_was_counted():
    random = np.random.default_rng(1)
    counted = random.random((200, 2, 4)) < 0.5
    departures = np.where(counted, random.normal([[1], [-2]], 0.5, counted.shape), np.nan)
    known = DEPARTURES.from_bytes(DEPARTURES.to_bytes(learned(departures, counted)))
    assert known.basis == "basis"
    assert not known.count[1].any()
    np.testing.assert_allclose(known.mean[ROWS], np.nanmean(departures, axis=0), rtol=1e-4)
    np.testing.assert_allclose(known.variance[ROWS], np.nanvar(departures, axis=0), rtol=1e-4)
    pooled = np.nanmean(departures, axis=(0, 1)), np.nanstd(departures, axis=(0, 1))
    np.testing.assert_allclose(known.pooled(), pooled, rtol=1e-4)


def test_the_past_fades():
    departures = np.repeat([0.0, 1.0], [3 * statistics.MEMORY, statistics.MEMORY])
    known = learned(
        np.tile(departures[:, None, None], (2, 1)), np.ones((departures.size, 2, 1), bool)
    )
    assert known.mean[0, 0] == pytest.approx(1 - 1 / np.e, abs=0.01)


SCANS = arrays(float, st.tuples(st.integers(1, 12), st.just(2), st.just(1)), elements=KELVIN)


@settings(max_examples=40, deadline=None)
@given(SCANS, st.randoms())
def test_positions_merge_into_the_statistics_of_all_in_any_order(departures, random):
    order = random.sample(range(len(departures)), len(departures))
    known = learned(departures[order], np.ones(departures.shape, bool))
    np.testing.assert_allclose(known.pooled(), [[departures.mean()], [departures.std()]], atol=1e-4)


@settings(max_examples=40, deadline=None)
@given(KELVIN, KELVIN, st.integers(0, statistics.MEMORY))
def test_a_sample_moves_the_mean_by_its_share_and_the_count_stops(mean, sample, count):
    old = statistics.Statistics("", *np.float32([count, mean, 0]).reshape(3, 1, 1))
    new = statistics.update(old, np.array([0]), np.array([[sample]]), np.array([[True]]))
    assert new.count == min(count + 1, statistics.MEMORY)
    np.testing.assert_allclose(new.mean, mean + (sample - mean) / new.count, atol=1e-5)
    assert new.variance >= 0
