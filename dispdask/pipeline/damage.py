"""Finding damaged chunks, and forgetting the work that made them so that it is done again."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import prod

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import DispdaskWarning, StoreError
from dispdask.pipeline import results
from dispdask.storage import arrays
from dispdask.storage.arrays import DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
from dispdask.survey.schema import SURVEY
from dispdask.survey.store import BLOCK_VARIABLES, stored_names

# Local stores up to this size are checked whenever a run is repeated, since that takes about a second.
ALWAYS_CHECKED_BYTES = 200e6
_BYTES_A_SECOND = 200e6
_MOST_NAMED = 10


class VerifyJob(Job):
    def compute(self, payload: tuple[Folder, str, slice]) -> list[DamagedChunk] | None:
        folder, name, rows = payload
        return StoredArray(folder, name).damaged(rows) or None


@dataclass
class Repairs:
    """What one command may recompute: all under its output, but no survey that it was given."""

    session: Session
    surveys: list[Folder]  # those that it makes
    stages: tuple[str, ...] = tuple(results.OWNED)
    redo: dict[Folder, set[int]] = field(default_factory=dict)
    _seen: set[str] = field(default_factory=set)
    _stops: int = 0

    def possible(self, damage: DamagedChunk) -> bool:
        """Damage that returns after a repair is a failure."""
        folder, out = Folder(damage.store), self.session.out
        ours = (
            folder in self.surveys
            or damage.store.startswith(f"{out}/work/")
            or self._owner(damage) in self.stages
        )
        return ours and damage.path not in self._seen

    def _owner(self, damage: DamagedChunk) -> str | None:
        if Folder(damage.store) != self.session.out / results.STORE:
            return None
        return next((stage for stage, names in results.OWNED.items() if damage.array in names), None)

    def after(self, damage: DamagedChunk) -> None:
        """Forget damage that stopped a stage. Each stop starts over, so the second looks for all."""
        self.forget(damage)
        self._stops += 1
        if self._stops == 2:
            self.verify(True)

    def forget(self, damage: DamagedChunk) -> None:
        if damage.path not in self._seen and len(self._seen) <= _MOST_NAMED:
            # Not one of the run's notes, since the result will be as if nothing had happened.
            what = f"{damage.path} was" if len(self._seen) < _MOST_NAMED else "More was"
            warnings.warn(f"{what} missing or damaged, and is recomputed.", DispdaskWarning, stacklevel=2)
        self._seen.add(damage.path)
        folder, stage = Folder(damage.store), self._owner(damage)
        if folder in self.surveys:
            if damage.index and damage.array in BLOCK_VARIABLES:
                self.redo.setdefault(folder, set()).add(damage.index[0])
            else:
                self.redo.pop(folder, None)
                arrays.write_root(folder, "survey", complete=False)
        elif stage is None:
            folder.delete(damage.array)
        elif damage.index and damage.array not in (*results.AXES, "mode", "layer"):
            if records := self.session.ledger.current(stage):
                records.forget(str(damage.index[0]))
            self.session.ledger.drop("outputs")
        else:
            results.discard_from(self.session.out, stage)

    def verify(self, asked: bool) -> None:
        """Read every chunk of what is finished: on the cluster if `asked`, or else here if that is quick."""
        stored, found = [], []
        for folder, name in self._finished_arrays():
            try:
                stored.append(StoredArray(folder, name))
            except DamagedChunk as unreadable:
                found.append(unreadable)
        if asked:
            outcome = self.session.execute("verify", VerifyJob(), lambda: _units(stored), None, listed=False)
            found += [damage for some in outcome.values.values() for damage in some]
            for name, cause in outcome.causes.items():
                raise StoreError(f"{name} cannot be verified. {cause}")
        elif self.session.out.is_local and sum(map(_bytes, stored)) <= ALWAYS_CHECKED_BYTES:
            found += [damage for array in stored for damage in array.damaged()]
        for damage in found:
            self.forget(damage)

    def _finished_arrays(self) -> Iterator[tuple[Folder, str]]:
        for survey in self.surveys:
            if arrays.root_attributes(survey).get("complete"):
                yield from ((survey, name) for name in (*stored_names(survey), *SURVEY["amplitude"].dims))
        store = self.session.out / results.STORE
        for stage in arrays.root_attributes(store).get("complete", {}):
            if stage in self.stages:
                yield from ((store, name) for name in results.OWNED[stage])


def _bytes(array: StoredArray) -> int:
    return prod(array.shape) * array.dtype.itemsize


def _units(stored: list[StoredArray]) -> Iterator[Unit]:
    for array in stored:
        rows, step = array.shape[0], array.chunks[0]
        for first in range(0, rows, step):
            name = f"{array.folder}/{array.name}/c/{first // step}"
            seconds = 2e-3 + _bytes(array) * step / rows / _BYTES_A_SECOND
            yield Unit(name, (array.folder, array.name, slice(first, first + step)), seconds, name)
