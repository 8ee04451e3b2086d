"""Voices in absolute time: their values at any moment, their ridges, and the noise under them."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather
from dispdask.kernels.steering import phasor
from dispdask.kernels.voice import bands, padded_length, prepared_spectrum

# The quietest share of a voice is taken to be noise, whose power is exponentially distributed.
QUIET_SHARE = 0.25
# Noise alone rarely reaches this many times its RMS, anywhere in a record.
CLEAR_OF_NOISE = 4.0


class Voice(NamedTuple):
    """One frequency of a gather. It runs past both ends of the record, and its phase refers to the shot."""

    values: np.ndarray  # (channel, time)
    first: np.ndarray  # (channel,) time of the first column, s
    step: float  # s
    frequency: float
    record: slice  # the columns that lie within the record

    def at(self, time: np.ndarray) -> np.ndarray:
        """The values at (row, channel) times; zero where the voice has ended."""
        return _interpolated(self.values, (time - self.first) / self.step)

    def noise(self, axis: int | None = None) -> np.ndarray:
        """The RMS of the background: of the whole gather, or with `axis=1` of each trace."""
        power = np.sort(np.abs(self.values[:, self.record]).astype(float) ** 2, axis=axis)
        return np.sqrt(power[..., int(QUIET_SHARE * power.shape[-1])] / -np.log(1 - QUIET_SHARE))


class Ridge(NamedTuple):
    """The peak of each trace's voice. Reassignment leaves a peak's time alone, and moves its frequency."""

    time: np.ndarray  # s; NaN where the peak is at an end of the record
    value: np.ndarray
    frequency: np.ndarray  # instantaneous, Hz


def timed_voices(
    gather: Gather, frequency: np.ndarray, gamma: float, whiten: bool = False
) -> Iterator[Voice]:
    """The shared voices, one frequency at a time, with half of their padding moved before the record."""
    # A transform for each padding: thinning a longer one rounds otherwise, and near ties would then fall
    # differently with the blocking.
    for _, run in groupby(frequency, lambda f: padded_length(gather.traces.shape[1], gather.dt, f, gamma)):
        yield from _timed_voices(gather, np.array(list(run)), gamma, whiten)


def _timed_voices(gather: Gather, frequency: np.ndarray, gamma: float, whiten: bool) -> Iterator[Voice]:
    spectrum = prepared_spectrum(gather, float(frequency.min()), gamma, whiten)
    for rows, voices, step, first_early in bands(spectrum, frequency, gamma):
        size = voices.shape[2]
        inside = min(size, int((spectrum.samples - 1) * gather.dt / step) + 1)
        lead = size - first_early
        values = np.roll(voices, lead, axis=2)
        if gather.start.any():
            values *= phasor(-np.outer(frequency[rows], gather.start))[..., None]
        first, record = gather.start - lead * step, slice(lead, lead + inside)
        for f, own in zip(frequency[rows].tolist(), values, strict=True):
            yield Voice(own, first, step, f, record)


def ridge_of(voice: Voice) -> Ridge:
    """Each trace's highest peak, between samples: a parabola through the logarithm, as suits a Gaussian."""
    level = np.log(np.abs(voice.values).astype(float) + 1e-300)
    column = np.clip(level.argmax(axis=1), 1, level.shape[1] - 2)
    before, centre, after = (level[np.arange(len(level)), column + shift] for shift in (-1, 0, 1))
    bend = np.maximum(2 * centre - before - after, 1e-12)
    peak = column + np.clip(0.5 * (after - before) / bend, -1, 1)
    time = voice.first + peak * voice.step
    earlier, value, later = voice.at(time + 0.25 * voice.step * np.arange(-1, 2)[:, None])
    frequency = voice.frequency + np.angle(later * earlier.conj()) / (np.pi * voice.step)
    inside = (peak > voice.record.start) & (peak < voice.record.stop)
    return Ridge(np.where(inside, time, np.nan), value, frequency)


def rising(frequency: np.ndarray) -> np.ndarray:
    """Which instantaneous frequencies of a ridge keep their order, so that curves can be read from them."""
    return frequency > np.append(-np.inf, np.fmax.accumulate(np.nan_to_num(frequency, nan=-np.inf))[:-1])


@compiled
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's weights for samples -1 to 2, at `t` between 0 and 1."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)


@compiled
def value_at(values: np.ndarray, channel: int, column: float) -> complex:
    if not 1 <= column < values.shape[1] - 2:
        return 0j
    a, b, c, d = cubic_weights(column - np.floor(column))
    row, i, one = np.uint64(channel), np.uint64(int(column)), np.uint64(1)  # unsigned: no test for wrapping
    p, q, r, s = values[row, i - one], values[row, i], values[row, i + one], values[row, i + one + one]
    return complex(
        a * p.real + b * q.real + c * r.real + d * s.real, a * p.imag + b * q.imag + c * r.imag + d * s.imag
    )


@compiled
def _interpolated(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    out = np.empty(columns.shape, np.complex128)
    for row in range(columns.shape[0]):
        for channel in range(columns.shape[1]):
            out[row, channel] = value_at(values, channel, columns[row, channel])
    return out
