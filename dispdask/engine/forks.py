"""A server that imports the libraries while the command does, and of which each worker is then a copy.

A worker that starts afresh takes seconds. A copy takes milliseconds, but has the environment of the moment
at which the server began, so only a command that owns its process has one.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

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
def beside(*calls: Callable[[], Any]) -> Iterator[Iterator[Any]]:
    """The results of calls that write nothing, in order. With a server, a copy of it works ahead on them.

    What the copy does not deliver is called here, so that its error is raised as usual.
    """
    receiving, sending = multiprocessing.Pipe(duplex=False)

    def results() -> Iterator[Any]:
        for call in calls:
            try:
                result = receiving.recv()
            except (EOFError, OSError):
                result = call()
            yield result

    with receiving, ExitStack() as stack:
        with sending, suppress(OSError, EOFError):
            if _serving:
                copy = multiprocessing.get_context("forkserver").Process(
                    target=_deliver, args=(calls, sending)
                )
                with main_not_imported():
                    copy.start()
                stack.callback(copy.join)
                stack.callback(copy.kill)
        yield results()


def _deliver(calls: tuple[Callable[[], Any], ...], sending: Any) -> None:
    with suppress(Exception):
        for call in calls:
            sending.send(call())


@contextmanager
def main_not_imported() -> Iterator[None]:
    """Keep new processes from importing the user's script, which runs it again if it has no main guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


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
