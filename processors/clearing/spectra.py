"""Clearing for a hyperspectral sounder: Q is estimated in its super channels, and carried to all.

A footprint's Q is first matched by a combination of the line's own spectra, which knows each
channel as no model does. What that leaves is shared among the members of each super channel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors import planck
from processors.arrays import Float, Int
from processors.clearing.clearing import BLOCK
from processors.clearing.estimator import Estimate
from processors.super_channels.groups import Groups

_TYPICAL_K = 260.0
# Members differ from their super channel by this share of the Q that is shared among them.
_MEMBER_ERROR = 0.1
_ABOVE_CLOUD_K = 0.01  # a super channel that changes less leaves its members as they are
_WINDOW = 800.0, 1000.0  # cm-1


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

    def grouped(self, radiance: Float) -> Float:
        """(footprint, group) from whichever members there are."""
        return self.groups.mean(radiance) / self.groups.mean(0 * radiance + self._scale)

    def grouped_noise(self, radiance: Float) -> Float:
        """(group) of that mean."""
        given = np.isfinite(radiance).any(axis=0)
        members = np.maximum(self.groups.mean(np.asarray(given, float)) * self.groups.size, 1)
        return np.asarray(
            self.groups.mean(self.noise) * self.groups.noise_factor / np.sqrt(members)
        )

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
        owner = self.groups.group_of_channel
        cloud = np.nan_to_num(grouped - found.clear)
        mixing = self._mixing(grouped, cloud, blocks)
        used = np.abs(mixing).sum(axis=0) > 0
        whole = np.isfinite(radiance[used]).all(axis=0)  # only these channels can be combined
        whole_groups = np.isfinite(grouped[used]).all(axis=0)
        combined = mixing.astype(np.float32) @ np.where(used[:, None] & whole, radiance, 0)
        left = cloud - mixing @ np.where(used[:, None] & whole_groups, grouped, 0)
        added = np.nan_to_num(np.sqrt(np.maximum(found.error**2 - found.noise**2, 0)))

        def members(values: Float) -> Float:
            return np.asarray(values.astype(np.float32)[:, owner] * self._scale.astype(np.float32))

        mixed = whole & whole_groups[owner] | whole & (owner < 0)
        shared = np.where(mixed, members(left), members(cloud))
        changed = (np.abs(cloud) > _ABOVE_CLOUD_K * kelvin)[:, owner] | (owner < 0)
        clear = radiance - changed * (mixed * combined + shared)

        # A channel that is in no group is taken to be as wrong as the worst tenth of the groups.
        variance = members(added) ** 2 + (_MEMBER_ERROR * shared) ** 2
        alone, band = owner < 0, planck.monochromatic(self.wavenumber[owner < 0])
        seen = np.isfinite(grouped).any(axis=0)
        worst = np.array(
            [
                np.quantile((np.hypot(added, one) / kelvin)[:, seen], 0.9, axis=1)
                if seen.any()
                else np.full(len(cloud), np.inf)
                for one in (cloud, left)
            ]
        ).T
        warm = self.groups.model.planck.temperature(found.clear)[:, [self.window(grouped)]]
        variance[:, alone] = (worst[:, mixed[alone] * 1] * band.slope(np.fmax(warm, 200))) ** 2
        gain = ((np.eye(len(mixing)) - mixing) ** 2).sum(axis=1, keepdims=True).astype(np.float32)
        noise = self.noise.astype(np.float32)
        variance += np.where(changed & mixed, gain, np.float32(1)) * noise**2
        return Estimate(clear, np.broadcast_to(noise, clear.shape), np.sqrt(variance))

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
        noise = self.groups.mean(self.noise)[columns]
        spectra = contrast @ np.nan_to_num(grouped[:, columns]) / noise
        normal = spectra @ spectra.T + max(columns.sum(), 1) * np.eye(len(blocks))
        return np.asarray(
            np.linalg.solve(normal, spectra @ (cloud[:, columns] / noise).T).T @ contrast
        )
