"""With two components: the other sense of rotation is imaged and picked for mode 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import xarray as xr

from dispdask.curves import other_part
from dispdask.curves.schema import CURVES
from dispdask.engine.work import Unit
from dispdask.line.blocks import Piece
from dispdask.line.graph import Rows
from dispdask.line.imaging import add_sums, window_rows
from dispdask.line.steps import Step
from dispdask.line.windows import Window
from dispdask.pipeline.rows import Recorded, Row, Steps
from dispdask.pipeline.stages.images import PieceJob
from dispdask.pipeline.stages.plan import Plan
from dispdask.storage.records import fingerprint


class Work(NamedTuple):
    window: Window
    pieces: list[Piece]
    picks: Recorded  # from the part that is kept


@dataclass
class OtherPartJob(PieceJob):
    picking: Step

    def compute(self, payload: Any) -> Rows:
        return self.compute_block([payload])[0]

    def compute_block(self, payloads: Sequence[Work]) -> list[Rows]:
        windows, imaging = [work.window for work in payloads], self.imaging
        total = imaging.empty_sums(len(windows))
        for piece in payloads[0].pieces:
            add_sums(total, self.sums(windows, piece), piece.band)
        rows = window_rows(total, windows, imaging)
        axes = imaging.axes | {"position": [window.position for window in windows]}
        attrs = {"method": imaging.method, "motion": "filtered"}
        images = xr.Dataset({n: (v.dims, rows[n]) for n, v in imaging.variables.items()}, axes, attrs)
        found = []
        for number, work in enumerate(payloads):
            both = (
                work.picks.read(self.picking.sizes(images)),
                self.picking.rows(images.isel(position=[number]), slice(0, 1)),
            )
            merged = other_part.with_mode_one(*({n: v[0] for n, v in each.items()} for each in both))
            found.append({name: values[None].astype(CURVES[name].dtype) for name, values in merged.items()})
        return found


def add_mode_one(steps: Steps, plan: Plan, picking: Step, picks: Recorded) -> Recorded:
    """`picks`, with mode 1 from the prograde part."""
    source = replace(
        plan.source, polarization=plan.source.polarization.model_copy(update={"keep": "prograde"})
    )
    records, shared = steps.session.records("prograde"), fingerprint(other_part.VERSION, picking.identity)
    names = [fingerprint(shared, *own) for own in zip(plan.stamps, picks.stamps, strict=True)]
    records.keep_only(set(names))

    def units() -> Iterator[Unit]:
        for block in plan.blocks:
            for n, window in enumerate(block.windows, block.first):
                if isinstance(picks.rows[n], Row):
                    work = Work(window, block.pieces, picks[range(n, n + 1)])
                    yield Unit(names[n], work, block.seconds / len(block.windows), "", block.first)

    job = OtherPartJob(source, plan.imaging, picking)
    causes = steps.session.execute("prograde", job, units, records, ahead=steps.ahead, listed=False).causes
    steps.list_failures("prograde", {n: causes[name] for n, name in enumerate(names) if name in causes})
    rows = [
        row if isinstance(row, str) else causes.get(name) or Row(name, 0, name)
        for name, row in zip(names, picks.rows, strict=True)
    ]
    return Recorded(records, picks.variables, rows)
