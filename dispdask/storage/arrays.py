"""Zarr arrays with checksums, whose damaged or missing chunks are named and never read as data.

Zarr writes the metadata. Chunks are coded here and stored through `Folder`: a call into Zarr costs more
than the rest of a small write, and reads a missing chunk as fill values. Every chunk is stored, so one
that is absent has been lost.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd

from dispdask import __version__
from dispdask.errors import InputError, StoreError
from dispdask.storage.folder import Folder
from dispdask.storage.variable import Variable

FORMAT_VERSION = 1
_ZSTD = Zstd(level=1, checksum=True)
# Clock times are stored as the CF conventions have them, which any Zarr reader can follow.
_CLOCK, _CLOCK_UNITS = "datetime64[ns]", "nanoseconds since 1970-01-01"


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


def root_attributes(folder: Folder) -> dict[str, Any]:
    """The attributes of a store's root; empty if there is no Zarr group."""
    metadata = folder.read_json("zarr.json")
    attributes = metadata.get("attributes") if isinstance(metadata, dict) else None
    return attributes if isinstance(attributes, dict) else {}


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
) -> "StoredArray":
    """An empty array in place of any old one. Dimensions not in `chunks` are whole."""
    import zarr
    from zarr.codecs import ZstdCodec

    (folder / name).remove()
    if variable.dtype == _CLOCK:
        variable = variable._replace(dtype="int64", units=_CLOCK_UNITS)
    shape = tuple(sizes[dim] for dim in variable.dims)
    made: dict[str, Any] = {}
    zarr.create_array(
        made,
        zarr_format=3,
        shape=shape,
        chunks=tuple(max(1, min(chunks.get(dim, n), n)) for dim, n in zip(variable.dims, shape, strict=True)),
        dtype=str if variable.dtype == "object" else variable.dtype,
        fill_value=np.nan if variable.dtype.startswith("float") else None,
        compressors=ZstdCodec(level=_ZSTD.level, checksum=True),
        filters=None,
        chunk_key_encoding={"name": "default", "separator": "/"},
        dimension_names=variable.dims,
        attributes=variable.attrs,
    )
    folder.write(f"{name}/zarr.json", made["zarr.json"].to_bytes())
    return StoredArray(folder, name)


