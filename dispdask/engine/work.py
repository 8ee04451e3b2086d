"""What runs on a worker: a batch of units, each computed, stored and then recorded."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dispdask.engine.claim import ClaimLost, holds
from dispdask.engine.faults import fault_of
from dispdask.engine.ledger import Records
from dispdask.storage.address import is_local, read_bytes
from dispdask.storage.folder import Folder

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


class Job:
    """A stage's work. Each batch has a copy of its own, so a job may cache what its units share."""

    kernel_seconds = 0.0

    def compute(self, payload: Any) -> Any:
        raise NotImplementedError

    def store(self, payload: Any, result: Any) -> Any:
        """Write the result. Return the content of the unit's record or, where none is kept, its value."""
        return result

    @contextmanager
    def in_kernel(self, sign: int = 1) -> Iterator[None]:
        """Count this time as computing; with `sign` -1, take it out of a surrounding count."""
        began = time.perf_counter()
        yield
        self.kernel_seconds += sign * (time.perf_counter() - began)


@dataclass
class Report:
    outcomes: list[Any] = field(default_factory=list)  # a Fault, or the unit's value
    busy_seconds: float = 0.0
    kernel_seconds: float = 0.0
    unseen: tuple[str, str] | None = None  # a landmark that the worker cannot read, and why
    died: bool = False  # an earlier try took its worker with it


@dataclass(frozen=True)
class Orders:
    """What every batch of a stage is sent with."""

    job: Job
    records: Records | None
    work: Folder
    claim: int
    token: str  # of the run
    # Files that the client can read. A worker that cannot would take every shot for a bad one.
    landmarks: tuple[str, ...]
    # Dask repeats a task whose worker died, unless the cluster is ours and was told not to.
    repeated: bool


def task_function() -> Callable[..., tuple[str, str | None, bytes | None]]:
    """What Dask is given. It is sent whole and takes bytes, so it runs where dispdask is missing."""

    def task(version: str, *arguments: Any) -> tuple[str, str | None, bytes | None]:
        from distributed import get_worker

        try:
            from dispdask import __version__ as found
        except ImportError:
            return get_worker().address, None, None
        if found != version or not arguments:
            return get_worker().address, found, None
        from dispdask.engine.work import run_batch

        return get_worker().address, found, run_batch(*arguments)

    return task


def run_batch(packed_orders: bytes, packed_units: bytes, key: str, again: bool) -> bytes:
    """A pickled Report. `again` says that an earlier try may have finished some of the units."""
    orders, units = pickle.loads(packed_orders), pickle.loads(packed_units)
    began, report = time.perf_counter(), Report()
    try:
        report.unseen = unreadable(orders.landmarks, orders.token)
        if not report.unseen:
            with _marked(orders, key) as first_try:
                report.died = not first_try
                for name, payload in units if first_try else ():
                    report.outcomes.append(_outcome(orders, name, payload, again))
    except Exception as error:
        report.outcomes += [fault_of(error)] * (len(units) - len(report.outcomes))
    report.busy_seconds, report.kernel_seconds = time.perf_counter() - began, orders.job.kernel_seconds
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
def _marked(orders: Orders, key: str) -> Iterator[bool]:
    """Whether this is the task's first try. Left to Dask, one that kills its worker would kill four."""
    if not orders.repeated:
        yield True
        return
    marks = orders.work / BEGUN
    first_try = marks.read(key) is None
    if first_try:
        marks.write(key, b"")
    try:
        yield first_try
    finally:
        with suppress(Exception):
            marks.delete(key)


def _outcome(orders: Orders, name: str, payload: Any, again: bool) -> Any:
    """Raises only what would befall the batch's other units too."""
    job, records = orders.job, orders.records
    try:
        if records and again and records.has(name):
            return None
        result = job.compute(payload)
        # A task outlives a killed client, and must not write into the arrays of the run that followed.
        if records and not holds(orders.work, orders.claim):
            raise ClaimLost
        stored = job.store(payload, result)
        if records is None:
            return stored
        records.write(name, stored)
        return None
    except Exception as error:
        if (fault := fault_of(error)).kind != "unit":
            raise
        return fault
