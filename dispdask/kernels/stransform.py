"""The S-transform on a record's own samples, its inverse and its reassignment (Meza-Fajardo 2021).

Traces are (channel, time), in single or double precision, which results keep. Transforms are
(channel, frequency, time). `start` is each trace's first sample's time, to which phases and delays refer.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled
from dispdask.kernels.voice import (
    PAD_WIDTHS,
    Spectrum,
    padded_length,
    spectrum_of,
    voice_size,
    voice_spectra,
    voices,
)

# A voice this many roundings under its trace's peak is arithmetic noise, and has no delay or frequency.
_FLOOR_ROUNDINGS = 50
_GROUP_BYTES = 1 << 19
# In single precision, a voice at its own low rate gives every sample through this many, to about 5e-6.
_TAPS = 8
_RUN = 64  # samples interpolated by one small matrix product


def s_transform(
    traces: np.ndarray,
    dt: float,
    start: np.ndarray,
    frequency: np.ndarray,
    gamma: float,
    into: np.ndarray | None = None,
) -> np.ndarray:
    """Eq. 4, with a window gamma / f wide, of traces that are zero outside the record.

    The voice at 0 Hz is the trace's mean (Stockwell et al. 1996). `into` is (frequency, time, channel).
    """
    channels, samples = traces.shape
    shape, dtype = (frequency.size, samples, channels), np.result_type(traces, np.complex64)
    out = np.empty(shape, dtype) if into is None else into
    out[frequency == 0] = traces.mean(axis=1)
    to_absolute_time = _turn(-np.outer(frequency, start), out.dtype)
    for rows, spectrum, size in _padded(traces, dt, frequency, gamma, thinned=dtype == np.complex64):
        band = voices(spectrum, frequency[rows], gamma, size, _reach(traces))
        if size == spectrum.length:
            np.multiply(band[:, :samples], to_absolute_time[rows, None], out=out[rows])
        else:
            band *= to_absolute_time[rows, None]
            parts, whole = band.view(np.float32), out[rows].view(np.float32)
            for run, nodes, weights in _interpolation(samples, spectrum.length, size):
                np.matmul(weights, parts[:, nodes], out=whole[:, run])
    return out.transpose(2, 0, 1)


@lru_cache(maxsize=32)
def _interpolation(
    samples: int, length: int, size: int
) -> list[tuple[slice, slice | np.ndarray, np.ndarray]]:
    """For each run of samples, the nearest of a voice's `size` times, and Lagrange's weights as a matrix."""
    whole, rest = np.divmod(np.arange(samples) * size, length)
    taps = np.arange(_TAPS) - (_TAPS // 2 - 1)
    weights = np.ones((samples, _TAPS))
    for other in taps:
        weights[:, taps != other] *= (rest[:, None] / length - other) / (taps[taps != other] - other)
    runs = []
    for run in (slice(first, first + _RUN) for first in range(0, samples, _RUN)):
        at = whole[run, None] + taps
        low, high = at[0, 0], at[-1, -1] + 1
        matrix = np.zeros((len(at), high - low), np.float32)
        np.put_along_axis(matrix, at - low, weights[run], 1)
        runs.append((run, slice(low, high) if low >= 0 else np.arange(low, high), matrix))
    return runs


def _turn(cycles: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.exp(2j * np.pi * (cycles - np.rint(cycles))).astype(dtype)


def _reach(traces: np.ndarray) -> float:
    """The standard deviations at which a Gaussian falls to the traces' rounding error."""
    return float(np.sqrt(-2 * np.log(10 * float(np.finfo(traces.dtype).eps))))


