"""The double correction (Roueff et al. 2005) as a dispersion image.

Every step before the paper's maximum is linear, so a delay is a slanted slice through the voices and the
phase shifts are a transform over offset: slant f-k with a free intercept time.
"""

from math import ceil

import numpy as np

from dispdask.errors import InputError
from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.slant_fk import strongest_slices
from dispdask.kernels.steering import folded_steering
from dispdask.kernels.voice_ridge import Voice, timed_voices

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
    amplitude, group_slowness = np.zeros((2, frequency.size, velocity.size), np.float32)
    distance = gather.offset - gather.offset.mean()
    aperture = max(float(np.ptp(distance)), 1e-3)
    duration = gather.traces.shape[1] * gather.dt + float(np.ptp(gather.start))
    slowest = min(duration / aperture, 1 / SLOWEST_GROUP)
    matrices = folded_steering(gather.offset, frequency, 1 / velocity)
    voices = timed_voices(gather, frequency, gamma, whiten)
    for row, (voice, matrix) in enumerate(zip(voices, matrices, strict=True)):
        count = max(2, ceil(slowest * aperture * voice.frequency / (SLICE_STEP * gamma)))
        slowness = np.arange(count + 1) * (slowest / count)
        slices = _ridge_slices(voice, np.outer(slowness, distance), int(arrivals), whiten)
        found = strongest_slices(((slowness, s) for s in slices), iter([matrix] * len(slices)), False)
        assert found.group_slowness is not None
        best = found.amplitude.argmax(axis=0), np.arange(velocity.size)
        # No beam exceeds the first (Cauchy-Schwarz), but one that is interpolated between delays may.
        limit = max(np.sqrt(distance.size * (np.abs(slices) ** 2).sum(axis=-1).max()), found.amplitude.max())
        amplitude[row], group_slowness[row] = (
            safe_ratio(found.amplitude[best], limit),
            found.group_slowness[best],
        )
    return Image(amplitude, group_slowness)


def _ridge_slices(voice: Voice, delay: np.ndarray, arrivals: int, unit_rms: bool) -> np.ndarray:
    """(arrival, delay, channel): the voices along each (delay, channel) moveout, at its strongest ridges."""
    envelope = np.abs(voice.values)
    level = np.sqrt(np.mean(envelope[:, voice.record].astype(float) ** 2, axis=1))
    weight = safe_ratio(np.ones_like(level), level if unit_rms else np.full_like(level, level.max()))
    origin = np.median(voice.first)
    envelope *= weight.astype(np.float32)[:, None]
    column = _ridge_columns(envelope, (origin + delay - voice.first) / voice.step, arrivals)
    time = origin + column[..., None] * voice.step + delay
    slices = voice.at(time.reshape(-1, weight.size)) * weight
    return slices.astype(np.complex64).reshape(time.shape)


@compiled
def _ridge_columns(envelope: np.ndarray, shift: np.ndarray, arrivals: int) -> np.ndarray:
    """(arrival, delay) columns where the shifted envelopes' sum peaks; the strongest fills any gap."""
    channels, size = envelope.shape
    out = np.zeros((arrivals, len(shift)))
    total = np.empty(size, np.float32)
    for d in range(len(shift)):
        total[:] = 0
        for c in range(channels):
            whole = int(np.floor(shift[d, c]))
            part = np.float32(shift[d, c] - whole)
            low, high = max(0, -whole), min(size, size - 1 - whole)
            if high > low:
                target, source = total[low:high], envelope[c, low + whole :]
                for i in range(high - low):
                    target[i] += source[i] + part * (source[i + 1] - source[i])
        ceiling = np.inf
        for arrival in range(arrivals):
            height, column = 0.0, out[0, d]
            for i in range(1, size - 1):
                if height < total[i] < ceiling and total[i - 1] < total[i] >= total[i + 1]:
                    bend = (total[i] - total[i - 1]) + (total[i] - total[i + 1])
                    height, column = total[i], i + 0.5 * (total[i + 1] - total[i - 1]) / max(bend, 1e-30)
            out[arrival, d], ceiling = column, height
    return out
