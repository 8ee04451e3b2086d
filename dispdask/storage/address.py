"""Paths and URLs, and the bytes that they name. A path is literal: `[`, `*` and `?` are parts of names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import IO, Any, NamedTuple

from dispdask.errors import InputError, StoreError
from dispdask.storage.platform import full_path

_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az")


class Unreachable(StoreError):
    """A fault of the connection or the credentials, and none of the file. The library's own is its cause."""


class Entry(NamedTuple):
    url: str
    kind: str  # file, directory or other
    size: int = 0
    stamp: str = ""  # changes when the file does


def is_local(url: str) -> bool:
    # C://field is a path, carelessly typed.
    return "://" not in url[2:]


def absolute(text: str) -> str:
    """A local path made absolute, or a URL as it is."""
    return full_path(text) if is_local(text.removeprefix("file://")) else text


def open_binary(url: str) -> IO[bytes]:
    url = absolute(url)
    if is_local(url):
        return open(url, "rb")
    with remote(url) as (filesystem, path):
        return filesystem.open(path, "rb")


def read_bytes(url: str, start: int = 0, size: int | None = None) -> bytes:
    """A file's bytes, or `size` of them from `start`; fewer at the file's end."""
    if is_local(url):
        with open(url, "rb") as file:
            file.seek(start)
            return file.read(-1 if size is None else size)
    with remote(absolute(url)) as (filesystem, path):
        if size is None:
            return filesystem.cat_file(path, start=start or None)
        data = filesystem.cat_file(path, start=start, end=start + size) if size else b""
    # A plain web server ignores the range and sends everything.
    return data[start : start + size] if len(data) > size else data


def filesystem_of(url: str) -> tuple[Any, str]:
    """With the options that the URL carries, such as an account or a host, and the path inside it."""
    from fsspec.core import url_to_fs

    protocol = url.partition("://")[0]
    # A cached listing would hide what other processes have written since.
    options: dict[str, Any] = {"use_listings_cache": False} if protocol in _OBJECT_STORES else {}
    if protocol == "s3":
        # Most objects are small, and s3fs would spend a request on each one's size to fetch it in parts.
        options["max_concurrency"] = 1
    try:
        filesystem, path = url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        remedy = "Install dispdask[s3]" if protocol == "s3" else "Give a local path or a supported URL"
        raise InputError(f"{url}: {str(error).rstrip('.')}. {remedy}.") from None
    filesystem.invalidate_cache()
    return filesystem, path


@contextmanager
def remote(url: str) -> Iterator[tuple[Any, str]]:
    """As `filesystem_of`, and its faults come out as OSErrors."""
    found = filesystem_of(url)
    try:
        yield found
    except Exception as error:
        # For a web server that does not answer, fsspec says that the file is missing.
        cause = error.__cause__ if isinstance(error, FileNotFoundError) and _is_silence(error) else error
        if cause is error and isinstance(error, OSError):
            raise
        raise Unreachable(
            f"{url}: {str(cause).rstrip('.')}. Check the connection and the credentials."
        ) from cause


def _is_silence(error: FileNotFoundError) -> bool:
    cause = error.__cause__
    is_refused = isinstance(cause, OSError) and not isinstance(cause, FileNotFoundError)
    return is_refused or getattr(cause, "status", 0) >= HTTPStatus.INTERNAL_SERVER_ERROR


def remote_entry(url: str) -> Entry:
    with remote(url) as (filesystem, path):
        return _entry(url, filesystem.info(path), path)


def remote_children(url: str) -> list[Entry]:
    with remote(url) as (filesystem, path):
        found = {info["name"]: info for info in filesystem.ls(path, detail=True)}
    return [entry for _, entry in entries_under(url, path, found)]


def remote_matches(root: str, pattern: str) -> list[Entry]:
    """What a glob matches under a folder. fsspec's own would take the folder's name for a pattern too."""
    from fsspec.utils import glob_translate

    depth = None if "**" in pattern else pattern.count("/") + 1
    with remote(root) as (filesystem, path):
        found = filesystem.find(path, maxdepth=depth, withdirs=True, detail=True)
    try:
        matches = re.compile(glob_translate(pattern)).match
    except ValueError as error:
        raise InputError(f"{root}/{pattern}: {error}. Write it as in FOLDER/**/*.sg2.") from None
    return [entry for name, entry in entries_under(root, path, found) if matches(name)]


def entries_under(url: str, path: str, found: dict[str, Any]) -> Iterator[tuple[str, Entry]]:
    """A listing's entries, by their names from its folder. Their URLs keep that one's account or host."""
    root = f"{path.strip('/')}/".lstrip("/")
    for full, info in found.items():
        if full.lstrip("/").startswith(root) and (name := full.lstrip("/")[len(root) :].rstrip("/")):
            yield name, _entry(f"{url.rstrip('/')}/{name}", info, full)


def _entry(url: str, info: dict[str, Any], path: str) -> Entry:
    keys = ("ETag", "etag", "mtime", "LastModified", "last_modified", "updated", "created")
    stamp = str(next(filter(None, map(info.get, keys)), ""))
    kind = "directory" if path.endswith("/") else info["type"]
    return Entry(url.rstrip("/"), kind, int(info.get("size") or 0), stamp)
