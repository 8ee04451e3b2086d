"""A command's hold on its output: the claim, the ledger, the cluster and the progress, begun and ended together."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from dispdask.errors import DispdaskWarning, InputError, StoreError
from dispdask.pipeline.claim import Claim
from dispdask.pipeline.cluster import Cluster
from dispdask.pipeline.execute import Execution
from dispdask.pipeline.ledger import Ledger, Records
from dispdask.pipeline.progress import Progress
from dispdask.pipeline.settings import ClusterOptions
from dispdask.pipeline.work import Fault, Job, Orders, Unit, fault_of
from dispdask.survey.arrays import DamagedChunk
from dispdask.survey.folder import Folder

Result = TypeVar("Result")
Watcher = Callable[[Progress], Any]  # returns a context manager that shows the progress while it is open


class Outcome(NamedTuple):
    values: dict[str, Any]  # by unit, of a stage that keeps no records
    causes: dict[str, str]  # by unit, of those set aside


@dataclass
class Session:
    out: Folder
    options: ClusterOptions
    cluster: Cluster
    claim: Claim
    progress: Progress
    notes: list[str] = field(default_factory=list)
    # Says whether a damaged chunk will be recomputed if the stages are run again.
    can_repair: Callable[[DamagedChunk], bool] = lambda damage: False

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.out / "work")

    def warn(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                warnings.warn(note, DispdaskWarning, stacklevel=2)

    def execute(
        self,
        name: str,
        job: Job,
        units: Callable[[], Iterable[Unit]],
        records: Records | None,
        *,
        ahead: float = 0.0,
        listed: bool = True,
    ) -> Outcome:
        """Run the units that have no record. `units` is called twice, so that they need never all be in memory.

        `ahead` guesses the seconds of work in later stages, for the choice of cluster. Unless `listed` is
        false, what is set aside counts among the run's failures.
        """
        done = records.done() if records else set()
        total = left = 0
        seconds = 0.0
        for unit in units():
            total += 1
            if unit.name not in done:
                left, seconds = left + 1, seconds + unit.seconds
        stage = self.progress.begin(name, total, total - left)
        causes: dict[str, str] = {}
        if not left:
            return Outcome({}, causes)

        def set_aside(unit: Unit, fault: Fault) -> None:
            if fault.damage and self.can_repair(fault.damage):
                raise fault.damage
            causes[unit.name] = fault.cause
            if listed:
                self.progress.fail(name, unit.label, fault.cause)

        self.cluster.client(seconds + ahead)
        stage.began = time.monotonic()
        orders = Orders(job, records, self.ledger.folder, self.claim.number)
        execution = Execution(self.cluster, self.claim, self.progress, self.options, stage, orders)
        execution.run((unit for unit in units() if unit.name not in done), seconds, set_aside)
        return Outcome(execution.values, causes)

    def patiently(self, step: Callable[[], Result]) -> Result:
        """Repeat a step that resumes itself for as long as storage may come back."""
        since, done = 0.0, -1
        while True:
            try:
                return step()
            except Exception as error:
                fault = fault_of(error)
                if fault.kind == "fatal" and isinstance(error, OSError) and not isinstance(error, StoreError):
                    raise StoreError(fault.cause) from None
                if fault.kind != "storage":
                    raise
            now_done = sum(stage.done for stage in self.progress.stages.values())
            if now_done != done:
                since, done = time.monotonic(), now_done
            if time.monotonic() - since > self.options.storage_timeout:
                raise StoreError(
                    f"Storage keeps failing ({fault.cause}). Mend it, then repeat the command to resume."
                )
            self.progress.message = "Waiting for storage."
            self.claim.check()
            time.sleep(1)


@contextmanager
def open_session(
    out: Folder, options: ClusterOptions, client: Any, watcher: Watcher | None
) -> Iterator[Session]:
    progress = Progress()
    with ExitStack() as stack:
        stack.enter_context(_stopping_on_sigterm())
        try:
            claim = Claim(out / "work", out, progress)
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"{out}: cannot be written ({error}). Choose another place with -o.") from None
        stack.callback(claim.release)
        cluster = Cluster(options, client)
        stack.callback(cluster.close)
        if watcher:
            stack.enter_context(watcher(progress))
        try:
            yield Session(out, options, cluster, claim, progress)
        except KeyboardInterrupt:
            progress.state, progress.message = "stopped", "Stopped on request. Repeat the command to resume."
            raise
        except BaseException as error:
            progress.state, progress.message = "failed", fault_of(error).cause
            raise
        progress.state, progress.message = "finished", ""


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """Batch queues and Kubernetes ask with SIGTERM what a user asks with Ctrl-C."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    ):
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
