"""Shots whose traces lie in a file for each sensor, as SAC has them."""

import hashlib
import os
from dataclasses import replace
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.record import Record, compact
from dispdask.reading.axis import same_interval


def shot_members(records: list[Record]) -> list[list[int]]:
    """Group the records that were made at one time, in one folder, for one source, by different sensors."""
    shots: list[list[int]] = []
    recent: dict[tuple, list[tuple[list[int], set[str]]]] = {}
    for index in sorted(range(len(records)), key=lambda index: records[index].epoch or 0):
        record = records[index]
        if record.epoch is None:
            shots.append([index])
            continue
        layout = record.layout
        key = (os.path.dirname(layout.urls[0]), layout.format, layout.wrapping, record.source[:2].tobytes())
        running = recent[key] = [
            shot for shot in recent.get(key, []) if _overlaps(records[shot[0][0]], record)
        ]
        shot = next((shot for shot in running if not record.station or record.station not in shot[1]), None)
        if shot is None:
            running.append(shot := ([], set()))
            shots.append(shot[0])
        shot[0].append(index)
        shot[1].add(record.station)
    return sorted(map(sorted, shots))


def joined(parts: list[Record], name: str) -> Record:
    """One record from those of its sensors, with their clock times kept apart."""
    first = min(parts, key=lambda part: part.epoch or 0)
    if not all(same_interval(part.dt, first.dt) for part in parts):
        raise InputError(f"{name}: the files of this shot differ in sample interval. Resample them first.")

    def along(values: list[Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(v, len(part)) for v, part in zip(values, parts, strict=True)])

    lags = [
        ((part.epoch or 0) - (first.epoch or 0)) / 1e9 + first.delay.min() - part.delay.min()
        for part in parts
    ]
    layout = replace(
        first.layout,
        urls=tuple(part.layout.urls[0] for part in parts for _ in range(len(part))),
        where=along([part.layout.where for part in parts]),
        counts=compact(along([part.layout.counts for part in parts])),
        scale=compact(along([part.layout.scale for part in parts])),
    )
    prints = b"".join(part.fingerprint for part in parts)
    return replace(
        first,
        layout=layout,
        delay=compact(along([part.delay + lag for part, lag in zip(parts, lags, strict=True)])),
        receivers=np.vstack([part.receivers for part in parts]),
        channels=np.arange(1, len(layout.where) + 1),
        components=compact(tuple(along([part.components for part in parts]).tolist())),
        fingerprint=prints and hashlib.blake2b(prints, digest_size=12).digest(),
    )


def _overlaps(earlier: Record, later: Record) -> bool:
    return ((later.epoch or 0) - (earlier.epoch or 0)) / 1e9 < earlier.dt * earlier.layout.counts.max() / 2
