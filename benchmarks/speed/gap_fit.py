"""Gap filling's fit of a real IASI scan. Every side finds coefficients; none predicts from them."""

from functools import partial

import numpy as np

from benchmarks.spectra import IASI, level1
from benchmarks.speed.timing import Row, in_turn, times
from processors.gaps.fit import fit
from processors.gaps.layout import TERMS, layout
from processors.gaps.observations import on_grid

GRID = layout(IASI, IASI.resolution[0])
PAPER = layout(IASI, IASI.resolution[0], "paper")


def by_lstsq(placed):
    """Returns the work: each footprint and region on its own, unweighted and never widened."""
    regions = [(slice(a, b), GRID.terms[:TERMS, a:b].T.astype(float)) for a, b in GRID.edges]
    regions = [(own, design.copy()) for own, design in regions if GRID.number[own].any()]

    def work():
        for own, design in regions:
            for radiance in placed[:, own]:
                used = radiance > 0
                np.linalg.lstsq(design[used], np.log(radiance[used]))

    return work


def by_one_product(placed):
    """The same where every footprint has every channel. The inverses are not timed."""
    real = GRID.number > 0
    radiance, ends = placed[:, real].copy(), np.r_[0, np.cumsum(real)][GRID.edges]
    terms, logs = GRID.terms[:TERMS, real], np.empty_like(radiance)
    regions = [(slice(a, b), np.linalg.pinv(terms[:, a:b])) for a, b in ends if b > a]

    def work():
        np.log(radiance, out=logs)
        return [logs[:, own] @ inverse for own, inverse in regions]

    return work


def rows():
    whole = level1("ias1_240")
    placed = on_grid(GRID, whole.radiance.astype(np.float32), whole.channels)
    lost = np.random.default_rng(5).random(placed.shape) < 0.05
    holed = np.where(lost, np.float32(np.nan), placed)
    plain, ours = in_turn(by_lstsq(holed), lambda: fit(GRID, holed))
    work = "Gap-filling fit, each footprint lacking its own 5%"
    yield Row(work, plain / ours, "x lstsq", at_least=50, note=times(ours, plain))

    positive = np.maximum(placed, np.float32(1e-4))
    for grid in (PAPER, GRID):
        bare, ours = in_turn(by_one_product(positive), partial(fit, grid, positive))
        work = f"Gap-filling fit, one mask, method `{grid.method}`"
        unit, note = "x a log and a matrix product", times(ours, bare)
        yield Row(work, ours / bare, unit, at_most=1.5, note=note)
