"""Serdyukov et al. (2019), equations 1-8, to the letter and in double precision."""

import numpy as np


def voice_by_integral(trace, dt, f, gamma=1.0):
    """Equation 1 as a sum over the samples."""
    t = dt * np.arange(trace.shape[-1])
    window = f / (gamma * np.sqrt(2 * np.pi)) * np.exp(-((t[:, None] - t) ** 2) * f**2 / (2 * gamma**2))
    return trace @ (window * np.exp(-2j * np.pi * f * t)).T * dt


def slant_fk(traces, dt, offset, frequency, velocity):
    """One steering velocity for each time sample. Equation 1 is a convolution, done by FFT."""
    samples = traces.shape[1]
    t, padded = dt * np.arange(samples), 2 * samples
    lag = dt * np.fft.fftfreq(padded, 1 / padded)
    image = np.empty((len(frequency), len(velocity)))
    for row, f in enumerate(frequency):
        window = f / np.sqrt(2 * np.pi) * np.exp(-(lag**2) * f**2 / 2)
        demodulated = np.fft.fft(traces * np.exp(-2j * np.pi * f * t), padded)
        voices = np.fft.ifft(demodulated * np.fft.fft(window))[:, :samples] * dt  # eqs. 1 and 3
        slices = [
            np.interp(t * x / offset[-1], t, voice) for x, voice in zip(offset, voices, strict=True)
        ]  # eq. 6
        volume = np.abs(np.transpose(slices) @ np.exp(2j * np.pi * np.outer(offset, f / velocity)))  # eq. 7
        image[row] = volume.max(axis=0)  # eq. 8
    return image


def whitened_slant_fk(traces, dt, offset, frequency, velocity, gamma=2.0):
    """The default form, for traces that share one whitening spectrum: coherence, and group slowness."""
    samples = traces.shape[1]
    t, padded = dt * np.arange(samples), 16 * samples
    centred = traces - traces.mean(axis=1, keepdims=True)
    spectra = np.fft.fft(centred / np.abs(centred).max(axis=1, keepdims=True), padded)
    a = np.fft.fftfreq(padded, dt)
    power, span = np.sum(np.abs(spectra) ** 2, axis=0), np.geomspace(0.5, 0.5 / dt, 400)
    smooth = [power[(a > f / 1.12 - 1 / t[-1]) & (a < f * 1.12 + 1 / t[-1]) & (a > 0)].mean() for f in span]
    spectra /= np.sqrt(np.interp(np.abs(a), span, smooth))
    image, group_slowness = np.empty((2, len(frequency), len(velocity)))
    for row, f in enumerate(frequency):
        voices = np.fft.ifft(spectra * np.exp(-2 * (np.pi * gamma * (a - f) / f) ** 2))
        voices = voices[:, :samples] * np.exp(-2j * np.pi * f * t) / np.linalg.norm(voices, axis=1)[:, None]
        slices = np.array([np.interp(t * x / offset[-1], t, v) for x, v in zip(offset, voices, strict=True)])
        volume = np.abs(slices.T @ np.exp(2j * np.pi * np.outer(offset, f / velocity)))
        image[row] = volume.max(axis=0) / np.sqrt(len(offset) * np.sum(np.abs(slices) ** 2, axis=0).max())
        group_slowness[row] = t[volume.argmax(axis=0)] / offset[-1]
    return image, group_slowness


def phase_shift(traces, dt, offset, frequency, velocity):
    t = dt * np.arange(traces.shape[1])
    spectra = (traces - traces.mean(axis=1, keepdims=True)) @ np.exp(-2j * np.pi * np.outer(t, frequency))
    steering = np.exp(2j * np.pi * np.einsum("x,f,v->xfv", offset, frequency, 1 / velocity))
    return np.abs(np.einsum("xf,xfv->fv", spectra / np.abs(spectra), steering)) / len(offset)
