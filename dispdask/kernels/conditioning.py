"""Filters and mutes that prepare traces, and the signs of a faulty channel."""

import numpy as np
from scipy import fft

from dispdask.kernels.gather import balance, safe_ratio, side_channels

BUTTERWORTH_ORDER = 4
# A smooth wave touches its peak once or twice; a clipped one stays there.
CLIPPED_LEVEL, CLIPPED_SAMPLES = 1 - 1e-6, 4
# A pair whose cross-spectrum correlates this negatively with the gather's usual one is out of step.
OPPOSED = -0.45
# Polarity is judged only on gathers whose neighbouring pairs agree at least this well.
AGREEMENT = 0.6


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


def reversed_traces(
    traces: np.ndarray, receiver_x: np.ndarray, source_x: float, live: np.ndarray
) -> np.ndarray:
    """Which of a shot's traces are wired backward: out of step with their neighbours on both sides.

    Neighbouring pairs of equal spacing have alike cross-spectra whatever the waves' speed, and a reversed
    trace flips the sign of two in a row. Two reversed neighbours, or one at an end, flip a single pair.
    """
    found = np.zeros(live.size, bool)
    for direction in (1, -1):
        side = side_channels(receiver_x, source_x, live, direction)
        if side.size < 8:
            continue
        spectra = fft.rfft(balance(traces[side]))
        strength = np.abs(spectra).mean(axis=0)
        strong = spectra[:, strength > 0.25 * strength.max()]
        cross = strong[1:] * strong[:-1].conj()
        gaps = np.abs(np.diff(receiver_x[side]))
        usual_gap = np.sort(gaps)[gaps.size // 2]
        even = np.abs(gaps - usual_gap) < 0.15 * usual_gap
        if even.sum() < 6:
            continue
        usual = safe_ratio(cross[even], np.abs(cross[even])).mean(axis=0)
        likeness = safe_ratio((cross @ usual.conj()).real, np.abs(cross) @ np.abs(usual))
        if np.sort(likeness[even])[even.sum() // 2] < AGREEMENT:
            continue
        flips = even & (likeness < OPPOSED)
        # Polarity changes at each flipped pair; a lone flip amid the spread is more likely the ground.
        edges = np.flatnonzero(flips)
        while edges.size:
            if edges.size > 1 and edges[1] - edges[0] <= 3:
                found[side[edges[0] + 1 : edges[1] + 1]] = True
                edges = edges[2:]
            else:
                found[side[-1]] |= edges[0] == flips.size - 1
                found[side[0]] |= edges[0] == 0
                edges = edges[1:]
    return found
