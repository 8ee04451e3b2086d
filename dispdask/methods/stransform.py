"""The S-transform and its relatives, on a survey or on any array with a `time` dimension."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import stransform as kernel
from dispdask.methods import grid
from dispdask.methods.transform_blocks import BLOCK_BYTES, check_fits, checked_chunk, checked_gamma
from dispdask.survey.schema import as_survey, sample_interval

Traces = xr.Dataset | xr.DataArray
# Traces a kernel takes at once: enough to vectorise its FFTs, few enough to stay in the cache.
_GROUP = 24


def s_transform(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The complex S-transform, (..., frequency, time), of a survey or of an array over `time` (s).

    The window is a Gaussian of unit area, `gamma` periods wide (one standard deviation); 1 is Stockwell's.
    A cosine of amplitude A gives A / 2. Phase refers to absolute time, `time + start_time`. The traces count
    as zero outside the record, so its end does not wrap onto its start.

    `frequency` (Hz) defaults to the record's Fourier frequencies from 0 to Nyquist, which
    `inverse_s_transform` needs. Dask-backed input gives a lazy result, in its own blocks of traces and in
    blocks of `frequency_chunk` frequencies. Single precision stays single.
    """
    traces = _traces_of(data)
    f = _fourier_frequencies(traces) if frequency is None else _checked(frequency, traces, zero=True)
    return _apply(kernel.s_transform, [traces], f, gamma, frequency_chunk, "s_transform", _units(traces))


def inverse_s_transform(transform: xr.DataArray) -> xr.DataArray:
    """The traces, (..., time), of an `s_transform` at its default frequencies: exact to rounding.

    Mask the transform first to filter in time and frequency. NaN, as `where` leaves it, counts as zero, and
    so do frequencies cut off either end.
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
    values, start = transform.data, _starts(template)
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
    attrs = {"units": _units(transform)}
    return xr.DataArray(traces, template.coords, template.dims, name="amplitude", attrs=attrs)


def time_delay(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """When (s, absolute time) the energy seen at each frequency and time arrived: its group delay.

    NaN where the transform is down to rounding error. Arguments are those of `s_transform`, without 0 Hz.
    """
    traces = _traces_of(data)
    f = _checked(frequency, traces)
    return _apply(kernel.time_delay, [traces], f, gamma, frequency_chunk, "time_delay", "s", real=True)


def instantaneous_frequency(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The frequency (Hz) at which each voice really oscillates, at each time.

    NaN where the transform is down to rounding error. Arguments are those of `s_transform`, without 0 Hz.
    """
    traces = _traces_of(data)
    f, name = _checked(frequency, traces), "instantaneous_frequency"
    return _apply(kernel.instantaneous_frequency, [traces], f, gamma, frequency_chunk, name, "Hz", real=True)


