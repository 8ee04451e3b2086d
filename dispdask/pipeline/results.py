"""The results store: its variables, which stage owns which, and how it is opened."""

import os
from collections.abc import Iterable, Mapping
from copy import copy
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.engine.ledger import Ledger, fingerprint
from dispdask.errors import InputError
from dispdask.inversion.schema import SECTION
from dispdask.pipeline import corrections
from dispdask.pipeline.corrections_overlay import Overlay, patched
from dispdask.storage import arrays
from dispdask.storage.folder import Folder
from dispdask.storage.variable import Variable

STORE = "results.zarr"
# Windows in a chunk of the small arrays. An image is a chunk of its own.
BLOCK = 64
_READS_KEPT = 128

_WINDOW, _IMAGE = ("position",), ("position", "frequency", "velocity")
AXES = {
    "position": Variable(_WINDOW, "m", "middle of the window", "float64"),
    "frequency": Variable(("frequency",), "Hz", "frequency", "float64"),
    "velocity": Variable(("velocity",), "m/s", "phase velocity", "float64"),
    "window_start": Variable(_WINDOW, "m", "start of the window", "float64"),
    "window_end": Variable(_WINDOW, "m", "end of the window", "float64"),
}
IMAGES = {
    "image": Variable(_IMAGE, "1", "squared coherence, averaged over shots and sides", "float32"),
    "votes": Variable(_IMAGE, "1", "where single shots' images peak", "float32"),
    "group_slowness": Variable(_IMAGE, "s/m", "group slowness; 0 where the method gives none", "float32"),
}
WINDOWS = {
    "fold": Variable(_WINDOW, "1", "one-sided gathers in the stack", "int32", 0),
    "channels": Variable(_WINDOW, "1", "mean traces in a gather", "float32", np.nan),
    "aperture": Variable(_WINDOW, "m", "effective length of the array", "float32", np.nan),
    "alias_wavenumber": Variable(_WINDOW, "1/m", "wavenumber of the first alias", "float32", np.nan),
    "mean_offset": Variable(_WINDOW, "m", "mean distance from source to receiver", "float32", np.nan),
    "elevation": Variable(_WINDOW, "m", "elevation of the ground, where known", "float32", np.nan),
}
# In order. A stage's arrays go stale with those of any stage before it.
OWNED = {
    "images": AXES | IMAGES,
    "curves": {"mode": Variable(("mode",), "1", "mode; 0 is the fundamental", "int64")} | WINDOWS | CURVES,
    "section": {"layer": Variable(("layer",), "1", "layer, from the top", "int64")} | SECTION,
}
_LEDGER_STAGES = {"images": ("pieces", "images"), "curves": ("curves",), "section": ("section",)}
_FILES = {"curves": ("curves.csv", "report.html"), "section": ("vs.csv", "report.html")}


def discard_from(out: Folder, first: str) -> None:
    """Remove a stage's results and all that was made from them."""
    stages = list(OWNED)[list(OWNED).index(first) :]
    store = out / STORE
    attributes = arrays.root_attributes(store)
    complete = {
        stage: stamp for stage, stamp in attributes.get("complete", {}).items() if stage not in stages
    }
    Ledger(out / "work").drop("outputs", *(name for stage in stages for name in _LEDGER_STAGES[stage]))
    arrays.write_root(store, "results", **(attributes | {"complete": complete}))
    present = set(store.names())
    for stage in stages:
        for name in _FILES.get(stage, ()):
            out.delete(name)
        for name in present & set(OWNED[stage]):
            (store / name).remove()


def lay_out(out: Folder, stage: str, sizes: Mapping[str, int], known: Mapping[str, np.ndarray]) -> None:
    """Create a stage's arrays, and fill those whose values are `known`."""
    for name, variable in OWNED[stage].items():
        if name in known:
            arrays.store_array(out / STORE, name, variable, known[name])
        else:
            arrays.create_array(
                out / STORE, name, variable, sizes, {"position": 1 if name in IMAGES else BLOCK}
            )


def annotate(out: Folder, **attributes: Any) -> None:
    """Change root attributes, if they differ."""
    present = arrays.root_attributes(out / STORE)
    if present | attributes != present:
        arrays.write_root(out / STORE, "results", **(present | attributes))


def mark_complete(out: Folder, stage: str, stamp: str) -> None:
    annotate(out, complete=arrays.root_attributes(out / STORE).get("complete", {}) | {stage: stamp})


def load_rows(out: Folder, names: Mapping[str, Variable], rows: slice) -> xr.Dataset:
    """These variables for a run of windows, in memory, with their coordinates."""
    store = out / STORE
    dims = dict.fromkeys(dim for variable in names.values() for dim in variable.dims)
    coords = {
        dim: arrays.loaded_variable(store, dim, rows if dim == "position" else slice(None)) for dim in dims
    }
    return xr.Dataset({name: arrays.loaded_variable(store, name, rows) for name in names}, coords)


def _picked_attributes(out: Folder) -> dict[str, Any]:
    attributes = arrays.checked_root(out / STORE, "results")
    if "curves" not in attributes["complete"]:
        raise InputError(
            f"{out}: the run has no curves yet. See `dispdask status`, or repeat its command to resume it."
        )
    return attributes


def survey_of(out: Folder) -> Folder | None:
    """The survey store that the images were made from. One inside the output is recorded relative to it."""
    url = arrays.root_attributes(out / STORE).get("survey")
    if url is None:
        return None
    return Folder(url) if "://" in url or os.path.isabs(url) else out / url


