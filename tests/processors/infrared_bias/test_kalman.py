import numpy as np
import pytest

from processors.infrared_bias import clear_sea, kalman, sounder
from processors.infrared_bias.kalman import DAY, Learned, Prior
from state.departures import INFRARED_BIAS

Q = np.diag([0.4, 0.2, 0.1]) ** 2
PRIOR = Prior(
    np.array([8]), np.diag([1.2, 0.15, 0.3]) ** 2, Q[None], np.eye(3)[0], np.full(1, 0.1), 3600.0
)
X = sounder.predictors(np.arange(1, 57), 56)
WINDOW = np.ones(1, bool)


def after(errors, known=None, every=DAY / 4):
    """Passes of a hundred lines, each of which departs by one of these."""
    known = known or Learned.empty("", PRIOR, 0.0)
    for error in errors:
        known = kalman.add(known, X, np.full((56, 1), error), np.full((56, 1), 100.0))
        known = kalman.at_time(known, known.start + every)
    return known


def test_a_pass_is_generalised_least_squares_with_an_error_that_its_footprints_share():
    random = np.random.default_rng(0)
    departure, noise = 0.7 + 0.3 * X[:, 2] + random.normal(0, 0.3, 56), random.uniform(0.2, 1, 56)
    known = Learned.empty("", PRIOR, 0.0)
    for part in np.split(np.arange(56), 2):
        known = kalman.add(known, X[part], departure[part, None], noise[part, None] ** -2)
    gain = PRIOR.bias @ X.T @ np.linalg.inv(X @ (PRIOR.bias + Q) @ X.T + np.diag(noise**2))
    found = kalman.estimate(known)
    np.testing.assert_allclose(found.mean[0], gain @ departure)
    covariance = PRIOR.bias - gain @ X @ PRIOR.bias + 0.15**2 * Q + np.diag([0.1**2, 0, 0])
    np.testing.assert_allclose(found.variance(X)[:, 0], np.diag(X @ covariance @ X.T))


@pytest.mark.parametrize("size", [1, 3, 8])
def test_the_estimate_is_what_closing_the_pass_leaves_even_if_the_pass_is_an_outlier(size):
    random, one = np.random.default_rng(size), np.eye(size)
    root = random.normal(0, 0.2, (4, size, size))
    prior = Prior(np.arange(4), one, root @ root.swapaxes(1, 2), one[0], np.zeros(4), 3600.0)
    x = np.c_[np.ones(20), random.normal(0, 1, (20, size - 1))]
    departure = random.normal([0.3, 4, -9, 0], 0.3, (20, 4))
    known = kalman.add(
        Learned.empty("", prior, 0.0), x, departure, np.tile([9, 1e4, 9, 0], (20, 1))
    )
    found, expected = kalman.estimate(known), kalman.closed(known, 0.0)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-8)
    repeated = 0.15**2 * prior.pass_error
    np.testing.assert_allclose(found.covariance, expected.covariance + repeated, atol=1e-8)


def test_a_pass_with_a_wrong_forecast_stays_out_of_the_bias_and_a_lasting_step_gets_in():
    week = after(0.5 + np.random.default_rng(1).normal(0, 0.4, 28))
    bias = week.mean[0, 0]
    assert bias == pytest.approx(0.5, abs=0.15)
    assert 0.02 < after([bias + 1], week).mean[0, 0] - bias < 0.06
    assert after([bias + 8], week).mean[0, 0] - bias < 0.06
    assert after([bias + 1.5, bias - 1.5] * 2, week).mean[0, 0] == pytest.approx(bias, abs=0.05)
    assert after([bias + 1.5] * 4, week).mean[0, 0] - bias == pytest.approx(1.5, abs=0.2)


def test_the_uncertainty_follows_the_forecast_s_real_error_and_grows_in_a_silence():
    noise = np.random.default_rng(2).standard_normal(60)
    good, poor = after(0.25 * noise), after(0.8 * noise)
    assert 0.4 * np.sqrt([good.scale[0], poor.scale[0]]) == pytest.approx([0.25, 0.8], rel=0.25)
    later = kalman.at_time(good, good.start + 1000 * DAY)
    assert 10 * good.covariance[0, 0, 0] < later.covariance[0, 0, 0] < PRIOR.bias[0, 0]


def test_a_late_scan_joins_the_open_pass_and_the_state_comes_back_as_it_was_stored():
    known = kalman.add(after([1.0]), X, np.ones((56, 1)), np.ones((56, 1)))
    assert kalman.at_time(known, known.start - 7200) is known
    back = INFRARED_BIAS.from_bytes(INFRARED_BIAS.to_bytes(known))
    np.testing.assert_equal(vars(after([0.3], back)), vars(after([0.3], known)))
    assert not kalman.estimate(known.without(WINDOW)).mean.any()


def screened(known, departure):
    return clear_sea.screen(known, WINDOW, departure, np.ones(departure.size, bool), 1.5)


def test_the_warmest_peak_is_the_sea_and_what_was_summed_under_cloud_is_dropped():
    random, known = np.random.default_rng(3), Learned.empty("", PRIOR, 0.0)
    deck, sea = random.normal(-1.5, 0.3, 60), random.normal(1.2, 0.1, 40)
    known, clear = screened(known, deck)
    assert deck[clear.sample].mean() > deck.mean() + 0.2  # only the warmest of its neighbours
    known = kalman.add(known, X, np.ones((56, 1)), np.ones((56, 1)))
    known, clear = screened(known, np.r_[deck, sea])
    assert known.clear_level == pytest.approx(1.2, abs=0.15)
    np.testing.assert_array_equal(clear.passed, np.arange(100) >= 60)
    assert not known.in_open_pass.any()


def test_once_the_bias_is_known_an_even_deck_is_cloud_unless_it_is_there_in_every_pass():
    known, deck = after([0.0] * 20), np.random.default_rng(4).normal(-2, 0.2, 100)
    taken = []
    for _ in range(30):
        ended, clear = screened(known, deck)
        known = clear_sea.allowing_for_step(ended, kalman.closed(ended, ended.start + DAY / 4))
        taken.append(clear.passed.mean() > 0.5)
    assert not any(taken[:10])
    assert taken[-1]


def test_decks_between_clear_passes_never_add_up_to_a_step():
    known, random = after([0.0] * 20), np.random.default_rng(5)
    for level in [-2, -2, -2, 0] * 8:
        ended, clear = screened(known, random.normal(level, 0.2, 100))
        known = clear_sea.allowing_for_step(ended, kalman.closed(ended, ended.start + DAY / 4))
        assert clear.passed.mean().round() == (level == 0)
    assert known.covariance[0, 0, 0] < 0.1**2
