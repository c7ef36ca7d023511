import numpy as np
import pytest
from pyrtlib.utils import dilec12

from processors.forward import sea


@pytest.mark.parametrize("frequency", [31.4, 50.3, 89.0])
@pytest.mark.parametrize("temperature", [275.0, 288.0, 300.0])
def test_the_sea_emits_nearly_as_rosenkranz_s_fresh_water_does(frequency, temperature):
    index = np.sqrt(dilec12(frequency, temperature))
    fresh = 1 - abs((index - 1) / (index + 1)) ** 2
    vertical, horizontal = sea.fresnel_emissivity(*np.c_[[frequency, temperature, 0.0]])
    assert vertical == pytest.approx(horizontal)
    assert vertical == pytest.approx(fresh, abs=0.015)


def test_abeles_relation_holds_at_45_degrees():
    vertical, horizontal = sea.fresnel_emissivity(*np.c_[[23.8, 290.0, 45.0]])
    assert 1 - vertical == pytest.approx((1 - horizontal) ** 2)


def test_a_calm_sea_is_a_mirror():
    secants, shares = sea.reflected_rays(np.array([23.8]), np.array([60.0]), np.zeros(1))
    np.testing.assert_allclose(secants, 2)
    assert shares.sum() == pytest.approx(1)
