"""Shots whose traces lie in a file for each sensor, or for each trace.

A part is a record of one sensor. Parts make a shot if they have one source and were recorded at one time.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.archives import as_path
from dispdask.io.formats.nodes import SLOWEST_RATE
from dispdask.io.formats.streams import IN_MEMORY
from dispdask.io.record import Record, compact
from dispdask.io.units import COMPONENTS
from dispdask.reading import cutting
from dispdask.reading.axis import same_interval
from dispdask.reading.entries import Entry, Remarks

_MOST_COMPONENTS = 4
_COMPONENT_IN_NAME = re.compile(r"(?<![a-z])(?:[a-z]{2})?([zneyxrt])(?![a-z])")
_SHOT_WORD = re.compile(r"(shot|blow|hit|record|ffid|source|src|sp)\W*_*$")
_CHANNEL_WORD = re.compile(r"(ch|chan|channel|tr|trace|geo|geophone|g|node|sensor|st|sta|station)\W*_*$")


def is_part(record: Record) -> bool:
    if record.layout.format in (IN_MEMORY, cutting.FORMAT):
        return False  # their traces are already in shots
    if len(record) == 1 or record.epoch is not None:
        return True
    distinct = len(set(record.components)) == len(record) <= _MOST_COMPONENTS
    return distinct and not np.ptp(np.nan_to_num(record.receivers), axis=0).any()


def joined_parts(parts: list[Entry], remarks: Remarks) -> Iterator[tuple[int, Entry]]:
    """Each shot that the parts make, with the index of its first part."""
    place = {id(entry): index for index, entry in enumerate(parts)}
    parts = _without_logs(parts, remarks)
    _name_components(parts)
    parts = _without_repeats(parts, remarks)
    for alike in _grouped(parts, _kind_and_source):
        shots = [shot for group in _simultaneous(alike) for shot in _blows(group, remarks)]
        if walked := _is_walkaway(shots):
            shots = [alike]
            remarks.notes.append(
                f"{alike[0].name}: {len(alike)} records of one source and one sensor each, made at different "
                "times, are taken as one shot. Each must start at its own trigger."
            )
        for shot in shots:
            yield place[id(shot[0])], shot[0] if len(shot) == 1 else _joined(shot, on_one_clock=not walked)


def _grouped(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    groups: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _kind_and_source(entry: Entry) -> Hashable:
    layout = entry.record.layout
    source = entry.record.source[:2] if entry.source is None else entry.source
    return layout.format, layout.wrapping, _spot(source, 7 if entry.record.geographic else 2)


def _spot(place: np.ndarray, digits: int = 7) -> bytes:
    return (np.nan_to_num(place, nan=np.inf, posinf=np.inf).round(digits) + 0.0).tobytes()


def _sensor(entry: Entry) -> Hashable:
    """What tells a part's station from the others of its shot, as far as anything does."""
    record = entry.record
    receiver = record.receivers[0, :2] if entry.receiver is None else entry.receiver
    return record.stations[0], _spot(receiver), int(record.channels[0]) * (len(record) == 1)


def _identity(entry: Entry) -> Hashable:
    return _sensor(entry), entry.record.station, entry.record.components


def _folder(entry: Entry) -> str:
    return os.path.dirname(as_path(entry.file.url))


def _without_logs(parts: list[Entry], remarks: Remarks) -> list[Entry]:
    finest = min((entry.record.dt for entry in parts if entry.record.dt > 0), default=np.inf)
    slowest = max(1 / SLOWEST_RATE, 5 * finest)
    for entry in parts:
        if entry.record.dt > slowest:
            remarks.leave_out(entry.name, "it is sampled too slowly to hold ground motion")
    return [entry for entry in parts if not entry.record.dt > slowest]


