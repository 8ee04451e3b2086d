"""Which records of the scanned files make up the survey."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import InputFile, Listing
from dispdask.io.formats.gathers import PLAIN_TEXT
from dispdask.io.record import Record
from dispdask.io.settings import ReadOptions
from dispdask.io.units import VERTICAL
from dispdask.reading.notes import some_of
from dispdask.reading.scan import Scan
from dispdask.reading.stations import joined, shot_members

_RECORD_SUFFIXES = {".sg2", ".seg2", ".sgy", ".segy", ".seg", ".su", ".sac", ".mseed", ".miniseed"}


@dataclass(slots=True)
class Entry:
    """A record and where it came from."""

    file: InputFile
    record: Record
    name: str
    shot: int  # its record number or, if those repeat in the file, its place from 1
    recorded: int  # traces of all components
    table: str = ""  # the geometry table that placed it
    lacking: str = ""  # set if the table should have, and did not


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # all that was left out
    failed: list[str] = field(default_factory=list)  # the part of that which --skip-bad allowed

    def leave_out(self, name: str, reason: str, *, bad: bool = False) -> None:
        self.skipped.append(f"{name}: {reason}")
        self.notes.append(f"{name}: left out: {reason}.")
        if bad:
            self.failed.append(self.skipped[-1])


def choose_entries(
    scans: Iterable[Scan], listing: Listing, options: ReadOptions, remarks: Remarks
) -> list[Entry]:
    """The records to use, in the listing's order, each cut down to one component."""
    rank = {file.url: index for index, file in enumerate(listing.files)}
    ordered = sorted(scans, key=lambda scan: rank.get(scan.file.url, len(rank)))
    entries = []
    for scan in _readable(ordered, listing, options, remarks):
        remarks.notes += [f"{scan.file.name}: {note}" for note in scan.notes]
        numbers = [record.number for record in scan.records]
        if len(set(numbers)) < len(numbers):
            numbers = list(range(1, len(numbers) + 1))
        for shot, record in zip(numbers, scan.records, strict=True):
            name = scan.file.name if len(scan.records) == 1 else f"{scan.file.name} shot {shot}"
            entries.append(Entry(scan.file, record, name, shot, len(record)))
    return _one_component(_join_stations(entries, remarks), options, remarks)


def _join_stations(entries: list[Entry], remarks: Remarks) -> list[Entry]:
    """Make one entry of the files that each hold one sensor's share of a shot."""
    originals: dict[tuple, Entry] = {}
    for entry in sorted((e for e in entries if e.record.epoch is not None), key=lambda e: len(e.name)):
        record = entry.record
        original = originals.setdefault(
            (record.epoch, record.station, record.fingerprint or id(entry)), entry
        )
        if original is not entry and record.station:
            remarks.leave_out(entry.name, f"a copy of {original.name}")
            entries = [other for other in entries if other is not entry]
    shots = []
    for members in shot_members([entry.record for entry in entries]):
        first = entries[members[0]]
        if len(members) > 1:
            first.record = joined([entries[index].record for index in members], first.name)
            first.recorded = len(first.record)
        shots.append(first)
    return shots


def _readable(scans: list[Scan], listing: Listing, options: ReadOptions, remarks: Remarks) -> list[Scan]:
    recorded = [scan for scan in scans if scan.records and not scan.bare]
    suffixes = _RECORD_SUFFIXES | {_suffix(scan.file) for scan in recorded}
    good, bad = [], []
    for scan in scans:
        file = scan.file
        if scan.foreign:
            # What is called like a record and is not one is a damaged record, unless it is plain notes.
            suspect = _suffix(file) in suffixes or (file.named and _suffix(file) == ".dat")
            is_notes = scan.foreign == PLAIN_TEXT and not file.named and _suffix(file) not in _RECORD_SUFFIXES
            if suspect and not is_notes:
                bad.append(Scan(file, failure=scan.foreign))
            elif file.named:
                remarks.leave_out(file.name, scan.foreign)
            else:
                remarks.skipped.append(f"{file.name}: {scan.foreign}")
        elif recorded and scan.bare and not file.named:
            remarks.leave_out(file.name, "bare numbers beside field records (name the file to read it)")
        elif scan.failure:
            bad.append(scan)
        else:
            good.append(scan)
    rescued = [scan for scan in bad if scan.records]
    if bad and not (options.skip_bad and (good or rescued)):
        raise InputError(_damage_report(bad, others=bool(good or rescued)))
    for scan in bad:
        if scan.records:
            count = sum(map(len, scan.records))
            remarks.notes.append(f"{scan.file.name}: {scan.failure}. Its {count} whole traces are used.")
        else:
            remarks.leave_out(scan.file.name, scan.failure, bad=True)
    if not good and not rescued:
        raise InputError(_nothing_report(listing, remarks))
    kept = set(map(id, good + rescued))
    return [scan for scan in scans if id(scan) in kept]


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


def _one_component(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> list[Entry]:
    wanted = options.component or VERTICAL
    present = {name for entry in entries for name in entry.record.components} - {""}
    if wanted == "all" or not present or present == {wanted}:
        return entries
    if wanted not in present and options.component:
        raise InputError(
            f"{entries[0].name}: no trace is of the {wanted} component. "
            f"Give --component as one of {', '.join(sorted(present))}."
        )
    kept = []
    for entry in entries:
        names = entry.record.components
        # One sensor's components are no spread, so there is nothing to choose for.
        lone_sensor = len(entries) == 1 and len(set(names)) == len(entry.record) > 1
        if not options.component and (wanted not in present or lone_sensor):
            if len(present) > 1:
                remarks.notes.append(
                    f"{entry.name}: the components {', '.join(sorted(present))} are all kept, side by side. "
                    "Choose one with --component."
                )
        elif wanted in names or "" in names:
            entry.record = entry.record.take(
                np.flatnonzero(np.isin(np.broadcast_to(names, len(entry.record)), (wanted, "")))
            )
        else:
            remarks.leave_out(entry.name, f"it has no {wanted} component (see --component)")
            continue
        kept.append(entry)
    return kept
