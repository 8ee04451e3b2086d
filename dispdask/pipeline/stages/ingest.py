"""The first stage: field files become a survey store, a chunk of shots a unit."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError, StoreError
from dispdask.io.files import InputFile, Listing, find_files, table_files
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool, packed, unpacked
from dispdask.pipeline.stages.changes import current_digests
from dispdask.reading.catalog import (
    Axis,
    Block,
    Catalog,
    Scan,
    Shot,
    build_catalog,
    load_shots,
    merge_notes,
    scan_file,
)
from dispdask.reading.notes import in_view_of, some_of
from dispdask.storage.address import is_local
from dispdask.storage.arrays import DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
from dispdask.storage.platform import path_key
from dispdask.storage.records import Records, fingerprint, pack, slot_name, slot_of, unpack
from dispdask.storage.root import root_attributes
from dispdask.survey import store
from dispdask.survey.channels import count_faults, describe_faults, faults_of
from dispdask.survey.digests import DIGEST, row_digests, survey_digests
from dispdask.survey.stored import StoredSurvey, survey_attributes

# Raised when the same records are read otherwise, so that stored surveys are made again.
VERSION = 2
# The client reads the headers of a small, local survey itself, which is quicker than starting a cluster.
_FEW_FILES, _FEW_BYTES = 200, 500e6
_MOST_FOLDERS = 32
# Files whose headers the client holds at once, at under a kilobyte each.
_FILES_A_ROUND = 4096
# Guesses, on one core, by which work is batched and the kind of cluster is chosen.
_SCAN_SECONDS, _SECONDS_A_SAMPLE, _LATER_SECONDS_A_BYTE = 2e-3, 5e-8, 1e-7
_REQUEST_SECONDS, _SCAN_SECONDS_A_BYTE = 0.02, 1e-9


class Source(NamedTuple):
    """Field files, and how to read them."""

    listing: Listing
    options: ReadOptions
    stamp: str

    @classmethod
    def of(
        cls, inputs: Sequence[str], options: ReadOptions, written: Sequence[Folder], out: Folder
    ) -> "Source":
        """The output may lie among the inputs, so what the command has `written` there is left out."""
        listing = find_files(inputs, options)
        own = tuple(path_key(f"{place}/") for place in written)
        files = Spool(f for f in listing.files if f.named or not path_key(f"{f.url}/").startswith(own))
        if files:
            root = files[0].url[: -len(files[0].name)]
            ours = (*own, *(path_key(f"{place}: ") for place in (out, *written)))
            listing.skipped = [line for line in listing.skipped if not path_key(root + line).startswith(ours)]
        return cls(listing, options, "").only(files)

    def only(self, files: Sequence[InputFile]) -> "Source":
        stamps = hashlib.sha256()
        for file in chain(files, table_files(self.options)):
            stamps.update(ascii((file.url, file.size, file.stamp)).encode())
        stamp = fingerprint(VERSION, stamps.hexdigest(), self.options)
        return Source(replace(self.listing, files=files), self.options, stamp)

    @property
    def size(self) -> int:
        return sum(file.size for file in self.listing.files)

    @property
    def seconds(self) -> float:
        return _LATER_SECONDS_A_BYTE * self.size

    def samples_of_folders(self) -> tuple[str, ...]:
        """A file from each folder, or from some of very many."""
        urls = list(
            {os.path.dirname(file.url): file.url for file in self.listing.files if file.size}.values()
        )
        return tuple(urls[:: 1 + len(urls) // _MOST_FOLDERS])


@dataclass(frozen=True)
class ShotRun:
    """Some of a catalog's shots. Thousands of chunks may be waiting, so they are read only to travel."""

    shots: Sequence[Shot]
    rows: slice

    def __reduce__(self) -> tuple:
        return unpacked, (packed([shot.for_loading() for shot in self.shots[self.rows]]),)


class Chunk(NamedTuple):
    first: int
    shots: Any  # a ShotRun, which arrives as a list of shots
    left_out: dict[int, str]  # by index in its shots, with the cause


@dataclass
class ScanJob(Job):
    options: ReadOptions

    def compute(self, payload: InputFile) -> bytes:
        """Packed, since the client holds a whole round of them."""
        return packed(scan_file(payload, self.options))


@dataclass
class TrialJob(Job):
    """Reads one shot and keeps nothing, to find the one that brings its chunk down."""

    axis: Axis

    def compute(self, payload: Shot) -> None:
        load_shots([payload], self.axis)