def _without_repeats(parts: list[Entry], remarks: Remarks) -> list[Entry]:
    def content(entry: Entry) -> Hashable:
        record = entry.record
        return _identity(entry), _kind_and_source(entry), record.epoch, record.fingerprint or id(entry)

    kept = set()
    for copies in _grouped(parts, content):
        original = min(copies, key=lambda entry: len(entry.name))
        kept.add(id(original))
        for entry in copies:
            if entry is not original:
                remarks.leave_out(entry.name, f"a copy of {original.name}")
    return [entry for entry in parts if id(entry) in kept]


def _simultaneous(parts: list[Entry]) -> list[list[Entry]]:
    """Those that start within the first half of the earliest. Parts without a clock may all be."""
    shot, end = {}, None
    for entry in sorted(parts, key=lambda entry: entry.record.epoch or 0):
        record = entry.record
        if record.epoch is not None and (end is None or record.epoch >= end):
            end = record.epoch + round(1e9 * np.nan_to_num(record.dt) * record.layout.counts.max() / 2) + 1
        shot[id(entry)] = end
    return _grouped(parts, lambda entry: shot[id(entry)])


def _blows(parts: list[Entry], remarks: Remarks) -> list[list[Entry]]:
    """Parts of one source and time are one shot, unless a sensor comes again."""
    if len(parts) == 1:
        return [parts]
    folders = _grouped(parts, _folder)
    is_by_receiver = all(len(set(map(_sensor, folder))) == 1 for folder in folders)
    if len(folders) > 1 and not (is_by_receiver and len(set(map(_sensor, parts))) > 1):
        return [shot for folder in folders for shot in _blows(folder, remarks)]
    if len(set(map(_identity, parts))) == len(parts):
        return [parts]
    if len(set(map(_sensor, parts))) == 1:
        return _by_names(parts, remarks)
    for key in (lambda e: e.record.number, lambda e: e.record.clock):
        shots = _grouped(parts, key)
        if all(len(set(map(_identity, shot))) == len(shot) > 1 for shot in shots):
            return shots
    return _in_turn(parts)


def _in_turn(parts: list[Entry]) -> list[list[Entry]]:
    """The first record of each sensor, then the second of each, and so on."""
    turn = {id(entry): n for same in _grouped(parts, _identity) for n, entry in enumerate(same)}
    return _grouped(parts, lambda entry: turn[id(entry)])


def _by_names(parts: list[Entry], remarks: Remarks) -> list[list[Entry]]:
    """Where the headers tell no sensor from another, the numbers in the files' names do."""
    if len({entry.file.url for entry in parts}) < len(parts):
        # Nodes that say nothing of themselves: each file is one, with the shots in turn.
        several = len({entry.file.url for entry in parts}) > 1
        return _grouped(parts, lambda entry: entry.shot if several else id(entry))
    if parts[0].receiver is not None:
        return _in_turn(parts)  # one place, by the table, and so several blows
    names = [re.split(r"(\d+)", _stem(entry)) for entry in parts]
    fields = range(1, len(names[0]), 2) if len(set(map(len, names))) == 1 else ()
    counts = {at: count for at in fields if (count := len({name[at] for name in names})) > 1}

    def likeness(at: int) -> tuple:
        return (
            bool(_CHANNEL_WORD.search(names[0][at - 1])),
            not _SHOT_WORD.search(names[0][at - 1]),
            counts[at],
        )

    channel = max(counts, key=likeness, default=None)
    if channel is not None and not likeness(channel)[1]:
        return _in_turn(parts)
    shots: dict[tuple, list[Entry]] = defaultdict(list)
    for entry, name in zip(parts, names, strict=True):
        station = (
            re.sub(r"(?<![a-z])[zneyxrt](?![a-z])", "", "".join(name)) if channel is None else name[channel]
        )
        entry.record.stations = (station,)
        shots[tuple(name[at] for at in counts if at != channel)].append(entry)
    if len(shots) > 1 or channel is None:
        remarks.notes.append(
            f"{parts[0].name}: nothing but their names tells {len(parts)} files of one trace apart. They are "
            f"taken as {len(shots)} shot(s), in the order of those names. If that is wrong, give a "
            "--geometry table of file, source_x and receiver_x."
        )
    return list(shots.values())


