"""Each kernel of the matching against a NumPy twin."""

import numpy as np
import pytest

from benchmarks.speed import collocation as rivals
from processors.clearing import alignment, collocation, imagery, uniform

RANDOM = np.random.default_rng(0)
IMAGE = RANDOM.uniform(20, 120, (2, 60, 90)).astype(np.float32)
IMAGE[:, 31] = np.nan
# Whole, over the missing line, off a corner, far outside, and with no place.
ELLIPSES = np.array(
    [[12.3, 40.7, 4.5, 6.4], [30, 20.2, 8, 13], [1, 88, 5, 6], [-500, 7, 5, 6], [np.nan] * 4]
)


def inside(ellipse, rows, pixels):
    row, pixel, height, width = ellipse
    return ((rows[:, None] - row) / height) ** 2 + ((pixels - pixel) / width) ** 2 <= 1


def test_the_statistics_along_the_runs_are_those_of_the_pixels_inside():
    edges, below = np.linspace(30, 110, 150), np.full(5, 70.0)
    found = collocation.summarise(IMAGE, 1, collocation.runs(ELLIPSES), below, edges)
    for f, ellipse in enumerate(ELLIPSES[:3]):
        pixels = IMAGE[:, inside(ellipse, np.arange(60), np.arange(90)) & np.isfinite(IMAGE[0])]
        cloudy, area = pixels[1] < 70, inside(ellipse, np.arange(-20, 80), np.arange(120)).sum()
        expected = pixels.mean(1), pixels.std(1), pixels.min(1), pixels.max(1)
        np.testing.assert_allclose([one[f] for one in found[:4]], expected, rtol=1e-5)
        np.testing.assert_allclose(found.cloudy_mean[f], pixels[:, cloudy].mean(1), rtol=1e-5)
        assert (found.cloud_fraction[f], found.coverage[f]) == (cloudy.mean(), cloudy.size / area)
        counts = np.histogram(pixels[1], [0, *edges[1:], np.inf])[0]
        np.testing.assert_array_equal(found.histogram[f], counts)
    assert np.isnan(found.mean[3:]).all()
    assert not found.coverage[3:].any()


def test_smooth_means_are_those_of_the_ellipse_s_area():
    smooth = np.add.outer(np.sin(np.arange(60) / 3), np.cos(np.arange(90) / 4))
    fine = [(np.arange(20 * size) + 0.5) / 20 - 0.5 for size in smooth.shape]
    mean, deviation, coverage = collocation.smooth_means(smooth, ELLIPSES)
    for f, ellipse in enumerate(ELLIPSES[:3]):
        pixels = np.kron(smooth, np.ones((20, 20)))[inside(ellipse, *fine)]
        share = pixels.size / 400 / (np.pi * ellipse[2] * ellipse[3])
        expected = pixels.mean(), pixels.std(), share
        np.testing.assert_allclose([mean[f], deviation[f], coverage[f]], expected, atol=0.01)
    assert np.isnan(mean[3:]).all()


def test_a_tree_finds_the_same_pixels_in_the_cone_of_view():
    ours, theirs = (collocate() for _, collocate in [*rivals.rivals().values()][:2])
    assert np.abs(ours - theirs).mean() < 0.03 * theirs.std()  # single pixels on the rims


@pytest.mark.parametrize(("lat", "lon"), [(10, 20), (-40, 179.9), (89.9, 0)])
def test_a_place_is_found_in_the_image_across_the_date_line_and_the_pole(lat, lon):
    centre = imagery.unit_vectors(np.array(lat), np.array(lon))
    east = np.cross([0, 0.6, 0.8], centre)
    east /= np.linalg.norm(east)

    def places(row, pixel):
        """A flat grid of 1.1 by 0.8 km, laid on the globe."""
        km = np.multiply.outer(1.1 * row, np.cross(centre, east)) + np.multiply.outer(
            0.8 * pixel, east
        )
        vectors = centre + (km - 40 * east) / imagery.EARTH_KM
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    lines = {}
    for row in np.r_[0:10, 14:40]:
        x, y, z = places(np.full(100, row), np.arange(100)).T
        where = np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))
        lines[1e9 + row / 6] = imagery.line(
            (4,), np.ones((1, 100)), None, *where, np.ones(100, bool)
        )
    wanted = np.array([[3.3, 50.5], [12.0, 2.25], [41.5, 101.0]])
    found = imagery.locate(imagery.assemble(lines, 1 / 6), places(*wanted.T))
    np.testing.assert_allclose(found, np.c_[wanted, [1.1] * 3], atol=0.01)


