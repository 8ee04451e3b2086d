"""How the few loops that BLAS and FFTs cannot do are compiled.

The first run after installing waits for them. So loops take their room as arguments, and leave sorting and
array expressions to NumPy outside: numba compiles each of those afresh, which takes up to seconds.
"""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Loop = TypeVar("Loop", bound=Callable)

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}
# No loop is called from C, and leaving out that entry shortens the first run.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# glibc hands temporary arrays back to the system, only to fault them in again for the next gather, until
# it has once freed a block this large. Nothing is written, so this costs no memory.
np.empty(24 << 20, np.uint8)


def compiled(loop: Loop) -> Loop:
    """Serial and without the GIL, since Dask does the parallel work; cached on disk where that is allowed."""
    try:
        return cast(Loop, numba.njit(loop, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(Loop, numba.njit(loop, **_OPTIONS))


def helper(function: Loop) -> Loop:
    """For a function that only compiled loops call. Without an entry from Python it compiles sooner."""
    return cast(Loop, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Loop) -> Loop:
    """As `helper`, for a function in the body of a loop that a call would keep from vectorising."""
    return cast(Loop, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def awaits_compiling(module: ModuleType) -> bool:
    """Whether no earlier process has left this module's loops compiled, though one could have."""
    source = Path(module.__file__ or "")
    loops = (each for each in vars(module).values() if is_jitted(each) and each.__module__ == module.__name__)
    folders = {Path(loop.stats.cache_path) for loop in loops if loop.stats.cache_path}
    try:
        kept = [index.stat().st_mtime for folder in folders for index in folder.glob(f"{source.stem}.*.nbi")]
        return bool(folders) and max(kept, default=0) < source.stat().st_mtime
    except OSError:
        return False
