"""Feeding a stage's units to Dask in a bounded stream, and deciding what a failure means."""

import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dispdask.errors import StoreError
from dispdask.pipeline.claim import Claim
from dispdask.pipeline.cluster import Cluster, SchedulerLost
from dispdask.pipeline.progress import Progress, Stage
from dispdask.pipeline.settings import ClusterOptions
from dispdask.pipeline.work import Fault, Orders, Unit, run_batch

# Long enough to hide a task's overhead, short enough that a kill loses little.
TASK_SECONDS = 1.0
MOST_UNITS_A_TASK = 256
# Tasks in flight for each thread, and the fewest. An adaptive cluster grows with this backlog.
BACKLOG, LEAST_BACKLOG = 4, 16
_LOOK_EVERY = 1.0  # s
_LONGEST_PAUSE = 5.0  # s, between tries of storage


def batches(units: Iterable[Unit], seconds: float) -> Iterator[list[Unit]]:
    batch: list[Unit] = []
    total = 0.0
    for unit in units:
        batch.append(unit)
        total += unit.seconds
        if total >= seconds or len(batch) == MOST_UNITS_A_TASK:
            yield batch
            batch, total = [], 0.0
    if batch:
        yield batch


class Execution:
    """One stage on the cluster. Dask schedules; this only limits what is in flight and retries."""

    def __init__(
        self,
        cluster: Cluster,
        claim: Claim,
        progress: Progress,
        options: ClusterOptions,
        stage: Stage,
        orders: Orders,
    ) -> None:
        self.cluster, self.claim, self.progress, self.options = cluster, claim, progress, options
        self.stage, self.orders = stage, orders
        self.values: dict[str, Any] = {}
        self._flying: dict[Any, list[Unit]] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._again: deque[list[Unit]] = deque()
        self._suspects: deque[list[Unit]] = deque()
        self._alone = False
        self._tries: Counter[str] = Counter()
        self._outage_since: float | None = None
        self._resume_at = self._looked = 0.0
        self._threads = 0

    def run(self, units: Iterable[Unit], seconds: float, on_fault: Callable[[Unit, Fault], None]) -> None:
        """Run all units. `seconds` guesses their time on one core; `on_fault` hears of each one set aside."""
        self._on_fault = on_fault
        client = self.cluster.client(seconds)
        self._look()
        # Short stages are cut finer, so that every thread has some.
        fresh = batches(units, min(TASK_SECONDS, seconds / (4 * max(self._threads, 1))))
        try:
            while self._fill(client, fresh):
                try:
                    self._land(self._landed.get(timeout=0.2))
                except queue.Empty:
                    pass
                self.stage.seconds = time.monotonic() - self.stage.began
                if time.monotonic() - self._looked > _LOOK_EVERY:
                    self._look()
        finally:
            for future in self._flying:
                future.release()

    def _look(self) -> None:
        self.claim.check()
        try:
            self.progress.workers, self.progress.dask_dashboard = self.cluster.describe()
            self.cluster.check_versions()
        except OSError:
            raise SchedulerLost from None
        self._threads = sum(worker["threads"] for worker in self.progress.workers)
        waiting = (
            "Waiting for storage." if self._outage_since else "" if self._threads else "Waiting for workers."
        )
        self.progress.message, self._looked = waiting, time.monotonic()

    def _fill(self, client: Any, fresh: Iterator[list[Unit]]) -> bool:
        """Top up the stream. False when nothing is left."""
        if time.monotonic() < self._resume_at or (self._alone and self._flying):
            return True
        self._alone = False
        while len(self._flying) < max(LEAST_BACKLOG, BACKLOG * self._threads):
            batch = self._again.popleft() if self._again else next(fresh, None)
            if batch is None:
                break
            self._submit(client, batch)
        if not self._flying and self._suspects:
            # Only with nothing else in flight does a worker's death convict the task.
            self._alone = True
            self._submit(client, self._suspects.popleft())
        return bool(self._flying)

    def _submit(self, client: Any, batch: list[Unit]) -> None:
        if client.status != "running":
            raise SchedulerLost
        key = f"{self.stage.name}-{uuid.uuid4().hex}"
        future = client.submit(run_batch, self.orders, [(unit.name, unit.payload) for unit in batch], key=key)
        self._flying[future] = batch
        future.add_done_callback(self._landed.put)

    def _land(self, future: Any) -> None:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        batch = self._flying.pop(future)
        try:
            report = future.result(timeout=1)
        except TimeoutError:
            # Its worker died with the report, and Dask is running it again.
            self._flying[future] = batch
            future.add_done_callback(self._landed.put)
            return
        except KilledWorker:
            self._suspect(batch)
            return
        except (CancelledError, OSError):
            raise SchedulerLost from None
        self.stage.busy_seconds += report.busy_seconds
        self.stage.kernel_seconds += report.kernel_seconds
        stalled = []
        for unit, outcome in zip(batch, report.outcomes, strict=True):
            if not isinstance(outcome, Fault):
                self._outage_since = None
                self.stage.done += 1
                if outcome is not None:
                    self.values[unit.name] = outcome
            elif outcome.kind == "fatal":
                raise StoreError(outcome.cause)
            elif outcome.kind == "storage":
                stalled.append(unit)
                self._wait_for_storage(outcome)
            elif outcome.damage or not self._may_retry(unit):
                self._set_aside(unit, outcome)
            else:
                self._again.append([unit])
        if stalled:
            self._again.append(stalled)

    def _suspect(self, batch: list[Unit]) -> None:
        if not self._alone:
            self._suspects.append(batch)
        elif len(batch) > 1:
            self._suspects.extend([unit] for unit in batch)
        elif self._may_retry(batch[0]):
            self._suspects.append(batch)
        else:
            self._set_aside(
                batch[0], Fault("unit", "Its worker died each time, as from a crash or a lack of memory.")
            )

    def _may_retry(self, unit: Unit) -> bool:
        self._tries[unit.name] += 1
        return self._tries[unit.name] <= self.options.retries

    def _set_aside(self, unit: Unit, fault: Fault) -> None:
        self.stage.failed += 1
        self._on_fault(unit, fault)

    def _wait_for_storage(self, fault: Fault) -> None:
        now = time.monotonic()
        self._outage_since = self._outage_since or now
        waited = now - self._outage_since
        if waited > self.options.storage_timeout:
            raise StoreError(
                f"Storage has failed for {waited:.0f} s ({fault.cause}). Mend it, then repeat the command to resume."
            )
        self._resume_at = now + min(_LONGEST_PAUSE, 0.25 + waited / 2)
