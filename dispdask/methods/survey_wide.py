"""Findings about a whole survey: each shot is measured alone, and one task decides from the small results."""

from collections.abc import Callable, Mapping, Sequence
from operator import getitem
from typing import Any

import numpy as np

from dispdask.storage.variable import Variable

Rows = dict[str, np.ndarray]  # variables by name, each with the shots first
# Samples beyond this many bytes are read again for what follows, since they could not wait in memory.
HELD_BYTES = 256 << 20


def joined(parts: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def measured_blocks(
    measure: Callable[[Rows], Rows], arrays: Mapping[str, Any]
) -> tuple[list, tuple[int, ...]]:
    """A delayed `measure` of each block of shots, and the blocks' sizes. Some of `arrays` are lazy."""
    import dask
    import dask.array as da
    from dask.graph_manipulation import clone

    lazy = {name: array for name, array in arrays.items() if hasattr(array, "dask")}
    shots = max(lazy.values(), key=lambda array: array.nbytes).chunks[0]
    if sum(array.nbytes for array in lazy.values()) > HELD_BYTES:
        arrays = {**arrays, **clone(lazy, seed="measure")}
    blocks = {
        name: da.asarray(array).rechunk((shots, *array.shape[1:])).to_delayed(optimize_graph=False).ravel()
        for name, array in arrays.items()
    }
    task = dask.delayed(measure, name=None, pure=True)
    return [task({name: blocks[name][n] for name in blocks}) for n in range(len(shots))], shots


def decided(
    measure: Callable[[Rows], Rows],
    decide: Callable[[Rows], Rows],
    arrays: Mapping[str, Any],
    schema: Mapping[str, Variable],
) -> dict[str, Any]:
    """`decide(measure(arrays))`, whose variables are on (shot) or (shot, channel). Lazy if any array is."""
    if not any(hasattr(array, "dask") for array in arrays.values()):
        return decide(measure(dict(arrays)))
    import dask
    import dask.array as da

    parts, shots = measured_blocks(measure, arrays)
    whole = dask.delayed(decide, pure=True)(dask.delayed(joined, pure=True)(parts))
    found = {}
    for name, variable in schema.items():
        shape = arrays["live"].shape[: len(variable.dims)]
        one = dask.delayed(getitem, pure=True)(whole, name)
        found[name] = da.from_delayed(one, shape, variable.dtype).rechunk({0: shots})
    return found