@dataclass
class IngestJob(Job):
    target: Folder
    axis: Axis
    most_units = 4

    def compute(self, payload: Chunk) -> tuple[Block, dict[str, int]]:
        shots: list[Shot] = payload.shots
        kept = [index for index in range(len(shots)) if index not in payload.left_out]
        block = load_shots([shots[index] for index in kept], self.axis)
        if payload.left_out:
            whole = np.zeros((len(shots), *block.amplitude.shape[1:]), np.float32)
            live = np.zeros(whole.shape[:2], bool)
            whole[kept], live[kept] = block.amplitude, block.live
            failures = {kept[index]: cause for index, cause in block.failures.items()} | payload.left_out
            block = Block(whole, live, block.notes, failures)
        receiver_x, line = np.full(block.live.shape, np.nan), np.ones(block.live.shape, int)
        for index, shot in enumerate(shots):
            if index not in block.failures:
                receiver_x[index, : len(shot.receiver_x)] = shot.receiver_x + shot.offset_correction
                line[index, : len(shot.receiver_x)] = shot.receiver_line
        source_x = np.array([shot.source_x for shot in shots])
        with self.in_kernel():
            return block, count_faults(faults_of(block.amplitude, receiver_x, source_x, block.live, line))

    def store(self, payload: Chunk, result: tuple[Block, dict[str, int]]) -> bytes:
        block, faults = result
        StoredArray(self.target, "amplitude").write(payload.first, block.amplitude)
        failures = [[payload.first + i, payload.shots[i].name, cause] for i, cause in block.failures.items()]
        summary = json.dumps({"notes": merge_notes(block.notes), "faults": faults, "failures": failures})
        return pack(
            {"live": block.live, "digests": row_digests(block.amplitude), "summary": np.array(summary)}
        )


