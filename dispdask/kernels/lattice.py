"""The transform over offset by FFT, for a long array whose receivers lie on a lattice, such as a fibre.

A beam is then a Fourier series in k. The FFT gives the knots of its cubic B-spline, as for a voice in time.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled
from dispdask.kernels.slices import spline_weights

# With fewer channels, or more places left empty, a matrix product is quicker.
FEWEST_CHANNELS, FILLED = 128, 0.5
# Knots in 1 / aperture. The spline then errs by 0.4% of the outermost trace, and far less of the others.
_KNOTS_PER_CELL = 2.5


class Lattice(NamedTuple):
    spacing: float  # m
    size: int  # of the FFT
    place: np.ndarray  # each channel's, counted from the middle
    sharpening: np.ndarray  # (channel, 1), the inverse of the spline's response

    def knots(self, slices: np.ndarray) -> np.ndarray:
        """(wavenumber, slice), of (channel, slice) values."""
        padded = np.zeros((self.size, slices.shape[1]), np.complex64)
        padded[self.place] = slices * self.sharpening
        return fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)

    def powers(self, knots: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """The beams' power, (slice, wavenumber)."""
        out = np.empty((wavenumber.size, knots.shape[1]), np.float32)
        _powers(knots.view(np.float32), wavenumber * (self.spacing * self.size) % self.size, out)
        return np.ascontiguousarray(out.T)


def lattice_of(offset: np.ndarray, intervals: float) -> Lattice | None:
    """For receivers that span this many `intervals` of a lattice; None where it would gain nothing."""
    if offset.size < max(FEWEST_CHANNELS, FILLED * intervals) or intervals < offset.size - 1:
        return None
    spacing = float(np.ptp(offset)) / intervals
    place = np.rint((offset - offset.min()) / spacing).astype(int) - int(intervals) // 2
    if np.unique(place).size < place.size:
        return None
    size = int(fft.next_fast_len(int(_KNOTS_PER_CELL * intervals), real=True))
    return Lattice(spacing, size, place, (np.sinc(place / size) ** -4).astype(np.float32)[:, None])


@compiled
def _powers(knots: np.ndarray, at: np.ndarray, out: np.ndarray) -> None:
    """Real and imaginary parts alternate along the rows of `knots`."""
    size = len(knots)
    for k in range(at.size):
        i = int(at[k])
        a, b, d, e = spline_weights(np.float32(at[k] - i), np.float32(1))
        p, q, r, u, row = knots[i - 1], knots[i % size], knots[(i + 1) % size], knots[(i + 2) % size], out[k]
        for s in range(row.size):
            real = a * p[2 * s] + b * q[2 * s] + d * r[2 * s] + e * u[2 * s]
            imag = a * p[2 * s + 1] + b * q[2 * s + 1] + d * r[2 * s + 1] + e * u[2 * s + 1]
            row[s] = real * real + imag * imag
