"""Which rows of a geometry table are for which record, and for which of its traces."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from dispdask.errors import InputError
from dispdask.io.archives import as_path
from dispdask.io.files import InputFile
from dispdask.io.record import Record
from dispdask.io.tables.geometry import GeometryTable, Row, file_key
from dispdask.reading.entries import Entry
from dispdask.reading.notes import some_of
from dispdask.reading.stations import station_numbers


def rows_by_file(
    table: GeometryTable, files: Iterable[InputFile], records: set[str]
) -> tuple[dict[str, list[Row]], list[str]]:
    """The rows of each file's URL, and the cells that name no file. `records` are the files that are read.

    A cell may lack the file's folders, its extension, leading zeros or all but its number.
    """
    cells: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        cells[row.file].append(row)
    wanted: dict[str, list[str]] = defaultdict(list)
    for cell in cells:
        wanted[file_key(cell).rpartition("/")[2]].append(cell)
    best: dict[str, tuple[tuple, list[InputFile]]] = {}
    for file in files:
        name = file_key(file.name).rpartition("/")[2]
        stem = name.removesuffix(".gz").rpartition(".")[0]
        keys = (name, name.removesuffix(".gz"), stem, stem.lstrip("0"), f"{number_in_name(name):.0f}")
        folders = file_key(as_path(file.url)).split("/")[-2::-1]
        for key in set(keys) - {""}:
            for cell in wanted.get(key, ()):
                shared = sum(a == b for a, b in zip(file_key(cell).split("/")[-2::-1], folders, strict=False))
                likeness = (key == name, key in keys[:4], file.name == cell, shared, file.url in records)
                if cell not in best or likeness > best[cell][0]:
                    best[cell] = likeness, []
                if likeness == best[cell][0]:
                    best[cell][1].append(file)
    by_url: dict[str, list[Row]] = defaultdict(list)
    unmatched = []
    for cell, rows in cells.items():
        found = best[cell][1] if cell in best else []
        if len(found) > 1:
            raise InputError(
                f"{table.name}, line {rows[0].line}: {cell!r} could be any of "
                f"{some_of([file.name for file in found])}. Write it so."
            )
        if found and found[0].url in records:
            by_url[found[0].url] += rows
        else:
            unmatched.append((cell if cell.isprintable() else repr(cell)) or f"line {rows[0].line} (no name)")
    return by_url, unmatched


def number_in_name(name: str) -> float:
    """The last number in a file's name, before its extension."""
    stem = name.rpartition("/")[2].removesuffix(".gz")
    numbers = re.findall(r"\d{1,15}", stem.rpartition(".")[0] or stem)
    return float(numbers[-1]) if numbers else math.nan


def rows_by_shot(
    rows: list[Row], numberings: list[list[float]], unmatched: list[str]
) -> list[list[Row]] | None:
    """Share rows among shots by the numbering that fits most or, if they count from 1, by place.

    None if the only numbers that fit repeat.
    """
    by_number: dict[float, list[Row]] = defaultdict(list)
    for row in rows:
        if not math.isnan(shot := row.values.get("shot", math.nan)):
            by_number[shot].append(row)
        elif by_number:
            by_number[next(reversed(by_number))].append(row)
        else:
            unmatched += [f"line {row.line} (no shot)"] * ("shot" in row.values)
    count = len(numberings[0])
    if not by_number:
        del unmatched[len(unmatched) - sum("shot" in row.values for row in rows) :]
        return [rows] * count
    distinct = [numbers for numbers in numberings if max(Counter(numbers).values()) == 1]
    places = [float(place) for place in range(1, count + 1)]
    distinct += [places] * (set(by_number) == set(places))
    if not distinct:
        return None
    numbers = max(distinct, key=lambda numbers: len(by_number.keys() & numbers))
    unmatched += [f"shot {number:.0f}" for number in sorted(by_number.keys() - numbers)]
    return [by_number.get(number, []) for number in numbers]


