"""How the few loops that BLAS and FFTs cannot do are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

Loop = TypeVar("Loop", bound=Callable)

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}

# glibc hands temporary arrays back to the system, only to fault them in again for the next gather, until
# it has once freed a block this large. Nothing is written, so this costs no memory.
np.empty(24 << 20, np.uint8)


def compiled(loop: Loop) -> Loop:
    """Serial and without the GIL, since Dask does the parallel work; cached on disk where that is allowed."""
    try:
        return cast(Loop, numba.njit(loop, nogil=True, fastmath=_FAST, error_model="numpy", cache=True))
    except RuntimeError:
        return cast(Loop, numba.njit(loop, nogil=True, fastmath=_FAST, error_model="numpy"))
