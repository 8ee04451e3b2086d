"""Surveys synthesised from a known layered earth."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from dispdask.errors import InputError
from dispdask.kernels import wavefield
from dispdask.kernels.layered import Earth, phase_velocity
from dispdask.survey.schema import from_numpy

# Modes are solved at this many frequencies and positions, and interpolated between them.
_FREQUENCY_NODES = 90
_POSITION_STEP = 4.0
# A Ricker wavelet holds nothing above this multiple of its peak frequency.
_RICKER_REACH = 4.0


def earth(
    thickness: ArrayLike, vs: ArrayLike, vp: ArrayLike | None = None, density: ArrayLike = 1900.0
) -> Earth:
    """Flat layers over a half-space, from the top down.

    Parameters
    ----------
    thickness
        m; one fewer than `vs`.
    vs
        Shear velocities, m/s.
    vp
        Compressional velocities, m/s. By default twice `vs`.
    density
        kg/m3.

    Returns
    -------
    Earth
        `thickness` (m), `vs` and `vp` (m/s) and `density` (kg/m3) of each layer and the half-space.

    Examples
    --------
    >>> dd.synthetic.earth([5], [200, 500]).vp.tolist()
    [400.0, 1000.0]
    """
    shear = np.atleast_1d(np.asarray(vs, float))
    layers = np.atleast_1d(np.asarray(thickness, float))
    compressional = np.broadcast_to(2 * shear if vp is None else np.asarray(vp, float), shear.shape)
    if layers.size != shear.size - 1:
        raise InputError(f"{shear.size} velocities need {shear.size - 1} thicknesses, not {layers.size}.")
    if not ((layers > 0).all() and (shear > 0).all() and (compressional > shear).all()):
        raise InputError("Thicknesses and velocities must be above 0, and each vp above its vs.")
    return Earth(
        np.append(layers, 0), shear, compressional, np.broadcast_to(np.asarray(density, float), shear.shape)
    )


def dispersion_curve(
    model: Earth, frequency: ArrayLike, *, mode: int = 0, wave: str = "rayleigh"
) -> xr.DataArray:
    """The theoretical phase velocity of one mode of a layered earth, by disba.

    Parameters
    ----------
    model
        An `earth`.
    frequency
        Hz.
    mode
        0 is the fundamental.
    wave
        "rayleigh" or "love".

    Returns
    -------
    xarray.DataArray
        m/s over `frequency`; NaN below the mode's cut-off.

    Examples
    --------
    >>> model = dd.synthetic.earth([5], [200, 500])
    >>> round(dd.synthetic.dispersion_curve(model, [80]).item())  # 0.93 of the top layer's Vs
    187
    """
    f = np.atleast_1d(np.asarray(frequency, float))
    coords = {"frequency": ("frequency", f, {"units": "Hz"})}
    return xr.DataArray(
        phase_velocity(model, f, mode, wave), coords, name="phase_velocity", attrs={"units": "m/s"}
    )


def layered_survey(
    model: Earth | Callable[[float], Earth],
    *,
    receiver_x: ArrayLike,
    source_x: ArrayLike,
    dt: float = 0.001,
    samples: int = 1000,
    peak_frequency: float = 30.0,
    modes: int = 1,
    q: float = 30.0,
    noise: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Vertical records of a hammer: a sum of Rayleigh modes, each as strong as the earth makes it.

    Parameters
    ----------
    model
        An `earth`, or a function from position (m) to one, whose modes are then carried along the line
        without scattering.
    receiver_x, source_x
        Positions in m, as in `from_numpy`.
    dt
        The sample interval, s.
    samples
        In each trace.
    peak_frequency
        Of the source, a Ricker wavelet, Hz.
    modes
        How many modes to sum.
    q
        The quality factor. Waves also spread cylindrically.
    noise
        The RMS of added white noise, over the gather's.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        A survey with a shot for each source.

    Examples
    --------
    >>> model = dd.synthetic.earth([5], [200, 500])
    >>> dd.synthetic.layered_survey(model, receiver_x=np.arange(24), source_x=-5).amplitude.shape
    (1, 24, 1000)
    """
    sources = np.atleast_1d(np.asarray(source_x, float))
    receivers = np.broadcast_to(np.asarray(receiver_x, float), (sources.size, np.shape(receiver_x)[-1]))
    bins = wavefield.synthesis_frequencies(samples, dt)
    band = (bins >= 1) & (bins <= _RICKER_REACH * peak_frequency)
    f = bins[band]
    low, high = min(sources.min(), receivers.min()), max(sources.max(), receivers.max()) + 1
    x = np.linspace(low, high, int((high - low) / _POSITION_STEP) + 2 if callable(model) else 2)
    local = [_modes(model(at), f, modes) for at in x] if callable(model) else [_modes(model, f, modes)] * 2
    slowness, excitation = np.moveaxis(np.array(local), 1, 0)
    delay_at = PchipInterpolator(x, slowness).antiderivative()
    strength_at = PchipInterpolator(x, np.sqrt(excitation))
    wavelet = wavefield.ricker_spectrum(f, peak_frequency, 1 / peak_frequency)
    traces = np.empty((*receivers.shape, samples), np.float32)
    spectra = np.zeros((receivers.shape[1], bins.size), complex)
    for shot, source in enumerate(sources):
        angle = 2 * np.pi * f * np.abs(delay_at(receivers[shot]) - delay_at(source))
        waves = strength_at(source) * strength_at(receivers[shot]) * np.exp(-angle * (1j + 0.5 / q))
        spectra[:, band] = wavelet * (waves / np.sqrt(np.maximum(angle, 1))).sum(axis=1)
        traces[shot] = wavefield.to_traces(spectra, samples, dt)
    return from_numpy(
        wavefield.with_noise(traces, noise, seed), dt=dt, receiver_x=receivers, source_x=sources
    )


