"""What runs on a worker: a batch of units, each computed, stored and then recorded."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple

from dispdask.engine.claim import ClaimLost, holds
from dispdask.engine.faults import fault_of
from dispdask.storage.address import is_local, read_bytes
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records

# In `work`: a mark for each task that has begun and not ended.
BEGUN = "begun"
# By run: the remote files that this process has been able to read.
_seen: dict[str, set[str]] = {}


class Unit(NamedTuple):
    """The least work that is recorded, retried or set aside."""

    name: str
    payload: Any
    seconds: float  # a guess, by which units are batched
    label: str  # for users
    block: int | None = None  # neighbours in the same block are computed together


def in_blocks(units: Iterable[Unit]) -> Iterator[list[Unit]]:
    for block, some in groupby(units, attrgetter("block")):
        while together := list(islice(some, 1 if block is None else None)):
            yield together


class Job:
    """A stage's work. Each batch has a copy of its own, so a job may cache what its units share."""

    kernel_seconds = 0.0
    most_units: int | None = None  # in a task, for a job whose units take much of the client's memory

    def compute(self, payload: Any) -> Any:
        return self.compute_block([payload])[0]

    def compute_block(self, payloads: Sequence[Any]) -> Sequence[Any]:
        """For a job whose units come in blocks: the results that they would have alone."""
        raise NotImplementedError

    def store(self, payload: Any, result: Any) -> Any:
        """Write the result. Return the content of the unit's record or, where none is kept, its value."""
        return result

    @contextmanager
    def in_kernel(self) -> Iterator[None]:
        """Count this time as computing."""
        began = time.perf_counter()
        yield
        self.kernel_seconds += time.perf_counter() - began


@dataclass
class Report:
    outcomes: list[Any] = field(default_factory=list)  # a Fault, or the unit's value
    busy_seconds: float = 0.0
    kernel_seconds: float = 0.0
    unseen: tuple[str, str] | None = None  # a required file that the worker cannot read, and why
    died: bool = False  # an earlier try took its worker with it


@dataclass(frozen=True)
class Assignment:
    """What every batch of a stage is sent with."""

    job: Job
    records: Records | None
    work: Folder
    claim: int
    token: str  # of the run
    # Files that the client can read. A worker that cannot would take every shot for a bad one.
    required_files: tuple[str, ...]
    # Dask repeats a task whose worker died, unless the cluster is ours and was told not to.
    repeated: bool


def run_batch(packed_assignment: bytes, packed_units: bytes, key: str, again: bool) -> bytes:
    """A pickled Report. `again` says that an earlier try may have finished some of the units."""
    assignment, units = pickle.loads(packed_assignment), pickle.loads(packed_units)
    began, report = time.perf_counter(), Report()
    try:
        report.unseen = unreadable(assignment.required_files, assignment.token)
        if not report.unseen:
            with _marked(assignment, key) as first_try:
                report.died = not first_try
                for block in in_blocks(units if first_try else ()):
                    for outcome in _outcomes(assignment, block, again):
                        report.outcomes.append(outcome)
    except Exception as error:
        report.outcomes += [fault_of(error)] * (len(units) - len(report.outcomes))
    report.busy_seconds, report.kernel_seconds = time.perf_counter() - began, assignment.job.kernel_seconds
    return pickle.dumps(report)


def unreadable(urls: tuple[str, ...], token: str) -> tuple[str, str] | None:
    """The first file that cannot be read here, and why. A disk may be unmounted, so it is always tried."""
    if token not in _seen:
        _seen.clear()
    seen = _seen.setdefault(token, set())
    for url in urls:
        if url not in seen:
            try:
                read_bytes(url, 0, 1)
            except Exception as error:
                if fault_of(error).kind == "storage":
                    raise
                return url, getattr(error, "strerror", None) or fault_of(error).cause
            if not is_local(url):
                seen.add(url)
    return None


@contextmanager
def _marked(assignment: Assignment, key: str) -> Iterator[bool]:
    """Whether this is the task's first try. Left to Dask, one that kills its worker would kill four."""
    if not assignment.repeated:
        yield True
        return
    marks = assignment.work / BEGUN
    first_try = marks.read(key) is None
    if first_try:
        marks.write(key, b"")
    try:
        yield first_try
    finally:
        with suppress(Exception):
            marks.delete(key, checked=False)


def _outcomes(assignment: Assignment, block: list[Unit], again: bool) -> Iterator[Any]:
    job, records = assignment.job, assignment.records
    left = [unit for unit in block if not (records and again and records.has(unit.name))]
    together = _attempt(partial(job.compute_block, [unit.payload for unit in left])) if left[1:] else None
    # After a fault each is computed alone, so that only the culprit fails.
    results = (
        dict(zip((unit.name for unit in left), together, strict=True)) if isinstance(together, list) else {}
    )

    def finish(unit: Unit) -> Any:
        result = results.pop(unit.name) if unit.name in results else job.compute(unit.payload)
        # A task outlives a killed client, and must not write into the arrays of the run that followed.
        if records and not holds(assignment.work, assignment.claim):
            raise ClaimLost
        stored = job.store(unit.payload, result)
        if records is None:
            return stored
        records.write(unit.name, stored)
        return None

    wanted = {unit.name for unit in left}
    return (_attempt(partial(finish, unit)) if unit.name in wanted else None for unit in block)


def _attempt(work: Callable[[], Any]) -> Any:
    """Its result, or its Fault. Raises only what would befall the batch's other units too."""
    try:
        return work()
    except Exception as error:
        if (fault := fault_of(error)).kind != "unit":
            raise
        return fault