def store_array(folder: Folder, name: str, variable: Variable, values: np.ndarray) -> None:
    """Create and fill an array that is small enough for one writer."""
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    rows = max(1, (1 << 18) // max(1, values[:1].nbytes))
    create_array(folder, name, variable, sizes, {variable.dims[0]: rows}).write(0, values)


def write_rows(folder: Folder, name: str, first: int, values: np.ndarray) -> None:
    """Write from row `first` on. The caller must own every chunk that this touches, whole."""
    StoredArray(folder, name).write(first, values)


class StoredArray:
    """An array that takes integers, slices and lists, for NumPy or Dask. It holds nothing open."""

    def __init__(self, folder: Folder, name: str) -> None:
        self.folder, self.name = folder, name
        metadata = folder.read_json(f"{name}/zarr.json")
        try:
            kind, codecs = metadata["data_type"], [codec["name"] for codec in metadata["codecs"]]
            self.dtype = np.dtype(object if kind == "string" else kind)
            self.shape: tuple[int, ...] = tuple(metadata["shape"])
            self.chunks: tuple[int, ...] = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
            self.dims: tuple[str, ...] = tuple(metadata["dimension_names"])
            self.attrs: dict[str, Any] = dict(metadata["attributes"])
        except (KeyError, TypeError, ValueError):
            raise DamagedChunk(folder.url, name) from None
        if codecs != ["vlen-utf8" if kind == "string" else "bytes", "zstd"]:
            raise InputError(
                f"{folder}/{name} was rewritten by another program. Open the store with xarray.open_zarr, "
                "and give that to dispdask.ingest."
            )
        self.ndim = len(self.shape)
        if self.attrs.get("units") == _CLOCK_UNITS:
            self.dtype = np.dtype(_CLOCK)
            del self.attrs["units"]

    def __getitem__(self, key: Any) -> np.ndarray:
        picked = self._picked(key)
        wanted = [np.atleast_1d(along) for along in picked]
        out = np.empty([along.size for along in wanted], self.dtype)
        for index, chunk in self._chunks(wanted):
            if chunk is None:
                raise DamagedChunk(self.folder.url, self.name, index)
            places = [np.flatnonzero(w // c == i) for w, c, i in zip(wanted, self.chunks, index, strict=True)]
            inside = [w[p] % c for w, p, c in zip(wanted, places, self.chunks, strict=True)]
            out[_selection(places)] = chunk[_selection(inside)]
        return out.reshape([along.size for along in picked if along.ndim])

    def damaged(self, key: Any = ()) -> list[DamagedChunk]:
        """The chunks under a selection that cannot be read."""
        chunks = self._chunks(self._picked(key))
        return [DamagedChunk(self.folder.url, self.name, index) for index, chunk in chunks if chunk is None]

    def write(self, first: int, values: np.ndarray) -> None:
        """Write whole chunks, from row `first` on."""
        stop, rows = first + len(values), self.chunks[0]
        whole = first % rows == 0 and (stop == self.shape[0] or (stop < self.shape[0] and stop % rows == 0))
        if not whole or values.shape[1:] != self.shape[1:]:
            raise ValueError(f"{values.shape} from row {first} is not whole chunks of {self.name}")
        for corner in product(*(range(0, n, c) for n, c in zip(values.shape, self.chunks, strict=True))):
            part = values[tuple(slice(at, at + c) for at, c in zip(corner, self.chunks, strict=True))]
            index = [at // c for at, c in zip((first + corner[0], *corner[1:]), self.chunks, strict=True)]
            self.folder.write(self._key(index), self._encode(part))

    def _key(self, index: Any) -> str:
        return "/".join((self.name, "c", *map(str, index)))

    def _picked(self, key: Any) -> list[np.ndarray]:
        """The indices that a selection takes along each dimension."""
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
        del parts[gap : gap + 1]
        parts[gap:gap] = [slice(None)] * (self.ndim - len(parts))
        return [_indices(part, n) for part, n in zip(parts, self.shape, strict=True)]

    def _chunks(self, wanted: list[np.ndarray]) -> Iterator[tuple[tuple[int, ...], np.ndarray | None]]:
        touched = list(
            product(*(np.unique(w // c).tolist() for w, c in zip(wanted, self.chunks, strict=True)))
        )
        return zip(touched, map(self._decode, self.folder.read_each(map(self._key, touched))), strict=True)

    def _encode(self, part: np.ndarray) -> bytes:
        if part.shape != self.chunks:
            padded = np.full(self.chunks, "" if self.dtype == object else 0, self.dtype)
            padded[tuple(map(slice, part.shape))] = part
            part = padded
        if self.dtype == object:
            return bytes(_ZSTD.encode(VLenUTF8().encode(np.array(part, object).ravel())))
        return bytes(_ZSTD.encode(np.ascontiguousarray(part, self.dtype.newbyteorder("<")).view("u1")))

    def _decode(self, content: bytes | None) -> np.ndarray | None:
        if not content:
            return None
        try:
            plain = _ZSTD.decode(content)
            if self.dtype == object:
                return np.reshape(VLenUTF8().decode(plain), self.chunks)
            return np.frombuffer(plain, self.dtype.newbyteorder("<")).reshape(self.chunks)
        except (RuntimeError, ValueError, OverflowError, SystemError):
            return None
        except MemoryError:
            # A damaged header may claim any size. If the true size fails too, memory is really short.
            np.empty(prod(self.chunks), self.dtype)
            return None


def _indices(part: Any, size: int) -> np.ndarray:
    if isinstance(part, slice):
        return np.arange(*part.indices(size))
    return np.asarray(range(size)[part] if isinstance(part, int | np.integer) else np.arange(size)[part])


def _selection(indices: list[np.ndarray]) -> tuple:
    """Slices where they will do, since they copy many times faster."""
    if all((np.diff(along) == 1).all() for along in indices):
        return tuple(slice(along[0], along[-1] + 1) for along in indices)
    return np.ix_(*indices)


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
