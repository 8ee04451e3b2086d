"""What a `Folder` does in object storage. `disk` has the same functions.

Only those of fsspec's calls are used that take a path as it is. `rm`, `cat`, `put` and `mv` expand globs.
"""

import glob
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime

from dispdask.errors import StoreError
from dispdask.storage import disk
from dispdask.storage.address import entries_under, filesystem_of

REQUESTS_AT_ONCE = 16
# Seconds after which one who announced a new file, and never wrote it, is taken to have died.
PATIENCE = 30.0
# A removal may meet the last writes of a stopped run, or a listing that lags.
_PASSES, _PAUSE = 4, 0.3
# For a URL into an archive, these come as soon as its file system is made.
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class NotRemoved(StoreError):
    """What stays would pass for the record of finished work."""


def is_file(url: str) -> bool:
    try:
        filesystem, path = filesystem_of(url)
        # Not `isfile`, which answers no when storage is out of reach.
        return bool(filesystem.info(path)["type"] == "file")
    except _ABSENT:
        return False


def names(url: str) -> list[str]:
    return [name for name in _listed(url) if not name.endswith(".partial")]


def _listed(url: str) -> list[str]:
    try:
        filesystem, path = filesystem_of(url)
        found = {info["name"]: info for info in filesystem.ls(path, detail=True)}
    except _ABSENT:
        return []
    return [name for name, _ in entries_under(url, path, found)]


def stamps(url: str) -> dict[str, str]:
    filesystem, path = filesystem_of(url)
    found = entries_under(url, path, filesystem.find(path, detail=True))
    return {name: f"{entry.size} {entry.stamp}" for name, entry in found if entry.kind == "file"}


def read(url: str, start: int = 0, stop: int | None = None) -> bytes | None:
    try:
        filesystem, path = filesystem_of(url)
        return bytes(filesystem.cat_file(path, start=start or None, end=stop))
    except _ABSENT:
        return None


def age(url: str, may_write: bool) -> float | None:
    """S3 gives its own time with every answer. fsspec does not pass on that of other stores."""
    filesystem, path = filesystem_of(url)
    if hasattr(filesystem, "call_s3"):
        bucket, key, _ = filesystem.split_path(path)
        with suppress(FileNotFoundError, KeyError, ValueError):
            answer = filesystem.call_s3("head_object", filesystem.kwargs, Bucket=bucket, Key=key)
            now = parsedate_to_datetime(answer["ResponseMetadata"]["HTTPHeaders"]["date"])
            return float((now - answer["LastModified"]).total_seconds())
    return None


def write(url: str, content: bytes | Iterable[bytes]) -> None:
    filesystem, path = filesystem_of(url)
    if isinstance(content, bytes):
        filesystem.pipe_file(path, content)
        return
    # A table that comes in parts may be larger than the memory.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as spool:
        disk.write(f"{spool}/whole", content)
        filesystem.put_file(f"{spool}/whole", path)


def create(url: str, content: bytes) -> None:
    """Some stores ignore the condition of a write and some refuse it, so writers also take turns."""
    filesystem, path = filesystem_of(url)
    with _turn_at(url):
        if read(url) is not None:
            raise FileExistsError(url)
        try:
            filesystem.pipe_file(path, content, mode="create")
        except OSError:
            # Stores word the refusal in several ways, and a repeated request is refused by its own first.
            if read(url) is None:
                filesystem.pipe_file(path, content)
    if read(url) != content:
        raise FileExistsError(url)


@contextmanager
def _turn_at(url: str) -> Iterator[None]:
    """Each writer leaves a mark and then looks for others', so of two at least one sees the other.

    The later name gives way. This needs only that a listing shows what has been written.
    """
    folder, _, name = url.rpartition("/")
    prefix, deadline, marked = f".{name}.", time.monotonic() + PATIENCE, True
    mark = f"{prefix}{uuid.uuid4().hex}.partial"
    try:
        write(f"{folder}/{mark}", b"")
        while True:
            listed = _listed(folder)
            rivals = [other for other in listed if other.startswith(prefix) and other != mark]
            if name in listed or (marked and not rivals):
                break
            if time.monotonic() > deadline:
                _remove_each(folder, rivals)
            if marked != (is_first := all(mark < other for other in rivals)):
                write(f"{folder}/{mark}", b"") if is_first else _remove_each(folder, [mark])
                marked = is_first
            time.sleep(_PAUSE)
        yield
    finally:
        with suppress(Exception):
            _remove_each(folder, [mark])


def delete(folder: str, files: Sequence[str], checked: bool) -> None:
    def left() -> list[str]:
        if len(files) == 1:
            return [name for name in files if is_file(f"{folder}/{name}")]
        return list(set(files).intersection(names(folder)))

    _remove_each(folder, files)
    if checked and files:
        _until_gone(folder, left)


def remove(url: str) -> None:
    filesystem, path = filesystem_of(url)
    found = list(filesystem.find(path))
    if found == [path]:
        folder, _, name = url.rpartition("/")
        delete(folder, [name], True)
    elif found:
        # A thousand go in one request, where none can be taken for a glob. It hides those that fail.
        if plain := [name for name in found if not glob.has_magic(name)]:
            with suppress(FileNotFoundError):
                filesystem.rm(plain)
        _until_gone(url, lambda: list(stamps(url)))


def _remove_each(folder: str, files: Sequence[str]) -> None:
    def remove_one(name: str) -> None:
        filesystem, path = filesystem_of(f"{folder}/{name}")
        with suppress(FileNotFoundError):
            filesystem.rm_file(path)

    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list((pool.map if len(files) > 1 else map)(remove_one, files))


def _until_gone(folder: str, left: Callable[[], list[str]]) -> None:
    for turn in range(_PASSES):
        if not (files := left()):
            return
        _remove_each(folder, files)
        time.sleep(_PAUSE * turn)
    if files := left():
        raise NotRemoved(
            f"{folder}/{min(files)} is still there after it was removed. Allow removals in this bucket, "
            "then repeat the command to resume."
        )


def sweep(url: str) -> None:
    """An object is written whole or not at all, so there are no drafts."""
