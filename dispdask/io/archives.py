"""Records in a zip or tar archive, which are read in place through URLs such as zip://line/1.sg2::a.zip."""

import fnmatch
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from typing import NamedTuple

from dispdask.errors import InputError, StoreError
from dispdask.storage.address import remote

_URL = re.compile(r"(zip|tar)://(.*?)::(.+)", re.DOTALL)
_SUFFIXES = {".zip": "zip", ".tar": "tar", ".tar.gz": "tar", ".tgz": "tar"}
# What zipfile and tarfile raise for damage, a password or a compression that they lack.
_FAULTS = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError)


class Inside(NamedTuple):
    """A file, a folder or a pattern in an archive."""

    kind: str
    path: str
    archive: str

    @property
    def url(self) -> str:
        return f"{self.kind}://{self.path}::{self.archive}"


def inside(url: str) -> Inside | None:
    match = _URL.fullmatch(url)
    return Inside(match[1], match[2].replace("\\", "/").strip("/"), match[3]) if match else None


def whole_archive(url: str) -> Inside | None:
    return next((Inside(kind, "", url) for end, kind in _SUFFIXES.items() if url.lower().endswith(end)), None)


def as_path(url: str) -> str:
    """With an archive taken as a folder, for sorting and naming."""
    member = inside(url)
    return f"{member.archive}/{member.path}" if member else url


def damage_of(error: Exception) -> str:
    """The cause, if what looks like a fault of storage is one of an archive."""
    cause = error.__cause__ if isinstance(error, StoreError) else error
    if not isinstance(cause, _FAULTS):
        return ""
    return (
        "the archive needs a password; unpack it"
        if "password" in str(cause)
        else "the archive is truncated or damaged"
    )


def members(wanted: Inside) -> tuple[dict[str, int], list[str]]:
    """The size of each file that is meant, by its path, and the folders that were not entered."""
    try:
        with remote(wanted._replace(path="").url) as (filesystem, _):
            found = filesystem.find("", detail=True)
    except (StoreError, *_FAULTS) as error:
        if damage_of(error):
            raise InputError(f"{wanted.archive}: {damage_of(error)}. Copy it again.") from None
        raise
    sizes = {path: int(info["size"]) for path, info in found.items() if "__MACOSX" not in path.split("/")}
    folders = Counter(map(posixpath.dirname, sizes))
    if wanted.path in sizes:
        return {wanted.path: sizes[wanted.path]}, []
    if wanted.path and wanted.path not in folders:
        deep = "**" in wanted.path
        return {
            path: size
            for path, size in sizes.items()
            if (deep or path.count("/") == wanted.path.count("/"))
            and fnmatch.fnmatchcase(path, wanted.path.replace("**/", "*"))
        }, []
    # Two folders may be two lines, so only one is read.
    folder = wanted.path or max(sorted(folders), key=folders.__getitem__, default="")
    others = [other for other in folders if other != folder and other.startswith(wanted.path)]
    return {path: size for path, size in sizes.items() if posixpath.dirname(path) == folder}, others
