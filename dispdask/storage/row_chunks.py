"""The chunks of the arrays that dispdask writes, read and written directly.

Zarr takes each chunk through an event loop and a pool of threads. That pays in object storage, but on a
disk it takes several times as long as the chunk itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Zstd

from dispdask.storage.folder import Folder

COMPRESSION: dict[str, Any] = {"level": 1, "checksum": True}
_ZSTD = Zstd(**COMPRESSION)
_AS_WRITTEN = [
    {
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [as_bytes, {"name": "zstd", "configuration": COMPRESSION}],
    }
    for as_bytes in ({"name": "bytes"}, {"name": "bytes", "configuration": {"endian": "little"}})
]


@dataclass
class RowChunks:
    """An array of numbers on a disk, each of whose chunks is a run of whole rows."""

    folder: Folder
    shape: tuple[int, ...]
    fill: np.ndarray  # the fill value, in the stored type
    rows: int  # in a chunk
    missing: set[str]  # the keys of the chunks that the latest read of them did not find
    # The chunk last read in part, as stored and as decoded. Neighbouring windows read the same one.
    _kept: tuple[bytes, np.ndarray] | None = None

    @classmethod
    def of(cls, folder: Folder, array: Any, metadata: Any, missing: set[str]) -> "RowChunks | None":
        """None for any other Zarr `array`."""
        written = metadata and {name: metadata.get(name) for name in _AS_WRITTEN[0]} in _AS_WRITTEN
        if not (written and folder.is_local and array.ndim and array.dtype.kind in "biuf"):
            return None
        if array.chunks[1:] != array.shape[1:]:
            return None
        fill = np.array(array.fill_value, array.dtype.newbyteorder("<"))
        return cls(folder, array.shape, fill, array.chunks[0], missing)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def read(self, rows: Any) -> np.ndarray:
        """Takes what NumPy does for one axis."""
        count = self.shape[0]
        wanted = np.arange(*rows.indices(count)) if isinstance(rows, slice) else np.arange(count)[rows]
        numbers, within = np.divmod(np.ravel(wanted), self.rows)
        values = np.empty((numbers.size, *self.shape[1:]), self.fill.dtype)
        for number in np.unique(numbers).tolist():
            own = np.flatnonzero(numbers == number)
            values[_as_run(own)] = self._chunk(number, keep=own.size < self.rows)[_as_run(within[own])]
        return values if np.ndim(wanted) else values[0]

    def encoded(self, first: int, values: np.ndarray) -> Iterator[tuple[str, bytes]]:
        """The key and content of each chunk, for whole chunks from row `first` on."""
        for row in range(0, len(values), self.rows):
            chunk = np.ascontiguousarray(values[row : row + self.rows], self.fill.dtype)
            if len(chunk) < self.rows:
                chunk = np.concatenate([chunk, self._empty_chunk[len(chunk) :]])
            yield self._key((first + row) // self.rows), bytes(_ZSTD.encode(chunk))

    @property
    def _empty_chunk(self) -> np.ndarray:
        return np.broadcast_to(self.fill, (self.rows, *self.shape[1:]))

    def _key(self, number: int) -> str:
        return f"c/{number}" + "/0" * (len(self.shape) - 1)

    def _chunk(self, number: int, keep: bool) -> np.ndarray:
        key, kept = self._key(number), self._kept
        if (content := self.folder.read(key)) is None:
            self.missing.add(key)
            return self._empty_chunk
        self.missing.discard(key)
        if kept and kept[0] == content:
            return kept[1]
        chunk = np.frombuffer(_ZSTD.decode(content), self.fill.dtype).reshape(self._empty_chunk.shape)
        self._kept = (content, chunk) if keep else None
        return chunk


def _as_run(rows: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, which spares a copy."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
