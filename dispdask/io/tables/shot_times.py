"""Tables of when each shot was fired, by which continuous records are cut."""

import re
from dataclasses import dataclass

import numpy as np

from dispdask.errors import InputError
from dispdask.io.clock import SECOND, seconds_of_day, written_time
from dispdask.io.files import one_file
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import SEPARATORS, Notation, is_number, split
from dispdask.io.tables.geometry import Row, blamed_on, bytes_of, table_in
from dispdask.io.tables.headings import SHOT_TIMES
from dispdask.io.tables.text import sheets_of

_DAY = 86400 * SECOND
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_ZONE = re.compile(r"([+-])(\d\d):?(\d\d)?$")
# Where spaces part the cells, they must not part a date from its time, nor that from its PM.
_INNER_SPACE = re.compile(r"(?i)(?<=[-/.]\d\d) +(?=\d{1,2}:\d\d)|(?<=[-/.]\d{4}) +(?=\d{1,2}:\d\d)")
_SUFFIX = re.compile(r"(?i)(?<=\d) +(?=([ap]m|utc)\b)")
# A number of seconds above this counts from 1970, and not from the start of the records.
_SINCE_1970 = 1e8
_SHEET_EPOCH = np.datetime64("1899-12-30")  # from which a spreadsheet counts its days


@dataclass
class ShotTimes:
    name: str
    rows: list[Row]  # one a shot
    times: list[int]  # ns since 1970
    geographic: bool
    notes: list[str]


def read_shot_times(url: str, options: ReadOptions, start: int, end: int) -> ShotTimes:
    """The records run from `start` to `end` (ns since 1970), which settles what a table leaves open."""
    file = one_file(url)
    with blamed_on(file):
        sheets = [
            [_SUFFIX.sub("", line) for line in lines] for lines in sheets_of(bytes_of(file), options.encoding)
        ]
        has_date = any(re.search(r"(?i)\bdate\b(?!.?time)", line) for lines in sheets for line in lines[:20])
        sheets = sheets if has_date else [[_INNER_SPACE.sub("T", line) for line in lines] for lines in sheets]
        headed = [_headed(lines) for lines in sheets]
        table = table_in(file.name, headed, options, SHOT_TIMES)
        for row in table.rows if headed != sheets else ():
            row.line -= 1
        rows = [row for row in table.rows if row.time]
        notes = table.notes + [
            f"{file.name}: line {row.line} has no time, and is not used."
            for row in table.rows
            if not row.time
        ]
        numbers = Notation((row.time for row in rows), "", options.decimal)
        readings = [[_time(row, numbers, start, day_first) for row in rows] for day_first in (True, False)]
    times = max(readings, key=lambda times: sum(start <= time <= end for time in times))
    # A table with a row a trace gives each time more than once.
    first: dict[int, Row] = {}
    for time, row in zip(times, rows, strict=True):
        sources = [
            [some.values.get(f"source_{axis}", np.nan) for axis in "xy"]
            for some in (first.setdefault(time, row), row)
        ]
        if not np.array_equal(sources[0], sources[1], equal_nan=True):
            raise InputError(
                f"{file.name}: lines {first[time].line} and {row.line} give one time to two sources. "
                "Correct one."
            )
    return ShotTimes(file.name, list(first.values()), list(first), table.geographic, notes)


def _headed(lines: list[str]) -> list[str]:
    """Without headings, the columns are the time and, if there are more, the source's x and y."""
    first = next((line for line in lines if line.strip()), "")
    for mark in SEPARATORS:
        cells = split(first, mark)
        is_time = bool(cells) and re.fullmatch(r"[-\d/.T ]*\d:\d\d[\d:.Z+-]*", cells[0])
        if is_time and len(cells) <= 3 and all(map(is_number, cells[1:])):
            return [mark.join(["time", "source_x", "source_y"][: len(cells)]), *lines]
    return lines


def _time(row: Row, numbers: Notation, start: int, day_first: bool) -> int:
    text = row.time.strip()
    if is_number(text):
        seconds = numbers.number(text, row.line)
        if not abs(seconds) < 9e9:
            raise InputError(f"line {row.line}: {text!r} is no number of seconds")
        return round(seconds * 1e6) * 1000 + (0 if seconds > _SINCE_1970 else start)
    clock = _CLOCK.search(text)
    date, rest = (text[: clock.start()].rstrip("T "), text[clock.start() :]) if clock else (text, "")
    if re.fullmatch(r"\d{5}", date):
        date = str(_SHEET_EPOCH + int(date))
    time = written_time(date, rest, day_first=day_first, any_year=True)
    if not date and (of_day := seconds_of_day(rest)) is not None:
        time = start // _DAY * _DAY + round(of_day * SECOND)
        time += _DAY * (time < start - _DAY // 2)  # past midnight
    if time is None:
        raise InputError(f"line {row.line}: {text[:40]!r} is not a time. Write it as 2024-05-01T14:03:07.250")
    zone = _ZONE.search(rest)
    return time - (int(f"{zone[1]}1") * (int(zone[2]) * 60 + int(zone[3] or 0)) * 60 * SECOND if zone else 0)
