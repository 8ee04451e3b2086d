"""Cells and numbers in lines of text, whatever the separator and the decimal mark."""

import csv
import math
import re
from collections.abc import Iterable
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
    return (cell.replace(" ", "") if _SPACED.fullmatch(cell) else cell).translate(_SPELLING).lower()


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


def holds_numbers(lines: list[str], least_rows: int) -> bool:
    return _shape([line for line in lines if _has_content(line)], least_rows) is not None


def numbers_in(lines: list[str], decimal: str | None, least_rows: int) -> Numbers | None:
    """The block of numbers between any title lines and any closing remarks, or None if there is none."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if _has_content(line)]
    shape = _shape([line for _, line in numbered], least_rows)
    if shape is None:
        return None
    separator, width = shape
    first = next(i for i, (_, line) in enumerate(numbered) if _is_row(split(line, separator), width))
    last = next(i for i in reversed(range(len(numbered))) if _has_numbers(split(numbered[i][1], separator)))
    body = numbered[first : last + 1]
    if len(body) < least_rows:
        return None
    damage = ""
    closing = split(body[-1][1], separator)
    if len(closing) < width or not all(is_number(cell) or is_blank(cell) for cell in closing):
        damage = f"the file is truncated: it ends in the middle of line {body.pop()[0]}"
    check_shot_size(*sorted((width, len(body))))
    values = _values(body, separator, width, decimal)
    titles = [line for line in lines[: body[0][0] - 1] if line.strip()]
    headings = _headings(titles, separator, width)
    while width > 1 and not headings[0] and np.isnan(values[:, 0]).all():
        values, headings, width = values[:, 1:], headings[1:], width - 1
    return Numbers(values, headings, damage)


def _has_content(line: str) -> bool:
    bare = line.strip(' \t;,|"\u00a0')
    return bool(bare) and not bare.startswith(("#", "%", "//"))


def _has_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _is_row(cells: list[str], width: int) -> bool:
    fits = len(cells) >= width and not any(cells[width:])
    return fits and all(is_number(cell) or is_blank(cell) for cell in cells) and any(map(is_number, cells))


def _shape(lines: list[str], least_rows: int) -> tuple[str, int] | None:
    """The separator and the number of columns, from lines spread over the later part of the text."""
    if len(lines) < least_rows:
        return None
    later = lines[len(lines) // 3 :]
    sample = later[:: max(1, len(later) // _SAMPLED_LINES)]
    for separator in SEPARATORS:
        if separator != " " and 2 * sum(separator in line for line in sample) <= len(sample):
            continue
        rows = [
            cells for line in sample if _is_row((cells := split(line, separator))[:200], min(len(cells), 200))
        ]
        if 2 * len(rows) > len(sample):
            widths = sorted(max(i for i, cell in enumerate(cells, 1) if cell) for cells in rows)
            width = widths[len(widths) // 2]
            return (separator, width) if any(_is_row(cells, width) for cells in rows) else None
    return None


def _values(body: list[tuple[int, str]], separator: str, width: int, decimal: str | None) -> np.ndarray:
    sample = body[:: max(1, len(body) // _SAMPLED_LINES)]
    notation = Notation(
        (cell for _, line in sample for cell in split(line, separator)[:200]), separator, decimal
    )
    values = np.empty((len(body), width))
    for row, (number, line) in zip(values, body, strict=True):
        plain = line if notation.marks != {","} or separator == "," or "." in line else line.replace(",", ".")
        cells = split(plain, separator)
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {number} has {len(cells)} value(s), but the others have {width}")
        try:
            if "." not in notation.marks and "." in line:
                raise ValueError
            row[:] = cells[:width]
        except ValueError:
            row[:] = [notation.number(cell, number) for cell in split(line, separator)[:width]]
    return values


def _headings(titles: list[str], separator: str, width: int) -> list[str]:
    """The names above the columns, joined with a line of units if there is one."""
    rows = []
    for line in titles[-2:]:
        line = line.lstrip("#% ")
        cells = split(line, separator)
        if separator == " " and len(cells) != width:
            cells = split(re.sub(r"\s+(?=[(\[]|\d+(\s|$))", "_", line), separator)
        if len(cells) >= width and not any(cells[width:]) and (width < 3 or sum(map(bool, cells)) > 1):
            rows.append(cells[:width])
    if not rows and titles and re.match(r"\W*time", titles[-1], re.IGNORECASE):
        return [" ".join(titles[-1].split()[:2]), *[""] * (width - 1)]
    return [" ".join(parts).strip() for parts in zip(*rows, strict=True)] or [""] * width
