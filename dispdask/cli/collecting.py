"""Garbage collection in a process that the command owns.

Collecting among the libraries' objects is a third of the time to import them, and over a second at the exit.
"""

import atexit
import gc
import sys
from typing import Any

# More new modules than this since the last collection, and the new objects are mostly theirs.
_MANY_MODULES = 20


def spare_the_libraries() -> None:
    modules = len(sys.modules)

    def freeze_after_imports(phase: str, _: Any) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) > modules + _MANY_MODULES:
            gc.freeze()
        modules = len(sys.modules)

    gc.set_threshold(50_000)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)
