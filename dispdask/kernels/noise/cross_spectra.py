"""Cross-spectra between the near channels of a line, and the correlations that they give."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dispdask.kernels.compiled import compiled
from dispdask.kernels.noise.segments import segment_spectra

# Channels in one FFT, which then stays in the cache, and in one matrix product, which then wastes little.
_TRANSFORMED, _MULTIPLIED = 4, 32


class CrossSpectra(NamedTuple):
    """Sums over segments. Pair (i, n) is channel i with channel i + 1 + n. Those of other times add."""

    sums: np.ndarray  # (channel, neighbour, bin), float32
    counts: np.ndarray  # (channel, neighbour): the segments that were good on both


def cross_spectra(
    traces: np.ndarray, starts: np.ndarray, length: int, own: int, neighbours: int, bins: range
) -> CrossSpectra:
    """The sum over segments of Re(conj(U_i) U_j) / (|U_i| |U_j|), for the first `own` channels as i.

    Dividing by the moduli whitens. Taking the real part folds the correlation's negative lags onto its
    positive ones, so that it does not matter from which end the noise comes, and it makes the sum at each
    frequency one real matrix product.
    """
    channels = len(traces)
    phases = np.zeros((len(bins), own + neighbours, 2 * starts.size), np.float32)
    good = np.zeros((own + neighbours, starts.size), np.float32)
    for first in range(0, channels, _TRANSFORMED):
        rows = slice(first, min(first + _TRANSFORMED, channels))
        spectra, good[rows] = segment_spectra(traces[rows], starts, length)
        _whiten(spectra, bins.start, phases, first)
    sums = np.empty((own, neighbours, len(bins)), np.float32)
    counts = np.empty((own, neighbours, 1), np.float32)
    for factors, out in ((phases, sums), (good[None], counts)):
        for first in range(0, own, _MULTIPLIED):
            stop = min(first + _MULTIPLIED, own)
            products = factors[:, first:stop] @ factors[:, first + 1 : stop + neighbours].swapaxes(1, 2)
            _band(products, out[first:stop])
    return CrossSpectra(sums, counts[..., 0].astype(np.int32))


def correlations(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each pair's mean folded correlation at lags up to half a segment, from bins that start at 0."""
    mean = sums / np.maximum(counts, 1)[..., None].astype(np.float32)
    mean[..., 0] = 0  # the phase of a detrended segment's mean is that of its taper
    return fft.dct(mean, 1)[..., :-1] / np.float32(2 * (sums.shape[-1] - 1))


@compiled
def _whiten(spectra: np.ndarray, lowest: int, phases: np.ndarray, first: int) -> None:
    """Put unit spectra into (bin, channel, segment), with real and imaginary parts side by side."""
    segments = spectra.shape[1]
    for channel in range(spectra.shape[0]):
        for index in range(phases.shape[0]):
            out = phases[index, first + channel]
            for segment in range(segments):
                value = spectra[channel, segment, lowest + index]
                out[segment], out[segments + segment] = value.real, value.imag
            real, imag = out[:segments], out[segments:]
            for segment in range(segments):
                scale = np.float32(1) / np.sqrt(real[segment] ** 2 + imag[segment] ** 2 + np.float32(1e-30))
                real[segment] *= scale
                imag[segment] *= scale


@compiled
def _band(products: np.ndarray, out: np.ndarray) -> None:
    for channel in range(out.shape[0]):
        for index in range(out.shape[2]):
            for neighbour in range(out.shape[1]):
                out[channel, neighbour, index] = products[index, channel, channel + neighbour]
