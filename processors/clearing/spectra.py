"""Clearing for a hyperspectral sounder: Q is estimated in its super channels, and carried to all.

A footprint's Q is first matched by a combination of the line's own spectra, which knows each
channel as no model does. What that leaves is shared among the members of each super channel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors import planck
from processors.arrays import Float, Int, singles, vector_kernel
from processors.clearing.clearing import BLOCK
from processors.clearing.estimator import Estimate
from processors.super_channels.groups import Groups

_TYPICAL_K = 260.0
# Members differ from their super channel by this share of the Q that is shared among them.
_MEMBER_ERROR = 0.1
_ABOVE_CLOUD_K = 0.01  # a super channel that changes less leaves its members as they are
_WINDOW = 800.0, 1000.0  # cm-1

_F, _U = np.float32, np.uint64  # an index that cannot be negative lets its loop vectorise


def nearest_blocks(place: Float) -> Int:
    """(footprint, 9) each footprint and the nearest of its line, from (footprint, 3) places."""
    nearness = np.nan_to_num(place @ place.T, nan=-2.0)
    np.fill_diagonal(nearness, 2.0)
    return np.argsort(-nearness, axis=1, kind="stable")[:, :BLOCK]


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
        return np.where(owner >= 0, planck.radiance(self.wavenumber, typical) / theirs, 0)

    @cached_property
    def _alone(self) -> Int:
        """The channels that are in no group."""
        return np.flatnonzero(self.groups.group_of_channel < 0)

    @cached_property
    def _noise(self) -> Float:
        """(group) the mean of its members'."""
        return self.groups.mean(self.noise)

    def grouped(self, radiance: Float) -> tuple[Float, Float]:
        """(footprint, group) means of whichever members there are, and (group) their noise."""
        if radiance.shape[1:] != self.wavenumber.shape:
            raise ValueError(f"radiance has shape {radiance.shape}; expected every channel")
        members, ends = self.groups.members.astype(_U), np.cumsum(self.groups.size).astype(_U)
        means, most = _grouped(singles(radiance), members, ends, singles(self._scale[members]))
        return means, self._noise * self.groups.noise_factor / np.sqrt(np.maximum(most, 1))

    def window(self, grouped: Float) -> int:
        """The observed super channel that is most like the imager's window."""
        at = self.groups.model.planck.wavenumber
        near = (at > _WINDOW[0]) & (at < _WINDOW[1])
        return int(
            (self.groups.transmittance[-1] + near + 2 * np.isfinite(grouped).any(axis=0)).argmax()
        )

    def carried(
        self, radiance: Float, grouped: Float, kelvin: Float, found: Estimate, blocks: Int
    ) -> Estimate:
        """The estimate in every channel, from that of the (footprint, group) super channels."""
        owner, cloud = self.groups.group_of_channel, _known(grouped - found.clear)
        mixing = self._mixing(grouped, cloud, blocks)
        used = np.asarray(mixing.any(axis=0))
        spectra = radiance if used.all() else radiance[used]
        combined = singles(mixing[:, used]) @ singles(spectra)  # NaN in a channel that one lacks
        whole_groups = np.asarray(np.isfinite(grouped[used]).all(axis=0))
        left = cloud - mixing @ np.asarray(np.where(used[:, None] & whole_groups, grouped, 0))
        mixed = ~np.isnan(combined[0]) & (whole_groups[owner] | (owner < 0))
        added = _known(np.sqrt(np.maximum(found.error**2 - found.noise**2, 0)))

        # (footprint, group, unmixed or mixed) what is shared, and its error. A channel that is in
        # no group shares nothing, and is taken to be as wrong as the worst tenth of the groups.
        shared = np.zeros((len(cloud), cloud.shape[1] + 1, 2), _F)
        variance, seen = shared.copy(), np.isfinite(grouped).any(axis=0)
        for way, part in enumerate((cloud, left)):
            shared[:, :-1, way], variance[:, :-1, way] = (
                part,
                added**2 + (_MEMBER_ERROR * part) ** 2,
            )
            ranked = np.sort(singles((added**2 + part**2) / kelvin**2)[:, seen])
            variance[:, -1, way] = ranked[:, int(0.9 * seen.sum())] if seen.any() else np.inf
        changed = np.ones(shared.shape, _F)
        changed[:, :-1] = (np.abs(cloud) > _ABOVE_CLOUD_K * kelvin)[..., None]
        window = self.window(grouped)
        warm = self.groups.model.planck[np.array([window])].temperature(found.clear[:, [window]])
        band = planck.monochromatic(singles(self.wavenumber[self._alone]))
        gain = ((np.eye(len(mixing)) - mixing) ** 2).sum(axis=1)
        noise = singles(self.noise)
        error = _carry(
            singles(radiance),
            combined,
            (2 * (owner % shared.shape[1]) + mixed).astype(np.uint32),
            shared.reshape(len(cloud), -1),
            variance.reshape(len(cloud), -1),
            changed.reshape(len(cloud), -1),
            singles(self._scale),
            self._alone.astype(_U),
            singles(band.slope(singles(np.fmax(warm, 200)))),
            noise,
            singles(gain),
        )
        return Estimate(combined, np.broadcast_to(noise, error.shape), error)

    def _mixing(self, grouped: Float, cloud: Float, blocks: Int) -> Float:
        """(footprint, footprint) weights that sum to 0, and turn the line's spectra into its Q.

        They combine contrasts within blocks, and are damped so as not to amplify a channel's noise.
        """
        known = np.isfinite(grouped)
        sound = known.sum(axis=1) >= max(known.sum(axis=1).max(), 1)
        columns = known[sound].all(axis=0) & sound.any()
        contrast = np.zeros((len(blocks), len(blocks)))
        np.put_along_axis(contrast, blocks, sound[blocks] * sound[:, None], axis=1)
        contrast = np.diag(sound) - contrast / np.maximum(contrast.sum(axis=1, keepdims=True), 1)
        noise = self._noise[columns]
        spectra = contrast @ _known(grouped[:, columns]) / noise
        normal = spectra @ spectra.T + max(columns.sum(), 1) * np.eye(len(blocks))
        return np.asarray(
            np.linalg.solve(normal, spectra @ (cloud[:, columns] / noise).T).T @ contrast
        )


