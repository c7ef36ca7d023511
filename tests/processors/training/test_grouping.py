from itertools import combinations

import numpy as np
import pytest

from processors import planck
from processors.training import band_planck, grouping

HEIGHT = np.linspace(0, 6, 60)[:, None]


def by_the_book(transmittance, wavenumber, least, span):
    """The paper's procedure, with every correlation worked out afresh."""
    groups = [(channel,) for channel in range(wavenumber.size)]
    while True:
        means = {group: transmittance[:, group].mean(axis=1) for group in groups}
        pairs = [(a, b) for a, b in combinations(groups, 2) if np.ptp(wavenumber[[*a, *b]]) <= span]
        scored = [(np.corrcoef(means[a], means[b])[0, 1], a, b) for a, b in pairs]
        best, a, b = max(scored, default=(-2, (), ()))
        if best < least:
            return {frozenset(group) for group in groups}
        groups = [group for group in groups if group not in (a, b)] + [a + b]


@pytest.mark.parametrize(("least", "span"), [(0.99, 200), (0.999, 200), (0.9, 60), (-1, 1e4)])
def test_it_merges_as_the_paper_does(least, span):
    random = np.random.default_rng(4)
    wavenumber = random.uniform(700, 1100, 30)
    transmittance = np.exp(-np.exp(random.uniform(0, 6, 30) - HEIGHT))
    owner = grouping.group(transmittance, wavenumber, least, span)
    found = {frozenset(np.flatnonzero(owner == group).tolist()) for group in set(owner)}
    assert found == by_the_book(transmittance, wavenumber, least, span)
    assert (np.diff(np.bincount(owner, wavenumber) / np.bincount(owner)) > 0).all()


def test_a_single_channel_keeps_plancks_own_function():
    fitted = band_planck.fit(np.array([900.0, 2400.0]), np.eye(2))
    np.testing.assert_allclose(fitted.wavenumber, [900, 2400], atol=1e-3)
    np.testing.assert_allclose([fitted.a, fitted.b], [[0, 0], [1, 1]], atol=1e-4)


@pytest.mark.parametrize("low", [650.0, 2450.0])
def test_the_widest_group_is_fitted_to_a_hundredth_of_a_kelvin(low):
    ends, kelvin = np.array([low, low + 200]), np.arange(200.0, 321)[:, None]
    radiance = planck.radiance(ends, kelvin).mean(axis=1, keepdims=True)
    fitted = band_planck.fit(ends, np.ones((1, 2)))
    assert np.abs(fitted.temperature(radiance) - kelvin).max() < 0.01
    assert np.abs(planck.brightness_temperature(ends.mean(), radiance) - kelvin).max() > 0.3
