"""From files, folders, globs and URLs to a list of files. Nothing here looks inside a record."""

import glob
import os
import posixpath
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

from dispdask.errors import InputError
from dispdask.io import archives
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool
from dispdask.storage.address import Entry, absolute, is_local, remote_children, remote_entry, remote_matches
from dispdask.storage.platform import is_missing, path_key

_STORE_MARKS = {"zarr.json", ".zgroup", ".zarray"}
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx"}


@dataclass(frozen=True)
class InputFile:
    url: str  # an absolute path, or a URL
    name: str  # unique in its listing
    size: int
    stamp: str  # changes when the file does
    named: bool = False  # given by name, not found in a folder or by a glob


@dataclass
class Listing:
    files: Sequence[InputFile] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # each "name: reason"
    inputs: list[str] = field(default_factory=list)


def find_files(inputs: Sequence[str], options: ReadOptions) -> Listing:
    """List the files that may be records, in natural order. A folder's sub-folders are not entered."""
    given = [os.fspath(item) for item in inputs]
    if not given or not all(given):
        raise InputError("No input was given. Name the records: files, a folder or a glob.")
    tables = {path_key(table.url) for table in table_files(options)}
    # A file is one packed string until all are sorted, which takes a third of the memory of its objects.
    packed, skipped = [], {}
    for turn, text in enumerate(given):
        for entry, named, reason in _expand(text):
            if reason:
                skipped[archives.as_path(entry.url)] = reason
            elif path_key(entry.url) not in tables:
                key = natural_key(archives.as_path(entry.url))
                fields = (key, entry.url, f"{turn:09}", "*" * named, str(entry.size), entry.stamp)
                packed.append("\0".join(fields))
    packed.sort()
    paths = (archives.as_path(line.split("\0")[1]) for line in packed)
    root = _common_folder(paths if packed else skipped)
    files, last = Spool[InputFile](), ""
    for line in packed:
        _, url, _, mark, size, stamp = line.split("\0")
        if path_key(url) != last:
            files.append(InputFile(url, _shown(archives.as_path(url), root), int(size), stamp, bool(mark)))
        last = path_key(url)
    return Listing(
        files, [f"{_shown(path, root)}: {skipped[path]}" for path in sorted(skipped, key=natural_key)], given
    )


def table_files(options: ReadOptions) -> list[InputFile]:
    """The tables that `options` names."""
    return [
        one_file(url) for url in (options.geometry, options.topography, options.shot_times) if url is not None
    ]


def one_file(text: str) -> InputFile:
    entry = _look_up(absolute(text))
    if entry is None:
        raise InputError(f"{text}: no such file. Check the path.")
    if entry.kind != "file":
        raise InputError(f"{text}: this is not a file. Name the table itself.")
    return InputFile(entry.url, _shown(entry.url, _common_folder([entry.url])), entry.size, entry.stamp, True)


def natural_key(text: str) -> str:
    """Sorts 9.dat before 10.dat: a number is led by its length."""
    return re.sub("0*([0-9]+)", lambda number: f"\1{len(number[1]):c}{number[1]}", text.casefold())


def _expand(text: str) -> Iterator[tuple[Entry, bool, str]]:
    """Each entry that one input stands for, whether it was named, and why it is skipped if it is."""
    if wanted := archives.inside(text):
        yield from _expand_archive(wanted._replace(archive=absolute(wanted.archive)))
        return
    url = absolute(text)
    entry = _look_up(url)
    if entry is None:
        yield from _expand_glob(text, url)
    elif entry.kind == "directory":
        yield from _expand_folder(entry)
    elif entry.kind == "file" and (whole := archives.whole_archive(url)):
        yield from _expand_archive(whole)
    elif entry.kind == "file":
        yield entry, True, ""
    else:
        raise InputError(f"{text}: this is neither a file nor a folder. Save the record to a file first.")


