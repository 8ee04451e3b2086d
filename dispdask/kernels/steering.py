"""Fourier transforms over time and over offset, at any frequencies and any spacing, as matrix products."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather

# One geometry's matrices are kept between calls up to this size; larger ones are made a frequency at a time.
_KEPT_BYTES = 24 << 20
_SEGMENT = 1024
_COS = np.array([(-1) ** n / factorial(2 * n) for n in range(6)], np.float32)
_SIN = np.array([(-1) ** n / factorial(2 * n + 1) for n in range(6)], np.float32)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2 pi i cycles) as complex64. Whole cycles are removed in double precision first."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def spacing_key(offset: np.ndarray) -> bytes:
    """What steering depends on: distances from the first receiver, to the micrometre."""
    return np.round(offset - offset[0], 6).astype(float).tobytes()


class Mirror(NamedTuple):
    """Receivers about their middle, for a transform over offset of which only the magnitude is wanted.

    Mirrored receivers share a cosine and, but for its sign, a sine. Adding and subtracting their traces
    first makes the transform a real product of half the size for an even spread, and costs any other nothing.
    """

    distance: np.ndarray  # from the middle, m; each once
    row: np.ndarray  # each channel's place in `distance`
    side: np.ndarray  # -1 or 1

    def fold(self, slices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of (channel, slice) values: two real columns a slice, and a bound on the power of its beams.

        The columns' products with `matrix` are the real and imaginary parts of the slice's beams. The bound
        is the slice's energy times the channels (Cauchy-Schwarz).
        """
        parts = np.zeros((2 * self.distance.size, 2 * slices.shape[1]), np.float32)
        bound = np.zeros(slices.shape[1], np.float32)
        _fold(np.ascontiguousarray(slices).view(np.float32), self.row, self.side, parts, bound)
        return parts, bound

    def matrix(self, wavenumber: np.ndarray) -> np.ndarray:
        """(..., cosines then sines, wavenumber), for (..., wavenumber) in cycles/m."""
        rows = wavenumber.reshape(-1, wavenumber.shape[-1])
        out = np.empty((len(rows), 2 * self.distance.size, rows.shape[1]), np.float32)
        _cosines_and_sines(self.distance, rows, out)
        return out.reshape(*wavenumber.shape[:-1], *out.shape[1:])


def mirror_of(offset: np.ndarray) -> Mirror:
    return _mirror(spacing_key(offset))


@lru_cache(maxsize=256)
def _mirror(key: bytes) -> Mirror:
    x = np.frombuffer(key)
    from_middle = x - (x[0] + x[-1]) / 2
    distance, row = np.unique(np.round(np.abs(from_middle), 5), return_inverse=True)
    return Mirror(distance, row, np.sign(from_middle).astype(np.float32))


@compiled
def _fold(
    slices: np.ndarray, row: np.ndarray, side: np.ndarray, parts: np.ndarray, bound: np.ndarray
) -> None:
    """Real and imaginary parts alternate along the rows of `slices` and `parts`."""
    channels = np.float32(len(slices))
    for c in range(len(slices)):
        values, even, odd, sign = slices[c], parts[row[c]], parts[row[c] + len(parts) // 2], side[c]
        for s in range(bound.size):
            real, imag = values[2 * s], values[2 * s + 1]
            even[2 * s] += real
            even[2 * s + 1] += imag
            bound[s] += channels * (real * real + imag * imag)
        for s in range(bound.size):
            real, imag = values[2 * s], values[2 * s + 1]
            odd[2 * s] -= sign * imag
            odd[2 * s + 1] += sign * real


@compiled
def _cosines_and_sines(distance: np.ndarray, wavenumber: np.ndarray, out: np.ndarray) -> None:
    """From Taylor's series for the half angle, to 1e-6. The library's cosine would not vectorise."""
    for n in range(len(wavenumber)):
        for j in range(distance.size):
            x, k, cosine, sine = distance[j], wavenumber[n], out[n, j], out[n, j + distance.size]
            for i in range(k.size):
                sine[i] = np.pi * (k[i] * x - np.rint(k[i] * x))
            for i in range(k.size):
                half = sine[i]
                q = half * half
                c = _COS[0] + q * (_COS[1] + q * (_COS[2] + q * (_COS[3] + q * (_COS[4] + q * _COS[5]))))
                s = _SIN[0] + q * (_SIN[1] + q * (_SIN[2] + q * (_SIN[3] + q * (_SIN[4] + q * _SIN[5]))))
                s *= half
                cosine[i], sine[i] = c * c - s * s, (c + c) * s


def _complex(distance: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    return phasor(np.outer(distance, wavenumber))


def _folded(distance: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    return mirror_of(distance).matrix(wavenumber)


def steering(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    """For each frequency, the (channel, slowness) matrix that aligns waves travelling away from the source.

    Phases refer to the first receiver, so all shots into the same spacings share the matrices.
    """
    return _each_frequency(_complex, offset, frequency, slowness)


def folded_steering(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    """For each frequency, the matrix for these receivers' `Mirror`."""
    return _each_frequency(_folded, offset, frequency, slowness)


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
