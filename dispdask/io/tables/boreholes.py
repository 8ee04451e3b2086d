"""A table of boreholes: depths to rock, logs of Vs, or both."""

import math
import re
from itertools import pairwise
from typing import Any

from dispdask.errors import InputError
from dispdask.io.tables.columns import Column, Table, table_in, table_sheets

_COLUMNS = {
    "name": Column(
        "name borehole boreholeid boreholename boreholeno hole holeid bh bhid id well boring locaid", "text"
    ),
    "line": Column("line lineno linenumber"),
    "position": Column("position pos distance chainage station", "length"),
    "x": Column("x mapx mapxm easting eastingm east xm lon long longitude"),
    "y": Column("y mapy mapym northing northingm north ym lat latitude"),
    "bedrock": Column(
        "bedrock rock rockhead depthtorock depthtobedrock depthtorockhead bedrockdepth rockdepth "
        "rockheaddepth topofrock topofbedrock",
        "length",
    ),
    "top": Column("top from depthfrom fromdepth topdepth depthtop", "length"),
    "bottom": Column("bottom to base depthto todepth bottomdepth depthbottom basedepth depthbase", "length"),
    "depth": Column("depth z", "length"),
    "vs": Column("vs velocity shearvelocity shearwavevelocity swavevelocity", "speed"),
}
_EXAMPLE = "name, position_m, bedrock_m; or name, position_m, top_m, bottom_m, vs_m_s"
_NOT_REACHED = re.compile(r"no( rock)?|not (reached|found|met|encountered|proven)|n\.?[er]\.?", re.IGNORECASE)
# No soil or rock lies outside these (m/s). The lower catches values given in km/s.
_VS_RANGE = (15.0, 6000.0)


def read_boreholes(url: str, decimal: str | None = None) -> list[dict[str, Any]]:
    """Each borehole's name, place, depth to rock and log, as far as they are given."""
    with table_sheets(url) as sheets:
        table = table_in(sheets, _COLUMNS, decimal)
        if table is None:
            raise InputError(f"no line names the columns of a table of boreholes. Head them {_EXAMPLE}")
        return _boreholes(_understood(table))


def _understood(table: Table) -> Table:
    """Alone, x is the position along the line, and without Vs, a depth is that of the rock."""
    have = set(table.cells)
    renamed = {"x": "position"} if not have & {"y", "position"} else {}
    renamed |= {"depth": "bedrock"} if not have & {"vs", "bedrock"} else {}
    cells = {renamed.get(name, name): column for name, column in table.cells.items()}
    scales = {renamed.get(name, name): scale for name, scale in table.scales.items()}
    if "position" not in cells and not {"x", "y"} <= set(cells):
        raise InputError("it does not say where the boreholes are. Add position_m, or map_x and map_y")
    if "bedrock" not in cells and not ("vs" in cells and {"top", "bottom", "depth"} & set(cells)):
        raise InputError(f"it has neither a depth to rock nor Vs by depth. Head its columns {_EXAMPLE}")
    return table._replace(cells=cells, scales=scales)


def _boreholes(table: Table) -> list[dict[str, Any]]:
    numbers = {name: table.numbers(name) for name in _COLUMNS if name not in ("name", "bedrock")}
    holes: dict[Any, dict[str, Any]] = {}
    key: Any = None
    for row, (line, name) in enumerate(zip(table.lines, table.texts("name"), strict=True)):
        given = {column: values[row] for column, values in numbers.items() if not math.isnan(values[row])}
        facts = {
            f"map_{c}" if c in "xy" else c: given[c] for c in ("line", "position", "x", "y") if c in given
        }
        # A name or a place written once, as in merged cells, holds for the rows below it.
        key = name or tuple(facts.values()) or key
        key = next((k for k, h in holes.items() if not name and facts and facts.items() <= h.items()), key)
        hole = holes.setdefault(key, {"name": name or f"Borehole {len(holes) + 1}", "log": [], "first": line})
        for fact, value in (facts | _rock(table, row)).items():
            if hole.setdefault(fact, value) != value:
                raise InputError(
                    f"line {line}: {hole['name']} has two values of {fact}, {hole[fact]:g} and {value:g}"
                )
        if "vs" in given:
            hole["log"].append((line, given))
    for hole in holes.values():
        line = hole.pop("first")
        if "position" not in hole and not {"map_x", "map_y"} <= set(hole):
            raise InputError(f"line {line}: {hole['name']} has no position")
        if hole.get("line", 1) < 1 or hole.get("line", 1) % 1:
            raise InputError(f"line {line}: lines are whole numbers from 1, not {hole['line']:g}")
        hole["log"] = _log(hole["log"])
    return list(holes.values())


def _rock(table: Table, row: int) -> dict[str, float]:
    """A depth such as >20 says that the hole ended there without meeting rock."""
    cell, line = table.cells["bedrock"][row] if "bedrock" in table.cells else "", table.lines[row]
    if not cell or _NOT_REACHED.fullmatch(cell):
        return {}
    depth = table.number("bedrock", cell.lstrip(">\u2265= "), line)
    if depth < 0:
        raise InputError(f"line {line}: the depth to rock is {cell}. Give depths below the ground, from 0")
    return {} if math.isnan(depth) else {"deeper_than" if cell[0] in ">\u2265" else "bedrock": depth}


def _log(rows: list[tuple[int, dict[str, float]]]) -> list[tuple[float, float, float]]:
    """(top, bottom, Vs). A value at a depth holds halfway to the next; a missing edge is the neighbour's."""
    ordered = []
    for line, given in rows:
        depths = [given[name] for name in ("top", "depth", "bottom") if name in given]
        if not depths or min(depths) < 0:
            raise InputError(f"line {line}: Vs needs a depth below the ground, from 0")
        if not _VS_RANGE[0] < given["vs"] < _VS_RANGE[1]:
            raise InputError(
                f"line {line}: no ground has a Vs of {given['vs']:g} m/s. Put the unit in the heading"
            )
        ordered.append((depths[0], line, given))
    ordered.sort(key=lambda row: row[0])
    edges = [
        upper.get("bottom", lower.get("top", (above + below) / 2))
        for (above, _, upper), (below, _, lower) in pairwise(ordered)
    ]
    log: list[tuple[float, float, float]] = []
    for index, (depth, line, given) in enumerate(ordered):
        first = 0.0 if "bottom" in given or not edges else max(0.0, 2 * depth - edges[0])
        top = given.get("top", edges[index - 1] if index else first)
        last = max(2 * depth - top, 1.25 * top, top + 0.5)
        bottom = given.get("bottom", edges[index] if index < len(edges) else last)
        if bottom <= top or (log and top < log[-1][1]):
            raise InputError(
                f"line {line}: the layer from {top:g} to {bottom:g} m is empty or overlaps another"
            )
        log.append((top, bottom, given["vs"]))
    return log
