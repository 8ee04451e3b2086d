"""Reading a survey store, or any valid Zarr copy of one."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.io.archives import inside
from dispdask.storage.arrays import DamagedChunk, StoredArray, lazy_array
from dispdask.storage.folder import Folder
from dispdask.storage.root import checked_root, is_group, root_attributes
from dispdask.storage.zarr_store import FolderStore
from dispdask.survey.schema import SURVEY, sample_interval
from dispdask.survey.waves import wave_label

HEADERS = tuple(name for name in SURVEY if name != "amplitude")
# A live trace has these, so a chunk of them that is absent and would read as NaN has been lost.
_NEVER_NAN = ("amplitude", "source_x", "receiver_x", "start_time", "offset_correction")
# Root attributes that describe the store. All others are the survey's own.
STORE_ATTRIBUTES = {
    *("dispdask_store", "format_version", "dispdask_version", "complete", "revision", "coordinates"),
    *("fingerprint", "digest", "chunks", "notes", "failures", "skipped", "bad_records", "wave"),
}
# Header values of one variable that are held at once.
_VALUES_AT_ONCE = 50_000


def is_survey_store(url: str | os.PathLike[str] | Folder) -> bool:
    if inside(str(url)):
        return False  # records in an archive
    folder = Folder.at(url)
    if kind := root_attributes(folder).get("dispdask_store"):
        return bool(kind == "survey")
    return is_group(folder) and {"amplitude", "receiver_x"} <= set(folder.names())


def survey_attributes(folder: Folder) -> dict[str, Any]:
    """The root attributes of a finished survey store. A copy need not have any."""
    attributes = root_attributes(folder)
    if "dispdask_store" not in attributes and is_survey_store(folder):
        return attributes
    if not checked_root(folder, "survey").get("complete"):
        raise InputError(f"{folder}: the survey is only partly written. Repeat the command that began it.")
    return attributes


def runs_of_shots(count: int, channels: int) -> Iterator[slice]:
    rows = max(1, _VALUES_AT_ONCE // channels)
    return (slice(first, min(first + rows, count)) for first in range(0, count, rows))


class Column:
    """One variable of a stored survey, in the schema's dimensions and type, however it is stored."""

    def __init__(self, folder: Folder, name: str, live: "Column | None") -> None:
        self.array, self._live, variable = StoredArray(folder, name, sparse=True), live, SURVEY[name]
        if sorted(self.array.dims) != sorted(variable.dims):
            raise InputError(
                f"{folder}/{name} is on {self.array.dims}, and a survey's is on {variable.dims}. "
                "Open the store with xarray.open_zarr, and give that to dispdask.ingest."
            )
        self._order = [self.array.dims.index(dim) for dim in variable.dims]
        self.shape = tuple(self.array.shape[axis] for axis in self._order)
        self.chunks = tuple(self.array.chunks[axis] for axis in self._order)
        self.ndim, self.dtype = len(self.shape), np.dtype(variable.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        """Takes slices, or a list of shots."""
        parts = [*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * self.ndim]
        stored = tuple(parts[axis] for axis in np.argsort(self._order))
        values = self._decoded(self.array[stored]).transpose(self._order)
        if self._live and (lost := self.array.missing(stored)):
            unknown = (
                np.isnan(values).any(axis=2) if self.ndim == 3 else np.isnan(values).reshape(len(values), -1)
            )
            if (unknown & self._live[tuple(parts[: min(self.ndim, 2)])]).any():
                raise lost[0]
        return values

    def _decoded(self, values: np.ndarray) -> np.ndarray:
        attrs = self.array.attrs
        if values.dtype != self.dtype and (
            self.dtype.kind == "M" or {"scale_factor", "add_offset"} & set(attrs)
        ):
            known = {
                key: value
                for key, value in attrs.items()
                if not isinstance(value, str) or key != "_FillValue"
            }
            values = xr.decode_cf(xr.Dataset({"values": (self.array.dims, values, known)}))["values"].values
        return values.astype(self.dtype, copy=False)


class StoredSurvey:
    """A store read some shots at a time, without Dask."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.names, self._columns = folder, set(folder.names()), dict[str, Column]()
        self.sizes = dict(zip(SURVEY["amplitude"].dims, self.column("amplitude").shape, strict=True))

    def column(self, name: str) -> Column:
        if name not in self._columns:
            column = Column(self.folder, name, self._live if name in _NEVER_NAN else None)
            self._columns[name] = column
        return self._columns[name]

    @cached_property
    def _live(self) -> Column | None:
        if "live" not in self.names:
            return None
        live, samples = self.column("live"), StoredArray(self.folder, "amplitude")
        # Xarray marks what it writes. In a store that is as dispdask wrote it, no chunk of `live` is absent.
        live.array.sparse = "_FillValue" in samples.attrs or not samples.has_checksums
        return live

    @cached_property
    def time(self) -> np.ndarray:
        time = StoredArray(self.folder, "time", sparse=True)[:].astype(float)
        if np.isnan(time).any():
            raise DamagedChunk(self.folder.url, "time")
        sample_interval(xr.Dataset(coords={"time": time}))
        return time

    def values(self, name: str, shots: Any = slice(None)) -> np.ndarray:
        """A variable that the store lacks has its default."""
        if name in self.names or SURVEY[name].default is None:
            return self.column(name)[shots]
        count = len(range(self.sizes["shot"])[shots] if isinstance(shots, slice) else shots)
        return SURVEY[name].blank(self.sizes | {"shot": count})

    def shots(self, shots: Any = slice(None), names: Iterable[str] = SURVEY) -> xr.Dataset:
        """These variables of these shots, in memory. The coordinate `shot` is their places in the store."""
        data = {name: (SURVEY[name].dims, self.values(name, shots), SURVEY[name].attrs) for name in names}
        numbers = np.arange(*shots.indices(self.sizes["shot"])) if isinstance(shots, slice) else shots
        return xr.Dataset(data, {"shot": numbers} | ({"time": self.time} if "amplitude" in data else {}))

    def headers(self, names: Iterable[str] = HEADERS) -> Iterator[xr.Dataset]:
        """All shots, in runs."""
        return (self.shots(rows, names) for rows in runs_of_shots(self.sizes["shot"], self.sizes["channel"]))

    @property
    def added(self) -> list[str]:
        """The arrays that users added."""
        others = self.names - {*SURVEY, *self.sizes, "zarr.json", "work"}
        return sorted(name for name in others if not name.startswith("."))


def open_survey(url: str | os.PathLike[str]) -> xr.Dataset:
    """Open a survey store, or any valid Zarr copy of one.

    Parameters
    ----------
    url
        The store's folder, local or by URL.

    Returns
    -------
    xarray.Dataset
        The survey, with the variables and attributes that a user added. `amplitude` stays lazy, and the
        geometry is loaded. A damaged chunk raises `StoreError` when it is read.

    Examples
    --------
    >>> _ = dd.ingest(dd.synthetic.three_layer_gather(), "gather.zarr")
    >>> dd.open_survey("gather.zarr").amplitude.chunks is not None
    True
    """
    folder = Folder.at(url)
    attributes, stored = survey_attributes(folder), StoredSurvey(folder)
    samples = stored.column("amplitude")
    # The files' own stamps, so that Dask never takes an edited store for the one that it has computed.
    amplitude = lazy_array(samples, folder, "amplitude", (samples.shape, samples.array.stamps("shot")))
    data = {"amplitude": (SURVEY["amplitude"].dims, amplitude, SURVEY["amplitude"].attrs)}
    coords = {dim: (dim, np.arange(stored.sizes[dim]), {"units": "1"}) for dim in ("shot", "channel")}
    survey = xr.Dataset(
        data | {name: (SURVEY[name].dims, stored.values(name), SURVEY[name].attrs) for name in HEADERS},
        coords | {"time": ("time", stored.time, {"units": "s", "long_name": "time after the shot"})},
        {key: value for key, value in attributes.items() if key not in STORE_ATTRIBUTES},
    )
    survey.attrs |= wave_label(survey)
    return survey.merge(_added(stored), combine_attrs="override") if stored.added else survey


def _added(stored: StoredSurvey) -> xr.Dataset:
    store = FolderStore(stored.folder, read_only=True)
    added = xr.open_zarr(store, consolidated=False, drop_variables=[*SURVEY, *stored.sizes])
    for variable in added.variables.values():
        if "time" not in variable.dims:
            variable.load(scheduler="synchronous")
    return added.drop_encoding()
