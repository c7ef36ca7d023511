"""Where the sounder's footprints really lie in the imager's picture (Aoki 1983, section 2).

Equation 2 is minimised one line at a time, by a Kalman filter whose steps are Gauss-Newton's.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.arrays import Bool, Float, short_kernel
from processors.clearing.collocation import smooth_means
from processors.small_arrays import invert, ranked

# The paper's dJ (pixels), dI (lines), theta_AH and theta_A (degrees); then the logarithms of the
# footprint's height and width over the specified ones; then the part of theta_AH that makes a
# straight line in the picture and not on the ground. The two differ by 0.3 line at the scan's ends.
PARAMETERS = ("pixel_offset", "line_offset", "line_skew", "pixel_skew", "height", "width", "bow")
# The paper's Table 1 reaches 4.9 pixels and 0.19 degrees.
_PRIOR = np.array([5.0, 5.0, 0.2, 0.2, 0.2, 0.2, 0.1])
# How far each may wander from one update to the next.
_DRIFT = np.array([0.01, 0.01, 0.0005, 0.0005, 0.001, 0.001, 0.0005])
_BOUNDS = np.array([16.0, 16.0, 1.0, 1.0, 0.9, 0.9, 1.0])
_SEARCH = np.arange(-10.0, 11, 2)  # pixels and lines
_NUDGE = np.array([0.25, 0.25, 0.03, 0.03])  # of an ellipse, for derivatives
_NUDGES = np.concat([np.zeros((1, 4)), np.diag(_NUDGE), -np.diag(_NUDGE)])[:, None]
_SHIFTS, _STRETCHES = _NUDGES * [1, 1, 0, 0], 1 + _NUDGES * [0, 0, 1, 1]
_STEPS = 6

# In K. The two window channels differ by a gain, an offset, and a part that follows the view.
_GAIN, _OFFSET_K, _LIMB_K = 0.05, 5.0, 0.5
_NUISANCE = np.diag(np.r_[0 * _PRIOR, np.array([_GAIN, _OFFSET_K, _LIMB_K]) ** -2])
_NOISE_K = 0.1
# The share of the deviation within a footprint that an ellipse with hard edges leaves unexplained.
_SHAPE_ERROR = 0.02
# A footprint has contrast if a shift of one pixel changes its mean by this much.
_CONTRAST_K, _LEAST_CONTRASTED = 0.08, 6
# A fit is believed if it leaves less than a shift of this many pixels would.
_MISFIT_PIXELS = 0.7
_SETTLED_PIXELS = 0.5


@dataclass(frozen=True)
class Alignment:
    estimate: Float  # (parameter)
    covariance: Float

    @classmethod
    def nominal(cls) -> "Alignment":
        return cls(np.zeros(_PRIOR.size), np.diag(_PRIOR**2))

    @property
    def error(self) -> float:
        """One sigma of the place of a footprint at nadir, in pixels."""
        return float(np.sqrt(self.covariance[0, 0] + self.covariance[1, 1]))

    @property
    def settled(self) -> bool:
        return self.error < _SETTLED_PIXELS


class Footprints(NamedTuple):
    """A line's footprints as geolocation and the specification have them."""

    ellipses: Float  # (footprint, 4), as in `collocation`
    from_nadir: Float  # (footprint) on the ground, in units of the distance between lines
    from_middle: Float  # (footprint) the same in the picture, in pixels
    along_track: Float  # (footprint) lines flown since the middle of the scan

    def aligned(self, estimate: Float) -> Float:
        """The ellipses as they really lie."""
        pixels, lines, line_skew, pixel_skew, height, width, bow = estimate.tolist()
        ellipses = self.ellipses * (1, 1, math.exp(height), math.exp(width))
        tilt = (
            math.radians(line_skew - bow) * self.from_nadir + math.radians(bow) * self.from_middle
        )
        ellipses[:, 0] += lines + tilt
        ellipses[:, 1] += pixels + math.radians(pixel_skew) * self.along_track
        return ellipses


def update(
    known: Alignment, image: Float, footprints: Footprints, observed: Float, kelvin: float
) -> Alignment:
    """Learn from one line. Without contrast, or without a good fit, `known` itself comes back.

    Args:
        image: (row, pixel) the imager's window radiance.
        observed: (footprint) the sounder's window channel, as a radiance of the imager's.
        kelvin: the radiance of one kelvin.
    """
    line = _Line(image, footprints, observed, kelvin)
    if not (first := line.look(known.estimate)).contrasted.any():
        return known
    prior = Alignment(known.estimate, known.covariance + np.diag(_DRIFT**2))
    if known.settled and (fitted := line.fit(prior, known.estimate, first)):
        return fitted
    # Nothing is known yet, or the geolocation has jumped.
    if known.settled:
        prior.covariance[:2, :2] += np.diag(_PRIOR[:2] ** 2)
    return line.fit(prior, line.search(known.estimate)) or known


class _Look(NamedTuple):
    """The footprints that both instruments have, in K."""

    mean: Float
    observed: Float
    error: Float
    slopes: Float  # (parameter, footprint)
    across: Float  # (footprint) from nadir, as a share of the half swath
    contrast: Float  # (footprint) the change of the mean for a shift of one pixel
    contrasted: Bool  # (footprint) none, unless there are enough of them


