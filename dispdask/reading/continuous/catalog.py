"""From the scans of continuous files to one recording."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import Listing, find_files
from dispdask.io.formats import fibre
from dispdask.io.formats.continuous import Pieces, Sensors, scan_pieces
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.stations import EXAMPLE, Stations, read_stations
from dispdask.io.units import VERTICAL
from dispdask.reading.continuous.places import Places, short_name
from dispdask.reading.continuous.recording import Channels, Placed, Recording, channel_runs, joined_spans
from dispdask.reading.geometry.projection import local_metres
from dispdask.reading.notes import merge_notes, some_of
from dispdask.storage.address import absolute

_RECORD_SUFFIXES = {".sg2", ".seg2", ".sgy", ".segy", ".su", ".sac", ".mseed", ".miniseed", ".tdms"}
# A longer record has a clock that was never set.
LONGEST_DAYS = 1000
# Stations are never a centimetre apart, but 0.01 degree is about a kilometre.
_DEGREE_LIKE_SPACING = 0.01


class TooLittleNoise(InputError):
    """More files may mend this."""


def noise_files(inputs: Sequence[str], stations: str | None) -> Listing:
    listing = find_files(inputs, ReadOptions())
    files = [file for file in listing.files if stations is None or file.url != absolute(stations)]
    return Listing(files, listing.skipped, listing.inputs)


def open_recording(inputs: Sequence[str], stations: str | None, options: ReadOptions) -> Recording:
    listing = noise_files(inputs, stations)
    table = read_stations(stations, options) if stations else None
    return recording_of((scan_pieces(file, options) for file in listing.files), listing, table, options)


def recording_of(
    scans: Iterable[Pieces], listing: Listing, table: Stations | None, options: ReadOptions
) -> Recording:
    """`scans` come in the listing's order."""
    where, notes, skipped = some_of(listing.inputs, 3), list[str](), list(listing.skipped)
    places = Places(table, options)
    pieces = _placed(_readable(scans, options, notes, skipped), places, options, where, skipped)
    _check_places(places, where, notes)
    names = np.array(places.names, object)
    pieces = _on_one_clock(pieces, where, notes)

    varies = np.zeros(len(names), bool)
    for placed in pieces:
        varies[placed.channels[~np.isin(placed.rows, placed.piece.constant)]] = True
    if not varies.all():
        notes.append(f"{where}: not used, being constant: {some_of(names[~varies].tolist())}.")
    if varies.sum() < 2:
        alone = f"only {names[varies][0]} has" if varies.any() else "no station has"
        raise TooLittleNoise(f"{where}: {alone} a position and a signal. Noise needs two or more stations.")
    runs = [
        spans if alive else [] for spans, alive in zip(channel_runs(pieces, len(names)), varies, strict=True)
    ]
    together = _common_time(runs)
    if not together:
        shown = [
            f"{name} from {clock(s[0][0])} to {clock(s[-1][1])}"
            for name, s in zip(names, runs, strict=True)
            if s
        ]
        raise TooLittleNoise(
            f"{where}: the stations have no common time: {some_of(shown, 3)}. Check their clocks."
        )
    starts, ends = np.array(together).T
    meets = np.array([any(((starts < b) & (ends > a)).any() for a, b in spans) for spans in runs])
    if (varies & ~meets).any():
        lonely = some_of(names[varies & ~meets].tolist())
        notes.append(f"{where}: left out, having no common time with another station: {lonely}.")
    if ends[-1] - starts[0] > LONGEST_DAYS * 86400e9:
        raise InputError(
            f"{where}: the records run from {clock(starts[0])} to {clock(ends[-1])}. Check their clocks."
        )

    # A spread or a fibre keeps its dead channels, whose segments are then left out one by one.
    order = np.flatnonzero(meets | (~varies & pieces[0].piece.sensors.spread))
    order = order[np.argsort(np.array(places.rows)[order], kind="stable")]
    pieces = _renumbered(pieces, order, len(names), int(starts[0]), int(ends[-1]))
    dt, start = _grid(pieces, int(starts[0]), where, notes)
    xyz, origin = np.array(places.places)[order], None
    if True in places.geographic:
        # Rounded, so that it stays when a station is added.
        origin = (round(float(xyz[0, 0]), 2), round(float(xyz[0, 1]), 2))
        xyz[:, :2] = local_metres(xyz[:, :2], np.array(origin))
    elif np.hypot(*np.ptp(xyz[:, :2], axis=0)) < _DEGREE_LIKE_SPACING * (len(xyz) - 1):
        raise InputError(
            f"{table.name if table else where}: the stations are under a centimetre apart, which looks like "
            "degrees. Give a table with the headings lon and lat."
        )
    return Recording(
        Channels(names[order], *xyz.T),
        start,
        dt,
        round((ends[-1] - start) / 1e9 / dt),
        pieces,
        origin,
        pieces[0].piece.sensors.gauge_length,
        pieces[0].piece.format == fibre.FORMAT,
        merge_notes(notes),
        skipped,
    )