def _padded(
    traces: np.ndarray, dt: float, frequency: np.ndarray, gamma: float, thinned: bool = False
) -> Iterator[tuple[slice, Spectrum, int]]:
    """Runs of frequencies above 0 that fit the cache, each with a spectrum padded enough for it.

    Also the voices' size: the spectrum's length or, if `thinned`, the least that carries them.
    """
    widths = gamma * _reach(traces) / PAD_WIDTHS

    def axis(f: float) -> tuple[int, int]:
        if f == 0:
            return 0, 0
        length = padded_length(traces.shape[1], dt, f, widths)
        return length, min(length, voice_size(length * dt, f, gamma)) if thinned else length

    first, spectrum = 0, None
    for (length, size), members in groupby(frequency.tolist(), axis):
        stop = first + len(list(members))
        if length:
            spectrum = spectrum if spectrum and spectrum.length == length else spectrum_of(traces, dt, length)
            most = max(1, _GROUP_BYTES // (size * spectrum.values[0].nbytes))
            for row in range(first, stop, most):
                yield slice(row, min(row + most, stop)), spectrum, size
        first = stop


def summed_voices(
    transform: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """The inverse's first step: voices at the record's Fourier frequencies, back on their carriers, summed.

    Each is weighted to a window of unit height, which makes the sum nearly the trace itself. Sums over
    blocks of frequencies add up.
    """
    channels, _, samples = transform.shape
    total = np.zeros((channels, samples), transform.real.dtype)
    for row, f in enumerate(frequency):
        index = round(f * samples * dt)
        sides = 1 if 2 * index == samples else 2
        weight = sides * gamma * np.sqrt(2 * np.pi) / index if index else 1.0
        carrier = _turn(index * np.arange(samples) % samples / samples, transform.dtype) * float(weight)
        total += (transform[:, row] * carrier * _turn(f * start, transform.dtype)[:, None]).real
    return total


def inverse_response(samples: int, frequency: np.ndarray, gamma: float, dtype: np.dtype) -> np.ndarray:
    """What `summed_voices` gives for an impulse at the first sample. `frequency` is in cycles a sample."""
    impulse, start = np.eye(1, samples, dtype=dtype), np.zeros(1)
    total = np.zeros(samples)
    for part in np.array_split(frequency, 1 + frequency.size // 64):
        total += summed_voices(s_transform(impulse, 1.0, start, part, gamma), 1.0, start, part, gamma)[0]
    return total


def deconvolved(summed: np.ndarray, gamma: float) -> np.ndarray:
    """The inverse's second step. The sum is the trace times a symmetric Toeplitz matrix near the identity.

    The usual inverse, a sum over time, is exact only if voices wrap round the record. This one needs no wrap.
    """
    from scipy.linalg import solve_toeplitz

    samples = summed.shape[1]
    response = inverse_response(samples, fft.rfftfreq(samples), gamma, summed.dtype)
    solved = solve_toeplitz(response, summed.T.astype(float), check_finite=False)
    return solved.T.astype(summed.dtype)


def centroid(
    traces: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> tuple[np.ndarray, np.ndarray]:
    """S, and St / S with St the transform of t u(t) (eq. 13). The ratio is NaN where S is rounding error."""
    transform = s_transform(traces, dt, start, frequency, gamma)
    # Times from the record's middle keep their digits whatever the clock says.
    middle = dt * (traces.shape[1] - 1) / 2
    time = (dt * np.arange(traces.shape[1]) - middle).astype(traces.dtype)
    ratio = s_transform(traces * time, dt, start, frequency, gamma)
    floor = _FLOOR_ROUNDINGS * np.finfo(traces.dtype).eps * np.abs(traces).max(axis=1)
    clear = np.abs(transform) > floor[:, None, None]
    np.divide(ratio, transform, out=ratio, where=clear)
    ratio[~clear] = complex(np.nan, np.nan)
    ratio += (start + middle)[:, None, None]
    return transform, ratio


def time_delay(
    traces: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """Eq. 20, in s."""
    return centroid(traces, dt, start, frequency, gamma)[1].real.copy()


def instantaneous_frequency(
    traces: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """Eq. 19 for any gamma, in Hz."""
    ratio = centroid(traces, dt, start, frequency, gamma)[1]
    f = frequency[:, None].astype(traces.dtype)
    return f + (f / gamma) ** 2 / (2 * np.pi) * ratio.imag


def reassigned(
    traces: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """Eq. 21: each value of the transform moved to the sample nearest its time delay."""
    transform, ratio = centroid(traces, dt, np.zeros_like(start), frequency, gamma)
    samples = traces.shape[1]
    out = np.empty(transform.shape, transform.dtype)
    for channel, (values, delay) in enumerate(zip(transform, ratio.real, strict=True)):
        sample = np.rint(delay / dt)
        inside = (sample >= 0) & (sample < samples)
        cell = np.nonzero(inside)[0] * samples + sample[inside].astype(int)
        real, imag = (np.bincount(cell, part[inside], values.size) for part in (values.real, values.imag))
        out[channel] = (real + 1j * imag).reshape(values.shape)
    return out * _turn(-np.outer(start, frequency), out.dtype)[..., None]


def voice_lags(cross: Spectrum, frequency: np.ndarray, gamma: float, size: int) -> np.ndarray:
    """Eq. 24: how late each second voice is on the first, (frequency, pair), in s, within half a period.

    `cross` is conj(first) * second. The two voices' correlation is its voice for a window sqrt(2) times as
    wide, whose modulus is searched at `size` times. A parabola through the logarithms refines the peak.
    """
    band, _ = voice_spectra(cross, frequency, gamma * np.sqrt(2), size)
    return _peak_places(np.abs(fft.ifft(band, axis=1, norm="forward", overwrite_x=True))) * cross.period


@compiled
def _peak_places(envelope: np.ndarray) -> np.ndarray:
    """Where (frequency, time, pair) envelopes peak, in periods from -1/2 to 1/2."""
    count, size, pairs = envelope.shape
    out, best, where = np.empty((count, pairs)), np.empty(pairs, envelope.dtype), np.empty(pairs, np.int32)
    for f in range(count):
        for p in range(pairs):
            best[p], where[p] = -1, 0
        for t in range(size):
            for p in range(pairs):
                value, record = envelope[f, t, p], best[p]
                where[p] = max(where[p], np.int32(t * (value > record)))
                best[p] = value if value > record else record
        for p in range(pairs):
            before = np.log(np.float64(envelope[f, where[p] - 1, p]) + 1e-300)
            after = np.log(np.float64(envelope[f, (where[p] + 1) % size, p]) + 1e-300)
            bend = max(2 * np.log(np.float64(best[p]) + 1e-300) - before - after, 1e-12)
            lag = (where[p] + 0.5 * (after - before) / bend) / size
            out[f, p] = lag - np.rint(lag)
    return out


def aligned_cross(
    first: np.ndarray, second: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """Eq. 23: S1 conj(S2), with each voice of S2 moved onto that of S1. `start` is (2, channel)."""
    out = s_transform(first, dt, start[0], frequency, gamma)
    samples = first.shape[1]
    # Twice the record, so that no lag wraps. Unit peaks, so that the cross-spectrum cannot overflow.
    traces = np.pad(np.concatenate([first, second]), ((0, 0), (0, samples)))
    peak = np.abs(traces).max(axis=1)
    peak[peak == 0] = 1
    for rows, both, _ in _padded(traces / peak[:, None], dt, frequency, gamma):
        near, far = np.split(both.values, 2, axis=1)
        lags = voice_lags(replace(both, values=near.conj() * far), frequency[rows], gamma, both.length)
        for row, lag in zip(range(rows.start, rows.stop), lags, strict=True):
            f = frequency[row : row + 1]
            early = replace(both, values=far * _turn(np.outer(both.frequency, lag), far.dtype))
            voice = voices(early, f, gamma, both.length, _reach(first))[0, :samples]
            # Moving the trace turns its voice's phase as well, which moving the voice must not.
            out[:, row] *= (voice * peak[len(first) :] * _turn(-f * (lag + start[1]), far.dtype)).conj().T
    return out
