"""A server that imports the libraries while the command does, and of which each worker is then a copy.

A worker that starts afresh takes seconds. A copy takes milliseconds, but has the environment of the moment
at which the server began, so only a command that owns its process has one.
"""

import gc
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any, TypeVar, cast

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
_SERVER_MODULE = "multiprocessing.forkserver"
Result = TypeVar("Result")


@dataclass
class _Server:
    for_spare: str  # a module
    spare: tuple[Any, Any] | None = None  # a copy that is no worker, and the connection to it


_server: _Server | None = None


def is_serving() -> bool:
    return _server is not None


@contextmanager
def fork_server(template: str, for_spare: str) -> Iterator[None]:
    """The server imports the module `template`, and the spare `for_spare` too.

    There is none where it would not help, or cannot start.
    """
    global _server
    if cores_to_fork_for() > 1:
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload([template])
        # This process's path, and not the user's folder, which may hold anything.
        path = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
        with suppress(OSError), environment(WORKER_ENVIRONMENT | path), interrupt_blocked():
            forkserver.ensure_running()
            _server = _Server(for_spare)
    try:
        yield
    finally:
        if _server:
            _stop_spare()
            _server = None
            _stop_server()


def _stop_server() -> None:
    """Left alone it would first finish its imports, and hold the command's output open meanwhile."""
    import psutil

    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if _SERVER_MODULE in " ".join(child.cmdline()):
                child.kill()
                os.waitpid(child.pid, 0)


def start_spare() -> None:
    """Once the server has its imports, so that nothing waits. The spare then makes its own meanwhile."""
    if _server and not _server.spare:
        ours, theirs = multiprocessing.Pipe()
        with theirs, suppress(OSError, EOFError), main_not_imported():
            context = multiprocessing.get_context("forkserver")
            process = context.Process(target=_serve_once, args=(_server.for_spare, theirs))
            process.start()
            _server.spare = process, ours


def _serve_once(module: str, connection: Any) -> None:
    gc.disable()  # it ends after one call
    with suppress(Exception):
        import_module(module)
        connection.send(connection.recv()())


def _stop_spare() -> None:
    if _server and _server.spare:
        (process, connection), _server.spare = _server.spare, None
        process.kill()
        process.join()
        connection.close()


@contextmanager
def beside(call: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Gives what fetches the result of a call that writes nothing. With a server, the spare works on it.

    What the spare does not deliver is called here, so that its error is raised as usual.
    """

    def result() -> Result:
        if connection:
            with suppress(EOFError, OSError):
                return cast(Result, connection.recv())
        return call()

    start_spare()
    connection = _server.spare[1] if _server and _server.spare else None
    try:
        if connection:
            with suppress(OSError):
                connection.send(call)
        yield result
    finally:
        _stop_spare()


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
