"""Writing a survey store: the samples a chunk of shots at a time, and then the headers."""

import json
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.storage.arrays import ArrayLayout, StoredArray, is_read_from, small_rows, store_array
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records, fingerprint
from dispdask.storage.root import root_attributes, write_root
from dispdask.storage.variable import Variable
from dispdask.storage.zarr_store import FolderStore
from dispdask.survey.schema import SURVEY, as_survey, live_traces, sample_interval
from dispdask.survey.stored import HEADERS, STORE_ATTRIBUTES, StoredSurvey

# Small enough that a window reads little that it does not need, large enough for object storage.
CHUNK_BYTES = 4 << 20
MOST_SHOTS_A_CHUNK = 32
# Chunks of a lazy survey in one Dask graph.
_CHUNKS_AT_ONCE = 256
_TIME = Variable(("time",), "s", "time after the shot", "float64")


def chunk_sizes(channels: int, samples: int) -> dict[str, int]:
    traces = max(1, CHUNK_BYTES // (4 * samples))
    return {"shot": int(np.clip(traces // channels, 1, MOST_SHOTS_A_CHUNK)), "channel": min(channels, traces)}


def chunk_records(folder: Folder) -> Records:
    """Which field records each chunk was made from. They lie in the array, where no Zarr reader looks."""
    return Records(folder / "amplitude" / "ingested")


def begin_survey(folder: Folder, shots: int, channels: int, time: np.ndarray) -> None:
    """Lay out the samples, keeping the chunks that fit. The store opens only after `finish_survey`."""
    sizes = {"shot": shots, "channel": channels, "time": time.size}
    write_root(folder, "survey", complete=False)
    ArrayLayout(folder, "amplitude", SURVEY["amplitude"], sizes, chunk_sizes(channels, time.size)).create()
    store_array(folder, "time", _TIME, time)
    for dim in ("shot", "channel"):
        store_array(folder, dim, Variable((dim,), "1", dim, "int64"), np.arange(sizes[dim]))


def write_headers(folder: Folder, headers: Callable[[slice], Mapping[str, np.ndarray]]) -> None:
    """Store all but the samples, a run of shots at a time. Chunks that are right are left alone."""
    shots, channels, _ = StoredArray(folder, "amplitude").shape
    rows = small_rows(8 * channels)
    for name in HEADERS:
        ArrayLayout(folder, name, SURVEY[name], {"shot": shots, "channel": channels}, {"shot": rows}).create()
    arrays = {name: StoredArray(folder, name, sparing=True) for name in HEADERS}
    for first in range(0, shots, rows):
        found = headers(slice(first, min(first + rows, shots)))
        for name, array in arrays.items():
            array.write(first, np.asarray(found[name], SURVEY[name].dtype))


def remove_added(folder: Folder) -> None:
    for name in StoredSurvey(folder).added:
        (folder / name).remove()


def finish_survey(folder: Folder, **attributes: Any) -> None:
    write_root(folder, "survey", **attributes, complete=True)


def save_survey(survey: xr.Dataset, folder: Folder, compute: Callable[[Any], Any], *, again: bool) -> None:
    """Store a survey with all that a user added. `compute` evaluates lazy arrays, whose tasks do the writing.

    One in memory that the store holds already is left as it is, unless `again`.
    """
    survey = as_survey(survey)
    sample_interval(survey)
    lazy = survey["amplitude"].chunks is not None
    opened = (
        Folder.at(str(survey.encoding["source"]))
        if "://" not in str(survey.encoding.get("source", "://"))
        else None
    )
    if lazy and (opened == folder or is_read_from(survey["amplitude"].data, folder)):
        raise InputError(f"{folder}: the survey is read from this very store. Write it somewhere else.")
    attrs = _storable(survey.attrs)
    # A lazy survey's name says nothing of its content: the store behind it may have been edited.
    given = {} if lazy else {str(name): variable.values for name, variable in survey.variables.items()}
    stamp, known = fingerprint(given, attrs), root_attributes(folder)
    if not (lazy or again) and known.get("fingerprint") == stamp and known["complete"]:
        return
    own = {name: survey.variables[name] for name in HEADERS}
    headers = dict(zip(own, compute([variable.data for variable in own.values()]), strict=True))
    begin_survey(folder, survey.sizes["shot"], survey.sizes["channel"], survey["time"].values)
    chunk_records(folder).keep_only(())
    headers["live"] = _write_samples(folder, survey["amplitude"].data, headers["live"].astype(bool), compute)
    write_headers(folder, lambda rows: {name: values[rows] for name, values in headers.items()})
    finish_survey(folder, **attrs, **_write_added(survey, folder, compute), fingerprint=stamp)


def _write_samples(
    folder: Folder, amplitude: Any, live: np.ndarray, compute: Callable[[Any], Any]
) -> np.ndarray:
    """Returns the traces that are live and hold a signal."""
    array = StoredArray(folder, "amplitude", sparing=True)
    rows, write = array.chunks[0], partial(_write_chunk, array)
    if not hasattr(amplitude, "dask"):
        firsts = range(0, len(amplitude), rows)
        return np.concatenate([write(n, amplitude[n : n + rows], live[n : n + rows]) for n in firsts])
    import dask

    found = []
    for start in range(0, len(amplitude), rows * _CHUNKS_AT_ONCE):
        chunks = (
            amplitude[start : start + rows * _CHUNKS_AT_ONCE].rechunk((rows, -1, -1)).to_delayed().ravel()
        )
        firsts = range(start, len(amplitude), rows)
        found += compute(
            [
                dask.delayed(write)(n, chunk, live[n : n + rows])
                for n, chunk in zip(firsts, chunks, strict=False)
            ]
        )
    return np.concatenate(found)


def _write_chunk(array: StoredArray, first: int, amplitude: np.ndarray, live: np.ndarray) -> np.ndarray:
    amplitude = amplitude.astype(np.float32)
    signal = live_traces(amplitude)
    # A trace that a user has only masked keeps its samples.
    amplitude[~signal] = 0
    array.write(first, amplitude)
    return live & signal


def _write_added(survey: xr.Dataset, folder: Folder, compute: Callable[[Any], Any]) -> dict[str, str]:
    """Returns the root attribute by which xarray knows which of them are coordinates."""
    remove_added(folder)
    added = survey.drop_vars([*SURVEY, *SURVEY["amplitude"].dims], errors="ignore")
    if not added.variables:
        return {}
    plain = added.reset_coords().drop_encoding().drop_attrs(deep=False)
    if plain.chunks:
        plain = plain.chunk({dim: max(sizes) for dim, sizes in plain.unify_chunks().chunks.items()})
    try:
        with warnings.catch_warnings(action="ignore"):  # of types that Zarr's specification lacks so far
            writing = plain.to_zarr(
                FolderStore(folder), mode="a", consolidated=False, compute=False, write_empty_chunks=True
            )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{folder}: the survey's added variables ({', '.join(map(str, added.variables))}) cannot be "
            f"stored ({error}). Drop them, or give them plain types."
        ) from None
    compute([writing])
    coordinates = " ".join(str(name) for name in added.coords if name not in added.dims)
    return {"coordinates": coordinates} if coordinates else {}


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    kept = {}
    for key, value in attrs.items():
        try:
            if key not in STORE_ATTRIBUTES:
                kept[str(key)] = json.loads(json.dumps(value, default=lambda array: array.tolist()))
        except (AttributeError, TypeError, ValueError):
            message = f"The survey's attribute {key!r} is a {type(value).__name__}, and is not stored."
            warnings.warn(f"{message} Give it as text or numbers.", DispdaskWarning, stacklevel=2)
    return kept
