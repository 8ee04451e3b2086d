"""A folder on a local disk or in object storage, with writes that are whole or absent."""

import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dispdask.errors import InputError
from dispdask.storage import address

PARTIAL_SUFFIX = ".partial"
_READS_AT_ONCE = 16
# A secret key may hold a slash, so a URL parser would take its second half for the path.
_SECRET_IN_URL = re.compile(r"://[^/@]*:(?!\d+/)[^@]*@|\?.*=")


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


@dataclass(frozen=True)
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

    @property
    def is_local(self) -> bool:
        return address.is_local(self.url)

    @property
    def fs(self) -> Any:
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file")
        protocol = self.url.partition("://")[0]
        # Our objects are small, and s3fs would spend a request on each one's size to fetch it in parts.
        options = {"max_concurrency": 1} if protocol == "s3" else {}
        try:
            # A cached listing would hide what other processes have written since.
            return fsspec.filesystem(protocol, use_listings_cache=False, **options)
        except (ImportError, ValueError) as error:
            remedy = "Install dispdask with its s3 extra" if protocol == "s3" else "Check the address"
            raise InputError(
                f"{self.url}: cannot open {protocol}:// addresses ({error}). {remedy}."
            ) from None

    def is_file(self) -> bool:
        if self.is_local:
            return os.path.isfile(self.url)
        try:
            # Not `isfile`, which answers no when storage is out of reach.
            return bool(self.fs.info(self.url)["type"] == "file")
        except FileNotFoundError:
            return False

    def names(self) -> list[str]:
        """What lies directly in the folder; nothing if it does not exist."""
        try:
            if self.is_local:
                return [name for name in os.listdir(self.url) if not name.endswith(PARTIAL_SUFFIX)]
            here = self.fs._strip_protocol(self.url)
            paths = (path.rstrip("/") for path in self.fs.ls(self.url, detail=False))
            return [path.rpartition("/")[2] for path in paths if path != here]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def stamps(self) -> dict[str, str]:
        """Every file at any depth, by its path from here, with what changes when it is written."""
        if not self.is_local:
            root = self.fs._strip_protocol(self.url) + "/"
            found = self.fs.find(self.url, detail=True).items()
            return {
                path.removeprefix(root): f"{info['size']} {address.stamp_of(info)}" for path, info in found
            }
        stamps = {}
        for parent, _, names in os.walk(self.url):
            inside = parent[len(self.url) + 1 :].replace(os.sep, "/")
            for name in names:
                with suppress(FileNotFoundError):
                    status = os.stat(os.path.join(parent, name))
                    stamps[f"{inside}/{name}".lstrip("/")] = f"{status.st_size} {status.st_mtime_ns}"
        return stamps

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """A file, or its bytes from `start`, which counts from the end if negative. None if it is missing."""
        try:
            if self.is_local:
                with open(f"{self.url}/{name}", "rb") as file:
                    if start:
                        file.seek(max(0, file.seek(0, os.SEEK_END) + start) if start < 0 else start)
                    return file.read(-1 if stop is None else stop - start)
            return bytes(self.fs.cat_file(f"{self.url}/{name}", start=start or None, end=stop))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_each(self, names: Iterable[str]) -> Iterator[bytes | None]:
        """Files' contents in order, fetched a few at a time from object storage."""
        if self.is_local:
            yield from map(self.read, names)
            return
        names = iter(names)
        with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
            while some := list(islice(names, _READS_AT_ONCE)):
                yield from pool.map(self.read, some)

    def read_json(self, name: str) -> Any:
        """None if the file is missing or is not JSON."""
        try:
            return json.loads(self.read(name) or b"null")
        except ValueError:
            return None

    def write(self, name: str, content: bytes | str | Iterable[str], *, exclusive: bool = False) -> None:
        """Replace a file in one step. With `exclusive`, raise FileExistsError instead of replacing."""
        parts = [content] if isinstance(content, bytes | str) else content
        encoded = (part if isinstance(part, bytes) else part.encode(errors="replace") for part in parts)
        target = f"{self.url}/{name}"
        if self.is_local:
            _write_local(target, encoded, exclusive)
        elif exclusive:
            self._create(target, b"".join(encoded))
        elif isinstance(content, bytes | str):
            self.fs.pipe_file(target, b"".join(encoded))
        else:
            # A table that comes in parts may be larger than the memory.
            with tempfile.TemporaryDirectory() as spool:
                _write_local(f"{spool}/whole", encoded, False)
                self.fs.put_file(f"{spool}/whole", target)

    def update(self, name: str, content: bytes) -> None:
        """Write a file, unless it holds just this."""
        if self.read(name) != content:
            self.write(name, content)

    def _create(self, target: str, content: bytes) -> None:
        try:
            self.fs.pipe_file(target, content, mode="create")
        except OSError as error:
            # Stores word the refusal in several ways, and a repeated request is refused by its own first.
            found = self.read(target.removeprefix(f"{self.url}/"))
            if found is None:
                raise
            if found != content:
                raise FileExistsError(target) from error

    def write_json(self, name: str, value: Any, *, exclusive: bool = False) -> None:
        self.write(name, json.dumps(value), exclusive=exclusive)

    def delete(self, name: str) -> None:
        """Remove one file, if it is there."""
        with suppress(FileNotFoundError):
            (os.unlink if self.is_local else self.fs.rm_file)(f"{self.url}/{name}")

    def remove(self) -> None:
        """Remove the folder and all in it, or the file, if it is there."""
        with suppress(FileNotFoundError):
            if self.is_local and os.path.isfile(self.url):
                os.unlink(self.url)
            elif self.is_local:
                # The first pass may meet the last writes of a stopped run.
                shutil.rmtree(self.url, ignore_errors=True)
                shutil.rmtree(self.url)
            elif paths := self.fs.find(self.url):
                self.fs.rm(paths)

    def sweep(self) -> None:
        """Remove the drafts that killed writers left. Object storage has none."""
        for parent, _, names in os.walk(self.url) if self.is_local else ():
            for name in names:
                if re.fullmatch(rf"\.[0-9a-f]{{32}}\{PARTIAL_SUFFIX}", name):
                    Folder(parent).delete(name)


def _write_local(target: str, parts: Iterable[bytes], exclusive: bool) -> None:
    parent = os.path.dirname(target)
    if not os.path.isdir(parent):
        os.makedirs(parent, exist_ok=True)
    draft = os.path.join(parent, f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
        (_link if exclusive else os.replace)(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, draft):
            raise OSError(error.errno, error.strerror, target) from None
        raise
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


def _link(draft: str, target: str) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:
        # Memory cards and some network disks have no hard links.
        with open(draft, "rb") as source, open(target, "xb") as file:
            shutil.copyfileobj(source, file)
