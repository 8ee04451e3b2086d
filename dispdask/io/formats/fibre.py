"""Fibre interrogators' files, through DASCore. Each patch of a file is a stretch of channels and of time."""

import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dispdask.errors import DispdaskError, InputError
from dispdask.extras import require
from dispdask.io.record import Contents, Layout, NotARecord, fingerprint, unplaced
from dispdask.storage.address import is_local, open_binary

FORMAT = "fibre"
HDF5_MAGIC = b"\x89HDF"
# HDF5, Silixa's TDMS and Sintela's binary format.
MAGICS = (HDF5_MAGIC, b"TDSm", b"\x44\x33\x22\x11")
# Enough to tell a dead channel, and one file from another.
PROBED_SAMPLES = 256
_PURPOSE = "Reading fibre records"
# PyTables, which DASCore uses, may be entered by one thread at a time.
_ONE_READER = threading.RLock()


class Patch(NamedTuple):
    format: str
    version: str
    start: int  # ns since 1970
    dt: float
    samples: int
    distance: np.ndarray  # along the fibre, in the file's own units
    metres: float  # in one of those units
    gauge_length: float  # m; NaN if the file does not say


def scan_patches(url: str) -> list[Patch]:
    """Raises NotARecord, or InputError with the bare cause."""
    with _opened(url) as (dascore, source):
        try:
            format, version = dascore.get_format(source())
        except dascore.exceptions.UnknownFiberFormatError:
            raise NotARecord("not a fibre record in a format that DASCore knows, or truncated") from None
        reader = dascore.io.FiberIO.manager.get_fiberio(format=format, version=version)
        patches = []
        for attrs in reader.scan(source()):
            time = dascore.PatchAttrs.from_dict(attrs).coords["time"]
            first, last, step = (_nanoseconds(value) for value in (time.min, time.max, time.step))
            # Some formats promise a sample more than they give, so the times are those of real samples.
            head = _select(dascore, source, format, version, time.min, time.min + PROBED_SAMPLES * time.step)
            first = _nanoseconds(head.get_coord("time").min())
            along = head.get_coord(_along(head))
            metres = dascore.units.convert_units(1.0, "m", along.units) if along.units else 1.0
            samples = round((last - first) / step) + 1
            distance = np.asarray(along.values, float)
            patches.append(
                Patch(format, version, first, step / 1e9, samples, distance, float(metres), _gauge(head))
            )
    if not patches:
        raise InputError("the fibre file holds no samples")
    return patches


def read_patch(url: str, patch: Patch, rows: np.ndarray, first: int, count: int) -> np.ndarray:
    """(row, sample) as float32. Only the span of `rows` and these samples are fetched."""
    step = round(patch.dt * 1e9)
    # A quarter of a sample to either side, so that no rounding gains or loses one.
    begin, end = (
        np.datetime64(patch.start + round(at * step), "ns") for at in (first - 0.25, first + count - 0.75)
    )
    wanted, slack = patch.distance[rows], np.abs(np.diff(patch.distance)).min(initial=1.0) / 4
    with _opened(url) as (dascore, source):
        distance = (wanted.min() - slack, wanted.max() + slack)
        found = _select(dascore, source, patch.format, patch.version, begin, end, distance=distance)
        along = _along(found)
        data = np.asarray(found.transpose(along, "time").data)
        skipped = int(np.abs(patch.distance - float(found.get_coord(along).values[0])).argmin())
        lead = round((_nanoseconds(found.get_coord("time").min()) - patch.start) / step) - first
    if skipped > rows.min() or skipped + len(data) <= rows.max() or lead < 0:
        raise InputError("the file changed while it was being read")
    if len(data) != len(rows) or (np.diff(rows) != 1).any():
        data = data[rows - skipped]
    if lead == 0 and data.shape[1] == count:
        return data.astype(np.float32, copy=False)
    traces = np.full((len(rows), count), np.nan, np.float32)
    traces[:, lead : lead + data.shape[1]] = data[:, : count - lead]
    return traces


def scan_shots(url: str) -> Contents:
    """Each patch as a shot that was fired at its first sample. The files do not say where."""
    try:
        require("dascore", extra="das", purpose=_PURPOSE)
    except InputError as error:
        # An HDF5 file that lies among other records is more often something else.
        raise NotARecord(f"perhaps a fibre record ({error})") from None
    records = []
    for patch in scan_patches(url):
        rows = np.arange(len(patch.distance))
        record = unplaced(Layout(FORMAT, (url,), rows, np.array([patch.samples]), extra=patch), patch.dt)
        record.receivers[:, 0], record.clock = patch.distance * patch.metres, patch.start
        record.fingerprint = fingerprint(
            lambda index, patch=patch: read_patch(url, patch, index, 0, patch.samples),  # type: ignore[misc]
            len(rows),
        )
        records.append(record)
    return Contents(records)


def read_shot(layout: Layout) -> np.ndarray:
    return read_patch(layout.urls[0], layout.extra, layout.where, 0, layout.extra.samples)


def _select(dascore: Any, source: Any, format: str, version: str, begin: Any, end: Any, **more: Any) -> Any:
    found = [p for p in dascore.read(source(), format, version, time=(begin, end), **more) if p.data.size]
    if len(found) > 1:
        raise InputError("it holds several recordings of the same time; save each to a file of its own")
    if not found or found[0].data.ndim != 2:
        raise InputError("it holds no samples by distance and time where its header promises them")
    return found[0]


def _along(patch: Any) -> str:
    if "distance" not in patch.dims:
        raise InputError(f"its dimensions are {', '.join(patch.dims)}, not distance and time")
    return "distance"


def _nanoseconds(value: Any) -> int:
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            raise InputError("its samples are not evenly spaced in time")
        return int(value.astype(f"{value.dtype.kind}8[ns]").astype(np.int64))
    return round(float(value) * 1e9)


def _gauge(patch: Any) -> float:
    try:
        return float(patch.attrs.get("gauge_length", np.nan))
    except (TypeError, ValueError):
        return np.nan


@contextmanager
def _opened(url: str) -> Iterator[tuple[Any, Any]]:
    """DASCore, and a function that gives what it opens. Its faults come out as InputErrors."""
    dascore = require("dascore", extra="das", purpose=_PURPOSE)
    with _ONE_READER, warnings.catch_warnings(action="ignore"), _source(url) as source:
        try:
            yield dascore, source
        except (DispdaskError, ConnectionError, TimeoutError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # DASCore, h5py and PyTables share no base class
            if isinstance(error, OSError) and error.errno and not is_local(url):
                raise  # a fault of storage, which may pass
            cause = " ".join(str(error).split())[:120]
            raise InputError(f"the fibre file is truncated or damaged ({cause})") from None


@contextmanager
def _source(url: str) -> Iterator[Any]:
    if is_local(url):
        yield lambda: url
        return
    with open_binary(url) as file:
        is_hdf5 = file.read(len(HDF5_MAGIC)) == HDF5_MAGIC
        file.seek(0)
        if is_hdf5:
            import h5py

            # h5py fetches only the ranges that it needs. DASCore closes what it is given.
            yield lambda: h5py.File(file, "r")
            return
        with tempfile.TemporaryDirectory(prefix="dispdask-") as folder:
            with open(path := os.path.join(folder, "record"), "wb") as copy:
                shutil.copyfileobj(file, copy)
            yield lambda: path
