"""Finding damaged chunks, and forgetting the work that made them so that it is done again."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from math import prod

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import DispdaskWarning, StoreError
from dispdask.pipeline.rows import chunks_stage
from dispdask.results import store
from dispdask.results.output import Output
from dispdask.storage.arrays import DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
from dispdask.storage.root import root_attributes
from dispdask.survey.store import chunk_records

# Local stores up to this size are checked whenever a run is repeated, since that takes about a second.
ALWAYS_CHECKED_BYTES = 200e6
_BYTES_A_SECOND = 200e6
_MOST_NAMED = 10


class VerifyJob(Job):
    def compute(self, payload: tuple[Folder, str, slice]) -> list[DamagedChunk] | None:
        folder, name, rows = payload
        return StoredArray(folder, name).damaged(rows) or None


@dataclass
class Recovery:
    """What one command may recompute: all under its output, but no survey that it was given."""

    session: Session
    out: Output
    surveys: list[Folder]  # those that it makes
    stages: tuple[str, ...] = tuple(store.OWNED)
    damaged: set[Folder] = field(default_factory=set)  # of `surveys`, until they are written again
    _seen: set[str] = field(default_factory=set)

    def retrying(self, stages: Callable[[], None]) -> None:
        """Take the stages, and take them again after damage or an outage. They skip what is done."""
        self.session.can_repair = self._possible
        for stops in count(1):
            try:
                return self.session.outlasting_outages(stages)
            except DamagedChunk as damage:
                if not self._possible(damage):
                    raise
                self.session.outlasting_outages(partial(self._forget, damage))
                # Each stop starts over, so the second looks for all.
                if stops == 2:
                    self.verify(True)

    def _possible(self, damage: DamagedChunk) -> bool:
        """Damage that returns after a repair is a failure."""
        ours = (
            Folder(damage.store) in self.surveys
            or damage.store.startswith(f"{self.out.work}/")
            or self._owner(damage) in self.stages
        )
        return ours and damage.path not in self._seen

    def _owner(self, damage: DamagedChunk) -> str | None:
        if Folder(damage.store) != self.out.results:
            return None
        return next((stage for stage, names in store.OWNED.items() if damage.array in names), None)

    def _forget(self, damage: DamagedChunk) -> None:
        if damage.path not in self._seen and len(self._seen) <= _MOST_NAMED:
            # Not one of the run's notes, since the result will be as if nothing had happened.
            what = f"{damage.path} was" if len(self._seen) < _MOST_NAMED else "More was"
            warnings.warn(f"{what} missing or damaged, and is recomputed.", DispdaskWarning, stacklevel=2)
        self._seen.add(damage.path)
        folder, stage = Folder(damage.store), self._owner(damage)
        if folder in self.surveys:
            self.damaged.add(folder)
            if damage.array == "amplitude" and damage.index:
                chunk_records(folder).forget_slot(damage.index[0])
        elif stage is None:
            folder.delete(damage.array)
        else:
            # That alone has the axes and the places written again.
            store.reopen(self.out, stage)
            by_rows = damage.array in store.PLANES or (
                stage != "images" and damage.array not in ("mode", "layer")
            )
            if damage.index and by_rows:
                self.session.records(chunks_stage(stage)).forget_slot(damage.index[0])

    def verify(self, asked: bool) -> None:
        self.session.outlasting_outages(partial(self._verify, asked))

    def _verify(self, asked: bool) -> None:
        """Read every chunk of what is finished: on the cluster if `asked`, or else here if that is quick."""
        stored, found = [], []
        for folder, name in self._finished_arrays(asked):
            try:
                stored.append(StoredArray(folder, name))
            except DamagedChunk as unreadable:
                found.append(unreadable)
        if asked:
            outcome = self.session.execute("verify", VerifyJob(), lambda: _units(stored), None, listed=False)
            found += [damage for some in outcome.values.values() for damage in some]
            for name, cause in outcome.causes.items():
                raise StoreError(f"{name} cannot be verified. {cause}")
        elif self.out.is_local and sum(map(_bytes, stored)) <= ALWAYS_CHECKED_BYTES:
            found += [damage for array in stored for damage in array.damaged()]
        for damage in found:
            self._forget(damage)

    def _finished_arrays(self, surveys_too: bool) -> Iterator[tuple[Folder, str]]:
        """Every run reads a survey's headers, and its samples where their files have changed."""
        for survey in self.surveys if surveys_too else ():
            if root_attributes(survey).get("complete"):
                yield survey, "amplitude"
        root = root_attributes(self.out.results)
        for stage in root.get("complete", {}).keys() & set(self.stages):
            yield from ((self.out.results, name) for name in root["arrays"][stage])


def _bytes(array: StoredArray) -> int:
    return prod(array.shape) * array.dtype.itemsize


def _units(stored: list[StoredArray]) -> Iterator[Unit]:
    for array in stored:
        rows, step = array.shape[0], array.chunks[0]
        for first in range(0, rows, step):
            name = f"{array.folder}/{array.name}/c/{first // step}"
            seconds = 2e-3 + _bytes(array) * step / rows / _BYTES_A_SECOND
            yield Unit(name, (array.folder, array.name, slice(first, first + step)), seconds, name)
