"""What every reader gives: one shot's headers, and where its samples lie.

A per-trace array has length 1 where all traces agree, which keeps 100,000 shots small. Readers raise
InputError with the bare cause; whoever called them adds the file's name and the remedy.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dispdask.errors import InputError

# Intervals (microseconds) of recorders that sample at 96, 64, 48, 32, 24, 16, 12, 8, 6 and 3 kHz.
_USUAL_INTERVALS = [1000 / rate for rate in (96, 64, 48, 32, 24, 16, 12, 8, 6, 3)]
_PROBED_TRACES = 4


class NotARecord(InputError):
    """The file is sound, but is something else."""


@dataclass(frozen=True)
class Layout:
    """Where a shot's samples lie and how they are coded."""

    format: str
    urls: tuple[str, ...]  # one, or one a trace
    where: np.ndarray  # each trace's first byte or, in a file that is read whole, its index
    counts: np.ndarray  # samples
    codes: tuple[str, ...] = ("",)  # sample formats for `samples.decode`; none in a file read whole
    scale: np.ndarray = field(default_factory=lambda: np.ones(1, np.float32))
    wrapping: str = ""  # what must be undone first, as `Content` names it
    extra: Any = None  # what else the format needs to find the samples again

    def take(self, index: np.ndarray) -> "Layout":
        return replace(
            self,
            urls=_take(self.urls, index),
            where=self.where[index],
            counts=_take(self.counts, index),
            codes=_take(self.codes, index),
            scale=_take(self.scale, index),
        )


@dataclass(slots=True)
class Record:
    """One shot, as its file describes it. Lengths are in metres, and NaN is unknown."""

    layout: Layout
    dt: float
    delay: np.ndarray  # time of each trace's first sample after the shot
    source: np.ndarray  # x, y, z
    receivers: np.ndarray  # (trace, 3)
    channels: np.ndarray  # the recorder's numbers, rising
    components: tuple[str, ...] = ("",)
    number: int = 0  # the field record number
    geographic: bool = False  # x and y are longitude and latitude in degrees
    unit: str = "m"  # in which x and y were written, if they are lengths
    clock: int | None = None  # the recorder's time of the shot, in ns since 1970
    fingerprint: bytes = b""  # equal for copies; empty if the shot has no signal
    epoch: int | None = None  # clock time (ns) of the first sample, if other files may hold more of the shot
    station: str = ""  # likewise: the sensor's full code
    stations: tuple[str, ...] = ("",)  # each trace's station, where the file names it
    slots: int = 0  # if set, `channels` are places from 1 on a spread of this many, some of them empty

    def __len__(self) -> int:
        return len(self.layout.where)

    def take(self, index: np.ndarray) -> "Record":
        return replace(
            self,
            layout=self.layout.take(index),
            delay=_take(self.delay, index),
            receivers=self.receivers[index],
            channels=self.channels[index],
            components=_take(self.components, index),
            stations=_take(self.stations, index),
        )


@dataclass(slots=True)
class Contents:
    """All that a reader found in a file."""

    records: list[Record]
    notes: list[str] = field(default_factory=list)
    damage: str = ""  # set if `records` is only the part that survives


def unplaced(layout: Layout, dt: float = np.nan, delay: float = 0.0) -> Record:
    """A record from a format that holds no positions."""
    count = len(layout.where)
    nowhere = np.full((count, 3), np.nan)
    return Record(layout, dt, np.array([delay]), np.full(3, np.nan), nowhere, np.arange(1, count + 1))


def compact(values: Any) -> Any:
    """A per-trace array or tuple, cut to length 1 if all traces agree."""
    if isinstance(values, tuple):
        return values[:1] if len(set(values)) == 1 else values
    return values[:1].copy() if (values == values[0]).all() else values


def in_channel_order(record: Record) -> Record:
    """Sort the traces by their channel numbers or, if these repeat, number them as they come."""
    steps = record.channels[1:] - record.channels[:-1]
    if (steps > 0).all():
        return record
    if len(np.unique(record.channels)) == len(record):
        return record.take(np.argsort(record.channels))
    return replace(record, channels=np.arange(1, len(record) + 1))


def unrounded(dt: float, precision: float, notes: list[str]) -> float:
    """The usual interval that `dt` stands for, when a header could hold it only to `precision` (s)."""
    written = dt * 1e6
    # 10, 20, 40 and 80 microseconds are real settings too.
    if not 0.9e-6 < precision < 1.1e-5 or round(written, 3) in (10, 20, 40, 80):
        return dt
    nearest = min(_USUAL_INTERVALS, key=lambda usual: abs(usual - written))
    digits = nearest / (precision * 1e6)
    is_cut = round(dt / precision) in (int(digits), int(digits + 0.5))
    if not is_cut or abs(nearest - written) < 1e-3:
        return dt
    notes.append(
        f"the sample interval of {written:g} microseconds is taken as a rounded {nearest:.5g}. "
        "Give --dt if it is not."
    )
    return nearest / 1e6


def usual_interval(stated: np.ndarray, notes: list[str]) -> tuple[float, np.ndarray]:
    """The interval (s) that most of a shot's traces give, and which of them agree or give none (NaN)."""
    values, counts = np.unique(stated[~np.isnan(stated)], return_counts=True)
    usual = float(values[counts.argmax()]) if len(values) else np.nan
    agrees = ~(np.abs(stated - usual) > 1e-6 * abs(usual))
    if 2 * agrees.sum() <= len(stated):
        raise InputError(
            f"its traces differ in sample interval, from {values[0]:g} to {values[-1]:g} s; give --dt"
        )
    if not agrees.all():
        notes.append(
            f"{(~agrees).sum()} trace(s) give another sample interval than the rest, and count as dead. "
            "If only their headers are wrong, give --dt."
        )
    return usual, agrees


def fingerprint(fetch: Callable[[np.ndarray], np.ndarray], count: int) -> bytes:
    """From where a few traces rise and fall, so that it survives a change of format or of gain."""
    probed = sorted({(count - 1) * step // (_PROBED_TRACES - 1) for step in range(_PROBED_TRACES)})
    for index in (np.array(probed), np.arange(count)):
        traces = fetch(index)
        rises = traces[:, 1:] > traces[:, :-1]
        if rises.any(axis=1).all():
            break
    return hashlib.blake2b(np.packbits(rises).tobytes(), digest_size=12).digest() if rises.any() else b""


def _take(values: Any, index: np.ndarray) -> Any:
    if len(values) == 1:
        return values
    return compact(tuple(values[i] for i in index) if isinstance(values, tuple) else values[index])
