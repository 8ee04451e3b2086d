"""From scanned files to a catalog: every shot placed on the line, and one time axis for all.

    listing = find_files(inputs, options)
    catalog = build_catalog((scan_file(file, options) for file in listing.files), listing, options)
    block = load_shots(catalog.shots[:100], catalog.axis)

Scanning and loading run on workers; the catalog is built on the client.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import Listing
from dispdask.io.record import compact
from dispdask.io.settings import ReadOptions
from dispdask.survey.axis import Axis, Shot, common_axis
from dispdask.survey.entries import Entry, Remarks, choose_entries
from dispdask.survey.load import Block, load_shots
from dispdask.survey.notes import merge_notes, some_of
from dispdask.survey.positions import HOW_TO_PLACE, along_line, apply_spacing, what_is_missing
from dispdask.survey.scan import Scan, scan_file

__all__ = [
    "Axis",
    "Block",
    "Catalog",
    "Scan",
    "Shot",
    "build_catalog",
    "load_shots",
    "merge_notes",
    "scan_file",
]


@dataclass
class Catalog:
    shots: list[Shot]
    axis: Axis
    notes: list[str]  # warnings, merged
    skipped: list[str]  # "name: reason" for all that was left out
    failed: list[str]  # those of `skipped` that are bad records, left out under --skip-bad

    def variables(self) -> dict[str, np.ndarray]:
        """The survey's variables that need no samples."""
        size = (len(self.shots), self.axis.channels)
        receiver_x, receiver_z, start_time = np.full(size, np.nan), np.full(size, np.nan), np.zeros(size)
        residuals: dict[bytes, np.ndarray] = {}
        for index, shot in enumerate(self.shots):
            row = index, slice(len(shot.receiver_x))
            if (delay := shot.delay.tobytes()) not in residuals:
                residuals[delay] = self.axis.place(shot)[1]
            receiver_x[row], receiver_z[row], start_time[row] = (
                shot.receiver_x,
                shot.receiver_z,
                residuals[delay],
            )
        return {
            "source_x": np.array([shot.source_x for shot in self.shots]),
            "source_z": np.array([shot.source_z for shot in self.shots]),
            "receiver_x": receiver_x,
            "receiver_z": receiver_z,
            "start_time": start_time,
            "source_file": np.array([shot.file for shot in self.shots], dtype=object),
            "component": np.array([shot.component for shot in self.shots], dtype=object),
        }


def build_catalog(scans: Iterable[Scan], listing: Listing, options: ReadOptions) -> Catalog:
    remarks = Remarks(skipped=list(listing.skipped))
    return catalog_of(
        described(choose_entries(scans, listing, options, remarks), options, remarks), options, remarks
    )


def described(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> list[Entry]:
    """The entries with the positions that the user gave."""
    if options.dx is not None and options.x1 is not None:
        apply_spacing(entries, options.dx, options.x1, remarks.notes)
    return entries


def catalog_of(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> Catalog:
    entries = _complete(entries, options, remarks)
    shots = [
        _shot(entry, *place) for entry, place in zip(entries, along_line(entries, remarks.notes), strict=True)
    ]
    axis = common_axis(shots, remarks.notes)
    return Catalog(shots, axis, merge_notes(remarks.notes), remarks.skipped, remarks.failed)


def _complete(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> list[Entry]:
    """Refuse the entries that lack positions or a sample interval or, under --skip-bad, leave them out."""
    kept, lacking = [], []
    for entry in entries:
        gaps = []
        if cause := what_is_missing(entry.record):
            gaps.append((cause, HOW_TO_PLACE))
        if np.isnan(entry.record.dt):
            gaps.append(
                ("the sample interval is missing or invalid", "Give the interval in seconds with --dt.")
            )
        if gaps:
            causes, remedies = zip(*gaps, strict=True)
            lacking.append((entry.name, ", and ".join(causes), " ".join(remedies)))
        else:
            kept.append(entry)
    if lacking and not (options.skip_bad and kept):
        name, cause, remedy = lacking[0]
        others = f" Likewise {some_of([other[0] for other in lacking[1:]], 3)}." if lacking[1:] else ""
        raise InputError(f"{name}: {cause}.{others} {remedy}" + (" Or give --skip-bad." if kept else ""))
    for name, cause, _ in lacking:
        remarks.leave_out(name, cause, bad=True)
    return kept


def _shot(entry: Entry, source_x: float, receiver_x: np.ndarray) -> Shot:
    record = entry.record
    source_z, receiver_z = float(record.source[2]), record.receivers[:, 2].copy()
    # Recorders write 0 for an elevation that nobody entered.
    if not entry.from_table and not (np.abs(receiver_z) > 0).any() and not abs(source_z) > 0:
        source_z, receiver_z = np.nan, np.full(1, np.nan)
    component = record.components[0] if len(record.components) == 1 else ""
    return Shot(
        entry.name,
        entry.file.name,
        record.layout,
        record.dt,
        record.delay,
        source_x,
        source_z,
        receiver_x,
        compact(receiver_z),
        component,
    )
