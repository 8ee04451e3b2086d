"""The slant f-k transform (Serdyukov et al. 2019, equations 1-8 and 11)."""

from collections.abc import Iterator

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, balance, safe_ratio
from dispdask.kernels.steering import Folded, folded_steering, phasor
from dispdask.kernels.voice import Spectrum, bands, padded_length, spectrum_of, whitened

# Steering velocities lie this many window widths apart in arrival time at the far trace. The maximum
# between them comes from a parabola. An unwhitened voice beats against the stronger frequencies beside it.
SLICE_STEP, UNWHITENED_STEP = 0.7, 0.25


def prepared_spectrum(gather: Gather, lowest: float, gamma: float, whiten: bool) -> Spectrum:
    """The spectrum that `bands` needs for frequencies from `lowest` up."""
    length = padded_length(gather.traces.shape[1], gather.dt, lowest, gamma)
    if whiten:
        return whitened(spectrum_of(balance(gather.traces), gather.dt, length))
    return spectrum_of(gather.traces, gather.dt, length)


def slant_slices(
    gather: Gather,
    frequency: np.ndarray,
    *,
    gamma: float,
    whiten: bool,
    source_delay: float,
    group_slowness: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each frequency: group slownesses, and the voices along t = x / u as (slowness, channel) (eq. 6).

    Without `group_slowness`, even steps take the far trace's arrival from the shot to the record's end.
    With `whiten`, the traces are balanced and whitened and each voice has unit RMS.
    """
    spectrum = prepared_spectrum(gather, float(frequency.min()), gamma, whiten)
    start = gather.start - source_delay
    duration = (spectrum.samples - 1) * gather.dt
    slowest = max(start[-1] + duration, gather.dt) / gather.offset[-1]
    widths = gamma * (SLICE_STEP if whiten else UNWHITENED_STEP)
    to_absolute_time = phasor(-np.outer(frequency, start))
    counts = np.maximum(2, np.ceil(slowest * gather.offset[-1] / widths * frequency)).astype(int).tolist()
    steps = np.arange(max(counts) + 1.0)
    for rows, voices, step, _ in bands(spectrum, frequency, gamma):
        for voice, weight, count in zip(voices, to_absolute_time[rows], counts[rows], strict=True):
            slowness = steps[: count + 1] * (slowest / count) if group_slowness is None else group_slowness
            yield slowness, _sample(voice, step, duration, gather.offset, start, slowness, weight, whiten)


def slant_fk(
    gather: Gather,
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    gamma: float = 2.0,
    whiten: bool = True,
    source_delay: float = 0.0,
    normalize: bool = True,
) -> Image:
    """P (eq. 8) and 1 / U (eq. 11) at k = f / v. The paper's own form is gamma = 1 without `whiten`.

    `normalize` divides each frequency by what its strongest slice would give if it were one plane wave.
    """
    slices = slant_slices(gather, frequency, gamma=gamma, whiten=whiten, source_delay=source_delay)
    return strongest_slices(slices, folded_steering(gather.offset, frequency, 1 / velocity), normalize)


def strongest_slices(
    slices: Iterator[tuple[np.ndarray, np.ndarray]], matrices: Iterator[Folded], normalize: bool
) -> Image:
    """Transform each frequency's evenly stepped slices over x (eq. 7) and keep the maximum over them."""
    rows, limits = [], []
    for (slowness, sliced), matrix in zip(slices, matrices, strict=True):
        beams, limit = matrix.beams(sliced)
        rows.append(_strongest(beams, slowness))
        limits.append(limit)
    amplitude, group_slowness = np.array(rows).swapaxes(0, 1)
    if normalize:
        amplitude = safe_ratio(amplitude, np.array(limits, np.float32)[:, None])
    return Image(amplitude, group_slowness)


@compiled
def _sample(
    voice: np.ndarray,
    step: float,
    duration: float,
    offset: np.ndarray,
    start: np.ndarray,
    slowness: np.ndarray,
    weight: np.ndarray,
    unit_rms: bool,
) -> np.ndarray:
    """Cubic interpolation of a (time, channel) voice at t = slowness * offset; zero outside the record."""
    size, channels = voice.shape
    scale = weight * _unit_rms(voice[: int(duration / step) + 1]) if unit_rms else weight
    out = np.empty((slowness.size, channels), np.complex64)
    last = min(duration / step + 1.0, size - 2.001)
    zero, one, half, sixth = np.float32(0), np.float32(1), np.float32(1 / 2), np.float32(1 / 6)
    sample, taps = np.empty(slowness.size, np.int32), np.empty((4, slowness.size), np.float32)
    for c in range(channels):
        # Lagrange's cubic through samples i - 1 to i + 2. In a loop of their own, the taps vectorise.
        for s in range(slowness.size):
            at = (slowness[s] * offset[c] - start[c]) / step
            inside, at = (one, at) if (at >= -1.0) & (at <= last) else (zero, 0.0)
            sample[s], t = np.int32(np.floor(at)), np.float32(at - np.floor(at))
            inner, outer = inside * t * (t - one) * sixth, inside * (t + one) * (t - one - one) * half
            taps[0, s], taps[1, s] = -inner * (t - one - one), outer * (t - one)
            taps[2, s], taps[3, s] = -outer * t, inner * (t + one)
        for s in range(slowness.size):
            i = sample[s]  # negative indices wrap, as the voice does
            a, b, d, e = taps[0, s], taps[1, s], taps[2, s], taps[3, s]
            p, q, r, u = voice[i - 1, c], voice[i, c], voice[i + 1, c], voice[i + 2, c]
            real = a * p.real + b * q.real + d * r.real + e * u.real
            imag = a * p.imag + b * q.imag + d * r.imag + e * u.imag
            out[s, c] = complex(real, imag) * scale[c]
    return out


@compiled
def _unit_rms(voice: np.ndarray) -> np.ndarray:
    """What scales each channel of a (time, channel) voice to unit RMS."""
    energy = np.zeros(voice.shape[1], np.float32)
    for row in voice:
        for c in range(row.size):
            energy[c] += row[c].real ** 2 + row[c].imag ** 2
    for c in range(energy.size):
        energy[c] = np.sqrt(len(voice) / energy[c]) if energy[c] > 0 else 0.0
    return energy


@compiled
def _strongest(beams: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """The greatest magnitude down each column of beams, and the slowness where it lies."""
    count, columns = slowness.size, beams.shape[1]
    best = np.zeros(columns, np.float32)
    where = np.zeros(columns, np.int32)
    for s in range(count):
        real, imag = beams[2 * s], beams[2 * s + 1]
        for k in range(columns):
            power = real[k] ** 2 + imag[k] ** 2
            where[k] = np.int32(s) if power > best[k] else where[k]
            best[k] = max(power, best[k])
    near = np.empty((3, columns), np.float32)
    for k in range(columns):
        first = 2 * min(max(where[k] - 1, 0), count - 3)
        for n in range(3):
            near[n, k] = beams[first + 2 * n, k] ** 2 + beams[first + 2 * n + 1, k] ** 2
    near = np.sqrt(near)
    out = np.empty((2, columns), np.float32)
    origin, step, half = np.float32(slowness[0]), np.float32(slowness[1] - slowness[0]), np.float32(0.5)
    for k in range(columns):
        before, centre, after = near[0, k], near[1, k], near[2, k]
        slope, bend = half * (after - before), centre + centre - before - after
        between = bend > abs(slope)
        shift = slope / bend if between else np.float32(0)
        index = min(max(where[k], 1), count - 2) if between else where[k]
        out[0, k] = centre + half * slope * shift if between else np.sqrt(best[k])
        out[1, k] = origin + step * (np.float32(index) + shift)
    return out
