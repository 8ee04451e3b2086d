"""Sums over a record's segments, as Dask tasks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dispdask.noise.segments import Segments

Sums = TypeVar("Sums", bound=tuple)


def added(one: Sums, other: Sums) -> Sums:
    """Named tuples of arrays, field by field."""
    return type(one)(*(a + b for a, b in zip(one, other, strict=True)))


class Graph:
    """Tasks over a (channel, time) Dask array, whose chunks are taken as they are."""

    def __init__(self, name: str, samples: Any, *settings: Any) -> None:
        from dask.base import tokenize

        self.name, self.samples = f"{name}-{tokenize(samples.name, *settings)}", samples
        self.tasks: dict[Any, Any] = {}
        self._edges = [np.cumsum([0, *sizes]) for sizes in samples.chunks]

    def add(self, kind: str, function: Callable[..., Any], *keys: Any) -> tuple:
        key = (f"{kind}-{self.name}", len(self.tasks))
        self.tasks[key] = (function, *keys)
        return key

    def summed(
        self, function: Callable[..., Any], channels: np.ndarray, segments: Segments, batches: Sequence[range]
    ) -> tuple:
        """The key of the sum over `batches` of function(traces of `channels`, starts)."""
        rows = np.searchsorted(self._edges[0], channels, "right") - 1
        total = None
        for batch in batches:
            span, starts = segments.span(batch)
            first, last = np.searchsorted(self._edges[1], [span.start, span.stop - 1], "right") - 1
            places, keys = [], []
            for i in np.unique(rows).tolist():
                for j in range(first, last + 1):
                    own = np.flatnonzero(rows == i)
                    places.append((own, channels[own] - self._edges[0][i], self._edges[1][j] - span.start))
                    keys.append((self.samples.name, i, j))
            key = self.add(
                "sums", partial(_of_chunks, function, (len(channels), len(span)), places, starts), *keys
            )
            total = key if total is None else self.add("add", added, total, key)
        assert total is not None
        return total

    def arrays(self, chunks: dict[str, tuple[list[tuple], tuple, Any]]) -> dict[str, Any]:
        """By name, from the tasks of its chunks along the first axis, all its chunks' sizes, and its type."""
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        shared = HighLevelGraph.from_collections(self.name, self.tasks, [self.samples])
        arrays = {}
        for name, (tasks, sizes, dtype) in chunks.items():
            own = f"{name}-{self.name}"
            layer = {(own, index, *[0] * (len(sizes) - 1)): task for index, task in enumerate(tasks)}
            graph = HighLevelGraph({**shared.layers, own: layer}, {**shared.dependencies, own: {self.name}})
            arrays[name] = da.Array(graph, own, sizes, meta=np.empty((0,) * len(sizes), dtype))
        return arrays


def _of_chunks(
    function: Callable[..., Any],
    shape: tuple[int, int],
    places: list[tuple],
    starts: np.ndarray,
    *chunks: np.ndarray,
) -> Any:
    traces = np.empty(shape, np.float32)
    for (rows, taken, at), chunk in zip(places, chunks, strict=True):
        first, stop = max(at, 0), min(at + chunk.shape[1], shape[1])
        traces[_sliced(rows), first:stop] = chunk[_sliced(taken), first - at : stop - at]
    return function(traces, starts)


def _sliced(index: np.ndarray) -> Any:
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


def summed(
    function: Callable[[np.ndarray, np.ndarray], Sums],
    read: Callable[[range], np.ndarray],
    segments: Segments,
    batches: Sequence[range],
) -> Sums:
    """What `Graph.summed` gives, at once. `read` gives the traces of a span of samples."""
    total = None
    for batch in batches:
        span, starts = segments.span(batch)
        sums = function(read(span), starts)
        total = sums if total is None else added(total, sums)
    assert total is not None
    return total


def reader(samples: np.ndarray, channels: np.ndarray) -> Callable[[range], np.ndarray]:
    return lambda span: samples[_sliced(channels), span.start : span.stop]
