"""Each shot's source and receivers as distances along their lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.record import Record, compact
from dispdask.io.spool import Spool
from dispdask.reading.entries import Entry, Remarks
from dispdask.reading.geometry.lines import DRIFT, Lines
from dispdask.reading.geometry.projection import Path, local_metres
from dispdask.reading.geometry.strays import stray_note

# A geophone that was moved round an obstacle is within this many spacings of its line.
_MOVED_ASIDE = 2.5
# No source for surface waves is farther from every receiver than both this (m) and this many spread lengths.
_FARTHEST_SOURCE, _FARTHEST_SPREADS = 1000, 10
_FIRST_LINE, _NO_CORRECTION = np.ones(1, np.int32), np.zeros(1)


class Placed(NamedTuple):
    """Per-trace arrays other than `receiver_x` have length 1 where all traces agree."""

    entry: Entry
    source_x: float
    receiver_x: np.ndarray
    receiver_line: np.ndarray = _FIRST_LINE
    offset_correction: np.ndarray = _NO_CORRECTION


def has_map(record: Record) -> bool:
    """Whether positions are more than distances along a tape."""
    return record.geographic or bool((np.abs(record.receivers[:, 1]) > 0).any() or abs(record.source[1]) > 0)


def along_tape(entry: Entry) -> Placed:
    return Placed(entry, float(entry.record.source[0]), entry.record.receivers[:, 0].copy())


def along_lines(entries: Sequence[Entry], remarks: Remarks) -> Iterator[Placed]:
    """Find the lines of a survey in map coordinates, and place each entry on them."""
    first = entries[0].record
    origin = first.receivers[np.isfinite(first.receivers[:, 0])][0, :2] if first.geographic else None
    lines, numbers = Lines(), Spool[np.ndarray]()
    last, source, found = b"", 0j, np.zeros(0, int)
    for entry in entries:
        if not np.isnan(entry.record.receivers[:, 1]).all():
            source, receivers = _on_the_plane(entry.record, origin)
            if receivers.tobytes() != last:
                last, known, found = (
                    receivers.tobytes(),
                    np.isfinite(receivers),
                    np.zeros(len(receivers), int),
                )
                found[known] = lines.add(receivers[known])
        numbers.append(found)
    paths = lines.paths(source)
    if last and not paths and len(lines.unplaced) > 1:
        raise InputError(
            f"{entries[0].name}: its receivers do not lie along a line, nor along several. "
            "Check their coordinates, or give distances along a line in a geometry table."
        )
    for entry, line in zip(entries, numbers, strict=True):
        if not paths or np.isnan(entry.record.receivers[:, 1]).all():
            if paths and not (len(paths) == 1 and paths[0].axis == 1):
                remarks.notes.append(
                    f"{entry.name}: it has no map coordinates, unlike the others, so its positions are "
                    "taken as distances along line 1."
                )
            yield along_tape(entry)
        elif placed := _placed(entry, *_on_the_plane(entry.record, origin), line.copy(), paths, remarks):
            yield placed


def _on_the_plane(record: Record, origin: np.ndarray | None) -> tuple[complex, np.ndarray]:
    points = np.vstack([record.source[:2], record.receivers[:, :2]])
    blank, known = np.isnan(points[:, 1]), np.isfinite(points[1:]).all(axis=1)
    if blank.any() and known.any():
        # A position that is given by one number lies on the line.
        x, y = (points[1:][known] - points[1:][known].mean(axis=0)).T
        slope = x @ y / (x @ x) if x.any() and np.ptp(y) else 0
        start = points[1:][known][0]
        points[blank, 1] = start[1] + slope * (points[blank, 0] - start[0])
    if origin is not None:
        points = local_metres(points, origin)
    places = points[:, 0] + 1j * points[:, 1]
    return complex(places[0]), places[1:]


def _placed(
    entry: Entry,
    source: complex,
    receivers: np.ndarray,
    line: np.ndarray,
    paths: list[Path],
    remarks: Remarks,
) -> Placed | None:
    record = entry.record
    loose = np.flatnonzero(np.isfinite(receivers) & (line == 0))
    if len(loose):
        line[loose] = _nearest_line(receivers[loose], paths, np.unique(line[line > 0]))
    if not line.any():
        remarks.leave_out(entry.name, "its receivers lie on none of the survey's lines")
        return None
    if len(strays := loose[line[loose] == 0]):
        remarks.notes.append(f"{entry.name}: {stray_note(record, strays, 'on none of the lines')}")
        blanked = record.receivers.copy()
        blanked[strays] = np.nan
        entry = replace(entry, record=replace(record, receivers=blanked))
    used = receivers[line > 0]
    distance = np.abs(used - source).min()
    if not distance <= max(_FARTHEST_SOURCE, _FARTHEST_SPREADS * np.abs(used - used[0]).max()):
        remarks.leave_out(
            entry.name,
            f"its source ({record.source[0]:.10g}, {record.source[1]:.10g}) is {distance:.0f} m from the "
            "nearest receiver (correct it in a geometry table)",
        )
        return None
    x, offset, feet = np.full(len(line), np.nan), np.full(len(line), np.nan), []
    for number in np.unique(line[line > 0]):
        own = line == number
        along, aside = paths[number - 1].locate(np.append(source, receivers[own]))
        x[own], offset[own] = along[1:], np.copysign(np.abs(receivers[own] - source), along[1:] - along[0])
        feet.append((aside[0], along[0]))
    source_x = float(min(feet)[1])
    # To a tenth of a millimetre, so that a straight line needs no correction.
    correction = np.nan_to_num(offset - (x - source_x)).round(4) + 0.0
    return Placed(entry, source_x, x, compact(np.maximum(line, 1).astype(np.int32)), compact(correction))


def _nearest_line(places: np.ndarray, paths: list[Path], preferred: np.ndarray) -> np.ndarray:
    """The line that each place is close to, or 0. The shot's own lines come before the others."""
    cost = np.full((1 + len(paths), len(places)), np.inf)
    for number, path in enumerate(paths, 1):
        along, aside = path.locate(places)
        beyond = np.maximum(np.maximum(path.start - along, along - path.end), 0)
        close = aside <= max(_MOVED_ASIDE * path.spacing, path.tolerance) + DRIFT * beyond
        cost[number, close] = (aside + DRIFT * beyond + path.tolerance * (number not in preferred))[close]
    return cost.argmin(axis=0)
