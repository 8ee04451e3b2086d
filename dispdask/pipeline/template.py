"""Importing this makes a process into what a run's workers are copies of. It must start no thread."""

import gc
from contextlib import suppress
from importlib import import_module

gc.disable()
# A fault here would end the server. The workers meet it again, and report it.
with suppress(Exception):
    for module in ("dispdask.pipeline.run", "distributed"):
        import_module(module)
    import_module("dispdask.pipeline.first_run").load_imaging()
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
