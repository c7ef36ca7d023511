import re

import numba
import numpy as np
import pytest

from benchmarks.spectra import AIRS, CRIS, IASI
from processors import planck
from processors.gaps import observations
from processors.gaps.layout import layout

GRID = layout(IASI, IASI.resolution[0])


@pytest.mark.parametrize("sounder", [IASI, AIRS], ids=["iasi", "airs"])
@pytest.mark.parametrize("channels", [np.arange(1, 2379), np.r_[900:1000, 5:9, 1], np.r_[99:0:-3]])
def test_channels_are_put_in_their_places(sounder, channels):
    grid = layout(sounder, sounder.resolution[0])
    radiance = np.random.default_rng(0).random((3, channels.size))
    expected = np.full((3, grid.number.size), np.nan)
    expected[:, grid.index[channels - 1]] = radiance
    np.testing.assert_array_equal(observations.on_grid(grid, radiance, channels), expected)


def test_the_sifting_is_numpys_and_still_knows_nan():
    placed = np.float32(np.where(GRID.number > 0, GRID.reference, np.nan))[None]
    low, high = GRID.edges[5]
    placed[0, low : low + 6] = np.nan, np.inf, -9999, 9.97e36, 0, -50
    expected = np.where(np.abs(placed) < 1000, placed, np.nan)
    found = observations.sift(GRID, placed, np.zeros(GRID.number.size, bool))
    np.testing.assert_array_equal(found.radiance, expected)
    assert found.count[0, [0, 5]].tolist() == [0, high - low - 6]
    noise = np.linalg.norm((GRID.noise / GRID.reference)[low + 6 : high]) / (high - low - 6)
    most = planck.radiance(GRID.centre[5], np.array(250.0)) * (1 + 4 * noise)
    assert planck.radiance(GRID.centre[5], found.at_most[0, 5]) == pytest.approx(most, rel=1e-5)


def test_the_loop_that_is_left_to_the_compiler_vectorises():
    rows, row = numba.float32[:, ::1], numba.float32[::1]
    signature = rows, row, numba.int64, rows
    code = numba.njit(signature)(observations._apodise.py_func).inspect_llvm(signature)
    assert re.search(r"= fmul [a-z ]*<(vscale x )?\d+ x float>", code)
    assert not re.search(r"= f\w+ [a-z ]*\b(nnan|fast)\b", code)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_apodising_is_hammings_rule_on_the_possible_values(precision):
    grid = layout(CRIS, CRIS.resolution[0], apodised=False)
    placed = (grid.reference * np.random.default_rng(0).uniform(1, 2, (2, 1))).astype(precision)
    possible = placed.copy()
    placed[0, [100, 200, 300]], possible[0, [100, 200, 300]] = (0, -9999, np.inf), np.nan
    placed[1, -5] = possible[1, -5] = 0  # a short-wave channel can read that
    smooth, done = observations.apodised(grid, placed)
    assert done
    np.testing.assert_array_equal(smooth, observations.hamming(possible))