def rows_by_trace(
    entry: Entry, rows: list[Row], by_url: dict[str, list[Row]]
) -> tuple[list[Row | None], str]:
    """The row of each trace, and what the other rows are for. A file of its own may lack a row."""
    record, urls = entry.record, entry.record.layout.urls
    numbered = not any(math.isnan(row.values.get("channel", math.nan)) for row in rows)
    if len(urls) > 1 and by_url:
        chosen = set(map(id, rows))
        own = [[row for row in by_url.get(url, ()) if id(row) in chosen] for url in urls]
        if all(len({repr(row.values) for row in some}) <= 1 for some in own):
            return [some[0] if some else None for some in own], ""
    if all(row.station for row in rows) and (record.slots or len(urls) > 1 or not numbered):
        # Without codes of its own, a record's channels may be numbered as the stations are, or not.
        coded_record = len(set(record.stations)) > 1
        in_order = not coded_record and len(rows) == len(record)
        if (found := _by_station(record, rows, every=in_order)) is not None:
            return found
        if not numbered and not in_order:
            codes = record.stations if coded_record else [str(n) for n in record.channels]
            raise InputError(
                f"its stations ({some_of([row.station for row in rows], 3)}) are not the record's "
                f"({some_of(codes, 3)})"
            )
    if numbered:
        rows = [
            row
            for _, row in sorted(_one_each(rows, [row.values["channel"] for row in rows], "channel").items())
        ]
    numbers = [row.values["channel"] for row in rows] if numbered else []
    channels = record.channels.tolist()
    if record.slots == len(rows):
        places = [channel - 1 for channel in channels]
        spare = [place + 1 for place in range(len(rows)) if place not in places]
        return [rows[place] for place in places], _named(
            "channel", [numbers[n - 1] if numbered else n for n in spare]
        )
    coded = station_numbers(list(record.stations)) if record.slots else None
    if coded and set(coded) <= set(numbers):
        channels = coded
    elif len(rows) == len(record):
        return list(rows), ""
    elif not numbered:
        raise InputError(
            f"there are {len(rows)} rows for its {len(record)} traces. Give each row its channel"
        )
    elif record.slots:
        raise InputError(
            f"its {len(rows)} channels do not fit the record's {len(record)} stations "
            f"({some_of(record.stations, 3)}). Give each row its station"
        )
    if absent := [str(channel) for channel in channels if channel not in numbers]:
        raise InputError(
            f"there is no row for channel {some_of(absent)}. A blank receiver_x leaves a channel out"
        )
    of_others = len(record) < entry.recorded and len(rows) == entry.recorded
    others = [] if of_others else sorted(set(numbers) - set(channels))
    return [rows[numbers.index(channel)] for channel in channels], _named("channel", others)


def _named(kind: str, values: Sequence[float | str]) -> str:
    return f"{kind} {some_of([v if isinstance(v, str) else f'{v:g}' for v in values])}" if values else ""


def _one_each(rows: list[Row], keys: Sequence, kind: str) -> dict:
    found: dict = {}
    for key, row in zip(keys, rows, strict=True):
        if repr(found.setdefault(key, row).values) != repr(row.values):
            raise InputError(
                f"{_named(kind, [key])} has two different rows, on lines {found[key].line} and {row.line}"
            )
    return found


def _by_station(record: Record, rows: list[Row], *, every: bool) -> tuple[list[Row | None], str] | None:
    """By the code, with or without its network and location, or else by its number.

    Nothing if most traces have no row or, with `every`, if any has none.
    """
    if every and len({row.station for row in rows}) < len(rows):
        return None
    cells = _one_each(rows, [_code(row.station) for row in rows], "station")
    codes = list(map(_code, record.stations if len(set(record.stations)) > 1 else map(str, record.channels)))
    named = []
    for code in codes:
        parts = code.split(".")
        runs = (
            ".".join(parts[i : i + n]) for n in range(len(parts), 0, -1) for i in range(len(parts) - n + 1)
        )
        named.append(next((run for run in runs if run in cells), None))
    if len(set(named) - {None}) < len(set(codes)):
        own, theirs = station_numbers(codes), station_numbers(list(cells))
        by_number = dict(zip(theirs or (), cells, strict=False))
        counted = [by_number.get(number) for number in own or ()]
        named = max(named, counted, key=lambda keys: len(set(keys) - {None}))
    if 2 * len(set(named) - {None}) <= len(set(codes)) or (every and None in named):
        return None
    if absent := [code.upper() for code, key in zip(codes, named, strict=True) if key is None]:
        raise InputError(f"there is no row for station {some_of(absent)}. A blank receiver_x leaves it out")
    return [cells[key] for key in named], _named(
        "station", [r.station for k, r in cells.items() if k not in named]
    )


def _code(station: str) -> str:
    """Without case or leading zeros, and with points between its parts."""
    parts = re.split(r"[._\s]+", re.sub(r"^(\d+)[.,]0+$", r"\1", station.strip().casefold()))
    return ".".join(part.lstrip("0") or "0" if part.isdigit() else part for part in parts if part)
