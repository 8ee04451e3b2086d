"""A continuous record whose channels share one grid of sample times, read in any part."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.formats.continuous import Piece, PieceReader
from dispdask.kernels.noise.resample import HALF_WIDTH, resampled

# A clock this near the grid, in samples, is on it: the phase error is under a degree at any frequency.
ON_THE_GRID = 0.005


class Channels(NamedTuple):
    names: np.ndarray
    x: np.ndarray  # m, east or along the line
    y: np.ndarray  # m, north
    z: np.ndarray  # m; NaN is unknown


class Placed(NamedTuple):
    """A piece, and the channels that it feeds."""

    piece: Piece
    name: str  # its file's
    start: int  # ns
    rows: np.ndarray  # in the piece
    channels: np.ndarray  # in the recording

    @property
    def end(self) -> int:
        """The time of the sample after its last."""
        return self.start + round(self.piece.samples * self.piece.dt * 1e9)


@dataclass(frozen=True)
class Recording:
    channels: Channels
    start: int  # clock time of sample 0, in ns since 1970
    dt: float
    samples: int
    pieces: list[Placed]  # by start
    origin: tuple[float, float] | None = None  # longitude and latitude of x = y = 0, for positions in degrees
    gauge_length: float = np.nan
    fibre: bool = False
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    @cached_property
    def _spans(self) -> np.ndarray:
        return np.array([(placed.start, placed.end) for placed in self.pieces], np.int64).reshape(-1, 2).T

    def part(self, channels: np.ndarray, first: int, count: int) -> "Part":
        """What a worker needs to read these channels' samples from `first`."""
        start = self.start + round(first * self.dt * 1e9)
        margin = round((HALF_WIDTH + 1) * self.dt * 1e9)
        near = (self._spans[0] < start + round(count * self.dt * 1e9) + margin) & (
            self._spans[1] > start - margin
        )
        row_of = np.full(len(self.channels.names), -1)
        row_of[channels] = np.arange(len(channels))
        pieces = []
        for index in np.flatnonzero(near).tolist():
            placed = self.pieces[index]
            wanted = row_of[placed.channels] >= 0
            if wanted.any():
                # A clock that all channels share shifts none against another, so its samples are kept.
                shared = len(placed.channels) == len(row_of)
                piece = replace(
                    placed.piece, sensors=placed.piece.sensors._replace(names=(), places=np.empty(0))
                )
                mine = Placed(
                    piece, placed.name, placed.start, placed.rows[wanted], row_of[placed.channels[wanted]]
                )
                pieces.append((mine, shared))
        return Part(len(channels), start, self.dt, count, pieces)

    def runs(self) -> list[list[tuple[int, int]]]:
        """For each channel, the start and end (ns) of its unbroken runs."""
        return channel_runs(self.pieces, len(self.channels.names))

    def usual_run(self) -> float:
        """The length (s) of the unbroken run in which the median sample lies."""
        lengths = (
            np.sort([end - start for spans in set(map(tuple, self.runs())) for start, end in spans]) / 1e9
        )
        return float(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)])


def channel_runs(pieces: list[Placed], channels: int) -> list[list[tuple[int, int]]]:
    groups: dict[bytes, list[Placed]] = defaultdict(list)
    for placed in pieces:
        groups[placed.channels.tobytes()].append(placed)
    runs: list[list[tuple[int, int]]] = [[] for _ in range(channels)]
    slack = round(1.5e9 * max(placed.piece.dt for placed in pieces))
    for group in groups.values():
        spans = joined_spans(((placed.start, placed.end) for placed in group), slack)
        for channel in group[0].channels.tolist():
            runs[channel] = joined_spans([*runs[channel], *spans], slack) if runs[channel] else spans
    return runs


def joined_spans(spans: Iterable[tuple[int, int]], slack: int = 0) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + slack:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


@dataclass(frozen=True)
class Part:
    """Some channels over some time."""

    rows: int
    start: int
    dt: float
    samples: int
    pieces: list[tuple[Placed, bool]]

    def identity(self) -> list[tuple]:
        """Changes when the samples do."""
        return [
            (
                placed.piece.stamp,
                placed.start,
                placed.piece.samples,
                placed.rows.tobytes(),
                placed.channels.tobytes(),
            )
            for placed, _ in self.pieces
        ]

    def read(self) -> np.ndarray:
        """(channel, time) as float32, with NaN in gaps. Where pieces overlap, the later one is used."""
        traces = np.full((self.rows, self.samples), np.nan, np.float32)
        reader = PieceReader()
        off_grid: dict[tuple, list[Placed]] = defaultdict(list)
        ends: dict[bytes, int] = {}
        for placed, shared in self.pieces:
            at = (placed.start - self.start) / 1e9 / self.dt
            drift = abs(placed.piece.dt / self.dt - 1) * placed.piece.samples
            if drift < (0.5 if shared else ON_THE_GRID) and (shared or abs(at - round(at)) < ON_THE_GRID):
                _copy(reader, placed, round(at), traces, placed.channels, ends)
            else:
                off_grid[placed.channels.tobytes(), f"{placed.piece.dt:.6g}"].append(placed)
        for group in off_grid.values():
            self._interpolate(reader, group, traces)
        return traces

    def _interpolate(self, reader: PieceReader, group: list[Placed], traces: np.ndarray) -> None:
        """Join pieces of one sensor and one rate as they were recorded, and sample them on the grid."""
        dt, channels = group[0].piece.dt, group[0].channels
        ratio = self.dt / dt
        lead = (group[0].start - self.start) / 1e9 / dt
        # `own` starts this many of the sensor's samples after its first piece does.
        begin = round(-lead - (HALF_WIDTH + 1) * ratio)
        own = np.full((len(channels), round((self.samples + 2 * HALF_WIDTH + 2) * ratio)), np.nan, np.float32)
        starts = [round((placed.start - group[0].start) / 1e9 / dt) - begin for placed in group]
        ends: dict[bytes, int] = {}
        for placed, at in zip(group, starts, strict=True):
            _copy(reader, placed, at, own, np.arange(len(channels)), ends)
        for placed, at in zip(group, starts, strict=True):
            step, lag = self.dt / placed.piece.dt, (placed.start - self.start) / 1e9 / self.dt
            # One sample beyond each end, which holds a value only where another piece goes on.
            first = max(int(np.floor(lag)), 0)
            stop = min(int(np.ceil(lag + placed.piece.samples / step)) + 1, self.samples)
            if stop > first:
                values = resampled(own, at + (first - lag) * step, step, stop - first)
                held = traces[channels, first:stop]
                traces[channels, first:stop] = np.where(np.isnan(values), held, values)


def _copy(
    reader: PieceReader, placed: Placed, at: int, traces: np.ndarray, rows: np.ndarray, ends: dict[bytes, int]
) -> None:
    """Put a piece's samples into `rows` of `traces`, its first at `at`. `ends` is where others ended."""
    first, stop = max(at, 0), min(at + placed.piece.samples, traces.shape[1])
    if stop <= first:
        return
    try:
        values = reader.read(placed.piece, placed.rows, first - at, stop - first)
    except (InputError, FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{placed.name}: {getattr(error, 'strerror', None) or error}. Read it again."
        ) from None
    traces[rows, first:stop] = values
    # A drifting clock, rounded to the grid, now and then skips a sample between two files.
    if ends.get(rows.tobytes()) == first - 1:
        traces[rows, first - 1] = (traces[rows, first - 2] + traces[rows, first]) / 2
    ends[rows.tobytes()] = max(stop, ends.get(rows.tobytes(), 0))
