"""Zarr arrays with checksums, whose damaged or missing chunks are named and never read as data."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from dispdask import __version__
from dispdask.errors import InputError, StoreError
from dispdask.survey.folder import Folder
from dispdask.survey.schema import Variable

FORMAT_VERSION = 1
# Every chunk is stored, so one that is absent has been lost.
_CONFIG = {"write_empty_chunks": True}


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


class _WholeChunks(WrapperStore):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is None and "/c/" in key:
            raise RuntimeError(f"{key} is missing")
        return value


def _store(folder: Folder, read_only: bool) -> Any:
    if folder.is_local:
        return LocalStore(folder.url, read_only=read_only)
    return FsspecStore.from_url(
        folder.url, storage_options={"use_listings_cache": False}, read_only=read_only
    )


def root_attributes(folder: Folder) -> dict[str, Any]:
    """The attributes of a store's root; empty if there is no Zarr group."""
    metadata = folder.read_json("zarr.json")
    return dict(metadata.get("attributes", {})) if isinstance(metadata, dict) else {}


def write_root(folder: Folder, kind: str, **attributes: Any) -> None:
    """Make a folder a store of this kind, or replace its root attributes."""
    stamp = {"dispdask_store": kind, "format_version": FORMAT_VERSION, "dispdask_version": __version__}
    folder.write_json("zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": stamp | attributes})


def checked_root(folder: Folder, kind: str) -> dict[str, Any]:
    attributes = root_attributes(folder)
    if attributes.get("dispdask_store") != kind:
        command = "ingest" if kind == "survey" else "run"
        raise InputError(f"{folder}: no dispdask {kind} store is here. Make one with `dispdask {command}`.")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder}: the store has format version {attributes.get('format_version')}, and this dispdask "
            f"reads version {FORMAT_VERSION}. Upgrade dispdask."
        )
    return attributes


def create_array(
    folder: Folder, name: str, variable: Variable, sizes: Mapping[str, int], chunks: Mapping[str, int]
) -> Any:
    """An empty array in place of any old one. Dimensions not in `chunks` are whole."""
    (folder / name).remove()
    shape = tuple(sizes[dim] for dim in variable.dims)
    return zarr.create_array(
        _store(folder, read_only=False),
        name=name,
        shape=shape,
        chunks=tuple(max(1, min(chunks.get(dim, n), n)) for dim, n in zip(variable.dims, shape, strict=True)),
        dtype=str if variable.dtype == "object" else variable.dtype,
        fill_value=np.nan if variable.dtype.startswith("float") else None,
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=variable.dims,
        attributes=variable.attrs,
        config=_CONFIG,
    )


def store_array(folder: Folder, name: str, variable: Variable, values: np.ndarray) -> None:
    """Create and fill an array that is small enough for one writer."""
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    rows = max(1, (1 << 18) // max(1, values[:1].nbytes))
    create_array(folder, name, variable, sizes, {variable.dims[0]: rows})[...] = values


def write_rows(folder: Folder, name: str, first: int, values: np.ndarray) -> None:
    """Write from row `first` on. The caller must own every chunk that this touches, whole."""
    array = zarr.open_array(_store(folder, read_only=False), path=name, mode="r+", zarr_format=3)
    # Zarr merges a shorter, last chunk with the stored one, which may be the damage under repair.
    rows = array.chunks[0]
    if first + len(values) == array.shape[0] or any(
        n % c for n, c in zip(array.shape[1:], array.chunks[1:], strict=True)
    ):
        for index in product(
            range(first // rows, -(-(first + len(values)) // rows)), *map(range, array.cdata_shape[1:])
        ):
            folder.delete("/".join((name, "c", *map(str, index))))
    array.with_config(_CONFIG)[first : first + len(values)] = values


class StoredArray:
    """A read-only array that takes slices, for NumPy or Dask. It opens its store in whichever process reads."""

    def __init__(self, folder: Folder, name: str) -> None:
        self.folder, self.name = folder, name
        try:
            store = _WholeChunks(_store(folder, read_only=True))
            self._array = zarr.open_array(store, path=name, mode="r", zarr_format=3)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise DamagedChunk(folder.url, name) from None
        self.shape, self.ndim, self.chunks = self._array.shape, self._array.ndim, self._array.chunks
        self.dtype = np.dtype(object) if self._array.dtype.kind in "TO" else self._array.dtype
        self.dims = tuple(self._array.metadata.dimension_names)
        self.attrs = dict(self._array.attrs)

    def __reduce__(self) -> tuple:
        return type(self), (self.folder, self.name)

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return np.asarray(self._array[key], dtype=self.dtype)
        except (RuntimeError, ValueError):
            damaged = self.damaged(key)
            if damaged:
                raise damaged[0] from None
            raise

    def damaged(self, key: Any = ()) -> list[DamagedChunk]:
        """The chunks under a selection that cannot be read."""
        selection = [part for part in (key if isinstance(key, tuple) else (key,)) if part is not Ellipsis]
        selection += [slice(None)] * (self.ndim - len(selection))
        touched = [
            np.unique(np.arange(n)[part] // c).tolist()
            for n, c, part in zip(self.shape, self.chunks, selection, strict=True)
        ]
        found = []
        for index in product(*touched):
            try:
                self._array.blocks[index]
            except (RuntimeError, ValueError):
                found.append(DamagedChunk(self.folder.url, self.name, index))
        return found


def lazy_variable(folder: Folder, name: str, revision: str) -> xr.Variable:
    """A Dask-backed variable in the stored chunks. `revision` tells this content from earlier ones."""
    import dask.array as da
    from dask.base import tokenize

    array = StoredArray(folder, name)
    meta = np.empty((0,) * array.ndim, array.dtype)
    key = f"{name}-{tokenize(folder.url)}{tokenize(revision)}"
    return xr.Variable(
        array.dims, da.from_array(array, array.chunks, key, fancy=False, meta=meta), array.attrs
    )


def is_read_from(lazy: Any, folder: Folder) -> bool:
    """Whether a Dask array draws on a `lazy_variable` of this store."""
    from dask.base import tokenize

    token = tokenize(folder.url)
    return any(token in str(key) for key in lazy.__dask_graph__())


def loaded_variable(folder: Folder, name: str, rows: slice = slice(None)) -> xr.Variable:
    array = StoredArray(folder, name)
    return xr.Variable(array.dims, array[rows], array.attrs)
