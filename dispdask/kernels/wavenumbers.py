"""The few wavenumbers that carry an image, and the way from them to the velocities asked for.

A beam's power holds no detail finer than 1 / aperture, and repeats in k where receivers lie on a lattice.
"""

from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.steering import spacing_key

# Nodes in 1 / aperture. With these, interpolation moves a peak by under a thousandth of that.
NODES_PER_CELL = 6
# Nodes below k = 0, and beyond the last that is read, from which the slopes there are taken.
_MARGIN = 3
# Receivers this near to a lattice, as a share of its spacing, repeat the image to 0.1% for 15 periods.
_ON_LATTICE = 1e-5
_MOST = 1e9


class Nodes(NamedTuple):
    """Even steps in wavenumber."""

    step: float  # cycles/m
    period: float  # in steps; infinite where the image does not repeat

    def count(self, highest: float) -> int:
        """How many carry the wavenumbers from 0 to `highest`."""
        return int(min(highest / self.step, self.period, _MOST)) + 2 + 2 * _MARGIN

    def wavenumbers(self, count: int) -> np.ndarray:
        return self.step * np.arange(-_MARGIN, count - _MARGIN)

    def interpolate(
        self, planes: np.ndarray, counts: np.ndarray, scale: np.ndarray, columns: np.ndarray, jump: np.ndarray
    ) -> None:
        """Rewrite (magnitude or group slowness, frequency, column) rows at k = outer(scale, columns).

        Each row starts with its `counts` values at the nodes; one with none is left alone. Group slownesses
        more than the row's `jump` apart belong to different arrivals, and are not averaged.
        """
        pieces = np.empty((columns.size, 6), np.float32)
        place, index = np.empty(columns.size, np.float32), np.empty(columns.size, np.int32)
        period = min(self.period, _MOST)
        _interpolate(planes, counts, scale / self.step, columns, period, jump, pieces, place, index)


def nodes_of(offset: np.ndarray) -> Nodes:
    return _nodes(spacing_key(offset))


@lru_cache(maxsize=256)
def _nodes(key: bytes) -> Nodes:
    distance = np.sort(np.frombuffer(key))
    distance -= distance[0]
    gaps = np.diff(distance)
    if not gaps.any():
        return Nodes(1.0, 1.0)
    intervals = round(distance[-1] / gaps[gaps > 0].min())
    place = distance * (intervals / distance[-1])
    on_lattice = np.abs(place - np.rint(place)).max() < _ON_LATTICE
    return Nodes(
        1 / (NODES_PER_CELL * distance[-1]), float(NODES_PER_CELL * intervals) if on_lattice else inf
    )


@compiled
def _interpolate(
    planes: np.ndarray,
    counts: np.ndarray,
    rate: np.ndarray,
    columns: np.ndarray,
    period: float,
    jump: np.ndarray,
    pieces: np.ndarray,
    place: np.ndarray,
    index: np.ndarray,
) -> None:
    """Hermite's cubic through the power, with slopes of the sixth order."""
    zero, half = np.float32(0), np.float32(0.5)
    near, middle, far = np.float32(3 / 4), np.float32(-3 / 20), np.float32(1 / 60)
    for f in range(rate.size):
        if counts[f] == 0:
            continue
        p, group, slope, apart = planes[0, f], planes[1, f], place, np.float32(jump[f])
        for n in range(counts[f]):
            p[n] *= p[n]
        for n in range(counts[f] - 2 * _MARGIN):
            slope[n] = near * (p[n + 4] - p[n + 2]) + middle * (p[n + 5] - p[n + 1]) + far * (p[n + 6] - p[n])
        for n in range(counts[f] - 2 * _MARGIN - 1):
            rise, piece = p[n + 4] - p[n + 3], pieces[n]
            piece[0], piece[1], piece[3] = p[n + 3], slope[n], slope[n] + slope[n + 1] - rise - rise
            piece[2], piece[4], piece[5] = (
                rise - piece[1] - piece[3],
                group[n + 3],
                group[n + 4] - group[n + 3],
            )
        for v in range(columns.size):
            at = abs(rate[f] * columns[v] - period * np.floor(rate[f] * columns[v] / period))
            index[v], place[v] = at, at - np.floor(at)
        for v in range(columns.size):
            piece, t = pieces[np.uint64(index[v])], place[v]
            p[v] = piece[0] + t * (piece[1] + t * (piece[2] + t * piece[3]))
            group[v] = piece[4] + piece[5] * (t if abs(piece[5]) < apart else np.floor(t + half))
        for v in range(columns.size):
            p[v] = np.sqrt(p[v] if p[v] > zero else zero)
