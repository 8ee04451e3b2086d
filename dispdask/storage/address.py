"""Paths and URLs, and the bytes that they name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from dispdask.errors import InputError, StoreError


def is_local(url: str) -> bool:
    return "://" not in url


def absolute(text: str) -> str:
    """A local path made absolute, or a URL as it is."""
    text = text.removeprefix("file://")
    return os.path.abspath(os.path.expanduser(text)) if is_local(text) else text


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


@contextmanager
def remote(url: str) -> Iterator[tuple[Any, str]]:
    """A file system with no stale listing. Its faults come out as OSErrors."""
    from fsspec.core import url_to_fs

    try:
        filesystem, path = url_to_fs(url)
    except (ImportError, ValueError) as error:
        remedy = "Install dispdask[s3]." if url.startswith("s3") else "Check the URL."
        raise InputError(f"{url}: {str(error).rstrip('.')}. {remedy}") from None
    filesystem.invalidate_cache()
    try:
        yield filesystem, path
    except OSError:
        raise
    except Exception as error:  # botocore's and aiohttp's, about credentials and connections
        raise StoreError(
            f"{url}: {str(error).rstrip('.')}. Check the connection and the credentials."
        ) from error


def stamp_of(info: dict[str, Any]) -> str:
    """What changes when a remote file does, from its entry in a listing."""
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "updated", "created"))
    return str(next(filter(None, stamps), ""))
