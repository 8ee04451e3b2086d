"""Feeding a stage's units to Dask in a bounded stream, and deciding what a failure means."""

import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

from dispdask.engine import versions
from dispdask.engine.cluster import Cluster, SchedulerLost
from dispdask.engine.faults import Fault, fault_of
from dispdask.engine.progress import Progress, Stage
from dispdask.engine.settings import ClusterOptions
from dispdask.engine.work import Assignment, Report, Unit, in_blocks, unreadable
from dispdask.errors import DispdaskError, InputError, StoreError

# Long enough to hide a task's overhead, short enough that a kill loses little.
TASK_SECONDS = 1.0
MOST_UNITS_A_TASK = 256
# Tasks in flight for each thread, and the fewest. Dask grows an adaptive cluster only while it sees
# more than 5 s of work for each thread.
BACKLOG, LEAST_BACKLOG = 8, 24
# Seconds between looks at the cluster, and more for each thread, since a look lists every worker.
_LOOK_EVERY, _LOOK_LATER = 1.0, 0.01
_LONGEST_PAUSE = 5.0  # s, between tries of storage
_KILLED = Fault("unit", "Its worker died each time, as from a crash or a lack of memory.")


def batches(units: Iterable[Unit], seconds: float, most: int | None = None) -> Iterator[list[Unit]]:
    batch: list[Unit] = []
    total = 0.0
    for block in in_blocks(units):
        batch += block
        total += sum(unit.seconds for unit in block)
        if total >= seconds or len(batch) >= (most or MOST_UNITS_A_TASK):
            yield batch
            batch, total = [], 0.0
    if batch:
        yield batch


class Run(Protocol):
    """What a stream needs of the command that it works for."""

    cluster: Cluster
    progress: Progress
    options: ClusterOptions

    def check(self, now: bool = False) -> None: ...


