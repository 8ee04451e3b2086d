"""Slices transformed over offset, and the strongest of them (Serdyukov et al. 2019, eqs. 7, 8 and 11)."""

from math import inf

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.steering import mirror_of
from dispdask.kernels.wavenumbers import nodes_of

# Strongest slices under this many steps apart at neighbouring wavenumbers belong to one arrival.
_ONE_ARRIVAL = 1.5


class Beams:
    """The greatest magnitude over group slowness, and where it lies, at k = outer(scale, columns).

    Rows are made at the array's nodes and interpolated, unless the columns are fewer or must be `exact`.
    """

    def __init__(self, offset: np.ndarray, scale: np.ndarray, columns: np.ndarray, exact: bool) -> None:
        self._scale, self._columns = scale.astype(float), columns.astype(float)
        self._exact, self._greatest = exact or columns.min() < 0, float(columns.max())
        self._mirror, self._nodes = mirror_of(offset), nodes_of(offset)
        self._matrix = self._mirror.matrix(self._nodes.wavenumbers(min(self._nodes.count(inf), columns.size)))
        self._planes = np.empty((2, scale.size, columns.size), np.float32)
        self._scratch = np.empty(columns.size, np.int32), np.empty((4, columns.size), np.float32)
        # For each row: how many nodes it holds, if any, and its step in group slowness.
        self._counts, self._steps = np.zeros(scale.size, np.int64), np.zeros(scale.size)

    def add(
        self, first: int, slices: np.ndarray, slowness: np.ndarray, highest: float, normalize: bool
    ) -> np.ndarray:
        """Fill rows from `first` on, whose scale is at most `highest`, from (channel, row, slowness) slices.

        `slowness` has even steps. Returns the power that each slice would give if it were one plane wave.
        `normalize` divides each row by the root of the greatest of those.
        """
        channels, rows, steps = slices.shape
        folded, bound = self._mirror.fold(slices.reshape(channels, -1))
        count = self._nodes.count(highest * self._greatest)
        if count < self._columns.size and not self._exact:
            self._counts[first : first + rows] = count
            self._steps[first : first + rows] = slowness[1] - slowness[0]
            beams = folded @ self._matrix[:, :count]
            _strongest(beams, bound, slowness, normalize, self._planes, first, *self._scratch)
            return bound
        for n in range(rows):
            matrix = self._mirror.matrix(self._scale[first + n] * self._columns)
            beams = folded[2 * steps * n : 2 * steps * (n + 1)] @ matrix
            _strongest(
                beams, bound[steps * n :], slowness, normalize, self._planes, first + n, *self._scratch
            )
        return bound

    def planes(self) -> np.ndarray:
        """(magnitude or group slowness, row, column), once every row has been added."""
        self._nodes.interpolate(
            self._planes, self._counts, self._scale, self._columns, _ONE_ARRIVAL * self._steps
        )
        self._counts[:] = 0
        return self._planes


@compiled
def _strongest(
    beams: np.ndarray,
    bound: np.ndarray,
    slowness: np.ndarray,
    normalize: bool,
    out: np.ndarray,
    first: int,
    where: np.ndarray,
    near: np.ndarray,
) -> None:
    """The maximum between slices comes from a parabola through the strongest and the two beside it.

    The rows of `beams` run over those of `out`, then over `slowness`, then real and imaginary.
    """
    count, columns, best = slowness.size, beams.shape[1], near[3]
    origin, step = np.float32(slowness[0]), np.float32(slowness[1] - slowness[0])
    zero, half, one, last = np.float32(0), np.float32(0.5), np.float32(1), np.float32(count - 2)
    for f in range(len(beams) // (2 * count)):
        top, most = 2 * count * f, zero
        for k in range(columns):
            best[k], where[k] = zero, 0
        for s in range(count):
            real, imag, most = beams[top + 2 * s], beams[top + 2 * s + 1], max(most, bound[count * f + s])
            for k in range(columns):
                power, record = real[k] * real[k] + imag[k] * imag[k], best[k]
                where[k] = max(where[k], np.int32(s * (power > record)))
                best[k] = power if power > record else record
        for k in range(columns):
            row = top + 2 * min(max(where[k] - 1, 0), count - 3)
            for n in range(3):
                x, y = beams[np.uint64(row + 2 * n), k], beams[np.uint64(row + 2 * n + 1), k]
                near[n, k] = x * x + y * y
        scale = one / np.sqrt(most) if normalize and most > zero else one
        magnitude, delay = out[0, first + f], out[1, first + f]
        for k in range(columns):
            before, centre, after = np.sqrt(near[0, k]), np.sqrt(near[1, k]), np.sqrt(near[2, k])
            slope, bend, index = (
                half * (after - before),
                centre + centre - before - after,
                np.float32(where[k]),
            )
            between, highest = bend > abs(slope), np.sqrt(best[k])
            shift = slope / bend if between else zero
            magnitude[k] = scale * (centre + half * slope * shift if between else highest)
            delay[k] = origin + step * (min(max(index, one), last) + shift if between else index)
