"""The S-transform voice, the core that the time-frequency methods share.

With U a trace's spectrum, the voice at f is the inverse transform over a of
U(a + f) exp(-2 pi^2 gamma^2 a^2 / f^2) (Stockwell et al. 1996; gamma after Pinnegar and Mansinha 2003).
Its window has unit area and a standard deviation of gamma / f seconds. Its phase refers to the first
sample: multiply by exp(-2 pi i f t0) for a trace that starts at t0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, balance

# Bins further than this from f, in standard deviations, weigh under 4e-5 and are left out.
REACH = 4.5
# Zeros after the record, in window widths, which keep its end from wrapping onto its start.
PAD_WIDTHS = 3.5
# Samples a window width: enough to interpolate a voice with a cubic to about 0.1%.
SAMPLES_PER_WIDTH = 4.0
# The whitening spectrum is averaged from f / this to f * this: it follows the source, not interference.
WHITENING_SPAN = 1.12
# Power this far under the strongest is rounding error, and whitening must not lift it.
WATER_LEVEL = 1e-11
_BAND_BYTES = 1 << 19


@dataclass(frozen=True)
class Spectrum:
    """The one-sided spectra, (bin, channel), of traces padded with zeros to `length` samples."""

    values: np.ndarray
    length: int
    dt: float
    samples: int  # before padding

    @property
    def period(self) -> float:
        return self.length * self.dt

    @property
    def frequency(self) -> np.ndarray:
        return np.arange(len(self.values)) / self.period

    def shortened(self, length: int) -> "Spectrum":
        """The same traces with less padding. `length` must divide the present one."""
        return replace(
            self, values=np.ascontiguousarray(self.values[:: self.length // length]), length=length
        )

    def first_early(self, size: int) -> int:
        """Of `size` even times over the period, the first that stands for a time before the record."""
        return min(size, int(size * (1 + (self.samples - 1) / self.length) / 2) + 1)


class Band(NamedTuple):
    """Neighbouring voices on one time axis, which runs on past the record's end and round to its start."""

    rows: slice  # of the frequencies asked for
    voices: np.ndarray  # (frequency, channel, time)
    step: float  # s
    first_early: int  # from this sample on, times lie a period earlier: before the record


def padded_length(samples: int, dt: float, frequency: float, gamma: float) -> int:
    """A length that keeps the voice from wrapping. Lengths for one record divide each other."""
    shortest = shortest_length(samples)
    needed = samples + PAD_WIDTHS * gamma / (frequency * dt)
    return shortest << max(0, ceil(log2(needed / shortest)))


@lru_cache(maxsize=64)
def shortest_length(samples: int) -> int:
    return int(fft.next_fast_len(ceil(1.25 * samples), real=True))


def spectrum_of(traces: np.ndarray, dt: float, length: int) -> Spectrum:
    """Transform (channel, time) traces. Their precision, single or double, is kept from here on."""
    values = np.ascontiguousarray(fft.rfft(traces, length).T)
    return Spectrum(values, length, dt, traces.shape[-1])


