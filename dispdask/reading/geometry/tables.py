"""Geometry tables laid over the headers."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import InputFile
from dispdask.io.record import Record
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.geometry import EXAMPLE, GeometryTable, Row, file_key, read_geometry
from dispdask.reading.entries import Entry, Remarks
from dispdask.reading.geometry.positions import even_spread, what_is_missing
from dispdask.reading.notes import some_of


def apply_geometry(
    entries: list[Entry], files: list[InputFile], url: str, options: ReadOptions, remarks: Remarks
) -> list[Entry]:
    """The entries with the table's positions. What a table leaves unsaid stays as the headers have it."""
    index = _FileIndex(files, {url for entry in entries for url in entry.record.layout.urls})
    table = read_geometry(url, options, set(index.by_name))
    _check_columns(table)
    remarks.notes += table.notes
    rows_of, unmatched = _share_rows(table, entries, index)
    spare = f"there is no record for its row(s) of {some_of(unmatched)}" if unmatched else ""
    if spare:
        remarks.notes.append(f"{table.name}: {spare}.")
    listed = {
        entry.record.fingerprint: entry.name for entry, rows in zip(entries, rows_of, strict=True) if rows
    }
    kept = []
    for entry, rows in zip(entries, rows_of, strict=True):
        if rows:
            try:
                entry.record = _placed(entry, rows, table, remarks.notes)
            except InputError as error:
                raise InputError(f"{table.name}, line {rows[0].line}, for {entry.name}: {error}.") from None
            entry.table = table.name
        elif entry.record.fingerprint and entry.record.fingerprint in listed:
            remarks.leave_out(
                entry.name, f"a copy of {listed[entry.record.fingerprint]}, with no row of its own"
            )
            continue
        elif what_is_missing(entry.record):
            entry.lacking = f"{table.name} has no row for it" + (spare and f" (and {spare})")
        else:
            remarks.notes.append(
                f"{entry.name}: {table.name} has no row for it, so its headers' positions are used."
            )
        kept.append(entry)
    return kept


class _FileIndex:
    """Finds the file that a cell names, with or without its folders, extension or leading zeros."""

    def __init__(self, files: list[InputFile], records: set[str]) -> None:
        self.records = records
        self.by_name: dict[str, list[InputFile]] = defaultdict(list)
        self.by_stem: dict[str, list[InputFile]] = defaultdict(list)
        for file in files:
            name = file_key(file.name).rpartition("/")[2]
            self.by_name[name].append(file)
            stem = name.removesuffix(".gz").rpartition(".")[0]
            for key in {name.removesuffix(".gz"), stem, stem.lstrip("0")} - {""}:
                self.by_stem[key].append(file)

    def find(self, cell: str) -> InputFile | None:
        *folders, name = file_key(cell).split("/")
        candidates = self.by_name.get(name) or self.by_stem.get(name, [])

        def likeness(file: InputFile) -> tuple[bool, int, bool]:
            shared = zip(reversed(folders), reversed(file_key(file.url).split("/")[:-1]), strict=False)
            return file.name == cell, sum(one == other for one, other in shared), file.url in self.records

        best = [file for file in candidates if likeness(file) == max(map(likeness, candidates))]
        if len(best) > 1:
            raise InputError(f"{cell!r} could be any of {some_of([file.name for file in best])}. Write it so")
        return best[0] if best else None


def _check_columns(table: GeometryTable) -> None:
    columns = table.columns
    starts, steps = columns & {"first_receiver_x", "x1"}, columns & {"receiver_spacing", "last_receiver_x"}
    if "receiver_x" not in columns and bool(starts) != bool(steps):
        absent = "receiver_spacing" if starts else "first_receiver_x"
        raise InputError(f"{table.name}: the column {absent} is missing. Head the columns {EXAMPLE}.")


def _share_rows(
    table: GeometryTable, entries: list[Entry], index: _FileIndex
) -> tuple[list[list[Row]], list[str]]:
    """The rows of each entry, and what the other rows name."""
    by_file: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        by_file[row.file].append(row)
    unmatched: list[str] = []
    if "file" not in table.columns:
        shares = _by_shot(table.rows, entries, [entry.record.number for entry in entries], unmatched)
    else:
        by_url: dict[str, list[Row]] = defaultdict(list)
        for cell, rows in by_file.items():
            try:
                file = index.find(cell)
            except InputError as error:
                raise InputError(f"{table.name}, line {rows[0].line}: {error}.") from None
            # The whole table may describe more files than this run reads.
            if file is None:
                unmatched.append(
                    (cell if cell.isprintable() else repr(cell)) or f"line {rows[0].line} (no name)"
                )
            else:
                by_url[file.url] += rows
        shares = [[] for _ in entries]
        members: dict[str, list[int]] = defaultdict(list)
        for place, entry in enumerate(entries):
            for url in dict.fromkeys(entry.record.layout.urls):
                members[url].append(place)
        for url, places in members.items():
            held = [entries[place] for place in places]
            parts = [by_url[url]] if len(held) == 1 and held[0].name == held[0].file.name else None
            for place, rows in zip(
                places, parts or _by_shot(by_url[url], held, [e.shot for e in held], unmatched), strict=True
            ):
                shares[place] += rows
    if not any(shares):
        hint = "" if "".join(unmatched).isascii() else " If their accents are garbled, give --encoding."
        raise InputError(
            f"{table.name}: no row is for any of the records. It lists {some_of(unmatched, 3) or 'others'}, "
            f"and they are {some_of([entry.name for entry in entries], 3)}.{hint}"
        )
    return shares, unmatched


