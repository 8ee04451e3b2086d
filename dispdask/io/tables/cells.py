"""Cells and numbers in lines of text, whatever the separator and the decimal mark."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.limits import check_shot_size

SEPARATORS = ("\t", ";", "|", ",", " ")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014"}
_SPELLING = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "", "'": "", "\u00a0": "", "\u202f": "", "\u2009": ""}
)
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d[\d.,]{0,40}|[.,]\d{1,40})(?:[ed][-+]?\d{1,3})?|inf|infinity|nan)", re.ASCII
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SAMPLED_LINES = 40


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_blank(cell: str) -> bool:
    return cell.lower() in _MISSING


def _tidy(cell: str) -> str:
    if not cell.isascii() or "'" in cell:
        cell = unicodedata.normalize("NFKC", cell.translate(_SPELLING))
    return (cell.replace(" ", "") if _SPACED.fullmatch(cell) else cell).lower()


class Notation:
    """How a file writes numbers. Its plain cases settle those such as 1,250 that could be read two ways."""

    def __init__(self, cells: Iterable[str], separator: str, decimal: str | None) -> None:
        self.stated = {"point": ".", "comma": ",", None: ""}[decimal]
        tidied = (_tidy(cell) for cell in cells)
        seen = {_evident_mark(cell) for cell in tidied if _NUMBER.fullmatch(cell)} - {""}
        self.marks = {self.stated} if self.stated else seen or ({".", ","} if separator == ";" else {"."})
        if len(seen) == 2 and not self.stated:
            self.marks = {"."}

    def number(self, cell: str, line: int) -> float:
        """NaN for a blank."""
        if is_blank(cell):
            return math.nan
        text = _tidy(cell)
        if _NUMBER.fullmatch(text):
            mark = _evident_mark(text) or self.stated or ("," if "," in text else ".")
            if not _evident_mark(text) and mark in text and mark not in self.marks:
                raise InputError(
                    f"line {line}: {cell!r} could hold a decimal mark or a thousands separator; "
                    "give --decimal point or --decimal comma"
                )
            grouping = "," if mark == "." else "."
            whole = text.partition(mark)[0]
            if grouping not in text or (
                _GROUPED[grouping].fullmatch(whole) and grouping not in text[len(whole) :]
            ):
                try:
                    return float(text.replace(grouping, "").replace(mark, ".").replace("d", "e"))
                except ValueError:
                    pass
        raise InputError(f"line {line}: {cell[:40]!r} is not a number")


def _evident_mark(text: str) -> str:
    """The decimal mark that a number must have been written with, if it shows."""
    last = max(".,", key=text.rfind)
    if last not in text:
        return ""
    if _GROUPED[last].fullmatch(text):
        return "" if text.count(last) == 1 else ".,".replace(last, "")
    return last


class Numbers(NamedTuple):
    values: np.ndarray  # (row, column); NaN for a blank
    headings: list[str]  # one a column, maybe empty
    damage: str  # set if the last row is cut short
    lines: list[int]  # of each row, from 1
    spoilt: list[int]  # lines before and after the rows that look like one with a bad cell


class _Shape(NamedTuple):
    separator: str
    width: int  # without the labels
    labels: frozenset[int]  # columns of remarks or names

    def cells(self, line: str) -> list[str]:
        cells = split(line, self.separator)
        return (
            [cell for index, cell in enumerate(cells) if index not in self.labels] if self.labels else cells
        )


def holds_numbers(lines: list[str]) -> bool:
    return _shape([line for line in lines if _has_content(line)]) is not None


def numbers_in(lines: list[str], decimal: str | None, least_rows: int) -> Numbers | None:
    """The block of numbers between any title lines and any closing remarks, or None if there is none."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if _has_content(line)]
    shape = _shape([line for _, line in numbered]) if len(numbered) >= least_rows else None
    if shape is None:
        return None
    width = shape.width
    first = next(i for i, (_, line) in enumerate(numbered) if _is_row(shape.cells(line), width))
    while first and _is_spoilt_row(shape.cells(numbered[first - 1][1]), width):
        first -= 1
    last = next((i for i in reversed(range(len(numbered))) if _has_numbers(shape.cells(numbered[i][1]))), 0)
    body = numbered[first : last + 1]
    if len(body) < least_rows:
        return None
    outside = (*numbered[:first], *numbered[last + 1 :])
    spoilt = [number for number, line in outside if _may_be_row(shape.cells(line), width)]
    damage = ""
    closing = shape.cells(body[-1][1])
    if len(closing) < width or not (is_number(closing[width - 1]) or is_blank(closing[width - 1])):
        damage = f"the file is truncated: it ends in the middle of line {body.pop()[0]}"
    check_shot_size(*sorted((width, len(body))))
    values = _values(body, shape, decimal)
    headings = _headings([line for line in lines[: body[0][0] - 1] if line.strip()], shape)
    # An empty margin is no channel, though a column that spells out NaN is one.
    for cell in shape.cells(body[0][1])[: width - 1]:
        if cell or headings[0] or not np.isnan(values[:, 0]).all():
            break
        values, headings = values[:, 1:], headings[1:]
    return Numbers(values, headings, damage, [number for number, _ in body], spoilt)


