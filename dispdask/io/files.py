"""From files, folders, globs and URLs to a list of files. Nothing here looks inside a record."""

import glob
import os
import posixpath
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

from dispdask.errors import InputError
from dispdask.io.settings import ReadOptions
from dispdask.storage.address import absolute, is_local, remote, stamp_of

_STORE_MARKS = {"zarr.json", ".zgroup", ".zarray"}
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx"}


@dataclass(frozen=True, slots=True)
class InputFile:
    url: str  # an absolute path, or a URL
    name: str  # unique in its listing
    size: int
    stamp: str  # changes when the file does
    named: bool = False  # given by name, not found in a folder or by a glob


@dataclass
class Listing:
    files: list[InputFile] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # each "name: reason"
    inputs: list[str] = field(default_factory=list)


class _Entry(NamedTuple):
    url: str
    kind: str  # file, directory or other
    size: int = 0
    stamp: str = ""


def find_files(inputs: Sequence[str], options: ReadOptions) -> Listing:
    """List the files that may be records, in natural order. A folder's sub-folders are not entered."""
    given = [os.fspath(item) for item in inputs]
    if not given or not all(given):
        raise InputError("No input was given. Name the records: files, a folder or a glob.")
    tables = {table.url for table in table_files(options)}
    found: dict[str, InputFile] = {}
    skipped: dict[str, str] = {}
    for text in given:
        for entry, named, reason in _expand(text):
            if reason:
                skipped[entry.url] = reason
            elif entry.url not in tables:
                found.setdefault(entry.url, InputFile(entry.url, "", entry.size, entry.stamp, named))
    root = _common_folder(list(found) or list(skipped))
    return Listing(
        [replace(found[url], name=_shown(url, root)) for url in sorted(found, key=natural_key)],
        [f"{_shown(url, root)}: {skipped[url]}" for url in sorted(skipped, key=natural_key)],
        given,
    )


def table_files(options: ReadOptions) -> list[InputFile]:
    """The geometry and topography tables that `options` names."""
    return [one_file(url) for url in (options.geometry, options.topography) if url is not None]


def one_file(text: str) -> InputFile:
    entry = _look_up(absolute(text))
    if entry is None:
        raise InputError(f"{text}: no such file. Check the path.")
    if entry.kind != "file":
        raise InputError(f"{text}: this is not a file. Name the table itself.")
    return InputFile(entry.url, _shown(entry.url, _common_folder([entry.url])), entry.size, entry.stamp, True)


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sorts 9.dat before 10.dat."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def _expand(text: str) -> Iterator[tuple[_Entry, bool, str]]:
    """Each entry that one input stands for, whether it was named, and why it is skipped if it is."""
    url = absolute(text)
    entry = _look_up(url)
    if entry is None:
        yield from _expand_glob(text, url)
    elif entry.kind == "directory":
        yield from _expand_folder(entry)
    elif entry.kind == "file":
        yield entry, True, ""
    else:
        raise InputError(f"{text}: this is neither a file nor a folder. Save the record to a file first.")


def _expand_folder(folder: _Entry) -> Iterator[tuple[_Entry, bool, str]]:
    children = _children(folder.url)
    if _is_product(children):
        yield folder, False, "a Zarr store or the output of a run"
        return
    for child in children:
        if _is_hidden(child.url):
            yield child, False, "hidden"
        elif child.kind == "directory":
            yield child, False, "a sub-folder (name it, or use FOLDER/**, to read it)"
        else:
            yield child, False, "" if child.kind == "file" else "not a regular file"


def _expand_glob(text: str, pattern: str) -> Iterator[tuple[_Entry, bool, str]]:
    if not glob.has_magic(text):
        raise InputError(f"{text}: no such file or folder. Check the path.")
    root = os.path.dirname(pattern)
    while glob.has_magic(root) and _look_up(root) is None:
        root = os.path.dirname(root)

    @cache
    def in_product(folder: str) -> bool:
        return len(folder) > len(root) and (
            in_product(os.path.dirname(folder)) or _is_product(_children(folder))
        )

    matches = _matches(root, pattern[len(root) :].lstrip("/\\"))
    if not matches:
        raise InputError(
            f"{text}: no such file, and none matches it as a pattern. Check the path and the letter case."
        )
    for match in matches:
        if in_product(os.path.dirname(match.url)):
            continue
        if _is_hidden(match.url):
            yield match, False, "hidden"
        elif match.kind == "file":
            yield match, False, ""
        elif match.kind == "directory" and ("**" not in pattern or in_product(match.url)):
            yield from _expand_folder(match)


def _is_product(children: list[_Entry]) -> bool:
    names = {os.path.basename(child.url) for child in children}
    is_output = "settings.toml" in names and bool(names & {"results.zarr", "survey.zarr"})
    return is_output or bool(names & _STORE_MARKS)


def _is_hidden(url: str) -> bool:
    name = os.path.basename(url)
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_NAMES


def _look_up(url: str) -> _Entry | None:
    try:
        if is_local(url):
            status = os.stat(url)
            kind = {stat.S_IFREG: "file", stat.S_IFDIR: "directory"}.get(stat.S_IFMT(status.st_mode), "other")
            return _Entry(url, kind, status.st_size, str(status.st_mtime_ns))
        with remote(url) as (filesystem, path):
            return _remote_entry(filesystem, {**filesystem.info(path), "name": path})
    except (FileNotFoundError, NotADirectoryError):
        return None
    except PermissionError as error:
        raise _refusal(url, error) from None


def _children(url: str) -> list[_Entry]:
    try:
        if is_local(url):
            paths = [os.path.join(url, name) for name in os.listdir(url)]
            # A link that leads nowhere may stand for a record, so it is kept and fails by name.
            return [_look_up(path) or _Entry(path, "file") for path in paths]
        with remote(url) as (filesystem, path):
            entries = [_remote_entry(filesystem, info) for info in filesystem.ls(path, detail=True)]
        return [entry for entry in entries if entry.url != url.rstrip("/")]
    except PermissionError as error:
        raise _refusal(url, error) from None


def _matches(root: str, pattern: str) -> list[_Entry]:
    if is_local(root):
        paths = [os.path.join(root, path) for path in glob.glob(pattern, root_dir=root, recursive=True)]
        return [entry for path in paths if (entry := _look_up(os.path.normpath(path)))]
    with remote(root) as (filesystem, path):
        found = filesystem.glob(posixpath.join(path, pattern), detail=True)
    return [_remote_entry(filesystem, {**info, "name": name}) for name, info in found.items()]


def _remote_entry(filesystem: Any, info: dict[str, Any]) -> _Entry:
    kind = "directory" if info["name"].endswith("/") else info["type"]
    url = filesystem.unstrip_protocol(info["name"]).rstrip("/")
    return _Entry(url, kind, int(info.get("size") or 0), stamp_of(info))


def _refusal(url: str, error: PermissionError) -> InputError:
    return InputError(f"{url}: cannot be read ({error.strerror or error}). Check the permissions.")


def _common_folder(urls: list[str]) -> str:
    folder, last = min(urls, default=""), max(urls, default="")
    while True:
        folder = folder[: max(folder.rfind("/", 0, -1), folder.rfind(os.sep, 0, -1)) + 1]
        if last.startswith(folder):
            return folder


def _shown(url: str, root: str) -> str:
    name = url.removeprefix(root).replace(os.sep, "/") if url.startswith(root) else os.path.basename(url)
    # Control characters and undecodable bytes would reach terminals, JSON and Zarr.
    return name if name.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
