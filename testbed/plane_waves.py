"""Shots made of plane waves with any dispersion and spectrum, and their picks."""

import numpy as np

import dispdask as dd

X, TIME = 2.0 * np.arange(24), 0.001 * np.arange(1000)


def waves(*laws, source_x=-10.0, x=X, noise=0.05, seed=0):
    """Plane waves, each (velocity of frequency, amplitude of frequency)."""
    f = np.fft.rfftfreq(4000, 0.001)
    offset = np.abs(x - source_x)[:, None]
    spectra = sum(size(f) * np.exp(-2j * np.pi * f * (0.03 + offset / speed(f))) for speed, size in laws)
    traces = np.fft.irfft(spectra)[:, :1000]
    traces += noise * traces.std() * np.random.default_rng(seed).standard_normal(traces.shape)
    return dd.from_numpy(traces, dt=0.001, receiver_x=x, source_x=source_x)


def band(low, high):
    return lambda f: 1 / (1 + (low / np.maximum(f, 1e-3)) ** 12) / (1 + (f / high) ** 12)


def slow(f):
    return 170 + 120 * np.exp(-f / 18)


def fast(f):
    return 260 + 300 * np.exp(-f / 25)


def picked(survey, mode=0, **options):
    return (
        dd.pick(dd.dispersion_image(survey), **options)
        .isel(position=0, mode=mode)
        .dropna("frequency", subset=["phase_velocity"])
    )


def error(curve, law):
    return np.abs(curve.phase_velocity / law(curve.frequency) - 1)
