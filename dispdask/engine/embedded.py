"""The cluster on this machine. It listens on loopback only, and leaves the user's process as it found it."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from dispdask.storage.platform import interrupt_blocked

LOOPBACK = "127.0.0.1"
_DASK_SETTINGS = {
    # A suspect is retried alone, which tells more than Dask's own further tries.
    "distributed.scheduler.allowed-failures": 0,
    # Dask's watch on itself shares the cores with the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "250ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.low-level-log-length": 1000,
}
# A worker has one core, whatever the user's shell says. Dask's own setting of glibc would hand the memory
# of every temporary array back to the system, only to fault it in again for the next gather.
_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}


@contextmanager
def embedded_cluster(workers: int | None, *, threads: bool) -> Iterator[Any]:
    """Worker processes, one a core by default, or else threads of this process."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import LocalCluster, Security
    from threadpoolctl import threadpool_limits

    options: dict[str, Any] = {
        "host": LOOPBACK,
        # Not inproc, which looks up the route to an outside address.
        "protocol": "tls://" if Security().require_encryption else "tcp://",
        "dashboard_address": f"{LOOPBACK}:0",
        "silence_logs": logging.CRITICAL,
    }
    with ExitStack() as stack, ExitStack() as starting:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if threads:
            stack.enter_context(threadpool_limits(1))
            options |= {"n_workers": 1, "threads_per_worker": min(CPU_COUNT, 4), "memory_limit": None}
            options["scheduler_kwargs"] = {"dashboard": False}
        else:
            # Both last, since a nanny may start a new worker at any time.
            stack.enter_context(_main_not_imported())
            stack.enter_context(_worker_environment())
            starting.enter_context(interrupt_blocked())
            options |= {"n_workers": workers or CPU_COUNT, "threads_per_worker": 1}
            configured = dask.config.get("distributed.worker.preload")
            if not dask.config.get("distributed.worker.preload-argv"):
                options["preload"] = [
                    "dispdask.engine.preload",
                    *([configured] if isinstance(configured, str) else configured),
                ]
        cluster = stack.enter_context(LocalCluster(processes=not threads, **options))
        starting.close()
        yield cluster


@contextmanager
def _main_not_imported() -> Iterator[None]:
    """Keep new processes from importing the user's script, which runs it again if it has no main guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _worker_environment() -> Iterator[None]:
    # Nannies set the hash seed.
    before = {name: os.environ.get(name) for name in (*_WORKER_ENVIRONMENT, "PYTHONHASHSEED")}
    os.environ.update(_WORKER_ENVIRONMENT)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
