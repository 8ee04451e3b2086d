"""Calls into other libraries' readers."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Without their warnings, and from one thread at a time.

    PyTables and libmseed need that. So do warning filters: two threads can leave them off for good.
    """
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        yield
