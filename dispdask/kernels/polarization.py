"""The polarization filter: the normalized inner product of two components' S-transforms.

After Meza-Fajardo (2021, section 8). With V positive up and R positive away from the source,
NIP = Re(R conj(iV)) / (|R| |V|) is +1 for retrograde motion and -1 for prograde.
"""

from math import ceil, log

import numpy as np
from scipy import fft

from dispdask.kernels.gather import balance, safe_ratio
from dispdask.kernels.voice import REACH, SAMPLES_PER_WIDTH, spectrum_of, voices

# Voices lie this many of their standard deviations apart in frequency; more of them would add nothing.
_VOICE_STEP = 0.7


def split_by_polarization(
    vertical: np.ndarray, radial: np.ndarray, traces: np.ndarray, *, gamma: float, taper: tuple[float, float]
) -> np.ndarray:
    """The retrograde and the prograde part of `traces`, (2, channel, time), by the motion in the other two.

    A part's mask rises as a cosine where +NIP, or -NIP, goes from `taper[0]` to `taper[1]`. The masked voices
    are inverted by least squares, which gives the trace back where the mask is 1.
    """
    channels, samples = traces.shape
    length = 2 * fft.next_fast_len(samples, real=True)
    centred = traces - traces.mean(axis=1, keepdims=True)
    # Time is in samples. The product needs no amplitudes, and balanced ones cannot overflow it.
    spectrum = spectrum_of(np.concatenate([balance(vertical), balance(radial), centred]), 1.0, length)
    top = length // 2
    total, cover = np.zeros((top + 1, 2, channels), spectrum.values.dtype), np.zeros(top + 1)
    count = ceil(log(top) * 2 * np.pi * gamma / _VOICE_STEP) + 1
    for centre in np.unique(np.rint(np.geomspace(1, top, count))):
        sigma = centre / (2 * np.pi * gamma)
        size = fft.next_fast_len(max(8, ceil(SAMPLES_PER_WIDTH * centre / gamma)))
        up, away, wave = np.split(voices(spectrum, np.array([centre / length]), gamma, size)[0], 3, axis=1)
        product = away * up.conj()
        nip = safe_ratio(product.imag, np.abs(product))
        rise = np.clip((np.abs(nip) - taper[0]) / (taper[1] - taper[0]), 0, 1)
        kept = wave * np.sin(np.pi / 2 * rise) ** 2
        parts = fft.fft(np.stack([kept * (nip > 0), kept * (nip < 0)], axis=1), axis=0, norm="forward")
        bins = np.arange(max(1, ceil(centre - REACH * sigma)), min(top, int(centre + REACH * sigma)) + 1)
        window = np.exp(-0.5 * ((bins - centre) / sigma) ** 2)
        total[bins] += parts[bins - int(centre)] * window.astype(traces.dtype)[:, None, None]
        cover[bins] += window**2
    total *= safe_ratio(length * (cover > 0), cover)[:, None, None]
    return fft.irfft(total.transpose(1, 2, 0), length)[..., :samples]
