"""Fibre interrogators' files, through DASCore. Each patch of a file is a stretch of channels and of time."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from dispdask.errors import DispdaskError, InputError
from dispdask.extras import require
from dispdask.io.formats.foreign import quietly
from dispdask.io.record import Contents, Layout, NotARecord, fingerprint, unplaced
from dispdask.storage.address import is_local, open_binary

FORMAT = "fibre"
HDF5_MAGIC = b"\x89HDF"
# HDF5, Silixa's TDMS and Sintela's binary format.
MAGICS = (HDF5_MAGIC, b"TDSm", b"\x44\x33\x22\x11")
# Enough to tell a dead channel, and one file from another.
PROBED_SAMPLES = 256
_PURPOSE = "Reading fibre records"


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
    with _opened(url) as file:
        patches = []
        for attrs in file.reader.scan(file.resource, **file.options):
            time = file.dascore.PatchAttrs.from_dict(attrs).coords["time"]
            last, step = _nanoseconds(time.max), _nanoseconds(time.step)
            # Some formats promise a sample more than they give, so the times are those of real samples.
            head = file.select(time.min, min(time.min + PROBED_SAMPLES * time.step, time.max))
            first, along = _nanoseconds(head.get_coord("time").min()), head.get_coord("distance")
            metres = float(file.dascore.units.convert_units(1.0, "m", along.units)) if along.units else 1.0
            timing = first, step / 1e9, round((last - first) / step) + 1
            distance = np.asarray(along.values, float)
            patches.append(
                Patch(file.reader.name, file.reader.version, *timing, distance, metres, _gauge(head))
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
    with _opened(url, patch.format, patch.version) as file:
        # DASCore cannot select a Febus file by distance and by time at once.
        distance = None if patch.format == "febus" else (wanted.min() - slack, wanted.max() + slack)
        found = file.select(begin, end, distance)
        data = np.asarray(found.data)
        skipped = int(np.abs(patch.distance - float(found.get_coord("distance").values[0])).argmin())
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


class _File(NamedTuple):
    """One of DASCore's readers, and what it is called with."""

    dascore: Any
    reader: Any
    resource: Any
    options: dict[str, bool]

    def select(self, begin: Any, end: Any, distance: tuple[float, float] | None = None) -> Any:
        asked = {"time": (begin, end)} | ({"distance": distance} if distance else {})
        found = [
            patch for patch in self.reader.read(self.resource, **asked, **self.options) if patch.data.size
        ]
        if len(found) > 1:
            raise InputError("it holds several recordings of the same time; save each to a file of its own")
        if not found or set(found[0].dims) != {"distance", "time"}:
            raise InputError("it holds no samples by distance and time where its header promises them")
        return found[0].transpose("distance", "time")


@contextmanager
def _opened(url: str, format: str | None = None, version: str | None = None) -> Iterator[_File]:
    """DASCore's faults come out as InputErrors."""
    dascore = require("dascore", extra="das", purpose=_PURPOSE)
    with quietly(), ExitStack() as stack:
        try:
            yield _file(dascore, url, format, version, stack)
        except dascore.exceptions.UnknownFiberFormatError:
            raise NotARecord("not a fibre record in a format that DASCore knows, or truncated") from None
        except (DispdaskError, ConnectionError, TimeoutError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # DASCore, h5py and PyTables share no base class
            if isinstance(error, OSError) and error.errno and not is_local(url):
                raise  # a fault of storage, which may pass
            cause = " ".join(str(error).split())[:120]
            raise InputError(f"the fibre file is truncated or damaged ({cause})") from None


def _file(dascore: Any, url: str, format: str | None, version: str | None, stack: ExitStack) -> _File:
    """A remote HDF5 file is read by ranges. DASCore takes any other only from a disk, so it is copied."""
    readers = dascore.io.FiberIO.manager
    if not is_local(url):
        remote = stack.enter_context(open_binary(url))
        if remote.read(len(HDF5_MAGIC)) == HDF5_MAGIC:
            import h5py

            opened, as_it_is = stack.enter_context(h5py.File(remote, "r")), {"_pre_cast": True}
            for reader in readers.yield_fiberio(format, version):
                # Readers of other formats may fail on a file that h5py opened.
                with suppress(AttributeError, KeyError, TypeError, ValueError, NotImplementedError):
                    if reader.get_format(opened, **as_it_is) == (reader.name, reader.version):
                        format, version = reader.name, reader.version
                        break
            # The reader of DASCore's own format opens the file again, by its name.
            if format and format != "DASDAE":
                return _File(dascore, reader, opened, as_it_is)
        url = os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="dispdask-")), "record")
        remote.seek(0)
        with open(url, "wb") as copy:
            shutil.copyfileobj(remote, copy)
    format, version = (format, version) if format else dascore.get_format(url)
    return _File(dascore, readers.get_fiberio(format=format, version=version), url, {})
