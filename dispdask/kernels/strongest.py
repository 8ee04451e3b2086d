"""The maximum of slanted beams over group slowness (Serdyukov et al. 2019, equations 8 and 11)."""

import numpy as np

from dispdask.kernels.compiled import compiled


class Strongest:
    """The greatest magnitude over group slowness, and the slowness where it lies, as rows of two planes."""

    def __init__(self, rows: int, columns: int) -> None:
        self.planes = np.empty((2, rows, columns), np.float32)
        self._scratch = np.empty(columns, np.int32), np.empty((4, columns), np.float32)

    def keep(
        self, first: int, beams: np.ndarray, bound: np.ndarray, slowness: np.ndarray, normalize: bool
    ) -> None:
        """Fill rows from `first` on. `beams` runs over those, even steps of `slowness`, real and imaginary.

        `normalize` divides each row by the root of the greatest of its slices' `bound`.
        """
        _strongest(beams, bound, slowness, normalize, self.planes, first, *self._scratch)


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
    """The maximum between slices comes from a parabola through the strongest and the two beside it."""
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