def _by_shot(
    rows: list[Row], entries: list[Entry], numbers: list[int], unmatched: list[str]
) -> list[list[Row]]:
    """Share rows among shots by record number or, if they count from 1 and the records do not, by place."""
    by_number: dict[float, list[Row]] = defaultdict(list)
    for row in rows:
        if not math.isnan(shot := row.values.get("shot", math.nan)):
            by_number[shot].append(row)
        elif by_number:
            by_number[next(reversed(by_number))].append(row)
    if not by_number:
        return [rows] * len(entries)
    places = list(range(1, len(entries) + 1))
    if set(by_number) == set(places) != set(numbers):
        numbers = places
    elif max(Counter(numbers).values()) > 1:
        raise InputError(
            f"{entries[0].name}: record numbers repeat among the files. Give the table a file column."
        )
    unmatched += [f"shot {number:.0f}" for number in sorted(set(by_number) - set(numbers))]
    return [by_number.get(number, []) for number in numbers]


def _agreed(rows: list[Row], column: str) -> float:
    """The one value that a shot's rows give."""
    values = sorted({value for row in rows if not math.isnan(value := row.values.get(column, math.nan))})
    if len(values) > 1:
        raise InputError(
            f"the rows give {column} as both {values[0]:g} and {values[-1]:g}. "
            "Remove one, or tell shots apart with a file or a shot column"
        )
    return values[0] if values else math.nan


def _placed(entry: Entry, rows: list[Row], table: GeometryTable, notes: list[str]) -> Record:
    record, columns = entry.record, table.columns
    source, receivers = record.source.copy(), record.receivers.copy()
    if "source_x" in columns:
        source[:2] = _agreed(rows, "source_x"), _agreed(rows, "source_y")
    elif "x1" in columns:
        source[:2] = 0, np.nan
    if "source_z" in columns:
        source[2] = _agreed(rows, "source_z")
    if "receiver_x" in columns or ("receiver_z" in columns and "channel" in columns):
        given = np.array(
            [
                [row.values.get(f"receiver_{axis}", np.nan) for axis in "xyz"]
                for row in _by_trace(record, rows)
            ]
        )
        axes = [0, 1] * ("receiver_x" in columns) + [2] * ("receiver_z" in columns)
        receivers[:, axes] = given[:, axes]
    elif columns & {"first_receiver_x", "x1"}:
        first, last = (
            np.array([_agreed(rows, f"{end}_receiver_{a}") for a in "xyz"]) for end in ("first", "last")
        )
        if "first_receiver_x" not in columns:
            first[0] = source[0] + _agreed(rows, "x1")
        steps = even_spread(record, 0, 1, entry.name, notes)
        step = (last - first) / max(steps[-1], 1)
        if not math.isnan(spacing := _agreed(rows, "receiver_spacing")):
            if table.geographic or abs(
                math.hypot(step[0], np.nan_to_num(step[1])) - abs(spacing)
            ) > 0.01 * abs(spacing):
                raise InputError(f"receiver_spacing does not fit the positions of its {len(record)} channels")
            step[0] = spacing if np.isnan(step[0]) else step[0]
        step[1:] = np.nan_to_num(step[1:])
        spread = first + steps[:, None] * step
        receivers[:, :2] = spread[:, :2]
        if columns & {"first_receiver_z", "receiver_z"}:
            receivers[:, 2] = spread[:, 2] if "first_receiver_z" in columns else _agreed(rows, "receiver_z")
    sets = {bool(columns & {"source_x", "x1"}), bool(columns & {"receiver_x", "first_receiver_x", "x1"})}
    if len(sets) > 1 and record.geographic != table.geographic:
        raise InputError(
            "degrees and lengths would be mixed. Give both the source's and the receivers' positions"
        )
    record = replace(
        record,
        source=source,
        receivers=receivers,
        geographic=table.geographic if any(sets) else record.geographic,
    )
    placed = np.flatnonzero(~np.isnan(receivers[:, 0]))
    if "receiver_x" in columns and 0 < len(placed) < len(record):
        notes.append(
            f"{entry.name}: {len(record) - len(placed)} channel(s) have a blank receiver_x and are left out."
        )
        return record.take(placed)
    return record


def _by_trace(record: Record, rows: list[Row]) -> list[Row]:
    """The row of each trace: in channel order if there are as many rows as traces, or else by number."""
    numbers = [row.values.get("channel", math.nan) for row in rows]
    if any(map(math.isnan, numbers)) or (len(record.layout.urls) > 1 and len(set(numbers)) < len(rows)):
        if len(rows) != len(record):
            raise InputError(
                f"there are {len(rows)} rows for its {len(record)} traces. Give each row its channel"
            )
        return rows
    by_number: dict[float, Row] = {}
    for number, row in zip(numbers, rows, strict=True):
        if repr(by_number.setdefault(number, row).values) != repr(row.values):
            raise InputError(
                f"channel {number:g} has two different rows, on lines {by_number[number].line} and {row.line}"
            )
    if len(by_number) == len(record):
        return [by_number[number] for number in sorted(by_number)]
    channels = record.channels.tolist()
    if absent := [str(channel) for channel in channels if channel not in by_number]:
        raise InputError(
            f"there is no row for channel {some_of(absent)}. A blank receiver_x leaves a channel out"
        )
    return [by_number[channel] for channel in channels]
