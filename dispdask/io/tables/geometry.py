"""Geometry tables, as crews type them."""

import math
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.files import InputFile, one_file
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import SEPARATORS, Notation, is_blank, is_number, split
from dispdask.io.tables.csv_text import from_text
from dispdask.io.tables.headings import ENDS, GEOMETRY, Kind, columns_of, heading
from dispdask.io.tables.text import LEGACY_PAGES, is_legacy, sheets_of
from dispdask.io.units import DEGREES, METRES_PER, UNITS

_KEYS = ("file", "shot", "channel", "file_number", "station")
_TEXTS = ("file", "station", "date", "time")
_LONGEST_TITLE = 200
_TOTAL = re.compile(r"(?i)(totals?|sum|mean|average):?")
_STATION = re.compile(r"-?\d{1,12}([.,]\d+)?")


@dataclass(slots=True)
class Row:
    line: int
    file: str
    values: dict[str, float]  # by column, in metres; NaN for a blank
    station: str = ""
    time: str = ""  # with its date, as written


@dataclass
class GeometryTable:
    name: str
    columns: set[str]
    rows: list[Row]
    geographic: bool
    notes: list[str]
    by_file_number: bool = False  # its shots are numbered as the files are


def read_geometry(url: str, options: ReadOptions, names: set[str]) -> GeometryTable:
    """`names` are those of the survey's files, as `file_key` gives them. They tell the code page."""
    file = one_file(url)
    with blamed_on(file):
        data = bytes_of(file)
        guessing = options.encoding is None and is_legacy(data)
        best, most = None, -1
        for page in LEGACY_PAGES if guessing else (options.encoding,):
            table = table_in(file.name, sheets_of(data, page), options, GEOMETRY)
            spelled = {file_key(row.file).rpartition("/")[2] for row in table.rows if not row.file.isascii()}
            if len(spelled & names) > most:
                best, most = table, len(spelled & names)
            if most == len(spelled):
                break
        assert best is not None
        return best


def file_key(name: str) -> str:
    """A file's name without what differs between machines: case, slashes and how accents are composed."""
    return unicodedata.normalize("NFKC", name).casefold().replace("\\", "/").strip()


@contextmanager
def blamed_on(file: InputFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.name}: {error}.") from None
    except PermissionError:
        raise InputError(f"{file.name}: it cannot be read. Check the permissions.") from None


def bytes_of(file: InputFile) -> bytes:
    if not file.size:
        raise InputError("the table is empty")
    return Content(file.url, file.size).whole()


def table_in(name: str, sheets: list[list[str]], options: ReadOptions, kind: Kind) -> GeometryTable:
    for lines in sheets:
        for index, line in enumerate(lines[:_LONGEST_TITLE]):
            # Where spaces separate, a unit in brackets still belongs to the heading before it.
            splits = {mark: split(re.sub(r" +(?=[(\[])", "", line.lstrip("#")), mark) for mark in SEPARATORS}
            known = {mark: [kind.columns.get(heading(cell)[0]) for cell in splits[mark]] for mark in splits}
            # Spaces come last: they also stand inside headings.
            for mark in sorted(SEPARATORS, key=lambda mark: (mark == " ", -len(set(known[mark]) - {None}))):
                found = set(known[mark]) - {None}
                is_title = mark == " " and 3 * len(found) < 2 * len(known[mark])
                if len(found) >= kind.fewest and found & kind.needed and not is_title:
                    return _read_rows(name, splits[mark], lines, index + 1, mark, options, kind)
    raise InputError(kind.unknown)


