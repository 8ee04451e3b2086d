"""From scanned files to a catalog: every shot placed on the line, and one time axis for all.

    listing = find_files(inputs, options)
    catalog = build_catalog((scan_file(file, options) for file in listing.files), listing, options)
    block = load_shots(catalog.shots[:100], catalog.axis)

Scanning and loading run on workers; the catalog is built on the client.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import Listing
from dispdask.io.formats import fibre
from dispdask.io.formats.streams import IN_MEMORY
from dispdask.io.record import Record, compact
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool
from dispdask.io.units import DEGREES, METRES_PER, VERTICAL, WGS84
from dispdask.reading import cutting
from dispdask.reading.axis import Axis, Shot, common_axis
from dispdask.reading.components import of_one_component
from dispdask.reading.copies import without_copies
from dispdask.reading.entries import Entry, Remarks, entries_of
from dispdask.reading.geometry.placing import Placed, along_lines, along_tape, has_map
from dispdask.reading.geometry.positions import evenly_spaced, how_to_place, what_is_missing
from dispdask.reading.geometry.strays import without_strays
from dispdask.reading.geometry.tables import Geometry
from dispdask.reading.geometry.topography import on_topography
from dispdask.reading.joining import is_part, joined_parts
from dispdask.reading.load import Block, load_shots
from dispdask.reading.notes import Notes, in_view_of, merge_notes, some_of
from dispdask.reading.sanity import check_geometry
from dispdask.reading.scan import Scan, scan_file
from dispdask.reading.stations import Roster
from dispdask.storage.folder import Folder
from dispdask.storage.root import is_group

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

_NO_HEIGHTS, _NO_MAP = np.full(1, np.nan), np.full((1, 2), np.nan)


@dataclass
class Catalog:
    shots: Sequence[Shot]
    axis: Axis
    notes: list[str]  # warnings, merged
    skipped: list[str]  # "name: reason" for all that was left out
    failed: list[str]  # those of `skipped` that are bad records, left out under --skip-bad
    attrs: dict[str, str]  # the survey's attributes
    unread: bool  # whether a bad record may be readable another time

    def variables(self, rows: slice = slice(None)) -> dict[str, np.ndarray]:
        """The survey's variables that need no samples, for a run of shots."""
        from dispdask.survey.schema import SURVEY  # which imports xarray, and `info` needs none

        numbers = range(len(self.shots))[rows]
        sizes = {"shot": len(numbers), "channel": self.axis.channels}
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
        for index, shot in enumerate(map(self.shots.__getitem__, numbers)):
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
    if "://" not in urls[0] and not is_group(Folder.at(urls[0])):
        return None  # without importing Zarr
    from dispdask.survey.stored import is_survey_store

    if not is_survey_store(urls[0]):
        return None
    if has_options:
        raise InputError(
            f"{urls[0]}: a survey store is already read. Give reading options with the field records."
        )
    return urls[0]


def build_catalog(scans: Iterable[Scan], listing: Listing, options: ReadOptions) -> Catalog:
    """`scans` come in the listing's order."""
    remarks = Remarks(skipped=list(listing.skipped))
    with worded_for(options):
        return catalog_of(described_entries(scans, listing, options, remarks), options, remarks)


@contextmanager
def worded_for(options: ReadOptions) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_view_of(options, str(error))) from None


def described_entries(
    scans: Iterable[Scan],
    listing: Listing,
    options: ReadOptions,
    remarks: Remarks,
    place: Callable[[Sequence[Entry]], Iterator[Entry]] | None = None,
) -> Sequence[Entry]:
    """The records to use, with the positions that the user gave. Some may still have none."""
    found = Spool(entries_of(scans, listing, options, remarks))
    geometry = None
    if options.geometry is not None:
        records = {url for entry in found for url in entry.record.layout.urls}
        geometry = Geometry(options.geometry, listing.files, records, options)
    shots = _joined(found, geometry, options.component or VERTICAL, remarks)
    shots = of_one_component(shots, options, remarks)
    first = shots[0].record
    # Positions that come with a Stream are in the order of its traces.
    as_given = first.layout.format == IN_MEMORY and (place is not None or not what_is_missing(first))
    roster = Roster((entry.record for entry in shots), by_number=not as_given)
    if roster.order:
        doubts: Notes = [] if geometry and "station" in geometry.table.columns else remarks.notes
        shots = Spool(replace(e, record=roster.numbered(e.record, e.name, doubts)) for e in shots)
    if place:
        shots = Spool(place(shots))
    elif geometry:
        shots = Spool(geometry.applied(shots, remarks))
    elif options.dx is not None and options.x1 is not None:
        shots = Spool(evenly_spaced(shots, options.dx, options.x1, remarks.notes))
    return shots if options.keep_copies else without_copies(shots, remarks)


def _joined(
    entries: Sequence[Entry], geometry: Geometry | None, component: str, remarks: Remarks
) -> Sequence[Entry]:
    """With the records of one sensor each made into shots, each in the place of its first."""
    parts = {index: entry for index, entry in enumerate(entries) if is_part(entry.record)}
    if len(parts) < 2:
        return entries
    present = {name for part in parts.values() for name in part.record.components}
    wanted = component if component in present else None
    described = {
        i: geometry.with_row(part, wanted, remarks) if geometry else part for i, part in parts.items()
    }
    places, kept = [i for i, part in described.items() if part], list(filter(None, described.values()))
    shots = {places[first]: shot for first, shot in joined_parts(kept, remarks)}
    return Spool(shots.get(i, entry) for i, entry in enumerate(entries) if i in shots or i not in parts)


