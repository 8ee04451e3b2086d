"""Continuous records as pieces: unbroken runs of samples, any part of which can be read alone."""

import hashlib
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import GZIP_MAGIC, Content
from dispdask.io.files import InputFile
from dispdask.io.formats import fibre, gathers, streams
from dispdask.io.formats.detect import TraceReader, scan_contents
from dispdask.io.formats.foreign import quietly
from dispdask.io.formats.samples import stored_bytes
from dispdask.io.record import Layout, NotARecord, Record
from dispdask.io.settings import ReadOptions
from dispdask.storage.address import read_bytes

# Raised when the same files give other pieces, so that a stored run scans them again.
VERSION = 1
_HEAD = 4096
_SAC_HEADER = 632
# miniSEED is indexed in blocks that grow from the first size to the second. Their bounds depend only on
# what comes before them, so a file that is appended to keeps its earlier pieces.
_BLOCK_BYTES = (2**16, 2**22)
_SHORTEST_RECORD = 128


class Sensors(NamedTuple):
    """The channels of a piece, as its file describes them."""

    names: tuple[str, ...]  # SEED codes, or channel numbers from 1
    places: np.ndarray  # (channel, 3), m; NaN is unknown
    components: tuple[str, ...] = ("",)
    geographic: bool = False  # x and y are longitude and latitude
    spread: bool = False  # channels of one recorder, which may be moved between files
    gauge_length: float = np.nan


@dataclass(frozen=True, slots=True)
class Piece:
    url: str
    format: str
    sensors: Sensors
    start: int | None  # clock time of the first sample, in ns since 1970
    dt: float
    samples: int
    where: Any  # what the format needs to find the samples again
    stamp: str  # changes when the samples do
    constant: tuple[int, ...] = ()  # the channels that showed no signal


@dataclass(slots=True)
class Pieces:
    """What one file holds. Causes and notes lack the file's name."""

    file: InputFile
    pieces: list[Piece] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str = ""  # why it cannot be read
    foreign: str = ""  # why it is not a record


def scan_pieces(file: InputFile, options: ReadOptions) -> Pieces:
    """Raises only for a fault of storage that may pass."""
    found = Pieces(file)
    try:
        with np.errstate(all="ignore"):
            found.pieces = [replace(piece, constant=_constant(piece)) for piece in _scan(found, options)]
    except NotARecord as error:
        found.foreign = str(error)
    except InputError as error:
        found.failure = str(error)
    except (FileNotFoundError, PermissionError) as error:
        found.failure = f"it cannot be read ({error.strerror or type(error).__name__})"
    return found


def _scan(found: Pieces, options: ReadOptions) -> Iterator[Piece]:
    file = found.file
    content, stamp = Content(file.url, file.size), f"{file.size} {file.stamp}"
    if content.read(0, _HEAD)[:3] == GZIP_MAGIC:
        content = Content.expanded(file.url)
    head = bytes(content.read(0, _HEAD))
    format = streams.recognise(head, content.size)
    if format == "MSEED":
        yield from _scan_mseed(content, found.notes)
    elif format == "SAC":
        yield _scan_sac(content, stamp)
    elif head.startswith(fibre.MAGICS):
        for patch in fibre.scan_patches(file.url):
            places = np.outer(patch.distance * patch.metres, [1, 0, np.nan])
            names = tuple(map(str, range(1, len(places) + 1)))
            sensors = Sensors(names, places, spread=True, gauge_length=patch.gauge_length)
            yield Piece(file.url, fibre.FORMAT, sensors, patch.start, patch.dt, patch.samples, patch, stamp)
    else:
        try:
            contents = scan_contents(file, options)
        except gathers.BadNumbers:
            raise NotARecord("a table, not a continuous record") from None
        if contents.records[0].layout.format in gathers.FORMATS and not (file.named and options.dt):
            raise NotARecord("bare numbers (name the file, and give --dt, to read it)")
        found.notes += [f"{contents.damage}. Its whole traces are used."] if contents.damage else []
        yield from (_of_record(record, file, stamp, options) for record in contents.records)


def _of_record(record: Record, file: InputFile, stamp: str, options: ReadOptions) -> Piece:
    dt = options.dt or record.dt
    if not dt > 0:
        raise InputError("it has no sample interval; give it with --dt")
    names = (record.station,) if record.station and len(record) == 1 else map(str, record.channels.tolist())
    places = record.receivers.copy()
    if not np.ptp(np.nan_to_num(places[:, :2]), axis=0).any():
        places[:] = np.nan  # recorders write zeros where nobody entered positions
    sensors = Sensors(tuple(names), places, record.components, record.geographic, len(record) > 1)
    start = record.clock if record.epoch is None else record.epoch
    samples = int(record.layout.counts.min())
    return Piece(file.url, record.layout.format, sensors, start, dt, samples, record.layout, stamp)