def _stem(entry: Entry) -> str:
    """In lower case. An extension such as .001 may be the channel's number."""
    return re.sub(r"\.(sg2|seg2)$", "", entry.name.lower().removesuffix(".gz"))


def _name_components(parts: list[Entry]) -> None:
    """From a letter in the files' names, as in 01_Z.sac, if the headers give all of them the same."""
    if len({entry.record.components for entry in parts}) > 1 or any(len(entry.record) > 1 for entry in parts):
        return
    letters = [_COMPONENT_IN_NAME.findall(os.path.splitext(entry.name.lower())[0]) for entry in parts]
    if all(letters) and "z" in (last := {found[-1] for found in letters}) and len(last) > 1:
        for entry, found in zip(parts, letters, strict=True):
            entry.record.components = (COMPONENTS[found[-1]],)


def _is_walkaway(shots: list[list[Entry]]) -> bool:
    """Whether one sensor was moved along the line between blows at a known place."""
    first = shots[0][0]
    if len(shots) < 3 or np.isnan(first.record.source[0] if first.source is None else first.source[0]):
        return False
    sensors = [set(map(_sensor, shot)) for shot in shots]
    places = {sensor[1] for one in sensors for sensor in one}  # type: ignore[index]
    return all(len(one) == 1 for one in sensors) and len(places) == len(shots)


def _joined(entries: list[Entry], *, on_one_clock: bool) -> Entry:
    """One record from those of its sensors, with their clock times kept apart."""
    parts = [entry.record for entry in entries]
    first = min(parts, key=lambda part: part.epoch or 0)
    if not all(same_interval(part.dt, first.dt) or np.isnan([part.dt, first.dt]).all() for part in parts):
        odd = next(entry for entry in entries if not same_interval(entry.record.dt, first.dt))
        raise InputError(
            f"{odd.name}: it differs in sample interval from the other files of its shot. Resample it first."
        )

    def along(values: list[Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(v, len(part)) for v, part in zip(values, parts, strict=True)])

    lags = [
        (part.epoch - (first.epoch or 0)) / 1e9 + first.delay.min() - part.delay.min()
        if on_one_clock and part.epoch is not None
        else 0
        for part in parts
    ]
    numbers = [str(part.channels[0]) for part in parts]
    # A node that has no code is known by its channel number or, failing that, by its file.
    unnamed = numbers if len(set(numbers)) > 1 else [entry.file.name for entry in entries]
    layout = replace(
        first.layout,
        urls=tuple(part.layout.urls[0] for part in parts for _ in range(len(part))),
        where=along([part.layout.where for part in parts]),
        counts=compact(along([part.layout.counts for part in parts])),
        codes=compact(tuple(along([part.layout.codes for part in parts]).tolist())),
        scale=compact(along([part.layout.scale for part in parts])),
    )
    prints = b"".join(part.fingerprint for part in parts)
    stations = [part.stations[0] or other for part, other in zip(parts, unnamed, strict=True)]
    record = replace(
        first,
        layout=layout,
        delay=compact(along([part.delay + lag for part, lag in zip(parts, lags, strict=True)])),
        receivers=np.vstack([part.receivers for part in parts]),
        channels=np.arange(1, len(layout.where) + 1),
        components=compact(tuple(along([part.components for part in parts]).tolist())),
        stations=compact(tuple(along(stations).tolist())),
        fingerprint=prints and hashlib.blake2b(prints, digest_size=12).digest(),
    )
    stamps = repr([(entry.file.size, entry.file.stamp) for entry in entries])
    file = replace(entries[0].file, stamp=hashlib.sha256(stamps.encode()).hexdigest()[:16])
    return replace(entries[0], file=file, record=record, recorded=len(record))
