"""Correlation, Capon's beam and SPAC as their equations state them."""

import numpy as np
from scipy.signal import detrend, windows
from scipy.special import j0


def whitened(segment):
    """A segment with its spectrum's moduli set to 1, or None if it has a gap, a transient or no signal."""
    if not np.isfinite(segment).all() or np.ptp(segment) == 0:
        return None
    segment = detrend(segment.astype(float))
    if np.abs(segment).max() > 14 * np.abs(segment).mean():
        return None
    spectrum = np.fft.rfft(segment * windows.tukey(segment.size, 0.2))
    return np.fft.irfft(np.append(0, np.exp(1j * np.angle(spectrum[1:]))))


def folded_correlation(source, receiver, length):
    """The mean over segments of (c(lag) + c(-lag)) / 2, with c(lag) the sum over t of a(t) b(t + lag)."""
    total, count = np.zeros(length // 2), 0
    for first in range(0, source.size - length + 1, length):
        a, b = (whitened(trace[first : first + length]) for trace in (source, receiver))
        if a is not None and b is not None:
            total += [(a @ np.roll(b, -lag) + a @ np.roll(b, lag)) / 2 for lag in range(length // 2)]
            count += 1
    return total / max(count, 1)


def capon_power(matrix, places, wavenumbers, loading):
    """1 / (a^H R^-1 a) at each of (cell, 2) wavenumbers, in cycles/m."""
    steering = np.exp(-2j * np.pi * places @ wavenumbers.T)
    solved = np.linalg.solve(matrix + loading * np.eye(len(places)), steering)
    return 1 / (steering.conj() * solved).sum(axis=0).real


def spac_misfit(matrix, places, wavenumber):
    """What is left of the pairs' real coherence after the best positive multiple of J0(2 pi k r)."""
    pairs = [(i, j) for i in range(len(places)) for j in range(i)]
    observed = np.array([matrix[pair].real for pair in pairs])
    model = np.array([j0(2 * np.pi * wavenumber * np.linalg.norm(places[i] - places[j])) for i, j in pairs])
    return np.sum((observed - max(observed @ model / (model @ model), 0) * model) ** 2)
