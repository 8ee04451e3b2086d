"""The classical transforms, for comparison: f-k, slant stack and frequency-domain beamforming.

All keep the traces' amplitudes at each frequency, unlike the phase shift, and use the whole record, unlike
slant f-k. Each is divided by what one plane wave of the same energy would give. With `balance`, traces are
scaled to the same peak; `gain` then multiplies each by its offset to that power.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from dispdask.kernels import gather as gathers
from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.steering import spectra_at, steering

# Samples on either side of a time that the slant stack interpolates from: within 1% to half of Nyquist.
_TAPS = 6
# Samples of the (slowness, intercept) panel that are held at once.
_PANEL = 1 << 20


def fk(
    gather: Gather, frequency: np.ndarray, velocity: np.ndarray, *, balance: bool = True, gain: float = 0.0
) -> Image:
    """The 2D Fourier transform (Yilmaz 1987), read at k = f / v as endless zero padding would give.

    Each trace stands for the stretch of line that is nearest to it, so the spacing may be uneven.
    """
    stretch = np.gradient(gather.offset)
    weighted = _weighted(gather, balance, gain, safe_ratio(stretch, stretch.max()))
    return _beams(spectra_at(weighted, frequency), steering(gather.offset, frequency, 1 / velocity))


def beamform(
    gather: Gather,
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    cylindrical: bool = True,
    balance: bool = True,
    gain: float = 0.0,
) -> Image:
    """The root of the steered power e* R e, with R the traces' cross-spectral matrix.

    One record's R is an outer product, so it is never formed. `cylindrical` steers by the phase of the Hankel
    function H0(k r) and not by k r, since plane steering finds velocities too low near the source.
    """
    matrices = (_cylindrical if cylindrical else steering)(gather.offset, frequency, 1 / velocity)
    return _beams(spectra_at(_weighted(gather, balance, gain), frequency), matrices)


def slant_stack(
    gather: Gather, frequency: np.ndarray, velocity: np.ndarray, *, balance: bool = True, gain: float = 0.0
) -> Image:
    """Sum the traces along t = tau + x / v, then transform over tau (McMechan and Yedlin 1981).

    Every intercept that meets a trace is kept: cutting them off would leak strong frequencies into weak ones.
    """
    weighted = _weighted(gather, balance, gain)
    delay = (np.outer(1 / velocity, gather.offset) - gather.start) / gather.dt
    delay = delay.max(axis=1, keepdims=True) - delay
    lengths = gather.traces.shape[1] + delay.max(axis=1).astype(int) + 2 * _TAPS
    amplitude = np.empty((frequency.size, velocity.size), np.float32)
    most = max(1, min(32, _PANEL // int(lengths.max())))
    for first in range(0, velocity.size, most):
        part = slice(first, first + most)
        whole = delay[part].astype(int)
        distance = np.arange(1 - _TAPS, _TAPS + 1) - (delay[part] - whole)[..., None]
        # Lagrange's weights have no ripple, which would move the broad peaks of low frequencies.
        taps = np.sinc(distance) * special.comb(2 * _TAPS - 1, np.arange(2 * _TAPS))
        taps = (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)
        panel = _stacked(weighted.traces, whole, taps, int(lengths[part].max()))
        rows = Gather(panel, velocity[part], gather.dt, np.zeros(len(panel)))
        amplitude[:, part] = np.abs(spectra_at(rows, frequency))
    return Image(np.minimum(safe_ratio(amplitude, _plane_wave_limit(spectra_at(weighted, frequency))), 1))


def _weighted(gather: Gather, balance: bool, gain: float, weight: np.ndarray | float = 1.0) -> Gather:
    """Traces with zero mean, scaled as asked. None exceeds 1, so their squares cannot overflow."""
    if balance:
        traces = gathers.balance(gather.traces)
    else:
        traces = gather.traces - gather.traces.mean(axis=1, keepdims=True)
        traces = safe_ratio(traces, np.abs(traces).max())
    level = gain * np.log(gather.offset)
    return replace(gather, traces=traces * (weight * np.exp(level - level.max())).astype(np.float32)[:, None])


def _cylindrical(offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray) -> Iterator[np.ndarray]:
    delay = 2 * np.pi * np.outer(offset, slowness)
    for f in frequency:
        hankel = np.empty(delay.shape, np.complex64)
        hankel.real, hankel.imag = special.j0(f * delay), special.y0(f * delay)
        yield hankel / np.abs(hankel)


def _beams(spectra: np.ndarray, matrices: Iterator[np.ndarray]) -> Image:
    beams = np.array([np.abs(row @ matrix) for row, matrix in zip(spectra, matrices, strict=True)])
    return Image(safe_ratio(beams, _plane_wave_limit(spectra)))


def _plane_wave_limit(spectra: np.ndarray) -> np.ndarray:
    """sqrt(channels * energy) at each frequency, which no beam can exceed (Cauchy-Schwarz)."""
    return np.linalg.norm(spectra, axis=1, keepdims=True) * np.float32(np.sqrt(spectra.shape[1]))


@compiled
def _stacked(traces: np.ndarray, whole: np.ndarray, taps: np.ndarray, length: int) -> np.ndarray:
    """(slowness, intercept) sums of traces delayed by `whole` samples and by a fraction, through `taps`."""
    out = np.zeros((len(whole), length), np.float32)
    for row in range(len(whole)):
        for c in range(len(traces)):
            trace = traces[c]
            for tap in range(taps.shape[2]):
                weight, target = taps[row, c, tap], out[row, whole[row, c] + tap :]
                for i in range(trace.size):
                    target[i] += weight * trace[i]
    return out
