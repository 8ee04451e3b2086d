"""A command's hold on its output: the claim, the records of finished work, the cluster and the progress."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from dispdask.engine.claim import Claim
from dispdask.engine.cluster import Cluster
from dispdask.engine.faults import Fault, fault_of, own_error, storage_errors_worded
from dispdask.engine.progress import Progress
from dispdask.engine.settings import ClusterOptions
from dispdask.engine.signals import STOPS, Signals
from dispdask.engine.stream import Stream
from dispdask.engine.work import BEGUN, Assignment, Job, Unit
from dispdask.errors import DispdaskError, DispdaskWarning, InputError, StoreError
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.folder import Folder
from dispdask.storage.platform import HeldOpen
from dispdask.storage.records import Records

Result = TypeVar("Result")
ShowProgress = Callable[[Progress], Any]  # returns a context manager that shows the progress while it is open


def records_in(work: Folder, stage: str) -> Records:
    return Records(work / "done" / stage)


class Outcome(NamedTuple):
    values: dict[str, Any]  # by unit, of a stage that keeps no records
    causes: dict[str, str]  # by unit, of those set aside


@dataclass
class Session:
    work: Folder
    options: ClusterOptions
    cluster: Cluster
    claim: Claim
    progress: Progress
    signals: Signals
    notes: list[str] = field(default_factory=list)
    # Files, beside the claim, that every worker must be able to read.
    required_files: tuple[str, ...] = ()
    has_stored: bool = False  # work that a later run can build on
    # Says whether a damaged chunk will be recomputed if the stages are run again.
    can_repair: Callable[[DamagedChunk], bool] = lambda damage: False

    _warned: set[str] = field(default_factory=set)

    def records(self, stage: str) -> Records:
        return records_in(self.work, stage)

    def start_afresh(self) -> None:
        """Before the stages are taken again, which will repeat what still holds."""
        self.notes.clear()
        self.progress.failures.clear()
        self.progress.message = ""

    def check(self, now: bool = False) -> None:
        """Raise if the run is to stop. Unless asked `now`, the claim is as the last heartbeat found it."""
        self.signals.check()
        self.claim.check(now)

    def warn(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
            self._say_once(note)

    def _say_once(self, note: str) -> None:
        if note not in self._warned:
            self._warned.add(note)
            warnings.warn(note, DispdaskWarning, stacklevel=3)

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
        """Run the units that have no record. `units` is called twice, so they are never all in memory.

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
            if isinstance(fault.damage, DamagedChunk) and self.can_repair(fault.damage):
                raise fault.damage
            causes[unit.name] = fault.cause
            if listed:
                self.progress.fail(name, unit.label, fault.cause)

        client = self.cluster.client(seconds + ahead)
        stage.began = time.monotonic()
        claim, required_files = self.claim, (self.claim.url, *self.required_files)
        repeated = not self.cluster.is_embedded
        assignment = Assignment(job, records, self.work, claim.number, claim.token, required_files, repeated)
        stream = Stream(self, stage, assignment, set_aside)
        try:
            stream.run(client, (unit for unit in units() if unit.name not in done), seconds)
        finally:
            self.has_stored |= records is not None and stage.done > stage.resumed
        return Outcome(stream.values, causes)

    def outlasting_outages(self, step: Callable[[], Result]) -> Result:
        """Repeat a step that resumes itself for as long as storage may come back."""
        since, done = 0.0, -1
        while True:
            try:
                return step()
            except Exception as error:
                fault = fault_of(error)
                if fault.kind == "fatal" and not isinstance(own_error(error), DispdaskError):
                    raise StoreError(fault.cause) from None
                if fault.kind != "storage":
                    raise
                if isinstance(error, HeldOpen):
                    self._say_once(f"{fault.cause} The run waits for that.")
            now_done = sum(stage.done for stage in self.progress.stages.values())
            if now_done != done:
                since, done = time.monotonic(), now_done
            if time.monotonic() - since > self.options.storage_timeout:
                raise StoreError(
                    f"Storage keeps failing ({fault.cause}). Mend it, then repeat the command to resume."
                )
            self.progress.message = "Waiting for storage."
            self.check()
            time.sleep(1)


@contextmanager
def open_session(
    out: Folder, work: Folder, options: ClusterOptions, client: Any, show_progress: ShowProgress | None
) -> Iterator[Session]:
    progress, signals = Progress(), Signals()
    held = ExitStack()
    with signals.caught(), _noting_the_end(progress, signals, held):
        with signals.held():
            claim = _claim(out, work, progress, signals)
            held.callback(claim.release)
        cluster = Cluster(options, signals, client)
        held.callback(cluster.close)
        if claim.follows_a_death:
            out.sweep()
            (work / BEGUN).remove()
        if show_progress:
            held.enter_context(show_progress(progress))
        yield Session(work, options, cluster, claim, progress, signals)


def _claim(out: Folder, work: Folder, progress: Progress, signals: Signals) -> Claim:
    try:
        with storage_errors_worded():
            try:
                return Claim(work, out, progress, signals.check)
            except PermissionError as error:
                # Stores also say this of a bucket that does not exist.
                raise InputError(f"{out} cannot be written. {fault_of(error).cause}") from None
    except StoreError:
        raise
    except (OSError, NotImplementedError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "it is read-only"
        raise InputError(f"{out} cannot be written ({cause}). Choose another place with -o.") from None


@contextmanager
def _noting_the_end(progress: Progress, signals: Signals, held: ExitStack) -> Iterator[None]:
    """Say how the run ended, and then let go of all that it `held`."""
    try:
        yield
        progress.state, progress.message = "finished", ""
    except BaseException as error:
        progress.state, progress.message = "failed", fault_of(error).cause
        try:
            # Libraries turn an interruption into errors of their own.
            signals.check()
            raise
        except STOPS:
            progress.state, progress.message = "stopped", "Stopped on request. Repeat the command to resume."
            raise
    finally:
        with signals.held():
            held.close()