def _scan_sac(content: Content, stamp: str) -> Piece:
    from obspy.io.sac import SACTrace

    try:
        with quietly():
            sac = SACTrace.read(io.BytesIO(bytes(content.read(0, _SAC_HEADER))), headonly=True)
            start = None if sac.nzyear is None else sac.reftime.ns + round((sac.b or 0) * 1e9)
    except Exception as error:  # ObsPy raises bare Exceptions too
        raise InputError(f"the SAC header is damaged ({' '.join(str(error).split())[:120]})") from None
    codes = [code or "" for code in (sac.knetwk, sac.kstnm, sac.khole, sac.kcmpnm)]
    places = np.array([[sac.stlo, sac.stla, sac.stel]], float)
    sensors = _station(codes, content.url)._replace(places=places, geographic=True)
    code = ("<" if sac.byteorder == "little" else ">") + "f4"
    where, count = np.array([_SAC_HEADER]), np.array([sac.npts])
    layout = Layout("SAC", (content.url,), where, count, (code,), wrapping=content.wrapping)
    # The interval is in single precision, which over a day would amount to a sample or two.
    rate = float(f"{1 / sac.delta:.6g}")
    dt = 1 / rate if rate.is_integer() else float(f"{sac.delta:.7g}")
    return Piece(content.url, "SAC", sensors, start, dt, sac.npts, layout, stamp)


def _station(codes: list[str], url: str) -> Sensors:
    """From network, station, location and channel. A nameless station is called after its file."""
    codes = [codes[0], codes[1] or os.path.splitext(os.path.basename(url))[0], *codes[2:]]
    return Sensors((".".join(codes),), np.full((1, 3), np.nan), (streams.component_of(codes[3]),))


def _scan_mseed(content: Content, notes: list[str]) -> Iterator[Piece]:
    start, whole, lost = 0, 0, 0
    while start < content.size:
        size = int(np.clip(2 ** (start // 16).bit_length(), *_BLOCK_BYTES))
        data = bytes(content.read(start, size + _BLOCK_BYTES[0]))
        # A block ends where a record starts, whatever the records' lengths.
        ends = range(size, len(data), _SHORTEST_RECORD)
        data = data[: next((at for at in ends if streams.recognise(data[at : at + 64], 0)), len(data))]
        traces = _decoded(data)
        lost += len(data) - sum(t.stats.mseed.number_of_records * t.stats.mseed.record_length for t in traces)
        stamp = hashlib.blake2b(data, digest_size=12).hexdigest()
        for index, trace in enumerate(traces):
            stats, where = trace.stats, (start, len(data), content.wrapping, index)
            if stats.npts and stats.sampling_rate > 0 and trace.data.dtype.kind in "fi":
                whole += 1
                sensors = _station([stats.network, stats.station, stats.location, stats.channel], content.url)
                constant = () if np.ptp(trace.data) else (0,)
                clock = stats.starttime.ns
                yield Piece(
                    content.url, "MSEED", sensors, clock, stats.delta, stats.npts, where, stamp, constant
                )
        start += len(data)
    if not whole and lost > 0:
        raise InputError("the miniSEED file is truncated or damaged")
    if not whole:
        raise NotARecord("miniSEED without samples, such as a log")
    if lost > 0:
        notes.append(f"{lost:,} bytes are damaged or cut short, and count as a gap.")


def _decoded(data: bytes) -> list[Any]:
    try:
        with quietly():  # about damage, which the caller counts
            return list(streams.read_stream(data, "MSEED"))
    except InputError:
        return []


def _constant(piece: Piece) -> tuple[int, ...]:
    """The channels that do not vary at the piece's start, middle or end."""
    if piece.format == "MSEED":
        return piece.constant
    rows, count = np.arange(len(piece.sensors.names)), min(piece.samples, fibre.PROBED_SAMPLES)
    reader = PieceReader()
    for first in (0, (piece.samples - count) // 2, piece.samples - count):
        if rows.size:
            traces = reader.read(piece, rows, first, count)
            rows = rows[~(np.fmax.reduce(traces, axis=1) > np.fmin.reduce(traces, axis=1))]
    if rows.size and rows.size * piece.samples <= 2**22:
        traces = reader.read(piece, rows, 0, piece.samples)
        rows = rows[~(np.fmax.reduce(traces, axis=1) > np.fmin.reduce(traces, axis=1))]
    return tuple(rows.tolist())


class PieceReader:
    """Keeps the last thing that it had to decode whole, which often holds the next piece too."""

    def __init__(self) -> None:
        self._traces = TraceReader()
        self._block: tuple[Any, list[Any]] = (None, [])
        self._expanded: Content | None = None

    def read(self, piece: Piece, rows: np.ndarray, first: int, count: int) -> np.ndarray:
        """(row, sample). Raises InputError with the bare cause."""
        if piece.format == fibre.FORMAT:
            return fibre.read_patch(piece.url, piece.where, rows, first, count)
        if piece.format == "MSEED":
            return self._mseed(piece)[None, first : first + count]
        layout = piece.where.take(rows)
        code = layout.codes[0]
        if len(layout.codes) == 1 and code and "20bit" not in code:
            skipped = stored_bytes(code, first)
            return self._traces.read(replace(layout, where=layout.where + skipped, counts=np.array([count])))
        return self._traces.read(layout)[:, first : first + count]

    def _mseed(self, piece: Piece) -> np.ndarray:
        start, size, wrapping, index = piece.where
        if self._block[0] != (piece.url, start):
            if wrapping and (self._expanded is None or self._expanded.url != piece.url):
                self._expanded = Content.expanded(piece.url)
            whole = self._expanded if wrapping else None
            data = bytes(whole.read(start, size)) if whole else read_bytes(piece.url, start, size)
            if hashlib.blake2b(data, digest_size=12).hexdigest() != piece.stamp:
                raise InputError("the file changed while it was being read")
            self._block = (piece.url, start), _decoded(data)
        return self._block[1][index].data
