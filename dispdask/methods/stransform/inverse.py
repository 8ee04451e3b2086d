"""From an S-transform back to its traces."""

from functools import partial

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels import stransform as kernel
from dispdask.methods.stransform.traces import first_times, units_of
from dispdask.survey.schema import sample_interval


def inverse_s_transform(transform: xr.DataArray) -> xr.DataArray:
    """The traces of an `s_transform`, exact to rounding. Mask it first to filter in time and frequency.

    Parameters
    ----------
    transform
        An `s_transform` at its default frequencies. NaN, as `where` leaves it, counts as zero, and so do
        frequencies cut off either end.

    Returns
    -------
    xarray.DataArray
        (..., time), in the transform's units. Lazy if the transform is.

    Notes
    -----
    The voices are summed over frequency, and a Toeplitz system undoes the windows.

    Examples
    --------
    >>> time = np.arange(500) / 500
    >>> trace = xr.DataArray(2 * np.cos(2 * np.pi * 40 * time), {"time": time})
    >>> np.allclose(dd.inverse_s_transform(dd.s_transform(trace)), trace)
    True
    """
    if not isinstance(transform, xr.DataArray) or not {"frequency", "time"} <= set(transform.dims):
        raise InputError("Expected an array over frequency and time. Give the result of s_transform.")
    if transform.dtype.kind != "c" or "gamma" not in transform.coords:
        raise InputError(
            "Only the complex result of s_transform, with its gamma coordinate, can be inverted. "
            "Multiply it by a mask; do not take its modulus."
        )
    dt, gamma = sample_interval(transform), float(transform.coords["gamma"])
    f = transform.coords["frequency"].values
    index = f * transform.sizes["time"] * dt
    if f.size == 0 or np.abs(index - np.rint(index[0]) - np.arange(f.size)).max() > 1e-4:
        raise InputError(
            f"The inverse needs the record's Fourier frequencies, in steps of "
            f"{1 / (transform.sizes['time'] * dt):g} Hz. "
            "Call s_transform without `frequency`, and keep all times."
        )
    transform = transform.transpose(..., "frequency", "time")
    template = transform.isel(frequency=0, drop=True).drop_vars("gamma")
    values, start = transform.data, first_times(template)
    summed = partial(_summed_block, dt=dt, gamma=gamma)
    finish = partial(_deconvolved_block, gamma=gamma)
    if hasattr(values, "dask"):
        import dask.array as da

        values = values.rechunk({-1: -1})
        *lead, row, time = range(values.ndim)
        real = np.empty((0,) * values.ndim, np.finfo(values.dtype).dtype)
        parts = da.blockwise(
            summed,
            (*lead, row, time),
            *(values, (*lead, row, time), da.asarray(start).rechunk(values.chunks[:-2]), lead),
            *(da.from_array(f, chunks=values.chunks[-2:-1]), (row,)),
            adjust_chunks={row: 1},
            meta=real,
        )
        traces = parts.sum(axis=-2).map_blocks(finish, meta=real.sum(axis=0))
    else:
        traces = finish(summed(values, np.asarray(start), f)[..., 0, :])
    attrs = {"units": units_of(transform)}
    return xr.DataArray(traces, template.coords, template.dims, name="amplitude", attrs=attrs)


def _summed_block(
    transform: np.ndarray, start: np.ndarray, frequency: np.ndarray, *, dt: float, gamma: float
) -> np.ndarray:
    flat = transform.reshape(-1, *transform.shape[-2:])
    summed = kernel.summed_voices(np.where(np.isnan(flat), 0, flat), dt, np.ravel(start), frequency, gamma)
    return summed.reshape(*transform.shape[:-2], 1, -1)


def _deconvolved_block(summed: np.ndarray, *, gamma: float) -> np.ndarray:
    return kernel.deconvolved(summed.reshape(-1, summed.shape[-1]), gamma).reshape(summed.shape)
