"""What each shot of a store holds now, whoever wrote it. Windows are redone where that has changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.folder import Folder
from dispdask.storage.records import fingerprint, pack, unpack
from dispdask.survey.digests import DIGEST, Digests, row_digests, survey_digests
from dispdask.survey.stored import StoredSurvey

# The client reads a local store up to this size itself, in well under a second.
READ_WHOLE_BYTES = 100e6
_UNIT_BYTES, _BYTES_A_SECOND = 64e6, 200e6


@dataclass
class DigestJob(Job):
    folder: Folder

    @cached_property
    def _survey(self) -> StoredSurvey:
        return StoredSurvey(self.folder)

    def compute(self, payload: slice) -> np.ndarray:
        return row_digests(self._survey.values("amplitude", payload))

    def store(self, payload: slice, result: np.ndarray) -> bytes:
        return pack({"digests": result})


def current_digests(session: Session, store: Folder, stage: str) -> Digests:
    """Of the store that the stage `stage` writes, or would."""
    survey = StoredSurvey(store)
    return survey_digests(
        survey, _sample_digests(session, survey, "changes" if stage == "ingest" else f"{stage}-changes")
    )


def _sample_digests(session: Session, survey: StoredSurvey, stage: str) -> np.ndarray:
    """One for each shot; empty where it cannot be read. A large store is read where its files changed."""
    column, count = survey.column("amplitude"), survey.sizes["shot"]
    shot_bytes, digests = 4 * prod(column.shape[1:]), np.zeros(count, DIGEST)
    step = max(1, min(column.chunks[0], int(_UNIT_BYTES // shot_bytes)))
    runs = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    if survey.folder.is_local and shot_bytes * count <= READ_WHOLE_BYTES:
        for rows in runs:
            try:
                digests[rows] = row_digests(column[rows])
            except DamagedChunk as damage:
                if session.can_repair(damage):
                    raise
        return digests
    files, records, names = column.array.stamps("shot"), session.records(stage), []
    for rows in runs:
        chunks = range(rows.start // column.chunks[0], (rows.stop - 1) // column.chunks[0] + 1)
        names.append(fingerprint(survey.folder.url, rows, column.shape[1:], [files.get(n) for n in chunks]))
    records.keep_only(set(names))

    def units() -> Iterator[Unit]:
        seconds = step * shot_bytes / _BYTES_A_SECOND
        return (Unit(name, rows, seconds, "") for name, rows in zip(names, runs, strict=True))

    # Shots that cannot be read are for the imaging to name.
    ahead = count * shot_bytes / _BYTES_A_SECOND * 20
    unread = session.execute(
        stage, DigestJob(survey.folder), units, records, ahead=ahead, listed=False
    ).causes
    for name, rows, content in zip(names, runs, records.read(names), strict=True):
        if found := unpack(content):
            digests[rows] = found["digests"]
        elif name not in unread:
            raise DamagedChunk(records.folder.url, name)
    return digests
