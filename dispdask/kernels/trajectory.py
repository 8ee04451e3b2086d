"""Phase trajectories: curves whose slope in the f-k plane is the group velocity (Serdyukov et al. 2019).

A field is 1 / U (eq. 11) on (frequency, node), with each node's wavenumber. Both rise along their axes.
"""

from typing import NamedTuple

import numpy as np

# No step is longer than this share of its frequency, however coarse the field is.
_LONGEST_STEP = 0.02


class Field(NamedTuple):
    frequency: np.ndarray
    wavenumber: np.ndarray
    slowness: np.ndarray  # group slowness; NaN where unknown

    def slope(self, f: float, k: np.ndarray) -> np.ndarray:
        """dk/df, which is NaN off the field."""
        row = int(np.clip(np.searchsorted(self.frequency, f) - 1, 0, self.frequency.size - 2))
        low, high = self.frequency[row : row + 2]
        # Along lines of equal phase velocity, which ridges follow more nearly than lines of equal k.
        below, above = (
            np.interp(k * self.frequency[i] / f, self.wavenumber[i], self.slowness[i], np.nan, np.nan)
            for i in (row, row + 1)
        )
        return below + (above - below) * (f - low) / (high - low)

    def advance(self, k: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Eq. 12 by the midpoint rule. U is positive, so frequency can stand for eq. 13's arc length."""
        count = int(np.ceil(abs(np.log(stop / start)) / _LONGEST_STEP))
        step = (stop - start) / max(count, 1)
        for f in start + step * np.arange(count):
            k = k + step * self.slope(f + step / 2, k + step / 2 * self.slope(f, k))
        return k


def trajectory(field: Field, frequency: float, wavenumber: float) -> np.ndarray:
    """The trajectory through a point, as k at each of the field's frequencies; NaN once it leaves."""
    out = np.full(field.frequency.size, np.nan)
    split = int(np.searchsorted(field.frequency, frequency))
    for rows in (range(split, out.size), range(split - 1, -1, -1)):
        f, k = frequency, np.array(wavenumber)
        for row in rows:
            f, k = field.frequency[row], field.advance(k, f, field.frequency[row])
            out[row] = k
    return np.where(out > 0, out, np.nan)


def misfit(field: Field, frequency: np.ndarray, velocity: np.ndarray, reach: float) -> np.ndarray:
    """For each pick, the RMS relative difference in velocity between its trajectory and the other picks.

    Those count whose rising `frequency` is within a factor `reach` of its own. A trajectory that leaves the
    field on the way to one differs by 1. NaN where there is no pick, no such neighbour, or no field.
    """
    inside = (frequency >= field.frequency[0]) & (frequency <= field.frequency[-1])
    picked = np.flatnonzero(inside & (velocity > 0))
    f, k = frequency[picked], frequency[picked] / velocity[picked]
    squares, counts = np.zeros(f.size), np.zeros(f.size)
    for order in (np.arange(f.size), np.arange(f.size)[::-1]):
        traced = k.copy()
        for done in range(1, f.size):
            behind, here = order[:done], order[done]
            behind = behind[np.abs(np.log(f[behind] / f[here])) <= np.log(reach) + 1e-9]
            if behind.size:
                traced[behind] = field.advance(traced[behind], f[order[done - 1]], f[here])
                squares[behind] += np.fmin((traced[behind] / k[here] - 1) ** 2, 1)
                counts[behind] += 1
    out = np.full(frequency.size, np.nan)
    out[picked[counts > 0]] = np.sqrt(squares[counts > 0] / counts[counts > 0])
    return out
