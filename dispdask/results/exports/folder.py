"""Putting an export into a folder in place of the last one, and of nothing else.

Most formats allow no comment, and their files look just like those that a user picked in the program
itself. So a hidden record in the folder lists each exported file with its checksum.
"""

import hashlib
import posixpath
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dispdask.errors import InputError, StoreError


def publish(staged: Path, format: str, folder: str) -> list[str]:
    """Copy the files in `staged` to `folder`, remove the format's earlier files, and return the new paths."""
    try:
        fs, root = fsspec.core.url_to_fs(folder)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{folder}: {str(error).rstrip('.')}. Give a local folder or a supported URL."
        ) from None
    new = {}
    for path in sorted(staged.iterdir()):
        with path.open("rb") as file:
            new[path.name] = _checksum(file)
    try:
        _replace(fs, root, staged, new, f".dispdask-{format}", folder)
    except OSError as error:
        raise StoreError(f"{folder}: cannot write the export ({error}). Choose another folder.") from error
    return [posixpath.join(folder, name) for name in new]


def _replace(fs: Any, root: str, staged: Path, new: dict[str, str], record: str, folder: str) -> None:
    def at(name: str) -> str:
        return posixpath.join(root, name)

    def write_record(entries: set[tuple[str, str]]) -> None:
        (staged / record).write_text("".join(f"{checksum}  {name}\n" for name, checksum in sorted(entries)))
        put(record)

    def put(name: str) -> None:
        if isinstance(fs, LocalFileSystem):  # an object store's writes are whole already
            fs.put_file(str(staged / name), at(f"{record}.part"))
            fs.mv(at(f"{record}.part"), at(name))
        else:
            fs.put_file(str(staged / name), at(name))

    fs.invalidate_cache()
    if fs.isfile(root):
        raise InputError(f"{folder} is a file. Give a folder for the export.")
    listing = fs.ls(root, detail=True) if fs.exists(root) else []
    present = {posixpath.basename(entry["name"].rstrip("/")): entry["type"] for entry in listing}
    lines = fs.cat_file(at(record)).decode(errors="replace").splitlines() if record in present else []
    old = {(name, checksum) for checksum, _, name in (line.partition("  ") for line in lines)}
    known = old | set(new.items())
    touched = sorted(present.keys() & {name for name, _ in known})
    for name in touched:
        if present[name] != "directory":
            with fs.open(at(name), "rb") as file:
                if (name, _checksum(file)) in known:
                    continue
        raise InputError(
            f"{posixpath.join(folder, name)} was not written by this export, or was changed since. "
            "Move it away, or export to another folder."
        )

    fs.makedirs(root, exist_ok=True)
    # Both generations are on record while files change, so that a killed export can be repeated.
    write_record(known)
    for name in new:
        put(name)
    for name in touched:
        if name not in new:
            fs.rm_file(at(name))
    write_record(set(new.items()))


def _checksum(file: Any) -> str:
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()