def clock(time: int) -> str:
    return str(np.datetime64(int(time) + 500_000_000, "ns").astype("M8[s]")).replace("T", " ")


def _readable(
    scans: Iterable[Pieces], options: ReadOptions, notes: list[str], skipped: list[str]
) -> Iterable[Pieces]:
    for scan in scans:
        name = scan.file.name
        # What is called like a record and is not one is a damaged record. An empty one is yet to be written.
        suspect = scan.file.size and os.path.splitext(name.lower())[1] in _RECORD_SUFFIXES
        failure = scan.failure or (scan.foreign if suspect and "miniSEED" not in scan.foreign else "")
        if failure and not options.skip_bad:
            remedy = (
                ""
                if "; " in failure or "install" in failure
                else " Replace it, or give --skip-bad to go on without it."
            )
            raise InputError(f"{name}: {failure.rstrip('.')}.{remedy}")
        if failure or scan.foreign:
            skipped.append(f"{name}: {failure or scan.foreign}")
            is_hdf5 = "DASCore" in scan.foreign
            notes += [f"{name}: left out: {failure or scan.foreign}."] * bool(
                failure or scan.file.named or is_hdf5
            )
        else:
            notes += [f"{name}: {note}" for note in scan.notes]
            yield scan


def _placed(
    scans: Iterable[Pieces], places: Places, options: ReadOptions, where: str, skipped: list[str]
) -> list[Placed]:
    """The pieces of the wanted component. Those with the same sensors share them, to stay small."""
    wanted, others = options.component or VERTICAL, set()
    known: dict[tuple, tuple[Sensors, np.ndarray, np.ndarray]] = {}
    pieces, found = [], False
    for scan in scans:
        for piece in scan.pieces:
            sensors, found = piece.sensors, True
            key = (
                sensors.names,
                sensors.places.tobytes(),
                sensors.components,
                sensors.spread or scan.file.name,
            )
            if key not in known:
                components = np.broadcast_to(sensors.components, len(sensors.names))
                others |= set(sensors.components)
                rows = np.flatnonzero(np.isin(components, (wanted, "")))
                channels = places.channels_of(sensors, rows, scan.file.name)
                known[key] = sensors, rows[channels >= 0], channels[channels >= 0]
            sensors, rows, channels = known[key]
            if rows.size:
                pieces.append(
                    Placed(replace(piece, sensors=sensors), scan.file.name, piece.start or 0, rows, channels)
                )
    if not found:
        held = f" Skipped {some_of(skipped, 3)}." if skipped else ""
        raise TooLittleNoise(
            f"{where}: no continuous record is there.{held} Give miniSEED, SAC, SEG-2, SEG-Y or fibre files."
        )
    if not others & {wanted, ""}:
        raise InputError(
            f"{where}: no channel is of the {wanted} component, only {', '.join(sorted(others))}. "
            "Rayleigh waves are measured on the vertical."
        )
    return pieces


