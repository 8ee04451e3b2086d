"""What an embedded worker does as it starts."""

import gc
from importlib import import_module
from typing import Any

from dispdask.storage.platform import ignore_the_keyboard


def dask_setup(worker: Any) -> None:
    """Import without collecting garbage, and keep the modules out of later collections: seconds, in all."""
    ignore_the_keyboard()
    gc.disable()
    try:
        import_module("dispdask.pipeline.run")
        gc.freeze()
    finally:
        gc.enable()
