"""Dask graphs whose tasks each give several variables for a run of positions."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from dispdask.storage.variable import Variable

Rows = dict[str, np.ndarray]  # variables by name, each with the positions first


def is_lazy(array: Any) -> bool:
    return hasattr(array, "dask")


def small_arrays(arrays: dict[str, Any], samples: Any) -> Rows:
    """Load them here, unless a cluster holds them or they are derived from a survey's `samples`."""
    lazy = [array for array in arrays.values() if is_lazy(array)]
    if not lazy:
        return arrays
    import dask
    from distributed import futures_of

    elsewhere = futures_of(lazy) or any(getattr(samples, "name", "") in array.dask.layers for array in lazy)
    return dask.compute(arrays, **({} if elsewhere else {"scheduler": "synchronous"}))[0]


def joined_rows(parts: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def whole_rows(array: Any) -> Any:
    """A Dask array that is chunked along its first dimension alone."""
    import dask.array as da

    if not is_lazy(array):
        return da.from_array(array, chunks=(1024, *array.shape[1:]))
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def row_keys(array: Any, rows: range) -> tuple[list[tuple], slice]:
    """The chunks of a `whole_rows` array that hold these rows, and where the rows lie among them."""
    starts = np.cumsum((0, *array.chunks[0]))
    first, last = (np.searchsorted(starts, [rows[0], rows[-1]], "right") - 1).tolist()
    keys = [(array.name, number, *(0,) * (array.ndim - 1)) for number in range(first, last + 1)]
    return keys, slice(rows.start - starts[first], rows.stop - starts[first])


def lazy_rows(
    label: str,
    earlier: dict,
    tasks: Sequence[tuple],
    counts: Sequence[int],
    schema: Mapping[str, Variable],
    sizes: Mapping[str, int],
    inputs: Sequence[Any],
) -> dict[str, xr.Variable]:
    """The variables of `schema`, from tasks that each give `counts` of its rows.

    They draw on the chunks of `inputs`, and on the `earlier` tasks.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    def array(name: str, layer: dict, sources: Sequence[Any], shape: list[int], dtype: str) -> Any:
        graph = HighLevelGraph.from_collections(name, layer, sources)
        meta = np.empty((0,) * (1 + len(shape)), dtype)
        return da.Array(graph, name, (tuple(counts), *((n,) for n in shape)), meta=meta)

    token = tokenize(tasks)
    key = f"{label}-{token}"
    blocks = array(
        key, earlier | {(key, number): task for number, task in enumerate(tasks)}, inputs, [], "object"
    )
    variables = {}
    for name, variable in schema.items():
        own, shape = f"{name}-{token}", [sizes[dim] for dim in variable.dims[1:]]
        layer = {(own, n, *(0,) * len(shape)): (itemgetter(name), (key, n)) for n in range(len(tasks))}
        variables[name] = xr.Variable(
            variable.dims, array(own, layer, [blocks], shape, variable.dtype), variable.attrs
        )
    return variables
