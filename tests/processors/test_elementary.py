import numpy as np

from processors.arrays import vector_kernel
from processors.elementary import exp, log, sine


@vector_kernel
def both(x):
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = exp(x[i]), log(x[i])
    return out


def test_they_agree_with_numpy_over_the_whole_range():
    x = np.linspace(-700, 700, 20001)
    np.testing.assert_allclose(both(x)[0], np.exp(x), rtol=1e-13)
    x = np.r_[np.exp(x), np.linspace(0.5, 2, 1000)]
    np.testing.assert_allclose(both(x)[1], np.log(x), rtol=1e-14)


def test_the_sine_agrees_with_numpy_over_two_turns_either_way():
    x = np.linspace(-13, 13, 1001)
    np.testing.assert_allclose([sine.py_func(one) for one in x], np.sin(x), atol=1e-14)


def test_what_is_out_of_range_gives_no_plausible_number():
    found = both(np.array([np.nan, np.inf, -np.inf, -1e9, 0]))
    np.testing.assert_array_equal(found[0], [np.nan, np.inf, 0, 0, 1])
    assert np.isnan(found[1]).all()
