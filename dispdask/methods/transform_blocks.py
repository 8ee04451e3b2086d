"""Running a transform over a survey's shots, at once or in Dask blocks, and checking its arguments."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.methods import grid
from dispdask.methods.shots import Shots
from dispdask.methods.table import method_named

# A lazy block's result: large enough to outweigh a task's overhead, small enough for any worker.
BLOCK_BYTES = 32 << 20
_MOST_BYTES = 4 << 30


def checked_gamma(gamma: float) -> float:
    method_named("sfk", {"gamma": gamma})
    return float(gamma)


def checked_chunk(chunk: int | None, name: str) -> int | None:
    if chunk is not None and (
        isinstance(chunk, bool) or not isinstance(chunk, int | np.integer) or chunk < 1
    ):
        raise InputError(f"{name} is {chunk!r}. Give a whole number, 1 or more.")
    return chunk


def check_fits(size: int) -> None:
    """Refuse to compute at once a result of this many bytes, if a laptop would not hold it."""
    if size > _MOST_BYTES:
        raise InputError(
            f"The result would take {size / 1e9:,.1f} GB. Give fewer frequencies or traces, "
            "or make the input lazy with .chunk(shot=1)."
        )


def frequencies_for(shots: Shots, frequency: ArrayLike | None) -> np.ndarray:
    """The frequencies asked for, checked, or those of a default image."""
    if len(shots.source_x) == 0:
        raise InputError("The survey has no shots. Select at least one.")
    if frequency is None:
        duration = shots.amplitude.shape[-1] * shots.dt
        frequency = grid.frequency_axis(*grid.frequency_range(shots.dt, duration, []))
    return grid.checked_frequency(frequency, shots.dt)


def signed_axis(values: ArrayLike, name: str, units: str) -> np.ndarray:
    """An axis of at least two finite values, of either sign, that rise or fall throughout."""
    axis = np.asarray(values, float)
    if axis.ndim != 1 or axis.size < 2 or not np.isfinite(axis).all():
        raise InputError(f"{name} must be a list of at least two finite values, in {units}.")
    if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
        raise InputError(f"{name} is out of order or repeats a value. Give it rising or falling.")
    return axis


def is_lazy(shots: Shots) -> bool:
    return any(hasattr(array, "dask") for array in shots[:5])


def shot_operands(shots: Shots) -> list[Any]:
    """The shots' arrays and their indices, as `blockwise` takes them, in blocks of one whole shot."""
    import dask.array as da

    indexed: list[Any] = []
    for array in map(da.asarray, shots[:5]):
        indexed += [array.rechunk((1, -1, -1)[: array.ndim]), "sct"[: array.ndim]]
    return indexed


def map_shots(
    function: Callable[..., np.ndarray],
    shots: Shots,
    axes: Sequence[tuple[np.ndarray, int]],
    tail: tuple[int, ...],
    *,
    lazy: bool,
) -> Any:
    """Stack `function(shots, shot, *axes)`, a float32 array of shape (*axes, *tail), over the shots.

    Each axis is its values and, for a lazy result, how many go in a block. A block holds one shot.
    """
    block = partial(_block, function=function, times=shots[5:])
    if not lazy:
        check_fits(4 * len(shots.source_x) * prod(values.size for values, _ in axes) * prod(tail))
        return block(*shots[:5], *(values for values, _ in axes))
    import dask.array as da

    indexed = shot_operands(shots)
    blocked, whole = "fu"[: len(axes)], "xyz"[: len(tail)]
    for (values, chunk), index in zip(axes, blocked, strict=True):
        indexed += [da.from_array(values, chunks=chunk), index]
    return da.blockwise(
        block,
        f"s{blocked}{whole}",
        *indexed,
        new_axes=dict(zip(whole, tail, strict=True)),
        concatenate=True,
        align_arrays=False,  # they are aligned, and Dask would warn of the blocks that the axes add
        token="transform",
        meta=np.empty((0,) * (1 + len(axes) + len(tail)), np.float32),
    )


def _block(
    *arrays: np.ndarray, function: Callable[..., np.ndarray], times: tuple[float, float]
) -> np.ndarray:
    shots = Shots._make([*arrays[:5], *times])
    each = [function(shots, shot, *arrays[5:]) for shot in range(len(shots.source_x))]
    return each[0][None] if len(each) == 1 else np.stack(each)


def shot_coords(survey: xr.Dataset) -> dict[str, Any]:
    """The labels of a result's shots: their numbers, sources and spreads."""
    receiver_x, metres = survey.variables["receiver_x"].data, {"units": "m"}
    numbers = survey.variables["shot"].values if "shot" in survey.coords else np.arange(len(receiver_x))
    return {
        "shot": ("shot", numbers, {"units": "1"}),
        "source_x": ("shot", survey.variables["source_x"].data, metres),
        "spread_start": ("shot", np.nanmin(receiver_x, axis=1), metres),
        "spread_end": ("shot", np.nanmax(receiver_x, axis=1), metres),
    }
