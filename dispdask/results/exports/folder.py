"""Putting an export into a folder in place of the last one, and of nothing else.

Most formats allow no comment, and their files look just like those that a user picked in the program
itself. So a hidden record in the folder lists each exported file with its checksum.
"""

import hashlib
import posixpath
from collections.abc import Iterator
from pathlib import Path

from dispdask.errors import InputError, StoreError
from dispdask.storage.address import open_binary
from dispdask.storage.folder import Folder

_BLOCK = 1 << 20


def publish(staged: Path, format: str, folder: str) -> list[str]:
    """Copy the files in `staged` to `folder`, remove the format's earlier files, and return the new paths."""
    new = {path.name: _checksum(str(path)) for path in sorted(staged.iterdir())}
    try:
        _replace(Folder.at(folder), staged, new, f".dispdask-{format}", folder)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"{folder}: cannot write the export ({error}). Choose another folder.") from error
    return [posixpath.join(folder, name) for name in new]


def _replace(target: Folder, staged: Path, new: dict[str, str], record: str, folder: str) -> None:
    def write_record(entries: set[tuple[str, str]]) -> None:
        target.write(record, "".join(f"{checksum}  {name}\n" for name, checksum in sorted(entries)))

    if target.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the export.")
    lines = (target.read(record) or b"").decode(errors="replace").splitlines()
    old = {(name, checksum) for checksum, _, name in (line.partition("  ") for line in lines)}
    known = old | set(new.items())
    touched = sorted(set(target.names()) & {name for name, _ in known})
    for name in touched:
        file = target / name
        if not file.is_file() or (name, _checksum(file.url)) not in known:
            raise InputError(
                f"{posixpath.join(folder, name)} was not written by this export, or was changed since. "
                "Move it away, or export to another folder."
            )
    # Both generations are on record while files change, so that a killed export can be repeated.
    write_record(known)
    for name in new:
        target.write(name, _blocks(str(staged / name)))
    target.delete(*(name for name in touched if name not in new))
    write_record(set(new.items()))


def _blocks(url: str) -> Iterator[bytes]:
    with open_binary(url) as file:
        while block := file.read(_BLOCK):
            yield block


def _checksum(url: str) -> str:
    digest = hashlib.sha256()
    for block in _blocks(url):
        digest.update(block)
    return digest.hexdigest()
