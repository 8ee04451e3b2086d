"""Continuous records, cut into shots by a table of shot times."""

import hashlib
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.clock import SECOND
from dispdask.io.files import InputFile
from dispdask.io.formats.continuous import Piece, PieceReader
from dispdask.io.formats.nodes import SLOWEST_RATE
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Layout, Record, compact
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.shot_times import read_shot_times
from dispdask.reading.axis import same_interval
from dispdask.reading.notes import Notes, some_of
from dispdask.reading.scan import Scan

FORMAT = "continuous"
# Long enough for a wave of 100 m/s to cross 200 m.
RECORD_LENGTH = 2.0
# A shot that is cut short by the next one, or by the end of the records, keeps at least this share.
_SHORTEST = 0.25
_MOST_READERS = 24  # each holds up to some 20 MB


class Cut(NamedTuple):
    """Samples of one channel of a piece."""

    piece: Piece
    row: int
    first: int
    samples: int


class _Track:
    """One sensor's pieces, in order of time."""

    def __init__(self, pieces: list[tuple[Piece, int]]) -> None:
        self.pieces = sorted(pieces, key=lambda held: held[0].start or 0)
        self.reach = np.maximum.accumulate([_end(piece) for piece, _ in self.pieces]).tolist()

    def cut(self, begin: int, samples: int, dt: float) -> tuple[list[Cut], int]:
        """As much as is unbroken from `begin` on, and the time of its first sample."""
        cuts: list[Cut] = []
        start, done = begin, 0
        for piece, row in self.pieces[bisect_right(self.reach, begin + round(dt * SECOND / 2)) :]:
            first = round((start - (piece.start or 0)) / SECOND / dt + done)
            if first < 0 or done == samples:
                break
            if first < piece.samples:
                start = start if cuts else (piece.start or 0) + round(first * dt * SECOND)
                cuts.append(Cut(piece, row, first, min(samples - done, piece.samples - first)))
                done += cuts[-1].samples
        return cuts, start


def _end(piece: Piece) -> int:
    return (piece.start or 0) + round(piece.samples * piece.dt * SECOND)


def cut_into_shots(scans: Iterable[Scan], options: ReadOptions, notes: Notes) -> Iterator[Scan]:
    """A scan for each shot of the table, after those of the files that hold no continuous record."""
    pieces: list[Piece] = []
    files: dict[str, InputFile] = {}
    for scan in scans:
        if scan.pieces:
            pieces += scan.pieces
            files[scan.file.url] = scan.file
            notes.extend(f"{scan.file.name}: {note}" for note in scan.notes)
        else:
            yield scan
    if not pieces:
        return
    dt, tracks = _tracks(pieces, files, notes)
    start = min(track.pieces[0][0].start or 0 for track in tracks)
    end = max(track.reach[-1] for track in tracks)
    table = read_shot_times(str(options.shot_times), options, start, end)
    notes.extend(table.notes)
    length, order, missed = options.record_length or RECORD_LENGTH, sorted(table.times), []
    check_shot_size(len(tracks), length / dt)
    for place, (time, row) in enumerate(zip(table.times, table.rows, strict=True), 1):
        begin, later = time + round((options.delay or 0) * SECOND), bisect_right(order, time)
        room = (order[later] - begin) / SECOND if later < len(order) else length
        samples = max(round(min(length, max(room, _SHORTEST * length)) / dt), 1)
        record = _record(
            [track.cut(begin, samples, dt) for track in tracks], time, dt, _SHORTEST * length / dt
        )
        if record is None:
            missed.append(str(row.line))
            continue
        number = row.values.get("shot", np.nan)
        record.number = place if np.isnan(number) else int(number)
        record.source[:] = [row.values.get(f"source_{axis}", np.nan) for axis in "xyz"]
        if np.isfinite(record.source[0]):
            if record.geographic != table.geographic:
                record.receivers[:] = np.nan  # of no use together, so a geometry table must place them
            record.geographic = table.geographic
        stamps = repr([cut.piece.stamp for cuts in record.layout.extra for cut in cuts])
        name, stamp = f"{table.name} shot {record.number}", hashlib.sha256(stamps.encode()).hexdigest()[:16]
        yield Scan(replace(files[record.layout.urls[0]], name=name, size=0, stamp=stamp), [record])
    span = f"the records run from {_shown(start)} to {_shown(end)}"
    if len(missed) == len(table.rows):
        raise InputError(
            f"{table.name}: no shot falls within the records: the first is at {_shown(order[0])}, "
            f"but {span}. Check the date, and give the times in the recorders' zone, which is mostly UTC."
        )
    if missed:
        notes.append(f"{table.name}: no station recorded the shot(s) of line {some_of(missed)}; {span}.")


