"""Dates and times as recorders write them, as nanoseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta

SECOND = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A clock that was never set shows 1970, and datetime64[ns] ends in 2262.
_YEARS = range(1971, 2200)
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)


def clock_time(year: int, month: int, day: int, seconds: float, any_year: bool = False) -> int | None:
    """The time `seconds` after that day began, or None if there is no such day."""
    if 0 <= year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        midnight = datetime(year, month, day, tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    days = (midnight - _EPOCH) // timedelta(days=1)
    return (
        days * 86400 * SECOND + round(seconds * SECOND)
        if year in _YEARS or (any_year and year == 1970)
        else None
    )


def if_set(clock: int) -> int | None:
    """None for the time that formats hold when nobody set the clock."""
    return clock if 1970 + clock / SECOND / 86400 / 365.25 >= _YEARS.start else None


def by_day_of_year(year: int, day: int, hour: int, minute: int, second: int) -> int | None:
    """From the fields of a SEG-Y trace header."""
    if not (year and 1 <= day <= 366 and 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return None
    return clock_time(year, 1, 1, (((day - 1) * 24 + hour) * 60 + minute) * 60 + second)


def seconds_of_day(text: str) -> float | None:
    """From the first time of day in `text`, such as 14:03:07.25 or 2:03 PM."""
    match = _TIME.search(text)
    if not match:
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return (hour * 60 + minute) * 60 + second if hour < 24 and minute < 60 and second < 61 else None


def written_time(date: str, time: str, *, day_first: bool = True, any_year: bool = False) -> int | None:
    """From a date such as 04/MAR/2021, 2021-03-04 or 04.03.21. `day_first` settles the last kind."""
    seconds, parts = seconds_of_day(time), re.findall(r"\d+|[a-z]{3,}", date.lower())[:3]
    named = [part[:3] for part in parts if part.isalpha()]
    numbers = [int(part) for part in parts if part.isdigit()]
    if seconds is None or len(parts) < 3 or len(named) > 1 or (named and named[0] not in _MONTHS):
        return None
    if named:
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        return clock_time(year, _MONTHS.index(named[0]) + 1, day, seconds, any_year)
    if numbers[0] > 31:
        return clock_time(numbers[0], numbers[1], numbers[2], seconds, any_year)
    day, month = numbers[:2] if day_first else numbers[1::-1]
    return clock_time(numbers[2], *((month, day) if month <= 12 else (day, month)), seconds, any_year)
