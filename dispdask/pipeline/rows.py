"""A step along the line as a stage: its spans are the units, and its rows are gathered into the store."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import StoreError
from dispdask.line.graph import Rows
from dispdask.line.steps import Span, Step, joined, step_attributes
from dispdask.results import store
from dispdask.results.output import Output
from dispdask.results.stored import Arrays
from dispdask.storage.arrays import ArrayLayout, DamagedChunk, StoredArray, store_array
from dispdask.storage.records import Records, fingerprint, pack, slot_name, unpack
from dispdask.storage.root import root_attributes
from dispdask.storage.variable import Variable

_SECONDS_A_ROW = 1e-3  # to gather it
# Where a failed row says why.
_REASONS = ("reason", "fit_reason", "damping_reason")


class Row(NamedTuple):
    """Where one position's values are on record."""

    record: str
    number: int
    stamp: str  # the same for the same values, wherever the position lies in the store


@dataclass(frozen=True)
class Recorded:
    """A stage's result for a run of positions. A position that was set aside has the cause instead."""

    records: Records
    variables: Mapping[str, Variable]
    rows: Sequence[Row | str]

    def __getitem__(self, rows: range) -> "Recorded":
        return replace(self, rows=self.rows[rows.start : rows.stop])

    @property
    def stamps(self) -> list[str]:
        return [row if isinstance(row, str) else row.stamp for row in self.rows]

    def without(self, causes: Mapping[int, str]) -> "Recorded":
        return replace(self, rows=[causes.get(index, row) for index, row in enumerate(self.rows)])

    def read(self, sizes: Mapping[str, int]) -> Rows:
        values = {name: v.blank({**sizes, "position": len(self.rows)}) for name, v in self.variables.items()}
        names = list(dict.fromkeys(row.record for row in self.rows if isinstance(row, Row)))
        contents = dict(zip(names, map(unpack, self.records.read(names)), strict=True))
        for index, row in enumerate(self.rows):
            if isinstance(row, str):
                for name in values.keys() & _REASONS:
                    values[name][index] = f"failed: {row}"
            elif (content := contents[row.record]) is None:
                raise DamagedChunk(self.records.folder.url, row.record)
            else:
                for name, whole in values.items():
                    whole[index] = content[name][row.number]
        return values


class Piece(NamedTuple):
    span: Span
    earlier: list[Recorded]  # for `span.around`


@dataclass
class StepJob(Job):
    """Reads what earlier stages recorded, and the rest from the store."""

    out: Output
    root: dict[str, Any]
    step: Step
    axes: dict[str, np.ndarray]  # that earlier steps added

    @cached_property
    def _stored(self) -> Arrays:
        return Arrays(self.out, self.root)

    def compute_block(self, payloads: Sequence[Piece]) -> list[Rows]:
        stored, step, span = self._stored, self.step, joined([piece.span for piece in payloads])
        rows = slice(span.around.start, span.around.stop)
        axes = stored.axes | self.axes | {"position": stored.axes["position"][rows]}
        data: dict[str, tuple] = {}
        for number, source in enumerate(payloads[0].earlier):
            known = {
                i: row for p in payloads for i, row in zip(p.span.around, p.earlier[number].rows, strict=True)
            }
            whole = replace(source, rows=[known[index] for index in span.around])
            values = whole.read({dim: axis.size for dim, axis in axes.items()})
            data |= {
                name: (v.dims, values[name]) for name, v in source.variables.items() if name in step.reads
            }
        for name in (stored.variables.keys() & step.reads) - data.keys():
            data[name] = stored.variables[name].dims, stored.read(name, rows)
        with self.in_kernel():
            found = step.rows(xr.Dataset(data, axes, step_attributes(self.root)), span.inside)
        owns = (Span(piece.span.own, span.own).inside for piece in payloads)
        return [{name: values[own] for name, values in found.items()} for own in owns]

    def store(self, payload: Piece, result: Rows) -> bytes:
        return pack(result)


def label(line: np.ndarray, position: np.ndarray, index: int) -> str:
    return f"window at {position[index]:g} m" + (f" of line {line[index]}" if line[0] != line[-1] else "")


