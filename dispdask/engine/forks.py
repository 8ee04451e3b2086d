"""A server that imports the libraries while the command does, and of which each worker is then a copy.

A worker that starts afresh takes seconds. A copy takes milliseconds, but has the environment of the moment
at which the server began, so only a command that owns its process has one.
"""

import multiprocessing
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from dispdask.storage.platform import cores_to_fork_for, interrupt_blocked

# A worker has one core, whatever the user's shell says. Dask's own setting of glibc would hand the memory
# of every temporary array back to the system, only to fault it in again for the next gather.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}
_SERVER = "multiprocessing.forkserver"
_serving = False


def is_serving() -> bool:
    return _serving


@contextmanager
def fork_server(template: str) -> Iterator[None]:
    """The server imports the module `template`. There is none where it would not help, or cannot start."""
    global _serving
    if cores_to_fork_for() > 1:
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload([template])
        # This process's path, and not the user's folder, which may hold anything.
        path = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
        with suppress(OSError), environment(WORKER_ENVIRONMENT | path), interrupt_blocked():
            forkserver.ensure_running()
            _serving = True
    try:
        yield
    finally:
        if _serving:
            _serving = False
            _stop_server()


def _stop_server() -> None:
    """Left alone it would first finish its imports, and hold the command's output open meanwhile."""
    import psutil

    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if _SERVER in " ".join(child.cmdline()):
                child.kill()
                os.waitpid(child.pid, 0)


@contextmanager
def environment(changes: Mapping[str, str], *restored: str) -> Iterator[None]:
    """For the processes that start meanwhile. `restored` are further variables that others will change."""
    before = {name: os.environ.get(name) for name in (*changes, *restored)}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
