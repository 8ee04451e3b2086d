"""Positions from a spacing, and whether a record has positions that can be used."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dispdask.io.limits import MAX_COORDINATE
from dispdask.io.record import Record
from dispdask.io.settings import ReadOptions
from dispdask.reading.entries import Entry
from dispdask.reading.notes import Notes, some_of

# Geophones are never a millimetre apart, but 0.001 degree is about 100 m.
_DEGREE_LIKE_SPACING = 1e-3
# A shot goes on without the receivers that have no position, if they are at most this share.
_MOST_UNPLACED = 0.25


def how_to_place(options: ReadOptions) -> str:
    if options.shot_times is not None:
        return "The table of shot times needs source_x, and a geometry table each station and its x."
    if options.geometry is not None:
        return "Give its positions in the geometry table."
    return (
        "Give positions with --geometry TABLE (info --geometry-template writes one to fill in), "
        "or --dx and --x1."
    )


def even_spread(record: Record, first: float, spacing: float, name: str, notes: Notes) -> np.ndarray:
    """Receiver positions from the first one and the spacing. A skipped channel number leaves a gap."""
    if record.slots:
        if len(record) < record.slots:
            empty = np.setdiff1d(np.arange(record.slots), record.channels - 1)
            notes.append(
                f"{name}: it has no trace of station {some_of([str(n + 1) for n in empty])} of "
                f"{record.slots}, so the spread has a gap there."
            )
        return first + spacing * (record.channels - 1)
    steps = record.channels - record.channels[0]
    steps = steps // max(np.gcd.reduce(steps), 1)
    if steps[-1] >= len(steps):
        if steps[-1] < 2 * len(steps):
            notes.append(
                f"{name}: its channel numbers skip, so the spread is given gaps there. "
                "If it had none, give a --geometry table with a row a trace."
            )
        else:
            steps = np.arange(len(steps))  # serial numbers, not places on a cable
    return first + spacing * steps


def evenly_spaced(entries: Iterable[Entry], dx: float, x1: float, notes: Notes) -> Iterator[Entry]:
    """Put every source at 0, and channel 1 at `x1`."""
    stated = set()
    for entry in entries:
        record = entry.record
        if not (what_is_missing(record) or (record.slots and record.channels[0] > 1)):
            stated.add(round(float(record.receivers[0, 0] - record.source[0]), 2))
        receivers = record.receivers.copy()
        receivers[:, 0], receivers[:, 1] = even_spread(record, x1, dx, entry.name, notes), 0
        source = np.array([0, 0, record.source[2]])
        yield replace(entry, record=replace(record, source=source, receivers=receivers, geographic=False))
    if len(stated) > 1:
        notes.append(
            f"--dx and --x1 give every shot one geometry, but the headers hold {len(stated)} different "
            "source offsets. If the source moved, give --geometry instead."
        )


def what_is_missing(record: Record) -> str:
    """Why a record's positions cannot be used, or nothing."""
    x, y = record.receivers[:, 0], record.receivers[:, 1]
    if unknown := int(np.isnan(x).sum()):
        if unknown > _MOST_UNPLACED * len(x):
            return "the positions are missing" + (
                f" for {unknown} of {len(x)} receivers" if unknown < len(x) else ""
            )
        x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    low, high = x.min(), x.max()
    if low == high and not np.ptp(y) > 0 and (len(x) > 1 or low == record.source[0] == 0):
        return "the positions are missing" + (
            f": all {len(x)} receivers are at x = {low:g}" if len(x) > 1 else ""
        )
    if record.source[0] != record.source[0]:
        return "the source position is missing"
    if (np.abs(record.receivers) > MAX_COORDINATE).any() or (np.abs(record.source) > MAX_COORDINATE).any():
        return "the positions are too large to be real"
    if record.geographic:
        latitudes = np.append(y, record.source[1])
        return (
            ""
            if np.abs(latitudes).max() <= 90
            else "the positions are marked as degrees but are not (see --units)"
        )
    if 0 < high - low < _DEGREE_LIKE_SPACING * (len(x) - 1) or low == high:
        reach = np.hypot(high - low, np.nan_to_num(np.ptp(y)))
        if 0 < reach < _DEGREE_LIKE_SPACING * (len(x) - 1):
            return (
                f"the receivers are {reach / (len(x) - 1):.2g} apart, which looks like degrees "
                "(--units degrees converts longitude and latitude)"
            )
    return ""
