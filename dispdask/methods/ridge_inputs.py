"""What the methods that read ridges share: checks of options, and a loop over leading dimensions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels.gather import ON_THE_SOURCE, side_channels
from dispdask.methods.shots import Shots
from dispdask.methods.transform_blocks import frequencies_for


def rising_frequencies(shots: Shots, frequency: ArrayLike | None) -> np.ndarray:
    f = frequencies_for(shots, frequency)
    if (np.diff(f) <= 0).any():
        raise InputError("frequency is out of order or repeats a value. Give it rising.")
    return f


def checked_number(value: Any, name: str, low: float, high: float) -> float:
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (number and np.isfinite(value) and low <= value <= high):
        limits = f" from {low:g}" * (low > -np.inf) + (
            f" to {high:g}" if high < np.inf else " up" * (low > -np.inf)
        )
        raise InputError(f"{name} is {value!r}. Give a number{limits}.")
    return float(value)


def checked_pair(values: Any, name: str, example: str) -> tuple[float, float]:
    """Two numbers, the smaller first."""
    try:
        low, high = (float(value) for value in values)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high or isinstance(values, str):
        raise InputError(f"{name} is {values!r}. Give two numbers, the smaller first, such as {example}.")
    return low, high


def slowness_bounds(velocity: Sequence[float], name: str) -> tuple[float, float]:
    low, high = checked_pair(velocity, name, "(100, 800)")
    if low <= 0 <= high:
        raise InputError(
            f"{name} is {velocity!r}, which includes 0 m/s. Give positive bounds, or negative ones for waves "
            "that travel toward the source."
        )
    return 1 / high, 1 / low


def longer_side(receiver_x: np.ndarray, source_x: float, live: np.ndarray, among: slice) -> np.ndarray:
    """The live channels on the source's fuller side, nearest first; none if they span no distance."""
    usable = np.zeros_like(live)
    usable[among] = live[among]
    side = max((side_channels(receiver_x, source_x, usable, direction) for direction in (1, -1)), key=len)
    return side if side.size and np.ptp(receiver_x[side]) > ON_THE_SOURCE else side[:0]


def described(dims: Any, values: Any, units: str, meaning: str) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": meaning})


def each(
    function: Callable[..., Any],
    inputs: Sequence[tuple[xr.DataArray, Sequence[str]]],
    outputs: Sequence[tuple[Sequence[str], type]],
    sizes: dict[str, int] | None = None,
) -> tuple[xr.DataArray, ...]:
    """Call `function` on the named dimensions of each input, for every index of the others; lazily on Dask.

    `outputs` are its results' dimensions and types, and `sizes` the lengths of the new dimensions. The
    results have no coordinates.
    """
    arrays = [xr.DataArray(array.variable) for array, _ in inputs]
    whole = [
        array if array.chunks is None else array.chunk(dict.fromkeys(core, -1))
        for array, (_, core) in zip(arrays, inputs, strict=True)
    ]
    results = xr.apply_ufunc(
        function,
        *whole,
        input_core_dims=[list(core) for _, core in inputs],
        output_core_dims=[list(core) for core, _ in outputs],
        output_dtypes=[dtype for _, dtype in outputs],
        vectorize=True,
        keep_attrs=False,
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes or {}, "allow_rechunk": True},
    )
    return results if isinstance(results, tuple) else (results,)
