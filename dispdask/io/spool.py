"""A list that keeps its items in a temporary file, so that a survey of any length takes bounded memory."""

import copyreg
import io
import pickle
import tempfile
import threading
import weakref
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from operator import eq
from typing import IO, Any, Self, TypeVar, overload

import numpy as np

Item = TypeVar("Item")
_PAGE = 128  # items that are packed together
_HELD_BYTES = 2**16  # a list that packs into fewer never touches the disk
# The first pages stay as they are, up to about this size as a pickle, since a list is read many times over.
_READY_BYTES = 2**25
_SAMPLED = 8  # a page's size is judged from this many of its items


def packed(value: Any) -> bytes:
    return zlib.compress(_pickled(value), 1)


def _pickled(value: Any) -> bytes:
    """For values with many small arrays, which NumPy's own way takes twice as long to pickle and load."""
    content = io.BytesIO()
    pickler = pickle.Pickler(content, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = {**copyreg.dispatch_table, np.ndarray: _as_buffer}
    pickler.dump(value)
    return content.getvalue()


def unpacked(content: bytes) -> Any:
    return pickle.loads(zlib.decompress(content))


def _as_buffer(values: np.ndarray) -> Any:
    if values.dtype.kind not in "biufc":
        return values.__reduce__()
    return np.ndarray, (values.shape, values.dtype, bytearray(values.tobytes()))


class Spool(Sequence[Item]):
    """Items are appended, and then read in any order. A change to one that was read may be lost."""

    def __init__(self, items: Iterable[Item] = (), page: int = _PAGE) -> None:
        self._size = page
        self._file: IO[bytes] | None = None
        self._ends = array("q", [0])
        self._tail: list[Item] = []
        self._ready: list[list[Item]] = []
        self._room = _READY_BYTES
        self._read: tuple[int, list[Item]] = (-1, [])
        self._lock = threading.Lock()
        self.extend(items)

    def __reduce__(self) -> tuple:
        """Its pages travel packed."""
        pages = [*map(packed, self._ready), *map(self._packed, range(len(self._ends) - 1))]
        return type(self), (self._tail, self._size), pages

    def __setstate__(self, pages: list[bytes]) -> None:
        for page in pages:
            self._write(page)

    def append(self, item: Item) -> None:
        if len(self._tail) == self._size:
            if self._file is None:
                sample = self._tail[:: max(1, self._size // _SAMPLED)]
                self._room -= len(_pickled(sample)) * self._size // len(sample)
            if self._file is None and self._room >= 0:
                self._ready.append(self._tail)
            else:
                self._write(packed(self._tail))
            self._tail = []
        self._tail.append(item)

    def _write(self, page: bytes) -> None:
        if self._file is None:
            self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        with self._lock:
            self._file.seek(self._ends[-1])
            self._file.write(page)
            self._ends.append(self._file.tell())

    def _packed(self, number: int) -> bytes:
        assert self._file is not None
        with self._lock:
            self._file.seek(self._ends[number])
            return self._file.read(self._ends[number + 1] - self._ends[number])

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    def __iadd__(self, items: Iterable[Item]) -> Self:
        self.extend(items)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(eq, self, other))

    def __len__(self) -> int:
        return self._size * self._pages + len(self._tail)

    @property
    def _pages(self) -> int:
        return len(self._ready) + len(self._ends) - 1

    def __iter__(self) -> Iterator[Item]:
        for number in range(self._pages + 1):
            yield from self._page(number)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        number, at = divmod(range(len(self))[index], self._size)
        return self._page(number)[at]

    def _page(self, number: int) -> list[Item]:
        if number == self._pages:
            return self._tail
        if number < len(self._ready):
            return self._ready[number]
        read = self._read
        if read[0] != number:
            read = self._read = number, unpacked(self._packed(number - len(self._ready)))
        return read[1]
