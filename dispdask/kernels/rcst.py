"""The reassigned cross-S-transform (Meza-Fajardo 2021, equations 22-24, 30, 40 and 41).

Pairs are (pair, 2) indices into a gather, the trace nearer the source first.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from dispdask.errors import InputError
from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, balance, safe_ratio
from dispdask.kernels.steering import phasor, spectra_at
from dispdask.kernels.stransform import voice_lags
from dispdask.kernels.voice import bands, prepared_spectrum

# Receivers closer than this (m) are at one place, and give no slowness.
SAME_PLACE = 1e-3
# An image's ridges are blurred by a Gaussian this wide in wavenumber, in units of 1 / aperture. Once squared,
# it is as wide as the array's main lobe.
_BLUR = 0.65
_PHASE_BINS = 256
_PAIRS_AT_ONCE = 256
_LOOKUP = 4096


class Shifts(NamedTuple):
    """The aligned cross-transform of some pairs at one frequency, as (pair, time) arrays."""

    row: int  # of the frequencies asked for
    pairs: slice
    cycles: np.ndarray  # the generalized phase shift (eq. 40) over 2 pi, in about -1 to 1
    weight: np.ndarray  # |S_C| dt


def pairs_within(offset: np.ndarray, separation: int) -> np.ndarray:
    """All pairs of traces at most `separation` channels apart."""
    near, far = np.triu_indices(offset.size, 1)
    kept = (far - near <= separation) & (offset[far] - offset[near] > SAME_PLACE)
    return np.column_stack([near[kept], far[kept]])


def phase_shifts(
    gather: Gather, pairs: np.ndarray, frequency: np.ndarray, gamma: float, whiten: bool
) -> Iterator[Shifts]:
    """Align each pair's voices (eq. 24) and take the phase of eq. 40 at each time of the near record."""
    balanced = gather if whiten else replace(gather, traces=balance(gather.traces))
    whole = prepared_spectrum(balanced, float(frequency.min()), gamma, whiten)
    duration = (whole.samples - 1) * gather.dt
    # Eq. 40 weighs by time, which must not be negative where there is a signal.
    starts = gather.start - min(0.0, gather.start.min())
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        part = slice(first, first + _PAIRS_AT_ONCE)
        used, ends = np.unique(pairs[part].T, return_inverse=True)
        near, far = ends.reshape(2, -1)
        spectrum, start = replace(whole, values=whole.values.take(used, 1)), starts[used]
        cross = replace(spectrum, values=spectrum.values.take(near, 1).conj() * spectrum.values.take(far, 1))
        clock = np.outer(frequency, start[far] - start[near])
        clock = (clock - np.rint(clock)).astype(np.float32)[..., None]
        for rows, voices, step, before in bands(spectrum, frequency, gamma):
            size = voices.shape[1]
            same_period = cross.shortened(round(size * step / gather.dt))
            lags = voice_lags(same_period, frequency[rows], gamma, size // 2) / step
            for row, voice, lag in zip(range(rows.start, rows.stop), voices, lags, strict=True):
                width = gamma / (frequency[row] * step)
                real, imag, weight = _aligned(
                    voice, near, far, lag, start / step, width, int(duration / step) + 1, before, step
                )
                cycles = np.arctan2(imag, real, out=real)
                cycles *= np.float32(0.5 / np.pi)
                cycles += clock[row]
                yield Shifts(row, part, cycles, weight)


def reassigned_pairs(
    gather: Gather,
    pairs: np.ndarray,
    frequency: np.ndarray,
    slowness: np.ndarray,
    *,
    gamma: float,
    whiten: bool,
) -> np.ndarray:
    """Eq. 22: each pair's |S_C| per unit of slowness, (frequency, pair, slowness), on every phase branch.

    `slowness` rises, in any steps. A value is shared between the two slownesses on either side of it.
    """
    distance = gather.offset[pairs[:, 1]] - gather.offset[pairs[:, 0]]
    steps = np.linspace(slowness[0], slowness[-1], _LOOKUP + 1)
    lookup = np.minimum(np.searchsorted(slowness, steps, "right") - 1, slowness.size - 2)
    per_step = 1 / np.diff(slowness)
    out = np.zeros((frequency.size, len(pairs), slowness.size), np.float32)
    for row, part, cycles, weight in phase_shifts(gather, pairs, frequency, gamma, whiten):
        _deposit(cycles, weight, frequency[row] * distance[part], slowness, per_step, lookup, out[row, part])
    out /= np.gradient(slowness).astype(np.float32)
    return out


def rcst_image(
    gather: Gather,
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    pairs: int = 16,
    gamma: float = 1.0,
    whiten: bool = True,
) -> Image:
    """The RCST of all pairs up to `pairs` channels apart, made fit for stacking and picking.

    Pairs count equally at each frequency, and ridges are blurred to the array's resolution. Reassigned
    ridges are sharp even in noise, so each frequency's peak is given the coherence of a plane wave there.
    """
    if isinstance(pairs, bool) or not isinstance(pairs, int | np.integer) or pairs < 1:
        raise InputError(f"pairs is {pairs!r}. Give how many channels apart a pair may be, 1 or more.")
    chosen = pairs_within(gather.offset, pairs)
    distance = gather.offset[chosen[:, 1]] - gather.offset[chosen[:, 0]]
    total = np.zeros((frequency.size, velocity.size), np.float32)
    if distance.size == 0:
        return Image(total)
    blur = np.clip(_BLUR * distance / np.sqrt(12 * gather.offset.var()), 1 / _PHASE_BINS, 0.25)
    # Without its mean, so that phases spread evenly add nothing; scaled so that one phase alone peaks at 1.
    taper = np.exp(-2 * (np.pi * np.outer(blur, np.arange(_PHASE_BINS // 2 + 1))) ** 2)
    taper[:, 0] = 0
    taper = (taper / fft.irfft(taper)[:, :1]).astype(np.float32)
    for row, part, cycles, weight in phase_shifts(gather, chosen, frequency, gamma, whiten):
        blurred = fft.irfft(fft.rfft(_phase_shares(cycles, weight, _PHASE_BINS)) * taper[part])
        _add_branches(blurred, frequency[row] * distance[part], 1 / velocity, total[row])
    # Squaring keeps each peak in place, and sinks the false branches that only some pairs share.
    total = np.maximum(total, 0) ** 2
    spectra = spectra_at(gather, frequency)
    steered = spectra * phasor(np.outer(frequency / velocity[total.argmax(axis=1)], gather.offset))
    coherence = np.abs(safe_ratio(steered, np.abs(spectra)).mean(axis=1, keepdims=True))
    return Image(coherence * safe_ratio(total, total.max(axis=1, keepdims=True)))


@compiled
def _aligned(
    voice: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    lag: np.ndarray,
    start: np.ndarray,
    width: float,
    count: int,
    before: int,
    step: float,
) -> np.ndarray:
    """Eq. 40's bracket, real and imaginary, and |S_C| dt, at `count` times of a (time, channel) voice.

    By eq. 30 the bracket is (t1 + t2) S_C + width^2 dS_C/dt, which needs no transform of t u(t). Times are in
    samples; those from `before` on lie a period earlier.
    """
    size, channels = voice.shape
    # Each channel over two periods from sample -3, so that any lag reads one straight run.
    length = 2 * size + 8
    x, y = np.empty((channels, length), np.float32), np.empty((channels, length), np.float32)
    time = np.empty(length, np.float32)
    for i in range(size):
        time[i + 3] = i if i < before else i - size
        for c in range(channels):
            x[c, i + 3], y[c, i + 3] = voice[i, c].real, voice[i, c].imag
    for c in range(channels):
        _repeat(x[c], size)
        _repeat(y[c], size)
    _repeat(time, size)
    out = np.empty((3, near.size, count), np.float32)
    u, v = np.empty(count + 4, np.float32), np.empty(count + 4, np.float32)
    outer, inner, dt = np.float32(width * width / 12), np.float32(width * width * 2 / 3), np.float32(step)
    for p in range(near.size):
        whole = int(np.floor(lag[p]))
        t = lag[p] - whole
        whole %= size
        # Lagrange's cubic, at the same fraction of a sample for every time.
        a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
        d, e = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
        x1, y1, x2, y2 = x[near[p], 1:], y[near[p], 1:], x[far[p], whole:], y[far[p], whole:]
        for i in range(count + 4):
            xs = a * x2[i] + b * x2[i + 1] + d * x2[i + 2] + e * x2[i + 3]
            ys = a * y2[i] + b * y2[i + 1] + d * y2[i + 2] + e * y2[i + 3]
            u[i], v[i] = x1[i] * xs + y1[i] * ys, y1[i] * xs - x1[i] * ys
        t1, t2, rest = time[3:], time[whole + 3 :], np.float32(t + start[near[p]] + start[far[p]])
        real, imag, weight = out[0, p], out[1, p], out[2, p]
        for i in range(count):
            both = t1[i] + t2[i] + rest
            real[i] = both * u[i + 2] + inner * (u[i + 3] - u[i + 1]) - outer * (u[i + 4] - u[i])
            imag[i] = both * v[i + 2] + inner * (v[i + 3] - v[i + 1]) - outer * (v[i + 4] - v[i])
        for i in range(count):
            weight[i] = dt * np.sqrt(u[i + 2] * u[i + 2] + v[i + 2] * v[i + 2])
    return out


@compiled
def _repeat(values: np.ndarray, period: int) -> None:
    """Fill an array from the one period of it that starts at index 3."""
    for i in range(3):
        values[i] = values[i + period]
    later = values[period:]
    for i in range(3, later.size):
        later[i] = values[i]


@compiled
def _deposit(
    cycles: np.ndarray,
    weight: np.ndarray,
    per_slowness: np.ndarray,
    slowness: np.ndarray,
    per_step: np.ndarray,
    lookup: np.ndarray,
    out: np.ndarray,
) -> None:
    """Eq. 41 for every branch in range. `lookup` is the node under each of many even steps in slowness."""
    low, high = slowness[0], slowness[-1]
    scale = (lookup.size - 1) / (high - low)
    for p in range(len(cycles)):
        branch, lowest, row = 1 / per_slowness[p], low * per_slowness[p], out[p]
        for i in range(cycles.shape[1]):
            above = cycles[p, i] - lowest
            s = low + (above - np.floor(above)) * branch
            while s < high:
                node = lookup[int((s - low) * scale)]
                while slowness[node + 1] < s:
                    node += 1
                upper = weight[p, i] * (s - slowness[node]) * per_step[node]
                row[node] += weight[p, i] - upper
                row[node + 1] += upper
                s += branch


@compiled
def _phase_shares(cycles: np.ndarray, weight: np.ndarray, bins: int) -> np.ndarray:
    """The share of each pair's weight at each phase, (pair, bin). `bins` is a power of two."""
    out = np.zeros((len(cycles), bins), np.float32)
    for p in range(len(cycles)):
        total = weight[p].sum()
        if total > 0:
            for i in range(cycles.shape[1]):
                at = (cycles[p, i] + 2) * bins
                share = weight[p, i] / total
                upper = share * (at - int(at))
                out[p, int(at) & (bins - 1)] += share - upper
                out[p, (int(at) + 1) & (bins - 1)] += upper
    return out


@compiled
def _add_branches(
    shares: np.ndarray, per_slowness: np.ndarray, slowness: np.ndarray, out: np.ndarray
) -> None:
    """Add each pair's share at the phase of each slowness. A quadratic spline keeps peaks between bins."""
    bins = shares.shape[1]
    for p in range(len(shares)):
        for k in range(slowness.size):
            at = slowness[k] * per_slowness[p] * bins + 0.5
            i = int(at)
            t = at - i
            a, b, c = (
                shares[p, (i - 1) & (bins - 1)],
                shares[p, i & (bins - 1)],
                shares[p, (i + 1) & (bins - 1)],
            )
            out[k] += 0.5 * (a + b) + t * (b - a + 0.5 * t * (a - 2 * b + c))
