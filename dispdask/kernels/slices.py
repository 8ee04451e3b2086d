"""A gather's voices along t = x / u (Serdyukov et al. 2019, eq. 6).

Each voice is held as a cubic B-spline. Dividing its spectrum by the spline's own response first lets very
few knots carry it, so the transforms are short, and all windows of the gather read the same knots.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled, helper
from dispdask.kernels.gather import Gather, balance
from dispdask.kernels.steering import phasor
from dispdask.kernels.voice import padded_length, shortest_length, voice_window, whitening_gain


class Sampling(NamedTuple):
    """How finely voices are read. The maximum between slices comes from a parabola."""

    knots_per_width: float  # at least
    knots_per_slice: float  # in arrival time at the far trace


# A whitened voice is carried to 0.1%, and its slices lie up to 0.73 window widths apart. An unwhitened one
# beats against the stronger frequencies beside it.
WHITENED, UNWHITENED = Sampling(1.5, 1.1), Sampling(4.0, 1.0)
# High frequencies fade along a spread, so each group of channels is whitened by the spectrum of itself and
# the groups beside it. Fewer traces would let whitening follow the interference of modes.
GROUP_CHANNELS, WHITENING_GROUPS = 8, 3
# Knots before the record's start and after its end, which let a spline be read half a step outside it.
_MARGIN = 2
_FEWEST_KNOTS, _BAND_KNOTS = 16, 2048


class Splines(NamedTuple):
    """Neighbouring voices of a run of a gather's channels. Phases refer to the shot."""

    rows: slice  # of the frequencies asked for
    knots: np.ndarray  # (channel, time, frequency); real and imaginary parts alternate
    step: float  # s
    highest: float  # Hz; of all the frequencies that would have these knots
    first_channel: int
    offset: np.ndarray  # m, of all the gather's channels
    start: np.ndarray  # s after the source's peak, likewise
    duration: float  # s
    sampling: Sampling

    def even_slownesses(self, part: slice) -> np.ndarray:
        """Steps that take the arrival at these channels' far trace from the shot to the record's end."""
        far = part.stop - 1
        latest = max(float(self.start[far]) + self.duration, self.step)
        count = max(2, ceil(latest / (self.step * self.sampling.knots_per_slice)))
        return np.arange(count + 1.0) * (latest / (count * float(self.offset[far])))

    def slices(self, part: slice, slowness: np.ndarray) -> np.ndarray:
        """(channel, frequency, slowness): the voices at t = slowness * offset; zero outside the record."""
        knots = self.knots[part.start - self.first_channel : part.stop - self.first_channel]
        out = np.empty((len(knots), knots.shape[2] // 2, 2 * slowness.size), np.float32)
        _sample(knots, self.step, self.duration, self.offset[part], self.start[part], slowness, out)
        return out.view(np.complex64)


class _Band(NamedTuple):
    """What a few voices with the same knots need that does not depend on the traces."""

    rows: slice
    length: int  # of the padded traces
    size: int  # knots in that length
    bins: np.ndarray  # (frequency, bin)
    window: np.ndarray  # the Gaussian at those bins
    sharpening: np.ndarray  # the inverse of the spline's response there
    carrier: np.ndarray  # (knot, frequency), the way to baseband


def spline_voices(
    gather: Gather, channels: slice, frequency: np.ndarray, gamma: float, whiten: bool, source_delay: float
) -> Iterator[Splines]:
    """The voices of these channels, a few frequencies at a time. None depends on what else is asked for.

    With `whiten`, the traces are balanced and whitened and each voice has unit RMS.
    """
    samples, sampling = gather.traces.shape[1], WHITENED if whiten else UNWHITENED
    plan, longest, used = _plan(frequency.astype(float).tobytes(), samples, gather.dt, gamma, sampling)
    spectra = _spectra(gather, channels, longest, used, whiten)
    offset, start = gather.offset.astype(float), gather.start.astype(float) - source_delay
    weight = phasor(-np.outer(frequency, start[channels]))
    duration, count = (samples - 1) * gather.dt, spectra.shape[1]
    for rows, length, size, bins, window, sharpening, carrier in plan:
        voices = np.zeros((size, len(bins), count), np.complex64)
        power = np.zeros((len(bins), 2 * count), np.float32)
        _windowed(
            spectra.view(np.float32),
            bins,
            longest // length,
            window,
            sharpening,
            voices.view(np.float32),
            power,
        )
        voices = fft.ifft(voices, axis=0, norm="forward", overwrite_x=True)
        knots = np.empty((count, *carrier.shape), np.complex64)
        # By Parseval's theorem. The padding adds nothing to a voice's energy.
        _to_baseband(voices, carrier, weight[rows], power, length / samples if whiten else 0.0, knots)
        step = length * gather.dt / size
        highest = gamma / (step * sampling.knots_per_width)
        yield Splines(
            rows, knots.view(np.float32), step, highest, channels.start, offset, start, duration, sampling
        )


def _spectra(gather: Gather, channels: slice, length: int, bins: int, whiten: bool) -> np.ndarray:
    """The first bins of the padded traces' spectra, (bin, channel)."""
    if not whiten:
        return np.ascontiguousarray(fft.rfft(gather.traces[channels], length)[:, :bins].T, np.complex64)
    groups = ceil(len(gather.traces) / GROUP_CHANNELS)
    together = min(WHITENING_GROUPS, groups)
    own = np.arange(channels.start, channels.stop) // GROUP_CHANNELS
    first = np.minimum(np.maximum(own - together // 2, 0), groups - together)
    low, high = first[0] * GROUP_CHANNELS, (first[-1] + together) * GROUP_CHANNELS
    spectra = fft.rfft(balance(gather.traces[low:high]), length)
    # Measured at the shortest padding, so that it does not depend on which frequencies are asked for.
    finer = length // shortest_length(gather.traces.shape[1])
    power = np.abs(spectra[:, ::finer]) ** 2
    power = np.array(
        [power[c : c + GROUP_CHANNELS].sum(axis=0) for c in range(0, len(power), GROUP_CHANNELS)]
    )
    power = np.sum([power[n : len(power) - together + 1 + n] for n in range(together)], axis=0)
    gain = whitening_gain(power, finer, bins).astype(np.float32)[first - first[0]]
    levelled = spectra[channels.start - low : channels.stop - low, :bins] * gain
    return np.ascontiguousarray(levelled.T, np.complex64)


@lru_cache(maxsize=16)
def _plan(
    frequencies: bytes, samples: int, dt: float, gamma: float, sampling: Sampling
) -> tuple[list[_Band], int, int]:
    """The bands, the longest padding among them, and how many of its bins they read."""

    def axis(f: float) -> tuple[int, int]:
        length = padded_length(samples, dt, f, gamma)
        needed = sampling.knots_per_width * length * dt * f / gamma
        # Few sizes, so that a band holds many voices, and ones that transform quickly.
        unit = max(
            _FEWEST_KNOTS * min(2, length // shortest_length(samples)), 1 << max(0, int(log2(needed)) - 2)
        )
        return length, unit * ceil(needed / unit)

    frequency, plan, first = np.frombuffer(frequencies), [], 0
    for (length, size), members in groupby(frequency.tolist(), axis):
        stop = first + len(list(members))
        most = max(1, _BAND_KNOTS // size)
        time = np.arange(-_MARGIN, int((samples - 1) * size / length) + 2 + _MARGIN)
        for rows in (slice(row, min(row + most, stop)) for row in range(first, stop, most)):
            bins, detuning, window = voice_window(frequency[rows], length, dt, gamma)
            sharpening = np.where(window > 0, np.sinc(detuning / size), 1) ** -4
            carrier = phasor(np.outer(time, detuning[:, 0] / size))
            weights = window.astype(np.float32), sharpening.astype(np.float32)
            plan.append(_Band(rows, length, size, bins, *weights, carrier))
        first = stop
    longest = max(band.length for band in plan)
    return plan, longest, 1 + max(int(np.abs(b.bins).max()) * (longest // b.length) for b in plan)


@compiled
def _windowed(
    spectra: np.ndarray,
    bins: np.ndarray,
    stride: int,
    window: np.ndarray,
    sharpening: np.ndarray,
    out: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Each spline's spectrum and its voice's energy. Real and imaginary parts alternate along the rows."""
    for f in range(len(bins)):
        total = energy[f]
        for j in range(bins.shape[1]):
            into, taken, weight, sharper = (
                out[j, f],
                spectra[stride * abs(bins[f, j])],
                window[f, j],
                sharpening[f, j],
            )
            for c in range(taken.size):
                value = weight * taken[c]
                total[c] += value * value
                into[c] = sharper * value
            if bins[f, j] < 0:
                for c in range(taken.size // 2):
                    into[2 * c + 1] = -into[2 * c + 1]


@compiled
def _to_baseband(
    voices: np.ndarray,
    carrier: np.ndarray,
    scale: np.ndarray,
    power: np.ndarray,
    to_mean: float,
    knots: np.ndarray,
) -> None:
    """`power * to_mean` is each voice's mean square, which is made 1 unless it is 0."""
    for f in range(len(scale)):
        for c in range(scale.shape[1]):
            square = (power[f, 2 * c] + power[f, 2 * c + 1]) * to_mean
            scale[f, c] *= np.float32(1 / np.sqrt(square) if square > 0 else 1)
    for t in range(len(carrier)):
        values, turn = voices[(t - _MARGIN) % len(voices)], carrier[t]
        for f in range(turn.size):
            row, own = values[f], scale[f]
            for c in range(row.size):
                knots[c, t, f] = row[c] * turn[f] * own[c]


@compiled
def _sample(
    knots: np.ndarray,
    step: float,
    duration: float,
    offset: np.ndarray,
    start: np.ndarray,
    slowness: np.ndarray,
    out: np.ndarray,
) -> None:
    for c in range(len(knots)):
        for s in range(slowness.size):
            at = (slowness[s] * offset[c] - start[c]) / step
            inside = (at >= -0.5) & (at <= duration / step + 0.5)
            whole = np.floor(at) if inside else 0.0
            a, b, d, e = spline_weights(np.float32(at - whole if inside else 0), np.float32(inside))
            i = np.int64(whole) + _MARGIN
            p, q, r, u = knots[c, i - 1], knots[c, i], knots[c, i + 1], knots[c, i + 2]
            for f in range(out.shape[1]):
                real = a * p[2 * f] + b * q[2 * f] + d * r[2 * f] + e * u[2 * f]
                imag = a * p[2 * f + 1] + b * q[2 * f + 1] + d * r[2 * f + 1] + e * u[2 * f + 1]
                out[c, f, 2 * s], out[c, f, 2 * s + 1] = real, imag


@helper
def spline_weights(t: np.float32, scale: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """The cubic B-spline's weights for knots -1 to 2, at `t` between 0 and 1, times `scale`."""
    rest, sixth = np.float32(1) - t, scale * np.float32(1 / 6)
    first, last = sixth * rest * rest * rest, sixth * t * t * t
    second = scale * (np.float32(2 / 3) - t * t) + np.float32(3) * last
    return first, second, scale - first - second - last, last
