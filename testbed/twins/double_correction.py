"""Fig. 11 of Roueff et al. (2005), line by line: correct, stack, transform, keep the strongest ridge."""

import numpy as np
from scipy import fft


def five_images(traces, dt, frequency, delays, shifts, gamma):
    """(5, frequency, time): magnitude, delay (s), phase shift, instantaneous frequency and dispersion phase.

    `traces` are evenly spaced, nearest first, and are aligned on the last. The stack is their mean.
    """
    sensors, samples = traces.shape
    reach = (sensors - 1) * np.abs(delays).max() + 3.5 * gamma / frequency.min()
    length = fft.next_fast_len(samples + int(reach / dt))
    nu = fft.fftfreq(length, dt)
    morlet = np.exp(-2 * (np.pi * gamma * (nu / frequency[:, None] - 1)) ** 2)
    spectra = fft.fft(traces.astype(float), length)
    before_last = np.arange(sensors)[::-1, None]
    images = np.zeros((5, frequency.size, samples))
    for tau in delays:
        delayed = spectra * np.exp(-2j * np.pi * nu * tau * before_last)
        for phi in shifts:
            stack = (delayed * np.exp(-1j * phi * before_last)).mean(axis=0)
            transform = np.roll(fft.ifft(stack * morlet), 1, axis=1)[:, : samples + 2]
            size = np.abs(transform)
            ridge = (size[:, 1:-1] > size[:, :-2]) & (size[:, 1:-1] >= size[:, 2:])
            row, t = np.nonzero(ridge & (size[:, 1:-1] > images[0]))
            turn = np.angle(transform[row, t + 1] * transform[row, t].conj())
            turn += np.angle(transform[row, t + 2] * transform[row, t + 1].conj())
            instantaneous = turn / (4 * np.pi * dt)
            images[0, row, t] = size[row, t + 1]
            images[1, row, t] = tau
            images[2, row, t] = phi
            images[3, row, t] = instantaneous
            images[4, row, t] = -phi - 2 * np.pi * tau * instantaneous
    return images
