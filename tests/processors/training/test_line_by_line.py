import gzip

import numpy as np
import pytest

from benchmarks.common import rms
from benchmarks.line_by_line import against_kcarta
from processors import planck
from processors.atmosphere import PRESSURE
from processors.training import line_by_line, scenes, spectroscopy
from processors.training.line_by_line import Layers, View
from processors.training.recipe import Sources

GRID = 2100 + np.arange(2001) * 0.002
# A carbon monoxide line in HITRAN's columns; the rest of the record is quantum numbers.
RECORD = " 51 2102.000000 2.000E-19 1.500E+01.06000.065  107.64240.75-.002500".ljust(160)


@pytest.fixture(scope="module")
def gases(data):
    return spectroscopy.load(Sources(data))


def isothermal(temperature=250.0):
    return Layers.from_levels(PRESSURE, np.full(101, temperature), {1: np.full(101, 2000.0)}, 1000)


@pytest.mark.parametrize(
    ("low", "high", "plain_voigt"), [(645, 700, 2.45), (2000, 2150, 1.25), (2380, 2420, 6.15)]
)
def test_it_is_as_close_to_kcarta_as_an_independent_voigt_model(data, low, high, plain_voigt):
    assert rms(against_kcarta(low, high)[1]) < plain_voigt


def test_it_matches_kcarta_in_the_water_band_where_the_list_is_whole(data):
    assert rms(against_kcarta(1650, 1750)[1]) < 0.35


def test_an_isothermal_atmosphere_radiates_at_its_own_temperature(gases):
    found = line_by_line.spectra(gases, isothermal(), GRID, [View(250.0, zenith=40)])
    np.testing.assert_allclose(planck.brightness_temperature(GRID, found[0]), 250, atol=0.005)


def test_a_grey_slab_over_a_grey_surface_follows_the_closed_form():
    layers = Layers(np.array([100.0, 900.0]), np.array([240.0]), {})
    views = [View(300.0, zenith=60, emissivity=([0.0], [0.8])), View(260.0, pressure=300)]
    found = line_by_line.radiances(layers, GRID, np.full((1, GRID.size), 0.4, np.float32), views)
    air, ground, cloud = (planck.radiance(GRID, np.array(t)) for t in (240.0, 300.0, 260.0))
    surface = 0.8 * ground + 0.2 * air * (1 - np.exp(-1.66 * 0.4))
    np.testing.assert_allclose(found[0], air + (surface - air) * np.exp(-0.8), rtol=1e-4)
    np.testing.assert_allclose(found[1], air + (cloud - air) * np.exp(-0.1), rtol=1e-4)


def test_the_depths_of_separate_gases_add_up(data, gases):
    layers = scenes.paper(Sources(data))[0].layers
    whole = line_by_line.optical_depths(gases, layers, GRID)
    wet = line_by_line.optical_depths(gases, layers, GRID, {1})
    dry = line_by_line.optical_depths(gases, layers, GRID, set(layers.amounts) - {1})
    assert 0.01 < wet.sum() / whole.sum() < 0.99
    np.testing.assert_allclose(wet + dry, whole, rtol=1e-4, atol=1e-9)


def test_the_us_standard_atmosphere_holds_its_published_water(data):
    layers = scenes.paper(Sources(data))[0].layers
    assert layers.amounts[1].sum() * 18.015 / 6.022e23 == pytest.approx(1.42, rel=0.03)  # g cm-2


def test_the_nitrogen_continuum_matches_hitrans_measurements(data, gases):
    with gzip.open(data / "spectroscopy" / "N2-N2_2011.2000-2700cm.cia.gz", "rt") as file:
        _, _, _, count, temperature, *_ = next(file).split()
        at, measured = np.loadtxt(file, max_rows=int(count), usecols=(0, 1)).T  # cm5 molecule-2
    density = 101325 / (1.380649e-23 * float(temperature)) * 1e-6
    ours = gases.nitrogen_continuum(at, 1013.25, float(temperature), {22: 1.0})
    assert ours.sum() == pytest.approx(measured.sum() * density, rel=0.05)


def test_a_hitran_file_takes_the_place_of_the_reference_list(data, tmp_path):
    path = tmp_path / "mine.par"
    path.write_text(f"{RECORD}\r\n\r\n")
    sources = Sources(data)
    layers = Layers(np.array([1013.0, 1013.5]), np.array([296.0]), {5: np.array([1e15])})
    depth = line_by_line.optical_depths(spectroscopy.load(sources, path), layers, GRID)[0]
    assert GRID[depth.argmax()] == pytest.approx(2102 - 0.0025, abs=0.001)
    assert depth.max() == pytest.approx(1e15 * 2e-19 / (np.pi * 0.06), rel=0.005)
    assert "mine.par" in sources.used
    assert "spectroscopy/lines.npz" not in sources.used


def test_hitran_writes_the_tenth_isotopologue_as_0_and_the_eleventh_as_a(tmp_path):
    path = tmp_path / "co2.par"
    path.write_text(f" 20{RECORD[3:]}\n 2A{RECORD[3:]}\n")
    assert spectroscopy.read_par(path)["iso"].tolist() == [10, 11]


@pytest.mark.parametrize("second", [RECORD[:64], "molec_id,local_iso_id,nu,sw".ljust(160)])
def test_a_bad_record_is_refused_by_its_line(tmp_path, second):
    path = tmp_path / "bad.par"
    path.write_text(f"{RECORD}\n{second}\n")
    with pytest.raises(ValueError, match=r"bad\.par, line 2"):
        spectroscopy.read_par(path)