def reassigned_s_transform(
    data: Traces,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The complex S-transform with each value moved to its `time_delay`, which sharpens arrivals.

    Values whose delay is outside the record are dropped. Arguments are those of `s_transform`, without 0 Hz.
    """
    traces = _traces_of(data)
    f, name = _checked(frequency, traces), "reassigned_s_transform"
    result = _apply(kernel.reassigned, [traces], f, gamma, frequency_chunk, name, _units(traces))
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
    """S(first) conj(S(second)), whose phase is 2 pi f times how much later `second` is.

    That holds where both traces' arrivals overlap. `align` makes them: it moves each voice of `second` onto
    that of `first`. Both need the same `time`; their other dimensions are broadcast.
    """
    one, two = _traces_of(first), _traces_of(second)
    time, other = one.coords["time"].values, two.coords["time"].values
    if time.size != other.size or np.abs(time - other).max() > 1e-3 * sample_interval(one):
        raise InputError("first and second have different times. Select the same samples of both.")
    for dim in set(one.dims) & set(two.dims):
        if one.sizes[dim] != two.sizes[dim]:
            raise InputError(
                f"first has {one.sizes[dim]} along {dim} and second {two.sizes[dim]}. Give as many of each."
            )
    f, units = _checked(frequency, one), f"{_units(one)} {_units(two)}".replace("1 1", "1")
    function = kernel.aligned_cross if align else _plain_cross
    return _apply(function, [one, two], f, gamma, frequency_chunk, "cross_s_transform", units).drop_vars(
        "gamma"
    )


def _plain_cross(
    first: np.ndarray, second: np.ndarray, dt: float, start: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    one = kernel.s_transform(first, dt, start[0], frequency, gamma)
    return one * kernel.s_transform(second, dt, start[1], frequency, gamma).conj()


def _traces_of(data: Traces) -> xr.DataArray:
    """Real traces with time last. A survey's geometry becomes coordinates, and dead traces are zero."""
    if isinstance(data, xr.Dataset):
        if {"shot", "channel"} <= set(data.dims) or "live" not in data or "amplitude" not in data:
            data = as_survey(data)
        geometry = [name for name in ("source_x", "receiver_x", "start_time") if name in data]
        live, data = data.variables["live"], data.set_coords(geometry)["amplitude"]
        if hasattr(live.data, "dask") or not live.values.all():
            data = data.copy(deep=False, data=data.variable.where(live, 0).transpose(*data.dims).data)
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Expected a survey or a DataArray, got {type(data).__name__}. Make a survey with from_numpy."
        )
    if "time" not in data.dims or "time" not in data.coords or data.coords["time"].dtype.kind not in "fiu":
        raise InputError("The traces need a dimension `time`, with its coordinate in seconds.")
    if data.dtype.kind not in "fiu" or "frequency" in data.dims:
        raise InputError(f"The traces are {data.dtype} over {data.dims}. Give real samples, not a transform.")
    if data.size == 0:
        raise InputError(f"The traces have shape {data.shape}. Select at least one.")
    return data.transpose(..., "time")


def _units(data: xr.DataArray) -> str:
    return str(data.attrs.get("units", "1"))


def _fourier_frequencies(traces: xr.DataArray) -> np.ndarray:
    return np.fft.rfftfreq(traces.sizes["time"], sample_interval(traces))


def _checked(frequency: ArrayLike | None, traces: xr.DataArray, zero: bool = False) -> np.ndarray:
    if frequency is None:
        return _fourier_frequencies(traces)[1:]
    f, dt = np.atleast_1d(np.asarray(frequency, float)), sample_interval(traces)
    grid.checked_frequency(np.where(f == 0, 0.5 / dt, f) if zero else f, dt)
    return f


def _starts(traces: xr.DataArray) -> Any:
    """The time of each trace's first sample."""
    sizes = {dim: size for dim, size in traces.sizes.items() if dim != "time"}
    own = traces.coords.variables.get("start_time", xr.Variable((), 0.0))
    return own.set_dims(sizes).transpose(*sizes).data + float(traces.coords.variables["time"].values[0])


def _apply(
    function: Callable[..., np.ndarray],
    inputs: list[xr.DataArray],
    frequency: np.ndarray,
    gamma: float,
    chunk: int | None,
    name: str,
    units: str,
    real: bool = False,
) -> xr.DataArray:
    """Run a kernel over one set of traces, or over two that are broadcast, and label its result."""
    gamma, chunk = checked_gamma(gamma), checked_chunk(chunk, "frequency_chunk")
    sizes = {dim: size for traces in inputs for dim, size in traces.sizes.items() if dim != "time"}
    coords = {
        key: value
        for traces in inputs[::-1]
        for key, value in traces.coords.variables.items()
        if value.dims or key not in sizes
    }
    lead, samples = list(sizes), inputs[0].sizes["time"]
    single = all(traces.dtype == np.float32 for traces in inputs)
    dtype = np.result_type(np.float32 if single else np.float64, np.float32 if real else np.complex64)
    arrays = [traces.variable.set_dims({**sizes, "time": samples}).data for traces in inputs]
    arrays += [xr.Variable(traces.dims[:-1], _starts(traces)).set_dims(sizes).data for traces in inputs]
    block = partial(_block, function=function, dt=sample_interval(inputs[0]), gamma=gamma, dtype=dtype)
    if any(hasattr(array, "dask") for array in arrays):
        values = _lazily(block, arrays, frequency, chunk, dtype)
    else:
        check_fits(prod(sizes.values()) * frequency.size * samples * dtype.itemsize)
        values = block(frequency, *map(np.asarray, arrays))
    # A store's chunk sizes, remembered in the encoding, would clash with the result's when it is written.
    labels: dict[Any, Any] = {key: (value.dims, value.data, value.attrs) for key, value in coords.items()}
    labels["time"] = ("time", coords["time"].values, {"units": "s", **coords["time"].attrs})
    labels["frequency"] = ("frequency", frequency, {"units": "Hz"})
    labels["gamma"] = ((), gamma, {"units": "1", "long_name": "window width in periods"})
    return xr.DataArray(values, labels, (*lead, "frequency", "time"), name=name, attrs={"units": units})