def catalog_of(entries: Iterable[Entry], options: ReadOptions, remarks: Remarks) -> Catalog:
    usable = Spool(_complete(entries, options, remarks))
    first = next((entry.record for entry in usable if has_map(entry.record)), None)
    attrs, unit = {}, 1.0
    if first is not None:
        # A reference system in feet needs its coordinates in feet.
        attrs["map_units"] = DEGREES if first.geographic else first.unit if options.crs else "m"
        unit = METRES_PER.get(attrs["map_units"], 1.0)
    if crs := options.crs or (WGS84 if first and first.geographic else None):
        attrs["crs"] = crs
    if any(_is_fibre(entry.record) for entry in usable):
        attrs["motion"] = "strain"
    places = map(along_tape, usable) if first is None else along_lines(usable, remarks)
    made: Iterator[Shot] = (_shot(placed, None if first is None else unit) for placed in places)
    if options.topography is not None:
        made = on_topography(made, options.topography, options, remarks.notes)
    shots = Spool[Shot]()
    for shot in made:
        remarks.notes += [f"{shot.name}: {matter}" for matter in check_geometry(shot)]
        shots.append(shot)
    if not shots:
        raise InputError(f"{remarks.skipped[-1]}. No other shot is left.")
    axis = common_axis(shots, remarks.notes)
    notes = merge_notes(in_view_of(options, note) for note in remarks.notes)
    return Catalog(shots, axis, notes, remarks.skipped, remarks.failed, attrs, remarks.unread)


def _is_fibre(record: Record) -> bool:
    layout = record.layout
    return (
        layout.extra[0][0].piece.format if layout.format == cutting.FORMAT else layout.format
    ) == fibre.FORMAT


def _complete(entries: Iterable[Entry], options: ReadOptions, remarks: Remarks) -> Iterator[Entry]:
    """Refuse the entries that lack positions or a sample interval or, under --skip-bad, leave them out."""
    kept: dict[bool, str] = {}  # a name, by whether its positions are degrees
    lacking = []
    for entry in entries:
        if entry.record.layout.format == fibre.FORMAT and np.isnan(entry.record.source[0]):
            entry.record.source[:2] = entry.record.receivers[0, :2]
            remarks.notes.append(
                f"{entry.name}: a fibre file does not say where the source was, so it is put at the first "
                "channel. If it was elsewhere, give --geometry, or --dx and --x1."
            )
        record, strays = without_strays(entry.record)
        gaps = []
        if entry.lacking:
            gaps.append((entry.lacking, "Add a row, or correct the name."))
        elif cause := what_is_missing(record):
            by_table = entry.table and not (options.shot_times and np.isnan(record.source[0]))
            gaps.append((cause, f"Check its row in {entry.table}." if by_table else how_to_place(options)))
        if np.isnan(record.dt):
            gaps.append(
                ("the sample interval is missing or invalid", "Give the interval in seconds with --dt.")
            )
        if gaps:
            causes, remedies = zip(*gaps, strict=True)
            lacking.append((entry.name, ", and ".join(causes), " ".join(remedies)))
            continue
        if strays:
            remarks.notes.append(f"{entry.name}: {strays}")
        if blank := [str(n) for n in record.channels[np.isnan(entry.record.receivers[:, 0])]]:
            remarks.notes.append(f"{entry.name}: channel {some_of(blank)} has no position, and is left out.")
        kept.setdefault(record.geographic, entry.name)
        if len(kept) > 1:
            raise InputError(
                f"{kept[False]}: its positions are lengths, but those of {kept[True]} are degrees. "
                "Give both in one way, in a geometry table."
            )
        yield replace(entry, record=record) if strays else entry
    if lacking and not (options.skip_bad and kept):
        name, cause, remedy = lacking[0]
        others = f" Likewise {some_of([other[0] for other in lacking[1:]], 3)}." if lacking[1:] else ""
        raise InputError(f"{name}: {cause}.{others} {remedy}" + (" Or give --skip-bad." if kept else ""))
    for name, cause, _ in lacking:
        remarks.leave_out(name, cause, bad=True)


def _shot(placed: Placed, map_unit: float | None) -> Shot:
    """`map_unit` is the length (m) of the map coordinates' unit, if the survey has any."""
    entry, record = placed.entry, placed.entry.record
    heights = record.receivers[:, 2]
    mapped = map_unit is not None and not np.isnan(record.receivers[:, 1]).all()
    return Shot(
        name=entry.name,
        file=entry.file.name,
        stamp=f"{entry.file.size} {entry.file.stamp}",
        layout=record.layout,
        dt=record.dt,
        delay=record.delay,
        source_x=placed.source_x,
        source_z=float(record.source[2]),
        receiver_x=placed.receiver_x,
        receiver_z=_NO_HEIGHTS if np.isnan(heights).all() else compact(heights.copy()),
        component=record.components[0] if len(record.components) == 1 else "",
        source_map=record.source[:2] / map_unit if mapped else _NO_MAP[0],
        receiver_map=record.receivers[:, :2] / map_unit if mapped else _NO_MAP,
        receiver_line=placed.receiver_line,
        offset_correction=placed.offset_correction,
        clock=record.clock,
    )
