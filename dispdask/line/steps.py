"""Steps along the line: functions of a run of positions and its neighbours, such as picking and inversion.

`take_steps` computes them at once or as Dask blocks. `run` computes the same spans with the same functions.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.io.options import Options
from dispdask.line.graph import Rows, is_lazy, joined_rows, lazy_rows, row_keys, small_arrays, whole_rows
from dispdask.line.schema import PLACE
from dispdask.storage.variable import Variable
from dispdask.survey.schema import MAP_ATTRIBUTES

# Long enough to hide a task's overhead, short enough that a kill loses little.
BLOCK_SECONDS = 1.0
# A block holds its inputs whole, and a position's images are about a megabyte.
MOST_POSITIONS = 32


class Span(NamedTuple):
    """The positions that one call gives, and all that it reads. Both are indices."""

    own: range
    around: range

    @property
    def inside(self) -> slice:
        """`own`, among the rows of `around`."""
        return slice(self.own.start - self.around.start, self.own.stop - self.around.start)


@dataclass(frozen=True)
class Step:
    name: str
    version: int  # raised when the algorithm changes, so that a stored run redoes this step
    options: Options
    # (the rows around, the own ones among them, options) -> the variables of `writes` for the own rows.
    # The rows are in memory, of one line, and in order. A variable that is left out takes its default.
    compute: Callable[[xr.Dataset, slice, Any], Mapping[str, Any]]
    reads: tuple[str, ...]  # of the input and of earlier steps; it is given those that exist
    writes: Mapping[str, Variable]
    # One line's ascending positions -> the least spans that are computed, in order, owning each once.
    spans: Callable[[np.ndarray], Iterable[Span]]
    seconds: float  # a guess, for one position
    axes: Mapping[str, np.ndarray] = field(default_factory=dict)  # the dimensions that it adds
    joins: bool = True  # neighbouring spans give the same in one call, since extra rows change nothing

    @property
    def identity(self) -> tuple:
        """All that decides what it makes of its input."""
        return self.name, self.version, self.options, sorted(self.writes)

    def rows(self, around: xr.Dataset, own: slice) -> Rows:
        """`compute`, as plain arrays of the schema's types."""
        found = self.compute(around, own, self.options)
        sizes = self.sizes(around) | {"position": own.stop - own.start}
        return {
            name: np.asarray(found[name], variable.dtype) if name in found else variable.blank(sizes)
            for name, variable in self.writes.items()
        }

    def sizes(self, data: xr.Dataset) -> dict[str, int]:
        return {str(dim): n for dim, n in data.sizes.items()} | {d: a.size for d, a in self.axes.items()}

    def all_spans(self, line: np.ndarray, position: np.ndarray) -> Iterator[Span]:
        """For positions in order of line and then of distance. No span reaches into another line."""
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(line)) + 1).tolist(), line.size]):
            for span in self.spans(position[first:stop]) if stop > first else ():
                yield Span(*(range(rows.start + first, rows.stop + first) for rows in span))

    def blocks(self, spans: Iterable[Span], line: np.ndarray) -> Iterator[list[Span]]:
        """Runs of neighbouring spans that make one call."""
        most = min(MOST_POSITIONS, BLOCK_SECONDS / self.seconds) if self.joins else 0
        block: list[Span] = []
        for span in spans:
            if block and (
                span.own.start != block[-1].own.stop
                or span.own.stop - block[0].own.start > most
                or line[span.own.start] != line[block[0].own.start]
            ):
                yield block
                block = []
            block.append(span)
        if block:
            yield block


def joined(spans: Sequence[Span]) -> Span:
    around = range(min(span.around.start for span in spans), max(span.around.stop for span in spans))
    return Span(range(spans[0].own.start, spans[-1].own.stop), around)


def with_neighbours(position: np.ndarray, count: int = 0) -> Iterator[Span]:
    """Each position, read with this many to each side."""
    for index in range(position.size):
        yield Span(
            range(index, index + 1), range(max(0, index - count), min(position.size, index + count + 1))
        )


def within_reach(position: np.ndarray, reach: float) -> Iterator[Span]:
    """Each position, read with all that are no farther than `reach` metres."""
    starts, stops = (
        np.searchsorted(position, position - reach),
        np.searchsorted(position, position + reach, "right"),
    )
    for index, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
        yield Span(range(index, index + 1), range(start, stop))


