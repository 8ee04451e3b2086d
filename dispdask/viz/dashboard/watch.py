"""The server's one view of a run, kept fresh by threads of its own so that no page waits for storage."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.schema import empty_curves
from dispdask.engine.work import fault_of
from dispdask.errors import InputError
from dispdask.pipeline.settings import load_settings
from dispdask.pipeline.stages.outputs import refresh_outputs
from dispdask.pipeline.status import status
from dispdask.pipeline.unfinished import UnfinishedImages, imaged_so_far
from dispdask.results.corrections import files as corrections
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from dispdask.storage.root import root_attributes
from dispdask.viz.plots.scene import sample

_PERIOD = 0.7  # s
# A loop rests this many times as long as it worked, so that a run on the same machine keeps its cores.
_REST = 3
# Storage is left alone when no page has looked for this long (s).
_UNWATCHED = 30.0
_PAUSE_BEFORE_REPORT = 15.0  # s
_MOST_PROVISIONAL, _PICKED_AT_ONCE = 200, 40


@dataclass(frozen=True)
class Provisional:
    """Picks of a sample of the windows imaged so far, each without its neighbours' support."""

    images: UnfinishedImages
    indices: np.ndarray
    curves: xr.Dataset
    picked: tuple[int, ...] = ()  # places in `indices`, the latest last
    records: frozenset[str] = frozenset()  # of the images, when these were picked


class Watch:
    def __init__(self, out: Output, read_only: bool) -> None:
        self.out, self.read_only = out, read_only
        self.status: dict[str, Any] | None = None  # None until a run has begun
        self.results: StoredResults | None = None
        self.provisional: Provisional | None = None
        self.problems: dict[str, str] = {}
        self.unpublished = not read_only
        self.tabled: StoredResults | None = None  # what curves.csv and vs.csv are known to show
        self.looked_at = self._changed_at = time.monotonic()
        self._seen: tuple = (None, None)
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=(step,), daemon=True)
            for step in (self.look, self._pick, self._publish)
        ]

    def start(self) -> None:
        self.attempt(self.look)
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """The last corrections still reach the tables."""
        self._stopped.set()
        for thread in self._threads:
            thread.join()
        self.attempt(self._publish)

    def _repeat(self, step: Callable[[], None]) -> None:
        rest = 0.0
        while not self._stopped.wait(rest):
            began = time.thread_time()
            if step == self._publish or time.monotonic() - self.looked_at < _UNWATCHED:
                self.attempt(step)
            rest = max(_PERIOD, 0 if step == self._publish else _REST * (time.thread_time() - began))

    def attempt(self, step: Callable[[], None]) -> None:
        """Storage may be away, and a run may replace what is being read. The page says so until it passes."""
        try:
            step()
        except Exception as error:
            self.problems = self.problems | {step.__name__: fault_of(error).cause}
        else:
            self.problems = {name: text for name, text in self.problems.items() if name != step.__name__}

    def look(self) -> None:
        try:
            self.status = status(self.out.url)
        except InputError:
            self.status = None
        self.current_results()

    def current_results(self) -> StoredResults | None:
        """The same object for as long as neither the stored results nor the corrections change."""
        with self._lock:
            attributes, listing = root_attributes(self.out.results), corrections.listing(self.out)
            if (attributes, listing) != self._seen:
                earlier, self.results = self.results if attributes == self._seen[0] else None, None
                self._seen = None, self._seen[1]
                if "curves" in attributes.get("complete", {}):
                    self.results = earlier.corrected_anew() if earlier else StoredResults(self.out)
                self.unpublished = not self.read_only and bool(listing or self._seen[1])
                self._seen, self._changed_at = (attributes, listing), time.monotonic()
            return self.results

    def _publish(self) -> None:
        """The tables follow each correction. The report costs more, and waits for a pause."""
        if not (self.unpublished and (results := self.results)):
            return
        if self._stopped.is_set() or time.monotonic() - self._changed_at > _PAUSE_BEFORE_REPORT:
            from dispdask.viz.report.page import write_report

            if refresh_outputs(self.out, write_report):
                with self._lock:
                    self.tabled, self.unpublished = results, self.results is not results
        elif self.tabled is not results and refresh_outputs(self.out, None):
            self.tabled = results

    def _pick(self) -> None:
        done = {} if self.results else imaged_so_far(self.out)
        if not done:
            self.provisional = None
            return
        now = self.provisional
        # A window that is no longer on record shows that the run has another plan.
        if now is None or not now.records <= set(done.values()):
            images = UnfinishedImages(self.out)
            indices = sample(images.position.size, _MOST_PROVISIONAL)
            now = Provisional(images, indices, empty_curves(images.position[indices], 1, images.frequency))
        new = [p for p, index in enumerate(now.indices) if index in done and p not in now.picked]
        if new := new[:_PICKED_AT_ONCE]:
            options = load_settings(self.out.settings.url, {"modes": 1}).picking
            curves = now.curves.copy(deep=True)
            for place, index in zip(new, now.indices[new].tolist(), strict=True):
                for name, values in now.images.picks(index, done[index], options).items():
                    curves[name].values[place] = values[0]
            now = Provisional(now.images, now.indices, curves, (*now.picked, *new), frozenset(done.values()))
        self.provisional = now
