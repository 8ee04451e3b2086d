"""Shots' samples, read and put on the survey's time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dispdask.errors import InputError
from dispdask.io.formats.continuous import PieceReader
from dispdask.io.formats.detect import TraceReader
from dispdask.reading import cutting
from dispdask.reading.axis import Axis, Shot, resample, same_interval
from dispdask.reading.sanity import check_arrivals


@dataclass
class Block:
    amplitude: np.ndarray  # (shot, channel, time), with dead traces zeroed
    live: np.ndarray
    notes: list[str] = field(default_factory=list)  # not yet merged
    failures: dict[int, str] = field(default_factory=dict)  # by index in the block; these shots are dead


def load_shots(shots: Sequence[Shot], axis: Axis) -> Block:
    """Read `shots`. A fault of storage that may pass is raised, so that the caller can try again."""
    size = (len(shots), axis.channels)
    block = Block(np.zeros((*size, axis.samples), np.float32), np.zeros(size, bool))
    reader, piece_readers = TraceReader(), dict[int, PieceReader]()
    for index, shot in enumerate(shots):
        try:
            is_cut = shot.layout.format == cutting.FORMAT
            traces = cutting.read_cuts(shot.layout, piece_readers) if is_cut else reader.read(shot.layout)
        except (InputError, FileNotFoundError, PermissionError) as error:
            block.failures[index] = f"{shot.name}: {getattr(error, 'strerror', None) or error}."
            continue
        live = _silence_dead(traces, shot, block.notes)
        if not same_interval(shot.dt, axis.dt):
            traces = resample(traces, shot.dt, axis.dt)
        block.notes += [f"{shot.name}: {matter}" for matter in check_arrivals(traces, live, shot, axis.dt)]
        first = axis.place(shot)[0]
        for start in set(first.tolist()):
            rows = slice(len(traces)) if len(first) == 1 else np.flatnonzero(first == start)
            fitting = traces[rows, : axis.samples - start]
            block.amplitude[index, rows, start : start + fitting.shape[1]] = fitting
        block.live[index, : len(live)] = live
    return block


def _silence_dead(traces: np.ndarray, shot: Shot, notes: list[str]) -> np.ndarray:
    """Zero the traces that are constant, not finite or without a position, and say which live."""
    low, high = traces.min(axis=1), traces.max(axis=1)
    finite = np.isfinite(low) & np.isfinite(high)
    live = finite & (high > low) & np.isfinite(shot.receiver_x)
    if not live.all():
        traces[~live] = 0
        if not finite.all():
            notes.append(
                f"{shot.name}: {(~finite).sum()} trace(s) hold NaN or infinite samples, and count as dead."
            )
        elif not live.any():
            notes.append(f"{shot.name}: every trace is constant, so the shot holds no signal.")
    return live
