"""Synthetic traces: wavelets carried along a line by known dispersion."""

import numpy as np
from scipy import fft

from dispdask.kernels.layered import Earth, phase_velocity


def ricker_spectrum(frequency: np.ndarray, peak: float, delay: float) -> np.ndarray:
    """The Fourier transform of a Ricker wavelet of unit height, centred `delay` seconds after the shot."""
    ratio = (frequency / peak) ** 2
    return 2 / (np.sqrt(np.pi) * peak) * ratio * np.exp(-ratio - 2j * np.pi * frequency * delay)


def synthesis_frequencies(samples: int, dt: float) -> np.ndarray:
    """The bins of a period four records long, so that late arrivals do not wrap into the record."""
    return fft.rfftfreq(4 * samples, dt)


def to_traces(spectra: np.ndarray, samples: int, dt: float) -> np.ndarray:
    """(..., time) traces from spectra at `synthesis_frequencies`."""
    return fft.irfft(spectra, 4 * samples)[..., :samples] / dt


def with_noise(traces: np.ndarray, ratio: float, seed: int) -> np.ndarray:
    """Add white Gaussian noise whose RMS is `ratio` times that of each (channel, time) gather."""
    level = ratio * np.sqrt(np.mean(traces**2, axis=(-2, -1), keepdims=True))
    return traces + level * np.random.default_rng(seed).standard_normal(traces.shape)


def rayleigh_modes(earth: Earth, frequency: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Phase velocity, and the vertical motion that a vertical force excites, each (mode, frequency).

    The excitation is the residue of k times the surface flexibility at the mode's pole; 0 where the mode
    does not exist.
    """
    velocity = np.array([phase_velocity(earth, frequency, mode) for mode in range(modes)])
    exists = velocity < 0.999 * earth.vs[-1]
    omega = 2 * np.pi * np.broadcast_to(frequency, velocity.shape)[exists]
    k = omega / velocity[exists]
    step = 2e-4 * k
    excitation = np.zeros_like(velocity)
    jump = _flexibility(earth, omega, k + step) - _flexibility(earth, omega, k - step)
    excitation[exists] = np.abs(k * step * jump / 2)
    return np.where(exists, velocity, np.nan), excitation


def _flexibility(earth: Earth, omega: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Vertical surface displacement under a unit vertical load of wavenumber k (rad/m).

    One linear system holds the P and SV waves of every layer, each decaying from the face it leaves.
    """
    layers = len(earth.vs)
    system = np.zeros((k.size, 4 * layers + 4, 4 * layers), complex)
    for j in range(layers):
        p = np.sqrt(1 - (omega / (k * earth.vp[j])) ** 2 + 0j)
        s = np.sqrt(1 - (omega / (k * earth.vs[j])) ** 2 + 0j)
        mu = earth.density[j] * earth.vs[j] ** 2 / (earth.density[0] * earth.vs[0] ** 2)
        one, g = np.ones_like(p), mu * (1 + s**2)
        # Rows: horizontal and vertical displacement, shear and normal stress. Columns: P, SV down, then up.
        waves = np.array(
            [
                [one, s, one, -s],
                [p, one, -p, one],
                [-2 * mu * p, -g, 2 * mu * p, -g],
                [-g, -2 * mu * s, -g, 2 * mu * s],
            ]
        ).transpose(2, 0, 1)
        decay = np.exp(-k * earth.thickness[j] * np.array([p, s]))
        columns = slice(4 * j, 4 * j + 4)
        system[:, 4 * j : 4 * j + 4, columns] = waves * np.array([one, one, *decay]).T[:, None]
        system[:, 4 * j + 4 : 4 * j + 8, columns] = -waves * np.array([*decay, one, one]).T[:, None]
    unknowns = 4 * layers - 2  # nothing comes up from the half-space
    load = np.zeros((k.size, unknowns, 1))
    load[:, 1] = 1
    amplitude = np.linalg.solve(system[:, 2 : 4 * layers, :unknowns], load)[..., 0]
    return np.sum(system[:, 1, :unknowns] * amplitude, axis=1) / k
