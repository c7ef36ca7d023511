import numpy as np
import pytest

from processors.synthetic.increments import increments


def problem(channels):
    random = np.random.default_rng(channels)
    shapes = (50, channels), (50, 2, channels), (50, 4, channels)
    return *(random.normal(size=shape) for shape in shapes), random.uniform(0.1, 1, shapes[0])


def estimate(*arrays):
    """With the pixel first, as np.linalg has it."""
    return np.array(increments(*(np.moveaxis(array, 0, -1) for array in arrays))).mT


def in_state_space(departure, surface, profile, variance):
    jacobian = np.concatenate([surface, profile], axis=1)
    weighted = jacobian / variance[:, None]
    covariance = np.linalg.inv(np.eye(6) + weighted @ jacobian.mT)
    mean = (covariance @ weighted @ departure[:, :, None])[:, :2, 0]
    return mean, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, :2])


@pytest.mark.parametrize("channels", [3, 7])
def test_elimination_agrees_with_the_estimate_made_in_state_space(channels):
    given = problem(channels)
    assert estimate(*given) == pytest.approx(np.array(in_state_space(*given)))


def test_a_channel_left_out_counts_for_nothing():
    given = problem(4)
    given[0][:, 1], given[3][:, 1] = 1e3, np.inf
    without = [np.delete(array, 1, axis=-1) for array in given]
    assert estimate(*given) == pytest.approx(np.array(in_state_space(*without)))
