"""Continuous records as a lazy array."""

import os
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.io.settings import ReadOptions
from dispdask.reading.continuous.catalog import open_recording
from dispdask.reading.continuous.recording import Part, Recording
from dispdask.survey.noise import make_noise

Path = str | os.PathLike[str]

# A chunk holds this many channels and at most this many values (32 MB), over a round number of seconds.
_CHUNK_CHANNELS, _CHUNK_VALUES = 128, 2**23
_CHUNK_SECONDS = (3600, 600, 120, 60, 20, 4, 1)


def read_noise(
    inputs: Path | Iterable[Path],
    *,
    stations: Path | None = None,
    component: str | None = None,
    dt: float | None = None,
    skip_bad: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Open continuous records lazily, on one clock. What is left out is named in a DispdaskWarning.

    Parameters
    ----------
    inputs
        A file, folder, glob or URL, or a list of them: miniSEED, SAC, runs of SEG-2 or SEG-Y files, or
        fibre files (with the extra ``das``).
    stations
        A table with ``station`` (or ``file``), ``x``, ``y`` (m) and optionally ``z``, or with ``lon`` and
        ``lat``. The channels of a spread or a fibre are named by their numbers, from 1. Without a table,
        positions come from the headers.
    component
        Which component to take; the vertical by default.
    dt
        The sample interval (s) of SEG-2 or SEG-Y files that lack it or hold a wrong one.
    skip_bad
        Go on without files that cannot be read.
    encoding, decimal
        The table's code page, and its decimal mark ("point" or "comma"), where they are in doubt.

    Returns
    -------
    xarray.DataArray
        Dask-backed float32 samples, (channel, time), over the time in which two or more channels record,
        with NaN in gaps. ``station``, ``x``, ``y`` and ``z`` (m) lie on ``channel``. A station whose clock is
        off the others' by part of a sample, or that samples faster, is interpolated onto their times.

    Examples
    --------
    >>> import obspy
    >>> for name, start in (("A", 0), ("B", 0), ("C", 4)):
    ...     header = {"station": name, "delta": 0.01, "starttime": obspy.UTCDateTime(start)}
    ...     obspy.Trace(np.sin(np.arange(1000.0)), header).write(f"{name}.mseed")
    >>> with open("stations.csv", "w") as table:
    ...     print("station,x,y", "A,0,0", "B,10,0", "C,0,10", sep="\\n", file=table)
    >>> noise = dd.read_noise("*.mseed", stations="stations.csv")
    >>> noise.isnull().sum("time").values.tolist()
    [0, 0, 400]
    """
    given = {"component": component, "dt": dt, "skip_bad": skip_bad, "encoding": encoding, "decimal": decimal}
    try:
        urls = [os.fsdecode(item) for item in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    except TypeError:
        raise InputError(f"Cannot read noise from a {type(inputs).__name__}. Give paths or URLs.") from None
    recording = open_recording(
        urls, None if stations is None else os.fsdecode(stations), ReadOptions.of(given)
    )
    for note in recording.notes:
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    noise = make_noise(_lazy_samples(recording), recording.start, recording.dt, *recording.channels)
    attrs: dict[str, Any] = {"usual_run": recording.usual_run()}
    if recording.origin:
        attrs["origin_lon"], attrs["origin_lat"] = recording.origin
    if recording.fibre:
        attrs["gauge_length"] = recording.gauge_length
    return noise.assign_attrs(attrs)


def _lazy_samples(recording: Recording) -> Any:
    import dask.array as da
    from dask.base import tokenize

    channels = len(recording.channels.names)
    rows = [*range(0, channels, _CHUNK_CHANNELS), channels]
    most = _CHUNK_VALUES / min(channels, _CHUNK_CHANNELS) * recording.dt
    step = next((seconds for seconds in _CHUNK_SECONDS if seconds <= most), 1) * 10**9
    end = recording.start + round(recording.samples * recording.dt * 1e9)
    ticks = np.arange((recording.start // step + 1) * step, end, step)
    inner = np.rint((ticks - recording.start) / 1e9 / recording.dt).astype(int).tolist()
    bounds = sorted({0, *inner, recording.samples})
    parts = {
        (i, j): recording.part(np.arange(low, high), first, stop - first)
        for i, (low, high) in enumerate(pairwise(rows))
        for j, (first, stop) in enumerate(pairwise(bounds))
    }
    files = sorted({placed.piece.url for placed in recording.pieces})
    name = "read-noise-" + tokenize(
        files, bounds, recording.start, [repr(part.identity()) for part in parts.values()]
    )
    graph = {(name, *index): (Part.read, part) for index, part in parts.items()}
    chunks = (tuple(np.diff(rows).tolist()), tuple(np.diff(bounds).tolist()))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), np.float32))