def whitened(spectrum: Spectrum) -> Spectrum:
    """Divide all traces by one smooth amplitude spectrum.

    Where the spectrum slopes, a voice's energy lies off its nominal frequency, which biases velocities.
    """
    # Measured at the shortest padding, so that it does not depend on which frequencies are asked for.
    base = spectrum.shortened(shortest_length(spectrum.samples))
    parts = base.values.view(base.values.real.dtype)
    gain = whitening_gain(np.einsum("bc,bc->b", parts, parts), spectrum.length // base.length)
    return replace(spectrum, values=spectrum.values * gain[: len(spectrum.values), None].astype(parts.dtype))


def whitening_gain(power: np.ndarray, finer: int, bins: int | None = None) -> np.ndarray:
    """What levels (..., bin) power spectra, for bins `finer` times as close. `bins` keeps only the first."""
    count = power.shape[-1]
    centre = np.arange(count if bins is None else min(count, bins // finer + 2))
    low = np.floor(centre / WHITENING_SPAN).astype(int)
    high = np.minimum(np.ceil(centre * WHITENING_SPAN).astype(int) + 1, count)
    # Summed from the top, where power is least, so that the differences keep their digits.
    above = np.zeros((*power.shape[:-1], count + 1))
    np.cumsum(power[..., ::-1], axis=-1, dtype=float, out=above[..., -2::-1])
    smooth = (above[..., low] - above[..., high]) / (high - low)
    smooth[..., 0] = smooth[..., min(1, centre.size - 1)]
    level = np.log(smooth + WATER_LEVEL * power.max(axis=-1, keepdims=True).astype(float) + 1e-60)
    slope = np.diff(level, append=level[..., -1:])
    between = level[..., None] + slope[..., None] * (np.arange(finer) / finer)
    return np.exp(-0.5 * between.reshape(*level.shape[:-1], -1)[..., :bins])


def prepared_spectrum(gather: Gather, lowest: float, gamma: float, whiten: bool) -> Spectrum:
    """The spectrum that `bands` needs for frequencies from `lowest` up."""
    length = padded_length(gather.traces.shape[1], gather.dt, lowest, gamma)
    if whiten:
        return whitened(spectrum_of(balance(gather.traces), gather.dt, length))
    return spectrum_of(gather.traces, gather.dt, length)


def voices(
    spectrum: Spectrum, frequency: np.ndarray, gamma: float, size: int, reach: float = REACH
) -> np.ndarray:
    """Voices, (frequency, time, channel), at `size` even times over the spectrum's period.

    With `size` equal to the spectrum's length they lie on the traces' own samples. The later half of the
    padding, from `first_early` on, holds the times before the record. Any frequency above 0 will do; it need
    not be a bin's.
    """
    band, carrier = voice_spectra(spectrum, frequency, gamma, size, reach)
    band = fft.ifft(band, axis=1, norm="forward", overwrite_x=True)
    _multiply(band, carrier)
    return band


def voice_spectra(
    spectrum: Spectrum, frequency: np.ndarray, gamma: float, size: int, reach: float = REACH
) -> tuple[np.ndarray, np.ndarray]:
    """`voices` before their inverse transform, and the (frequency, time) phasors that follow it."""
    values, key = np.ascontiguousarray(spectrum.values), tuple(np.asarray(frequency, float).tolist())
    bins, window, carrier = _windows(
        key, spectrum.length, spectrum.dt, gamma, size, spectrum.first_early(size), reach, values.dtype
    )
    return _windowed(values.view(window.dtype), bins, window, size).view(values.dtype), carrier


@lru_cache(maxsize=256)
def _windows(
    frequency: tuple[float, ...],
    length: int,
    dt: float,
    gamma: float,
    size: int,
    first_early: int,
    reach: float,
    dtype: np.dtype,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each voice's bins, their weights, and the way to baseband."""
    bins, detuning, window = voice_window(np.array(frequency), length, dt, gamma, reach)
    time = np.r_[:first_early, first_early - size : 0]
    carrier = np.exp(2j * np.pi * detuning[:, :1] * time / size)
    return bins, window.astype(np.finfo(dtype).dtype), carrier.astype(dtype)


def voice_window(
    frequency: np.ndarray, length: int, dt: float, gamma: float, reach: float = REACH
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each voice's bins (negative for negative frequencies), how many bins above f they lie, and weights."""
    centre = frequency[:, None] * (length * dt)
    sigma = centre / (2 * np.pi * gamma)
    first = np.ceil(centre - reach * sigma)
    bins = (first + np.arange(int(2 * reach * sigma.max()) + 1)).astype(np.int64)
    detuning = bins - centre
    window = np.where(detuning <= reach * sigma, np.exp(-0.5 * (detuning / sigma) ** 2), 0) / length
    bins %= length
    bins[bins > length // 2] -= length
    return bins, detuning, window


@compiled
def _windowed(parts: np.ndarray, bins: np.ndarray, window: np.ndarray, size: int) -> np.ndarray:
    """Each voice's spectrum, folded onto `size` bins. Real and imaginary parts alternate along a row."""
    band = np.zeros((len(bins), size, parts.shape[1]), parts.dtype)
    for f in range(len(bins)):
        for j in range(bins.shape[1]):
            into, taken, weight = band[f, j % size], parts[abs(bins[f, j])], window[f, j]
            if bins[f, j] >= 0:
                for c in range(taken.size):
                    into[c] += weight * taken[c]
            else:
                for c in range(0, taken.size, 2):
                    into[c] += weight * taken[c]
                    into[c + 1] -= weight * taken[c + 1]
    return band


@compiled
def _multiply(band: np.ndarray, carrier: np.ndarray) -> None:
    for f in range(band.shape[0]):
        for t in range(band.shape[1]):
            row, turn = band[f, t], carrier[f, t]
            for c in range(row.size):
                row[c] *= turn


def voice_size(period: float, frequency: float, gamma: float) -> int:
    """The fewest times over a period (s) that carry a voice, among a few sizes that transform quickly."""
    needed = max(8.0, SAMPLES_PER_WIDTH * period * frequency / gamma)
    quarter = 1 << (int(log2(needed)) - 2)
    return next(n * quarter for n in (4, 5, 6, 8) if n * quarter >= needed)


def bands(spectrum: Spectrum, frequency: np.ndarray, gamma: float) -> Iterator[Band]:
    """Voices at the lowest rate that carries them, a few frequencies at a time to stay in the cache.

    `spectrum` must be padded for the lowest frequency. A voice's time axis depends on its own frequency
    alone, so results do not depend on how frequencies are blocked.
    """
    row_bytes = spectrum.values[0].nbytes
    plan = _band_plan(tuple(frequency.tolist()), spectrum.samples, spectrum.dt, gamma, row_bytes)
    padded = {length: spectrum.shortened(length) for length in {length for _, length, _ in plan}}
    for rows, length, size in plan:
        own = padded[length]
        band, carrier = voice_spectra(own, frequency[rows], gamma, size)
        # The transform copies its input anyway, so the change of layout is free.
        band = fft.ifft(band.swapaxes(1, 2), norm="forward")
        band *= carrier[:, None]
        yield Band(rows, band, own.period / size, own.first_early(size))


@lru_cache(maxsize=64)
def _band_plan(
    frequency: tuple[float, ...], samples: int, dt: float, gamma: float, row_bytes: int
) -> list[tuple[slice, int, int]]:
    def axis(f: float) -> tuple[int, int]:
        length = padded_length(samples, dt, f, gamma)
        return length, voice_size(length * dt, f, gamma)

    plan, first = [], 0
    for (length, size), members in groupby(frequency, axis):
        stop = first + len(list(members))
        most = max(1, _BAND_BYTES // (size * row_bytes))
        plan += [(slice(row, min(row + most, stop)), length, size) for row in range(first, stop, most)]
        first = stop
    return plan
