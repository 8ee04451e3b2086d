"""The first stage: field files become a survey store, a chunk of shots a unit."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError, StoreError
from dispdask.io.files import InputFile, Listing, find_files, table_files
from dispdask.io.settings import ReadOptions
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
from dispdask.reading.notes import some_of
from dispdask.reading.scan import share_arrays
from dispdask.storage.address import is_local
from dispdask.storage.arrays import DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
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
        own = tuple(f"{place}/" for place in written)
        listing.files = [file for file in listing.files if file.named or not f"{file.url}/".startswith(own)]
        if listing.files:
            root = listing.files[0].url.removesuffix(listing.files[0].name)
            listing.skipped = [
                line
                for line in listing.skipped
                if not (root + line).startswith((f"{out}: ", *own, *(f"{place}: " for place in written)))
            ]
        return cls(listing, options, "").only(listing.files)

    def only(self, files: Sequence[InputFile]) -> "Source":
        stamps = [(file.url, file.size, file.stamp) for file in (*files, *table_files(self.options))]
        return Source(
            replace(self.listing, files=files), self.options, fingerprint(VERSION, stamps, self.options)
        )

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


class Chunk(NamedTuple):
    first: int
    shots: list[Shot]
    left_out: dict[int, str]  # by index in `shots`, with the cause


@dataclass
class ScanJob(Job):
    options: ReadOptions
    seen: dict[tuple, np.ndarray] = field(default_factory=dict)

    def compute(self, payload: InputFile) -> Any:
        scan = scan_file(payload, self.options)
        # The client holds every shot's headers at once, and most of them repeat.
        share_arrays(scan, self.seen)
        return scan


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

    def compute(self, payload: Chunk) -> tuple[Block, dict[str, int]]:
        kept = [index for index in range(len(payload.shots)) if index not in payload.left_out]
        block = load_shots([payload.shots[index] for index in kept], self.axis)
        if payload.left_out:
            whole = np.zeros((len(payload.shots), *block.amplitude.shape[1:]), np.float32)
            live = np.zeros(whole.shape[:2], bool)
            whole[kept], live[kept] = block.amplitude, block.live
            failures = {kept[index]: cause for index, cause in block.failures.items()} | payload.left_out
            block = Block(whole, live, block.notes, failures)
        receiver_x = np.full(block.live.shape, np.nan)
        for index, shot in enumerate(payload.shots):
            if index not in block.failures:
                receiver_x[index, : len(shot.receiver_x)] = shot.receiver_x
        source_x = np.array([shot.source_x for shot in payload.shots])
        with self.in_kernel():
            return block, count_faults(faults_of(block.amplitude, receiver_x, source_x, block.live))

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
    names = _chunk_names(catalog, source, size)
    for number in {shot // size for shot, _, _ in known.get("failures", [])}:
        records.forget_slot(number)
    store.begin_survey(target, count, axis.channels, axis.time)
    records.keep_only(set(names))
    _write_chunks(session, stage, IngestJob(target, axis), catalog, names, size, records, source.seconds)
    live, samples = np.empty((count, axis.channels), bool), np.empty(count, DIGEST)
    notes, failures, faults = [], [], Counter[str]()
    for number, content in enumerate(map(unpack, records.read(names))):
        if content is None:
            raise DamagedChunk(target.url, "amplitude", (number, 0, 0))
        rows, summary = slice(number * size, (number + 1) * size), json.loads(content["summary"].item())
        live[rows], samples[rows] = content["live"], content["digests"]
        notes += summary["notes"]
        failures += summary["failures"]
        faults.update(summary["faults"])
    store.write_headers(target, lambda rows: catalog.variables(rows) | {"live": live[rows]})
    store.remove_added(target)
    store.finish_survey(
        target,
        **catalog.attrs,
        fingerprint=source.stamp,
        digest=fingerprint(survey_digests(StoredSurvey(target), samples).shots),
        chunks=len(names),
        notes=merge_notes([*catalog.notes, *notes]) + describe_faults(faults, count),
        failures=failures,
        skipped=catalog.skipped[:1000],
        bad_records=catalog.failed,
    )


def _chunk_names(catalog: Catalog, source: Source, size: int) -> list[str]:
    """Each chunk's record, named by the files and the headers of its shots."""
    files, names = {file.url: (file.size, file.stamp) for file in source.listing.files}, []
    for number, first in enumerate(range(0, len(catalog.shots), size)):
        shots = catalog.shots[first : first + size]
        read = [(s.name, s.layout, s.dt, s.delay, s.source_x, s.receiver_x) for s in shots]
        stamps = [files.get(url) for shot in shots for url in shot.layout.urls]
        names.append(slot_name(number, fingerprint(VERSION, catalog.axis, read, stamps)))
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
        return build_catalog(
            (scan_file(file, source.options) for file in files), source.listing, source.options
        )

    def units() -> Iterator[Unit]:
        for index, file in enumerate(files):
            wait = 0.0 if is_local(file.url) else _REQUEST_SECONDS
            yield Unit(str(index), file, _SCAN_SECONDS + wait + _SCAN_SECONDS_A_BYTE * file.size, file.name)

    scans, causes = session.execute(
        "scan", ScanJob(source.options), units, None, ahead=source.seconds, listed=False
    )
    # These are bad records like any other: refused by name, or left out under --skip-bad.
    scans |= {index: Scan(files[int(index)], failure=cause.rstrip(".")) for index, cause in causes.items()}
    return build_catalog(
        (scans.pop(str(index)) for index in range(len(files))), source.listing, source.options
    )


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
    shot_seconds = _SECONDS_A_SAMPLE * catalog.axis.channels * catalog.axis.samples
    culprits: dict[int, str] = {}

    def chunks() -> Iterator[Unit]:
        for number, name in enumerate(names):
            first = number * size
            shots = catalog.shots[first : first + size]
            left_out = {i: culprits[first + i] for i in range(len(shots)) if first + i in culprits}
            yield Unit(name, Chunk(first, shots, left_out), len(shots) * shot_seconds, shots[0].name)

    failed = session.execute(stage, job, chunks, records, ahead=ahead, listed=False).causes
    if not failed:
        return

    def shots_in(name: str) -> range:
        return range(len(catalog.shots))[(slot_of(name) or 0) * size :][:size]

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
