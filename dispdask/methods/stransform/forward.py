"""The S-transform and its relatives, on a survey or on any array with a `time` dimension."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import stransform as kernel
from dispdask.methods.stransform.traces import (
    Traces,
    checked_frequencies,
    fourier_frequencies,
    traces_of,
    transformed,
    units_of,
)
from dispdask.survey.schema import sample_interval


def s_transform(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The complex S-transform of a survey, or of any array over `time`.

    Parameters
    ----------
    data
        A survey, or real traces with a `time` coordinate in s. Dask-backed input gives a lazy result.
    frequency
        Hz. By default the record's Fourier frequencies from 0 to Nyquist, which `inverse_s_transform` needs.
    gamma
        The window's width (one standard deviation), in periods. 1 is Stockwell's.
    frequency_chunk
        Frequencies in a block of a lazy result. By default a block is about 32 MB.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), in the traces' units. A cosine of amplitude A gives A / 2. Phase refers to
        absolute time, `time + start_time`. Single precision stays single.

    Notes
    -----
    `S(f, t) = integral of u(s) w(t - s) exp(-2 pi i f s) ds`, where w is a Gaussian of unit area and
    `gamma / f` seconds wide. The traces are zero outside the record, so its end does not wrap onto its start.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eq. 4.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> trace = xr.DataArray(2 * np.cos(2 * np.pi * 40 * time), {"time": time})
    >>> round(float(abs(dd.s_transform(trace)).sel(frequency=40, time=0.5)), 3)
    1.0
    """
    traces = traces_of(data)
    f = (
        fourier_frequencies(traces)
        if frequency is None
        else checked_frequencies(frequency, traces, zero=True)
    )
    return transformed(
        kernel.s_transform, [traces], f, gamma, frequency_chunk, "s_transform", units_of(traces)
    )


def time_delay(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """When the energy seen at each frequency and time arrived: its group delay.

    Parameters
    ----------
    data, frequency, gamma, frequency_chunk
        As in `s_transform`, without 0 Hz.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), in s of absolute time. NaN where the transform is down to rounding error.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eq. 20: `Re(St / S)`,
    with St the S-transform of `t u(t)`.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> pulse = xr.DataArray(np.exp(-(((time - 0.4) / 0.005) ** 2)), {"time": time})
    >>> round(dd.time_delay(pulse, frequency=[30]).sel(time=0.43).item(), 3)
    0.4
    """
    traces = traces_of(data)
    f = checked_frequencies(frequency, traces)
    return transformed(kernel.time_delay, [traces], f, gamma, frequency_chunk, "time_delay", "s", real=True)


def instantaneous_frequency(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The frequency at which each voice really oscillates, at each time.

    Parameters
    ----------
    data, frequency, gamma, frequency_chunk
        As in `s_transform`, without 0 Hz.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), in Hz. NaN where the transform is down to rounding error.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eq. 19:
    `f + f^2 Im(St / S) / (2 pi gamma^2)`, with St the S-transform of `t u(t)`.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> trace = xr.DataArray(2 * np.cos(2 * np.pi * 40 * time), {"time": time})
    >>> round(dd.instantaneous_frequency(trace, frequency=[36]).sel(time=0.5).item(), 1)
    40.0
    """
    traces = traces_of(data)
    f, name = checked_frequencies(frequency, traces), "instantaneous_frequency"
    return transformed(
        kernel.instantaneous_frequency, [traces], f, gamma, frequency_chunk, name, "Hz", real=True
    )


def reassigned_s_transform(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The complex S-transform with each value moved to its `time_delay`, which sharpens arrivals.

    Parameters
    ----------
    data, frequency, gamma, frequency_chunk
        As in `s_transform`, without 0 Hz.

    Returns
    -------
    xarray.DataArray
        (..., frequency, time), in the traces' units. Values whose delay is outside the record are dropped.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eq. 21.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> pulse = xr.DataArray(np.exp(-(((time - 0.4) / 0.005) ** 2)), {"time": time})
    >>> abs(dd.reassigned_s_transform(pulse, frequency=[30])).idxmax("time").item()
    0.4
    """
    traces = traces_of(data)
    f, name = checked_frequencies(frequency, traces), "reassigned_s_transform"
    result = transformed(kernel.reassigned, [traces], f, gamma, frequency_chunk, name, units_of(traces))
    return result.drop_vars("gamma")


def cross_s_transform(
    first: Traces,
    second: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    align: bool = False,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """`S(first) conj(S(second))`, whose phase is 2 pi f times how much later `second` is.

    Parameters
    ----------
    first, second
        Surveys or traces with the same `time` (s). Their other dimensions are broadcast.
    frequency, gamma, frequency_chunk
        As in `s_transform`, without 0 Hz.
    align
        Move each voice of `second` onto that of `first`. The phase holds only where the arrivals overlap.

    Returns
    -------
    xarray.DataArray
        Complex, (..., frequency, time), in the product of the traces' units.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eqs. 6 and 23.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> pulse = xr.DataArray(np.exp(-(((time - 0.4) / 0.005) ** 2)), {"time": time})
    >>> cross = dd.cross_s_transform(pulse, pulse.roll(time=5), frequency=[30]).sel(time=0.4)
    >>> round(float(np.angle(cross.item())) / (2 * np.pi * 30), 3)
    0.01
    """
    one, two = traces_of(first), traces_of(second)
    time, other = one.coords["time"].values, two.coords["time"].values
    if time.size != other.size or np.abs(time - other).max() > 1e-3 * sample_interval(one):
        raise InputError("first and second have different times. Select the same samples of both.")
    for dim in set(one.dims) & set(two.dims):
        if one.sizes[dim] != two.sizes[dim]:
            raise InputError(
                f"first has {one.sizes[dim]} along {dim} and second {two.sizes[dim]}. Give as many of each."
            )
    f, units = checked_frequencies(frequency, one), f"{units_of(one)} {units_of(two)}".replace("1 1", "1")
    function = kernel.aligned_cross if align else _plain_cross
    return transformed(function, [one, two], f, gamma, frequency_chunk, "cross_s_transform", units).drop_vars(
        "gamma"
    )


def _plain_cross(
    first: np.ndarray, second: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    one = kernel.s_transform(first, dt, start[0], frequency, gamma)
    return one * kernel.s_transform(second, dt, start[1], frequency, gamma).conj()