def _tracks(pieces: list[Piece], files: dict[str, InputFile], notes: Notes) -> tuple[float, list[_Track]]:
    if unset := next((piece for piece in pieces if piece.start is None), None):
        if len(pieces) > 1:
            raise InputError(f"{files[unset.url].name}: it has no clock time, so no shot can be found in it.")
        pieces = [replace(unset, start=0)]
    fast = [piece for piece in pieces if piece.dt <= 1 / SLOWEST_RATE] or pieces
    rates = dict.fromkeys((piece.sensors.names, piece.dt) for piece in fast)
    usual = Counter(dt for _, dt in rates).most_common(1)[0][0]
    held: dict[str, list[tuple[Piece, int]]] = defaultdict(list)
    odd: dict[str, None] = {}
    for piece in pieces:
        for row, name in enumerate(piece.sensors.names):
            if same_interval(piece.dt, usual):
                held[name].append((piece, row))
            else:
                odd[name] = None
    if odd:
        notes.append(
            f"{some_of(list(odd))}: left out, not having the others' {1 / usual:g} samples a second."
        )
    return usual, [_Track(some) for some in held.values()]


def _record(found: list[tuple[list[Cut], int]], time: int, dt: float, fewest: float) -> Record | None:
    """Of the sensors that recorded as much of the shot as most did."""
    counts = np.array([sum(cut.samples for cut in cuts) for cuts, _ in found])
    enough = np.sort(counts[counts >= max(int(fewest), 1)])
    if not len(enough):
        return None
    samples = int(enough[len(enough) // 2])
    cuts, starts = zip(
        *(one for one, count in zip(found, counts, strict=True) if count >= max(samples - 1, 1)), strict=True
    )
    sensors = [(some[0].piece.sensors, some[0].row) for some in cuts]
    components = tuple(own.components[row % len(own.components)] for own, row in sensors)
    # The channel code of a component is no part of its station's name.
    stations = tuple(
        ".".join(filter(None, own.names[row].split(".")[: 3 if component else None]))
        for (own, row), component in zip(sensors, components, strict=True)
    )
    urls = tuple(some[0].piece.url for some in cuts)
    return Record(
        Layout(FORMAT, compact(urls), np.arange(len(cuts)), np.array([samples]), extra=cuts),
        dt,
        delay=compact((np.array(starts) - time) / SECOND),
        source=np.full(3, np.nan),
        receivers=np.array([own.places[row] for own, row in sensors]),
        channels=np.arange(1, len(cuts) + 1),
        components=compact(components),
        geographic=sensors[0][0].geographic and bool(np.isfinite(sensors[0][0].places[:, 0]).any()),
        clock=time,
        stations=compact(stations),
    )


def _shown(time: int) -> str:
    return str(np.datetime64(time, "ns").astype("M8[s]")).replace("T", " ")


def read_cuts(layout: Layout, readers: dict[int, PieceReader]) -> np.ndarray:
    """A shot's samples. `readers` keep what each channel decoded last, which often holds the next shot."""
    traces = np.zeros((len(layout.where), int(layout.counts[0])), np.float32)
    for trace, index in zip(traces, layout.where.tolist(), strict=True):
        reader = readers.setdefault(index % _MOST_READERS, PieceReader())
        parts = [
            reader.read(cut.piece, np.array([cut.row]), cut.first, cut.samples)[0]
            for cut in layout.extra[index]
        ]
        samples = np.concatenate(parts)[: len(trace)]
        trace[: len(samples)] = samples
    return traces
