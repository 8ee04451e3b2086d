"""The survey store: chunked Zarr, written a block of shots at a time and opened lazily."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.storage import arrays
from dispdask.storage.folder import Folder
from dispdask.storage.variable import Variable
from dispdask.survey.schema import MAP_ATTRIBUTES, SURVEY, as_survey, live_traces, sample_interval

# Small enough that a window reads little that it does not need, large enough for object storage.
CHUNK_BYTES = 4 << 20
MOST_SHOTS_A_CHUNK = 32
# What a block of shots brings; the rest is known from the headers.
BLOCK_VARIABLES = ("amplitude", "live")
_TIME = Variable(("time",), "s", "time after the shot", "float64")


def is_survey_store(url: str | os.PathLike[str]) -> bool:
    return arrays.root_attributes(Folder.at(url)).get("dispdask_store") == "survey"


def chunk_sizes(channels: int, samples: int) -> dict[str, int]:
    traces = max(1, CHUNK_BYTES // (4 * samples))
    return {"shot": int(np.clip(traces // channels, 1, MOST_SHOTS_A_CHUNK)), "channel": min(channels, traces)}


def create_survey(
    folder: Folder, time: np.ndarray, headers: Mapping[str, np.ndarray], **attributes: Any
) -> None:
    """Lay out a store with all but `BLOCK_VARIABLES` filled in. It opens only after `finish_survey`."""
    shots, channels = headers["receiver_x"].shape
    sizes = {"shot": shots, "channel": channels, "time": time.size}
    chunks = chunk_sizes(channels, time.size)
    arrays.write_root(folder, "survey", complete=False)
    arrays.store_array(folder, "time", _TIME, time)
    for dim in ("shot", "channel"):
        arrays.store_array(folder, dim, Variable((dim,), "1", dim, "int64"), np.arange(sizes[dim]))
    for name, variable in SURVEY.items():
        if name in BLOCK_VARIABLES:
            arrays.create_array(
                folder, name, variable, sizes, chunks if name == "amplitude" else {"shot": chunks["shot"]}
            )
        else:
            arrays.store_array(folder, name, variable, np.asarray(headers[name], variable.dtype))
    arrays.write_root(folder, "survey", complete=False, **attributes)


def write_block(folder: Folder, first: int, amplitude: np.ndarray, live: np.ndarray) -> None:
    """Write whole chunks of shots, from shot `first` on."""
    arrays.write_rows(folder, "amplitude", first, amplitude)
    arrays.write_rows(folder, "live", first, live)


def finish_survey(folder: Folder, **attributes: Any) -> None:
    arrays.write_root(folder, "survey", **(arrays.root_attributes(folder) | attributes | {"complete": True}))


def save_survey(survey: xr.Dataset, folder: Folder, *, again: bool = False) -> None:
    """Store a survey that is in memory or lazy, unless the store holds just that and `again` is false."""
    from dask.base import tokenize

    survey = as_survey(survey)[list(SURVEY)]
    sample_interval(survey)
    revision = tokenize(survey)
    known = arrays.root_attributes(folder)
    if known.get("revision") == revision and known["complete"] and not again:
        return
    if survey.amplitude.chunks and arrays.is_read_from(survey.amplitude.data, folder):
        raise InputError(f"{folder}: the survey is read from this very store. Write it somewhere else.")
    headers = {name: survey[name].values for name in SURVEY if name not in BLOCK_VARIABLES}
    create_survey(folder, survey.time.values, headers)
    step = 8 * chunk_sizes(survey.sizes["channel"], survey.sizes["time"])["shot"]
    for first in range(0, survey.sizes["shot"], step):
        block = survey[list(BLOCK_VARIABLES)].isel(shot=slice(first, first + step)).compute()
        amplitude = block.amplitude.values.astype(np.float32)
        live = block.live.values & live_traces(amplitude)
        write_block(folder, first, np.where(live[..., None], amplitude, 0), live)
    finish_survey(
        folder,
        revision=revision,
        **{key: value for key, value in survey.attrs.items() if key in ("true_model", *MAP_ATTRIBUTES)},
    )


def survey_attributes(folder: Folder) -> dict[str, Any]:
    """The root attributes of a finished survey store."""
    attributes = arrays.checked_root(folder, "survey")
    if not attributes.get("complete"):
        raise InputError(f"{folder}: the survey is only partly written. Repeat the command that began it.")
    return attributes


def open_survey(url: str | os.PathLike[str]) -> xr.Dataset:
    """Open a survey store, local or by URL. `amplitude` stays lazy; the geometry is loaded."""
    folder = Folder.at(url)
    attributes = survey_attributes(folder)
    variables = {
        name: arrays.loaded_variable(folder, name) for name in stored_names(folder) if name != "amplitude"
    }
    amplitude = arrays.lazy_variable(folder, "amplitude", str(attributes.get("revision")))
    coords = {name: arrays.loaded_variable(folder, name) for name in SURVEY["amplitude"].dims}
    attrs = {key: attributes[key] for key in MAP_ATTRIBUTES if key in attributes}
    return as_survey(xr.Dataset({"amplitude": amplitude, **variables}, coords, attrs))


def stored_names(folder: Folder) -> list[str]:
    """The survey's variables, less those that a store from before map coordinates lacks."""
    names = list(SURVEY)
    later = names.index("source_map_x")
    return names if any(folder.read_json(f"{name}/zarr.json") for name in names[later:]) else names[:later]
