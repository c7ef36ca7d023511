"""A fit's misfit: the factor on the table's model variance that its residuals call for.

The lanes are footprints; or, where a function is told `across`, channels of one footprint.
"""

from processors.arrays import Float
from processors.gaps.normal_equations import SPARE, STRIDE, WEIGHT
from processors.lanes import (
    Lanes,
    any_positive,
    get,
    if_positive,
    inlined,
    least,
    put,
    total,
    zeros,
)

# The misfit starts from 1, with the weight of this many channels, and is never taken below a floor.
MISFIT_PRIOR, MISFIT_FLOOR = 3.0, 0.25
MISFIT_CLIP = 16.0  # in variances: one wild channel must not hide itself by raising the misfit
MISFIT_START = 4.0  # what the first clip is a multiple of; most real misfits are below it

_SAY, _SQUARE = WEIGHT, SPARE  # vectors of `work`, which the fit no longer needs

# Sums of the channels' says; and of those times the model's share of the variance, the squared
# residual, and the same clipped.
Tally = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def tally(
    sums: Tally, work: Float, i: int, residual: Lanes, variance: Lanes, faint: Lanes, say: Lanes
) -> Tally:
    """With one more row of `work`. `variance` is the model's, and `faint` that of the noise."""
    says, count, squares, clipped = sums
    inverse = 1 / (variance + faint)
    share, square = variance * inverse, residual * residual * inverse
    say *= share
    put(work, STRIDE * i + _SAY, say)
    put(work, STRIDE * i + _SQUARE, square)
    clipped += say * least(square, MISFIT_CLIP * MISFIT_START)
    return says + say, count + say * share, squares + say * square, clipped


@inlined
def _whole(sums: Lanes, across: bool) -> Lanes:
    return zeros() + total(sums) if across else sums


@inlined
def misfit_of(sums: Tally, work: Float, first: int, last: int, across: bool) -> Lanes:
    """Once the rows from first to last have been tallied."""
    says, count = _whole(sums[0], across), _whole(sums[1], across)
    squares, clipped = _whole(sums[2], across), _whole(sums[3], across)
    # The clip starts low and follows the misfit up, so that no outlier can raise it past itself.
    excess, unsettled = MISFIT_PRIOR - (says - count), zeros() + 1
    misfit = (clipped + excess) / (count + MISFIT_PRIOR)
    for _ in range(2):
        unsettled = least(unsettled, least(misfit - MISFIT_START, 0.98 * squares - clipped))
        if not any_positive(unsettled):
            break
        limit, clipped = MISFIT_CLIP * misfit, zeros()
        for i in range(first, last):
            clipped += get(work, STRIDE * i + _SAY) * least(get(work, STRIDE * i + _SQUARE), limit)
        clipped = _whole(clipped, across)
        misfit = if_positive(unsettled, (clipped + excess) / (count + MISFIT_PRIOR), misfit)
    return if_positive(MISFIT_FLOOR - misfit, MISFIT_FLOOR, misfit)
