"""Gathers that are bare numbers: text and spreadsheets with a column a channel, and NumPy files."""

import io
import math
import re
import tokenize
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.formats.samples import read_packed
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Contents, Layout, NotARecord, compact, fingerprint, unplaced
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.cells import Numbers, holds_numbers, numbers_in
from dispdask.io.tables.text import ZIP_MAGIC, sheets_of

FORMATS = ("text", "xlsx", "npy")
NPY_MAGIC = b"\x93NUMPY"
PLAIN_TEXT = "text, but not a seismic record (a column of plain numbers a channel)"
# Fewer rows than this are a table of stations or picks. A file given by name is trusted further.
_LEAST_SAMPLES, _LEAST_IF_NAMED = 64, 8
_GLANCE, _CHECKED_BYTES = 2**20, 2**24
_TABLE_HEADING = re.compile(
    r"source|spacing|elevation|height|position|frequency|velocity_|depth|easting", re.IGNORECASE
)
_TIME_HEADING = re.compile(
    r"\W*(t|time|times|zeit|temps|tiempo|tempo|secs?|seconds|ms)(?![^\W_])", re.IGNORECASE
)
_COUNT_HEADING = re.compile(r"\W*(sample|index|no|nr|n)s?(?![a-z])", re.IGNORECASE)
_OTHER_HEADING = re.compile(r"trig|aux|batt|temperat|pilot|sweep|status|time.?break", re.IGNORECASE)
_FEWEST_LEVELS = 8  # of a waveform or a clock
_TIME_UNITS = {
    r"ms|msecs?|milliseconds?": 1e-3,
    r"[u\u00b5\u03bc]s|[u\u00b5\u03bc]secs?|microseconds?": 1e-6,
    r"s|secs?|seconds?": 1.0,
}
# No seismograph samples more coarsely than 50 Hz, nor more finely than 0.02 ms: a step below this is seconds.
_COARSEST_SECONDS = 0.02


class BadNumbers(InputError):
    """A fault in a file of bare numbers, which may not have been meant as a record."""


class Gather(NamedTuple):
    traces: np.ndarray
    dt: float
    delay: np.ndarray  # one, or one a channel
    notes: list[str]
    damage: str


def scan_text(content: Content, named: bool, options: ReadOptions) -> Contents:
    """A text file is one shot; a workbook has one on each sheet of numbers."""
    kind = "xlsx" if content.read(0, 4) == ZIP_MAGIC else "text"
    least = _LEAST_IF_NAMED if named else _LEAST_SAMPLES
    if kind == "text" and content.size > _GLANCE:
        glance = sheets_of(bytes(content.read(0, _GLANCE)), options.encoding)[0]
        if len(glance) > 2 and not holds_numbers(glance[:-1]):
            raise NotARecord(PLAIN_TEXT)
    found = Contents([])
    try:
        for sheet, gather in enumerate(gathers_in(content.whole(), least, options)):
            channels, samples = gather.traces.shape
            layout = Layout(
                kind, (content.url,), np.arange(channels), np.array([samples]), extra=(sheet, least, options)
            )
            record = replace(unplaced(layout, gather.dt), delay=gather.delay)
            record.number, record.fingerprint = sheet + 1, fingerprint(gather.traces.__getitem__, channels)
            found.records.append(record)
            found.notes += gather.notes
            found.damage = found.damage or gather.damage
    except NotARecord:
        raise
    except InputError as error:
        raise BadNumbers(str(error)) from None
    if not found.records:
        raise NotARecord(PLAIN_TEXT)
    return found


def gathers_in(data: bytes, least: int, options: ReadOptions) -> Iterator[Gather]:
    for lines in sheets_of(data, options.encoding):
        numbers = numbers_in(lines, options.decimal, min(least, _LEAST_IF_NAMED))
        if numbers and (gather := _gather(numbers, least, options)):
            yield gather