@dataclass
class Steps:
    """Takes steps over the positions of a run's store, after the stage `after`."""

    session: Session
    out: Output
    after: str
    ahead: float = 0.0  # s of work in later stages
    axes: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def stored(self) -> Arrays:
        root, stages = root_attributes(self.out.results), list(store.OWNED)
        return Arrays(self.out, root | {"complete": stages[: stages.index(self.after) + 1]})

    @cached_property
    def line(self) -> np.ndarray:
        return self.stored.read("line", slice(None))

    def label(self, index: int) -> str:
        return label(self.line, self.stored.axes["position"], index)

    def take(
        self,
        step: Step,
        earlier: Sequence[Recorded],
        stamps: Sequence[Any] = (),
        only: set[int] | None = None,
    ) -> Recorded:
        """Compute the spans that have no record, or `only` those of these positions.

        `stamps` are fingerprints of what the step reads of each position in the store.
        """
        position, records = self.stored.axes["position"], self.session.records(step.name)
        shared = fingerprint(step.identity, self.stored.axes["frequency"], step_attributes(self.stored.root))
        spans = [s for s in step.all_spans(self.line, position) if only is None or s.own.start in only]
        names = {}
        for span in spans:
            rows = slice(span.around.start, span.around.stop)
            inputs = [source[span.around].stamps for source in earlier], stamps[rows]
            names[span] = fingerprint(shared, self.line[rows], position[rows], span.inside, inputs)

        def units() -> Iterator[Unit]:
            done = records.done()
            yield from (Unit(names[span], None, 0, "") for span in spans if names[span] in done)
            left = (span for span in spans if names[span] not in done)
            for block, some in enumerate(step.blocks(left, self.line)):
                for span in some:
                    piece = Piece(span, [source[span.around] for source in earlier])
                    yield Unit(names[span], piece, step.seconds * len(span.own), "", block)

        job = StepJob(self.out, self.stored.root, step, dict(self.axes))
        causes = self.session.execute(step.name, job, units, records, ahead=self.ahead, listed=False).causes
        self.axes |= step.axes
        found: list[Row | str] = [""] * position.size
        for span, name in names.items():
            for number, index in enumerate(span.own):
                found[index] = causes.get(name) or Row(name, number, f"{name}{number}")
        if only is None:
            records.keep_only(set(names.values()))
        return Recorded(records, step.writes, found)

    def list_failures(self, stage: str, causes: Mapping[int, str]) -> None:
        for index, cause in sorted(causes.items()):
            self.session.progress.fail(stage, self.label(index), cause)

    def gather(self, stage: str, sources: Sequence[Recorded]) -> None:
        """Bring a stage's arrays in the store up to date, and mark it complete."""
        out, records = self.out, self.session.records(chunks_stage(stage))
        variables = {name: v for source in sources for name, v in source.variables.items()}
        sizes = self.stored.sizes | {dim: axis.size for dim, axis in self.axes.items()}
        count = sizes["position"]
        chunks = [range(n, min(n + store.CHUNK_ROWS, count)) for n in range(0, count, store.CHUNK_ROWS)]
        names = [
            slot_name(number, fingerprint(sorted(variables), [source[rows].stamps for source in sources]))
            for number, rows in enumerate(chunks)
        ]
        stamp, axes = fingerprint(names), self.axes.keys() & store.OWNED[stage].keys()
        if store.complete_stages(out).get(stage) != stamp or records.done() != set(names):
            store.reopen(out, stage)
            layouts = [
                ArrayLayout(out.results, name, variable, sizes, {"position": store.CHUNK_ROWS})
                for name, variable in variables.items()
            ]
            records.keep_only(set(names) if all(layout.keeps_chunks for layout in layouts) else ())
            store.remove_arrays(out, stage, kept=[*variables, *axes])
            for layout in layouts:
                layout.create()
            for dim in axes:
                store_array(out.results, dim, store.OWNED[stage][dim], self.axes[dim])

        def units() -> Iterator[Unit]:
            for name, rows in zip(names, chunks, strict=True):
                yield Unit(
                    name, (rows.start, [source[rows] for source in sources]), _SECONDS_A_ROW * len(rows), ""
                )

        outcome = self.session.execute(
            chunks_stage(stage), GatherJob(out, sizes), units, records, listed=False
        )
        for cause in outcome.causes.values():
            raise StoreError(f"{out.results} cannot be written. {cause}")
        store.mark_complete(out, stage, stamp, [*variables, *axes])


def chunks_stage(stage: str) -> str:
    """The stage whose records say what each chunk of a stage's arrays holds."""
    return {"curves": "storing"}.get(stage, stage)


def causes_in(recorded: Recorded) -> dict[int, str]:
    return {index: row for index, row in enumerate(recorded.rows) if isinstance(row, str) and row}


@dataclass
class GatherJob(Job):
    out: Output
    sizes: dict[str, int]

    def compute(self, payload: tuple[int, list[Recorded]]) -> Rows:
        return {name: values for source in payload[1] for name, values in source.read(self.sizes).items()}

    def store(self, payload: tuple[int, list[Recorded]], result: Rows) -> bytes:
        for name, values in result.items():
            StoredArray(self.out.results, name).write(payload[0], values)
        return b""
