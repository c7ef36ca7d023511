"""The filter, against its equations and against closed forms."""

import numpy as np
import pytest

from processors.bias import kalman
from processors.bias.learning import Learned
from processors.instruments import microwave_sounders

AMSU, WEATHER = microwave_sounders()["amsu-a"], kalman.Weather(np.full(15, 0.09), np.zeros(15))
CONSTANT = kalman.design(AMSU, np.arange(30), np.tile(np.eye(9)[0], (30, 15, 1)))


def after_a_pass(estimate, departure):
    estimate = kalman.advance(estimate, WEATHER, np.full(15, np.inf), 0)
    innovation = departure - estimate.predict(CONSTANT)[0]
    return kalman.update(estimate, CONSTANT, innovation, np.full((30, 15), 1e6))


def test_the_kernel_matches_the_equations():
    random, weather = np.random.default_rng(0), kalman.Weather(*np.ones((2, 15)))
    before = kalman.advance(Learned.nothing(AMSU).estimate, weather, np.full(15, np.inf), 0)
    design = kalman.design(AMSU, np.arange(30), random.normal(size=(30, 15, 9)))
    weight = random.choice([0, 1, 16.0], (30, 15))
    line = design, np.where(weight, random.normal(size=(30, 15)), np.nan), weight
    found, expected = kalman.update(before, *line), kalman.update_in_numpy(before, *line)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)
    np.testing.assert_array_equal(found.covariance, found.covariance.swapaxes(1, 2))


@pytest.mark.parametrize("footprints", [1, 30])
def test_the_design_and_the_prediction_are_numpys(footprints):
    random, (shapes, predictor) = np.random.default_rng(0), kalman.basis(AMSU)
    position, values = random.permutation(30)[:footprints], random.normal(size=(footprints, 15, 9))
    values[0, 3, 1] = np.nan
    design = kalman.design(AMSU, position, values)
    expected = shapes[:, position] * values.swapaxes(0, 1)[:, :, predictor]
    np.testing.assert_array_equal(design, expected)
    root = random.normal(size=(15, kalman.TERMS, kalman.TERMS))
    mean, covariance = root[:, 0], root @ root.swapaxes(1, 2)
    value, variance = kalman.Estimate(mean, covariance).predict(design)
    np.testing.assert_allclose(value, np.einsum("cft,ct->fc", design, mean))
    np.testing.assert_allclose(variance, np.einsum("cft,ctu,cfu->fc", design, covariance, design))


def test_each_pass_is_one_sample_of_the_constant_however_exact_its_values():
    estimate, departures = Learned.nothing(AMSU).estimate, [1.0, 1.6, 0.7, 1.1]
    for departure in departures:
        estimate = after_a_pass(estimate, departure)
    bias, variance = estimate.predict(CONSTANT[:, :, : kalman.BIAS_TERMS])
    np.testing.assert_allclose(bias, np.mean(departures), atol=0.002)
    np.testing.assert_allclose(variance, 0.09 / 4, rtol=0.01)


def test_forgetting_loses_that_share_of_the_information():
    estimate = after_a_pass(Learned.nothing(AMSU).estimate, 1.0)
    later = kalman.advance(estimate, WEATHER, np.zeros(15), 0.01)
    assert later.predict(CONSTANT[:, :, : kalman.BIAS_TERMS])[1] == pytest.approx(0.0909, rel=0.005)
