"""A section between its profiles, for drawing. At each position it is that position's own profile."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.results.exports.ground import stretches


class Between(NamedTuple):
    """For each of some places, the two profiles beside it and the second's share; NaN in a gap."""

    nearest: np.ndarray
    other: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, position: np.ndarray, x: np.ndarray) -> "Between":
        start, end = stretches(position)
        nearest = np.searchsorted((position[1:] + position[:-1]) / 2, x)
        other = np.clip(
            nearest + np.where(x > position[nearest], 1, 0) - (x < position[nearest]), 0, position.size - 1
        )
        gap = np.maximum(start[nearest], start[other]) - np.minimum(end[nearest], end[other])
        joined = (other != nearest) & (gap < 1e-6)
        share = np.divide(x - position[nearest], position[other] - position[nearest], where=joined, out=0 * x)
        return cls(nearest, other, np.where((start[nearest] <= x) & (x <= end[nearest]), share, np.nan))

    def mix(self, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Beside a position that has no value, the nearest's holds. Places are the last axis."""
        return near + self.share * np.nan_to_num(far - near)

    def values(self, of_position: np.ndarray) -> np.ndarray:
        return self.mix(of_position[self.nearest], of_position[self.other])


def velocities(line: xr.Dataset, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Vs at (row, x) depths below the ground; NaN where it is not resolved."""
    between = Between.of(line["position"].values, x)
    top, vs, rock = (line[name].values for name in ("top", "vs", "bedrock"))
    sides = []
    for own in (between.nearest, between.other):
        # Both profiles are stretched to the bedrock between them, so that a dipping one stays sharp.
        stretched = depth * np.nan_to_num(rock[own] / between.values(rock).clip(1e-6), nan=1.0)
        layer = (top[own] <= stretched[..., None]).sum(axis=-1) - 1
        sides.append(np.where(layer >= 0, vs[own, layer], np.nan))
    known = (depth >= 0) & (depth <= between.values(line["resolved_depth"].values))
    return np.where(known, between.mix(*sides), np.nan)
