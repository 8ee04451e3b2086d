"""Reading a run's results: lazily for users, and a few windows at a time for pages."""

import os
from collections.abc import Iterable
from copy import copy
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.line.schema import PLACE
from dispdask.results import version_one
from dispdask.results.corrections.overlay import Overlay, patched
from dispdask.results.output import Output
from dispdask.results.store import CHUNK_ROWS, OWNED, PLANES, picked_attributes, variables_of
from dispdask.storage.arrays import StoredArray, lazy_array
from dispdask.storage.records import fingerprint

_READS_KEPT = 256
_PLACE_COORDS = tuple(name for name in PLACE if name != "elevation")


class Arrays:
    """The finished stages' arrays, as they were computed."""

    def __init__(self, out: Output, root: dict[str, Any]) -> None:
        self.out, self.root, self._opened = out, root, dict[str, StoredArray]()
        self.stages = [stage for stage in OWNED if stage in root["complete"]]
        self._written = {name for stage in self.stages for name in root["arrays"][stage]}
        self.variables = variables_of(self.stages, self._written)
        self.axes = {name: self.array(name)[:] for name, v in self.variables.items() if v.dims == (name,)}
        self.sizes = {name: axis.size for name, axis in self.axes.items()}

    def array(self, name: str) -> StoredArray:
        if name not in self._opened:
            self._opened[name] = StoredArray(self.out.results, name)
        return self._opened[name]

    def is_stored(self, name: str) -> bool:
        """Otherwise the release that wrote this did not have it, and it reads as its default."""
        return name in self._written

    def read(self, name: str, rows: Any) -> np.ndarray:
        if self.is_stored(name):
            return self.array(name)[rows]
        position = self.axes["position"][rows]
        blank = self.variables[name].blank(self.sizes | {"position": position.size})
        return blank if position.ndim else blank[0]


class StoredResults:
    """A run's results with users' corrections, read a few windows at a time and without Dask."""

    def __init__(self, out: Output) -> None:
        root = picked_attributes(out)
        self.out, self.arrays = out, Arrays(out, root | version_one.attributes_of(out, root))
        self.variables = self.arrays.variables
        # A window's neighbours share its chunks, and in object storage each read is a wait.
        self._chunk = lru_cache(_READS_KEPT)(
            lambda name, first: self.arrays.read(name, slice(first, first + CHUNK_ROWS))
        )
        self.position, self.frequency, self.velocity = (self.arrays.axes[d] for d in PLANES["image"].dims)
        self.line = self.arrays.read("line", slice(None))
        self._lay_corrections()

    def _read(self, name: str, indices: np.ndarray) -> np.ndarray:
        chunks, within = np.divmod(indices, CHUNK_ROWS)
        if name in PLANES or not indices.size or np.ptp(chunks):
            return self.arrays.read(name, indices)
        return np.asarray(self._chunk(name, int(chunks[0]) * CHUNK_ROWS)[within])

    def _lay_corrections(self) -> None:
        root = self.arrays.root
        self.overlay = Overlay(self.out, root, self.arrays.axes, self.line, self._read)
        self.axes = self.arrays.axes | {"mode": np.arange(self.overlay.modes)}
        self.attributes: dict[str, Any] = root | {"notes": [*root.get("notes", []), *self.overlay.notes]}

    def corrected_anew(self) -> "StoredResults":
        """The same stored results, with the corrections as they are now."""
        fresh = copy(self)
        fresh._lay_corrections()
        return fresh

    def nearest(self, position: float, line: int | None = None) -> int:
        """On the first line, unless another is named."""
        on_line = self.line == (self.line[0] if line is None else line)
        return int(np.where(on_line, np.abs(self.position - position), np.inf).argmin())

    def rows(
        self, indices: np.ndarray, names: Iterable[str] | None = None, corrected: bool = True
    ) -> xr.Dataset:
        """These windows' variables; by default, all but the images and those by window length."""
        if names is None:
            plain = (name for name, variable in self.variables.items() if "length" not in variable.dims)
            names = [name for name in plain if name not in PLANES and name not in self.axes]
        data = {}
        for name in names:
            patches = self.overlay.patches(name) if corrected else {}
            values = patched(self._read(name, indices), indices.tolist(), name, patches, self.overlay.modes)
            data[name] = self.variables[name].dims, values, self.variables[name].attrs
        axes = self.axes | {"position": self.position[indices]}
        dims = dict.fromkeys(dim for own, _, _ in data.values() for dim in own)
        return xr.Dataset(data, {dim: (dim, axes[dim], self.variables[dim].attrs) for dim in dims})

    def window(self, index: int, corrected: bool = True) -> xr.Dataset:
        return self.rows(np.array([index]), corrected=corrected).isel(position=0)

    def image(self, index: int) -> xr.DataArray:
        return xr.DataArray(
            self.arrays.read("image", index), [(d, self.axes[d]) for d in PLANES["image"].dims[1:]]
        )

    def lazy(self, name: str) -> Any:
        import dask.array as da

        variable, arrays, modes = self.variables[name], self.arrays, self.overlay.modes
        if arrays.is_stored(name):
            values = lazy_array(arrays.array(name), self.out.results, name, arrays.root["complete"])
        else:
            values = da.from_array(arrays.read(name, slice(None)), {0: CHUNK_ROWS})
        if not (rows := self.overlay.patches(name)):
            return values
        chunks = [
            (modes,) if dim == "mode" else c for dim, c in zip(variable.dims, values.chunks, strict=True)
        ]
        stamp = fingerprint(values.name, list(rows.items()), modes)
        meta = np.empty((0,) * values.ndim, values.dtype)
        block = partial(_patched_block, name, rows, modes)
        return values.map_blocks(block, chunks=chunks, meta=meta, name=f"corrected-{stamp}")


def open_results(out: str | os.PathLike[str]) -> xr.Dataset:
    """Open a run's results lazily.

    Parameters
    ----------
    out
        The run's output folder or its `results.zarr`, local or by URL.

    Returns
    -------
    xarray.Dataset
        On `position` (m): each window's stacked `image`, its curves and, after an inversion, its profile.
        The attributes `failures` and `notes` list what was set aside and what was noticed. Corrections made
        in the dashboard are applied; a corrected window has no profile until it is inverted again.

    Examples
    --------
    >>> _ = dd.run(dd.synthetic.three_layer_gather(), "out", method="phase-shift")
    >>> dd.open_results("out").phase_velocity.dims
    ('position', 'mode', 'frequency')
    """
    results = StoredResults(Output.holding(out))
    loaded = results.axes | {name: results.arrays.read(name, slice(None)) for name in _PLACE_COORDS}
    variables = {
        name: xr.Variable(
            variable.dims, loaded[name] if name in loaded else results.lazy(name), variable.attrs
        )
        for name, variable in results.variables.items()
    }
    return xr.Dataset(variables, attrs=results.attributes).set_coords(_PLACE_COORDS)


def _patched_block(
    name: str, rows: dict[int, Any], modes: int, values: np.ndarray, block_info: Any = None
) -> np.ndarray:
    return patched(values, range(*block_info[0]["array-location"][0]), name, rows, modes)
