"""Clearing for a hyperspectral sounder: Q is estimated in its super channels, and carried to all.

A footprint's Q is first matched by a combination of the line's own spectra, which knows each
channel as no model does. What that leaves is shared among the members of each super channel.
`reference.carried` states this in plain NumPy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors import planck
from processors.arrays import Float, Int, kernel, read_only, singles
from processors.clearing.estimator import Estimate
from processors.clearing.scene import nearest_blocks as nearest_blocks  # users import it from here
from processors.lanes import (
    LANES,
    any_positive,
    exp,
    if_known,
    if_positive,
    load,
    sqrt,
    store,
)
from processors.planck import C1, C2
from processors.super_channels.groups import Groups

_TYPICAL_K = 260.0
# Members differ from their super channel by this share of the Q that is shared among them.
_MEMBER_ERROR = 0.1
_ABOVE_CLOUD_K = 0.01  # a super channel that changes less leaves its members as they are
_WINDOW = 800.0, 1000.0  # cm-1
# A channel that is in no group is taken to be as wrong, in K, as this quantile of the groups. Its
# radiance per kelvin is that at the window's temperature, but no colder than this.
_UNGROUPED_QUANTILE, _COLDEST_K = 0.9, 200.0

_F, _U = np.float32, np.uint64  # an index that cannot be negative needs no test for it


@dataclass(frozen=True, eq=False)
class Spectra:
    """A sounder's channels, in the order of their numbers, and its super channels."""

    groups: Groups
    wavenumber: Float  # (channel)
    noise: Float  # (channel) radiance

    @cached_property
    def _scale(self) -> Float:
        """(channel) a black body's radiance over that in the channel's group; 0 if it has none."""
        typical, owner = np.array(_TYPICAL_K), self.groups.group_of_channel
        theirs = self.groups.model.planck.radiance(typical)[owner]
        return singles(np.where(owner >= 0, planck.radiance(self.wavenumber, typical) / theirs, 0))

    @cached_property
    def _members(self) -> tuple[Int, Int, Float]:
        """The channels, group after group; and (group) where each ends, and its sum of scales."""
        members, size = self.groups.members, self.groups.size
        whole = singles(self.groups.mean(self._scale.astype(float)) * size)
        return members.astype(_U), np.cumsum(size).astype(_U), whole

    @cached_property
    def _owner(self) -> Int:
        """(channel) its group; one beyond the last if it has none."""
        return (self.groups.group_of_channel % (self.groups.size.size + 1)).astype(np.uint32)

    @cached_property
    def _constants(self) -> Float:
        return singles([self._scale, self.noise, self.wavenumber])

    @cached_property
    def _noise(self) -> Float:
        """(group) the mean of its members'."""
        return self.groups.mean(self.noise)

    @cached_property
    def _like_window(self) -> Float:
        """(group) below 2, and greatest for the one that is most like the imager's window."""
        at = self.groups.model.planck.wavenumber
        return np.asarray(self.groups.transmittance[-1] + ((at > _WINDOW[0]) & (at < _WINDOW[1])))

    def _checked(self, radiance: Float) -> Float:
        if radiance.shape[1:] != self.wavenumber.shape or self.wavenumber.size < LANES:
            raise ValueError(f"radiance has shape {radiance.shape}; expected every channel")
        return read_only(radiance, _F)

    def grouped(self, radiance: Float) -> tuple[Float, Float]:
        """(footprint, group) means of whichever members there are, and (group) their noise."""
        radiance, size = self._checked(radiance), self.groups.size
        means, most = np.empty((len(radiance), size.size), _F), np.ones(size.size)
        _grouped(radiance, *self._members, self._scale, means, most)
        return means, self._noise * self.groups.noise_factor / np.sqrt(most)

    def window(self, grouped: Float) -> int:
        """The observed super channel that is most like the imager's window."""
        best = int(self._like_window.argmax())
        if np.isfinite(grouped[:, best]).any():
            return best
        return int((self._like_window + 2 * np.isfinite(grouped).any(axis=0)).argmax())

    def carried(
        self, radiance: Float, grouped: Float, kelvin: Float, found: Estimate, blocks: Int
    ) -> Estimate:
        """The estimate in every channel, from that of the (footprint, group) super channels."""
        radiance, shape = self._checked(radiance), (len(radiance), self.groups.size.size)
        if not shape == grouped.shape == kelvin.shape == found.clear.shape == found.error.shape:
            raise ValueError("the estimate does not suit these footprints and super channels")
        cloud, known = singles(grouped - found.clear), np.isfinite(grouped)
        cloud[np.isnan(cloud)] = 0
        mixing = singles(self._mixing(grouped, cloud, blocks))
        gain = ((np.eye(len(mixing), dtype=_F) - mixing) ** 2).sum(axis=1)
        spectra, means, used = radiance, singles(grouped), mixing.any(axis=0)
        if not used.all():
            mixing, spectra, means = mixing[:, used], spectra[used], means[used]
        # A channel or a group that one of these spectra lacks is NaN, and is left unmixed.
        combined, parts = mixing @ spectra, np.array([cloud, cloud - mixing @ means])
        whole = np.append(known[used].all(axis=0), True)
        mixed = ~np.isnan(combined[0]) & whole.take(self._owner)
        np.copyto(parts[1], cloud, where=~whole[:-1])

        added, kelvin = singles(np.fmax(found.error**2 - found.noise**2, 0)), singles(kelvin)
        seen, squares = known.any(axis=0), (added + parts**2) / kelvin**2
        squares[..., ~seen] = np.inf
        rank = int(_UNGROUPED_QUANTILE * seen.sum())
        squares.partition(rank)
        window = self.window(grouped)
        warm = self.groups.model.planck[np.array([window])].temperature(found.clear[:, window])
        footprints = singles([*squares[..., rank], gain, np.fmax(warm, _COLDEST_K)])
        error, entry = np.empty_like(combined), 2 * self._owner + mixed
        channels, work = np.vstack([self._constants, mixed]), np.empty((4, 2 * entry.size + 2), _F)
        _carry(radiance, combined, parts, added, kelvin, footprints, entry, channels, work, error)
        return Estimate(combined, np.broadcast_to(self._constants[1], error.shape), error)

    def _mixing(self, grouped: Float, cloud: Float, blocks: Int) -> Float:
        """(footprint, footprint) weights that sum to 0, and turn the line's spectra into its Q.

        They combine contrasts within blocks, and are damped so as not to amplify a channel's noise.
        """
        known, each = np.isfinite(grouped), np.arange(len(blocks))
        counts = known.sum(axis=1)
        sound = counts >= max(counts.max(), 1)
        columns = known[sound].all(axis=0) & sound.any()
        members = sound[blocks] & sound[:, None]
        contrast = np.zeros((each.size, each.size))
        contrast[each[:, None], blocks] = members / -np.maximum(members.sum(axis=1)[:, None], 1)
        contrast[each, each] += sound
        weight, observed = columns / self._noise, np.array(grouped, np.float64)
        observed[~known] = 0
        spectra = contrast @ (observed * weight)
        normal = spectra @ spectra.T
        normal[each, each] += max(columns.sum(), 1)
        return np.asarray(np.linalg.solve(normal, spectra @ (cloud * weight).T).T @ contrast)