def _modes(model: Earth, frequency: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Slowness and excitation, (mode, frequency). A mode below its cut-off has no excitation."""
    nodes = np.geomspace(frequency[0], frequency[-1], _FREQUENCY_NODES)
    velocity, excitation = wavefield.rayleigh_modes(model, nodes, modes)
    if np.isnan(velocity[0]).all():
        raise InputError(
            f"The earth with vs {model.vs.tolist()} has no Rayleigh mode. Make the half-space fastest."
        )
    slowness = 1 / np.where(np.isnan(velocity), model.vs[-1], velocity)
    return (
        PchipInterpolator(nodes, slowness, axis=1)(frequency),
        np.maximum(PchipInterpolator(nodes, excitation, axis=1)(frequency), 0),
    )


def three_layer_earth() -> Earth:
    """The model of the slant f-k paper.

    Returns
    -------
    Earth
        `thickness` (m), `vs` and `vp` (m/s) and `density` (kg/m3) of each layer and the half-space.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data, Table 1.

    Examples
    --------
    >>> dd.synthetic.three_layer_earth().vs.tolist()
    [300.0, 600.0, 1000.0]
    """
    return earth([4, 12], [300, 600, 1000], [500, 1500, 2000], [1700, 1800, 2200])


def three_layer_gather(*, snr_db: float | None = None, seed: int = 0) -> xr.Dataset:
    """The slant f-k paper's plane fundamental mode: 20 receivers at 5 m, 2 ms, 1 s, a 30 Hz Ricker wavelet.

    Parameters
    ----------
    snr_db
        The gather's RMS over that of added white noise, dB. The paper's noise test is -13.5.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        A survey of one shot.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data.

    Examples
    --------
    >>> dd.synthetic.three_layer_gather(snr_db=-13.5).amplitude.shape
    (1, 20, 500)
    """
    dt, samples, offset = 0.002, 500, 5.0 * np.arange(1, 21)
    f = wavefield.synthesis_frequencies(samples, dt)
    slowness = np.append(0, 1 / phase_velocity(three_layer_earth(), f[1:]))
    spectra = wavefield.ricker_spectrum(f, 30, 1 / 30) * np.exp(-2j * np.pi * f * np.outer(offset, slowness))
    ratio = 0.0 if snr_db is None else 10 ** (-snr_db / 20)
    traces = wavefield.with_noise(wavefield.to_traces(spectra, samples, dt), ratio, seed)
    return from_numpy(traces, dt=dt, receiver_x=offset, source_x=0.0)


def valley_earth(position: float) -> Earth:
    """The demo's ground: soil over a stiff base that dips into a valley near 90 m.

    Parameters
    ----------
    position
        Along the line, m.

    Returns
    -------
    Earth
        `thickness` (m), `vs` and `vp` (m/s) and `density` (kg/m3) of each layer and the half-space.

    Examples
    --------
    >>> dd.synthetic.valley_earth(90).thickness.sum().item()
    11.0
    """
    return _valley(position, 6, 5, [150, 230, 380])


def _valley(position: float, depth: float, relief: float, vs: list[float]) -> Earth:
    depth += relief * np.exp(-(((position - 90) / 28) ** 2))
    return earth([2.5, depth - 2.5], vs, density=[1800, 1900, 2000])


def demo_line(*, shots: int = 36, noise: float = 0.3, seed: int = 0) -> xr.Dataset:
    """A roll-along line over `valley_earth`: 48 channels at 1 m, a shot every 4 m, three modes and noise.

    Parameters
    ----------
    shots
        How many.
    noise
        The RMS of added white noise, over the gather's.
    seed
        Of the noise.

    Returns
    -------
    xarray.Dataset
        A survey. Its attribute `true_model` lets the report show the ground beside the section.

    Examples
    --------
    >>> dd.synthetic.demo_line(shots=2).amplitude.shape
    (2, 48, 800)
    """
    sources = 4.0 * np.arange(shots)
    return _over(valley_earth, sources, sources[:, None] + 6 + np.arange(48), noise, seed)


def demo_site() -> xr.Dataset:
    """A valley in soft rock, under one long spread, with a slope and made-up map coordinates."""
    ground = partial(_valley, depth=6, relief=3.5, vs=[170, 240, 500])
    survey = _over(ground, np.arange(1.0, 180, 8), np.arange(10.0, 172, 2), 0.1, 0, peak=15)
    for kind in ("source", "receiver"):
        x = survey[f"{kind}_x"].values
        survey[f"{kind}_z"][:] = 120 + x / 100 - np.exp(-(((x - 90) / 40) ** 2))
        survey[f"{kind}_map_x"][:], survey[f"{kind}_map_y"][:] = 1000 + 0.8 * x, 2000 + 0.6 * x
    return survey.assign_attrs(map_units="m")


def _over(
    ground: Callable[[float], Earth],
    sources: np.ndarray,
    receivers: np.ndarray,
    noise: float,
    seed: int,
    peak: float = 25,
) -> xr.Dataset:
    survey = layered_survey(
        ground,
        receiver_x=receivers,
        source_x=sources,
        samples=800,
        peak_frequency=peak,
        modes=3,
        noise=noise,
        seed=seed,
    )
    position = np.arange(0, receivers.max() + 1, 2.0).tolist()
    models = [ground(at) for at in position]
    # Plain lists, so that it goes into the store and the report can show it beside the result.
    truth = {
        "position": position,
        "top": [np.round(np.cumsum(m.thickness) - m.thickness, 3).tolist() for m in models],
        "vs": [m.vs.tolist() for m in models],
    }
    return survey.assign_attrs(true_model=truth)
