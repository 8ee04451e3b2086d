"""Fourier transforms over time and over offset, at any frequencies and any spacing, as matrix products."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather

# One geometry's matrices are kept between calls up to this size; larger ones are made a frequency at a time.
_KEPT_BYTES = 24 << 20
_SEGMENT = 1024


def _angle(cycles: np.ndarray) -> np.ndarray:
    """Radians in single precision. Whole cycles are removed in double precision first."""
    return (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2 pi i cycles) as complex64."""
    angle = _angle(cycles)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def spacing_key(offset: np.ndarray) -> bytes:
    """What steering depends on: distances from the first receiver, to the micrometre."""
    return np.round(offset - offset[0], 6).astype(float).tobytes()


class Folded(NamedTuple):
    """A transform over offset as a real matrix, for magnitudes only.

    Receivers mirrored about the array's middle share a cosine and, but for its sign, a sine. Adding and
    subtracting their traces first halves the product for an even spread, and costs nothing for any other.
    """

    row: np.ndarray  # each channel's distance from the middle, as a row of the cosines
    side: np.ndarray  # -1 or 1
    matrix: np.ndarray  # (cosines then sines, wavenumber)

    def beams(self, slices: np.ndarray) -> tuple[np.ndarray, float]:
        """Of (slice, channel) values: real and imaginary parts in alternate rows, and their bound."""
        parts, limit = _fold(slices, self.row, self.side, len(self.matrix) // 2)
        return parts @ self.matrix, limit


def folded(offset: np.ndarray, wavenumber: np.ndarray) -> Folded:
    distance, row, side = _mirrored(offset.astype(float).tobytes())
    angle = _angle(np.outer(distance, wavenumber))
    return Folded(row, side, np.concatenate([np.cos(angle), np.sin(angle)]))


@compiled
def _fold(sliced: np.ndarray, row: np.ndarray, side: np.ndarray, sines: int) -> tuple[np.ndarray, float]:
    """Two real rows a slice, whose products with a folded matrix are its beams' real and imaginary parts.

    Also sqrt(channels * energy) of the strongest slice, which no beam can exceed (Cauchy-Schwarz).
    """
    count, channels = sliced.shape
    parts = np.zeros((2 * count, 2 * sines), np.float32)
    most = np.float32(0)
    for s in range(count):
        real, imag, energy = parts[2 * s], parts[2 * s + 1], np.float32(0)
        for c in range(channels):
            value, j = sliced[s, c], np.uint64(row[c])
            real[j] += value.real
            imag[j] += value.imag
            real[j + np.uint64(sines)] -= side[c] * value.imag
            imag[j + np.uint64(sines)] += side[c] * value.real
            energy += value.real**2 + value.imag**2
        most = max(most, energy)
    return parts, (most * channels) ** 0.5


@lru_cache(maxsize=16)
def _mirrored(offset: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x = np.frombuffer(offset)
    from_middle = x - (x[0] + x[-1]) / 2
    distance, row = np.unique(np.round(np.abs(from_middle), 5), return_inverse=True)
    return distance, row, np.sign(from_middle).astype(np.float32)


def _complex(distance: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    return phasor(np.outer(distance, wavenumber))


def steering(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    """For each frequency, the (channel, slowness) matrix that aligns waves travelling away from the source.

    Phases refer to the first receiver, so all shots into the same spacings share the matrices.
    """
    return _each_frequency(_complex, offset, frequency, slowness)


def folded_steering(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[Folded]:
    return _each_frequency(folded, offset, frequency, slowness)


def _each_frequency(
    make: Callable, offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray
) -> Iterator:
    key = spacing_key(offset)
    if 8 * offset.size * frequency.size * slowness.size <= _KEPT_BYTES:
        return iter(_kept(make, key, frequency.astype(float).tobytes(), slowness.astype(float).tobytes()))
    return (make(np.frombuffer(key), f * slowness) for f in frequency)


@lru_cache(maxsize=6)
def _kept(make: Callable, distance: bytes, frequency: bytes, slowness: bytes) -> list:
    return [make(np.frombuffer(distance), f * np.frombuffer(slowness)) for f in np.frombuffer(frequency)]


def spectra_at(gather: Gather, frequency: np.ndarray) -> np.ndarray:
    """The traces' Fourier transform at exactly these frequencies, (frequency, channel), in absolute time."""
    # A recorder's DC offset would leak into every frequency that is not a bin of the record.
    traces = gather.traces - gather.traces.mean(axis=1, keepdims=True)
    basis = _fourier_basis(frequency.astype(float).tobytes(), gather.dt)
    total = np.zeros((len(traces), frequency.size), np.complex64)
    for first in range(0, traces.shape[1], _SEGMENT):
        segment = traces[:, first : first + _SEGMENT].astype(np.float32, copy=False)
        part = (segment @ basis[: segment.shape[1]]).view(np.complex64)
        total += part * phasor(-frequency * first * gather.dt) if first else part
    if gather.start.any():
        total *= phasor(-np.outer(gather.start, frequency))
    return total.T


@lru_cache(maxsize=8)
def _fourier_basis(frequency: bytes, dt: float) -> np.ndarray:
    return phasor(-np.outer(dt * np.arange(_SEGMENT), np.frombuffer(frequency))).view(np.float32)
