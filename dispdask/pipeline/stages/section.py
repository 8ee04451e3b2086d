"""The inversion: its steps over the stored curves, and then over those that users corrected."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.inversion.boreholes import borehole_attrs, unplaced_notes
from dispdask.inversion.settings import InversionOptions
from dispdask.pipeline.rows import Recorded, Steps, causes_in
from dispdask.results import store
from dispdask.results.corrections import files as corrections
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults, open_results
from dispdask.storage.root import root_attributes
from dispdask.survey.digests import row_digests

# A guess for one position, by which the kind of cluster is chosen.
PROFILE_SECONDS = 0.1
_ROWS_AT_ONCE = 16 * store.CHUNK_ROWS


def invert_windows(session: Session, out: Output, options: InversionOptions) -> None:
    from dispdask.inversion.section import inversion_steps

    steps = Steps(session, out, "curves")
    stored, wanted = steps.stored, inversion_steps(options, steps.stored.root.get("window"))
    # By content, so that only a change in the picks themselves is inverted again.
    read = sorted({name for step in wanted for name in step.reads} & stored.variables.keys())
    runs = (slice(n, n + _ROWS_AT_ONCE) for n in range(0, stored.sizes["position"], _ROWS_AT_ONCE))
    stamps = np.concatenate([row_digests(*(stored.read(name, rows) for name in read)) for rows in runs])
    earlier: list[Recorded] = []
    causes: dict[int, str] = {}
    for step in wanted:
        earlier.append(steps.take(step, earlier, stamps))  # type: ignore[arg-type]
        causes = causes_in(earlier[-1]) | causes
    steps.list_failures("inversion", causes)
    steps.gather("section", [earlier[-1].without(causes)])
    made: dict[str, Any] = {
        "options": options.model_dump(mode="json"),
        "curves": store.complete_stages(out)["curves"],
    }
    made["version"] = wanted[0].version
    store.annotate(out, inversion=made, boreholes=borehole_attrs(options.boreholes).get("boreholes"))
    if options.boreholes:
        session.warn(*(note for note in unplaced_notes(open_results(out.url)) if note not in session.notes))
    if corrections.revisions(out):
        _invert_corrected(steps)


def earlier_inversion(out: Output) -> InversionOptions | None:
    """A section that `dispdask invert` made stays for as long as its curves do."""
    made = root_attributes(out.results).get("inversion")
    # The curves of format version 1 are picked again, and their section is to outlast that.
    if made and made.get("curves") in (None, store.complete_stages(out)["curves"]):
        return InversionOptions.of(made["options"])
    store.reopen(out, "section")
    store.annotate(out, inversion=None, boreholes=None)
    store.remove_arrays(out, "section")
    return None


@dataclass
class CorrectedJob(Job):
    out: Output

    def compute(self, payload: list[int]) -> None:
        StoredResults(self.out).overlay.fit(payload)


def _invert_corrected(steps: Steps) -> None:
    """Their profiles are kept with the corrections, not in the store."""
    runs = StoredResults(steps.out).overlay.unfitted()

    def units() -> Iterator[Unit]:
        return (Unit(str(run[0]), run, PROFILE_SECONDS * len(run), "") for run in runs)

    if runs:
        causes = steps.session.execute(
            "corrections", CorrectedJob(steps.out), units, None, listed=False
        ).causes
        steps.list_failures("inversion", {int(index): cause for index, cause in causes.items()})
