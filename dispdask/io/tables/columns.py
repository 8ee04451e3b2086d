"""A table whose columns are found by their headings, as people type it or a spreadsheet saves it."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.files import one_file
from dispdask.io.tables.cells import SEPARATORS, Notation, is_blank, is_number, split
from dispdask.io.tables.csv_text import from_text
from dispdask.io.tables.text import sheets_of
from dispdask.io.units import METRES_PER, UNITS

_LONGEST_TITLE = 200
# What a spreadsheet's last row may be called.
_SUMS = ("total", "totals", "sum", "mean", "average")
_LENGTHS = {alias: METRES_PER[unit] for alias, unit in UNITS.items() if unit in METRES_PER}
# What may end a heading, without its punctuation, and the factor to SI units.
_SCALES = {
    "length": _LENGTHS | {"mbgl": 1.0},
    "speed": {
        a + per: scale for a, scale in _LENGTHS.items() for per in ("s", "sec", "ps", "s1", "persecond")
    }
    | {"fps": METRES_PER["ft"]},
    "slowness": {f"s{alias}": 1 / scale for alias, scale in _LENGTHS.items()},
    "frequency": {"hz": 1.0, "khz": 1000.0},
    "time": {"s": 1.0, "sec": 1.0, "ms": 0.001},
}


class Column(NamedTuple):
    aliases: str  # headings in lower case, without spaces and punctuation
    kind: str = "number"  # "text", "number", or a quantity that may have a unit


class Table(NamedTuple):
    """`cells` has the columns that were found, by name."""

    lines: list[int]  # of each row in the file
    cells: dict[str, list[str]]
    scales: dict[str, float]
    notation: Notation

    def number(self, name: str, cell: str, line: int) -> float:
        """In SI units; NaN for a blank."""
        value = self.notation.number(cell, line)
        if math.isinf(value):
            raise InputError(f"line {line}: {cell!r} cannot be a {name}")
        return value * self.scales[name]

    def numbers(self, name: str) -> list[float]:
        """All NaN if there is no such column."""
        if name not in self.cells:
            return [math.nan] * len(self.lines)
        return [
            self.number(name, cell, line) for cell, line in zip(self.cells[name], self.lines, strict=True)
        ]

    def texts(self, name: str) -> list[str]:
        return [from_text(cell) for cell in self.cells.get(name, [""] * len(self.lines))]


@contextmanager
def table_sheets(url: str) -> Iterator[list[list[str]]]:
    """The lines of each sheet. An InputError that is raised meanwhile gets the file's name."""
    file = one_file(url)
    try:
        if not file.size:
            raise InputError("the table is empty")
        yield sheets_of(Content(file.url, file.size).whole(), None)
    except InputError as error:
        raise InputError(f"{file.name}: {str(error).rstrip('.')}.") from None
    except PermissionError:
        raise InputError(f"{file.name}: it cannot be read. Check the permissions.") from None


def table_in(
    sheets: list[list[str]], columns: Mapping[str, Column], decimal: str | None = None
) -> Table | None:
    """What lies under the first line that names at least two of the columns; None if no line does."""
    for lines in sheets:
        for index, line in enumerate(lines[:_LONGEST_TITLE]):
            # Where spaces separate, a unit in brackets still belongs to the heading before it.
            joined = re.sub(r" +(?=[(\[])", "", line.lstrip("#%"))
            headings = {mark: split(joined, mark) for mark in SEPARATORS}
            named = {mark: [_named(cell, columns) for cell in cells] for mark, cells in headings.items()}
            counts = {mark: len(set(found) - {None}) for mark, found in named.items()}
            # Spaces come last: they also stand inside headings, and between the words of a title.
            for mark in sorted(SEPARATORS, key=lambda mark: (mark == " ", -counts[mark])):
                if counts[mark] > 1 and (mark != " " or 3 * counts[mark] >= 2 * len(named[mark])):
                    return _rows(headings[mark], lines, index + 1, mark, columns, decimal)
    return None


def _letters(text: str) -> str:
    return "".join(re.findall(r"[^\W_]+", text.casefold()))


def _named(heading: str, columns: Mapping[str, Column]) -> tuple[str, float] | None:
    """The column that a heading stands for, and the factor of its unit."""
    letters = _letters(heading)
    for name, column in columns.items():
        if letters in column.aliases.split():
            return name, 1.0
    for name, column in columns.items():
        for alias in (alias for alias in column.aliases.split() if letters.startswith(alias)):
            unit, scales = letters[len(alias) :], _SCALES.get(column.kind, {})
            if scale := scales.get(unit) or scales.get(unit.removeprefix("in")):
                return name, scale
    return None


def _rows(
    headings: list[str],
    lines: list[str],
    start: int,
    mark: str,
    columns: Mapping[str, Column],
    decimal: str | None,
) -> Table:
    places: dict[str, int] = {}
    scales: dict[str, float] = {}
    for index, heading in enumerate(headings):
        if found := _named(heading, columns):
            if found[0] in places:
                raise InputError(f"two columns stand for {found[0]}. Remove or rename {heading!r}")
            places[found[0]], scales[found[0]] = index, found[1]
    numeric = [name for name in places if columns[name].kind != "text"]
    body: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split(line, mark)
        filled = [cell for cell in cells if not is_blank(cell)]
        padded = cells + [""] * (len(headings) - len(cells))
        units = {n: _SCALES.get(columns[n].kind, {}).get(_letters(padded[places[n]])) for n in numeric}
        if any(units.values()) and not any(map(is_number, filled)):
            scales |= {name: scale for name, scale in units.items() if scale}
            continue
        is_remark = line.startswith(("#", "%")) and not any(map(is_number, cells[1:2]))
        is_repeat = list(map(_letters, cells[:2])) == list(map(_letters, headings[:2]))
        is_words = not any(map(is_number, filled)) and (mark == " " or len(filled) < 2)
        if is_remark or is_repeat or is_words or _letters(cells[0]) in _SUMS:
            continue
        if any(cells[len(headings) :]) or (mark == " " and len(cells) <= max(places.values())):
            raise InputError(
                f"line {number} has {len(cells)} cells under {len(headings)} headings. "
                "Put quotes around any name or number that holds the separator"
            )
        body.append((number, padded))
    if not body:
        raise InputError("the table has headings but no rows")
    by_name = {name: [row[index] for _, row in body] for name, index in places.items()}
    notation = Notation((cell for name in numeric for cell in by_name[name]), mark, decimal)
    return Table([number for number, _ in body], by_name, scales, notation)
