import numpy as np
import pytest

from processors.training import voigt

GRID = 1000 + np.arange(60_001) * 0.001


def lines(centre, strength, lorentz, doppler, plinth=0.0):
    columns = np.array(
        np.broadcast_arrays(*map(np.atleast_1d, (centre, strength, lorentz, doppler, plinth))),
        float,
    )
    return voigt.absorption(GRID, np.zeros_like(voigt.coarse_grid(GRID)), *columns)


def by_convolution(offset, lorentz, doppler):
    """The definition: a Lorentz shape, averaged over Gaussian Doppler shifts."""
    shift = np.linspace(-6, 6, 1201)
    weight = np.exp(-(shift**2))
    shape = lorentz / np.pi / ((offset[:, None] - shift * doppler) ** 2 + lorentz**2)
    return shape @ weight / weight.sum()


@pytest.mark.parametrize("lorentz", [1e-4, 1e-3, 0.02, 0.1, 0.5])
def test_a_line_has_the_voigt_shape_from_its_centre_to_its_wings(lorentz):
    points = np.r_[5200:29_000:37, 29_000:31_000, 31_000:54_800:37]
    expected = 3 * by_convolution(GRID[points] - 1030.0123, lorentz, 0.002)
    np.testing.assert_allclose(lines(1030.0123, 3, lorentz, 0.002)[points], expected, rtol=0.01)


def test_a_line_keeps_its_strength_but_for_the_wings_beyond_the_cut_off():
    kept = 2 / np.pi * np.arctan(25 / 0.07)
    assert lines(1030.0, 3, 0.07, 0.001).sum() * 0.001 == pytest.approx(3 * kept, rel=1e-3)


def test_a_water_line_loses_its_value_at_the_cut_off():
    plinth = lines(1030.0, 1, 0.07, 0.001) - lines(1030.0, 1, 0.07, 0.001, plinth=1.0)
    np.testing.assert_allclose(plinth[6000:54_000], 0.07 / np.pi / 25**2, rtol=1e-4)


def test_lines_outside_the_grid_reach_into_it():
    found = lines([990.0, 1070.0, 900.0, 1200.0], 1, 0.07, 0.001)
    np.testing.assert_allclose(found[[0, -1]], 0.07 / np.pi / 10**2, rtol=1e-3)
    assert not found[16_000:44_000].any()