def _gather(numbers: Numbers, least: int, options: ReadOptions) -> Gather | None:
    values, headings, notes = numbers.values, numbers.headings, []
    if len(headings) < 12 and any(map(_TABLE_HEADING.search, headings)):
        return None
    if values.shape[1] > max(len(values), 2 * _LEAST_SAMPLES):
        values, headings = values.T, [""] * len(values)
        notes.append("it has more columns than rows, so each row is taken as a channel.")
    if _is_numbering(values[0, 1:]) and not _is_numbering(values[1, 1:]):
        values = values[1:]  # channel numbers or positions, as a heading
    if len(values) < least:
        return None
    timed = [index for index, heading in enumerate(headings) if _TIME_HEADING.match(heading)]
    if len(timed) == 1 and timed[0] > 0 and _even_step(values[:, 0]) is None:
        values = np.column_stack([values[:, timed[0]], np.delete(values, timed[0], axis=1)])
        headings = [headings[timed[0]], *headings[: timed[0]], *headings[timed[0] + 1 :]]
    dt, delay = math.nan, 0.0
    for _ in range(2):  # a count of samples may stand before the times
        step = _even_step(values[:, 0])
        if values.shape[1] == 1 or (step is None and not _is_clock(values[:, 0], headings[0])):
            break
        if step is None:
            if not _swings(values[:, 1:]):
                return None
            raise InputError(
                "its time column does not rise in even steps; a time or a row may be missing, or repeated"
            )
        dt, delay = _timing(float(values[0, 0]), step, headings[0], options)
        values, headings = values[:, 1:], headings[1:]
    clocks = np.array([_is_ramp(column) for column in values.T])
    delays = np.array([delay])
    if clocks.any() and _swings(values[:, ~clocks]):
        timings = [
            _timing(float(values[0, index]), step, headings[index], options)
            for index in np.flatnonzero(clocks)
            if (step := _even_step(values[:, index])) is not None
        ]
        if len(timings) == (~clocks).sum() - 1 and (clocks == np.arange(len(clocks)) % 2).all():
            # A time column before each channel.
            if not all(math.isclose(own, dt, rel_tol=1e-5) for own, _ in timings) and not math.isnan(dt):
                raise InputError("its time columns differ in their steps; resample the channels first")
            delays = compact(np.array([delay, *(own for _, own in timings)]))
        else:
            notes.append(_no_waveforms(np.flatnonzero(clocks) + numbers.values.shape[1] - len(clocks)))
        values, headings = (
            values[:, ~clocks],
            [h for h, clock in zip(headings, clocks, strict=True) if not clock],
        )
    if not _swings(values):
        return None
    other = _auxiliary(values, headings)
    if other.any() and len(delays) == 1:
        names = [repr(headings[i]) if headings[i] else str(i + 1) for i in np.flatnonzero(other)]
        notes.append(f"the channel {', '.join(names[:8])} is no waveform, and is left out.")
        values = values[:, ~other]
    return Gather(values.T, dt, delays, notes, numbers.damage)


def _is_ramp(column: np.ndarray) -> bool:
    """A time or a count: it runs one way, in many steps."""
    steps = np.diff(column[np.isfinite(column)])
    return bool(np.count_nonzero(steps) > _FEWEST_LEVELS and ((steps >= 0).all() or (steps <= 0).all()))


def _no_waveforms(columns: np.ndarray, what: str = "column") -> str:
    listed = ", ".join(str(index + 1) for index in columns[:8].tolist())
    return f"{what} {listed} runs one way, as a time or a count does, and is left out."


