"""The Dask cluster of a run: the user's, one from a batch queue, or an embedded one. It starts on first need."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from dispdask import __version__
from dispdask.errors import DispdaskError, InputError
from dispdask.pipeline.settings import ClusterOptions

LOOPBACK = "127.0.0.1"
# Starting worker processes takes some seconds, so work that is guessed shorter than this runs in threads.
SMALL_WORK = 10.0  # s
CONNECT_TIMEOUT = 10  # s


class Cluster:
    def __init__(self, options: ClusterOptions, client: Any = None) -> None:
        self._options, self._client = options, client
        self._stack = ExitStack()
        self._embedded = self._threads = False
        self._checked: set[str] = set()

    def client(self, seconds: float) -> Any:
        """A client for work that is guessed to take this long on one core."""
        if self._threads and seconds > SMALL_WORK:
            self.close()
        if self._client is None:
            self._client = self._connect(seconds)
        return self._client

    def close(self) -> None:
        """Stop what was started here. A client of the user's stays open."""
        self._stack.close()
        if self._embedded:
            self._client, self._threads = None, False

    def _connect(self, seconds: float) -> Any:
        from distributed import Client

        options = self._options
        if options.scheduler:
            try:
                client = Client(options.scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"No scheduler answers at {options.scheduler} ({error}). Check the address and Dask's TLS settings."
                ) from None
        else:
            cluster = self._stack.enter_context(self._queued() if options.queue else self._local(seconds))
            client = Client(cluster, set_as_default=False)
        self._stack.callback(client.close)
        return client

    def _local(self, seconds: float) -> Any:
        import dask
        from dask.system import CPU_COUNT
        from distributed import LocalCluster
        from threadpoolctl import threadpool_limits

        self._embedded = True
        self._threads = self._options.workers is None and seconds <= SMALL_WORK
        settings = {
            # A suspect is retried alone, which tells more than Dask's own further tries.
            "distributed.scheduler.allowed-failures": 0,
            "distributed.worker.profile.enabled": False,
        }
        self._stack.enter_context(dask.config.set(settings))
        common = {
            "host": LOOPBACK,
            "protocol": "tcp://",
            "dashboard_address": f"{LOOPBACK}:0",
            "worker_dashboard_address": f"{LOOPBACK}:0",
            "silence_logs": logging.CRITICAL,
        }
        if self._threads:
            self._stack.enter_context(threadpool_limits(1))
            quiet = {"scheduler_kwargs": {"dashboard": False}, "memory_limit": None}
            return LocalCluster(
                processes=False, n_workers=1, threads_per_worker=min(CPU_COUNT, 4), **quiet, **common
            )
        self._stack.enter_context(_main_not_imported())
        return LocalCluster(n_workers=self._options.workers or CPU_COUNT, threads_per_worker=1, **common)

    def _queued(self) -> Any:
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(
                "cluster.queue needs dask-jobqueue. Install dispdask with its hpc extra."
            ) from None
        options = self._options
        kind = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[str(options.queue)]
        job = dict(options.job)
        job["scheduler_options"] = {"dashboard_address": f"{LOOPBACK}:0"} | job.get("scheduler_options", {})
        try:
            cluster = kind(**job)
        except (TypeError, ValueError) as error:
            raise InputError(f"cluster.job is not accepted by dask-jobqueue: {error}") from None
        cluster.adapt(minimum_jobs=options.min_jobs, maximum_jobs=options.max_jobs)
        return cluster

    def check_versions(self) -> None:
        """Name the scheduler or the workers that lack this version of dispdask. Each is asked once."""

        # Nested, so that it is sent whole and runs where dispdask is missing.
        def installed() -> str | None:
            try:
                return __import__("dispdask").__version__
            except ImportError:
                return None

        client = self._client
        if self._embedded:
            return
        found = {} if self._checked else {"the scheduler": client.run_on_scheduler(installed)}
        if new := [address for address in client.nthreads() if address not in self._checked]:
            answers = client.run(installed, workers=new, on_error="ignore")
            found |= {f"worker {address}": version for address, version in answers.items()}
        self._checked |= {"the scheduler", *new}
        wrong = [
            f"{who} has {f'dispdask {v}' if v else 'no dispdask'}"
            for who, v in found.items()
            if v != __version__
        ]
        if wrong:
            raise InputError(f"{'; '.join(wrong[:10])}. Install dispdask {__version__} there.")

    def describe(self) -> tuple[list[dict[str, Any]], str | None]:
        """The workers with their memory in bytes, and the address of Dask's dashboard."""
        client = self._client
        if client.status != "running":
            raise SchedulerLost
        information = client.scheduler_info(n_workers=-1)
        workers = [
            {
                "address": address,
                "threads": worker["nthreads"],
                "memory": worker["metrics"].get("memory"),
                "memory_limit": worker["memory_limit"] or None,
            }
            for address, worker in information.get("workers", {}).items()
        ]
        return workers, None if self._threads else client.dashboard_link


class SchedulerLost(DispdaskError):
    def __str__(self) -> str:
        return "The connection to the Dask scheduler was lost. Start it again, then repeat the command to resume."


@contextmanager
def _main_not_imported() -> Iterator[None]:
    """Keep new processes from importing the user's script, which would run it again if it has no main guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
