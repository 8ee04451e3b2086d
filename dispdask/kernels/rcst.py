"""The reassigned cross-S-transform (Meza-Fajardo 2021, equations 22-24, 30, 40 and 41).

Pairs are (pair, 2) indices into a gather, the trace nearer the source first.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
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
_MOST_LOOKUP = 1 << 18
# arctan(t) / (2 pi t) as a polynomial in t^2, for t up to 1. The angle is good to 1e-6 cycles.
_ATAN = (
    Chebyshev.interpolate(lambda q: np.arctan(q**0.5) / (2 * np.pi * q**0.5), 5, (0, 1))
    .convert(kind=Polynomial)
    .coef.astype(np.float32)
)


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
        shortened = cache(cross.shortened)
        clock = np.outer(frequency, start[far] - start[near])
        clock = (clock - np.rint(clock)).astype(np.float32)
        for rows, voices, step, before in bands(spectrum, frequency, gamma):
            size = voices.shape[2]
            same_period = shortened(round(size * step / gather.dt))
            lags = voice_lags(same_period, frequency[rows], gamma, size // 2) / step
            late, widths = start / step, (gamma / (frequency[rows] * step)).tolist()
            for row, voice, lag, width in zip(
                range(rows.start, rows.stop), voices, lags, widths, strict=True
            ):
                out = np.empty((3, near.size, int(duration / step) + 1), np.float32)
                _aligned(voice, near, far, lag, late, width, before, step, out)
                _to_cycles(out[0], out[1], clock[row])
                yield Shifts(row, part, out[0], out[2])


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
    low, high = float(slowness[0]), float(slowness[-1])
    steps = min(_MOST_LOOKUP, round((high - low) / np.diff(slowness).min()))
    lookup = np.interp(np.linspace(low, high, steps + 1), slowness, np.arange(slowness.size))
    lookup = np.column_stack([lookup, np.diff(lookup, append=lookup[-1])]).astype(np.float32)
    density = (1 / np.gradient(slowness)).astype(np.float32)
    out = np.empty((frequency.size, len(pairs), slowness.size), np.float32)
    per_slowness = np.outer(frequency, distance)
    for row, part, cycles, weight in phase_shifts(gather, pairs, frequency, gamma, whiten):
        _deposit(cycles, weight, per_slowness[row, part], low, high, lookup, density, out[row, part])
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
    # Pairs equally far apart are blurred alike and share their branches, so their phases are pooled.
    apart = np.round(gather.offset[chosen[:, 1]] - gather.offset[chosen[:, 0]], 6)
    order = np.argsort(apart, kind="stable")
    chosen, (distance, pool) = chosen[order], np.unique(apart[order], return_inverse=True)
    total = np.zeros((frequency.size, velocity.size), np.float32)
    if distance.size == 0:
        return Image(total)
    blur = np.clip(_BLUR * distance / np.sqrt(12 * gather.offset.var()), 1 / _PHASE_BINS, 0.25)
    # Without its mean, so that phases spread evenly add nothing; scaled so that one phase alone peaks at 1.
    taper = np.exp(-2 * (np.pi * np.outer(blur, np.arange(_PHASE_BINS // 2 + 1))) ** 2)
    taper[:, 0] = 0
    taper = (taper / fft.irfft(taper)[:, :1]).astype(np.float32)
    for row, part, cycles, weight in phase_shifts(gather, chosen, frequency, gamma, whiten):
        pools = slice(pool[part][0], pool[part][-1] + 1)
        shares = _phase_shares(cycles, weight, pool[part] - pools.start, _PHASE_BINS)
        blurred = fft.irfft(fft.rfft(shares) * taper[pools])
        _add_branches(blurred, frequency[row] * distance[pools], 1 / velocity, total[row])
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
    before: int,
    step: float,
    out: np.ndarray,
) -> None:
    """Eq. 40's bracket, real and imaginary, and |S_C| dt, at the first times of a (channel, time) voice.

    By eq. 30 the bracket is (t1 + t2) S_C + width^2 dS_C/dt, which needs no transform of t u(t). Times are in
    samples; those from `before` on lie a period earlier.
    """
    (channels, size), count = voice.shape, out.shape[2]
    # Each channel over two periods from sample -3, so that any lag reads one straight run.
    length = 2 * size + 8
    x, y = np.empty((channels, length), np.float32), np.empty((channels, length), np.float32)
    time = np.empty(length, np.float32)
    for i in range(size):
        time[i + 3] = i if i < before else i - size
    for c in range(channels):
        own, real, imag = voice[c], x[c, 3:], y[c, 3:]
        for i in range(size):
            real[i], imag[i] = own[i].real, own[i].imag
        _repeat(x[c], size)
        _repeat(y[c], size)
    _repeat(time, size)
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


@compiled
def _to_cycles(real: np.ndarray, imag: np.ndarray, clock: np.ndarray) -> None:
    """Overwrite (pair, time) real parts with the phase in cycles, plus each pair's `clock`.

    The library's arctangent would not vectorise, and took most of the transform's time.
    """
    zero, quarter, half = np.float32(0), np.float32(0.25), np.float32(0.5)
    for p in range(len(real)):
        x, y, late = real[p], imag[p], clock[p]
        for i in range(x.size):
            steep = abs(y[i]) > abs(x[i])
            less, more = (abs(x[i]), abs(y[i])) if steep else (abs(y[i]), abs(x[i]))
            t = less / more if more > zero else zero
            q = t * t
            turn = t * (
                _ATAN[0] + q * (_ATAN[1] + q * (_ATAN[2] + q * (_ATAN[3] + q * (_ATAN[4] + q * _ATAN[5]))))
            )
            turn = quarter - turn if steep else turn
            turn = half - turn if x[i] < zero else turn
            x[i] = late + (-turn if y[i] < zero else turn)


@compiled
def _repeat(values: np.ndarray, period: int) -> None:
    """Fill an array from the one period of it that starts at index 3."""
    for i in range(3):
        values[i] = values[i + period]
    first, later = values[3:], values[3 + period :]
    # The second period apart from the rest: it overlaps nothing that it reads, and so vectorises.
    for i in range(period):
        later[i] = first[i]
    for i in range(period, later.size):
        later[i] = first[i]


@compiled
def _deposit(
    cycles: np.ndarray,
    weight: np.ndarray,
    per_slowness: np.ndarray,
    low: float,
    high: float,
    lookup: np.ndarray,
    density: np.ndarray,
    out: np.ndarray,
) -> None:
    """Eq. 41 for every branch in range.

    `lookup` holds, for even steps in slowness, the place on the axis and its change to the next step.
    """
    steps, nodes, times = len(lookup) - 1, out.shape[1], cycles.shape[1]
    top = np.float32(nodes - 2)
    # The shares of a node and of the next are summed apart. Neighbours in one array stall each other.
    own, passed = np.zeros(nodes, np.float32), np.zeros(nodes + 1, np.float32)
    following = passed[1:]
    at, inside = np.empty(times, np.float32), np.empty(times, np.float32)
    step, part = np.empty(times, np.int32), np.empty(times, np.float32)
    for p in range(len(cycles)):
        branch = np.float32(steps / ((high - low) * per_slowness[p]))
        lowest, last = np.float32(low * per_slowness[p] % 1), np.float32(steps)
        phase, share, row = cycles[p], weight[p], out[p]
        for whole in range(int(steps / branch) + 1):
            for i in range(times):
                even = (phase[i] - lowest - np.floor(phase[i] - lowest) + np.float32(whole)) * branch
                step[i], part[i] = np.int32(even if even < last else last), even - np.floor(even)
            count = np.uint64(0)
            for i in range(times):  # without a branch, which would be mispredicted
                j = np.uint32(step[i])
                at[count], inside[count] = lookup[j, 0] + lookup[j, 1] * part[i], share[i]
                count += np.uint64(j < steps)
            for n in range(count):
                node = np.floor(at[n] if at[n] < top else top)
                step[n], part[n] = node, inside[n] * (at[n] - node)
            for n in range(count):
                cell, lower, upper = np.uint32(step[n]), inside[n] - part[n], part[n]
                own[cell] += lower
                following[cell] += upper
        for n in range(nodes):
            row[n], own[n], passed[n] = density[n] * (own[n] + passed[n]), 0, 0


@compiled
def _phase_shares(cycles: np.ndarray, weight: np.ndarray, pool: np.ndarray, bins: int) -> np.ndarray:
    """The shares of pairs' weights at each phase, summed by rising `pool`: (pool, bin). `bins` is 2^n."""
    times = cycles.shape[1]
    # As in `_deposit`, the shares of a bin and of the next are summed apart.
    out, passed = np.zeros((pool[-1] + 1, bins), np.float32), np.zeros((pool[-1] + 1, bins), np.float32)
    cell, lower, upper = np.empty(times, np.uint32), np.empty(times, np.float32), np.empty(times, np.float32)
    for p in range(len(cycles)):
        total, own, following = np.float32(0), out[pool[p]], passed[pool[p]]
        for i in range(times):
            total += weight[p, i]
        if total > 0:
            for i in range(times):
                at, share = (cycles[p, i] + np.float32(2)) * np.float32(bins), weight[p, i] / total
                cell[i], upper[i] = np.int32(at) & np.int32(bins - 1), share * (at - np.floor(at))
                lower[i] = share - upper[i]
            for i in range(times):
                n, below, above = cell[i], lower[i], upper[i]
                own[n] += below
                following[n] += above
    for p in range(len(out)):
        for n in range(bins):
            out[p, n] += passed[p, n - 1]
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