class StoredResults:
    """A run's results with users' corrections, read a few windows at a time and without Dask."""

    def __init__(self, out: Folder) -> None:
        self.out, self._root = out, _picked_attributes(out)
        stages = [stage for stage in OWNED if stage in self._root["complete"]]
        self.variables = {name: variable for stage in stages for name, variable in OWNED[stage].items()}
        self._array = array = cache(partial(arrays.StoredArray, out / STORE))
        # A window's neighbours share its chunks, and in object storage each read is a wait.
        self._block = lru_cache(_READS_KEPT)(lambda name, first: array(name)[first : first + BLOCK])
        self._stored = lru_cache(_READS_KEPT)(self._read)
        self._axes = {name: array(name)[:] for name, v in self.variables.items() if v.dims == (name,)}
        self.position, self.frequency, self.velocity = (self._axes[name] for name in _IMAGE)
        self._lay_corrections()

    def _read(self, name: str, rows: Any) -> np.ndarray:
        indices = np.asarray(rows, int)
        if indices.size != 1 or name in IMAGES:
            return self._array(name)[indices]
        within = indices % BLOCK
        return np.asarray(self._block(name, (indices - within).item())[within])

    def _lay_corrections(self) -> None:
        out = self.out
        section = self._root["complete"].get("section")
        self.overlay = Overlay(out, self._axes, self._read, section, partial(_survey_revision, out))
        self.axes = self._axes | {"mode": np.arange(self.overlay.modes)}
        self.attributes: dict[str, Any] = self._root | {
            "notes": [*self._root.get("notes", []), *self.overlay.notes]
        }

    def corrected_anew(self) -> "StoredResults":
        """The same stored results, with the corrections as they are now."""
        fresh = copy(self)
        fresh._lay_corrections()
        return fresh

    def nearest(self, position: float) -> int:
        return int(np.abs(self.position - position).argmin())

    def rows(
        self, indices: np.ndarray, names: Iterable[str] | None = None, corrected: bool = True
    ) -> xr.Dataset:
        """These windows' variables; by default, all but the images."""
        if names is None:
            names = [name for name in self.variables if name not in IMAGES and name not in self.axes]
        rows, data = tuple(indices.tolist()), {}
        for name in names:
            patches = self.overlay.patches(name) if corrected else {}
            values = patched(self._stored(name, rows), rows, name, patches, self.overlay.modes)
            data[name] = self.variables[name].dims, values, self.variables[name].attrs
        axes = self.axes | {"position": self.position[indices]}
        dims = dict.fromkeys(dim for own, _, _ in data.values() for dim in own)
        return xr.Dataset(data, {dim: (dim, axes[dim], self.variables[dim].attrs) for dim in dims})

    def window(self, index: int, corrected: bool = True) -> xr.Dataset:
        return self.rows(np.array([index]), corrected=corrected).isel(position=0)

    def image(self, index: int) -> xr.DataArray:
        return xr.DataArray(self._array("image")[index], [(dim, self.axes[dim]) for dim in _IMAGE[1:]])


def _survey_revision(out: Folder) -> str | None:
    folder = survey_of(out)
    return arrays.root_attributes(folder).get("revision") if folder else None


def open_stored(out: Folder) -> xr.Dataset:
    """What the finished stages computed, lazily, without users' corrections."""
    store, attributes = out / STORE, _picked_attributes(out)
    complete = attributes["complete"]
    variables = {
        name: arrays.loaded_variable(store, name)
        if variable.dims == (name,)
        else arrays.lazy_variable(store, name, complete[stage])
        for stage in OWNED
        if stage in complete
        for name, variable in OWNED[stage].items()
    }
    return xr.Dataset(variables, attrs=attributes)


def open_results(out: str | os.PathLike[str]) -> xr.Dataset:
    """Open a run's results lazily, from its output folder or its `results.zarr`, local or by URL.

    It holds each window's stacked `image`, its curves and, after an inversion, its profile. The attributes
    `failures` and `notes` list what was set aside and what was noticed. Corrections made in the dashboard are
    applied; a corrected window has no profile until it is inverted again.
    """
    folder = Folder.at(out)
    if folder.url.endswith(STORE):
        folder = Folder(folder.url[: -len(STORE) - 1])
    stored = open_stored(folder)
    return _corrected(stored, StoredResults(folder)) if corrections.revisions(folder) else stored


def _corrected(stored: xr.Dataset, results: StoredResults) -> xr.Dataset:
    overlay, variables = results.overlay, dict(stored.variables)
    variables["mode"] = xr.Variable("mode", results.axes["mode"], stored["mode"].attrs)
    for name, variable in stored.data_vars.items():
        if rows := overlay.patches(str(name)):
            lazy = variable.data
            chunks = [
                (overlay.modes,) if d == "mode" else c
                for d, c in zip(variable.dims, lazy.chunks, strict=True)
            ]
            stamp = fingerprint(
                lazy.name, [(index, np.asarray(row).tolist()) for index, row in rows.items()], overlay.modes
            )
            block = partial(_patched_block, str(name), rows, overlay.modes)
            lazy = lazy.map_blocks(block, chunks=chunks, meta=lazy._meta, name=f"corrected-{stamp}")
            variables[name] = xr.Variable(variable.dims, lazy, variable.attrs)
    return xr.Dataset(variables, attrs=results.attributes)


def _patched_block(
    name: str, rows: dict[int, Any], modes: int, values: np.ndarray, block_info: Any = None
) -> np.ndarray:
    return patched(values, range(*block_info[0]["array-location"][0]), name, rows, modes)