def test_warm_ends_count_the_uniform_pixels_by_their_nearness():
    image = (100 + 0.25 * RANDOM.standard_normal((60, 90))).astype(np.float32)
    [warmest], [counts] = uniform.warm_ends(image, np.array([[30.2, 44.9]]), np.ones(1))
    steps = [np.abs(np.roll(image, shift, axis) - image) for axis in (0, 1) for shift in (-1, 1)]
    even, values = (np.max(steps, axis=0) < 0.5)[10:51, 25:66], image[10:51, 25:66]
    weight = np.exp(-np.add.outer(*[np.arange(-20, 21) ** 2] * 2) / (2 * 8**2))
    assert warmest == values[even].max()
    depth = warmest - values[even].astype(float)
    np.testing.assert_allclose(counts, np.histogram(depth, 40, (0, 4), weights=weight[even])[0])


@pytest.mark.parametrize("width", [5, 17, 60])
def test_pixels_beyond_the_image_count_as_missing_ones(width):
    image = 100 + IMAGE[:, :, :width] / 300
    padded = np.pad(image, [(0, 0), (0, 0), (0, 99)], constant_values=np.nan)
    ellipses, each = np.array([[12.3, width - 2.5, 4.5, 20], [40, 1, 8, 3]]), np.full(2, 100.2)

    def statistics(image):
        summary = collocation.summarise(image, 0, collocation.runs(ellipses), each, each)
        warm = uniform.warm_ends(image[0], ellipses[:, :2], each / 200)
        return *summary, collocation.smooth_means(image[0], ellipses), *warm

    for found, expected in zip(statistics(image), statistics(padded), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)
        assert np.isfinite(found).all()


def test_jittered_lines_find_their_rows_and_one_that_is_off_the_track_is_left_out():
    lines, lon = {}, np.linspace(0, 1, 100)
    for row in RANDOM.permutation([*range(7), *range(9, 20)]):
        lat, radiance = np.full(100, 0.01 * (row + 3 * (row == 12))), np.full((1, 100), row)
        time = 1e9 + (row + 0.3 * (-1) ** row * (row < 2)) / 6
        lines[time] = imagery.line((4,), radiance, None, lat, lon, np.ones(100, bool))
    image = imagery.assemble(lines, 1 / 6)
    expected = [np.nan if row in (7, 8, 12) else row for row in range(20)]
    np.testing.assert_array_equal(image.picture(0)[:, 0], expected)
    assert image.start == pytest.approx(1e9, abs=0.01)


def test_the_alignment_s_step_is_that_of_least_squares_with_student_s_weights():
    design, apart = RANDOM.normal(size=(10, 50)), 3 * RANDOM.standard_cauchy(50)
    information, pull, contrasted = np.eye(10) + 0.1, RANDOM.normal(size=10), np.arange(50) >= 20
    weight = np.ones(50)
    for _ in range(3):
        covariance = np.linalg.inv(information + design * weight @ design.T)
        step = covariance @ (pull + design @ (weight * apart))
        left = apart - step @ design
        weight = 1 / (max(1, 1.5 * np.median(np.abs(left[contrasted]))) ** 2 + left**2 / 4)
    found = alignment.robust_step(information, pull, design, apart, contrasted)
    for ours, expected in zip(found, (step, covariance, left), strict=True):
        np.testing.assert_allclose(ours, expected)
