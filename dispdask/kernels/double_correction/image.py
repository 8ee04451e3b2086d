"""The double correction (Roueff et al. 2005) as a dispersion image.

Every step before the paper's maximum is linear, so a delay is a slanted slice through the voices and the
phase shifts are a transform over offset: slant f-k with a free intercept time.
"""

from math import ceil

import numpy as np

from dispdask.errors import InputError
from dispdask.kernels.beams import Beams
from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.voice_ridge import Voice, timed_voices, value_at

# No wave's energy travels more slowly, even in peat (m/s).
SLOWEST_GROUP = 20.0
MOST_ARRIVALS = 16
# Delays lie this many window widths apart across the array. The maximum between them comes from a parabola.
SLICE_STEP = 0.7


def double_correction_image(
    gather: Gather,
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    gamma: float = 2.0,
    whiten: bool = True,
    arrivals: int = 2,
) -> Image:
    """The stack's greatest magnitude over delay and arrival time (eq. 27) at k = f / v, and that delay.

    For each delay, only the `arrivals` strongest ridges in time (eq. 28) are stacked. They are found on
    the sum of the traces' envelopes, which no phase shift can exceed.
    """
    if isinstance(arrivals, bool) or arrivals not in range(1, MOST_ARRIVALS + 1):
        raise InputError(f"arrivals is {arrivals!r}. Give a whole number from 1 to {MOST_ARRIVALS}.")
    distance = gather.offset - gather.offset.mean()
    aperture = max(float(np.ptp(distance)), 1e-3)
    duration = gather.traces.shape[1] * gather.dt + float(np.ptp(gather.start))
    slowest = min(duration / aperture, 1 / SLOWEST_GROUP)
    # Each arrival has a row of its own until the end.
    beams = Beams(gather.offset, np.repeat(frequency, arrivals), 1 / velocity, exact=not whiten)
    early = np.median(gather.start) - gather.start
    bound = np.empty(frequency.size, np.float32)
    for row, voice in enumerate(timed_voices(gather, frequency, gamma, whiten)):
        count = max(2, ceil(slowest * aperture * voice.frequency / (SLICE_STEP * gamma)))
        slowness = np.arange(count + 1) * (slowest / count)
        shift = (slowness[:, None] * distance + early) / voice.step
        slices = _ridge_slices(voice, shift, int(arrivals), whiten)
        bound[row] = beams.add(row * arrivals, slices, slowness, voice.frequency, normalize=False).max()
    found, delays = beams.planes().reshape(2, frequency.size, arrivals, -1)
    amplitude, group_slowness = found[:, 0], delays[:, 0]
    for arrival in range(1, arrivals):
        group_slowness = np.where(found[:, arrival] > amplitude, delays[:, arrival], group_slowness)
        amplitude = np.maximum(amplitude, found[:, arrival])
    # No beam exceeds its bound, but one that is interpolated between delays may.
    limit = np.maximum(np.sqrt(bound), amplitude.max(axis=1))
    return Image(safe_ratio(amplitude, limit[:, None]), group_slowness)


def _ridge_slices(voice: Voice, shift: np.ndarray, arrivals: int, unit_rms: bool) -> np.ndarray:
    """(channel, arrival, delay): the voices at their strongest ridges, along (delay, channel) columns."""
    envelope = np.abs(voice.values)
    weight = _level(envelope, voice.record.start, voice.record.stop, unit_rms)
    return _sliced(voice.values, weight, _ridge_columns(envelope, shift, arrivals), shift)


@compiled
def _level(envelope: np.ndarray, first: int, stop: int, each: bool) -> np.ndarray:
    """Scale `each` envelope, or else the strongest, to unit RMS in these columns. Returns the factors."""
    weight, strongest = np.empty(len(envelope), np.float32), 0.0
    for c in range(len(envelope)):
        record, energy = envelope[c, first:stop], 0.0
        for i in range(record.size):
            energy += np.float64(record[i]) * record[i]
        weight[c] = np.sqrt(energy / record.size)
        strongest = max(strongest, weight[c])
    for c in range(len(envelope)):
        level = weight[c] if each else strongest
        weight[c] = factor = np.float32(1 / level if level > 0 else 1)
        for i in range(envelope.shape[1]):
            envelope[c, i] *= factor
    return weight


@compiled
def _sliced(values: np.ndarray, weight: np.ndarray, column: np.ndarray, shift: np.ndarray) -> np.ndarray:
    out = np.empty((len(values), len(column), len(shift)), np.complex64)
    for c in range(len(values)):
        for arrival in range(len(column)):
            for d in range(len(shift)):
                out[c, arrival, d] = weight[c] * value_at(values, c, column[arrival, d] + shift[d, c])
    return out


@compiled
def _ridge_columns(envelope: np.ndarray, shift: np.ndarray, arrivals: int) -> np.ndarray:
    """(arrival, delay) columns where the shifted envelopes' sum peaks; the strongest fills any gap."""
    channels, size = envelope.shape
    out = np.zeros((arrivals, len(shift)))
    total, tops = np.empty(size, np.float32), np.empty(size, np.int64)
    for d in range(len(shift)):
        total[:] = 0
        for c in range(channels):
            whole = int(np.floor(shift[d, c]))
            part = np.float32(shift[d, c] - whole)
            low, high = max(0, -whole), min(size, size - 1 - whole)
            if high > low:
                # Unsigned indices need no test for wrapping, which lets the loop vectorise.
                to, source, one = np.uint64(low), np.uint64(low + whole), np.uint64(1)
                for i in range(np.uint64(high - low)):
                    before, after = envelope[c, source + i], envelope[c, source + i + one]
                    total[to + i] += before + part * (after - before)
        peaks = 0
        for n in range(size - 2):  # without a branch, which would be mispredicted at every peak
            tops[np.uint64(peaks)] = n + 1
            peaks += (total[n] < total[n + 1]) & (total[n + 1] >= total[n + 2])
        ceiling = np.inf
        for arrival in range(arrivals):
            height, column = 0.0, out[0, d]
            for n in range(peaks):
                at = tops[n]
                if height < total[at] < ceiling:
                    bend = (total[at] - total[at - 1]) + (total[at] - total[at + 1])
                    height, column = total[at], at + 0.5 * (total[at + 1] - total[at - 1]) / max(bend, 1e-30)
            out[arrival, d], ceiling = column, height
    return out
