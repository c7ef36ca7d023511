import re

import numba
import numpy as np
import pytest

from benchmarks.spectra import AIRS, IASI
from processors import planck
from processors.gaps import broadband, health, observations
from processors.gaps.filling import warm_up
from processors.gaps.layout import layout
from processors.gaps.settings import GapSettings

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


@pytest.mark.parametrize("kernel", [observations._sift, health._moments, broadband._sum_bands])
def test_the_loops_that_are_left_to_the_compiler_vectorise(kernel):
    warm_up(GapSettings())
    [signature], options = kernel.signatures, kernel.targetoptions
    fresh = numba.njit(signature, fastmath=options["fastmath"], error_model="numpy")(kernel.py_func)
    code = fresh.inspect_llvm(signature)
    assert re.search(r"= fmul [a-z ]*<(vscale x )?\d+ x float>", code)
    assert not re.search(r"= f\w+ [a-z ]*\b(nnan|fast)\b", code)