def _check_places(places: Places, where: str, notes: list[str]) -> None:
    table, unplaced = places.table, some_of(list(places.unplaced))
    if not places.names and table:
        listed = some_of(
            [station or file for station, file in zip(table.stations, table.files, strict=True)], 3
        )
        raise InputError(
            f"{table.name}: it gives no position for any station of {where}. The records have {unplaced}; "
            f"the table has {listed}. Use the same names, and give --noise and --stations in the same order."
        )
    if not places.names:
        raise InputError(
            f"{where}: there is no position for {unplaced}. Give a table with --stations. {EXAMPLE}."
        )
    if len(places.geographic) > 1:
        raise InputError(
            f"{where}: some positions are lengths and others degrees. Give a table with --stations."
        )
    if places.unplaced:
        source = f"in {table.name}" if table else "(see --stations)"
        notes.append(f"{where}: left out, having no position {source}: {unplaced}.")
    for second, first in places.doubles.items():
        notes.append(f"{second}: left out, since {first} is used for {short_name(first)}.")
    if table:
        used = {tuple(place[:2]) for place in places.places}
        rows = [
            row
            for row, place in enumerate(table.places)
            if tuple(place[:2]) not in used and not np.isnan(place[0])
        ]
        if rows:
            absent = some_of([table.stations[row] or table.files[row] for row in rows])
            notes.append(f"{table.name}: no record was found for {absent}.")


def _on_one_clock(pieces: list[Placed], where: str, notes: list[str]) -> list[Placed]:
    """Lay end to end, by their names, a recorder's files whose clock is missing or stands still."""
    groups: dict[bytes, list[Placed]] = defaultdict(list)
    for placed in pieces:
        groups[placed.channels.tobytes()].append(placed)
    timed, laid, end = [], False, 0
    for group in groups.values():
        spread = group[0].piece.sensors.spread and group[0].piece.format != fibre.FORMAT
        stands = spread and len(group) > 1 and len({placed.start for placed in group}) == 1
        if stands or any(placed.piece.start is None for placed in group):
            laid |= len(group) > 1
            # Lone sensors without clocks started together. Spreads were laid one after another.
            end = end if spread else 0
            for index, placed in enumerate(group):
                group[index] = placed._replace(start=end)
                end = group[index].end
        timed += group
    if laid:
        notes.append(f"{where}: the files do not say when they were recorded, so they are laid end to end.")
    return sorted(timed, key=lambda placed: placed.start)


def _common_time(runs: list[list[tuple[int, int]]]) -> list[tuple[int, int]]:
    """When two or more channels record."""
    changes: Counter[int] = Counter()
    for spans, count in Counter(map(tuple, runs)).items():
        for start, end in spans:
            changes[start] += count
            changes[end] -= count
    times = sorted(changes)
    recording = np.cumsum([changes[time] for time in times])
    return joined_spans((times[index], times[index + 1]) for index in np.flatnonzero(recording >= 2).tolist())


def _renumbered(pieces: list[Placed], order: np.ndarray, channels: int, start: int, end: int) -> list[Placed]:
    number = np.full(channels, -1)
    number[order] = np.arange(len(order))
    shared: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    kept = []
    for placed in pieces:
        if id(placed.channels) not in shared:
            used = number[placed.channels] >= 0
            shared[id(placed.channels)] = placed.rows[used], number[placed.channels[used]]
        rows, numbers = shared[id(placed.channels)]
        if rows.size and placed.start < end and placed.end > start:
            kept.append(placed._replace(rows=rows, channels=numbers))
    return kept


def _grid(pieces: list[Placed], begin: int, where: str, notes: list[str]) -> tuple[float, int]:
    """The sample interval, which is the longest, and the first sample time: on the beat of most stations."""
    firsts = list({placed.channels.tobytes(): placed for placed in reversed(pieces)}.values())
    intervals = Counter(placed.piece.dt for placed in firsts)
    longest = max(placed.piece.dt for placed in pieces)
    dt = next((dt for dt, _ in intervals.most_common() if dt > 0.999 * longest), longest)
    if min(placed.piece.dt for placed in pieces) < 0.999 * dt:
        notes.append(f"{where}: the sampling rates differ, so all are brought to the lowest, {1 / dt:g} Hz.")
    step = dt * 1e9
    slowest = [placed for placed in firsts if placed.piece.dt > 0.999 * dt] or firsts
    beats = [round((placed.start - begin) % step) % round(step) for placed in slowest]
    beat = max(sorted(set(beats)), key=beats.count)
    return dt, begin + beat
