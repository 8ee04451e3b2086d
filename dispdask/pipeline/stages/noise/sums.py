"""Sums over segments: a unit for each block of time, channels and frequencies, and a tree that adds them.

Blocks and branches are fixed in clock time, so more hours of record redo only the last of each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError
from dispdask.noise.graph import added
from dispdask.noise.segments import Segments
from dispdask.reading.continuous.catalog import clock
from dispdask.reading.continuous.recording import Part, Recording
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.records import Records, fingerprint, pack, unpack

STAGE = "cross-spectra"
# Six blocks are an hour.
BRANCHES = 6
_SECONDS_A_SAMPLE, _SECONDS_A_RECORD = 6e-8, 0.1


class Stack(NamedTuple):
    """One sum over all time."""

    channels: np.ndarray
    function: Callable[[np.ndarray, np.ndarray], Any]  # (traces, the segments' starts) -> a named tuple
    identity: str  # of the function


def read_sums(records: Records, name: str) -> dict[str, np.ndarray]:
    if (found := unpack(records.folder.read(name))) is None:
        raise DamagedChunk(records.folder.url, name)
    return found


class SumJob(Job):
    def compute(self, payload: tuple[Callable, list[tuple[Part, np.ndarray]]]) -> Any:
        total = None
        for part, starts in payload[1]:
            traces = part.read()
            with self.in_kernel():
                sums = payload[0](traces, starts)
                total = sums if total is None else added(total, sums)
        return total

    def store(self, payload: Any, result: Any) -> bytes:
        return pack(result._asdict())


@dataclass
class AddJob(Job):
    records: Records

    def compute(self, payload: list[str]) -> dict[str, np.ndarray]:
        total = read_sums(self.records, payload[0])
        for name in payload[1:]:
            for key, values in read_sums(self.records, name).items():
                total[key] += values
        return total

    def store(self, payload: Any, result: dict[str, np.ndarray]) -> bytes:
        return pack(result)


@dataclass
class Sums:
    session: Session
    used: set[str] = field(default_factory=set)

    @property
    def records(self) -> Records:
        return self.session.records(STAGE)

    def take(self, name: str, recording: Recording, segments: Segments, stacks: Sequence[Stack]) -> list[str]:
        """The record that holds each stack."""
        blocks = list(segments.blocks())

        def batches(stack: Stack, block: range) -> list[tuple[Part, np.ndarray]]:
            spans = map(segments.span, segments.batches(block, len(stack.channels)))
            return [(recording.part(stack.channels, span.start, len(span)), starts) for span, starts in spans]

        leaves: list[dict[int, str]] = [{} for _ in stacks]
        for own, stack in zip(leaves, stacks, strict=True):
            for index, block in enumerate(blocks):
                parts = [(part.identity(), part.start, part.dt) for part, _ in batches(stack, block)]
                # A stack needs one block even where nothing was recorded.
                if any(pieces for pieces, *_ in parts) or not index:
                    own[index] = fingerprint(stack.identity, block, segments.seconds, parts)
        done = self.records.done()

        def units() -> Iterator[Unit]:
            for own, stack in zip(leaves, stacks, strict=True):
                for index, unit in own.items():
                    block = blocks[index]
                    seconds = _SECONDS_A_SAMPLE * len(stack.channels) * len(block) * segments.length
                    payload = None if unit in done else (stack.function, batches(stack, block))
                    yield Unit(
                        unit,
                        payload,
                        seconds,
                        f"{name} from {clock(round(block.start * segments.seconds * 1e9))}",
                    )

        causes = self.session.execute(STAGE, SumJob(), units, self.records).causes
        first = blocks[0].start // segments.in_a_block
        levels = [{first + i: unit for i, unit in own.items() if unit not in causes} for own in leaves]
        if not all(levels):
            raise InputError(f"{name}: the noise cannot be read. {next(iter(causes.values()))}")
        return self._added(levels)

    def _added(self, levels: list[dict[int, str]]) -> list[str]:
        while True:
            self.used.update(name for level in levels for name in level.values())
            if all(len(level) == 1 for level in levels):
                return [name for level in levels for name in level.values()]
            units = []
            for index, level in enumerate(levels):
                levels[index] = {}
                # Clocks before 1970 have negative numbers, which would never meet the others.
                for branch, some in groupby(level.items(), lambda item: int(item[0] / BRANCHES)):
                    names = [name for _, name in some]
                    levels[index][branch] = fingerprint(names) if names[1:] else names[0]
                    if names[1:]:
                        units.append(
                            Unit(fingerprint(names), names, _SECONDS_A_RECORD * len(names), "a stack")
                        )
            if units:
                outcome = self.session.execute("stacking", AddJob(self.records), units.copy, self.records)
                for cause in outcome.causes.values():
                    raise InputError(f"The noise's sums cannot be added. {cause}")
