"""Receivers whose coordinates cannot be right: no fix, or a slip in typing."""

from dataclasses import replace

import numpy as np

from dispdask.io.record import Record
from dispdask.reading.geometry.lines import in_first_order
from dispdask.reading.geometry.projection import local_metres
from dispdask.reading.notes import some_of

# With fewer stations, nothing says which is the odd one.
_FEWEST = 6
# A spread's length is about four times the median distance of its stations from their middle.
_LENGTH = 4
# A station this many lengths from the middle is somewhere else, unless it has company.
_FAR, _COMPANY = 5, 4
# The cable cannot go this many spacings out of its way, between neighbours that are this many apart...
_DETOUR, _NEIGHBOURS = 3, 4.5
# ...nor by this many times its usual detour, where positions scatter.
_SCATTER = 8
# The first or last station is astray at this many spacings from the next.
_LOOSE_END = 5
# But a channel that rolled along, or was plugged in out of turn, is one spacing from another station.
_VACANT_SITE = (0.75, 1.25)


def without_strays(record: Record) -> tuple[Record, str]:
    """The record with NaN for the receivers that are astray, and a note that names them."""
    xy = record.receivers[:, :2]
    known = np.flatnonzero(np.isfinite(xy[:, 0]))
    if len(known) < _FEWEST:
        return record, ""
    points = np.where(np.isfinite(xy[known]), xy[known], 0)
    steps = np.abs(np.diff(points, axis=0)).sum(axis=1)
    if steps.max() <= 2 * steps.min():
        return record, ""  # an even spread, as most are
    if record.geographic:
        points = local_metres(points, np.median(points, axis=0))
    places, index = in_first_order(points[:, 0] + 1j * points[:, 1])
    if len(places) < _FEWEST:
        return record, ""
    astray = _far_away(places)
    astray[~astray] = _out_of_turn(places[~astray])
    strays = known[astray[index]]
    if not len(strays):
        return record, ""
    receivers = record.receivers.copy()
    receivers[strays] = np.nan
    return replace(record, receivers=receivers), stray_note(record, strays, "far from its neighbours")


def stray_note(record: Record, traces: np.ndarray, where: str) -> str:
    place = ", ".join(f"{value:.10g}" for value in record.receivers[traces[0], :2] if not np.isnan(value))
    others = [f"channel {number}" for number in record.channels[traces[1:]]]
    return (
        f"channel {record.channels[traces[0]]} is left out: its position ({place}) is {where}."
        + (f" So is {some_of(others)}." if others else "")
        + " Correct it in a geometry table."
    )


def _far_away(places: np.ndarray) -> np.ndarray:
    distance = np.abs(places - complex(np.median(places.real), np.median(places.imag)))
    far = distance > _FAR * _LENGTH * np.median(distance)
    for index in np.flatnonzero(far):
        far[index] = (np.abs(places - places[index]) < distance[index] / _FAR).sum() < _COMPANY
    return far


def _out_of_turn(places: np.ndarray) -> np.ndarray:
    """Stations far from the channels before and after them, where channels otherwise follow each other."""
    astray = np.zeros(len(places), bool)
    if len(places) < _FEWEST:
        return astray
    steps, across = np.abs(np.diff(places)), np.abs(places[2:] - places[:-2])
    spacing, detour = np.median(steps), steps[:-1] + steps[1:] - across
    longest = max(_DETOUR * spacing, _SCATTER * np.median(detour))
    astray[1:-1] = (detour > longest) & (across <= _NEIGHBOURS * spacing)
    # A neighbour of a stray makes a detour too, but a shorter one.
    astray[1:-1] &= detour >= np.maximum(np.append(0, detour[:-1]), np.append(detour[1:], 0))
    for end, inner in ((0, 1), (-1, -2)):
        astray[end] = steps[end] > max(_LOOSE_END * max(spacing, steps[inner]), longest)
    if np.median(detour) > spacing:
        return np.zeros(len(places), bool)  # nodes in no order
    for index in np.flatnonzero(astray):
        nearest = np.abs(np.delete(places, index) - places[index]).min() / spacing
        astray[index] = not _VACANT_SITE[0] <= nearest <= _VACANT_SITE[1]
    return astray