class Stream:
    """One stage on the cluster. Dask schedules; this only limits what is in flight and retries."""

    def __init__(
        self, session: Run, stage: Stage, assignment: Assignment, on_fault: Callable[[Unit, Fault], None]
    ) -> None:
        """`on_fault` hears of each unit that is set aside."""
        self.session, self.stage, self._on_fault = session, stage, on_fault
        self.values: dict[str, Any] = {}
        self._assignment, self._packed = assignment, pickle.dumps(assignment)
        self._flying: dict[Any, list[Unit]] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._again: deque[list[Unit]] = deque()
        self._suspects: deque[Unit] = deque()
        self._alone = False
        self._tries: Counter[str] = Counter()
        self._outage_since: float | None = None
        self._resume_at = self._looked = self._staffed = 0.0
        self._threads = 0
        self._short = False

    def run(self, client: Any, units: Iterable[Unit], seconds: float) -> None:
        """Run all units. `seconds` guesses their time on one core."""
        self._look()
        self._short = seconds < BACKLOG * TASK_SECONDS * self._threads
        # Short stages are cut finer, so that every thread has some.
        fresh = batches(
            units, min(TASK_SECONDS, seconds / (4 * max(self._threads, 1))), self._assignment.job.most_units
        )
        try:
            while self._fill(client, fresh):
                with suppress(queue.Empty):
                    self._land(self._landed.get(timeout=0.2))
                self.stage.seconds = time.monotonic() - self.stage.began
                if time.monotonic() - self._looked > _LOOK_EVERY + _LOOK_LATER * self._threads:
                    self._look()
        finally:
            for future in self._flying:
                future.release()

    def _look(self) -> None:
        cluster, progress, now = self.session.cluster, self.session.progress, time.monotonic()
        self.session.check()
        progress.workers, progress.dask_dashboard = cluster.describe()
        self._threads = sum(worker["threads"] for worker in progress.workers)
        if self._threads or cluster.replaces_workers or not self._flying:
            self._staffed = now
        elif now - self._staffed > self.session.options.storage_timeout:
            raise DispdaskError(
                "Every worker has died, and no nanny restarts them. "
                "Start workers with nannies, then repeat the command to resume."
            )
        waiting = "storage" if self._outage_since else "" if self._threads else "workers"
        progress.message, self._looked = waiting and f"Waiting for {waiting}.", time.monotonic()

    @property
    def _most_in_flight(self) -> int:
        # Dask deals out a backlog at once. Of a few uneven tasks, one worker may then get all the long ones.
        if self._short and self._threads > 1 and self.session.cluster.is_embedded:
            return self._threads
        return max(LEAST_BACKLOG, BACKLOG * self._threads)

    def _fill(self, client: Any, fresh: Iterator[list[Unit]]) -> bool:
        """Top up the stream. False when nothing is left."""
        if time.monotonic() < self._resume_at or (self._alone and self._flying):
            return True
        self._alone = False
        while len(self._flying) < self._most_in_flight:
            again = bool(self._again)
            batch = self._again.popleft() if again else next(fresh, None)
            if batch is None:
                break
            self._submit(client, batch, again)
        if not self._flying and self._suspects:
            # Only with nothing else in flight does a worker's death convict the task.
            self._alone = True
            self._submit(client, [self._suspects.popleft()], True)
        return bool(self._flying)

    def _submit(self, client: Any, batch: list[Unit], again: bool) -> None:
        key = f"{self.stage.name}-{uuid.uuid4().hex}"
        units = pickle.dumps(batch)
        try:
            # Not the whole key, since Dask takes a string that names a task for its result.
            future = versions.submit(client, key, self._packed, units, key[-32:], again)
        except Exception:
            if client.status != "running":
                raise SchedulerLost from None
            raise
        self.stage.tasks += 1
        self._watch(future, batch)

    def _watch(self, future: Any, batch: list[Unit]) -> None:
        self._flying[future] = batch
        future.add_done_callback(self._landed.put)

    def _land(self, future: Any) -> None:
        from distributed import KilledWorker

        batch = self._flying.pop(future)
        try:
            worker, found, packed = future.result(timeout=2)
        except TimeoutError:
            # The report is slow to come, or its worker died with it and Dask is running the task again.
            return self._watch(future, batch)
        except KilledWorker:
            return self._suspect(batch)
        except (CancelledError, OSError):
            raise SchedulerLost from None
        except Exception as error:
            if self.session.cluster.is_lost:
                raise SchedulerLost from None
            raise DispdaskError(
                f"A worker cannot run dispdask ({fault_of(error).cause}). Check what is installed there."
            ) from None
        versions.check_versions({f"worker {worker}": found})
        report: Report = pickle.loads(packed)
        if report.unseen:
            self._refuse_worker(worker, *report.unseen)
            self._again.append(batch)
        elif report.died:
            self._suspect(batch)
        else:
            self._count(batch, report)

    def _count(self, batch: list[Unit], report: Report) -> None:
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

    def _refuse_worker(self, worker: str, url: str, why: str) -> None:
        """Name a worker that cannot read a file, unless the file is gone for everyone."""
        self.session.check(now=True)
        if not unreadable((url,), uuid.uuid4().hex):
            raise InputError(
                f"Worker {worker} cannot read {url} ({why.rstrip('.')}). Keep the inputs and the output "
                "where every worker finds them: at the same path on a shared disk, or in object storage."
            )
        required_files = tuple(other for other in self._assignment.required_files if other != url)
        self._assignment = replace(self._assignment, required_files=required_files)
        self._packed = pickle.dumps(self._assignment)

    def _suspect(self, batch: list[Unit]) -> None:
        """Most deaths are no task's fault, so a unit is retried alone only after its second."""
        # Workers that nothing restarts are too dear for more tries than it takes to find the culprit.
        sparing = not self.session.cluster.replaces_workers
        for unit in batch:
            retry = self._may_retry(unit)
            if self._alone and (sparing or not retry):
                self._set_aside(unit, _KILLED)
            elif sparing or self._tries[unit.name] > 1 or not retry:
                self._suspects.append(unit)
            else:
                self._again.append([unit])

    def _may_retry(self, unit: Unit) -> bool:
        self._tries[unit.name] += 1
        return self._tries[unit.name] <= self.session.options.retries

    def _set_aside(self, unit: Unit, fault: Fault) -> None:
        self.stage.failed += 1
        self._on_fault(unit, fault)

    def _wait_for_storage(self, fault: Fault) -> None:
        now = time.monotonic()
        self._outage_since = self._outage_since or now
        waited = now - self._outage_since
        if waited > self.session.options.storage_timeout:
            raise StoreError(
                f"Storage has failed for {waited:.0f} s ({fault.cause}). "
                "Mend it, then repeat the command to resume."
            )
        self._resume_at = now + min(_LONGEST_PAUSE, 0.25 + waited / 2)
