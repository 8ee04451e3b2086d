"""The spectra of segments of continuous records, without the bad ones."""

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled

# The share of a segment under its two cosine tapers.
TAPER = 0.2
# A segment whose peak is this many times its mean magnitude holds a transient. Gaussian noise has about 4.5.
TRANSIENT = 14.0
# What is left of a constant or a ramp, as a share of its size, is only float32's rounding.
ROUNDING = 1e-7


def taper(length: int) -> np.ndarray:
    """Tukey's window."""
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length - 1)
    return (0.5 - 0.5 * np.cos(np.pi * np.minimum(edge / (TAPER / 2), 1))).astype(np.float32)


def segment_spectra(traces: np.ndarray, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Spectra (channel, segment, bin) of detrended, tapered segments of one level, and which are good.

    A segment with a gap, a transient or no signal is not good, and its spectrum is zero. Each is judged by
    its own samples alone, so that sums over segments do not depend on how the record is divided.
    """
    segments, good = _prepared(np.asarray(traces, np.float32), starts, taper(length))
    return fft.rfft(segments), good


@compiled
def _prepared(traces: np.ndarray, starts: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = window.size
    segments = np.zeros((traces.shape[0], starts.size, length), np.float32)
    good = np.zeros(segments.shape[:2], np.bool_)
    ramp = np.arange(length) - (length - 1) / 2
    inertia = (ramp * ramp).sum()
    for channel in range(traces.shape[0]):
        for index in range(starts.size):
            out = segments[channel, index]
            for n in range(length):
                out[n] = traces[channel, starts[index] + n]
            mean, slope = 0.0, 0.0
            for n in range(length):
                mean += out[n]
                slope += out[n] * ramp[n]
            mean, slope = mean / length, slope / inertia
            level = np.float32(0)
            for n in range(length):
                out[n] = out[n] - mean - slope * ramp[n]
                level += abs(out[n])
            level /= np.float32(length)
            limit, peaks = np.float32(TRANSIENT) * level, 0
            for n in range(length):
                peaks += abs(out[n]) > limit
            if np.isfinite(level) and level > ROUNDING * (abs(mean) + abs(slope) * length) and peaks == 0:
                good[channel, index] = True
                for n in range(length):
                    out[n] *= window[n] / level
            else:
                out[:] = 0
    return segments, good
