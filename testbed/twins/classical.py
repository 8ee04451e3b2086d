"""The classical transforms as textbooks write them, on a record's own Fourier bins. All are unscaled."""

import numpy as np
from scipy.special import hankel2


def fk(traces, dx, bins, padded):
    """The zero-padded 2D FFT of evenly spaced traces: (bin, wavenumber), and the wavenumbers."""
    spectrum = np.fft.fft2(traces, (padded, traces.shape[1]))
    # Waves toward greater x lie at negative wavenumbers of the FFT.
    return np.abs(spectrum[-np.arange(1, padded)][:, bins].T), np.arange(1, padded) / (padded * dx)


def slant_stack(traces, dt, offset, frequency, velocity):
    """u(tau, p) = sum over x of u(tau + p x, x), then its Fourier transform over tau."""
    time = dt * np.arange(traces.shape[1])
    tau = np.arange(-offset.max() / velocity.min(), time[-1], dt)
    panel = [
        sum(np.interp(tau + x / v, time, u, 0, 0) for x, u in zip(offset, traces, strict=True))
        for v in velocity
    ]
    return np.abs(np.exp(-2j * np.pi * np.outer(frequency, tau)) @ np.transpose(panel))


def beamform(traces, dt, offset, bins, velocity, cylindrical):
    """The root of e* R e, with R the cross-spectral matrix and e the steering vector."""
    spectra, frequency = np.fft.fft(traces), np.fft.fftfreq(traces.shape[1], dt)
    out = np.empty((len(bins), len(velocity)))
    for row, index in enumerate(bins):
        matrix = np.outer(spectra[:, index], spectra[:, index].conj())
        for column, v in enumerate(velocity):
            kr = 2 * np.pi * frequency[index] / v * offset
            e = np.exp(1j * (np.angle(hankel2(0, kr)) if cylindrical else -kr))
            out[row, column] = np.sqrt(abs(e.conj() @ matrix @ e))
    return out
