"""Fingerprints, and the small files that record finished work under them."""

import hashlib
import io
import json
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from numcodecs import Zstd

from dispdask.storage.folder import Folder

_ZSTD = Zstd(level=1, checksum=True)


def fingerprint(*parts: Any) -> str:
    """A digest of settings, arrays and other fingerprints."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()[:16]


def _plain(part: Any) -> Any:
    if hasattr(part, "model_dump"):
        return part.model_dump()
    if is_dataclass(part):
        return [getattr(part, field.name) for field in fields(part)]
    if isinstance(part, np.ndarray) and part.dtype.kind in "biufcS":
        return hashlib.sha256(np.ascontiguousarray(part).data).hexdigest()[:32]
    return part.tolist() if isinstance(part, np.ndarray | np.generic) else repr(part)


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Named arrays as the content of a record, with a checksum. One structured value reads quickest."""
    plain = {
        name: values.astype(str) if values.dtype == object else values for name, values in arrays.items()
    }
    value = np.empty((), [(name, values.dtype, values.shape) for name, values in plain.items()])
    for name, values in plain.items():
        value[name] = values
    content = io.BytesIO()
    np.save(content, value, allow_pickle=False)
    return bytes(_ZSTD.encode(content.getbuffer()))


def unpack(content: bytes | None) -> dict[str, np.ndarray] | None:
    """None if the record is missing or damaged."""
    try:
        value = np.load(io.BytesIO(_ZSTD.decode(content or b"")))
    except (RuntimeError, ValueError, OverflowError, SystemError, MemoryError, EOFError):
        return None
    return {
        name: value[name].astype(object if value[name].dtype.kind == "U" else value[name].dtype)
        for name in value.dtype.names
    }


@dataclass(frozen=True)
class Records:
    """One stage's finished units. A record is written after its data, and named by what shaped them."""

    folder: Folder

    def done(self) -> set[str]:
        return set(self.folder.names())

    def has(self, unit: str) -> bool:
        return (self.folder / unit).is_file()

    def write(self, unit: str, content: bytes) -> None:
        self.folder.write(unit, content)

    def read(self, units: Iterable[str]) -> Iterator[bytes | None]:
        """Contents in order; None for a unit that is not done."""
        return self.folder.read_each(units)

    def forget(self, unit: str) -> None:
        self.folder.delete(unit)

    def keep_only(self, wanted: Container[str]) -> None:
        done = self.done()
        stale = [name for name in done if name not in wanted]
        if stale and len(stale) == len(done):
            self.folder.remove()
        else:
            self.folder.delete(*stale)

    def forget_slot(self, number: int) -> None:
        self.keep_only({name for name in self.done() if slot_of(name) != number})


def slot_name(number: int, stamp: str) -> str:
    """The record that says what a place in a store holds. It must go before that place is written again."""
    return f"{number}-{stamp}"


def slot_of(name: str) -> int | None:
    number = name.partition("-")[0]
    return int(number) if number.isdigit() else None