def _read_rows(
    name: str,
    headings: list[str],
    lines: list[str],
    start: int,
    separator: str,
    options: ReadOptions,
    kind: Kind,
) -> GeometryTable:
    columns, units, notes = columns_of(name, headings, kind)
    words = [heading(text)[0] for text in headings]
    body, unused = [], []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split(line, separator)
        filled = [cell for cell in cells if not is_blank(cell)]
        if all(cell.strip("()[]").lower() in UNITS for cell in filled):
            units |= {i: UNITS[c.strip("()[]").lower()] for i, c in enumerate(cells) if not is_blank(c)}
            continue
        is_remark = line.startswith("#") and not any(map(is_number, cells[1:2]))
        is_repeat = [heading(cell)[0] for cell in cells[:2]] == words[:2]
        if is_remark or is_repeat:
            continue
        if _TOTAL.fullmatch(filled[0]):
            unused.append(str(number))
            continue
        if len(filled) < 2 and columns.get(cells.index(filled[0])) not in ("channel", "station", "time"):
            # Words alone are a remark, but a number or a file's name was meant as a row.
            unused += [str(number)] * bool(is_number(filled[0]) or re.search(r"\d\.\w{2,5}$", filled[0]))
            continue
        if (separator == " " or len(filled) < 2) and not any(re.search(r"\d", cell) for cell in cells):
            continue
        if separator == " " and not any(is_number(cell) or ":" in cell for cell in cells):
            unused.append(str(number))
            continue
        if any(cells[len(headings) :]) or (separator == " " and len(cells) <= max(columns)):
            raise InputError(
                f"line {number} has {len(cells)} cells under {len(headings)} headings. "
                "Put quotes around any name or number that holds the separator"
            )
        body.append((number, cells + [""] * (len(headings) - len(cells))))
    numeric = {index: column for index, column in columns.items() if column not in _TEXTS}
    notation = Notation((cells[index] for _, cells in body for index in numeric), separator, options.decimal)
    text_at = {column: index for index, column in columns.items() if column in _TEXTS}
    by_file_number = "file_number" in columns.values()
    renamed = {column: column.replace("_lon", "_x").replace("_lat", "_y") for column in columns.values()}
    renamed |= {"file_number": "shot"} if by_file_number else {}
    rows, file, date = [], "", ""
    for number, cells in body:
        values = {}
        for index, column in numeric.items():
            value = notation.number(cells[index], number)
            if math.isinf(value) or (column in _KEYS and value % 1 > 0):
                raise InputError(f"line {number}: {cells[index]!r} cannot be a {column}")
            values[renamed[column]] = value * (1 if column in _KEYS else METRES_PER.get(units[index], 1))
        texts = {key: from_text(cells[text_at[key]]) if key in text_at else "" for key in _TEXTS}
        # A name or a date that is written once, as in merged cells, holds for the rows below it.
        file, date = texts["file"] or file, re.split(r"[T ]0?0:00", texts["date"])[0] or date
        rows.append(Row(number, file, values, texts["station"], texts["time"] and f"{date} {texts['time']}"))
    if unused:
        notes.append(f"{name}: line {', '.join(unused[:20])} is no whole row, and is not used.")
    if not rows:
        raise InputError("the table has headings but no rows with positions")
    geographic = any(column.endswith(("_lon", "_lat")) for column in renamed) or DEGREES in (
        *units.values(),
        options.units,
    )
    table = GeometryTable(name, set(renamed.values()), rows, geographic, notes, by_file_number)
    _place_stations(table)
    return table


def _place_stations(table: GeometryTable) -> None:
    """Turn station numbers into positions: by the rows that place stations, or else by the spacing."""
    ends = [end for end in ENDS if f"{end}_x" not in table.columns and f"{end}_station" in table.columns]
    spacing = next((key for key in ("station_spacing", "receiver_spacing") if key in table.columns), None)
    if (
        "station" in table.columns
        and spacing
        and not {"receiver_x", "first_receiver_x", "x1"} & table.columns
    ):
        ends += ["receiver"] * ("first_receiver" not in ends)
    if not ends:
        return
    numbers = [
        float(row.station.replace(",", ".")) if _STATION.fullmatch(row.station) else math.nan
        for row in table.rows
    ]
    placed = {
        n: row.values
        for n, row in zip(numbers, table.rows, strict=True)
        if n == n and row.values.get("receiver_x", math.nan) == row.values.get("receiver_x")
    }
    if len(placed) < 2 and not spacing:
        raise InputError(
            f"{ends[0]}_station holds station numbers, and nothing says how far apart the stations are. "
            "Add the column station_spacing"
        )
    known = sorted(placed)
    for number, row in zip(numbers, table.rows, strict=True):
        for end in ends:
            station = number if end == "receiver" else row.values[f"{end}_station"]
            if len(known) < 2:
                row.values[f"{end}_x"] = station * abs(row.values[str(spacing)])
                continue
            at = min(max(bisect(known, station), 1), len(known) - 1)
            share = (station - known[at - 1]) / (known[at] - known[at - 1])
            for axis in ("x", "y"):
                before, after = (placed[known[i]].get(f"receiver_{axis}", math.nan) for i in (at - 1, at))
                row.values[f"{end}_{axis}"] = before + share * (after - before)
        if spacing == "station_spacing" and "first_receiver" in ends and "last_receiver" not in ends:
            row.values.setdefault("receiver_spacing", row.values[spacing])
        elif "last_receiver" in ends:
            row.values.pop("receiver_spacing", None)  # it gave the stations' spacing, and has no sign
    table.columns = table.columns - {"receiver_spacing"} | set(table.rows[0].values)
