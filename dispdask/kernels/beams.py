"""Slices transformed over offset, and the strongest of them (Serdyukov et al. 2019, eqs. 7, 8 and 11)."""

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.lattice import lattice_of
from dispdask.kernels.steering import mirror_of
from dispdask.kernels.wavenumbers import NODES_PER_CELL, nodes_of

# Strongest slices under this many steps apart at neighbouring wavenumbers belong to one arrival.
_ONE_ARRIVAL = 1.5


class Beams:
    """The greatest magnitude over group slowness, and where it lies, at k = outer(scale, columns).

    Rows are made at the array's nodes and interpolated, unless the columns are fewer or must be `exact`.
    """

    def __init__(self, offset: np.ndarray, scale: np.ndarray, columns: np.ndarray, exact: bool) -> None:
        self._scale, self._columns = np.array(scale, float), np.array(columns, float)
        self._exact, self._greatest = exact or columns.min() < 0, float(columns.max())
        self._mirror, self._nodes = mirror_of(offset), nodes_of(offset, columns.size)
        self._lattice = None if exact else lattice_of(offset, self._nodes.period / NODES_PER_CELL)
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
            power = self._nodes.powers(folded, count)
            _strongest(power, bound, slowness, normalize, self._planes, first, *self._scratch)
            return bound
        for n in range(rows):
            wavenumber, own = self._scale[first + n] * self._columns, bound[steps * n :]
            if self._lattice:
                power = self._lattice.powers(self._lattice.knots(slices[:, n]), wavenumber)
            else:
                beams = folded[:, 2 * steps * n : 2 * steps * (n + 1)].T @ self._mirror.matrix(wavenumber)
                power = np.square(beams, out=beams)[::2] + beams[1::2]
            _strongest(power, own, slowness, normalize, self._planes, first + n, *self._scratch)
        return bound

    def planes(self) -> np.ndarray:
        """(magnitude or group slowness, row, column), once every row has been added."""
        jump = _ONE_ARRIVAL * self._steps
        self._nodes.interpolate(self._planes, self._counts, self._scale, self._columns, jump)
        self._counts[:] = 0
        return self._planes


@compiled
def _strongest(
    power: np.ndarray,
    bound: np.ndarray,
    slowness: np.ndarray,
    normalize: bool,
    out: np.ndarray,
    first: int,
    where: np.ndarray,
    near: np.ndarray,
) -> None:
    """The maximum between slices comes from a parabola through the strongest and the two beside it.

    The rows of `power` run over those of `out`, and within those over `slowness`.
    """
    count, columns, best = slowness.size, power.shape[1], near[3]
    origin, step = np.float32(slowness[0]), np.float32(slowness[1] - slowness[0])
    zero, half = np.float32(0), np.float32(0.5)
    for f in range(len(power) // count):
        top, most = count * f, zero
        for k in range(columns):
            best[k], where[k] = zero, 0
        # Two slices a pass, and maxima in place of conditional stores, which some processors do slowly.
        for s in range(0, count, 2):
            t = min(s + 1, count - 1)
            row, following, most = (
                power[top + s],
                power[top + t],
                max(most, max(bound[top + s], bound[top + t])),
            )
            for k in range(columns):
                value, record = max(row[k], following[k]), best[k]
                winner = np.int32(t) if following[k] > row[k] else np.int32(s)
                where[k] = max(where[k], winner if value > record else np.int32(0))
                best[k] = max(value, record)
        for k in range(columns):
            middle = where[k] + (where[k] == 0) - (where[k] == count - 1)
            for n in range(3):
                near[n, k] = power[np.uint64(top + middle - 1 + n), k]
        scale = np.float32(1 / np.sqrt(most) if normalize and most > zero else 1)
        magnitude, delay = out[0, first + f], out[1, first + f]
        for k in range(columns):
            before, centre, after = np.sqrt(near[0, k]), np.sqrt(near[1, k]), np.sqrt(near[2, k])
            slope, bend = half * (after - before), centre + centre - before - after
            between, highest, index = bend > abs(slope), np.sqrt(best[k]), where[k]
            shift = slope / bend if between else zero
            inward = between * ((index == 0) - (index == count - 1))
            magnitude[k] = scale * (centre + half * slope * shift if between else highest)
            delay[k] = origin + step * (np.float32(np.int32(index + inward)) + shift)
