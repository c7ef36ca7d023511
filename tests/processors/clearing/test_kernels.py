"""The kernels against the same equations in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from daemon.stages import cleared_iasi
from processors import planck
from processors.clearing import (
    clearing,
    clusters,
    imagery,
    posterior,
    reference,
    skies,
    spectra,
    surface,
    variances,
    verdict,
)
from processors.clearing.collocation import BIN_EDGES
from processors.clearing.estimator import Estimate
from processors.clearing.flags import Flag
from processors.clearing.scene import Scene
from processors.climatology import climatology
from processors.forward import infrared
from processors.instruments import hyperspectral_sounders

HIRS, AVHRR = infrared.model("metop-b", "hirs"), infrared.model("", "avhrr")


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def iasi():
    return cleared_iasi._spectra(hyperspectral_sounders()["iasi"].resolution[0])


def test_scatter_and_noise_among_cloud(random):
    of_cloud, each = random.exponential(0.2, (200, 19)), np.ones(19)
    departure = random.standard_t(4, of_cloud.shape) * np.sqrt(0.1 + of_cloud)
    blocks = (np.arange(200)[:, None] + [0, -1, 1, 50, 49, 51, -50, -51, -49]) % 200
    departure += np.sin(np.arange(200) * np.pi / 100)[:, None]
    scatter = variances.scatter(departure, of_cloud, blocks, 0.4 * each, each)
    expected = reference.scatter(departure, of_cloud, blocks, 0.25 * each)
    np.testing.assert_allclose(scatter, expected, rtol=1e-4)

    triples = blocks[:, np.c_[[0] * 4, clearing.OPPOSITE]].reshape(-1, 3)
    heard = variances.heard(departure, of_cloud, blocks, clearing.OPPOSITE, scatter, 2 * each)
    expected = reference.noise_variance(departure, of_cloud, triples, scatter, 2 * each)
    np.testing.assert_allclose(heard, np.clip(expected, 0.04, scatter), rtol=1e-4)
    assert np.mean((expected > 0.04) & (expected < scatter)) > 0.5


def test_a_spike_is_measured_from_the_median_of_the_members_that_are_known(random):
    departure, zero = random.normal(0, 0.1, (9, 21)), np.zeros((9, 21))
    departure[0] += 10
    departure[1:][random.random((8, 21)) < np.linspace(0, 0.6, 21)] = np.nan
    errors = posterior.Errors(np.ones(21), zero, zero, zero, np.zeros((9, 3, 21)), zero)
    found = posterior.solve(departure, zero, errors, np.eye(27), 1, np.r_[:8, -1][None])
    middle = np.nanquantile(departure[:8], 0.5, axis=0, method="lower")
    np.testing.assert_allclose(found.spike[0], (departure[0] - middle) ** 2, rtol=1e-5)


def test_the_skin_is_matched_to_the_window():
    each = np.ones(3)
    sky = skies.simulate(HIRS, AVHRR, 1, climatology(0.0, 20 * each, -150 * each), 30 * each)
    given = sky.radiance[:, -1] + [-20, 5, np.nan], sky.planck, sky.radiance, sky.emitting, sky.skin
    clear, kelvin = skies.matching_window(*given)
    np.testing.assert_allclose(clear[:2], reference.matching_window(*given)[:2, :-1], rtol=1e-5)
    np.testing.assert_allclose(clear[2], sky.radiance[2, :-1], rtol=1e-6)
    slope = sky.planck.slope(sky.planck.temperature(sky.radiance))
    np.testing.assert_allclose(kelvin, slope[:, :-1], rtol=1e-5)


@pytest.mark.parametrize("count", [3, 21])
def test_a_black_body_is_grouped_to_its_own_temperature_whatever_is_missing(iasi, random, count):
    radiance = np.tile(planck.radiance(iasi.wavenumber, np.array(260.0)), (count, 1))
    radiance[random.random(radiance.shape) < 0.3] = np.nan
    grouped, _ = iasi.grouped(radiance)
    expected = iasi.groups.model.planck.radiance(np.array(260.0)) + 0 * iasi.groups.mean(radiance)
    np.testing.assert_allclose(grouped, expected, rtol=1e-5)


def test_the_groups_estimate_is_carried_to_every_channel(iasi, random):
    tb = 270 + random.normal(0, 5, (20, 1)) * np.sin(iasi.wavenumber / 90)
    radiance = planck.radiance(iasi.wavenumber, tb) + random.normal(0, iasi.noise, tb.shape)
    grouped, _ = iasi.grouped(radiance)
    band = iasi.groups.model.planck
    kelvin = band.slope(np.full(grouped.shape, 270.0))
    cloud = (grouped - grouped[0] - kelvin) * (np.arange(grouped.shape[1]) % 7 > 0)
    found = Estimate(grouped - cloud, 0.1 * kelvin, random.uniform(0.1, 0.5, cloud.shape) * kelvin)
    blocks = (np.arange(20)[:, None] + np.arange(9)) % 20
    mixing = iasi._mixing(grouped, cloud, blocks)
    clear, error = reference.carried(iasi, radiance, kelvin, found, mixing)
    ours = iasi.carried(radiance, grouped, kelvin, found, blocks)
    np.testing.assert_allclose((ours.clear - clear) / iasi.noise, 0, atol=0.01)
    np.testing.assert_allclose(ours.error, error, rtol=1e-3)


@pytest.mark.parametrize("channels", [np.arange(19), np.array([7, 17])])
def test_what_is_published(random, channels):
    band, shape = HIRS.planck[channels], (300, channels.size)
    tb = random.uniform(140, 360, shape)
    observed, slope = band.radiance(tb), band.slope(tb)
    clear = observed + slope * random.choice([0, 0.005, 0.02, 3, np.nan], shape)
    observed[random.random(shape) < 0.05] = np.nan
    noise = np.broadcast_to(slope.min(axis=0), shape)
    found = Estimate(clear, noise, slope * random.exponential(2, shape))
    kinds = 0, Flag.LAND, Flag.ICE, Flag.LAND | Flag.COAST, Flag.OVERCAST, Flag.MISMATCH
    flags, sunlit = random.choice(kinds, (300, 1)), random.random((300, 1)) < 0.5
    limit = np.where((flags == Flag.LAND) | (flags == Flag.ICE), 1.5, 0.7)
    expected = reference.published(observed, found, flags, band, sunlit, limit)
    ours = verdict.finish(observed, found, flags[:, 0], band, sunlit[:, 0], 0.7, 1.5)
    np.testing.assert_array_equal(ours.flags, expected.flags)
    np.testing.assert_allclose(ours[:3], expected[:3], rtol=1e-5)


def test_a_block_is_the_nearest_footprints_and_one_with_no_place_comes_last(random):
    place = imagery.unit_vectors(*random.uniform(0, 3, (2, 40)))
    place[5] = np.nan
    km = np.linalg.norm(place[:, None] - place, axis=2)
    km[5, 5] = 0
    np.testing.assert_array_equal(spectra.nearest_blocks(place), km.argsort(kind="stable")[:, :9])


def test_clusters_count_as_so_many_pixels(random):
    air = climatology(0.0, np.full(8, 20.0), np.full(8, -150.0))
    place = imagery.unit_vectors(np.r_[random.uniform(0, 0.4, 7), 5], np.zeros(8))
    scene = Scene(0.0, place, replace(air, land_fraction=np.zeros(8)), np.zeros(8), HIRS, AVHRR, 1)
    anomaly = random.normal([0, -1, -20], [0.1, 0.1, 5], (8, 3))
    tb, share = scene.calculated[:, None] + anomaly, np.array([0.5, 0.2, 0.3])
    radiance = AVHRR.planck.radiance(tb[..., None])[..., 1:]
    deviation = np.broadcast_to([[0.1], [2], [0.1]], radiance.shape)  # the second is not uniform
    given = clusters.Clusters(np.tile(share, (8, 1)), radiance, deviation)
    matched, histograms = clusters.match(scene, given, None)

    summary, mean = matched.summary, share @ radiance
    variance = share @ ((radiance - mean[:, None]) ** 2 + deviation**2)
    cloudy = share[1:] @ radiance[:, 1:] / 0.5
    expected = mean, np.sqrt(variance), radiance.min(axis=1), radiance.max(axis=1), cloudy
    np.testing.assert_allclose(np.array(summary[:5])[..., 1:], expected)
    pixels = [np.histogram(one, [*BIN_EDGES, 400], weights=100 * share)[0] for one in tb]
    np.testing.assert_array_equal(summary.histogram, pixels)
    # Five neighbours add to each histogram, but for that of the footprint that is far from all.
    warmest = np.r_[anomaly[scene.nearest[:7, :6], 0].max(axis=1), anomaly[7, 0]]
    np.testing.assert_allclose(histograms.warmest, warmest + surface.BIN_K / 2, atol=1e-6)
    np.testing.assert_allclose(histograms.counts.sum(axis=1), [50 + 5 * 0.4 * 50] * 7 + [50])