def _auxiliary(values: np.ndarray, headings: list[str]) -> np.ndarray:
    """The few columns that are headed as something else, and a trigger's few levels at either edge."""
    other = np.array([bool(_OTHER_HEADING.search(heading)) for heading in headings])
    levels = {i: len(np.unique(values[:, i])) for i in (0, len(other) // 2, -1)}
    for edge in (0, -1):
        # Under a heading like its neighbours', it is a broken channel, which keeps its place.
        alike = re.sub(r"\d", "", headings[edge]) == re.sub(r"\d", "", headings[len(other) // 2]) != ""
        fewest = 1 if headings[edge] else 2
        other[edge] |= not alike and fewest <= levels[edge] <= 2 and levels[len(other) // 2] > _FEWEST_LEVELS
    return other if 2 * other.sum() < len(other) else np.zeros(len(other), bool)


def _swings(values: np.ndarray) -> bool:
    """Traces swing, where coordinates run one way."""
    steps = np.diff(values, axis=0)
    rises, falls = (steps > 0).any(axis=0), (steps < 0).any(axis=0)
    return bool((rises & falls).sum() > (rises ^ falls).sum())


def _is_numbering(row: np.ndarray) -> bool:
    return (
        len(row) > 2
        and row[1] != row[0]
        and bool(np.allclose(np.diff(row), row[1] - row[0], rtol=1e-6, atol=0))
    )


def _is_clock(column: np.ndarray, heading: str) -> bool:
    return (
        (np.diff(column) >= 0).mean() > 0.9
        if _TIME_HEADING.match(heading)
        else (np.diff(column) > 0).mean() > 0.98
    )


def _even_step(column: np.ndarray) -> float | None:
    """The step of a column that rises evenly, but for the rounding of its last digit."""
    if not np.isfinite(column).all() or (np.diff(column) < 0).any() or column[-1] == column[0]:
        return None
    index = np.arange(len(column))
    step, start = np.polyfit(index, column, 1)
    digit = next((10.0**-d for d in range(9) if np.allclose(column, column.round(d), rtol=0, atol=1e-12)), 0)
    scatter = np.abs(column - start - step * index).max()
    # Steps of exactly one digit have no rounding to excuse a missing row.
    if scatter > (0.6 * digit if abs(step / max(digit, 1e-30) - 1) > 0.1 else 0) + 0.05 * step:
        return None
    rounded = float(f"{step:.4g}")
    return rounded if abs(rounded - step) * len(column) <= max(scatter, 1e-6 * step) else float(step)


def _timing(start: float, step: float, heading: str, options: ReadOptions) -> tuple[float, float]:
    """The interval and the delay that a leading column gives. Without a sure unit, --dt is needed."""
    stated = (
        factor
        for names, factor in _TIME_UNITS.items()
        if re.search(rf"(?i)(?<![^\W_])({names})(?![^\W_])", heading)
    )
    unit = next(stated, 1.0 if step < _COARSEST_SECONDS else math.nan)
    if _COUNT_HEADING.match(heading) or (math.isnan(unit) and step == start == 1):
        return math.nan, 0.0
    if math.isnan(unit) and options.dt:
        return options.dt, start / step * options.dt
    return step * unit, np.nan_to_num(start * unit)


def scan_npy(content: Content) -> Contents:
    """(channel, time) or (shot, channel, time). Nothing is ever unpickled."""
    stream = io.BytesIO(content.read(0, 2**16))
    try:
        version = np.lib.format.read_magic(stream)
        header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise BadNumbers("the header of this NumPy file is truncated or damaged") from None
    if dtype.kind not in "fiu" or not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise NotARecord(f"a NumPy array of {dtype} with shape {shape}, not (channel, time) of real numbers")
    if stream.tell() + math.prod(shape) * dtype.itemsize > content.size:
        raise BadNumbers(f"the NumPy file is truncated: it claims shape {shape}")
    shots, channels, samples = (1, 1, *shape)[-3:]
    found, turned = Contents([]), channels > samples
    if turned:
        channels, samples = samples, channels
        found.notes.append(f"its shape is {shape}, so time is taken to be the longer axis.")
    check_shot_size(channels, samples)
    code = ("<" if dtype.str[0] == "|" else dtype.str[0]) + dtype.str[1:]
    # Where a trace's samples are not side by side, the file is read whole.
    whole = npy_shots(content.whole()) if fortran or turned else None
    for shot in range(shots):
        if whole is None:
            starts = stream.tell() + dtype.itemsize * samples * (shot * channels + np.arange(channels))
            record = unplaced(Layout("npy", (content.url,), starts, np.array([samples]), (code,)))
        else:
            record = unplaced(
                Layout("npy", (content.url,), np.arange(channels), np.array([samples]), extra=shot)
            )
            record.fingerprint = fingerprint(whole[shot].__getitem__, channels)
        record.number = shot + 1
        found.records.append(record)
    if channels > 2 and dtype.itemsize * channels * samples <= _CHECKED_BYTES:
        first = read_packed(content, found.records[0].layout) if whole is None else whole[0]
        clocks = np.array([_is_ramp(trace.astype(float)) for trace in first])
        if 0 < clocks.sum() <= channels / 2:
            found.notes.append(_no_waveforms(np.flatnonzero(clocks), "channel"))
            kept = np.flatnonzero(~clocks)
            found.records = [
                replace(r.take(kept), channels=np.arange(1, len(kept) + 1)) for r in found.records
            ]
    return found


def npy_shots(data: bytes) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except ValueError as error:
        raise BadNumbers(f"the NumPy file is damaged ({error})") from None
    array = array.reshape((1, 1, *array.shape)[-3:])
    return array.swapaxes(1, 2) if array.shape[1] > array.shape[2] else array
