"""Properties of what gap filling remembers, and of how it forgets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.spectra import CRIS
from processors.gaps import health, memory
from processors.gaps.fit import Fit
from processors.gaps.health import Health
from processors.gaps.history import GapState, Turn
from processors.gaps.layout import TERMS, layout
from processors.gaps.memory import Memory
from processors.gaps.quantiles import quantiles
from state.gaps import GAPS

GRID = layout(CRIS, CRIS.resolution[0])
SEEDS, FEW = st.integers(0, 2**32 - 1), settings(max_examples=30, deadline=None)


def a_fit(random, footprints, regions=2):
    each, zeros = (footprints, regions), np.zeros((footprints, regions))
    covariance = np.broadcast_to(0.01 * np.eye(TERMS), (*each, TERMS, TERMS))
    return Fit(random.normal(size=(*each, TERMS)), covariance, zeros + 1, zeros, zeros, zeros + 9)


def after(times):
    """The state once each scan has added one to what is remembered."""
    state = None
    for time in times:
        turn = Turn.of(state, GRID, 1, time)
        scans = turn.known.memory.scans + 1
        state = turn.ended(replace(turn.known, memory=replace(turn.known.memory, scans=scans)))
    return state


@FEW
@given(st.floats(0, 3000), st.floats(0, 3000))
def test_fading_in_two_steps_is_fading_in_one(first, second):
    whole = replace(Memory.empty(1, 1), scans=np.float32([[7]]))
    twice = memory.faded(memory.faded(whole, first), second)
    np.testing.assert_allclose(twice.scans, 7 * np.exp(-(first + second) / 300), rtol=1e-5)


@FEW
@given(SEEDS, st.integers(1, 8))
def test_the_first_scans_are_averaged_and_what_is_not_believed_is_left_out(seed, count):
    random, known = np.random.default_rng(seed), Memory.empty(3, 2)
    fits, believed = [a_fit(random, 3) for _ in range(count)], random.random((count, 3, 2)) < 0.7
    for found, mask in zip(fits, believed, strict=True):
        found.coefficients[~mask] *= 1e30
        known = memory.update(known, np.arange(3), found, mask)
    total = sum(f.coefficients * mask[..., None] for f, mask in zip(fits, believed, strict=True))
    np.testing.assert_allclose(known.mean * believed.sum(axis=0)[..., None], total, atol=1e-5)
    _, variance = memory.prior(known, np.arange(3))
    assert ((variance > 0) & (variance <= 1 + 1e-6)).all()


def test_the_variance_is_the_running_mean_of_the_surprises():
    random, known, believed = np.random.default_rng(0), Memory.empty(3, 2), np.ones((3, 2), bool)
    fits = [a_fit(random, 3) for _ in range(3)]
    for found in fits:
        known = memory.update(known, np.arange(3), found, believed)
    a, b, c = (found.coefficients for found in fits)
    surprises = 1 + 0 * a, (b - a) ** 2 + 0.01, (c - (b + (a + b) / 2) / 2) ** 2 + 0.01
    np.testing.assert_allclose(known.variance, np.mean(surprises, axis=0), rtol=1e-5)


@FEW
@given(SEEDS, st.integers(1, 5))
def test_a_scan_in_two_parts_teaches_what_it_does_whole(seed, cut):
    random = np.random.default_rng(seed)
    found, rows, believed = a_fit(random, 6), random.permutation(6), np.ones((6, 2), bool)
    parts = start = memory.update(Memory.empty(6, 2), rows, a_fit(random, 6), believed)
    for part in (slice(cut, None), slice(cut)):
        some = Fit(*(values[part] for values in vars(found).values()))
        parts = memory.update(parts, rows[part], some, believed[part])
    np.testing.assert_equal(vars(parts), vars(memory.update(start, rows, found, believed)))


@FEW
@given(SEEDS, st.sampled_from([1, 30, 1e30, np.inf]))
def test_health_stays_bounded_and_forgets_whatever_came(seed, size):
    random, known = np.random.default_rng(seed), Health.empty(40)
    for _ in range(3):
        wild = size * random.normal(size=(60, 40))
        known = health.update(known, np.where(random.random(wild.shape) < 0.2, np.nan, wild))
        assert (np.abs([known.offset, known.usual, known.scatter**0.5]) <= 2 * health.CLIP).all()
    for _ in range(12):
        known = health.update(known, random.normal(size=(60, 40)))
    assert not known.bad.any()


@FEW
@given(st.integers(2, 9), st.floats(1000, 1e9), st.sampled_from([-1, 1]))
def test_one_stray_time_anywhere_in_a_pass_changes_nothing(place, apart, sign):
    times = list(8.0 * np.arange(10))
    strayed = after([*times[:place], times[place] + sign * apart, *times[place:]])
    np.testing.assert_equal(strayed.to_arrays(), after(times).to_arrays())


@FEW
@given(st.lists(st.floats(-1e6, 1e6), max_size=6), st.floats(2e6, 1e9))
def test_two_scans_of_a_new_pass_always_move_the_state_there(past, start):
    state = after([*past, start, start + 8])
    assert state.time == start + 8
    assert 1 <= state.memory.scans.max() <= 2


def test_a_state_of_the_first_release_is_read_whole():
    state = after([0.0, 8.0])
    new = {"strayed", *vars(state.course)}
    old = {name: np.array(value) for name, value in state.to_arrays().items() if name not in new}
    restored = GAPS.from_bytes(GAPS.to_bytes(GapState.from_arrays(old)))
    np.testing.assert_equal(restored.to_arrays(), state.to_arrays())


def test_the_quantiles_are_numpys():
    values = np.random.default_rng(0).normal(size=(23, 50))
    values[values > 0.7] = np.nan
    expected = np.nanquantile(values, [0.1, 0.5], axis=0, method="midpoint")
    expected[:, np.isfinite(values).sum(axis=0) < 17] = np.nan
    np.testing.assert_allclose(quantiles(values, 0.1, 0.5, fewest=17), expected)


@pytest.mark.parametrize("shape", [(1, 1), (2, 16), (4, 33), (33, 3), (96, 22), (270, 25)])
def test_the_sorting_network_takes_any_shape(shape):
    values, shares = np.random.default_rng(1).normal(size=shape), np.linspace(0, 1, 33)
    expected = np.quantile(values, shares, axis=0, method="midpoint")
    np.testing.assert_allclose(quantiles(values, *shares), expected)
