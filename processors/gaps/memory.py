"""Each scan position's coefficients, as the prior for a region that becomes poorly observed."""

from dataclasses import dataclass

import numpy as np

from processors.arrays import Bool, Float, Int, doubles, kernel, singles
from processors.gaps.fit import Fit
from processors.gaps.layout import TERMS

FADE_SECONDS = 300.0  # the satellite has then moved 2,000 km, into other weather
HALF_TRUST = 2.0  # scans, at which the memory and the table's prior count alike
RECENT_SCANS = 8.0  # of the running mean and variance
# The next scene may differ more than the last few did: a cloud's edge, a coast.
CAUTION = 2.0


@dataclass(frozen=True)
class Memory:
    """Learned only from regions that were well observed, so that it never feeds on itself."""

    scans: Float  # (position, region) how many samples it rests on, fading with time
    latest: Float  # (position, region, term) in the terms of `Fit.coefficients`
    mean: Float
    variance: Float  # of a new scan's coefficients about the guess at them

    @classmethod
    def empty(cls, positions: int, regions: int) -> "Memory":
        latest, mean, variance = np.zeros((3, positions, regions, TERMS), np.float32)
        return cls(np.zeros((positions, regions), np.float32), latest, mean, variance)


def faded(memory: Memory, seconds: float) -> Memory:
    """The same, so much later (or earlier)."""
    scans = memory.scans * np.float32(np.exp(-abs(seconds) / FADE_SECONDS))
    return Memory(scans, memory.latest, memory.mean, memory.variance)


def prior(memory: Memory, rows: Int) -> tuple[Float, Float]:
    """(footprint, region, term) mean and variance, for the positions `rows`, counted from 0."""
    scans = memory.scans[rows]
    trust = np.repeat(scans / (scans + HALF_TRUST), TERMS).reshape(*scans.shape, TERMS)
    guess = (memory.latest[rows] + memory.mean[rows]) / 2
    return trust * guess, trust * np.minimum(CAUTION * memory.variance[rows], 1) + (1 - trust)


def update(memory: Memory, rows: Int, found: Fit, believed: Bool) -> Memory:
    """After one more scan, of which only the (footprint, region) that are `believed` are used."""
    used = believed & (found.widening == 0) & (found.channels > 0) & (found.misfit < 100)
    scans, latest, mean, variance = (np.array(one, np.float32) for one in vars(memory).values())
    places = np.arange(len(scans))[rows]
    if found.coefficients.shape != (*places.shape, *latest.shape[1:]):
        raise ValueError(f"coefficients of shape {found.coefficients.shape} do not fit the memory")
    fitted = doubles(found.coefficients), singles(found.covariance)
    _update(scans, latest, mean, variance, places, np.ascontiguousarray(used), *fitted)
    return Memory(scans, latest, mean, variance)


@kernel
def _update(
    scans: Float, latest: Float, mean: Float, variance: Float, rows: Int, used: Bool,
    coefficients: Float, covariance: Float,
) -> None:  # fmt: skip
    for at, row in enumerate(rows):
        for r in range(used.shape[1]):
            if not used[at, r]:
                continue
            first = scans[row, r] < 0.5
            scans[row, r] += 1
            share = 1 / min(scans[row, r], RECENT_SCANS)
            for t in range(TERMS):
                new, guess = coefficients[at, r, t], (latest[row, r, t] + mean[row, r, t]) / 2
                # A first scan has nothing to be compared with, and leaves the table's variance.
                surprise = 1.0 if first else (new - guess) ** 2 + covariance[at, r, t, t]
                latest[row, r, t] = new
                mean[row, r, t] += share * (new - mean[row, r, t])
                variance[row, r, t] += share * (surprise - variance[row, r, t])
