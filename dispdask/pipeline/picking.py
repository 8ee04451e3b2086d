"""The picking stage: a block of windows a unit, read with the neighbours that vouch for them."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dispdask.curves.line import pick_line
from dispdask.curves.peaks import StackedImage
from dispdask.curves.settings import PickOptions
from dispdask.engine.ledger import Records, fingerprint
from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.kernels.array import Layout
from dispdask.methods.table import METHODS
from dispdask.pipeline import results
from dispdask.pipeline.imaging import label
from dispdask.storage.arrays import DamagedChunk, StoredArray, root_attributes, write_rows
from dispdask.storage.folder import Folder

_WINDOW_SECONDS = 0.01
_NO_WINDOW = {name: variable.default for name, variable in results.WINDOWS.items()}


class StoredImages:
    """The stacked images of a run, finished or not."""

    def __init__(self, out: Folder, records: Records) -> None:
        store = out / results.STORE
        self.records, self.method = records, METHODS[root_attributes(store)["method"]]
        self.position, self.frequency, self.velocity = (
            StoredArray(store, name)[:] for name in results.IMAGES["image"].dims
        )
        self._planes = [StoredArray(store, name) for name in results.IMAGES]

    def descriptions(self, indices: range | list[int]) -> list[dict[str, Any]]:
        """The variables of WINDOWS for each window. One that is not imaged has a fold of 0."""
        found = []
        for index, content in zip(indices, self.records.read(map(str, indices)), strict=True):
            try:
                found.append(_NO_WINDOW if content is None else json.loads(content))
            except ValueError:
                raise DamagedChunk(self.records.folder.url, str(index)) from None
        return found

    def image(self, index: int, description: dict[str, Any]) -> StackedImage:
        planes = np.zeros((len(self._planes), self.frequency.size, self.velocity.size), np.float32)
        if description["fold"]:
            planes[:] = [plane[index] for plane in self._planes]
        layout = Layout(*(description[name] for name in Layout._fields))
        return StackedImage(self.frequency, self.velocity, planes, layout, description["fold"], self.method)


@dataclass
class PickJob(Job):
    out: Folder
    images: Records
    options: PickOptions

    @cached_property
    def _stored(self) -> StoredImages:
        return StoredImages(self.out, self.images)

    def compute(self, payload: tuple[range, dict[int, str]]) -> dict[str, np.ndarray]:
        block, causes = payload
        stored, reach = self._stored, self.options.neighbours
        around = range(max(0, block.start - reach), min(stored.position.size, block.stop + reach))
        described = stored.descriptions(around)

        def image(index: int, description: dict[str, Any]) -> list[StackedImage]:
            with self.in_kernel(-1):
                return [stored.image(index, _NO_WINDOW if index in causes else description)]

        with self.in_kernel():
            picks = pick_line(map(image, around, described), stored.position[around], self.options)
        picks |= {
            name: np.array([each[name] for each in described], v.dtype) for name, v in results.WINDOWS.items()
        }
        for index in causes.keys() & around:
            picks["reason"][index - around.start] = f"failed: {causes[index]}"
        own = slice(block.start - around.start, block.stop - around.start)
        return {name: values[own] for name, values in picks.items()}

    def store(self, payload: tuple[range, dict[int, str]], result: dict[str, np.ndarray]) -> bytes:
        for name, values in result.items():
            write_rows(self.out / results.STORE, name, payload[0].start, values)
        return b"{}"


class PickTrialJob(PickJob):
    """Picks one window and keeps nothing, to find the one that brings its block down."""

    def store(self, payload: Any, result: Any) -> Any:
        return None


def blocks(windows: int) -> Iterator[range]:
    return (range(first, min(first + results.BLOCK, windows)) for first in range(0, windows, results.BLOCK))


def pick_windows(session: Session, options: PickOptions, failed: dict[int, str], ahead: float) -> None:
    """Pick every block that has no record. `failed` has the causes of the windows with no image."""
    out, ledger = session.out, session.ledger
    planned = ledger.plan()["images"]
    stamp = fingerprint(root_attributes(out / results.STORE)["complete"]["images"], options)
    if not ledger.is_planned("curves", stamp):
        results.discard_from(out, "curves")
        frequencies = StoredArray(out / results.STORE, "frequency").shape[0]
        sizes = {"position": planned["windows"], "mode": options.modes, "frequency": frequencies}
        results.lay_out(out, "curves", sizes, {"mode": np.arange(options.modes)})
        ledger.enter("curves", stamp)
    job = PickJob(out, ledger.records("images", planned["fingerprint"]), options)
    records = ledger.records("curves", stamp)

    causes = dict(failed)

    def units() -> Iterator[Unit]:
        for number, block in enumerate(blocks(planned["windows"])):
            around = range(block.start - options.neighbours, block.stop + options.neighbours)
            payload = block, {index: causes[index] for index in around if index in causes}
            yield Unit(str(number), payload, len(block) * _WINDOW_SECONDS, "")

    broken = session.execute("curves", job, units, records, ahead=ahead, listed=False).causes
    if broken:
        _pick_around_failures(session, job, lambda: (unit for unit in units() if unit.name in broken), causes)
    own = sorted(causes.keys() - failed.keys())
    position = StoredArray(out / results.STORE, "position")
    for index in own:
        session.progress.fail("curves", label(float(position[index])), causes[index])
    results.mark_complete(out, "curves", fingerprint(stamp, own))


def _pick_around_failures(
    session: Session, job: PickJob, units: Callable[[], Iterator[Unit]], causes: dict[int, str]
) -> None:
    """Add to `causes` the windows that bring these blocks down, and pick the blocks without them."""
    alone = job.options.model_copy(update={"neighbours": 0})
    suspects = [index for unit in units() for index in unit.payload[0] if index not in causes]

    def trials() -> Iterator[Unit]:
        return (Unit(str(index), (range(index, index + 1), {}), _WINDOW_SECONDS, "") for index in suspects)

    found = session.execute("trial", PickTrialJob(job.out, job.images, alone), trials, None, listed=False)
    causes.update({int(index): cause for index, cause in found.causes.items()})
    # Recorded apart and then forgotten, so that the next run tries these blocks whole again.
    session.ledger.drop("remainder")
    records = session.ledger.records("remainder", "blocks")
    broken = session.execute("remainder", job, units, records, listed=False).causes
    for unit in list(units()):
        if unit.name in broken:
            block = unit.payload[0]
            causes.update({index: causes.get(index, broken[unit.name]) for index in block})
            blank = replace(job, options=alone)
            blank.store((block, causes), blank.compute((block, causes)))
    session.ledger.drop("remainder")
