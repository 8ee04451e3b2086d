"""A list that keeps its items in a temporary file, so that a survey of any length takes the same memory."""

import pickle
import tempfile
import threading
import weakref
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from operator import eq
from typing import IO, Self, TypeVar, overload

Item = TypeVar("Item")
# Items that are packed together. A shorter list never touches the disk.
_PAGE = 256


class Spool(Sequence[Item]):
    """Items are appended, and then read in any order. A change to one that was read may be lost."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file: IO[bytes] | None = None
        self._ends = array("q", [0])
        self._tail: list[Item] = []
        self._read: tuple[int, list[Item]] = (-1, [])
        self._lock = threading.Lock()
        self += items

    def __reduce__(self) -> tuple:
        return type(self), (list(self),)

    def append(self, item: Item) -> None:
        if len(self._tail) == _PAGE:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(self._ends[-1])
            self._file.write(zlib.compress(pickle.dumps(self._tail), 1))
            self._ends.append(self._file.tell())
            self._tail = []
        self._tail.append(item)

    def __iadd__(self, items: Iterable[Item]) -> Self:
        for item in items:
            self.append(item)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(eq, self, other))

    def __len__(self) -> int:
        return _PAGE * (len(self._ends) - 1) + len(self._tail)

    def __iter__(self) -> Iterator[Item]:
        for number in range(len(self._ends)):
            yield from self._page(number)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        number, at = divmod(range(len(self))[index], _PAGE)
        return self._page(number)[at]

    def _page(self, number: int) -> list[Item]:
        if self._file is None or number == len(self._ends) - 1:
            return self._tail
        with self._lock:
            if self._read[0] != number:
                self._file.seek(self._ends[number])
                packed = self._file.read(self._ends[number + 1] - self._ends[number])
                self._read = number, pickle.loads(zlib.decompress(packed))
            return self._read[1]
