"""The experiments of the double-correction, two-station and borehole papers, with their true answers."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from dispdask.errors import InputError
from dispdask.kernels import wavefield
from dispdask.survey.schema import from_numpy

__all__ = ["attenuated_curves", "attenuated_gather", "borehole_layer", "four_wave_curves", "four_wave_gather"]

# Phase velocity is floor + excess * exp(-f / scale): m/s, m/s, Hz. The last is eq. 43 of Meza-Fajardo (2021).
_FAST_WAVE = (330.0, 170.0, 45.0)
_SLOW_WAVE = (270.0, 130.0, 45.0)
_ATTENUATED_WAVE = (400.0, 1700.0, 15.0)


def _slownesses(frequency: np.ndarray, law: tuple[float, float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Phase and group slowness."""
    floor, excess, scale = law
    above = excess * np.exp(-frequency / scale)
    return 1 / (floor + above), (1 + frequency * above / (scale * (floor + above))) / (floor + above)


def _curves(frequency: ArrayLike, law: tuple[float, float, float]) -> xr.Dataset:
    f = np.atleast_1d(np.asarray(frequency, float))
    phase, group = _slownesses(f, law)
    data = {
        "phase_velocity": ("frequency", 1 / phase, {"units": "m/s"}),
        "group_velocity": ("frequency", 1 / group, {"units": "m/s"}),
        "wavenumber": ("frequency", f * phase, {"units": "1/m"}),
    }
    return xr.Dataset(data, {"frequency": ("frequency", f, {"units": "Hz"})})


def four_wave_gather(*, waves: Sequence[int] = (0, 1, 2, 3), noise: float = 0.0, seed: int = 0) -> xr.Dataset:
    """Four crossing waves on ten traces 2 m apart, with 256 samples of 2 ms.

    Parameters
    ----------
    waves
        Which to include. 0 and 1 are dispersive, and so close in wavenumber that ten traces do not part them
        in f-k. 2 and 3 travel back toward the source at 400 m/s, across them.
    noise
        The RMS of added white noise, over the gather's.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        A survey of one shot.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748, Fig. 5(c).
    The paper gives no numbers for its waves; these are ours.

    Examples
    --------
    >>> dd.synthetic.four_wave_gather(waves=[0, 1]).amplitude.shape
    (1, 10, 256)
    """
    if not len(waves) or set(waves) - {0, 1, 2, 3}:
        raise InputError(f"waves is {waves!r}. Choose some of 0, 1, 2 and 3.")
    dt, samples, offset = 0.002, 256, 2.0 * np.arange(21, 31)[:, None]
    f = wavefield.synthesis_frequencies(samples, dt)
    strength = (1.0, 0.8, 0.6, 0.6)
    delay = (
        0.02 + offset * _slownesses(f, _FAST_WAVE)[0],
        0.13 + offset * _slownesses(f, _SLOW_WAVE)[0],
        0.30 - offset / 400,
        0.44 - offset / 400,
    )
    spectra = sum(strength[w] * np.exp(-2j * np.pi * f * delay[w]) for w in waves)
    traces = wavefield.to_traces(spectra * wavefield.ricker_spectrum(f, 45, 0), samples, dt)
    return from_numpy(wavefield.with_noise(traces, noise, seed), dt=dt, receiver_x=offset[:, 0], source_x=0.0)


def four_wave_curves(frequency: ArrayLike) -> xr.Dataset:
    """The true curves of `four_wave_gather`'s two dispersive waves.

    Parameters
    ----------
    frequency
        Hz.

    Returns
    -------
    xarray.Dataset
        `phase_velocity` and `group_velocity` (m/s) and `wavenumber` (cycles/m), over (wave, frequency).

    Examples
    --------
    >>> dd.synthetic.four_wave_curves([45]).phase_velocity.round().values.tolist()
    [[393.0], [318.0]]
    """
    both = xr.concat([_curves(frequency, law) for law in (_FAST_WAVE, _SLOW_WAVE)], "wave")
    return both.assign_coords(wave=("wave", [0, 1], {"units": "1"}))


