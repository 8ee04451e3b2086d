"""How the few loops that BLAS and FFTs cannot do are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Loop = TypeVar("Loop", bound=Callable)

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}


def compiled(loop: Loop) -> Loop:
    """Serial and without the GIL, since Dask does the parallel work; cached on disk where that is allowed."""
    try:
        return cast(Loop, numba.njit(loop, nogil=True, fastmath=_FAST, error_model="numpy", cache=True))
    except RuntimeError:
        return cast(Loop, numba.njit(loop, nogil=True, fastmath=_FAST, error_model="numpy"))