@kernel
def _grouped(
    radiance: Float, members: Int, ends: Int, whole: Float, scale: Float, means: Float, most: Float
) -> None:
    """Each group's sum over that of its members' scales, and the most members that it had."""
    last = len(radiance) - 1
    for f in range(0, len(radiance), 4):  # four sums at once keep the processor busy
        rows = _U(f), _U(min(f + 1, last)), _U(min(f + 2, last)), _U(min(f + 3, last))
        start = _U(0)
        for group, end in enumerate(ends):
            s0 = s1 = s2 = s3 = _F(0)
            for k in range(start, end):
                c = members[k]
                s0, s1 = s0 + radiance[rows[0], c], s1 + radiance[rows[1], c]
                s2, s3 = s2 + radiance[rows[2], c], s3 + radiance[rows[3], c]
            for n, total in enumerate((s0, s1, s2, s3)):
                row, weight, count = rows[n], whole[group], float(end - start)
                if np.isnan(total):
                    total, weight, count = _F(0), _F(0), 0.0
                    for k in range(start, end):
                        value, c = radiance[row, members[k]], members[k]
                        if not np.isnan(value):
                            total, weight, count = total + value, weight + scale[c], count + 1
                means[row, group], most[group] = total / weight, max(most[group], count)
            start = end


@kernel
def _carry(
    radiance: Float, combined: Float, parts: Float, added: Float, kelvin: Float, footprints: Float,
    entry: Int, channels: Float, work: Float, error: Float,
) -> None:  # fmt: skip
    """Turn `combined` into the clear radiance, and fill in its `error`.

    Args:
        parts: (unmixed or mixed, footprint, group) the Q that is shared among the members.
        added: (footprint, group) the variance that clearing adds.
        footprints: (4, footprint) the variance in K of a channel with no group, unmixed and mixed;
            the factor by which mixing raises the noise's variance; and the window's temperature.
        entry: (channel) twice its group, and one more if it is mixed.
        channels: (4, channel) its scale, noise and wavenumber, and 1 if it is mixed.
    """
    groups, last = added.shape[1], len(entry) - LANES  # the last lanes overlap those before them
    for f in range(len(radiance)):
        # Rows 0 and 1 of `work` are what is shared, or NaN above the cloud, and its variance, for
        # each entry. Rows 2 and 3 are the same for each channel.
        for way in range(2):
            for group in range(groups):
                part = parts[way, f, group]
                moves = abs(parts[0, f, group]) > _F(_ABOVE_CLOUD_K) * kelvin[f, group]
                work[0, 2 * group + way] = part if moves else _F(np.nan)
                work[1, 2 * group + way] = added[f, group] + _F(_MEMBER_ERROR**2) * part * part
            work[0, 2 * groups + way], work[1, 2 * groups + way] = 0, footprints[way, f]
        for c in range(len(entry)):
            at = entry[c]
            work[2, c], work[3, c] = work[0, at], work[1, at]
        gain, per_kelvin = footprints[2, f], _F(1) / footprints[3, f]
        last_mixture = load(combined, f, last)
        for start in range(0, last + LANES, LANES):
            c, mixture = last, last_mixture
            if start < last:
                c, mixture = start, load(combined, f, start)
            shared, unit, noise = load(work, 2, c), load(channels, 0, c), load(channels, 1, c)
            mixed = if_known(shared, load(channels, 3, c), 0)
            cloud = if_positive(mixed, mixture, 0) + if_known(shared, shared * unit, 0)
            store(combined, f, c, load(radiance, f, c) - cloud)
            if any_positive(if_positive(unit, 0, 1)):  # a channel with no group has Planck's slope
                wavenumber = load(channels, 2, c)
                exponent = wavenumber * (_F(C2) * per_kelvin)
                quanta = 1 / (exp(exponent) - 1)
                slope = wavenumber * wavenumber * wavenumber * (_F(C1) * per_kelvin) * exponent
                unit = if_positive(unit, unit, slope * quanta * (1 + quanta))
            heard = if_positive(mixed, gain, 1) * noise * noise
            store(error, f, c, sqrt(load(work, 3, c) * unit * unit + heard))
