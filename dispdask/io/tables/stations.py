"""Tables of where the stations of a noise record stood."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import one_file
from dispdask.io.limits import MAX_COORDINATE
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import SEPARATORS, Notation, is_blank, is_number, split
from dispdask.io.tables.csv_text import from_text
from dispdask.io.tables.geometry import blamed_on, bytes_of
from dispdask.io.tables.headings import heading
from dispdask.io.tables.text import sheets_of
from dispdask.io.units import DEGREES, METRES_PER, UNITS

_ALIASES = {
    "station": "station stations sta stn name code id node sensor receiver geophone channel chan ch trace",
    "file": "file files filename path",
    "x": "x e east easting position distance",
    "y": "y n north northing",
    "z": "z h elevation elev height altitude alt",
    "lon": "lon long lng longitude stlo",
    "lat": "lat latitude stla",
}
_COLUMNS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
# Such as station_name, receiver_x, utm_easting and x_coord.
_TRIMMINGS = re.compile(
    "^(station|receiver|sensor|node|utm|map|local|coord)|(name|code|id|number|no|coord(inate)?)$"
)
_LONGEST_TITLE = 200
EXAMPLE = "Give a row a station: station (or file), x, y and optionally z; or station, lon, lat"


@dataclass
class Stations:
    name: str
    stations: list[str]  # each row's station, or nothing
    files: list[str]  # each row's file, or nothing
    places: np.ndarray  # (row, 3), in metres or degrees; NaN for a blank
    geographic: bool


def read_stations(url: str, options: ReadOptions) -> Stations:
    file = one_file(url)
    with blamed_on(file):
        sheets = sheets_of(bytes_of(file), options.encoding)
        for find in (_headed, _bare):
            for lines in sheets:
                if found := find(lines):
                    return _read_rows(file.name, lines, *found, options)
        raise InputError(f"it is no table of stations. {EXAMPLE}")


def _column(text: str) -> str | None:
    word = heading(text)[0]
    return _COLUMNS.get(word) or _COLUMNS.get(_TRIMMINGS.sub("", word))


def _headed(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The first row, the separator and the headings."""
    for index, line in enumerate(lines[:_LONGEST_TITLE]):
        for mark in SEPARATORS:
            cells = split(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ")), mark)
            found = [column for column in map(_column, cells) if column]
            is_title = mark == " " and 2 * len(found) <= len(cells)
            if len(set(found)) > 1 and {"x", "lon"} & set(found) and not is_title:
                if not {"station", "file"} & set(found):
                    # The names are under a heading that is blank or unknown.
                    unknown = next((i for i, cell in enumerate(cells) if not _column(cell)), None)
                    if unknown is None:
                        raise InputError(f"no column names the stations. {EXAMPLE}")
                    cells[unknown] = "station"
                return index + 1, mark, cells
    return None


def _bare(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Without a heading, the columns are the name, x, y and z."""
    filled = [(i, line) for i, line in enumerate(lines) if line.strip(" \t;,|") and line[0] not in "#%"]
    for mark in SEPARATORS:
        rows = [(index, _trimmed(split(line, mark))) for index, line in filled]
        rows = [(index, cells) for index, cells in rows if len(cells) > 1 and is_number(cells[1])]
        if 2 * len(rows) > len(filled):
            first, width = rows[0][0], max(len(cells) for _, cells in rows)
            above = next((line for index, line in reversed(filled) if index < first), "")
            if len(_trimmed(split(above, mark))) == width and mark != " ":
                raise InputError(f"the heading {above.strip()!r} is not understood. {EXAMPLE}")
            numeric = next((i for i, cell in enumerate(rows[0][1][1:]) if not is_number(cell)), width - 1)
            if numeric > 3:
                raise InputError(f"it has {width} columns and no heading. {EXAMPLE}")
            return first, mark, ["station", *"xyz"[:numeric], *[""] * (width - 1 - numeric)]
    return None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index for index, cell in enumerate(cells, 1) if cell), default=0)]


def _read_rows(
    name: str, lines: list[str], start: int, separator: str, headings: list[str], options: ReadOptions
) -> Stations:
    columns: dict[str, int] = {}
    # The plainest heading wins, as "station" over "id" or "channel".
    rank = {alias: index for index, alias in enumerate(_COLUMNS)}
    for index in sorted(range(len(headings)), key=lambda i: rank.get(heading(headings[i])[0], 0.5)):
        column = _column(headings[index])
        if column in columns and column != "station":
            raise InputError(f"two columns stand for {column}. Remove or rename {headings[index]!r}")
        if column:
            columns.setdefault(column, index)
    units = {index: heading(text)[1] for index, text in enumerate(headings)}
    # Metres are surer than degrees where a table has both.
    axes = (
        ("x", "y", "z")
        if "x" in columns and ("y" in columns or "lon" not in columns)
        else ("lon", "lat", "z")
    )
    if axes[0] == "lon" and "lat" not in columns:
        raise InputError(f"it has longitudes but no latitudes. {EXAMPLE}")
    body = []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split(line, separator)
        filled = [cell for cell in cells if not is_blank(cell)]
        if all(cell.strip("()[]").lower() in UNITS for cell in filled):
            units |= {i: UNITS[c.strip("()[]").lower()] for i, c in enumerate(cells) if not is_blank(c)}
        elif line[0] not in "#%" and len(filled) > 1 and any(re.search(r"\d", cell) for cell in filled[1:]):
            if any(cells[len(headings) :]):
                raise InputError(
                    f"line {number} has {len(cells)} cells under {len(headings)} columns. "
                    "Put quotes around any name or number that holds the separator"
                )
            body.append((number, cells + [""] * (len(headings) - len(cells))))
    if not body:
        raise InputError("the table has headings but no rows with positions")
    numeric = {axis: columns[key] for axis, key in enumerate(axes) if key in columns}
    notation = Notation((cells[i] for _, cells in body for i in numeric.values()), separator, options.decimal)
    places = np.tile([np.nan, 0, np.nan], (len(body), 1))
    for place, (number, cells) in zip(places, body, strict=True):
        for axis, index in numeric.items():
            place[axis] = notation.number(cells[index], number) * METRES_PER.get(units[index], 1)
            if math.fabs(place[axis]) > MAX_COORDINATE:
                raise InputError(f"line {number}: {cells[index]!r} cannot be a position")
    geographic = axes[0] == "lon" or DEGREES in units.values()
    if geographic and (np.abs(places[:, 1]) > 90).any():
        raise InputError("a latitude is beyond 90 degrees. Check the order of the columns")
    stations, files = (
        [from_text(cells[columns[key]]) if key in columns else "" for _, cells in body]
        for key in ("station", "file")
    )
    return Stations(name, stations, files, places, geographic)