def _has_content(line: str) -> bool:
    bare = line.strip(' \t;,|"\u00a0')
    is_remark = bare.startswith(("#", "%", "//")) and not _SHEET_ERROR.match(bare)
    return bool(bare) and not is_remark


def _has_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _is_row(cells: list[str], width: int) -> bool:
    fits = len(cells) >= width and not any(cells[width:])
    return fits and all(is_number(cell) or is_blank(cell) for cell in cells) and any(map(is_number, cells))


def _is_spoilt_row(cells: list[str], width: int) -> bool:
    """Numbers but for a fault, unlike a heading such as "time, 1, 2, 3", where the word has no digit."""
    words = [cell for cell in cells if not is_number(cell) and not is_blank(cell)]
    is_fault = len(words) == 1 and (_SHEET_ERROR.match(words[0]) or re.search(r"\d\W*$", words[0]))
    return len(cells) == width > 2 and _has_numbers(cells) and bool(is_fault)


def _may_be_row(cells: list[str], width: int) -> bool:
    """Unlike a title such as "Line 1", or a date or a count of rows, which stands alone."""
    filled = [cell for cell in cells if cell]
    if not 1 < len(filled) <= width + 1 or not any(map(is_number, filled)):
        return False
    return bool(re.search(r"[\d#]", filled[0])) or len(filled[0]) < 4


def _shape(lines: list[str]) -> _Shape | None:
    """The separator and the columns, from lines spread over the later part of the text."""
    later = lines[len(lines) // 3 :]
    sample = later[:: max(1, len(later) // _SAMPLED_LINES)]
    for separator, has_labels in [(mark, False) for mark in SEPARATORS] + [
        (mark, True) for mark in SEPARATORS[:-1]
    ]:
        if separator != " " and 2 * sum(separator in line for line in sample) <= len(sample):
            continue
        shape = _Shape(separator, 0, _labels(sample, separator) if has_labels else frozenset())
        rows = [cells for cells in map(shape.cells, sample) if _is_row(cells[:200], min(len(cells), 200))]
        if 2 * len(rows) > len(sample):
            widths = sorted(max(i for i, cell in enumerate(cells, 1) if cell) for cells in rows)
            shape = shape._replace(width=widths[len(widths) // 2])
            is_table = shape.width > len(shape.labels) and any(_is_row(cells, shape.width) for cells in rows)
            return shape if is_table else None
    return None


def _labels(sample: list[str], separator: str) -> frozenset[int]:
    columns = zip_longest(*(split(line, separator)[:200] for line in sample), fillvalue="")
    return frozenset(
        index
        for index, cells in enumerate(columns)
        if not any(map(is_number, cells)) and not all(map(is_blank, cells))
    )


def _values(body: list[tuple[int, str]], shape: _Shape, decimal: str | None) -> np.ndarray:
    separator, width, _ = shape
    sample = body[:: max(1, len(body) // _SAMPLED_LINES)]
    notation = Notation((cell for _, line in sample for cell in shape.cells(line)[:200]), separator, decimal)
    values = np.empty((len(body), width))
    for row, (number, line) in zip(values, body, strict=True):
        has_points = "." in line
        is_plain = notation.marks != {","} or separator == "," or has_points
        cells = shape.cells(line if is_plain else line.replace(",", "."))
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {number} has {len(cells)} value(s), but the others have {width}")
        if "." in notation.marks or not has_points:
            with suppress(ValueError):
                row[:] = cells[:width]
                continue
        row[:] = [notation.number(cell, number) for cell in shape.cells(line)[:width]]
    return values


def _headings(titles: list[str], shape: _Shape) -> list[str]:
    """The names above the columns, joined with a line of units if there is one."""
    rows, width = [], shape.width
    for line in titles[-2:]:
        line = line.lstrip("#% ")
        cells = shape.cells(line)
        if shape.separator == " " and len(cells) != width:
            cells = shape.cells(re.sub(r"\s+(?=[(\[]|\d+(\s|$))", "_", " ".join(line.split())))
        if len(cells) >= width and not any(cells[width:]) and (width < 3 or sum(map(bool, cells)) > 1):
            rows.append(cells[:width])
    if not rows and titles and re.match(r"\W*time", titles[-1], re.IGNORECASE):
        return [" ".join(titles[-1].split()[:2]), *[""] * (width - 1)]
    return [" ".join(parts).strip() for parts in zip(*rows, strict=True)] or [""] * width
