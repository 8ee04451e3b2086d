"""Ambient noise over a known layered earth."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import PchipInterpolator

from dispdask.errors import InputError
from dispdask.kernels.layered import Earth, phase_velocity
from dispdask.kernels.steering import phasor
from dispdask.survey.noise import make_noise

_START = np.datetime64("2024-01-01", "ns")
# The noise holds these frequencies, from Hz to a share of Nyquist's.
_LOWEST, _HIGHEST = 1.0, 0.9
# Each bin of the whole record has this many sources of its own. A segment's bin spans many of those bins.
_SOURCES = 2
# A road runs this far (m) past each end of the stations, and its waves decay with this quality factor.
_ROAD_BEYOND, _Q = 300.0, 30.0


def ambient_noise(
    model: Earth,
    *,
    x: ArrayLike,
    y: ArrayLike = 0.0,
    duration: float = 600.0,
    dt: float = 0.01,
    azimuth: ArrayLike | None = None,
    road: float | None = None,
    incoherent: float = 0.3,
    seed: int = 0,
) -> xr.DataArray:
    """Vertical ambient noise of the fundamental Rayleigh mode. By default it comes from all around.

    Parameters
    ----------
    model
        An `earth`.
    x, y
        The stations' positions (m).
    duration, dt
        The record's length and sample interval (s).
    azimuth
        The directions of distant sources, in degrees clockwise from the y axis. For a line along x, 90 is
        in line, and 60 is 30 degrees off it.
    road
        Instead, sources all along the line y = `road` (m), whose waves spread and decay.
    incoherent
        The RMS of each station's own noise, over that of the waves. With ``inf`` there are no waves.
    seed
        Of the random numbers.

    Returns
    -------
    xarray.DataArray
        (channel, time) in memory, like what `read_noise` gives.

    Examples
    --------
    >>> ground = dd.synthetic.earth([5], [150, 300])
    >>> dd.synthetic.ambient_noise(ground, x=[0, 5, 10], duration=20).shape
    (3, 2000)
    """
    east, north = (np.array(axis) for axis in np.broadcast_arrays(np.atleast_1d(np.asarray(x, float)), y))
    if azimuth is not None and road is not None:
        raise InputError("Give either azimuth or road, not both.")
    if not (0 < dt < _HIGHEST / 4 / _LOWEST and duration >= 2 / _LOWEST):
        raise InputError(f"duration is {duration:g} and dt {dt:g}. Give at least 2 s, at 5 samples a second.")
    random, samples = np.random.default_rng(seed), round(duration / dt)
    bins = fft.rfftfreq(samples, dt)
    band = (bins >= _LOWEST) & (bins <= _HIGHEST / 2 / dt)
    nodes = np.geomspace(_LOWEST, _HIGHEST / 2 / dt, 90)
    velocity = phase_velocity(model, nodes)
    if np.isnan(velocity).any():
        raise InputError(
            f"The earth with vs {model.vs.tolist()} has no Rayleigh mode. Make the half-space fastest."
        )
    k = bins[band] * PchipInterpolator(nodes, 1 / velocity)(bins[band])
    shape = (_SOURCES, k.size)
    strength = (random.standard_normal(shape) + 1j * random.standard_normal(shape)).astype(np.complex64)
    angle = np.radians(
        random.uniform(0, 360, shape) if azimuth is None else random.choice(np.ravel(azimuth), shape)
    )
    towards = k * np.sin(angle), k * np.cos(angle)
    along = random.uniform(east.min() - _ROAD_BEYOND, east.max() + _ROAD_BEYOND, shape)
    traces, spectrum = np.empty((east.size, samples), np.float32), np.zeros(bins.size, np.complex64)
    for trace, at_x, at_y in zip(traces, east, north, strict=True):
        if road is None:
            waves = phasor(towards[0] * at_x + towards[1] * at_y)
        else:
            cycles = k * np.hypot(along - at_x, road - at_y)
            waves = phasor(-cycles) * np.exp(-np.pi * cycles / _Q) / np.sqrt(np.maximum(cycles / k, 1))
        spectrum[band] = (strength * waves).sum(axis=0)
        trace[:] = fft.irfft(spectrum, samples)
    traces *= 1 / traces.std() if np.isfinite(incoherent) else 0
    traces += (incoherent if np.isfinite(incoherent) else 1) * random.standard_normal(
        traces.shape, np.float32
    )
    names = np.array([f"S{number}" for number in range(1, east.size + 1)], object)
    return make_noise(
        traces, int(_START.astype(np.int64)), dt, names, east, north.astype(float), east * np.nan
    )
