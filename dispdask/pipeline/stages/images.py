"""Imaging: each window is a unit, and a block's windows are computed together.

A block that is too much for one task is summed in pieces, which are kept as records until they are added up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.line.blocks import Block, Piece
from dispdask.line.graph import Rows
from dispdask.line.imaging import Imaging, add_sums, stack_windows, window_rows
from dispdask.line.schema import gather_variables, image_variables
from dispdask.line.windows import Window
from dispdask.pipeline.rows import Recorded, Row, label
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.pipeline.stages.plan import Plan
from dispdask.results import store
from dispdask.results.output import Output
from dispdask.storage.arrays import ArrayLayout, DamagedChunk, StoredArray, store_array
from dispdask.storage.records import Records, fingerprint, pack, slot_name, slot_of, unpack

_WINDOW_SECONDS = 0.01  # to store or to move one


@dataclass
class PieceJob(Job):
    source: ShotSource
    imaging: Imaging

    @cached_property
    def _reader(self) -> ShotReader:
        return ShotReader(self.source)

    def compute(self, payload: Any) -> Rows:
        return self.sums(*payload)

    def sums(self, windows: Sequence[Window], piece: Piece) -> Rows:
        wanted = np.intersect1d(piece.shots, np.concatenate([window.shots for window in windows]))
        if not wanted.size:
            return self.imaging.empty_sums(len(windows), piece.band)
        shots = self._reader.shots(wanted)
        with self.in_kernel():
            return stack_windows(shots, windows, self.imaging, piece.band)

    def store(self, payload: Any, result: Rows) -> bytes:
        return pack(result)


class WindowWork(NamedTuple):
    number: int
    window: Window
    pieces: list[Piece]
    summed: list[str]  # the pieces' records, if there are several
    row: int  # in those


@dataclass
class ImageJob(PieceJob):
    out: Output
    pieces: Records

    def compute(self, payload: WindowWork) -> Rows:
        return self.compute_block([payload])[0]

    def compute_block(self, payloads: Sequence[WindowWork]) -> list[Rows]:
        first, windows = payloads[0], [work.window for work in payloads]
        total = self.imaging.empty_sums(len(windows)) if first.summed else self.sums(windows, first.pieces[0])
        for name, piece in zip(first.summed, first.pieces, strict=False):
            sums = _recorded(self.pieces, name)
            add_sums(
                total,
                {key: values[[work.row for work in payloads]] for key, values in sums.items()},
                piece.band,
            )
        with self.in_kernel():
            found = window_rows(total, windows, self.imaging)
        return [
            {name: values[row : row + 1] for name, values in found.items()} for row in range(len(windows))
        ]

    @cached_property
    def _planes(self) -> dict[str, StoredArray]:
        return {
            name: StoredArray(self.out.results, name) for name in image_variables(bool(self.imaging.lengths))
        }

    def store(self, payload: Any, result: Rows) -> bytes:
        for name, array in self._planes.items():
            array.write(payload.number, result[name])
        return pack({name: values for name, values in result.items() if name not in self._planes})


class Move(NamedTuple):
    number: int
    record: str


@dataclass
class KeepJob(ImageJob):
    """Copies a finished window out of the store, since its place there is about to change."""

    def compute(self, payload: Any) -> Rows:
        planes = {name: array[payload.number : payload.number + 1] for name, array in self._planes.items()}
        return planes | _recorded(self.pieces, payload.record)

    def store(self, payload: Any, result: Rows) -> bytes:
        return pack(result)


@dataclass
class RestoreJob(ImageJob):
    def compute(self, payload: Any) -> Rows:
        return _recorded(self.pieces, payload.record)


def _recorded(records: Records, name: str) -> Rows:
    if (found := unpack(records.folder.read(name))) is None:
        raise DamagedChunk(records.folder.url, name)
    return found


def image_windows(
    session: Session, out: Output, plan: Plan, labels: dict[str, Any], ahead: float
) -> Recorded:
    """Image the windows that have no record. Returns what describes their gathers.

    `labels` are attributes of the store that say how they were made.
    """
    records, stamps, places = session.records("images"), plan.stamps, plan.blocks.windows.places
    names = [slot_name(number, stamp) for number, stamp in enumerate(stamps)]
    stamp, planes = fingerprint(names, places), image_variables(bool(plan.imaging.lengths))
    if store.complete_stages(out).get("images") != fingerprint(stamp, []) or records.done() != set(names):
        _lay_out(session, out, plan, names)
    store.annotate(out, **labels)
    causes = _image(session, out, plan, names, ahead)
    # A piece that fails takes all its block's windows with it, so each is then tried by itself.
    shared = (block for block in plan.blocks if block.pieces[1:] and block.windows[1:])
    if alone := causes and causes.keys() & {number for block in shared for number in _numbers(block)}:
        causes = {n: cause for n, cause in causes.items() if n not in alone}
        causes |= _image(session, out, plan, names, ahead, alone)
    if not causes:
        session.records("pieces").keep_only(())
    for number, cause in sorted(causes.items()):
        session.progress.fail("images", label(places["line"], places["position"], number), cause)
        # Blank, so that the store reads whole. With no record, it is tried again by the next run.
        for name, variable in planes.items():
            StoredArray(out.results, name).write(number, variable.blank(plan.imaging.sizes | {"position": 1}))
    store.mark_complete(
        out, "images", fingerprint(stamp, sorted(causes)), [*planes, *places, *plan.imaging.axes]
    )
    rows = [Row(name, 0, own) for name, own in zip(names, stamps, strict=True)]
    return Recorded(records, gather_variables(bool(plan.imaging.lengths)), rows).without(causes)


def _lay_out(session: Session, out: Output, plan: Plan, names: list[str]) -> None:
    """Fit the store to the plan. Finished windows that it still has are kept, and moved if need be."""
    records, kept, imaging = session.records("images"), session.records("moving"), plan.imaging
    store.reopen(out, "images")
    known, sizes = imaging.axes | plan.blocks.windows.places, imaging.sizes | {"position": len(names)}
    planes = image_variables(bool(imaging.lengths))
    layouts = [
        ArrayLayout(out.results, name, variable, sizes, {"position": 1}) for name, variable in planes.items()
    ]
    if not all(layout.keeps_chunks for layout in layouts):
        records.keep_only(())
    wanted, moved = dict(zip(plan.stamps, names, strict=True)), []
    for name in records.done():
        own = name.partition("-")[2]
        if wanted.get(own, name) != name:
            moved.append(Unit(own, Move(slot_of(name) or 0, name), _WINDOW_SECONDS, ""))
    if moved:
        session.execute(
            "moving", KeepJob(plan.source, imaging, out, records), lambda: moved, kept, listed=False
        )
    records.keep_only(set(names))
    store.remove_arrays(out, "images", kept=[*planes, *known])
    for layout in layouts:
        layout.create()
    for name, values in known.items():
        store_array(out.results, name, store.OWNED["images"][name], values)
    if back := [(wanted[own], own) for own in kept.done() & wanted.keys()]:
        units = [Unit(name, Move(slot_of(name) or 0, own), _WINDOW_SECONDS, "") for name, own in back]
        session.execute(
            "moving", RestoreJob(plan.source, imaging, out, kept), lambda: units, records, listed=False
        )
    kept.keep_only(())


def _numbers(block: Block) -> range:
    return range(block.first, block.first + len(block.windows))


def _image(
    session: Session, out: Output, plan: Plan, names: list[str], ahead: float, alone: set[int] | None = None
) -> dict[int, str]:
    """Returns the cause for each window that was set aside."""
    records, pieces = session.records("images"), session.records("pieces")
    done = records.done()

    def groups() -> Iterator[tuple[list[WindowWork], float]]:
        """The windows that are computed together, and the seconds that each will take."""
        for block in plan.blocks:
            left = [n for n in _numbers(block) if names[n] not in done and (alone is None or n in alone)]
            for numbers in filter(None, [left] if alone is None else [[n] for n in left]):
                own = [plan.stamps[n] for n in numbers]
                summed = [fingerprint(own, piece) for piece in block.pieces] if block.pieces[1:] else []
                works = [
                    WindowWork(n, block.windows[n - block.first], block.pieces, summed, row)
                    for row, n in enumerate(numbers)
                ]
                yield works, block.seconds / len(block.windows)

    def piece_units() -> Iterator[Unit]:
        for works, seconds in groups():
            windows, first = [work.window for work in works], works[0]
            for name, piece in zip(first.summed, first.pieces, strict=False):
                # Without the windows' other shots, which may be thousands.
                own = [window._replace(shots=np.intersect1d(window.shots, piece.shots)) for window in windows]
                yield Unit(name, (own, piece), seconds * len(works) / len(first.pieces), "")

    failed: dict[str, str] = {}
    if next(piece_units(), None):
        job = PieceJob(plan.source, plan.imaging)
        failed = session.execute("pieces", job, piece_units, pieces, ahead=ahead, listed=False).causes
    causes: dict[int, str] = {}

    def units() -> Iterator[Unit]:
        yield from (Unit(name, None, 0, "") for name in done)
        for works, seconds in groups():
            if cause := next((failed[name] for name in works[0].summed if name in failed), None):
                causes.update({work.number: cause for work in works})
                continue
            own = _WINDOW_SECONDS + (0 if works[0].summed else seconds)
            yield from (Unit(names[work.number], work, own, "", works[0].number) for work in works)

    job = ImageJob(plan.source, plan.imaging, out, pieces)
    outcome = session.execute("images", job, units, records, ahead=ahead, listed=False)
    return causes | {slot_of(name) or 0: cause for name, cause in outcome.causes.items()}
