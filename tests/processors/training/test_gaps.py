import numpy as np
import pytest

from benchmarks.common import rms
from benchmarks.spectra import AIRS, CRIS, IASI, sarta
from processors import planck, tables
from processors.training import channels, gaps, line_by_line, scenes, spectroscopy
from processors.training.recipe import Sources


def test_iasis_response_is_half_a_wavenumber_wide():
    shape = channels.interferometer("gaussian", 0.25)
    assert shape(np.array(0.25)) / shape(np.array(0.0)) == pytest.approx(0.5, abs=0.03)


def test_a_hamming_response_is_three_sincs():
    offset = np.linspace(-8, 8, 161)
    expected = sum(w * np.sinc(offset / 0.625 + k) for k, w in ((-1, 0.23), (0, 0.54), (1, 0.23)))
    found = channels.interferometer("hamming", 0.625)(offset)
    np.testing.assert_allclose(found / found.max() * 0.54, expected, atol=1e-3)


def test_kcarta_through_our_airs_responses_is_sartas_spectrum(data):
    _, wavenumber, radiance = scenes.kcarta(Sources(data))
    grid = channels.of(Sources(data), AIRS, AIRS.resolution[0])
    real = grid.number > 0
    seen = grid.convolve(wavenumber, radiance[None])[0, real]
    tb = planck.brightness_temperature
    at, reference = grid.wavenumber[real], sarta().radiance[19, grid.number[real] - 1]
    assert rms(tb(at, seen) - tb(at, reference)) < 0.3  # SARTA is fitted to kCARTA


def test_gap_channels_are_spaced_as_the_paper_says():
    airs, iasi = tables.load("gaps-airs"), tables.load("gaps-iasi")
    gap = airs["wavenumber"][airs["channel"] == 0]
    assert not (gap % 0.5).any()
    assert np.isin(np.arange(1615, 2181, 0.5), gap).all()
    np.testing.assert_array_equal(iasi["wavenumber"], np.arange(605, 2825.1, 0.25))


def test_the_shipped_table_is_what_the_model_gives(data):
    sources, table = Sources(data), tables.load("gaps-iasi")
    tropical, at = scenes.paper(sources)[1], 1470 + np.arange(48_000) * 0.00125
    spectra = line_by_line.spectra(spectroscopy.load(sources), tropical.layers, at, tropical.views)
    near = np.flatnonzero(np.abs(table["wavenumber"] - 1500) < 4)
    shapes = [channels.interferometer("gaussian", IASI.resolution[0].bands[0].step)] * near.size
    grid = channels.Channels(table["wavenumber"][near], near, near * 0.0, shapes)
    seen = np.log(grid.convolve(at, spectra))
    np.testing.assert_allclose(seen, table["log_radiance"][3:6, near], atol=2e-3)


def test_a_users_own_line_list_gets_no_correction(data):
    at = np.arange(580, 2850, 0.05)
    black = planck.radiance(at, np.linspace(210, 300, 20)[:, None])
    simulation = gaps.Simulation(at, black[:8], black[8:], black[:0], {"mine.par": "sha256:0"})
    sources = Sources(data)
    table = gaps.table(CRIS, CRIS.resolution[0], simulation, sources)
    assert not table["correction"].any()
    assert "mine.par" in sources.used
    tb = planck.brightness_temperature(table["wavenumber"], np.exp(table["log_radiance"][0]))
    np.testing.assert_allclose(tb, 210, atol=0.02)
