import numpy as np
import pytest

from processors.super_channels import statistics
from state.departures import DEPARTURES

ROWS = np.array([2, 0])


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
