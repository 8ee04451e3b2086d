"""The cluster on this machine. It listens on loopback only, and leaves the user's process as it found it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dispdask.engine import forks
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
_BRIEF_CORES = 4


@contextmanager
def embedded_cluster(workers: int | None, *, brief: bool) -> Iterator[Any]:
    """Worker processes, one a core by default. Brief work has a few: threads, unless they can be forked."""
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
    threads = brief and not forks.is_serving()
    cores = min(CPU_COUNT, _BRIEF_CORES) if brief else workers or CPU_COUNT
    if brief:
        options["scheduler_kwargs"] = {"dashboard": False}
    with ExitStack() as stack, ExitStack() as starting:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if threads:
            stack.enter_context(threadpool_limits(1))
            options |= {"n_workers": 1, "threads_per_worker": cores, "memory_limit": None}
        else:
            # These last, since a nanny may start a new worker at any time. Nannies set the hash seed.
            stack.enter_context(forks.main_not_imported())
            stack.enter_context(forks.environment(forks.WORKER_ENVIRONMENT, "PYTHONHASHSEED"))
            if forks.is_serving():
                stack.enter_context(
                    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
                )
            starting.enter_context(interrupt_blocked())
            options |= {"n_workers": cores, "threads_per_worker": 1}
            configured = dask.config.get("distributed.worker.preload")
            if not dask.config.get("distributed.worker.preload-argv"):
                options["preload"] = [
                    "dispdask.engine.preload",
                    *([configured] if isinstance(configured, str) else configured),
                ]
        cluster = stack.enter_context(LocalCluster(processes=not threads, **options))
        starting.close()
        forks.start_spare()
        yield cluster
