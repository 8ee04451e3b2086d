"""Meza-Fajardo's (2021) RCST, step by step as she writes it, on the records' full time axis."""

import numpy as np


def rcst(traces, dt, offset, frequency, slowness, pairs, gamma=1.0):
    """(frequency, slowness) for traces that start at the shot. `slowness` rises."""
    samples = traces.shape[1]
    length = 2 * samples
    time = dt * np.arange(length)
    alpha = np.fft.fftfreq(length, dt)
    padded = np.pad(traces - traces.mean(axis=1, keepdims=True), ((0, 0), (0, samples)))
    each = np.zeros((len(pairs), len(frequency), slowness.size))
    for row, f in enumerate(frequency):
        # Eq. 25, for u(t) and for t u(t) (eq. 13).
        window = np.exp(-2 * (np.pi * gamma * alpha / f) ** 2)
        shifted = padded * np.exp(-2j * np.pi * f * time)
        spectrum, spectrum_t = np.fft.fft(shifted) * window, np.fft.fft(shifted * time) * window
        s, s_t = np.fft.ifft(spectrum), np.fft.ifft(spectrum_t)
        for index, (near, far) in enumerate(pairs):
            lag = _lag(spectrum[near], spectrum[far]) * dt
            s2, s2_t = np.fft.ifft(
                [spectrum[far], spectrum_t[far]] * np.exp(2j * np.pi * alpha * lag)
            )  # eq. 26
            cross = (s[near] * s2.conj())[:samples]  # eq. 23
            phase = np.angle(s[near] * s2_t.conj() + s_t[near] * s2.conj())[:samples]  # eq. 40
            per_slowness = f * (offset[far] - offset[near])
            for branch in range(int(slowness[0] * per_slowness) - 1, int(slowness[-1] * per_slowness) + 2):
                found = (phase / (2 * np.pi) + branch) / per_slowness  # eqs. 41 and 2
                each[index, row] += _shared(found, np.abs(cross), slowness)  # eq. 22
    return np.mean(each / each.max(axis=(1, 2), keepdims=True), axis=0)  # eq. 45


def _lag(first, second):
    """Eq. 24, in samples, from two voices' spectra."""
    correlation = np.abs(np.fft.ifft(first.conj() * second))
    peak = correlation.argmax()
    before, top, after = correlation.take([peak - 1, peak, peak + 1], mode="wrap")
    return peak + 0.5 * (after - before) / (2 * top - before - after)


def _shared(found, weight, slowness):
    inside = (found >= slowness[0]) & (found < slowness[-1])
    at, weight = np.interp(found[inside], slowness, np.arange(slowness.size)), weight[inside]
    node = at.astype(int)
    lower = np.bincount(node, weight * (1 - at % 1), slowness.size)
    return (lower + np.bincount(node + 1, weight * (at % 1), slowness.size)) / np.gradient(slowness)
