"""What a `Folder` does on a local or a network disk. `bucket` has the same functions."""

import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from dispdask.storage.platform import is_missing, retried

_DRAFT = re.compile(r"\.[0-9a-f]{32}\.partial")


@contextmanager
def _if_there() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_missing(error):
            raise


def is_file(path: str) -> bool:
    # Not `isfile`, which answers no when a network disk is out of reach.
    with _if_there():
        return stat.S_ISREG(retried(partial(os.stat, path), path).st_mode)
    return False


def names(path: str) -> list[str]:
    with _if_there():
        return [name for name in retried(partial(os.listdir, path), path) if not name.endswith(".partial")]
    return []


def stamps(path: str) -> dict[str, str]:
    def unlisted(error: OSError) -> None:
        with _if_there():
            raise error

    found = {}
    for parent, _, files in os.walk(path, onerror=unlisted):
        inside = parent[len(path) + 1 :].replace(os.sep, "/")
        for name in files:
            with _if_there():
                status = os.stat(os.path.join(parent, name))
                found[f"{inside}/{name}".lstrip("/")] = f"{status.st_size} {status.st_mtime_ns}"
    return found


def read(path: str, start: int, stop: int | None) -> bytes | None:
    def content() -> bytes | None:
        try:
            with open(path, "rb") as file:
                if start:
                    file.seek(max(0, file.seek(0, os.SEEK_END) + start) if start < 0 else start)
                return file.read(-1 if stop is None else stop - start)
        except (IsADirectoryError, PermissionError):
            if os.path.isdir(path):
                return None
            raise
        except OSError as error:
            # For a share that is away `open` says "missing", and only a look at the path raises the truth.
            if is_missing(error) and (not is_file(path) or isinstance(error, FileNotFoundError)):
                return None
            raise

    return retried(content, path)


def age(path: str, may_write: bool) -> float | None:
    """A file server shows its clock only on a file that is written."""
    if may_write:
        with _if_there(), _draft(path, []) as draft:
            return os.stat(draft).st_mtime - os.stat(path).st_mtime
    return None


def write(path: str, content: bytes | Iterable[bytes]) -> None:
    with _draft(path, [content] if isinstance(content, bytes) else content) as draft:
        retried(partial(os.replace, draft, path), path)


def create(path: str, content: bytes) -> None:
    with _draft(path, [content]) as draft:
        try:
            os.link(draft, path)
        except FileExistsError:
            raise
        except OSError:
            # Memory cards and some network disks have no hard links.
            with open(path, "xb") as file:
                file.write(content)


@contextmanager
def _draft(path: str, parts: Iterable[bytes]) -> Iterator[str]:
    """A hidden file beside `path`, which errors name in its place."""
    parent = os.path.dirname(path)
    if not os.path.isdir(parent):
        os.makedirs(parent, exist_ok=True)
    draft = os.path.join(parent, f".{uuid.uuid4().hex}.partial")
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
        yield draft
    except OSError as error:
        if error.errno and error.filename in (None, draft):
            error.filename = path
            del error.filename2
        raise
    finally:
        # One that stays is never listed, and must not hide how the write went.
        with suppress(OSError):
            retried(partial(os.unlink, draft), draft)


def delete(folder: str, files: Sequence[str], checked: bool) -> None:
    """A disk reports a removal that fails, so each is `checked` anyway."""
    for path in (f"{folder}/{name}" for name in files):
        with _if_there():
            retried(partial(os.unlink, path), path)


def remove(path: str) -> None:
    def once() -> None:
        if is_file(path):
            return os.unlink(path)
        # The first pass may meet the last writes of a stopped run, and the others a file that just went.
        shutil.rmtree(path, ignore_errors=True)
        while os.path.lexists(path):
            with suppress(FileNotFoundError):
                shutil.rmtree(path)

    retried(once, path)


def sweep(path: str) -> None:
    for parent, _, files in os.walk(path):
        delete(parent, list(filter(_DRAFT.fullmatch, files)), False)
