"""A folder on a local disk or in object storage, with writes that are whole or absent."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec

from dispdask.errors import InputError

PARTIAL_SUFFIX = ".partial"


def absolute(location: str | os.PathLike[str]) -> str:
    """A path or URL that means the same on every worker. A `file://` URL becomes a path."""
    text = os.fspath(location).removeprefix("file://")
    if "://" not in text:
        return os.path.abspath(os.path.expanduser(text))
    parts = urlsplit(text)
    if parts.password or "=" in parts.query:
        raise InputError(
            f"The {parts.scheme}:// address holds a password or a token, which would be stored with the run. "
            "Give credentials through the environment or fsspec's configuration."
        )
    return text.rstrip("/")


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
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        protocol = self.url.partition("://")[0]
        try:
            # A cached listing would hide what other processes have written since.
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            remedy = "Install dispdask with its s3 extra" if protocol == "s3" else "Check the address"
            raise InputError(
                f"{self.url}: cannot open {protocol}:// addresses ({error}). {remedy}."
            ) from None

    def is_file(self) -> bool:
        return bool(self.fs.isfile(self.url))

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

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(f"{self.url}/{name}"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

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
        if not self.is_local:
            mode = "create" if exclusive else "overwrite"
            self.fs.pipe_file(f"{self.url}/{name}", b"".join(encoded), mode=mode)
            return
        target = Path(self.url, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
        try:
            with draft.open("wb") as file:
                file.writelines(encoded)
            if exclusive:
                _link(draft, target)
            else:
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_json(self, name: str, value: Any, *, exclusive: bool = False) -> None:
        self.write(name, json.dumps(value), exclusive=exclusive)

    def delete(self, name: str) -> None:
        """Remove one file, if it is there."""
        with suppress(FileNotFoundError):
            self.fs.rm_file(f"{self.url}/{name}")

    def remove(self) -> None:
        """Remove the folder and all in it, if it is there."""
        with suppress(FileNotFoundError):
            if self.is_local:
                shutil.rmtree(self.url)
            elif paths := self.fs.find(self.url):
                self.fs.rm(paths)


def _link(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:
        # Memory cards and some network disks have no hard links.
        with target.open("xb") as file:
            file.write(draft.read_bytes())