def _lazily(block: Any, arrays: list[Any], frequency: np.ndarray, chunk: int | None, dtype: np.dtype) -> Any:
    import dask.array as da

    count = len(arrays) // 2
    model = next((array for array in arrays[:count] if hasattr(array, "dask")), arrays[0])
    model = da.asarray(model).rechunk({-1: -1})
    *lead, time, row = range(model.ndim + 1)
    chunk = chunk or max(1, BLOCK_BYTES // (prod(model.chunksize) * dtype.itemsize))
    indexed: list[Any] = [da.from_array(frequency, chunks=chunk), (row,)]
    for array in map(da.asarray, arrays):
        indexed += [array.rechunk(model.chunks[: array.ndim]), (*lead, time)[: array.ndim]]
    meta = np.empty((0,) * (model.ndim + 1), dtype)
    return da.blockwise(block, (*lead, row, time), *indexed, token="s-transform", meta=meta)


def _block(
    frequency: np.ndarray,
    *arrays: np.ndarray,
    function: Callable[..., np.ndarray],
    dt: float,
    gamma: float,
    dtype: np.dtype,
) -> np.ndarray:
    count = len(arrays) // 2
    *lead, samples = arrays[0].shape
    traces = [
        array.reshape(-1, samples).astype(np.finfo(dtype).dtype, copy=False) for array in arrays[:count]
    ]
    if not all(np.isfinite(each).all() for each in traces):
        raise InputError("The traces hold NaN or infinite samples. Replace them, as with fillna(0).")
    start = np.ravel(arrays[1]) if count == 1 else np.reshape(arrays[count:], (count, -1))

    def group(rows: slice, *into: np.ndarray) -> np.ndarray:
        return function(*(each[rows] for each in traces), dt, start[..., rows], frequency, gamma, *into)

    if function is kernel.s_transform and lead:
        # It costs so little that a copy of its result would double its time, so it is kept as it is made:
        # with the traces of one shot side by side in memory.
        shots = np.empty((prod(lead[:-1]), frequency.size, samples, lead[-1]), dtype)
        for number, shot in enumerate(shots):
            group(slice(number * lead[-1], (number + 1) * lead[-1]), shot)
        return np.moveaxis(shots.reshape(*lead[:-1], *shots.shape[1:]), -1, -3)
    if len(traces[0]) <= _GROUP:
        return group(slice(None)).reshape(*lead, frequency.size, samples)
    out = np.empty((len(traces[0]), frequency.size, samples), dtype)
    for first in range(0, len(out), _GROUP):
        out[first : first + _GROUP] = group(slice(first, first + _GROUP))
    return out.reshape(*lead, frequency.size, samples)


def _summed_block(
    transform: np.ndarray, start: np.ndarray, frequency: np.ndarray, *, dt: float, gamma: float
) -> np.ndarray:
    flat = transform.reshape(-1, *transform.shape[-2:])
    summed = kernel.summed_voices(np.where(np.isnan(flat), 0, flat), dt, np.ravel(start), frequency, gamma)
    return summed.reshape(*transform.shape[:-2], 1, -1)


def _deconvolved_block(summed: np.ndarray, *, gamma: float) -> np.ndarray:
    return kernel.deconvolved(summed.reshape(-1, summed.shape[-1]), gamma).reshape(summed.shape)
