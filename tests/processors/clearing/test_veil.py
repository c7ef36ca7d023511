from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from processors.atmosphere import PRESSURE
from processors.clearing import cirrus, imagery, surface, surroundings, veil
from processors.clearing.scene import Scene
from processors.climatology import climatology
from processors.forward import infrared


def test_a_normal_distribution_cut_at_zero_is_scipy_s():
    centre, sigma = np.array([-12.0, -1, 0, 0.7, 9]), np.array([1, 0.5, 2, 1, 1.5])
    expected = stats.truncnorm.stats(-centre / sigma, np.inf, centre, sigma)
    np.testing.assert_allclose(veil.cut_normal(centre, sigma), expected, rtol=1e-6)


def test_only_pixels_far_colder_than_the_land_around_them_are_broken_cloud():
    histogram = np.zeros((2, 150), int)
    histogram[:, 118:123] = 18  # land that spans 5 K
    histogram[1, 100] = 10  # a tenth of the footprint is 20 K colder
    np.testing.assert_allclose(veil.broken_deficit(histogram), [0, 2], atol=1e-6)


@pytest.mark.parametrize("prior", [veil.SEA, veil.LAND])
def test_the_survey_s_kernel_is_its_reference(prior):
    random, count = np.random.default_rng(0), 400
    place = imagery.unit_vectors(*random.uniform(0, 9, (2, count)))
    high, low = random.exponential(8, (2, count)) * (random.random((2, count)) < 0.25)
    mean = random.normal(0, prior.terrain.usual, count) - high - low
    index, deviation = high + random.normal(0, 0.6, count), 0.2 + random.random(count) + low / 3
    marks = 1.0 * (random.random((2, count)) < 0.9)
    known = surroundings.Neighbours(*place.T, mean, mean + low / 2, index, deviation, *marks)
    found = surroundings.survey(place[:20], known, prior.terrain, 0.6)
    expected = [surroundings.reference(one, known, prior.terrain, 0.6) for one in place[:20]]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-3, atol=1e-3)
    assert 0.05 < found.cirrus.mean() < found.cloud.mean()


def test_the_index_reads_cirrus_in_kelvin_and_is_blind_to_the_ground():
    hirs, avhrr, each = infrared.model("metop-b", "hirs"), infrared.model("", "avhrr"), np.ones(3)
    air, zenith = climatology(0.0, 25 * each, -150 * each), 20 * each
    true = replace(air, skin_temperature=air.skin_temperature - [0, 5, 0])
    level, opacity = np.searchsorted(PRESSURE, 250), np.array([[0], [0], [0.05]])

    def seen(model):
        sky = infrared.simulate(model, true, zenith, levels=True)
        depth = opacity * np.where(model.planck.wavenumber < 870, 1.15, 1)
        return sky.radiance + depth * (sky.overcast[:, level] - sky.radiance)

    scene = Scene(0.0, np.ones((3, 3)), air, zenith, hirs, avhrr, 1)
    index, error = cirrus.index(scene, seen(hirs), seen(avhrr))
    deficit = scene.calculated - avhrr.planck.temperature(seen(avhrr))[:, 1]
    assert deficit[1:].min() > 2
    np.testing.assert_allclose(index, [0, 0, deficit[2]], rtol=0.25, atol=0.02)
    assert error < cirrus.index(scene, np.nan * seen(hirs), seen(avhrr))[1] / 2


def test_an_earlier_line_counts_though_its_index_error_was_rounded_otherwise():
    """Another release, or another processor, may have stored it."""
    each = np.ones(20)

    def line(number, cirrus_k, index_error):
        place = imagery.unit_vectors(0.4 * number * each, 0.2 * np.arange(20))
        clues = np.outer(each, [-cirrus_k, -cirrus_k, 0.3, cirrus_k > 0, 0, cirrus_k, index_error])
        counts = np.ones((20, surface.BINS))
        return surface.Histograms(number * each, place, 0 * each, -9 * each, each, counts, clues)

    def depth(stored_error):
        here = line(1, 3.0, 0.5)
        known = here.after(line(0, 0.0, stored_error))
        return veil.estimate(here, known, 0 * each, np.zeros((20, 150), int)).depth.mean()

    assert depth(0.500002) == depth(0.5) > 2
    assert depth(0.6) < 1  # an index of other channels
