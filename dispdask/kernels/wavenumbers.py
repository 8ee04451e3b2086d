"""The few wavenumbers that carry an image, and the way from them to the velocities asked for.

A beam's power holds no detail finer than 1 / aperture, and repeats in k where receivers lie on a lattice.
"""

from functools import lru_cache
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.lanes import LANES, backward, load, repeated, store, zeros
from dispdask.kernels.steering import mirror_of, phasor, spacing_key

# Nodes in 1 / aperture. With these, interpolation moves a peak by under a thousandth of that.
NODES_PER_CELL = 6
# Nodes below k = 0, and beyond the last that is read, from which the slopes there are taken.
_MARGIN = 4
# Receivers this near to a lattice, as a share of its spacing, repeat the image to 0.1% for 15 periods.
_ON_LATTICE = 1e-5
_MOST = 1e9


class Nodes(NamedTuple):
    """Even steps in wavenumber, from `_MARGIN` steps below 0."""

    step: float  # cycles/m
    period: float  # in steps; infinite where the image does not repeat
    matrix: np.ndarray  # for the array's `Mirror`, at the first nodes

    def count(self, highest: float) -> int:
        """How many carry the wavenumbers from 0 to `highest`: whole lanes, or else a whole period."""
        needed, whole = min(highest / self.step, self.period) + 2 * _MARGIN + 1, self.period + 2 * _MARGIN + 1
        return int(whole) if LANES <= whole < 2 * needed else LANES * ceil(needed / LANES)

    def powers(self, folded: np.ndarray, count: int) -> np.ndarray:
        """The beams' power, (slice, node), of folded slices."""
        out = np.empty((folded.shape[1] // 2, count), np.float32)
        _powers(folded, self.matrix, count == self.period + 2 * _MARGIN + 1, out)
        return out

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


def nodes_of(offset: np.ndarray, most: int) -> Nodes:
    """The nodes of these receivers, of which at `most` so many will be used."""
    return _nodes(spacing_key(offset), most)


@lru_cache(maxsize=32)
def _nodes(key: bytes, most: int) -> Nodes:
    distance = np.sort(np.frombuffer(key))
    aperture, gaps = distance[-1] - distance[0], np.diff(distance)
    step, period = 1.0, 1.0
    if aperture:
        intervals = round(aperture / gaps[gaps > 0].min())
        place = (distance - distance[0]) * (intervals / aperture)
        step = 1 / (NODES_PER_CELL * aperture)
        period = NODES_PER_CELL * intervals if np.abs(place - np.rint(place)).max() < _ON_LATTICE else inf
    columns = int(min(period / 2 + 2 * _MARGIN, most)) + 2 * LANES
    turn = phasor(np.outer(mirror_of(np.frombuffer(key)).distance, step * (np.arange(columns) - _MARGIN)))
    return Nodes(float(step), float(period), np.concatenate([turn.real, turn.imag]))


@compiled
def _powers(folded: np.ndarray, matrix: np.ndarray, whole_period: bool, out: np.ndarray) -> None:
    """|cosine sums + sine sums|^2. With the sines' sign changed it is that at -k, and at period - k."""
    half, slices, count, columns = len(matrix) // 2, len(out), out.shape[1], matrix.shape[1]
    for s in range(slices):
        for k in range(0, (count + 1) // 2 if whole_period else count, LANES):
            even_real = even_imag = odd_real = odd_imag = zeros()
            for j in range(half):
                cosine, sine = load(matrix, j * columns + k), load(matrix, (half + j) * columns + k)
                even, odd = 2 * (j * slices + s), 2 * ((half + j) * slices + s)
                even_real = even_real + repeated(folded, even) * cosine
                even_imag = even_imag + repeated(folded, even + 1) * cosine
                odd_real = odd_real + repeated(folded, odd) * sine
                odd_imag = odd_imag + repeated(folded, odd + 1) * sine
            real, imag = even_real + odd_real, even_imag + odd_imag
            store(out, s * count + k, real * real + imag * imag)
            if whole_period:
                real, imag = even_real - odd_real, even_imag - odd_imag
                store(out, (s + 1) * count - k - LANES, backward(real * real + imag * imag))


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
        for n in range(counts[f] - 2 * _MARGIN + 1):
            slope[n] = (
                near * (p[n + 5] - p[n + 3]) + middle * (p[n + 6] - p[n + 2]) + far * (p[n + 7] - p[n + 1])
            )
        for n in range(counts[f] - 2 * _MARGIN):
            rise, piece = p[n + 5] - p[n + 4], pieces[n]
            piece[0], piece[1], piece[3] = p[n + 4], slope[n], slope[n] + slope[n + 1] - rise - rise
            piece[2], piece[4] = rise - piece[1] - piece[3], group[n + 4]
            piece[5] = group[n + 5] - group[n + 4]
        for v in range(columns.size):
            at = abs(rate[f] * columns[v] - period * np.floor(rate[f] * columns[v] / period))
            index[v], place[v] = at, at - np.floor(at)
        for v in range(columns.size):
            piece, t = pieces[np.uint64(index[v])], place[v]
            p[v] = piece[0] + t * (piece[1] + t * (piece[2] + t * piece[3]))
            group[v] = piece[4] + piece[5] * (t if abs(piece[5]) < apart else np.floor(t + half))
        for v in range(columns.size):
            p[v] = np.sqrt(p[v] if p[v] > zero else zero)
