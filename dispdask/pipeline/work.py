"""What runs on a worker: a batch of units, each computed, stored and then recorded."""

import copy
import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from dispdask import __version__
from dispdask.errors import DispdaskError
from dispdask.pipeline.claim import ClaimLost, newest_number
from dispdask.pipeline.ledger import Records
from dispdask.survey.arrays import DamagedChunk
from dispdask.survey.folder import Folder

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "fsspec")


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
    def in_kernel(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.kernel_seconds += time.perf_counter() - began


@dataclass(frozen=True)
class Fault:
    """Why a unit failed: through its own fault, storage that may come back, or a reason to stop the run."""

    kind: Literal["unit", "storage", "fatal"]
    cause: str
    damage: DamagedChunk | None = None


class Report(NamedTuple):
    outcomes: list[Any]  # a Fault, or the unit's value
    busy_seconds: float
    kernel_seconds: float


@dataclass(frozen=True)
class Orders:
    """What every batch of a stage is sent with."""

    job: Job
    records: Records | None
    work: Folder
    claim: int
    version: str = __version__


def run_batch(orders: Orders, units: list[tuple[str, Any]]) -> Report:
    began, job = time.perf_counter(), copy.copy(orders.job)
    outcomes: list[Any] = []
    for name, payload in units:
        try:
            outcomes.append(_run_unit(orders, job, name, payload))
        except Exception as error:
            outcomes.append(fault_of(error))
            if outcomes[-1].kind != "unit":
                outcomes += [outcomes[-1]] * (len(units) - len(outcomes))
                break
    return Report(outcomes, time.perf_counter() - began, job.kernel_seconds)


def _run_unit(orders: Orders, job: Job, name: str, payload: Any) -> Any:
    if orders.version != __version__:
        return Fault(
            "fatal", f"A worker has dispdask {__version__}, not {orders.version}. Install one version on all."
        )
    # Dask runs a whole batch again when its worker dies.
    if orders.records and orders.records.has(name):
        return None
    result = job.compute(payload)
    if orders.records is None:
        return job.store(payload, result)
    # A task outlives a killed client, and must not write into the arrays of the run that followed.
    newest = newest_number(orders.work)
    if newest == 0:
        return Fault("fatal", f"A worker cannot see {orders.work}. Put the output on a shared disk or in S3.")
    if newest != orders.claim:
        raise ClaimLost
    orders.records.write(name, job.store(payload, result))
    return None


def fault_of(error: BaseException) -> Fault:
    cause = str(error) if isinstance(error, DispdaskError) else f"{type(error).__name__}: {error}"
    cause = " ".join(cause.split())[:1000]
    if isinstance(error, DamagedChunk):
        return Fault("unit", cause, error)
    if isinstance(error, ClaimLost):
        return Fault("fatal", cause)
    if isinstance(error, OSError) and error.errno in _NO_SPACE:
        return Fault(
            "fatal",
            f"A write failed for lack of space ({error}). Free some, then repeat the command to resume.",
        )
    if isinstance(error, PermissionError):
        return Fault("fatal", f"Storage refused a worker ({error}). Check its permissions and credentials.")
    from_storage = isinstance(error, OSError) or type(error).__module__.startswith(_STORAGE_LIBRARIES)
    lasting = isinstance(error, DispdaskError | FileNotFoundError)
    return Fault("storage" if from_storage and not lasting else "unit", cause)