def dependence(steps: Sequence[Step], line: np.ndarray, position: np.ndarray) -> np.ndarray:
    """(start or stop, position): the run of the input's rows from which each position's result follows."""
    reach = np.arange(position.size) + np.array([[0], [1]])
    for step in steps:
        before = reach.copy()
        for own, around in step.all_spans(line, position):
            start, stop = before[:, around.start : around.stop]
            reach[:, own.start : own.stop] = [[start.min()], [stop.max()]]
    return reach


def step_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that say how the images were made. Every step is given them, and passes them on."""
    return {name: attrs[name] for name in ("method", "window", "motion", *MAP_ATTRIBUTES) if name in attrs}


def lines_of(data: xr.Dataset) -> np.ndarray:
    line = (
        small_arrays({"line": data.variables["line"].data}, None)["line"] if "line" in data.variables else 1
    )
    return np.broadcast_to(line, data.sizes["position"])


def take_steps(steps: Sequence[Step], data: xr.Dataset) -> xr.Dataset:
    """What the last step writes, for the positions of `data` in their order. It is lazy if `data` is."""
    order = np.lexsort((data.variables["position"].values, lines_of(data)))
    if (np.diff(order) < 0).any():
        return take_steps(steps, data.isel(position=order)).isel(position=np.argsort(order))
    written: dict[str, xr.Variable] = {}
    for step in steps:
        axes = {dim: (dim, axis, {"units": "1"}) for dim, axis in step.axes.items()}
        written = _take(step, data)
        data = data.drop_dims(set(axes) & set(data.dims)).assign_coords(axes).assign(written)
    dims = {dim for variable in written.values() for dim in variable.dims}
    coords = {n: v for n, v in data.coords.variables.items() if n in dims or n in PLACE}
    return xr.Dataset(
        written | {n: data.variables[n] for n in PLACE if n in data.data_vars},
        coords,
        step_attributes(data.attrs),
    )


def _take(step: Step, data: xr.Dataset) -> dict[str, xr.Variable]:
    line, position = lines_of(data), data.variables["position"].values
    spans = [joined(block) for block in step.blocks(step.all_spans(line, position), line)]
    read = {n: data.variables[n].transpose("position", ...) for n in step.reads if n in data.variables}
    dims = {name: variable.dims for name, variable in read.items()}
    axes = {d: data.variables[d].values for d in data.dims if d != "position" and d in data.variables}
    block = partial(_block, step, dims, axes, step_attributes(data.attrs))
    arrays = [variable.data for variable in read.values()]
    if spans and any(map(is_lazy, arrays)):
        arrays = [whole_rows(array) for array in arrays]
        tasks = []
        for span in spans:
            keys, rows = zip(*(row_keys(array, span.around) for array in arrays), strict=True)
            tasks.append((partial(_lazy_block, block, position[span.around], span.inside, rows), *keys))
        counts = [len(span.own) for span in spans]
        return lazy_rows(step.name, {}, tasks, counts, step.writes, step.sizes(data), arrays)
    parts = [
        block(position[span.around], span.inside, [a[span.around.start : span.around.stop] for a in arrays])
        for span in spans
    ]
    whole = joined_rows(parts) if parts else {n: v.blank(step.sizes(data)) for n, v in step.writes.items()}
    return {name: xr.Variable(v.dims, whole[name], v.attrs) for name, v in step.writes.items()}


def _block(
    step: Step,
    dims: dict[str, tuple],
    axes: dict[Any, np.ndarray],
    attrs: dict[str, Any],
    position: np.ndarray,
    own: slice,
    arrays: list[np.ndarray],
) -> Rows:
    data = {name: (dims[name], values) for name, values in zip(dims, arrays, strict=True)}
    return step.rows(xr.Dataset(data, {"position": position, **axes}, attrs), own)


def _lazy_block(
    block: Callable[..., Rows], position: np.ndarray, own: slice, rows: tuple[slice, ...], *chunks: list
) -> Rows:
    return block(position, own, [np.concatenate(some)[part] for some, part in zip(chunks, rows, strict=True)])
