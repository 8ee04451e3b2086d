"""The Dask cluster of a run: the user's, one from a batch queue, or an embedded one, started on need."""

import logging
import math
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dispdask import __version__
from dispdask.engine import versions
from dispdask.engine.embedded import embedded_cluster
from dispdask.engine.queues import Queue
from dispdask.engine.settings import ClusterOptions
from dispdask.engine.signals import Signals
from dispdask.errors import DispdaskError, InputError

# Starting a whole cluster takes some seconds, so work that is guessed shorter than this has a lighter one.
SMALL_WORK = 15.0  # s
CONNECT_TIMEOUT = 10  # s


class SchedulerLost(DispdaskError):
    def __str__(self) -> str:
        return "The Dask scheduler no longer answers. Start it again, then repeat the command to resume."


class Cluster:
    def __init__(self, options: ClusterOptions, signals: Signals, client: Any = None) -> None:
        self._options, self._signals, self._given, self._client = options, signals, client, client
        self.is_embedded = client is None and not (options.scheduler or options.queue)
        # Whether a new worker is to be expected for one that dies.
        self.replaces_workers = True
        self._stack = ExitStack()
        self._brief = self._checked = False
        self._queue: Queue | None = None

    def client(self, seconds: float) -> Any:
        """A client for work that is guessed to take this long on one core."""
        if self._brief and seconds > SMALL_WORK:
            self.close()
        if self._client is None:
            with self._signals.held():
                self._client = self._connect(seconds)
        if not (self.is_embedded or self._checked):
            self._check_workers()
        return self._client

    def compute(self, items: list[Any]) -> tuple[Any, ...]:
        """A user's Dask collections: on the cluster that the command names, or else where Dask would."""
        import dask

        if any(map(dask.is_dask_collection, items)) and (self._options.workers or not self.is_embedded):
            client = self.client(math.inf)
            if not self.is_embedded:
                # A user's graph may hold bytecode, so it waits until a worker has told its Python.
                worker, found, _ = versions.submit(client, f"versions-{uuid.uuid4().hex}").result()
                versions.check_versions({f"worker {worker}": found})
            try:
                return tuple(dask.compute(*items, scheduler=client))
            except TypeError as error:
                # A graph that holds an open file cannot leave this process.
                if "serialize" not in str(error):
                    raise
        return tuple(dask.compute(*items))

    def close(self) -> None:
        """Stop what was started here. A client of the user's stays open."""
        with self._signals.held():
            self._client, self._brief = self._given, False
            self._stack.close()

    @property
    def is_lost(self) -> bool:
        return bool(self._client.status != "running")

    def _connect(self, seconds: float) -> Any:
        from distributed import Client

        options = self._options
        self._stack.enter_context(_quiet_logs())
        if options.scheduler:
            try:
                client = Client(options.scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
                raise InputError(
                    f"No scheduler answers at {options.scheduler} ({error.__cause__ or error}). "
                    "Check the address and Dask's TLS settings."
                ) from None
        else:
            self._brief = self.is_embedded and options.workers is None and seconds <= SMALL_WORK
            self._queue = Queue(options) if options.queue else None
            cluster = self._stack.enter_context(
                self._queue.cluster if self._queue else embedded_cluster(options.workers, brief=self._brief)
            )
            client = Client(cluster, set_as_default=False)
        self._stack.callback(client.close)
        return client

    def _check_workers(self) -> None:
        """Ask the present workers for their versions. One that joins later tells with its first task."""
        try:
            workers = self._client.run(eval, versions.INSTALLED, {}, on_error="ignore")
            python = self._client.run_on_scheduler(eval, versions.PYTHON, {})
        except OSError:
            raise SchedulerLost from None
        # The scheduler needs no dispdask.
        found = {f"worker {address}": each for address, each in workers.items()}
        versions.check_versions(found | {"the scheduler": (python, __version__)})
        self._checked = True

    def describe(self) -> tuple[list[dict[str, Any]], str | None]:
        """The workers with their memory in bytes, and the address of Dask's dashboard."""
        client = self._client
        try:
            if self.is_lost:
                raise SchedulerLost
            present = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
        except OSError:
            raise SchedulerLost from None
        if self._queue:
            self._queue.tend()
        if present and (self._given or self._options.scheduler):
            self.replaces_workers = any(worker["nanny"] for worker in present.values())
        workers = [
            {
                "address": address,
                "threads": worker["nthreads"],
                "memory": worker["metrics"].get("memory"),
                "memory_limit": worker["memory_limit"] or None,
            }
            for address, worker in present.items()
        ]
        return workers, None if self._brief else client.dashboard_link


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """The run reports what goes wrong. Dask would add a traceback for every broken connection."""
    with ExitStack() as stack:
        for name in ("distributed", "tornado", "tornado.application", "asyncio"):
            logger = logging.getLogger(name)
            loud: list[logging.Logger | logging.Handler] = [logger, *logger.handlers]
            for each in loud:
                stack.callback(each.setLevel, each.level)
                each.setLevel(logging.CRITICAL + 1)
        yield
