"""What differs between Windows and the other systems. Nothing else in the package asks which it is on."""

import errno
import io
import os
import sys

# ERROR_INVALID_NAME and ERROR_BAD_PATHNAME
_NO_SUCH_NAME = (123, 161)


def is_missing(error: OSError) -> bool:
    """Whether nothing is at a path. For one with * or ?, Windows says that the name is invalid."""
    return (
        isinstance(error, FileNotFoundError | NotADirectoryError)
        or getattr(error, "winerror", None) in _NO_SUCH_NAME
        or error.errno in (errno.EINVAL, errno.ENAMETOOLONG)
    )


def path_key(url: str) -> str:
    """A path or URL in the form to compare: on Windows, neither case nor the kind of slash counts."""
    return url if "://" in url else os.path.normcase(url).replace(os.sep, "/")


def tolerant_console() -> None:
    """Escape what the console's code page lacks, as Python already does for errors, and not crash."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