@dataclass(frozen=True)
class _Line:
    image: Float
    footprints: Footprints
    observed: Float
    kelvin: float

    def look(self, estimate: Float) -> _Look:
        nudged = self.footprints.aligned(estimate) * _STRETCHES + _SHIFTS
        found = smooth_means(self.image, nudged.reshape(-1, 4)).reshape(3, len(nudged), -1)
        [used] = ((found[2, 0] > 0.7) & np.isfinite(found[0].sum(axis=0) + self.observed)).nonzero()
        found = found.take(used, axis=2)
        means, deviation, coverage = found[0] / self.kelvin, found[1, 0] / self.kelvin, found[2, 0]
        row, pixel, height, width = (means[1:5] - means[5:]) / (2 * _NUDGE[:, None])
        from_nadir, from_middle, along_track = np.array(self.footprints[1:]).take(used, axis=1)
        skews = row * np.radians(from_nadir), pixel * np.radians(along_track)
        bow = row * np.radians(from_middle - from_nadir)
        slopes = np.array([pixel, row, *skews, height, width, bow])
        error = np.hypot(_NOISE_K, deviation * (_SHAPE_ERROR + 1 - coverage))
        contrast = np.hypot(pixel, row)
        contrasted = contrast > _CONTRAST_K
        contrasted &= np.count_nonzero(contrasted) >= _LEAST_CONTRASTED
        observed = self.observed[used] / self.kelvin
        return _Look(means[0], observed, error, slopes, from_middle / 1000, contrast, contrasted)

    def search(self, estimate: Float) -> Float:
        """The estimate with the shift, on a coarse grid about the nominal place, that fits best."""
        shifts = np.stack(np.meshgrid(_SEARCH, _SEARCH), axis=-1).reshape(-1, 2)
        ellipses = np.tile(self.footprints.aligned(np.r_[0, 0, estimate[2:]]), (len(shifts), 1, 1))
        ellipses[:, :, :2] += shifts[:, None, ::-1]
        means = smooth_means(self.image, ellipses.reshape(-1, 4))[0].reshape(len(shifts), -1)
        apart = np.sort(self.observed - means)  # NaN goes last
        count = np.isfinite(apart).sum(axis=1)
        middle = apart[np.arange(len(apart)), count // 2, None]
        total = np.nansum(np.abs(apart - middle), axis=1)
        cost = np.where(2 * count > count.max(), total / np.maximum(count, 1), np.inf)
        return np.asarray(np.r_[shifts[cost.argmin()], estimate[2:]])

    def fit(self, prior: Alignment, start: Float, first: _Look | None = None) -> Alignment | None:
        """The posterior, or None if it is not to be believed. `first` is the look at `start`."""
        count, estimate, information = _PRIOR.size, start, _NUISANCE.copy()
        information[:count, :count] = np.linalg.inv(prior.covariance)
        for _ in range(_STEPS):
            look, first = first or self.look(estimate), None
            if not (contrasted := look.contrasted).any():
                return None
            gain = look.mean - look.mean.sum() / look.mean.size
            design = np.concat([look.slopes, [gain, np.ones(gain.size), look.across**2]])
            apart = (look.observed - look.mean) / look.error
            pull = information[:, :count] @ (prior.estimate - estimate)
            step, covariance, left = robust_step(
                information, pull, design / look.error, apart, contrasted
            )
            # Beyond a pixel or two the slopes no longer hold.
            sizes = np.abs(step[:count]).tolist()
            shrunk = max(1.0, max(sizes[:2]) / 2, max(sizes[4:6]) / 0.3)
            estimate = np.minimum(np.maximum(estimate + step[:count] / shrunk, -_BOUNDS), _BOUNDS)
            if max(sizes[:2]) / shrunk < 0.1 and max(sizes[2:]) / shrunk < 0.03:
                break
        misfit = _median((np.abs(left) * look.error / np.maximum(look.contrast, 1e-9))[contrasted])
        if not misfit < _MISFIT_PIXELS * 0.6745:
            return None
        return Alignment(estimate, covariance[:count, :count])


@short_kernel
def robust_step(
    information: Float, pull: Float, design: Float, apart: Float, contrasted: Bool
) -> tuple[Float, Float, Float]:
    """Solve (information + D W D') step = pull + D W apart, for a (parameter, footprint) design D.

    W holds Student's weights, so that a spike in either channel does no harm. They start at 1, and
    are then 1 / (s^2 + r^2 / 4) for a residual r, where s is from the `contrasted` ones' median.

    Returns:
        The step, its covariance, and the residuals.
    """
    size, count = design.shape
    covariance, step, right = np.empty((size, size)), np.empty(size), np.empty(size)
    left, sizes, weight = np.empty(count), np.empty(count), np.ones(count)
    for _ in range(3):
        for a in range(size):
            right[a] = pull[a]
            for b in range(a + 1):
                normal = information[a, b]
                for f in range(count):
                    normal += design[a, f] * weight[f] * design[b, f]
                covariance[a, b] = covariance[b, a] = normal
            for f in range(count):
                right[a] += design[a, f] * weight[f] * apart[f]
        invert(covariance)
        for a in range(size):
            step[a] = 0.0
            for b in range(size):
                step[a] += covariance[a, b] * right[b]
        known = 0
        for f in range(count):
            left[f] = apart[f]
            for a in range(size):
                left[f] -= design[a, f] * step[a]
            sizes[known] = abs(left[f])
            known += contrasted[f]
        median = (ranked(sizes[:known], known // 2) + ranked(sizes[:known], (known - 1) // 2)) / 2
        for f in range(count):
            weight[f] = 1 / (max(1.0, 1.5 * median) ** 2 + left[f] ** 2 / 4)
    return step, covariance, left


def _median(values: Float) -> float:
    """NumPy's takes ten times as long over so few."""
    ordered = np.sort(values)
    return float(ordered[values.size // 2] + ordered[(values.size - 1) // 2]) / 2
