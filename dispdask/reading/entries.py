"""Which records of the scanned files make up the survey."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import InputFile, Listing
from dispdask.io.formats.gathers import PLAIN_TEXT
from dispdask.io.formats.streams import LOG
from dispdask.io.record import Record
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool
from dispdask.reading.cutting import cut_into_shots
from dispdask.reading.notes import some_of
from dispdask.reading.scan import Scan

_RECORD_SUFFIXES = {".sg2", ".seg2", ".sgy", ".segy", ".seg", ".su", ".sac", ".mseed", ".miniseed"}
_FEWEST_COLUMNS = 4


@dataclass(slots=True)
class Entry:
    """A record and where it came from."""

    file: InputFile
    record: Record
    name: str
    shot: int  # its record number or, if those repeat in the file, its place from 1
    recorded: int  # traces of all components
    kept: np.ndarray | None = None  # those of them that are of the chosen component
    table: str = ""  # the geometry table that placed it
    lacking: str = ""  # set if the table should have, and did not
    source: np.ndarray | None = None  # for a record of one sensor, x and y by its row in the table
    receiver: np.ndarray | None = None  # likewise


@dataclass
class Remarks:
    notes: Spool[str] = field(default_factory=Spool)
    skipped: list[str] = field(default_factory=list)  # all that was left out
    failed: list[str] = field(default_factory=list)  # the part of that which --skip-bad allowed
    unread: bool = False  # whether any of those may be readable another time

    def leave_out(self, name: str, reason: str, *, bad: bool = False) -> None:
        self.skipped.append(f"{name}: {reason}")
        self.notes.append(f"{name}: left out: {reason}.")
        if bad:
            self.failed.append(self.skipped[-1])


def entries_of(
    scans: Iterable[Scan], listing: Listing, options: ReadOptions, remarks: Remarks
) -> Iterator[Entry]:
    """The records of the files that can be used. `scans` come in the listing's order."""
    if options.shot_times is not None:
        scans = cut_into_shots(scans, options, remarks.notes)
    # A scan may hold hundreds of records.
    for scan in _readable(Spool(scans, page=16), listing, options, remarks):
        remarks.notes += [f"{scan.file.name}: {note}" for note in scan.notes]
        numbers = [record.number for record in scan.records]
        if len(set(numbers)) < len(numbers):
            numbers = list(range(1, len(numbers) + 1))
        for shot, record in zip(numbers, scan.records, strict=True):
            name = scan.file.name if len(scan.records) == 1 else f"{scan.file.name} shot {shot}"
            yield Entry(scan.file, record, name, shot, len(record))


def _is_column(scan: Scan) -> bool:
    """A text of one column may be a trace, but is more often something else."""
    return scan.bare and [(len(r), r.layout.format) for r in scan.records[:2]] in (
        [(1, "text")],
        [(1, "xlsx")],
    )


def _readable(
    scans: Sequence[Scan], listing: Listing, options: ReadOptions, remarks: Remarks
) -> Iterator[Scan]:
    kinds: Counter[str] = Counter()
    suffixes = set(_RECORD_SUFFIXES)
    for scan in scans:
        if scan.records:
            kinds["column" if _is_column(scan) else "bare" if scan.bare else "recorded"] += 1
            suffixes |= set() if scan.bare else {_suffix(scan.file)}
    are_traces = (
        kinds["column"] >= _FEWEST_COLUMNS and not kinds["recorded"] and kinds["column"] > kinds["bare"]
    )
    used, bad = 0, []
    for scan in scans:
        file = scan.file
        if _is_column(scan) and not are_traces and not file.named:
            scan = Scan(file, foreign=PLAIN_TEXT)
        if scan.foreign:
            # What is called like a record and is not one is a damaged record, unless it is plain notes.
            suspect = _suffix(file) in suffixes or (file.named and _suffix(file) == ".dat")
            is_notes = scan.foreign == PLAIN_TEXT and not file.named and _suffix(file) not in _RECORD_SUFFIXES
            if suspect and not is_notes and scan.foreign != LOG:
                bad.append(Scan(file, failure=scan.foreign))
            elif file.named:
                remarks.leave_out(file.name, scan.foreign)
            else:
                remarks.skipped.append(f"{file.name}: {scan.foreign}")
        elif kinds["recorded"] and scan.bare and not file.named:
            remarks.leave_out(file.name, "bare numbers beside field records (name the file to read it)")
        else:
            bad += [scan] * bool(scan.failure)
            if scan.records:
                used += 1
                yield scan
    if bad and not (options.skip_bad and used):
        raise InputError(_damage_report(bad, others=bool(used)))
    for scan in bad:
        if scan.records:
            count = sum(map(len, scan.records))
            remarks.notes.append(f"{scan.file.name}: {scan.failure}. Its {count} whole traces are used.")
        else:
            remarks.leave_out(scan.file.name, scan.failure, bad=True)
            remarks.unread |= scan.unread
    if not used:
        raise InputError(_nothing_report(listing, remarks))


def _suffix(file: InputFile) -> str:
    return os.path.splitext(file.name.lower().removesuffix(".gz"))[1]


def _damage_report(bad: list[Scan], others: bool) -> str:
    first = bad[0]
    # A cause that has its own remedy gives it after a semicolon.
    remedy = "" if "; " in first.failure else "Check the file, or copy it from the recorder again."
    if first.records:
        remedy = f"Copy it again, or give --skip-bad to use its {sum(map(len, first.records))} whole traces."
    elif others:
        remedy = "Replace it, or give --skip-bad to go on without it."
    more = f" Also unreadable: {some_of([scan.file.name for scan in bad[1:]])}." if bad[1:] else ""
    return f"{first.file.name}: {first.failure}. {remedy}".rstrip() + more


def _nothing_report(listing: Listing, remarks: Remarks) -> str:
    remedy = "Give SEG-2, SEG-Y, SU, SAC, miniSEED, text, xlsx or .npy records."
    if len(listing.files) == len(remarks.skipped) == 1 and listing.files[0].named:
        return f"{remarks.skipped[0]}. {remedy}"
    held = f" Skipped {some_of(remarks.skipped, 3)}." if remarks.skipped else ""
    return f"{some_of(listing.inputs, 3)}: no seismic record is there.{held} {remedy}"
