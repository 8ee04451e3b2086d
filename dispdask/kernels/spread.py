"""The wavenumber that a short spread reads from vertical blows on layers, whatever waves they make.

Long waves over rock are a blend of modes 0 and 1, leaking modes and body waves. Their sum at each offset is
the Hankel transform of the surface's response, and a spread reads the slope of its phase.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import jv

from dispdask.kernels.response import surface_response

# The damping ratio that is assumed. It matters only where one wave takes over from another.
DAMPING = 0.02
# The transform repeats at this multiple of the farthest offset, and has by then faded by so many e-foldings.
_PERIOD, _FADED = 2.5, 4.5
# It ends at this multiple of the slowest wave's wavenumber.
_HIGHEST = 1.9


class Spread(NamedTuple):
    """One frequency's transform to pairs of receivers, and each pair's weight."""

    omega: float
    wavenumber: np.ndarray  # rad/m; complex, so as to pass above the modes
    transform: np.ndarray  # (wavenumber, receiver): the nearer of each pair, then the farther
    weight: np.ndarray
    lag: float  # m

    @classmethod
    def of(cls, frequency: float, slowest: float, middle: np.ndarray, lag: float, weight: np.ndarray) -> Self:
        """For pairs `lag` apart about the offsets `middle`, and waves no slower than about `slowest`."""
        omega, offset = 2 * np.pi * frequency, np.r_[middle - lag / 2, middle + lag / 2]
        period, highest = _PERIOD * offset.max(), _HIGHEST * omega / slowest
        along, above = np.arange(np.pi / period, highest, 2 * np.pi / period), _FADED / period
        rise = np.tanh(along / (2 * above))
        k = along + 1j * above * rise
        step = (1 + 0.5j * (1 - rise**2)) * np.exp(-((1.3 * k / highest) ** 6))
        return cls(omega, k, step[:, None] * jv(0, np.outer(k, offset)), weight, lag)


def spread_wavenumbers(stacks: np.ndarray, spread: Spread) -> tuple[np.ndarray, np.ndarray]:
    """Each stack's wavenumber (cycles/m), and its slopes by ln(property) as (stack, layer, property).

    It is known only to a whole cycle in the lag, and is given from -0.15 to 0.85 of one.
    """
    k = spread.wavenumber
    flexibility, slope = surface_response(stacks, k, spread.omega / (k * (1 + 1j * DAMPING)))
    motion = flexibility @ spread.transform
    near, far = (motion / np.abs(motion)).reshape(len(stacks), 2, -1).swapaxes(0, 1)
    turns = spread.weight * near * far.conj()
    total = turns.sum(axis=1)
    share = (turns / total[:, None]).real
    by_flexibility = (np.concatenate([share, -share], axis=1) / motion) @ spread.transform.T
    by_phase = (slope.reshape(len(stacks), -1, k.size) @ by_flexibility[:, :, None]).imag
    cycles = (np.angle(total) / (2 * np.pi) + 0.15) % 1 - 0.15
    return cycles / spread.lag, by_phase.reshape(stacks.shape) / (2 * np.pi * spread.lag)
