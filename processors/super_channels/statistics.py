"""Running statistics of departures over clear sea, by scan position and super channel."""

from dataclasses import dataclass, replace

import numpy as np

from processors.arrays import Bool, Float, Int
from processors.super_channels.flags import Flag, free_of
from processors.super_channels.groups import Groups

# The past fades by 1/e over this many samples of a position. A clear tenth of a pass gives ten.
MEMORY = 500
# A departure with these flags still says how the sounder and the background differ.
_HARMLESS = Flag.FILLED | Flag.ABOVE_FORECAST_TOP
# These tables were released before the missing absorption was added, with the same groups.
_UNCORRECTED = "super-iasi:33d9be26", "super-cris-normal:570fd7d4", "super-cris-full:9fbd3976"


@dataclass(frozen=True)
class Statistics:
    """Each array is (position, group), in single precision. It is replaced, never changed."""

    basis: str  # the groups and model that it is of; it means nothing with others
    count: Float  # up to MEMORY
    mean: Float  # K
    variance: Float  # K^2

    @classmethod
    def empty(cls, basis: str, positions: int, groups: int) -> "Statistics":
        return cls(basis, *np.zeros((3, positions, groups), np.float32))

    def pooled(self, positions: Int | slice = slice(None)) -> tuple[Float, Float]:
        """(group) mean and standard deviation over these positions; NaN with no samples."""
        count, means, variances = (one[positions] for one in (self.count, self.mean, self.variance))
        with np.errstate(invalid="ignore"):
            share = count / count.sum(axis=0)
        mean = (share * means).sum(axis=0)
        return mean, np.sqrt((share * (variances + (means - mean) ** 2)).sum(axis=0))


def carried_over(old: Statistics, groups: Groups, basis: str) -> Statistics:
    """As departures from the corrected model, if they were from that model before it."""
    name, count = groups.model.label.partition(":")[0], groups.size.size
    former = [f"{label} {count}" for label in _UNCORRECTED if label.startswith(f"{name}:")]
    if groups.correction is None or old.basis not in former:
        return old
    mean = old.mean - (old.count > 0) * groups.correction.astype(np.float32)
    return replace(old, basis=basis, mean=mean)


def clear(departure: Float, flags: Int) -> Bool:
    """(footprint, group) which departures count."""
    return np.asarray(free_of(flags, ~_HARMLESS) & np.isfinite(departure))


def update(old: Statistics, rows: Int, departure: Float, counted: Bool) -> Statistics:
    """With one more scan, whose footprints are at these positions (from 0, each once)."""
    some = counted.any(axis=1)
    rows, departure, counted = rows[some], departure[some], counted[some]
    count = np.minimum(old.count[rows] + counted, MEMORY)
    gain = counted / np.maximum(count, 1)
    step = np.where(counted, departure - old.mean[rows], 0)
    new = replace(old, count=old.count.copy(), mean=old.mean.copy(), variance=old.variance.copy())
    new.count[rows] = count
    new.mean[rows] += gain * step
    new.variance[rows] = (1 - gain) * (old.variance[rows] + gain * step**2)
    return new
