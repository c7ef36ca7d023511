"""Small versions of the benchmarks, on real forecast fields and real scenes."""

import pytest

from benchmarks import synthetic_channel, synthetic_scenes
from benchmarks.synthetic_truth import OCTOBER, Sea, forecast


@pytest.fixture(scope="module")
def sea(data):
    return Sea.seen_by("goes-16", forecast(OCTOBER), step=330)


@pytest.mark.parametrize(("by_crtm", "fall"), [(False, 50), (True, 5)])
def test_the_slides_surface_error_falls_and_is_never_taken_for_cloud(sea, by_crtm, fall):
    found = synthetic_channel.slides(sea, by_crtm=by_crtm)
    assert found["fall"] > fall
    assert found["taken for cloud"] == 0
    assert found["usable"] > 0.75


@pytest.mark.parametrize("on_climatology", [False, True])
def test_the_increments_have_honest_uncertainties(sea, on_climatology):
    found = synthetic_channel.honesty(sea, sea, *sea.slides_errors, on_climatology, humidity=1.1)
    assert 0.7 < found["skin over sigma"] < 1.5
    assert 0.7 < found["emissivity over sigma"] < 1.5
    assert found["skin after"] < found["skin before"]


def test_the_real_front_is_clear_and_mostly_cancelled(data):
    values = synthetic_scenes.scene(7069)
    window, synthetic = synthetic_scenes.front(values)
    assert window > 3 * abs(synthetic)
    assert (values["kind"][85:135, 135:180] == 0).mean() > 0.9


def test_real_clear_land_is_clear_and_loses_its_texture(data):
    values = synthetic_scenes.scene(6774)
    window, synthetic = synthetic_scenes.texture(values)
    assert window > 2.5 * synthetic
    assert (values["kind"] == 0).mean() > 0.95
