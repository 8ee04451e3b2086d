"""KiK-net's ASCII records, paired by their headers into a surface and a borehole sensor."""

import codecs
import gzip
import io
import re
import tarfile
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.io.files import InputFile, find_files
from dispdask.io.settings import ReadOptions
from dispdask.storage.address import read_bytes

# The longest records, of 300 s at 200 Hz, take about 0.5 MB.
MOST_BYTES = 32 << 20
_GAL = 0.01  # m/s2
# What the header's "Dir." means.
_CHANNELS = {
    "1": ("downhole", "NS"),
    "2": ("downhole", "EW"),
    "3": ("downhole", "UD"),
    "4": ("surface", "NS"),
    "5": ("surface", "EW"),
    "6": ("surface", "UD"),
}
_NUMBER = r"([-+]?\d+(?:\.\d*)?)"
_DATE = r"(\d{4}/\d\d?/\d\d?\s+\d\d?:\d\d:\d\d)"
_REMEDY = "Give the NS1, NS2, EW1 and EW2 files of an event."


class _Trace(NamedTuple):
    file: str
    event: str
    sensor: str
    component: str
    height: float  # m above sea level
    start: datetime
    dt: float
    acceleration: np.ndarray


def read_pairs(inputs: Sequence[str]) -> list[xr.Dataset]:
    """For each station and earthquake: `surface` and `downhole` (component, time) records, and their `depth`.

    Inputs are files, folders, globs or NIED's tar archives. Vertical records are passed over, and so are
    other kinds of file unless they were named.
    """
    events: dict[str, dict[tuple[str, str], _Trace]] = defaultdict(dict)
    for file in find_files(inputs, ReadOptions()).files:
        for name, text, named in _texts(file):
            if not re.search(r"^\s*Origin Time", text[:2000], re.MULTILINE | re.IGNORECASE):
                if named:
                    raise InputError(f"{name}: this is not a KiK-net ASCII record. {_REMEDY}")
                continue
            trace = _parse(name, text)
            twin = events[trace.event].setdefault((trace.component, trace.sensor), trace)
            if not np.array_equal(twin.acceleration, trace.acceleration):
                raise InputError(
                    f"{twin.file} and {name} are different records of one channel. Leave one out."
                )
    if not events:
        raise InputError(f"{', '.join(map(str, inputs))}: no KiK-net ASCII record was found. {_REMEDY}")
    paired = {
        event: [c for c in ("NS", "EW") if {(c, "surface"), (c, "downhole")} <= {*t}]
        for event, t in events.items()
    }
    alone = [t.file for e in events for t in events[e].values() if t.component not in (*paired[e], "UD")]
    if not any(paired.values()):
        files = alone or [t.file for traces in events.values() for t in traces.values()]
        raise InputError(
            f"{_some(files)}: no horizontal was recorded at both sensors of one station. {_REMEDY}"
        )
    if alone:
        warnings.warn(
            f"{_some(alone)}: left out for lack of the other sensor's file.", DispdaskWarning, stacklevel=3
        )
    return [_pair(event, events[event], paired[event]) for event in sorted(events) if paired[event]]


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _texts(file: InputFile) -> Iterator[tuple[str, str, bool]]:
    """The name and text of the file, or of each file in it, and whether it must be a record."""
    if file.size > MOST_BYTES:
        yield file.name, "", file.named
        return
    try:
        data = read_bytes(file.url)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES)
        if data[257:262] != b"ustar":
            yield file.name, _decoded(data), file.named
            return
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            for member in archive:
                if member.isfile() and (stream := archive.extractfile(member)):
                    yield f"{file.name}/{member.name}", _decoded(stream.read(MOST_BYTES)), False
    except (OSError, EOFError, zlib.error, tarfile.TarError) as error:
        raise InputError(f"{file.name}: cannot be read ({error}). Check it, or download it again.") from None


def _decoded(data: bytes) -> str:
    # Only the memo can hold anything but ASCII, and it is not used.
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "\n".join(
        data.decode("utf-16" if wide else "utf-8-sig", errors="replace").rstrip("\x1a").splitlines()
    )


def _parse(name: str, text: str) -> _Trace:
    header, *body = re.split(r"^[^\S\n]*Memo\..*$", text, maxsplit=1, flags=re.MULTILINE | re.IGNORECASE)

    def field(key: str, pattern: str) -> tuple[str, ...]:
        line = rf"^\s*{re.escape(key)}[^\S\n]+{pattern}\s*$"
        if not (match := re.search(line, header, re.MULTILINE | re.IGNORECASE)):
            raise InputError(f"{name}: the header's {key!r} is missing or damaged. Download the file again.")
        return match.groups()

    (direction,) = field("Dir.", r"(\S+)")
    if direction not in _CHANNELS:
        raise InputError(
            f"{name}: Dir. is {direction!r}, not 1 to 6. A K-NET station has no borehole. {_REMEDY}"
        )
    rate = float(field("Sampling Freq(Hz)", rf"{_NUMBER}\s*(?:Hz)?")[0])
    duration = float(field("Duration Time(s)", _NUMBER)[0])
    gal, counts = map(float, field("Scale Factor", rf"{_NUMBER}\s*\(gal\)\s*/\s*{_NUMBER}"))
    if min(rate, duration, gal, counts) <= 0:
        raise InputError(
            f"{name}: the header's rate, duration and scale must be above 0. Download the file again."
        )
    try:
        origin, start = (
            datetime.strptime(field(f"{k} Time", _DATE)[0], "%Y/%m/%d %H:%M:%S") for k in ("Origin", "Record")
        )
        samples = np.array("".join(body).split(), np.int64)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{name}: a date or a sample is damaged ({error}). Download the file again."
        ) from None
    if samples.size != round(rate * duration):
        raise InputError(
            f"{name}: it holds {samples.size} samples, but its header says {round(rate * duration)}. "
            "Download the file again."
        )
    (station,) = field("Station Code", r"(\S+)")
    height = float(field("Station Height(m)", _NUMBER)[0])
    event = f"{station} {origin:%Y-%m-%d %H:%M:%S}"
    return _Trace(
        name, event, *_CHANNELS[direction], height, start, 1 / rate, samples * (_GAL * gal / counts)
    )


def _pair(event: str, traces: dict[tuple[str, str], _Trace], components: list[str]) -> xr.Dataset:
    used = [traces[component, sensor] for sensor in ("surface", "downhole") for component in components]
    names, dt = _some([trace.file for trace in used]), used[0].dt
    if any(trace.dt != dt for trace in used):
        raise InputError(f"{names}: their sampling rates differ. {_REMEDY}")
    latest = max(trace.start for trace in used)
    cut = [trace.acceleration[round((latest - trace.start).total_seconds() / dt) :] for trace in used]
    samples = min(record.size for record in cut)
    if samples < 2:
        raise InputError(f"{names}: their Record Times leave no time in common. {_REMEDY}")
    surface, downhole = np.reshape([record[:samples] for record in cut], (2, len(components), samples))
    depths = {round(traces[c, "surface"].height - traces[c, "downhole"].height, 6) for c in components}
    dims, units = ("component", "time"), {"units": "m/s2"}
    return xr.Dataset(
        {
            "surface": (dims, surface, units),
            "downhole": (dims, downhole, units),
            "depth": ((), depths.pop() if len(depths) == 1 else np.nan, {"units": "m"}),
        },
        {
            "component": ("component", components, {"units": "1"}),
            "time": ("time", dt * np.arange(samples), {"units": "s"}),
        },
        {"event": event},
    )
