"""Zarr arrays with checksums, whose damaged or missing chunks are named and never read as data."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from dispdask.errors import StoreError
from dispdask.storage.folder import Folder
from dispdask.storage.platform import path_key
from dispdask.storage.row_chunks import COMPRESSION, RowChunks
from dispdask.storage.variable import Variable
from dispdask.storage.zarr_store import FolderStore

_ZSTD = ZstdCodec(**COMPRESSION)
# A chunk of an array that is small enough for one writer.
SMALL_CHUNK_BYTES = 1 << 18
_MOST_SMALL_ROWS = 1024
# Clock times are stored as the CF conventions have them, which any Zarr reader can follow.
CLOCK, CLOCK_UNITS = "datetime64[ns]", "nanoseconds since 1970-01-01"
# How the codecs refuse a damaged chunk. Its header may claim any size.
_UNDECODABLE = (RuntimeError, ValueError, OverflowError, SystemError, MemoryError)
_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")


class DamagedChunk(StoreError):
    """A chunk that is missing or fails its checksum. Without an index, it is a whole array or a record."""

    def __init__(self, store: str, array: str, index: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.store, self.array, self.index = store, array, index

    def __reduce__(self) -> tuple:
        return type(self), (self.store, self.array, self.index)

    @property
    def path(self) -> str:
        return "/".join((self.store, self.array, *(("c", *map(str, self.index)) if self.index else ())))

    def __str__(self) -> str:
        return f"{self.path} is missing or damaged. Repeat the command that wrote it, with --verify."


class ArrayLayout:
    """An array as it is to be stored. Dimensions not in `chunks` are whole, and the first may grow."""

    def __init__(
        self,
        folder: Folder,
        name: str,
        variable: Variable,
        sizes: Mapping[str, int],
        chunks: Mapping[str, int],
    ) -> None:
        if variable.dtype == CLOCK:
            variable = variable._replace(dtype="int64", units=CLOCK_UNITS)
        made: dict[str, Any] = {}
        array = zarr.create_array(
            made,
            zarr_format=3,
            shape=tuple(sizes[dim] for dim in variable.dims),
            chunks=tuple(max(1, chunks.get(dim, sizes[dim])) for dim in variable.dims),
            dtype=str if variable.dtype == "object" else variable.dtype,
            fill_value=np.nan if variable.dtype.startswith("float") else None,
            compressors=_ZSTD,
            filters=None,
            chunk_key_encoding={"name": "default", "separator": "/"},
            dimension_names=variable.dims,
            attributes=variable.attrs,
        )
        self._folder, self._chunks = folder / name, array.cdata_shape[0]
        self._wanted, self._found = (
            json.loads(made["zarr.json"].to_bytes()),
            folder.read_json(f"{name}/zarr.json"),
        )

    @property
    def keeps_chunks(self) -> bool:
        """Whether the array that is there differs in its length at most."""
        return _but_length(self._found) == _but_length(self._wanted)

    def create(self) -> None:
        if not self.keeps_chunks:
            self._folder.remove()
        elif self._found["shape"][0] > self._wanted["shape"][0]:
            chunks = self._folder / "c"
            for name in chunks.names():
                if name.isdigit() and int(name) >= self._chunks:
                    (chunks / name).remove()
        if self._found != self._wanted:
            self._folder.write_json("zarr.json", self._wanted)


def _but_length(metadata: Any) -> Any:
    return isinstance(metadata, dict) and metadata | {
        "shape": metadata.get("shape", [])[1:],
        "attributes": {},
    }


def small_rows(row_bytes: int) -> int:
    return int(np.clip(SMALL_CHUNK_BYTES // max(1, row_bytes), 1, _MOST_SMALL_ROWS))


def store_array(folder: Folder, name: str, variable: Variable, values: np.ndarray) -> None:
    """Create and fill an array that is small enough for one writer. Chunks that are right are left alone."""
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    rows = SMALL_CHUNK_BYTES // values[:1].nbytes
    ArrayLayout(folder, name, variable, sizes, {variable.dims[0]: rows}).create()
    StoredArray(folder, name, sparing=True).write(0, values)


class StoredArray:
    """Any Zarr array, read by slices or by a list of rows, for NumPy or Dask. It holds nothing open.

    Every chunk that dispdask writes is stored, so one that is absent has been lost. Other programs leave out
    those that hold only the fill value, which `sparse` allows.
    """

    def __init__(self, folder: Folder, name: str, *, sparse: bool = False, sparing: bool = False) -> None:
        self.folder, self.name, self.sparse = folder, name, sparse
        self._store = FolderStore(folder / name, sparing=sparing)
        try:
            if metadata := folder.read_json(f"{name}/zarr.json"):
                array = zarr.Array.from_dict(zarr.storage.StorePath(self._store), metadata)
                self.dims: tuple[str, ...] = tuple(array.metadata.dimension_names)
            else:
                array = zarr.open_array(self._store, mode="r+", zarr_format=2)
                self.dims = tuple(array.attrs["_ARRAY_DIMENSIONS"])
        except (KeyError, TypeError, ValueError, FileNotFoundError):
            raise DamagedChunk(folder.url, name) from None
        self._array = array.with_config({"write_empty_chunks": True})
        self._direct = RowChunks.of(folder / name, array, metadata, self._store.missing)
        self.attrs: dict[str, Any] = dict(array.attrs)
        self.shape: tuple[int, ...] = array.shape
        self.chunks: tuple[int, ...] = array.shards or array.chunks  # what one file holds
        self.dtype = np.dtype(object if array.dtype.kind in "TUSO" else array.dtype)
        self.ndim, self.fill_value = len(self.shape), array.fill_value
        if self.attrs.get("units") == CLOCK_UNITS and self.dtype == np.int64:
            self.dtype = np.dtype(CLOCK)
            del self.attrs["units"]

    @property
    def has_checksums(self) -> bool:
        return self._array.compressors == (_ZSTD,)

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            values = self._read(key)
        except _UNDECODABLE:
            # With no chunk at fault, the selection is, or memory is really short.
            if damaged := self.damaged(key):
                raise damaged[0] from None
            raise
        if not self.sparse and (lost := self.missing(key)):
            raise lost[0]
        return values

    def _read(self, key: Any) -> np.ndarray:
        parts = key if isinstance(key, tuple) else (key,)
        parts = tuple(np.asarray(p) if isinstance(p, list | range) else p for p in parts)
        if self._direct and parts and all(isinstance(part, slice) for part in parts[1:]):
            values = self._direct.read(parts[0])
            values = values[(..., *parts[1:], *[slice(None)] * (self.ndim - len(parts)))]
        else:
            values = self._array.oindex[parts]
        return np.asarray(values).astype(self.dtype, copy=False)

    def missing(self, key: Any) -> list[DamagedChunk]:
        """The chunks under a selection that the latest read did not find."""
        absent = self._store.missing
        return [
            DamagedChunk(self.folder.url, self.name, index)
            for index in (self._indices(key) if absent else ())
            if self._array.metadata.encode_chunk_key(index) in absent
        ]

    def damaged(self, key: Any = slice(None)) -> list[DamagedChunk]:
        """The chunks under a selection that cannot be read."""
        found = []
        for index in self._indices(key):
            chunk = tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, self.chunks, strict=True))
            try:
                self._read(chunk)
                found += [] if self.sparse else self.missing(chunk)
            except _UNDECODABLE:
                np.empty(prod(self.chunks), self.dtype)
                found.append(DamagedChunk(self.folder.url, self.name, index))
        return found

    def _indices(self, key: Any) -> Iterator[tuple[int, ...]]:
        parts = [*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * self.ndim]
        along = zip(parts, self.shape, self.chunks, strict=False)
        return product(*(np.unique(np.arange(n)[part] // chunk).tolist() for part, n, chunk in along))

    def stamps(self, dim: str) -> dict[int, list[str]]:
        """By chunk along `dim`: the sizes and times of its files, which change when anyone writes them."""
        found: dict[int, list[str]] = {}
        for key, stamp in sorted((self.folder / self.name).stamps().items()):
            if match := _CHUNK_KEY.fullmatch(key):
                number = int(re.split("[./]", match[1])[self.dims.index(dim)])
                found.setdefault(number, []).append(f"{key} {stamp}")
        return found

    def write(self, first: int, values: np.ndarray) -> None:
        """Write from row `first` on. Two writers in one chunk would lose data, so chunks must be whole."""
        stop, rows = first + len(values), self.chunks[0]
        whole = first % rows == 0 and (stop == self.shape[0] or (stop < self.shape[0] and stop % rows == 0))
        if not whole or values.shape[1:] != self.shape[1:]:
            raise ValueError(f"{values.shape} from row {first} is not whole chunks of {self.name}")
        values = values.astype(CLOCK).view(np.int64) if self.dtype == CLOCK else values
        if self._direct:
            for key, content in self._direct.encoded(first, values):
                self._store.put(key, content)
        else:
            self._array[first:stop] = values

    def variable(self, rows: Any = slice(None)) -> xr.Variable:
        return xr.Variable(self.dims, self[rows], self.attrs)


def lazy_array(source: Any, folder: Folder, name: str, revision: Any) -> Any:
    """A `StoredArray`, or the like, in Dask's blocks. `revision` tells this content from earlier ones."""
    import dask.array as da
    from dask.base import tokenize

    key = f"{name}-{tokenize(path_key(folder.url))}{tokenize(revision)}"
    return da.from_array(
        source, source.chunks, key, fancy=False, meta=np.empty((0,) * source.ndim, source.dtype)
    )


def is_read_from(lazy: Any, folder: Folder) -> bool:
    """Whether a Dask array draws on a `lazy_array` of this store."""
    from dask.base import tokenize

    token = tokenize(path_key(folder.url))
    return any(token in str(key) for key in lazy.__dask_graph__())
