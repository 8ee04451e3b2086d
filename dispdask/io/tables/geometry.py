"""Geometry tables and topography, as crews type them."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.files import InputFile, one_file
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import SEPARATORS, Notation, is_blank, is_number, numbers_in, split
from dispdask.io.tables.csv_text import from_text
from dispdask.io.tables.text import LEGACY_PAGES, is_legacy, sheets_of
from dispdask.io.units import DEGREES, METRES_PER, UNITS

_ENDS = {
    "source": "source shot src s sp shotpoint",
    "receiver": "receiver rec rcv geophone group g r",
    "first_receiver": "firstreceiver firstgeophone firstchannel",
    "last_receiver": "lastreceiver lastgeophone lastchannel",
}
_AXES = {
    "x": "x position pos location easting distance",
    "y": "y northing",
    "z": "z elevation elev height altitude",
    "lon": "lon long longitude",
    "lat": "lat latitude",
}
_PLAIN = {
    "file": "file filename files name shotfile recordfile path sourcefile",
    "shot": "shot record ffid fldr shotnumber shotno recordnumber recordno",
    "channel": "channel trace chan ch channelnumber channelno tracenumber traceno",
    "receiver_spacing": "receiverspacing spacing dx geophonespacing receiverinterval groupinterval",
    "x1": "x1",
    "source_x": "source",
    "first_receiver_x": "firstreceiver firstgeophone",
    "last_receiver_x": "lastreceiver lastgeophone",
    "receiver_x": "x",
    "receiver_y": "y",
    "receiver_z": "z elevation",
}
# Headings are compared without case, spaces and punctuation.
_COLUMNS = {alias: name for name, aliases in _PLAIN.items() for alias in aliases.split()} | {
    alias: f"{end}_{axis}"
    for (end, ends), (axis, axes) in product(_ENDS.items(), _AXES.items())
    for one, other in product(ends.split(), axes.split())
    for alias in (one + other, other + one)
    if alias not in _PLAIN["x1"]
}
_KEYS = ("file", "shot", "channel")
_REMARK = re.compile("note|comment|remark|date|time|operator|observer|stack|unnamed|^$|^id$|^index$")
_HEIGHT = re.compile(r"(z|h|elev\w*|height\w*|altitude\w*|topo\w*)$")
_LONGEST_TITLE = 200
EXAMPLE = "file, source_x, first_receiver_x, receiver_spacing; or file, channel, source_x, receiver_x"


@dataclass(slots=True)
class Row:
    line: int
    file: str
    values: dict[str, float]  # by column, in metres; NaN for a blank


@dataclass
class GeometryTable:
    name: str
    columns: set[str]
    rows: list[Row]
    geographic: bool
    notes: list[str]


def read_geometry(url: str, options: ReadOptions, names: set[str]) -> GeometryTable:
    """`names` are those of the survey's files, as `file_key` gives them. They tell the code page."""
    file = one_file(url)
    with blamed_on(file):
        data = bytes_of(file)
        guessing = options.encoding is None and is_legacy(data)
        best, most = None, -1
        for page in LEGACY_PAGES if guessing else (options.encoding,):
            table = _table(file.name, sheets_of(data, page), options)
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


