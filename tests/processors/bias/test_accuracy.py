"""The accuracy targets, by the benchmarks' own measurements."""

import numpy as np
import pytest

from benchmarks import bias_departures, bias_simulation

pytestmark = pytest.mark.usefixtures("data")


def test_real_departures_are_corrected_within_3_per_cent_of_gsi():
    scores = bias_departures.measure(everything=False)
    np.testing.assert_allclose(scores["GSI"][[5, 6, 12]], [0.164, 0.287, 0.535], atol=0.001)
    assert bias_departures.ratio_to_gsi(scores, "sounderd") < 1.03


@pytest.mark.parametrize(
    ("name", "sounding", "above_top", "every"),
    [("amsu-a", slice(4, 11), slice(11, 14), 1), ("atms", slice(5, 12), slice(12, 15), 3)],
)
def test_an_injected_bias_and_the_wind_are_recovered(name, sounding, above_top, every):
    score = bias_simulation.measure(name, orbits=1.0, every=every)
    window = np.isfinite(score.wind_kept)
    assert (score.after[sounding] < 0.05).all()
    assert (score.after[window] < 0.3).all()
    assert (score.wind_coefficient[window] < 0.1).all()
    np.testing.assert_allclose(score.wind_kept[window], 1, atol=0.1)
    assert np.isnan(score.after[above_top]).all()  # GFS ends at 10 hPa
