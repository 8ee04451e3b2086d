"""Filters and mutes that prepare traces, and the sign of a clipped one."""

import numpy as np
from scipy import fft

BUTTERWORTH_ORDER = 4
# A smooth wave touches its peak once or twice; a clipped one stays there.
CLIPPED_LEVEL, CLIPPED_SAMPLES = 1 - 1e-6, 4


def band_pass(traces: np.ndarray, dt: float, low: float | None, high: float | None) -> np.ndarray:
    """A zero-phase filter with a Butterworth amplitude, so that no phase velocity changes."""
    samples = traces.shape[-1]
    length = fft.next_fast_len(2 * samples, real=True)
    f = np.maximum(fft.rfftfreq(length, dt), 1e-9)
    loss = np.ones(f.size)
    for ratio in ([low / f] if low else []) + ([f / high] if high else []):
        loss *= 1 + ratio ** (2 * BUTTERWORTH_ORDER)
    spectrum = fft.rfft(traces - traces.mean(axis=-1, keepdims=True), length)
    return fft.irfft(spectrum * (loss**-0.5).astype(np.float32), length)[..., :samples]


def gate(time: np.ndarray, opens: np.ndarray | float, closes: np.ndarray | float, taper: float) -> np.ndarray:
    """1 from `opens` to `closes`, falling to 0 along a cosine over `taper` seconds outside them."""
    outside = np.maximum(opens - time, time - closes)
    return (0.5 + 0.5 * np.cos(np.pi * np.clip(outside / max(taper, 1e-12), 0, 1))).astype(np.float32)


def clipped_traces(traces: np.ndarray) -> np.ndarray:
    """Which (..., time) traces sit at their greatest or least value for several samples, two in a row."""
    size = np.abs(traces)
    peak = size.max(axis=-1, keepdims=True)
    at_peak = size >= CLIPPED_LEVEL * peak
    repeated = (at_peak[..., 1:] & at_peak[..., :-1]).any(axis=-1)
    count = np.count_nonzero(at_peak, axis=-1)
    clipped = repeated & (count >= CLIPPED_SAMPLES) & (peak[..., 0] > 0)
    # A weak trace of few counts repeats its peak too, but no more often than the level below it.
    for index in map(tuple, np.argwhere(clipped)):
        upright = traces[index] * np.sign(traces[index][size[index].argmax()])
        below = upright[~at_peak[index]]
        clipped[index] = count[index] > np.count_nonzero(below == below.max(initial=-np.inf))
    return clipped
