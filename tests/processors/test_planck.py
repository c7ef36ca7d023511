import numpy as np
import pytest

from processors import planck


@pytest.mark.parametrize("wavenumber", [0.79, 6.1, 501.0, 2760.0])
def test_single_precision_is_good_to_a_millikelvin_from_microwaves_to_short_waves(wavenumber):
    kelvin, at = np.linspace(150, 350, 201), np.float32([wavenumber])
    exact = planck.C1 * at.item() ** 3 / np.expm1(planck.C2 * at.item() / kelvin)
    radiance = planck.radiance(at, np.float32(kelvin))
    assert radiance.dtype == np.float32
    np.testing.assert_allclose(radiance, exact, rtol=1e-5)
    np.testing.assert_allclose(
        planck.brightness_temperature(at, np.float32(exact)), kelvin, 0, 1e-3
    )
    slope = planck.monochromatic(at).slope(np.float32(kelvin))
    np.testing.assert_allclose(slope[1:-1], np.gradient(exact, kelvin)[1:-1], rtol=1e-2)


def test_a_broad_channels_slope_is_the_derivative_of_its_radiance():
    band = planck.BandPlanck(
        np.array([930.0, 2670.0]), np.array([0.5, 1.8]), np.array([0.998, 0.99])
    )
    at = np.array([[210.0], [300.0]])
    expected = (band.radiance(at + 0.001) - band.radiance(at - 0.001)) / 0.002
    np.testing.assert_allclose(band.slope(at), expected, rtol=1e-6)


def test_a_broad_channel_is_a_black_body_at_its_effective_temperature_both_ways():
    band = planck.BandPlanck(np.array([930.0]), np.array([0.5]), np.array([0.998]))
    radiance = planck.radiance(band.wavenumber, np.array(0.5 + 0.998 * 280))
    assert band.radiance(np.array(280.0)) == pytest.approx(radiance)
    assert band.temperature(radiance) == pytest.approx(280)


def test_a_radiance_that_is_not_positive_has_no_temperature():
    assert np.isnan(planck.brightness_temperature(np.array(930.0), np.array([0, -1e5]))).all()


@pytest.mark.parametrize(
    ("channels", "shape"),
    [(1, (300,)), (1, (7, 5)), (19, (56, 1)), (200, (2, 3, 200)), (3, (0, 3))],
)
def test_the_kernel_gives_what_the_equations_do(channels, shape):
    row = np.linspace([650, 0.1, 0.99], [2700, 2, 1], channels).T
    band, plain = planck.BandPlanck(*row), planck.BandPlanck(*row[:, None])
    kelvin = np.random.default_rng(0).uniform(100, 400, shape)
    kelvin.flat[:3] = np.nan, -1, 0
    radiance = kelvin / 100
    for name, values in ("radiance", kelvin), ("slope", kelvin), ("temperature", radiance):
        with np.errstate(all="ignore"):
            expected = getattr(plain, name)(values)
        found = getattr(band, name)(values)
        np.testing.assert_allclose(found, expected.reshape(found.shape), 1e-12, 1e-290)
    assert planck.BandPlanck(*np.float32(row)).radiance(np.float32(kelvin)).dtype == np.float32