def _expand_archive(wanted: archives.Inside) -> Iterator[tuple[Entry, bool, str]]:
    archive = _look_up(wanted.archive)
    if archive is None or archive.kind != "file":
        raise InputError(f"{wanted.archive}: no such archive. Check the path.")
    sizes, others = archives.members(wanted)
    if not sizes:
        raise InputError(f"{wanted.archive}: it holds no {wanted.path or 'file'}. Check the path inside it.")
    for path, size in sizes.items():
        member = Entry(wanted._replace(path=path).url, "file", size, archive.stamp)
        yield member, path == wanted.path, "hidden" * _is_hidden(path)
    for folder in others:
        url = wanted._replace(path=f"{folder}/*".lstrip("/"), archive=os.path.basename(wanted.archive)).url
        yield (
            Entry(wanted._replace(path=folder or ".").url, "directory"),
            False,
            f"another folder (give {url} to read it)",
        )


def _expand_folder(folder: Entry) -> Iterator[tuple[Entry, bool, str]]:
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


def _expand_glob(text: str, pattern: str) -> Iterator[tuple[Entry, bool, str]]:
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
        elif match.kind == "file" and (
            whole := archives.whole_archive(pattern) and archives.whole_archive(match.url)
        ):
            yield from _expand_archive(whole)
        elif match.kind == "file":
            yield match, False, ""
        elif match.kind == "directory" and ("**" not in pattern or in_product(match.url)):
            yield from _expand_folder(match)


def _is_product(children: Iterable[Entry]) -> bool:
    marks = _STORE_MARKS | {"settings.toml", "results.zarr", "survey.zarr"}
    names = {name for child in children if (name := os.path.basename(child.url)) in marks}
    is_output = "settings.toml" in names and bool(names & {"results.zarr", "survey.zarr"})
    return is_output or bool(names & _STORE_MARKS)


def _is_hidden(url: str) -> bool:
    name = os.path.basename(url)
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_NAMES


def _look_up(url: str) -> Entry | None:
    try:
        if is_local(url):
            status = os.stat(url)
            kind = {stat.S_IFREG: "file", stat.S_IFDIR: "directory"}.get(stat.S_IFMT(status.st_mode), "other")
            return Entry(url, kind, status.st_size, str(status.st_mtime_ns))
        return remote_entry(url)
    except PermissionError as error:
        raise _refusal(url, error) from None
    except OSError as error:
        if is_missing(error):
            return None
        raise


def _children(url: str) -> Sequence[Entry]:
    try:
        if is_local(url):
            with os.scandir(url) as found:
                # A link that leads nowhere may stand for a record, so it is kept and fails by name.
                return Spool(_look_up(child.path) or Entry(child.path, "file") for child in found)
        return remote_children(url)
    except PermissionError as error:
        raise _refusal(url, error) from None


def _matches(root: str, pattern: str) -> Sequence[Entry]:
    if is_local(root):
        paths = (os.path.join(root, path) for path in glob.iglob(pattern, root_dir=root, recursive=True))
        return Spool(entry for path in paths if (entry := _look_up(os.path.normpath(path))))
    return remote_matches(root, pattern)


def _refusal(url: str, error: PermissionError) -> InputError:
    return InputError(f"{url}: cannot be read ({error.strerror or error}). Check the permissions.")


def _common_folder(urls: Iterable[str]) -> str:
    """With forward slashes, like the paths that it is cut from."""
    folder = last = ""
    for url in (url.replace(os.sep, "/") for url in urls):
        folder, last = min(folder or url, url), max(last, url)
    while True:
        folder = folder[: folder.rfind("/", 0, -1) + 1]
        if last.startswith(folder):
            return folder


def _shown(url: str, root: str) -> str:
    url = url.replace(os.sep, "/")
    name = url.removeprefix(root) if url.startswith(root) else posixpath.basename(url)
    # Control characters and undecodable bytes would reach terminals, JSON and Zarr.
    return name if name.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
