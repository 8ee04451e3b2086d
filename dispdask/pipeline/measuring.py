"""A measurement of every shot, made on the workers in runs of shots and kept on record."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.line.graph import Rows, joined_rows
from dispdask.pipeline.shots import ShotReader, ShotSource
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.records import Records, fingerprint, pack, unpack
from dispdask.survey.preprocess import excluded_shots

_RUN_SHOTS, _RUN_BYTES = 16, 32 << 20
_SECONDS_A_SAMPLE = 1e-7
# Imaging, which follows, takes about this many times as long.
_IMAGING = 20


@dataclass
class MeasureJob(Job):
    source: ShotSource
    read: Callable[[ShotReader, np.ndarray], Rows]
    measure: Callable[[Rows], Rows]

    @cached_property
    def _reader(self) -> ShotReader:
        return ShotReader(self.source)

    def compute(self, payload: tuple[np.ndarray, np.ndarray]) -> Rows:
        shots, used = payload
        rows = self.read(self._reader, shots)
        with self.in_kernel():
            return self.measure(rows | {"live": rows["live"] & used[:, None]})

    def store(self, payload: Any, result: Rows) -> bytes:
        return pack(result)


@dataclass(frozen=True)
class Measured:
    """Where the measurements are."""

    records: Records
    size: int  # shots in a run
    names: dict[int, str]  # by run; one that could not be read has none

    def around(self, shots: np.ndarray) -> "Measured":
        """Only the runs that hold these shots."""
        runs = np.unique(shots // self.size).tolist()
        return Measured(self.records, self.size, {run: self.names[run] for run in runs if run in self.names})

    def parts(self) -> Iterator[tuple[int, Rows]]:
        """Each run's first shot, and its arrays."""
        contents = self.records.read(self.names.values())
        for (run, name), content in zip(self.names.items(), contents, strict=True):
            if (rows := unpack(content)) is None:
                raise DamagedChunk(self.records.folder.url, name)
            yield run * self.size, rows

    def whole(self, blank: Rows) -> Rows:
        """Of all shots, written into `blank`."""
        for first, rows in self.parts():
            for name, values in rows.items():
                blank[name][first : first + len(values)] = values
        return blank

    def joined(self) -> Rows:
        return joined_rows([rows for _, rows in self.parts()])


def measure_all(session: Session, stage: str, job: MeasureJob, digests: np.ndarray, shaping: Any) -> Measured:
    """Measure the runs that have no record. `shaping` is all but the shots that the result depends on."""
    survey, options = ShotReader(job.source).stored, job.source.preprocess
    samples, used = survey.sizes["channel"] * survey.sizes["time"], np.ones(len(digests), bool)
    if options.exclude_shots:
        used[excluded_shots(options, survey.values("source_file"))] = False
    size = int(np.clip(_RUN_BYTES // (4 * samples), 1, _RUN_SHOTS))
    runs = [np.arange(first, min(first + size, used.size)) for first in range(0, used.size, size)]
    shared = fingerprint(shaping, options.model_dump(exclude={"exclude_shots"}), survey.time)
    names = [fingerprint(shared, digests[run], used[run]) for run in runs]
    records, seconds = session.records(stage), samples * _SECONDS_A_SAMPLE
    records.keep_only(set(names))

    def units() -> Iterator[Unit]:
        # Runs of the same content share a record.
        for name, run in dict(zip(names, runs, strict=True)).items():
            yield Unit(name, (run, used[run]), seconds * run.size, "")

    ahead = _IMAGING * seconds * size * len(set(names) - records.done())
    unread = session.execute(stage, job, units, records, ahead=ahead, listed=False).causes
    for cause in list(unread.values())[:1]:
        session.warn(f"The {stage} stage leaves out {len(unread)} run(s) of up to {size} shots. {cause}")
    return Measured(records, size, {run: name for run, name in enumerate(names) if name not in unread})
