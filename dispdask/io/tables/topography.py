"""Topography: positions along a line, and their heights."""

import re

import numpy as np

from dispdask.errors import InputError
from dispdask.io.files import one_file
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import numbers_in
from dispdask.io.tables.geometry import blamed_on, bytes_of
from dispdask.io.tables.headings import heading
from dispdask.io.tables.text import sheets_of
from dispdask.io.units import METRES_PER

_HEIGHT = re.compile(r"(z|h|elev\w*|height\w*|altitude\w*|topo\w*)$")


def read_topography(url: str, options: ReadOptions) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Positions along the line, rising, their heights, and a note on any rows that are not used."""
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
        whole = np.isfinite(points).all(axis=1)
        points = np.unique(points[whole], axis=0)
        if len(points) < 2:
            raise InputError("topography needs at least two points")
        if (repeated := np.diff(points[:, 0]) == 0).any():
            raise InputError(f"position {points[repeated.argmax(), 0]:g} has two different heights")
    blank = [line for line, used in zip(numbers.lines, whole, strict=True) if not used]
    unused = list(map(str, sorted(blank + numbers.spoilt)))
    note = f"{file.name}: line {', '.join(unused[:20])} is not used: it is not a position and a height."
    return points[:, 0], points[:, 1], [note] * bool(unused)
