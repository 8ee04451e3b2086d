"""The experiments of Meza-Fajardo (2021): dispersed Ricker wavelets, and a six-layer earth."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import wavefield
from dispdask.kernels.layered import Earth
from dispdask.survey.schema import from_numpy
from dispdask.synthetics.layered import earth

__all__ = ["ricker_curve", "ricker_gather", "ricker_two_components", "six_layer_earth"]

# Per mode: a, b and c of v = a exp(-f / b) + c (eqs. 43 and 46), and the wavelet's height and frequency.
_LAWS = ((1700.0, 15.0, 400.0), (4000.0, 17.0, 550.0))
_WAVELETS = ((1.0, 30.0), (0.5, 60.0))
_DT = 1.43e-4
_SAMPLES = 4096
_OFFSETS = 5.0 * np.arange(1, 21)
# Horizontal over vertical motion, about that of a Rayleigh wave on a half-space.
_ELLIPTICITY = 0.68


def ricker_curve(frequency: ArrayLike, *, mode: int = 0) -> xr.DataArray:
    """The true phase velocity of a mode of `ricker_gather`.

    Parameters
    ----------
    frequency
        Hz.
    mode
        0 or 1.

    Returns
    -------
    xarray.DataArray
        m/s over `frequency`.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eqs. 43 and 46.

    Examples
    --------
    >>> round(dd.synthetic.ricker_curve([30]).item())
    630
    """
    if mode not in (0, 1):
        raise InputError(f"mode is {mode!r}. Give 0 or 1.")
    f = np.atleast_1d(np.asarray(frequency, float))
    excess, decay, limit = _LAWS[mode]
    coords = {"frequency": ("frequency", f, {"units": "Hz"})}
    return xr.DataArray(
        excess * np.exp(-f / decay) + limit, coords, name="phase_velocity", attrs={"units": "m/s"}
    )


def ricker_gather(*, modes: int = 1, opposite: bool = False, noise: float = 0.0, seed: int = 0) -> xr.Dataset:
    """Dispersed Ricker wavelets at 20 stations 5 m apart, sampled at 0.143 ms.

    Parameters
    ----------
    modes
        1 or 2.
    opposite
        Send the second, weaker mode from the far end toward the source.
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
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610: one mode is its section 5,
    two are section 6, and the opposite wave is section 7.

    Examples
    --------
    >>> dd.synthetic.ricker_gather(modes=2).amplitude.shape
    (1, 20, 4096)
    """
    if modes not in (1, 2) or (opposite and modes != 2):
        raise InputError(f"modes is {modes!r}. Give 1 or 2; the opposite wave is the second.")
    spectra = _spectra(0, _OFFSETS)
    if modes == 2:
        spectra += _spectra(1, _OFFSETS[::-1] if opposite else _OFFSETS)
    return _survey(spectra, noise, seed)


def ricker_two_components(*, noise: float = 0.0, seed: int = 0) -> tuple[xr.Dataset, xr.Dataset]:
    """Both components of `ricker_gather(modes=2)`, with mode 0 retrograde and mode 1 prograde.

    Parameters
    ----------
    noise
        The RMS of added white noise, over the gather's.
    seed
        Of the noise.

    Returns
    -------
    vertical, radial : xarray.Dataset
        Two surveys of one shot.

    Examples
    --------
    >>> vertical, radial = dd.synthetic.ricker_two_components()
    >>> radial.amplitude.shape
    (1, 20, 4096)
    """
    first, second = _spectra(0, _OFFSETS), _spectra(1, _OFFSETS)
    return _survey(first + second, noise, seed), _survey(
        1j * _ELLIPTICITY * (first - second), noise, seed + 1
    )


def six_layer_earth() -> Earth:
    """A model whose first two Rayleigh modes nearly touch at 15 Hz.

    Returns
    -------
    Earth
        `thickness` (m), `vs` and `vp` (m/s) and `density` (kg/m3) of each layer and the half-space.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, Table 1.

    Examples
    --------
    >>> dd.synthetic.six_layer_earth().vs.size
    6
    """
    return earth(
        [2.0, 2.3, 2.5, 2.8, 3.2],
        [194, 270, 367, 485, 603, 740],
        [650, 750, 1400, 1800, 2150, 2800],
        [1820, 1860, 1910, 1960, 2020, 2090],
    )


def _spectra(mode: int, distance: np.ndarray) -> np.ndarray:
    """Eqs. 42 and 44. The paper's wavelet has its main lobe downward."""
    f = wavefield.synthesis_frequencies(_SAMPLES, _DT)
    height, peak = _WAVELETS[mode]
    cycles = np.outer(distance, f / ricker_curve(f, mode=mode).values)
    return -height * wavefield.ricker_spectrum(f, peak, 1 / peak) * np.exp(-2j * np.pi * cycles)


def _survey(spectra: np.ndarray, noise: float, seed: int) -> xr.Dataset:
    traces = wavefield.with_noise(wavefield.to_traces(spectra, _SAMPLES, _DT), noise, seed)
    return from_numpy(traces, dt=_DT, receiver_x=_OFFSETS, source_x=0.0)
