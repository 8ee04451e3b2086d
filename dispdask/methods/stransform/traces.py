"""Running a time-frequency kernel over any array of traces, at once or in Dask blocks."""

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


def traces_of(data: Traces) -> xr.DataArray:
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


def units_of(data: xr.DataArray) -> str:
    return str(data.attrs.get("units", "1"))


def fourier_frequencies(traces: xr.DataArray) -> np.ndarray:
    return np.fft.rfftfreq(traces.sizes["time"], sample_interval(traces))


def checked_frequencies(frequency: ArrayLike | None, traces: xr.DataArray, zero: bool = False) -> np.ndarray:
    if frequency is None:
        return fourier_frequencies(traces)[1:]
    f, dt = np.atleast_1d(np.asarray(frequency, float)), sample_interval(traces)
    grid.checked_frequency(np.where(f == 0, 0.5 / dt, f) if zero else f, dt)
    return f


def first_times(traces: xr.DataArray) -> Any:
    """The time of each trace's first sample."""
    sizes = {dim: size for dim, size in traces.sizes.items() if dim != "time"}
    own = traces.coords.variables.get("start_time", xr.Variable((), 0.0))
    return own.set_dims(sizes).transpose(*sizes).data + float(traces.coords.variables["time"].values[0])


def transformed(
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
    arrays += [xr.Variable(traces.dims[:-1], first_times(traces)).set_dims(sizes).data for traces in inputs]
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