def read_topography(url: str, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Positions along the line, rising, and their heights."""
    file = one_file(url)
    with blamed_on(file):
        sheets = sheets_of(bytes_of(file), options.encoding)
        numbers = next(filter(None, (numbers_in(lines, options.decimal, 2) for lines in sheets)), None)
        if numbers is None or numbers.values.shape[1] < 2:
            raise InputError("topography needs two columns of numbers, position and height, and two rows")
        if numbers.damage:
            raise InputError(numbers.damage)
        headings = [heading(text) for text in numbers.headings]
        heights = [i for i, (word, _) in enumerate(headings) if _HEIGHT.match(word)]
        places = [i for i, (word, _) in enumerate(headings) if re.match("x$|pos|dist|chain", word)]
        if len(headings) == 2:
            chosen = [1, 0] if heights == [0] or places == [1] else [0, 1]
        elif heights and places:
            chosen = [places[0], heights[0]]
        else:
            raise InputError(f"it has {len(headings)} columns; head two of them position and height")
        points = numbers.values[:, chosen] * [METRES_PER.get(headings[i][1], 1.0) for i in chosen]
        points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        if len(points) < 2:
            raise InputError("topography needs at least two points")
        if (repeated := np.diff(points[:, 0]) == 0).any():
            raise InputError(f"position {points[repeated.argmax(), 0]:g} has two different heights")
        return points[:, 0], points[:, 1]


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


def heading(text: str) -> tuple[str, str]:
    """A heading's letters, and the unit that ends it, if any."""
    words = re.findall(r"[^\W_]+", text.casefold())
    unit = UNITS[words.pop()] if len(words) > 1 and words[-1] in UNITS else ""
    if unit and len(words) > 1 and words[-1] == "in":
        words.pop()
    return "".join(words), unit


def _table(name: str, sheets: list[list[str]], options: ReadOptions) -> GeometryTable:
    for lines in sheets:
        for index, line in enumerate(lines[:_LONGEST_TITLE]):
            # Where spaces separate, a unit in brackets still belongs to the heading before it.
            splits = {mark: split(re.sub(r" +(?=[(\[])", "", line.lstrip("#")), mark) for mark in SEPARATORS}
            known = {mark: [_COLUMNS.get(heading(cell)[0]) for cell in splits[mark]] for mark in splits}
            # Spaces come last: they also stand inside headings.
            for mark in sorted(SEPARATORS, key=lambda mark: (mark == " ", -len(set(known[mark]) - {None}))):
                found = set(known[mark]) - {None}
                is_title = mark == " " and 3 * len(found) < 2 * len(known[mark])
                if len(found) > 1 and found - set(_KEYS) and not is_title:
                    return _read_rows(name, splits[mark], lines, index + 1, mark, options)
    raise InputError(f"no line names the columns of a geometry table. Head them {EXAMPLE}")


def _read_rows(
    name: str, headings: list[str], lines: list[str], start: int, separator: str, options: ReadOptions
) -> GeometryTable:
    columns, units, notes = _columns(name, headings)
    words = [heading(text)[0] for text in headings]
    body = []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split(line, separator)
        filled = [cell for cell in cells if not is_blank(cell)]
        if all(cell.strip("()[]").lower() in UNITS for cell in filled):
            units |= {i: UNITS[c.strip("()[]").lower()] for i, c in enumerate(cells) if not is_blank(c)}
            continue
        is_remark = line.startswith("#") and not any(map(is_number, cells[1:2]))
        is_repeat = [heading(cell)[0] for cell in cells[:2]] == words[:2]
        if (
            is_remark
            or is_repeat
            or (len(filled) < 2 and columns.get(cells.index(filled[0])) not in ("channel",))
        ):
            continue
        if separator == " " and not any(map(is_number, cells)):
            continue
        if any(cells[len(headings) :]) or (separator == " " and len(cells) <= max(columns)):
            raise InputError(
                f"line {number} has {len(cells)} cells under {len(headings)} headings. "
                "Put quotes around any name or number that holds the separator"
            )
        body.append((number, cells + [""] * (len(headings) - len(cells))))
    numeric = {index: column for index, column in columns.items() if column != "file"}
    notation = Notation((cells[index] for _, cells in body for index in numeric), separator, options.decimal)
    file_at = next((index for index, column in columns.items() if column == "file"), None)
    renamed = {column: column.replace("_lon", "_x").replace("_lat", "_y") for column in columns.values()}
    rows, file = [], ""
    for number, cells in body:
        values = {}
        for index, column in numeric.items():
            value = notation.number(cells[index], number)
            if math.isinf(value) or (column in _KEYS and value % 1 > 0):
                raise InputError(f"line {number}: {cells[index]!r} cannot be a {column}")
            values[renamed[column]] = value * (1 if column in _KEYS else METRES_PER.get(units[index], 1))
        if file_at is not None:
            # A name written once, as in merged cells, holds for the rows below it.
            file = from_text(cells[file_at]) or file
        rows.append(Row(number, file, values))
    if not rows:
        raise InputError("the table has headings but no rows with positions")
    geographic = any(old != new for old, new in renamed.items()) or DEGREES in (
        *units.values(),
        options.units,
    )
    return GeometryTable(name, set(renamed.values()), rows, geographic, notes)


def _columns(name: str, headings: list[str]) -> tuple[dict[int, str], dict[int, str], list[str]]:
    """The known columns and their units by place, and a note on each of the others."""
    columns: dict[int, str] = {}
    units, notes = {}, []
    for index, text in enumerate(headings):
        word, units[index] = heading(text)
        if word not in _COLUMNS:
            if not _REMARK.search(word):
                nearest = [_COLUMNS[alias] for alias in get_close_matches(word, _COLUMNS, 1, 0.75)]
                hint = f" Is it meant as {nearest[0]}?" if nearest else ""
                notes.append(f"{name}: the column {text!r} is not known, and is not used.{hint}")
        elif _COLUMNS[word] in columns.values():
            raise InputError(f"two columns stand for {_COLUMNS[word]}. Remove or rename {text!r}")
        else:
            columns[index] = _COLUMNS[word]
    # Metres are surer than degrees where a table has both.
    if {"receiver_x", "first_receiver_x"} & set(columns.values()):
        columns = {
            index: column for index, column in columns.items() if not column.endswith(("_lon", "_lat"))
        }
    return columns, units, notes
