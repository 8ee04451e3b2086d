"""A folder on a local disk or in object storage, with writes that are whole or absent."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from types import ModuleType
from typing import Any

from dispdask.errors import InputError
from dispdask.storage import address, bucket, disk
from dispdask.storage.platform import path_key

# A secret key may hold a slash, so a URL parser would take its second half for the path.
_SECRET_IN_URL = re.compile(r"://[^/@]*:(?!\d+/)[^@]*@|\?[^/]*=")


def absolute(location: str | os.PathLike[str]) -> str:
    """An address that means the same on every worker, and that is safe to store with a run."""
    url = address.absolute(os.fspath(location))
    if address.is_local(url):
        return url
    if _SECRET_IN_URL.search(url):
        raise InputError(
            f"The {url.partition('://')[0]}:// address holds a password or a token, which would be stored "
            "with the run. Give credentials through the environment or fsspec's configuration."
        )
    return url.rstrip("/")


@dataclass(frozen=True, eq=False)
class Folder:
    """Only the address is pickled: each process finds its own credentials."""

    url: str

    @classmethod
    def at(cls, location: "str | os.PathLike[str] | Folder") -> "Folder":
        return location if isinstance(location, Folder) else cls(absolute(location))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def __str__(self) -> str:
        return self.url

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Folder) and path_key(self.url) == path_key(other.url)

    def __hash__(self) -> int:
        return hash(path_key(self.url))

    @property
    def is_local(self) -> bool:
        return address.is_local(self.url)

    @property
    def _medium(self) -> ModuleType:
        return disk if self.is_local else bucket

    def is_file(self) -> bool:
        return self._medium.is_file(self.url)

    def names(self) -> list[str]:
        """What lies directly in the folder; nothing if it does not exist."""
        return self._medium.names(self.url)

    def stamps(self) -> dict[str, str]:
        """Every file at any depth, by its path from here, with what changes when it is written."""
        return self._medium.stamps(self.url)

    def age(self, name: str, *, may_write: bool = False) -> float | None:
        """Seconds since a file was written, by the storage's own clock. None where that cannot be told."""
        return self._medium.age(f"{self.url}/{name}", may_write)

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """A file, or its bytes from `start`, which counts from the end if negative. None if it is missing."""
        return self._medium.read(f"{self.url}/{name}", start, stop)

    def read_each(self, names: Iterable[str]) -> Iterator[bytes | None]:
        """Files' contents in order, fetched a few at a time from object storage."""
        if self.is_local:
            yield from map(self.read, names)
            return
        names = iter(names)
        with ThreadPoolExecutor(bucket.REQUESTS_AT_ONCE) as pool:
            while some := list(islice(names, bucket.REQUESTS_AT_ONCE)):
                yield from pool.map(self.read, some)

    def read_json(self, name: str) -> Any:
        """None if the file is missing or is not JSON."""
        content = self.read(name)
        try:
            return json.loads(content or b"null")
        except ValueError:
            return None

    def write(self, name: str, content: bytes | str | Iterable[bytes | str]) -> None:
        """Replace a file in one step."""
        encoded = _encoded(content) if isinstance(content, bytes | str) else map(_encoded, content)
        self._medium.write(f"{self.url}/{name}", encoded)

    def create(self, name: str, content: bytes | str) -> None:
        """Write a new file. Of several who try, all but one get a FileExistsError."""
        self._medium.create(f"{self.url}/{name}", _encoded(content))

    def update(self, name: str, content: bytes) -> None:
        """Write a file, unless it holds just this."""
        if self.read(name) != content:
            self.write(name, content)

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value))

    def delete(self, *names: str, checked: bool = True) -> None:
        """Remove those of these files that are there. If `checked`, one that stays is an error."""
        self._medium.delete(self.url, names, checked)

    def remove(self) -> None:
        """Remove the folder and all in it, or the file, if it is there. What stays is an error."""
        self._medium.remove(self.url)

    def sweep(self) -> None:
        """Remove the drafts that killed writers left."""
        self._medium.sweep(self.url)


def _encoded(part: bytes | str) -> bytes:
    return part if isinstance(part, bytes) else part.encode(errors="replace")
