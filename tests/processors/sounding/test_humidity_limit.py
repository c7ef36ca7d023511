from dataclasses import replace

import numpy as np

from processors.atmosphere import PRESSURE
from processors.climatology import climatology
from processors.sounding.prior import ELEMENTS, LEVELS, MODES, Prior, saturated

LAT = np.array([0.0, 60, 1, 61])  # those that share their modes are not side by side
PRIOR = Prior.of(climatology(0.0, LAT, LAT), LAT)
STATE = 2 * np.random.default_rng(0).normal(size=(LAT.size, ELEMENTS))


def test_humidity_bends_towards_saturation_as_in_numpy():
    vectors = np.array([PRIOR.kinds[kind].vectors for kind in PRIOR.kind])
    change = np.einsum("flm,fm->fl", vectors, STATE[:, :MODES])
    free = PRIOR.mean.humidity * np.exp(change[:, LEVELS:])
    temperature = PRIOR.mean.temperature + change[:, :LEVELS]
    limit = np.minimum(1.1 * saturated(temperature, PRESSURE), 0.06)
    assert (free > limit).any()
    expected = limit * (1 + (limit / free) ** 20) ** -0.05
    np.testing.assert_allclose(PRIOR.atmosphere(STATE).humidity, expected, rtol=1e-9)


def test_the_jacobian_is_that_of_finite_differences():
    by_t, by_q = np.random.default_rng(1).normal(size=(2, LAT.size, 1, LEVELS)).astype(np.float32)
    prior = replace(PRIOR, skin=0 * PRIOR.skin)

    def seen(state):
        air = prior.atmosphere(state)
        return (by_t[:, 0] * air.temperature + by_q[:, 0] * np.log(air.humidity)).sum(axis=1)

    steps = 1e-4 * np.eye(ELEMENTS)
    expected = np.array([(seen(STATE + one) - seen(STATE - one)) / 2e-4 for one in steps]).T
    found = prior.jacobian(prior.atmosphere(STATE), by_t, by_q, np.zeros((LAT.size, 1)))
    np.testing.assert_allclose(found[:, 0], expected, atol=2e-3)
