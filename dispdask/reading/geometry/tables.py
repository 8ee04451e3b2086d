"""Geometry tables laid over the headers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import InputFile
from dispdask.io.record import Record
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.geometry import GeometryTable, Row, file_key, read_geometry
from dispdask.io.tables.headings import EXAMPLE
from dispdask.reading import cutting
from dispdask.reading.entries import Entry, Remarks
from dispdask.reading.geometry.positions import even_spread, what_is_missing
from dispdask.reading.geometry.rows import number_in_name, rows_by_file, rows_by_shot, rows_by_trace
from dispdask.reading.notes import Notes, some_of


class Geometry:
    """A table, with its rows shared among the files."""

    def __init__(self, url: str, files: Sequence[InputFile], records: set[str], options: ReadOptions) -> None:
        accented = {file_key(file.name).rpartition("/")[2] for file in files if not file.name.isascii()}
        self.table = read_geometry(url, options, accented)
        _check_columns(self.table)
        self.by_url, self.unmatched = (
            rows_by_file(self.table, files, records) if "file" in self.table.columns else ({}, [])
        )

    def with_row(self, part: Entry, wanted: str | None, remarks: Remarks) -> Entry | None:
        """A record of one sensor with what its own row says, by which it is joined to the rest of its shot.

        Nothing, if it has no row and is of no use without one, or is not of the `wanted` component.
        """
        rows = self.by_url.get(part.file.url, [])
        if self.by_url and not rows and {"source_x", "receiver_x"} <= self.table.columns:
            if not {"", wanted} & set(part.record.components) and wanted:
                remarks.skipped.append(f"{part.name}: another component")
                return None
            if np.isnan(part.record.receivers[0, 0]):
                remarks.leave_out(part.name, f"{self.table.name} has no row for it")
                return None
        if len(rows) != 1:
            return part
        source, receiver = (
            np.array([rows[0].values.get(f"{end}_{axis}", np.nan) for axis in "xy"])
            if f"{end}_x" in self.table.columns
            else None
            for end in ("source", "receiver")
        )
        return replace(part, source=source, receiver=receiver)

    def applied(self, entries: Sequence[Entry], remarks: Remarks) -> Iterator[Entry]:
        """The entries with the table's positions. What a table leaves unsaid stays as the headers have it."""
        table, unmatched = self.table, list(self.unmatched)
        remarks.notes += table.notes
        rows_of = self._shares(entries, unmatched)
        spare = f"there is no record for its row(s) of {some_of(unmatched)}" if unmatched else ""
        if spare:
            remarks.notes.append(f"{table.name}: {spare}.")
        pairs = () if all(rows_of) else zip(entries, rows_of, strict=True)
        listed = {entry.record.fingerprint: entry.name for entry, rows in pairs if rows}
        for entry, rows in zip(entries, rows_of, strict=True):
            if rows:
                try:
                    entry = replace(entry, record=_placed(entry, rows, self, remarks.notes), table=table.name)
                except InputError as error:
                    raise InputError(
                        f"{table.name}, line {rows[0].line}, for {entry.name}: {error}."
                    ) from None
            elif entry.record.fingerprint and entry.record.fingerprint in listed:
                remarks.leave_out(
                    entry.name, f"a copy of {listed[entry.record.fingerprint]}, with no row of its own"
                )
                continue
            elif what_is_missing(entry.record):
                entry = replace(
                    entry, lacking=f"{table.name} has no row for it" + (spare and f" (and {spare})")
                )
            else:
                remarks.notes.append(
                    f"{entry.name}: {table.name} has no row for it, so its headers' positions are used."
                )
            yield entry

    def _shares(self, entries: Sequence[Entry], unmatched: list[str]) -> list[list[Row]]:
        """The rows of each entry. What the other rows name is added to `unmatched`."""
        table = self.table
        if "file" in table.columns:
            shares = self._file_shares(entries, unmatched)
        else:
            stated, named = [], []
            for entry in entries:
                stated.append(float(entry.record.number))
                named.append(number_in_name(entry.file.name))
            numberings = [named, stated] if table.by_file_number else [stated, named]
            if (found := rows_by_shot(table.rows, numberings, unmatched)) is None:
                raise InputError(
                    f"{table.name}: its shot numbers fit no records, since neither the headers nor the "
                    "files' names give each shot a number of its own. Give the table a file column."
                )
            shares = found
        if not any(shares):
            hint = "" if "".join(unmatched).isascii() else " If their accents are garbled, give --encoding."
            names = some_of([entry.name for entry in entries[:3]], 3, count=len(entries))
            raise InputError(
                f"{table.name}: no row is for any of the records. "
                f"It lists {some_of(unmatched, 3) or 'others'}, and they are {names}.{hint}"
            )
        return shares

    def _file_shares(self, entries: Iterable[Entry], unmatched: list[str]) -> list[list[Row]]:
        shares: list[list[Row]] = []
        members: dict[str, list[tuple[int, float]]] = defaultdict(list)
        for place, entry in enumerate(entries):
            urls = dict.fromkeys(entry.record.layout.urls)
            alone = entry.name == entry.file.name and entry.record.layout.format != cutting.FORMAT
            shares.append([row for url in urls if alone for row in self.by_url.get(url, ())])
            for url in () if alone else urls:
                members[url].append((place, entry.shot))
        for url, held in members.items():
            places, numbers = zip(*held, strict=True)
            parts = rows_by_shot(self.by_url.get(url, []), [list(numbers)], unmatched)
            for place, rows in zip(places, parts or [[]] * len(places), strict=True):
                shares[place] += rows
        return shares


def _check_columns(table: GeometryTable) -> None:
    columns = table.columns
    starts, steps = columns & {"first_receiver_x", "x1"}, columns & {"receiver_spacing", "last_receiver_x"}
    if "receiver_x" not in columns and bool(starts) != bool(steps):
        absent = "receiver_spacing" if starts else "first_receiver_x"
        raise InputError(f"{table.name}: the column {absent} is missing. Head the columns {EXAMPLE}.")


def _agreed(rows: list[Row], column: str) -> float:
    """The one value that a shot's rows give."""
    values = sorted({value for row in rows if not math.isnan(value := row.values.get(column, math.nan))})
    if len(values) > 1:
        raise InputError(
            f"the rows give {column} as both {values[0]:g} and {values[-1]:g}. "
            "Remove one, or tell shots apart with a file or a shot column"
        )
    return values[0] if values else math.nan


def _placed(entry: Entry, rows: list[Row], geometry: Geometry, notes: Notes) -> Record:
    table = geometry.table
    record, columns = entry.record, table.columns
    source, receivers = record.source.copy(), record.receivers.copy()
    if "source_x" in columns:
        source[:2] = _agreed(rows, "source_x"), _agreed(rows, "source_y")
    elif "x1" in columns:
        source[:2] = 0, np.nan
    if "source_z" in columns:
        source[2] = _agreed(rows, "source_z")
    if "receiver_x" in columns or ("receiver_z" in columns and columns & {"channel", "station"}):
        own, spare = rows_by_trace(entry, rows, geometry.by_url)
        if spare:
            notes.append(f"{entry.name}: it has no trace for {spare} of {table.name}.")
        given = np.array(
            [[row.values.get(f"receiver_{axis}", np.nan) if row else np.nan for axis in "xyz"] for row in own]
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
        step = (last - first) / max(steps[-1], record.slots - 1, 1)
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
            f"{entry.name}: {len(record) - len(placed)} channel(s) have no row or a blank receiver_x, "
            "and are left out."
        )
        return record.take(placed)
    return record
