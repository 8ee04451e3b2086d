"""From scanned files to a catalog: every shot placed on the line, and one time axis for all.

    listing = find_files(inputs, options)
    catalog = build_catalog((scan_file(file, options) for file in listing.files), listing, options)
    block = load_shots(catalog.shots[:100], catalog.axis)

Scanning and loading run on workers; the catalog is built on the client.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import Listing
from dispdask.io.record import compact
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.geometry import read_topography
from dispdask.io.units import DEGREES, WGS84
from dispdask.reading.axis import Axis, Shot, common_axis
from dispdask.reading.copies import without_copies
from dispdask.reading.entries import Entry, Remarks, choose_entries
from dispdask.reading.geometry.positions import HOW_TO_PLACE, along_line, apply_spacing, what_is_missing
from dispdask.reading.geometry.tables import apply_geometry
from dispdask.reading.load import Block, load_shots
from dispdask.reading.notes import merge_notes, some_of
from dispdask.reading.sanity import check_geometry
from dispdask.reading.scan import Scan, scan_file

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

_NO_HEIGHTS = np.full(1, np.nan)


@dataclass
class Catalog:
    shots: list[Shot]
    axis: Axis
    notes: list[str]  # warnings, merged
    skipped: list[str]  # "name: reason" for all that was left out
    failed: list[str]  # those of `skipped` that are bad records, left out under --skip-bad
    attrs: dict[str, str]  # the survey's attributes

    def variables(self, rows: slice = slice(None)) -> dict[str, np.ndarray]:
        """The survey's variables that need no samples, for a run of shots."""
        from dispdask.survey.schema import SURVEY  # which imports xarray, and `info` needs none

        shots = self.shots[rows]
        sizes = {"shot": len(shots), "channel": self.axis.channels}
        found = {
            name: np.full(
                [sizes[dim] for dim in variable.dims],
                np.nan if variable.default is None else variable.default,
                variable.dtype,
            )
            for name, variable in SURVEY.items()
            if name not in ("amplitude", "live")
        }
        residuals: dict[bytes, np.ndarray] = {}
        for index, shot in enumerate(shots):
            traces = index, slice(len(shot.receiver_x))
            if (delay := shot.delay.tobytes()) not in residuals:
                residuals[delay] = self.axis.place(shot)[1]
            found["start_time"][traces] = residuals[delay]
            for name in ("receiver_x", "receiver_z", "receiver_line", "offset_correction"):
                found[name][traces] = getattr(shot, name)
            found["receiver_map_x"][traces], found["receiver_map_y"][traces] = shot.receiver_map.T
            found["source_map_x"][index], found["source_map_y"][index] = shot.source_map
            found["source_x"][index], found["source_z"][index] = shot.source_x, shot.source_z
            found["source_file"][index], found["component"][index] = shot.file, shot.component
            found["shot_time"][index] = shot.clock
        return found


def store_among(urls: list[str], has_options: bool) -> str | None:
    """The survey store, if that is what the inputs are."""
    if len(urls) != 1 or not urls[0] or os.path.isfile(urls[0]):
        return None
    if "://" not in urls[0] and not os.path.isfile(os.path.join(os.path.expanduser(urls[0]), "zarr.json")):
        return None  # without importing Zarr
    from dispdask.survey.store import is_survey_store

    if not is_survey_store(urls[0]):
        return None
    if has_options:
        raise InputError(
            f"{urls[0]}: a survey store is already read. Give reading options with the field records."
        )
    return urls[0]


def build_catalog(scans: Iterable[Scan], listing: Listing, options: ReadOptions) -> Catalog:
    remarks = Remarks(skipped=list(listing.skipped))
    return catalog_of(described_entries(scans, listing, options, remarks), options, remarks)


def described_entries(
    scans: Iterable[Scan],
    listing: Listing,
    options: ReadOptions,
    remarks: Remarks,
    place: Callable[[list[Entry]], None] | None = None,
) -> list[Entry]:
    """The records to use, with the positions that the user gave. Some may still have none."""
    entries = choose_entries(scans, listing, options, remarks)
    if place:
        place(entries)
    elif options.geometry is not None:
        entries = apply_geometry(entries, listing.files, options.geometry, options, remarks)
    elif options.dx is not None and options.x1 is not None:
        apply_spacing(entries, options.dx, options.x1, remarks.notes)
    return entries if options.keep_copies else without_copies(entries, remarks)


def catalog_of(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> Catalog:
    entries = _complete(entries, options, remarks)
    places = along_line(entries, remarks.notes)
    records = [entry.record for entry in entries]
    mapped = any(np.nan_to_num(r.receivers[:, 1]).any() or np.nan_to_num(r.source[1]) for r in records)
    attrs = {"map_units": DEGREES if records[0].geographic else "m"} if mapped else {}
    if crs := options.crs or (WGS84 if records[0].geographic else None):
        attrs["crs"] = crs
    shots = [_shot(entry, *place, mapped) for entry, place in zip(entries, places, strict=True)]
    if options.topography is not None:
        shots = _on_topography(shots, options.topography, options, remarks.notes)
    remarks.notes += [f"{shot.name}: {matter}" for shot in shots for matter in check_geometry(shot)]
    axis = common_axis(shots, remarks.notes)
    return Catalog(shots, axis, merge_notes(remarks.notes), remarks.skipped, remarks.failed, attrs)


def _complete(entries: list[Entry], options: ReadOptions, remarks: Remarks) -> list[Entry]:
    """Refuse the entries that lack positions or a sample interval or, under --skip-bad, leave them out."""
    kept, lacking = [], []
    for entry in entries:
        gaps = []
        if entry.lacking:
            gaps.append((entry.lacking, "Add a row, or correct the name."))
        elif cause := what_is_missing(entry.record):
            gaps.append((cause, f"Check its row in {entry.table}." if entry.table else HOW_TO_PLACE))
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


def _shot(entry: Entry, source_x: float, receiver_x: np.ndarray, mapped: bool) -> Shot:
    record = entry.record
    heights = record.receivers[:, 2]
    return Shot(
        name=entry.name,
        file=entry.file.name,
        layout=record.layout,
        dt=record.dt,
        delay=record.delay,
        source_x=source_x,
        source_z=float(record.source[2]),
        receiver_x=receiver_x,
        receiver_z=_NO_HEIGHTS if np.isnan(heights).all() else compact(heights.copy()),
        component=record.components[0] if len(record.components) == 1 else "",
        source_map=record.source[:2] if mapped else np.full(2, np.nan),
        receiver_map=record.receivers[:, :2] if mapped else np.full((1, 2), np.nan),
        receiver_line=np.ones(1, np.int32),
        offset_correction=np.zeros(1),
        clock=record.clock,
    )


def _on_topography(shots: list[Shot], url: str, options: ReadOptions, notes: list[str]) -> list[Shot]:
    x, z = read_topography(url, options)
    spreads = np.concatenate([shot.receiver_x for shot in shots])
    name, low, high = os.path.basename(url), spreads.min(), spreads.max()
    extent = f"{name}: it covers {x[0]:g} to {x[-1]:g} m, but the receivers {low:g} to {high:g} m."
    if low > x[-1] or high < x[0]:
        raise InputError(f"{extent} Give its positions as distances along the line, as info shows them.")
    if max(x[0] - low, high - x[-1]) > np.diff(x).max():
        notes.append(f"{extent} Those beyond it get the height of its ends.")
    return [
        replace(
            shot, source_z=float(np.interp(shot.source_x, x, z)), receiver_z=np.interp(shot.receiver_x, x, z)
        )
        for shot in shots
    ]
