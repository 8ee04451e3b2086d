"""Undoing a wave's dispersion, and lifting the wave out of a gather (Roueff et al. 2005, section IV)."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.integrate import cumulative_trapezoid

from dispdask.kernels.gather import Gather, safe_ratio

# Beyond its curve's ends, an extracted wave fades out over this ratio of frequencies.
FADE = 1.3
# The time window is set anew for bands this ratio apart.
_BAND_RATIO = 2**0.5


class Wave(NamedTuple):
    """One wave's measured curves. They may differ from window to window along the line."""

    frequency: np.ndarray
    wavenumber: np.ndarray  # (window, frequency), cycles/m; NaN where unknown
    position: np.ndarray  # (window,) m
    arrival_time: np.ndarray  # (window, frequency) s, at `last_offset`; NaN where unknown
    last_offset: np.ndarray  # (window,) m

    @property
    def known(self) -> np.ndarray:
        """The windows that hold a curve."""
        return np.flatnonzero(np.isfinite(self.wavenumber).sum(axis=1) >= 2)


def compensated(gather: Gather, wave: Wave, reference: float) -> np.ndarray:
    """The traces filtered by 1 / H: as they would be at the offset `reference` (m)."""
    samples = gather.traces.shape[1]
    length = fft.next_fast_len(4 * samples, real=True)
    f = fft.rfftfreq(length, gather.dt)
    cycles = _cycles(gather, wave, f, reference)
    # What would move further than the padding has left the record, and must not wrap back into it.
    stays = np.abs(np.gradient(cycles, f, axis=1)) < 2 * samples * gather.dt
    return fft.irfft(_spectra(gather, length) * stays * np.exp(2j * np.pi * cycles), length)[:, :samples]


def extracted(gather: Gather, wave: Wave, periods: float) -> np.ndarray:
    """The wave alone: compressed to a pulse, cut out `periods` to either side, made alike, and sent back."""
    samples = gather.traces.shape[1]
    length = fft.next_fast_len(4 * samples, real=True)
    f = fft.rfftfreq(length, gather.dt)
    timed = [w for w in wave.known if np.isfinite(wave.arrival_time[w]).any()]
    if timed:
        far = max(timed, key=lambda w: wave.last_offset[w])
        on = np.isfinite(wave.arrival_time[far])
        chirp = cumulative_trapezoid(
            np.interp(f, wave.frequency[on], wave.arrival_time[far, on]), f, initial=0
        )
        cycles = _cycles(gather, wave, f, wave.last_offset[far]) + chirp
    else:
        cycles = _cycles(gather, wave, f, 0.0)
    squeeze = np.exp(2j * np.pi * (cycles - np.outer(gather.start, f)))
    measured = wave.frequency[np.isfinite(wave.wavenumber).any(axis=0)]
    low, high = measured[0], measured[-1]
    passband = np.sin(np.pi / 2 * np.interp(f, [low / FADE, low, high, high * FADE], [0, 1, 1, 0])) ** 2
    spectra = _spectra(gather, length) * squeeze * passband
    lag = fft.fftfreq(length, 1 / (length * gather.dt))
    if not timed:
        stack = safe_ratio(spectra, np.linalg.norm(spectra, axis=1, keepdims=True)).sum(axis=0)
        lag = np.roll(lag, np.abs(fft.ifft(stack, length)).argmax())
    centres = np.geomspace(low, high, int(np.log(high / low) / np.log(_BAND_RATIO)) + 2)
    pulse = np.zeros((len(spectra), length))
    for centre, one in zip(centres, np.eye(centres.size), strict=True):
        window = np.sin(np.pi / 2 * np.clip(2 - 2 * np.abs(lag) * centre / periods, 0, 1)) ** 2
        pulse += fft.irfft(spectra * np.interp(f, centres, one), length) * window
    return fft.irfft(_alike(fft.rfft(pulse), gather.offset) * squeeze.conj(), length)[:, :samples]


def _spectra(gather: Gather, length: int) -> np.ndarray:
    """Without the recorder's offset, which the padding would turn into a step."""
    return fft.rfft(gather.traces - gather.traces.mean(axis=1, keepdims=True, dtype=float), length)


def _alike(spectra: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The part of aligned spectra that is one waveform, but for gains and a steady change along the line.

    That change takes up attenuation and small errors of the curve; under four traces it would fit anything.
    """
    level = np.linalg.norm(spectra, axis=1, keepdims=True)
    unit = safe_ratio(spectra, level)
    gain = np.linalg.eigh((unit @ unit.conj().T).real)[1][:, -1]
    shapes = [gain, gain * (offset - offset.mean())] if offset.size >= 4 else [gain]
    basis = np.linalg.qr(np.transpose(shapes))[0]
    return level * (basis @ (basis.T @ unit))


def _cycles(gather: Gather, wave: Wave, frequency: np.ndarray, reference: float) -> np.ndarray:
    """(channel, frequency): the integral of wavenumber from the offset `reference` to each trace."""
    rows = wave.known
    k = np.array([_extended(wave.frequency, wave.wavenumber[w], frequency) for w in rows])
    if rows.size == 1:
        return np.outer(gather.offset - reference, k[0])
    centres = gather.direction * (wave.position[rows] - gather.source_x)
    order = np.argsort(centres)
    nodes = np.unique([reference, *gather.offset, *centres])
    share = np.array([np.interp(nodes, centres[order], one) for one in np.eye(rows.size)]).T
    path = cumulative_trapezoid(share, nodes, axis=0, initial=0)
    return (path[np.searchsorted(nodes, gather.offset)] - path[np.searchsorted(nodes, reference)]) @ k[order]


def _extended(frequency: np.ndarray, wavenumber: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """A curve at all frequencies: straight to the origin below it, and along its last slope above."""
    on = np.isfinite(wavenumber)
    f, k = frequency[on], wavenumber[on]
    back = min(f.size - 2, int(np.searchsorted(f, f[-1] / 1.15)))
    slope = (k[-1] - k[back]) / (f[-1] - f[back])
    return np.interp(onto, [0, *f], [0, *k]) + slope * np.maximum(onto - f[-1], 0)