def attenuated_gather(
    *, q: float = 15.0, wavenumber_error: float = 0.0, noise: float = 0.0, seed: int = 0
) -> xr.Dataset:
    """One dispersive wave that spreads and decays, on 12 traces 5 m apart, after Askari and Ferguson.

    Parameters
    ----------
    q
        The quality factor.
    wavenumber_error
        Cycles/m by which the wavenumber between channels 0 and 6, their pair, is made too low.
    noise
        The RMS of added white noise, over the gather's.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        A survey of one shot.

    Examples
    --------
    >>> dd.synthetic.attenuated_gather(q=20).amplitude.shape
    (1, 12, 750)
    """
    dt, samples, offset = 0.002, 750, 5.0 * np.arange(2, 14)[:, None]
    f = wavefield.synthesis_frequencies(samples, dt)
    truth = attenuated_curves(f, q=q)
    travel = np.exp(-offset * (truth.attenuation.values + 2j * np.pi * truth.wavenumber.values))
    spectra = wavefield.ricker_spectrum(f, 30, 0.2) * travel / np.sqrt(offset)
    spectra[6] *= np.exp(2j * np.pi * wavenumber_error * (offset[6] - offset[0]))
    traces = wavefield.with_noise(wavefield.to_traces(spectra, samples, dt), noise, seed)
    return from_numpy(traces, dt=dt, receiver_x=offset[:, 0], source_x=0.0)


def attenuated_curves(frequency: ArrayLike, *, q: float = 15.0) -> xr.Dataset:
    """The true curves of `attenuated_gather`.

    Parameters
    ----------
    frequency
        Hz.
    q
        The quality factor.

    Returns
    -------
    xarray.Dataset
        `phase_velocity` and `group_velocity` (m/s), `wavenumber` (cycles/m) and `attenuation` (1/m).

    Examples
    --------
    >>> round(dd.synthetic.attenuated_curves([30]).phase_velocity.item())
    630
    """
    if not q > 0:
        raise InputError(f"q is {q}. Give a quality factor above 0.")
    curves = _curves(frequency, _ATTENUATED_WAVE)
    attenuation = np.pi * curves.frequency / (q * curves.group_velocity)
    return curves.assign(attenuation=("frequency", attenuation.values, {"units": "1/m"}))


def borehole_layer(
    *,
    depth: float = 381.0,
    vs: float = 1400.0,
    q: float = 50.0,
    band: tuple[float, float] = (0.5, 2.0),
    dispersion: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Two minutes of an earthquake, on top of a uniform layer and inside it. The response is exact.

    Parameters
    ----------
    depth
        Of the lower sensor, m.
    vs, dispersion
        The shear velocity is `vs * f ** dispersion`, in m/s with f in Hz.
    q
        The quality factor.
    band
        Where the energy lies, Hz.
    noise
        The RMS of added white noise, over each record's.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        `surface` and `downhole` (m/s2) over (component, time), and `depth`, as `borehole` takes them.

    References
    ----------
    Guo et al. (2023), doi 10.21595/vp.2023.23749.

    Examples
    --------
    >>> dd.synthetic.borehole_layer().surface.shape
    (2, 12000)
    """
    if not (depth > 0 and vs > 0 and q > 0 and 0 < band[0] < band[1]):
        raise InputError("depth, vs and q must be above 0, and band two rising frequencies.")
    dt, samples = 0.01, 12_000
    time = dt * np.arange(samples)
    f = wavefield.synthesis_frequencies(samples, dt)[1:]
    rise = np.maximum(time - 10, 0) / 12
    shaking = np.random.default_rng(seed).standard_normal((2, samples)) * rise**2 * np.exp(-rise)
    upgoing = fft.rfft(shaking, 4 * samples)[:, 1:] / np.sqrt(
        (1 + (band[0] / f) ** 16) * (1 + (f / band[1]) ** 16)
    )
    up = np.exp(-2 * np.pi * f * depth / (vs * f**dispersion) * (1j + 0.5 / q))
    spectra = np.pad([2 * up * upgoing, (1 + up**2) * upgoing], [(0, 0), (0, 0), (1, 0)])
    surface, downhole = wavefield.with_noise(wavefield.to_traces(spectra, samples, dt) * dt, noise, seed + 1)
    dims, units = ("component", "time"), {"units": "m/s2"}
    return xr.Dataset(
        {
            "surface": (dims, surface, units),
            "downhole": (dims, downhole, units),
            "depth": ((), depth, {"units": "m"}),
        },
        {"component": ("component", ["NS", "EW"], {"units": "1"}), "time": ("time", time, {"units": "s"})},
    )
