"""Where each shot's source and receivers are along the line."""

from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.limits import MAX_COORDINATE
from dispdask.io.record import Record
from dispdask.reading.entries import Entry
from dispdask.reading.geometry.projection import fit_line, local_metres

HOW_TO_PLACE = (
    "Give positions with --geometry TABLE (info --geometry-template writes one to fill in), or --dx and --x1."
)
# Geophones are never a millimetre apart, but 0.001 degree is about 100 m.
_DEGREE_LIKE_SPACING = 1e-3
# Velocities are wrong by as much as the offsets' steps are.
_NOTABLE_DISTORTION = 0.01
_UNUSABLE_DISTORTION = 0.25


def even_spread(record: Record, first: float, spacing: float, name: str, notes: list[str]) -> np.ndarray:
    """Receiver positions from the first one and the spacing. A skipped channel number leaves a gap."""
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


def apply_spacing(entries: list[Entry], dx: float, x1: float, notes: list[str]) -> None:
    """Put every source at 0, and channel 1 at `x1`."""
    stated = {
        round(float(entry.record.receivers[0, 0] - entry.record.source[0]), 2)
        for entry in entries
        if not what_is_missing(entry.record)
    }
    if len(stated) > 1:
        notes.append(
            f"--dx and --x1 give every shot one geometry, but the headers hold {len(stated)} different "
            "source offsets. If the source moved, give --geometry instead."
        )
    for entry in entries:
        record = entry.record
        receivers = record.receivers.copy()
        receivers[:, 0], receivers[:, 1] = even_spread(record, x1, dx, entry.name, notes), 0
        source = np.array([0, 0, record.source[2]])
        entry.record = replace(record, source=source, receivers=receivers, geographic=False)


def what_is_missing(record: Record) -> str:
    """Why a record's positions cannot be used, or nothing."""
    x, y = record.receivers[:, 0], record.receivers[:, 1]
    low, high = x.min(), x.max()
    if low != low:
        unknown = int(np.isnan(x).sum())
        return "the positions are missing" + (
            f" for {unknown} of {len(x)} receivers" if unknown < len(x) else ""
        )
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


def along_line(entries: list[Entry], notes: list[str]) -> list[tuple[float, np.ndarray]]:
    """Each entry's source and receiver positions as distances along one line."""
    records = [entry.record for entry in entries]
    bounds = np.cumsum([0, *map(len, records)])
    receivers = np.concatenate([record.receivers[:, :2] for record in records])
    sources = np.array([record.source[:2] for record in records])
    if any(record.geographic for record in records):
        planar = next((entry for entry in entries if not entry.record.geographic), None)
        if planar:
            raise InputError(
                f"{planar.name}: its positions are lengths, but others are degrees. {HOW_TO_PLACE}"
            )
        receivers, sources = local_metres(receivers, receivers[0]), local_metres(sources, receivers[0])
    _fill_missing_y(receivers, sources)
    if np.ptp(receivers[:, 1]) == 0 and (sources[:, 1] == receivers[0, 1]).all():
        return list(zip(sources[:, 0].tolist(), np.split(receivers[:, 0].copy(), bounds[1:-1]), strict=True))
    stations = receivers if np.ptp(receivers, axis=0).any() else np.vstack([receivers, sources])
    distance = fit_line(stations, receivers[bounds[1] - 1] - receivers[0])
    placed = list(
        zip(distance(sources).tolist(), np.split(distance(receivers).copy(), bounds[1:-1]), strict=True)
    )
    for entry, source, spread, (source_x, x) in zip(
        entries, sources, np.split(receivers, bounds[1:-1]), placed, strict=True
    ):
        _check_distortion(entry.name, np.hypot(*(spread - source).T), np.abs(x - source_x), notes)
    return placed


def _fill_missing_y(receivers: np.ndarray, sources: np.ndarray) -> None:
    """A position given by one number lies on the line."""
    if not (np.isnan(receivers[:, 1]).any() or np.isnan(sources[:, 1]).any()):
        return
    known = receivers[~np.isnan(receivers[:, 1])]
    for points in (receivers, sources):
        blank = np.isnan(points[:, 1])
        if not len(known):
            points[:, 1] = 0
        elif blank.any():
            order = np.argsort(known[:, 0])
            points[blank, 1] = np.interp(points[blank, 0], known[order, 0], known[order, 1])


def _check_distortion(name: str, true: np.ndarray, projected: np.ndarray, notes: list[str]) -> None:
    true, projected = true - true.mean(), projected - projected.mean()
    if not projected @ projected > 0 and not true @ true > 0:
        return
    error = abs(projected @ projected / max(projected @ true, 1e-12) - 1)
    if error > _UNUSABLE_DISTORTION:
        raise InputError(
            f"{name}: its source and receivers do not lie along one line with the rest. {HOW_TO_PLACE}"
        )
    if error > _NOTABLE_DISTORTION:
        notes.append(
            f"{name}: the line bends or the source is beside it, which may change velocities by {error:.0%}. "
            "Give true distances with --geometry, or leave the shot out."
        )