def _known(values: Float) -> Float:
    return np.where(np.isnan(values), 0, values)


@vector_kernel
def _grouped(radiance: Float, members: Int, ends: Int, scale: Float) -> tuple[Float, Float]:
    """Each group's sum over that of its members' scales, and the most members that it had."""
    means, most = np.empty((len(radiance), len(ends))), np.zeros(len(ends))
    for f in range(len(radiance)):
        spectrum, start = radiance[f], _U(0)
        for group in range(len(ends)):
            total = weight = count = _F(0)
            for k in range(start, ends[group]):
                value = spectrum[members[k]]
                known = value == value
                total += value if known else _F(0)
                weight += scale[k] if known else _F(0)
                count += _F(1) if known else _F(0)
            means[f, group], most[group], start = (
                total / weight,
                max(most[group], count),
                ends[group],
            )
    return means, most


@vector_kernel
def _carry(
    radiance: Float, combined: Float, entry: Int, shared: Float, variance: Float, changed: Float,
    scale: Float, alone: Int, slope: Float, noise: Float, gain: Float,
) -> Float:  # fmt: skip
    """Turn `combined` into the clear radiance, and return its error.

    `entry` is (channel) a column of the next three, and is odd where the channel is mixed.
    `slope` is (footprint, channel that is `alone`) the radiance of one kelvin.
    """
    error, own = np.empty(radiance.shape, _F), np.empty((4, len(entry)), _F)
    part, doubt, moves, unit = own[0], own[1], own[2], own[3]
    for c in range(len(entry)):
        unit[c] = scale[c]
    for f in range(len(radiance)):
        for k in range(len(alone)):
            unit[alone[k]] = slope[f, k]
        for c in range(len(entry)):
            part[c], doubt[c], moves[c] = (
                shared[f, entry[c]],
                variance[f, entry[c]],
                changed[f, entry[c]],
            )
        given, clear, errors, louder = radiance[f], combined[f], error[f], gain[f]
        for c in range(len(entry)):
            mixed = (entry[c] & 1 == 1) & (moves[c] > 0)
            clear[c] = given[c] - ((clear[c] if mixed else _F(0)) + moves[c] * part[c] * unit[c])
            heard = (louder if mixed else _F(1)) * noise[c] * noise[c]
            errors[c] = np.sqrt(doubt[c] * unit[c] * unit[c] + heard)
    return error