def ingest_survey(
    session: Session,
    source: Source,
    target: Folder,
    stage: str,
    check: Callable[[Catalog], None],
    damaged: bool,
) -> None:
    """Bring the store at `target` up to date. A chunk is redone if its records changed, or one failed."""
    known, records = root_attributes(target), store.chunk_records(target)
    if known.get("fingerprint") == source.stamp and known["complete"] and not (damaged or known["failures"]):
        session.progress.begin(stage, known["chunks"], known["chunks"])
        return
    if known.get("complete") and "digest" in known and not damaged:
        _refuse_if_edited(session, target, stage, known["digest"])
    session.required_files = source.samples_of_folders()
    catalog = _catalog(session, source)
    check(catalog)
    axis, count = catalog.axis, len(catalog.shots)
    size = store.chunk_sizes(axis.channels, axis.samples)["shot"]
    names = _chunk_names(catalog, size)
    for number in {shot // size for shot, _, _ in known.get("failures", [])}:
        records.forget_slot(number)
    store.begin_survey(target, count, axis.channels, axis.time)
    records.keep_only(set(names))
    _write_chunks(session, stage, IngestJob(target, axis), catalog, names, size, records, source.seconds)
    live, samples = np.empty((count, axis.channels), bool), np.empty(count, DIGEST)
    notes, failures, faults = Spool(catalog.notes), [], Counter[str]()
    for number, content in enumerate(map(unpack, records.read(names))):
        if content is None:
            raise DamagedChunk(target.url, "amplitude", (number, 0, 0))
        rows, summary = slice(number * size, (number + 1) * size), json.loads(content["summary"].item())
        live[rows], samples[rows] = content["live"], content["digests"]
        notes += (in_view_of(source.options, note) for note in summary["notes"])
        failures += summary["failures"]
        faults.update(summary["faults"])
    store.write_headers(target, lambda rows: catalog.variables(rows) | {"live": live[rows]})
    store.remove_added(target)
    store.finish_survey(
        target,
        **catalog.attrs,
        # A record that could not be fetched is tried again by the next run.
        fingerprint="" if catalog.unread else source.stamp,
        digest=fingerprint(survey_digests(StoredSurvey(target), samples).shots),
        chunks=len(names),
        notes=merge_notes(notes) + describe_faults(faults, count),
        failures=failures,
        skipped=catalog.skipped[:1000],
        bad_records=catalog.failed,
    )


def _chunk_names(catalog: Catalog, size: int) -> list[str]:
    """Each chunk's record, named by the files and the headers of its shots."""
    names = []
    for number, first in enumerate(range(0, len(catalog.shots), size)):
        shots = catalog.shots[first : first + size]
        read = [(s.name, s.stamp, s.layout, s.dt, s.delay, s.source_x, s.receiver_x) for s in shots]
        names.append(slot_name(number, fingerprint(VERSION, catalog.axis, read)))
    return names


def _refuse_if_edited(session: Session, target: Folder, stage: str, written: str) -> None:
    if StoredSurvey(target).added or fingerprint(current_digests(session, target, stage).shots) != written:
        raise InputError(
            f"{target} has been edited since it was written, and reading the records again would undo that. "
            "To keep the edits, give that store as the input. To drop them, delete it."
        )


def report_survey(session: Session, survey: Folder, stage: str = "ingest") -> None:
    """Repeat what was noticed when a store was written, so that a resumed run says as much as the first."""
    attributes = survey_attributes(survey)
    if skipped := attributes.get("skipped"):
        session.warn(f"Skipped {some_of(skipped, 10)}.")
    session.warn(*attributes.get("notes", []))
    for _, name, cause in attributes.get("failures", []):
        session.progress.fail(stage, name, cause.removeprefix(f"{name}: "))
    for record in attributes.get("bad_records", []):
        name, _, cause = record.partition(": ")
        session.progress.fail(stage, name, cause)


def _catalog(session: Session, source: Source) -> Catalog:
    files = source.listing.files
    if len(files) <= _FEW_FILES and source.size <= _FEW_BYTES and all(is_local(file.url) for file in files):
        scans = (scan_file(file, source.options) for file in files)
    else:
        ahead = source.seconds
        rounds = (files[first : first + _FILES_A_ROUND] for first in range(0, len(files), _FILES_A_ROUND))
        scans = (scan for some in rounds for scan in _scanned(session, source.options, some, ahead))
    return build_catalog(scans, source.listing, source.options)


def _scanned(
    session: Session, options: ReadOptions, files: Sequence[InputFile], ahead: float
) -> Iterator[Scan]:
    def units() -> Iterator[Unit]:
        for index, file in enumerate(files):
            wait = 0.0 if is_local(file.url) else _REQUEST_SECONDS
            yield Unit(str(index), file, _SCAN_SECONDS + wait + _SCAN_SECONDS_A_BYTE * file.size, file.name)

    scans, causes = session.execute("scan", ScanJob(options), units, None, ahead=ahead, listed=False)
    for index, file in enumerate(files):
        if cause := causes.get(str(index)):
            # A bad record like any other: refused by name, or left out under --skip-bad.
            yield Scan(file, failure=cause.rstrip("."), unread=True)
        else:
            yield unpacked(scans.pop(str(index)))


def _write_chunks(
    session: Session,
    stage: str,
    job: IngestJob,
    catalog: Catalog,
    names: list[str],
    size: int,
    records: Records,
    ahead: float,
) -> None:
    shot_seconds = _SCAN_SECONDS + _SECONDS_A_SAMPLE * catalog.axis.channels * catalog.axis.samples
    culprits: dict[int, str] = {}

    def shots_in(name: str) -> range:
        return range(len(catalog.shots))[(slot_of(name) or 0) * size :][:size]

    def chunks() -> Iterator[Unit]:
        for number, name in enumerate(names):
            first = number * size
            shots, count = ShotRun(catalog.shots, slice(first, first + size)), len(shots_in(name))
            left_out = {i: culprits[first + i] for i in range(count) if first + i in culprits}
            yield Unit(name, Chunk(first, shots, left_out), count * shot_seconds, "")

    failed = session.execute(stage, job, chunks, records, ahead=ahead, listed=False).causes
    if not failed:
        return
    suspects = [shot for name in failed for shot in shots_in(name)]

    def trials() -> Iterator[Unit]:
        return (
            Unit(str(shot), catalog.shots[shot], shot_seconds, catalog.shots[shot].name) for shot in suspects
        )

    causes = session.execute("trial", TrialJob(catalog.axis), trials, None, listed=False).causes
    culprits.update({int(shot): cause for shot, cause in causes.items()})
    # A chunk that fails with no single shot to blame is written as dead shots, so that the store is whole.
    for name, cause in session.execute(stage, job, chunks, records, listed=False).causes.items():
        culprits.update(dict.fromkeys(shots_in(name), cause))
    for cause in session.execute(stage, job, chunks, records, listed=False).causes.values():
        raise StoreError(f"{job.target} cannot be written. {cause}")
