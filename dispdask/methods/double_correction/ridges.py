"""Dispersion curves along ridges: of the double correction's images, and of single traces."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels.double_correction.ridges import curves_from_images, group_delay, trace_ridges
from dispdask.kernels.gather import Gather, balance
from dispdask.methods.double_correction.images import IMAGES
from dispdask.methods.ridge_inputs import checked_number, described, each, rising_frequencies
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.transform_blocks import checked_chunk, checked_gamma, is_lazy, map_shots
from dispdask.survey.offsets import as_one_line

# Channels times frequencies in a lazy block of single traces' ridges.
_BLOCK_VOICES = 4000


def ridge_curves(images: xr.Dataset, *, waves: int = 1) -> xr.Dataset:
    """Dispersion curves from the strongest ridges of `double_correction`'s images.

    Parameters
    ----------
    images
        The result of `double_correction`.
    waves
        How many ridges to follow. They are numbered from the strongest.

    Returns
    -------
    xarray.Dataset
        `phase_velocity` and `group_velocity` (m/s), `wavenumber` (cycles/m), `arrival_time` (s) at the last
        sensor and `magnitude`, over (shot, wave, frequency). Each is placed at the ridge's instantaneous
        frequency, and is NaN beyond its ends. `reason` says why a wave has no phase velocity.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748, eqs. 29 and 30.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> images = dd.double_correction(survey, frequency=np.arange(30, 70, 2), group_velocity=(100, 1000))
    >>> round(dd.ridge_curves(images).phase_velocity.sel(frequency=46).item(), -1)  # the truth is 391 m/s
    390.0
    """
    needed = [*IMAGES, "noise", "spacing"]
    if not isinstance(images, xr.Dataset) or {*needed} - {*images.variables} or "gamma" not in images.attrs:
        raise InputError("Expected the images that double_correction returns, with their attributes.")
    if min(images.sizes.get("frequency", 0), images.sizes.get("time", 0)) < 3:
        raise InputError("A ridge needs images of at least 3 frequencies and 3 times. Give more.")
    checked_chunk(waves, "waves")
    f, time = images.frequency.values, images.time.values
    gamma, bounds = images.attrs["gamma"], images.attrs.get("phase_slowness_bounds")
    bounds = None if bounds is None else tuple(bounds)

    def curves(*arrays: np.ndarray) -> tuple:
        return tuple(
            curves_from_images(
                np.array(arrays[:5]), arrays[5], f, time, float(arrays[6]), gamma, bounds, waves
            )
        )

    cores = [*[["frequency", "time"]] * 5, ["frequency"], []]
    wavenumber, slowness, arrival, magnitude, reason = each(
        curves,
        [(images[name], core) for name, core in zip(needed, cores, strict=True)],
        [*[(["wave", "frequency"], float)] * 4, (["wave"], object)],
        {"wave": waves},
    )
    found = {
        "phase_velocity": (images.frequency / wavenumber.where(wavenumber != 0), "m/s", "phase velocity"),
        "group_velocity": (1 / slowness.where(slowness != 0), "m/s", "group velocity"),
        "wavenumber": (wavenumber, "1/m", "cycles a metre"),
        "arrival_time": (arrival, "s", "group arrival at the last sensor"),
        "magnitude": (magnitude, "1", "magnitude of the corrected stack"),
        "reason": (reason, "1", "why the wave has no phase velocity"),
    }
    data = {
        name: described(ordered.dims, ordered.data, *meaning)
        for name, (values, *meaning) in found.items()
        for ordered in [values.transpose(..., "frequency", missing_dims="ignore")]
    }
    coords = {name: c.variable for name, c in images.coords.items() if name != "time"}
    return xr.Dataset(data, {**coords, "wave": ("wave", np.arange(waves), {"units": "1"})})


def trace_group_velocity(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.5,
    source_delay: float = 0.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """Group velocity from the source to each trace, by its reassigned scalogram's ridge.

    The strongest arrival is taken, so waves that overlap are not told apart.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    frequency
        Hz. By default those of `dispersion_image`.
    gamma
        The window's width (one standard deviation), in periods.
    source_delay
        When the source's energy peaks, in s after the trigger.
    frequency_chunk
        Frequencies in a block of a lazy result.

    Returns
    -------
    xarray.DataArray
        m/s, (shot, channel, frequency); NaN where no ridge stands above the noise. Its mean over channels is
        the paper's estimate for a spread.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748, eq. 3.

    Examples
    --------
    >>> survey = dd.synthetic.attenuated_gather()
    >>> velocity = dd.trace_group_velocity(survey, frequency=np.arange(20, 60), source_delay=0.2)
    >>> velocity.dims
    ('shot', 'channel', 'frequency')
    """
    survey = as_one_line(survey)
    shots = shots_of(survey)
    f, gamma = rising_frequencies(shots, frequency), checked_gamma(gamma)
    if f.size < 3:
        raise InputError("A ridge needs at least 3 frequencies. Give more.")
    source_delay = checked_number(source_delay, "source_delay", -np.inf, np.inf)
    channels = shots.amplitude.shape[1]
    chunk = checked_chunk(frequency_chunk, "frequency_chunk") or ceil(_BLOCK_VOICES / channels)
    ridges = map_shots(
        partial(_trace_ridges, gamma=gamma), shots, [(f, chunk)], (2, channels), lazy=is_lazy(shots)
    )
    (arrival,) = each(
        lambda ridge: group_delay(ridge[0], ridge[1], f, gamma),
        [(xr.DataArray(ridges, dims=("shot", "frequency", "plane", "channel")), ["plane", "frequency"])],
        [(["frequency"], float)],
    )
    offset = abs(survey.receiver_x - survey.source_x).variable
    velocity = offset / (arrival - source_delay).variable.where(arrival.variable > source_delay)
    coords = {
        "shot": survey.shot.variable,
        "channel": survey.channel.variable,
        "frequency": ("frequency", f, {"units": "Hz"}),
        "offset": described(offset.dims, offset.data, "m", "distance from the source"),
    }
    return xr.DataArray(velocity.data, coords, velocity.dims, "group_velocity", {"units": "m/s"})


def _trace_ridges(shots: Shots, shot: int, frequency: np.ndarray, *, gamma: float) -> np.ndarray:
    out = np.full((frequency.size, 2, shots.amplitude.shape[1]), np.nan, np.float32)
    channels = np.flatnonzero(shots.live[shot] & (np.abs(shots.receiver_x[shot] - shots.source_x[shot]) > 0))
    if channels.size:
        gather = shots.gather(shot, channels)
        gather = Gather(balance(gather.traces), gather.offset, gather.dt, gather.start)
        out[..., channels] = trace_ridges(gather, frequency, gamma).transpose(2, 0, 1)
    return out
