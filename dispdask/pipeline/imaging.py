"""The imaging stage: each window's shots become one stacked image.

A window that is too much for one task is cut into pieces, by shots and then by frequencies. The pieces'
sums are kept as their records, and the window's own unit adds them up.
"""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from dispdask.engine.ledger import Records, fingerprint
from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.kernels.array import Layout, layout_of
from dispdask.kernels.gather import Gather
from dispdask.line.stack import Stack, wavenumbers
from dispdask.line.windows import Spreads, Window, WindowOptions, lay_windows
from dispdask.methods.table import METHODS
from dispdask.pipeline import results
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.storage.arrays import DamagedChunk, StoredArray, write_rows
from dispdask.storage.folder import Folder

# One core's seconds of slant f-k for a channel, a velocity and a period of a voice; and for any gather.
_SECONDS_A_TERM, _SECONDS_A_GATHER = 2e-10, 4e-3
_WINDOW_SECONDS = 0.02
PIECE_SECONDS = 1.0
_IMAGE_BYTES_AT_ONCE = 8 << 20


@dataclass
class Sums:
    """A stack, and the sums from which its window is described."""

    stack: Stack
    tally: np.ndarray  # fold, then the layouts' fields weighted by channels, then elevations and their count

    @classmethod
    def empty(cls, frequencies: int, velocities: int) -> "Sums":
        return cls(Stack.empty(frequencies, velocities), np.zeros(7))

    def description(self) -> dict[str, Any]:
        fold, *layout, height, heights = self.tally.tolist()
        mean = [value / self.stack.weight if fold else np.nan for value in layout]
        elevation = height / heights if heights else np.nan
        return {"fold": round(fold), **dict(zip(Layout._fields, mean, strict=True)), "elevation": elevation}


class Piece(NamedTuple):
    window: Window
    rows: slice  # of the frequencies


class Whole(NamedTuple):
    number: int
    window: Window | None  # None where its pieces have been imaged
    pieces: int


