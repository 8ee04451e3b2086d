"""Fourier transforms over time and over offset, at any frequencies and any spacing, as matrix products."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dispdask.kernels.gather import Gather

# One geometry's matrices are kept between calls up to this size; larger ones are made a frequency at a time.
_KEPT_BYTES = 24 << 20
_SEGMENT = 1024


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2 pi i cycles) as complex64. Whole cycles are removed in double precision first."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def spacing_key(offset: np.ndarray) -> bytes:
    """What steering depends on: distances from the first receiver, to the micrometre."""
    return np.round(offset - offset[0], 6).astype(float).tobytes()


def steering(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    """For each frequency, the (channel, slowness) matrix that aligns waves travelling away from the source.

    Phases refer to the first receiver, so all shots into the same spacings share the matrices.
    """
    key = spacing_key(offset)
    if 8 * offset.size * frequency.size * slowness.size <= _KEPT_BYTES:
        return iter(_kept(key, frequency.astype(float).tobytes(), slowness.astype(float).tobytes()))
    return _matrices(np.frombuffer(key), frequency, slowness)


def _matrices(distance: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    delay = np.outer(distance, slowness)
    return (phasor(f * delay) for f in frequency)


@lru_cache(maxsize=6)
def _kept(distance: bytes, frequency: bytes, slowness: bytes) -> list[np.ndarray]:
    return list(_matrices(np.frombuffer(distance), np.frombuffer(frequency), np.frombuffer(slowness)))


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
