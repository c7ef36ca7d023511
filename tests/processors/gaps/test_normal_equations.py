import numpy as np
import pytest

from processors.gaps import normal_equations
from processors.gaps.layout import TERMS
from processors.gaps.normal_equations import CELLS, STRIDE, TARGET, WEIGHT
from processors.lanes import LANES


@pytest.mark.parametrize("way", ["_in_short_loops", "_in_long_loops"])
@pytest.mark.parametrize("idle", range(7))
def test_each_processors_way_of_summing_is_numpys(way, idle):
    random = np.random.default_rng(idle)
    work = random.random((300, STRIDE, LANES), np.float32)
    rows = random.random((310, LANES), np.float32)
    rows[:, :idle] = 0
    normal = np.ones((CELLS, LANES))
    getattr(normal_equations, way)(work.reshape(300, -1), rows, 7, 2, 299, idle, normal)

    terms = np.repeat(rows[9:306, :TERMS, None], LANES, axis=2).astype(float)
    design = np.concatenate([terms, work[2:299, TARGET, None]], axis=1)
    expected = 1 + np.einsum("cil,cjl,cl->ijl", design, design, work[2:299, WEIGHT])
    np.testing.assert_allclose(normal[:-1], expected[np.tril_indices(TERMS + 1)][:-1], rtol=1e-5)