@dataclass
class PieceJob(Job):
    source: ShotSource
    windows: WindowOptions
    method: str
    options: dict[str, Any]
    frequency: np.ndarray
    velocity: np.ndarray

    @cached_property
    def reader(self) -> ShotReader:
        return ShotReader(self.source)

    def compute(self, payload: Any) -> Sums:
        window, rows = payload
        frequency = self.frequency[rows]
        sums = Sums.empty(frequency.size, self.velocity.size)
        at_once = max(1, min(16, _IMAGE_BYTES_AT_ONCE // sums.stack.sums.nbytes))
        waiting: list[Gather] = []
        for group in self.reader.blows(window.shots):
            shots = self.reader.stacked(group)
            for side in window.sides(shots, 0, self.windows):
                waiting.append(shots.gather(0, side))
                if len(waiting) == at_once:
                    self._add(sums, waiting, frequency, window)
            sums.tally[5:] += self._elevation(group[0], shots.receiver_x[0], window.position)
        self._add(sums, waiting, frequency, window)
        return sums

    def _add(self, sums: Sums, gathers: list[Gather], frequency: np.ndarray, window: Window) -> None:
        method, stack = METHODS[self.method], sums.stack
        layouts = [layout_of(gather.offset) for gather in gathers]
        for layout in layouts:
            sums.tally[:5] += (1, *np.multiply(layout, layout.channels))
        with self.in_kernel():
            if method.coherent:
                from dispdask.kernels.cmpcc import cmp_beam

                for gather in gathers:
                    midpoint = gather.direction * (window.position - gather.source_x)
                    beam = cmp_beam(gather, frequency, self.velocity, midpoint, **self.options)
                    stack.add_beam(beam, gather.offset.size)
            else:
                images = method.images(gathers, frequency, self.velocity, self.options)
                wavenumber = wavenumbers(frequency, self.velocity)
                for layout, image in zip(layouts, images, strict=True):
                    stack.add(image, layout, wavenumber)
        gathers.clear()

    def _elevation(self, shot: int, x: np.ndarray, position: float) -> tuple[float, int]:
        z = self.reader.stored.row("receiver_z", shot)[0]
        known = np.flatnonzero(np.isfinite(z))
        if known.size == 0:
            return 0.0, 0
        known = known[np.argsort(x[known])]
        return float(np.interp(position, x[known], z[known])), 1

    def store(self, payload: Any, result: Sums) -> bytes:
        stack, content = result.stack, io.BytesIO()
        np.savez(content, sums=stack.sums, weight=stack.weight, tally=result.tally, first=payload.rows.start)
        return content.getvalue()


@dataclass
class ImageJob(PieceJob):
    out: Folder
    pieces: Records

    def compute(self, payload: Whole) -> Sums:
        if payload.window is not None:
            return super().compute(Piece(payload.window, slice(0, None)))
        sums = Sums.empty(self.frequency.size, self.velocity.size)
        sums.stack.coherent = METHODS[self.method].coherent
        names = [f"{payload.number}-{piece}" for piece in range(payload.pieces)]
        for name, content in zip(names, self.pieces.read(names), strict=True):
            try:
                with np.load(io.BytesIO(content or b"")) as stored:
                    piece = dict(stored)
            except Exception:  # a damaged archive fails in many ways
                raise DamagedChunk(self.pieces.folder.url, name) from None
            first = int(piece["first"])
            sums.stack.sums[:, first : first + piece["sums"].shape[1]] += piece["sums"]
            if first == 0:
                sums.stack.weight += float(piece["weight"])
                sums.tally += piece["tally"]
        return sums

    @cached_property
    def _planes(self) -> list[StoredArray]:
        return [StoredArray(self.out / results.STORE, name) for name in results.IMAGES]

    def store(self, payload: Whole, result: Sums) -> bytes:
        for array, plane in zip(self._planes, result.stack.planes(), strict=True):
            array.write(payload.number, plane[None])
        return json.dumps(result.description()).encode()


@dataclass
class Imaging:
    """The stage's plan, which is derived again from the settings and the geometry whenever it is needed."""

    job: PieceJob
    spreads: Spreads
    excluded: list[int]
    channels: int
    duration: float
    stamp: str

    def windows(self) -> Iterator[Window]:
        for window in lay_windows(self.spreads, self.job.windows):
            yield (
                replace(window, shots=np.setdiff1d(window.shots, self.excluded)) if self.excluded else window
            )

    @cached_property
    def gather_seconds(self) -> float:
        job = self.job
        channels = min(self.channels, (job.windows.length or np.inf) / self.spreads.spacing + 1)
        terms = channels * job.velocity.size * job.frequency.sum() * self.duration
        return float(METHODS[job.method].cost * (_SECONDS_A_TERM * terms + _SECONDS_A_GATHER))

    def pieces(self, window: Window) -> list[Piece]:
        """Nothing for a window that one task can do."""
        if window.shots.size * self.gather_seconds <= 1.5 * PIECE_SECONDS:
            return []
        groups = [window.shots]
        # Repeated blows must meet in one piece.
        if not self.job.source.preprocess.stack_blows:
            count = min(window.shots.size, ceil(window.shots.size * self.gather_seconds / PIECE_SECONDS))
            groups = np.array_split(window.shots, count)
        # A voice costs in proportion to its frequency.
        effort = np.cumsum(self.job.frequency)
        blocks = max(1, round(groups[0].size * self.gather_seconds / PIECE_SECONDS))
        edges = np.unique(
            [*np.searchsorted(effort, np.arange(blocks) * effort[-1] / blocks), effort.size]
        ).tolist()
        return [
            Piece(replace(window, shots=shots), slice(*rows)) for shots in groups for rows in pairwise(edges)
        ]


def image_windows(session: Session, plan: Imaging, ahead: float) -> dict[int, str]:
    """Image the windows that have no record. Returns the cause for each one that was set aside, by index."""
    out, ledger, job = session.out, session.ledger, plan.job
    if not ledger.is_planned("images", plan.stamp):
        position, start, end = np.array([(w.position, w.start, w.end) for w in plan.windows()]).T
        known = {"position": position, "frequency": job.frequency, "velocity": job.velocity}
        results.discard_from(out, "images")
        sizes = {name: axis.size for name, axis in known.items()}
        results.lay_out(out, "images", sizes, known | {"window_start": start, "window_end": end})
        ledger.enter("images", plan.stamp, windows=position.size)
    results.annotate(out, method=job.method)
    images, pieces = ledger.records("images", plan.stamp), ledger.records("pieces", plan.stamp)
    done = images.done()

    def piece_units() -> Iterator[Unit]:
        for index, window in enumerate(plan.windows()):
            for number, piece in enumerate([] if str(index) in done else plan.pieces(window)):
                yield Unit(f"{index}-{number}", piece, PIECE_SECONDS, label(window.position))

    causes: dict[int, str] = {}
    if next(piece_units(), None):
        failed = session.execute("pieces", job, piece_units, pieces, ahead=ahead, listed=False).causes
        causes = {int(name.partition("-")[0]): cause for name, cause in failed.items()}

    def window_units() -> Iterator[Unit]:
        for index, window in enumerate(plan.windows()):
            if index not in causes:
                count = len(plan.pieces(window))
                seconds = _WINDOW_SECONDS + (
                    count * 2e-3 if count else window.shots.size * plan.gather_seconds
                )
                yield Unit(
                    str(index),
                    Whole(index, None if count else window, count),
                    seconds,
                    label(window.position),
                )

    for index, window in enumerate(plan.windows() if causes else ()):
        if index in causes:
            session.progress.fail("images", label(window.position), causes[index])
    whole = ImageJob(**vars(job), out=out, pieces=pieces)
    failed = session.execute("images", whole, window_units, images, ahead=ahead).causes
    causes |= {int(name): cause for name, cause in failed.items()}
    if not causes:
        ledger.drop("pieces")
    for index in causes:
        # Blank, so that the store reads whole. With no record, it is tried again by the next run.
        for name in results.IMAGES:
            write_rows(
                out / results.STORE, name, index, np.full((1, job.frequency.size, job.velocity.size), np.nan)
            )
    results.mark_complete(out, "images", fingerprint(plan.stamp, sorted(causes)))
    return causes


def label(position: float) -> str:
    return f"window at {position:g} m"
