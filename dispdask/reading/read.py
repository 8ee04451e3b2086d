"""Field records as a survey in memory."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import DispdaskWarning, InputError
from dispdask.io.files import InputFile, Listing, find_files
from dispdask.io.formats.streams import IN_MEMORY, scan_stream
from dispdask.io.settings import ReadOptions
from dispdask.reading.catalog import (
    catalog_of,
    described_entries,
    load_shots,
    merge_notes,
    store_among,
    worded_for,
)
from dispdask.reading.entries import Entry, Remarks
from dispdask.reading.notes import in_view_of
from dispdask.reading.scan import Scan, scan_file, settled
from dispdask.survey.schema import make_survey

Path = str | os.PathLike[str]


def read(
    inputs: Path | Iterable[Path] | Any,
    *,
    geometry: Path | None = None,
    topography: Path | None = None,
    dx: float | None = None,
    x1: float | None = None,
    dt: float | None = None,
    delay: float | None = None,
    skip_bad: bool = False,
    keep_copies: bool = False,
    component: str | None = None,
    units: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    crs: str | int | None = None,
    shot_times: Path | None = None,
    record_length: float | None = None,
    receiver_x: ArrayLike | None = None,
    source_x: ArrayLike | None = None,
) -> xr.Dataset:
    """Read field records into a survey in memory. What looks wrong gives a DispdaskWarning.

    Formats are told by content: SEG-2, SEG-Y, SU, SAC, miniSEED and others of ObsPy's, text, xlsx and .npy.
    Positions come from the headers, unless they are given in one of three ways.

    Parameters
    ----------
    inputs
        A file, folder, archive, glob or URL, or a list of them; a survey store; or an ObsPy Stream.
    geometry
        A table of positions, with a row a shot, a trace or a station.
    topography
        A table of position along the line and height (m).
    dx, x1
        The receivers' spacing, and the distance from the source to channel 1 (m).
    dt
        The sample interval (s), in place of the files'.
    delay
        The time of the first sample after the shot (s); negative for a pre-trigger.
    skip_bad
        Go on without damaged records.
    keep_copies
        Keep a record that repeats another.
    component
        Which to take of several; vertical by default. "transverse" also names that of unmarked records.
    units
        Of the headers' positions, where they are wrong or unstated: "m", "cm", "ft" or "degrees".
    encoding, decimal
        The code page of text that is not Unicode, and its decimal mark, "point" or "comma".
    crs
        The reference system of the map coordinates, such as "EPSG:32633". It is kept as a label.
    shot_times
        A table of each shot's time and source, by which continuous records are cut.
    record_length
        Seconds to cut for each of those shots; 2 by default.
    receiver_x, source_x
        Positions (m), one a channel and one a shot.

    Returns
    -------
    xarray.Dataset
        The survey: `amplitude` on (shot, channel, time), with its geometry and clock times.

    Examples
    --------
    >>> np.save("shot.npy", dd.synthetic.three_layer_gather().amplitude[0, :12])
    >>> survey = dd.read("shot.npy", dt=0.001, dx=2, x1=10)
    >>> survey.receiver_x.values[0, :3]
    array([10., 12., 14.])
    """
    arguments = locals()
    options = ReadOptions.of({name: arguments[name] for name in ReadOptions.model_fields})
    placed = receiver_x is not None or source_x is not None
    if placed and (geometry is not None or dx is not None):
        raise InputError("Give positions in one way: geometry, or dx and x1, or receiver_x and source_x.")
    if hasattr(inputs, "traces") or hasattr(inputs, "stats"):
        if shot_times is not None:
            raise InputError(
                "shot_times cuts files. Cut a Stream with its own slice method, or write it first."
            )
        scans, listing = _scan_stream(inputs if hasattr(inputs, "traces") else [inputs], options)
    else:
        urls = _as_urls(inputs)
        if store := store_among(urls, placed or options != ReadOptions()):
            from dispdask.survey.stored import open_survey

            survey = open_survey(store)
            _check_memory(survey.amplitude.size, store)
            return survey.load()
        listing = find_files(urls, options)
        scans = [scan_file(file, options) for file in listing.files]
    remarks = Remarks(skipped=list(listing.skipped))
    overlay = (lambda entries: _placed(entries, receiver_x, source_x)) if placed else None
    with worded_for(options):
        catalog = catalog_of(described_entries(scans, listing, options, remarks, overlay), options, remarks)
    _check_memory(len(catalog.shots) * catalog.axis.channels * catalog.axis.samples, listing.inputs[0])
    block = load_shots(catalog.shots, catalog.axis)
    if block.failures and (not skip_bad or len(block.failures) == len(catalog.shots)):
        raise InputError(
            f"{next(iter(block.failures.values()))} Read it again"
            + ("." if skip_bad else ", or give skip_bad.")
        )
    for note in [*catalog.notes, *merge_notes([*block.notes, *block.failures.values()])]:
        warnings.warn(in_view_of(options, note), DispdaskWarning, stacklevel=2)
    survey = make_survey(block.amplitude, catalog.axis.time, live=block.live, **catalog.variables())
    return survey.assign_attrs(catalog.attrs)


def _as_urls(inputs: Any) -> list[str]:
    try:
        return [os.fsdecode(item) for item in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    except TypeError:
        raise InputError(
            f"Cannot read a {type(inputs).__name__}. Give paths or an ObsPy Stream; from_numpy takes arrays."
        ) from None


def _scan_stream(stream: Any, options: ReadOptions) -> tuple[list[Scan], Listing]:
    file = InputFile(IN_MEMORY, IN_MEMORY, 0, "", named=True)
    try:
        found = scan_stream(stream, IN_MEMORY, file.url, options)
        records = [settled(record, options) for record in found.records]
    except InputError as error:
        raise InputError(f"{IN_MEMORY}: {error}.") from None
    return [Scan(file, records, found.notes)], Listing([file], [], [IN_MEMORY])


def _placed(
    entries: Sequence[Entry], receiver_x: ArrayLike | None, source_x: ArrayLike | None
) -> Iterator[Entry]:
    sources = None if source_x is None else np.atleast_1d(np.asarray(source_x, float))
    spreads = None if receiver_x is None else np.atleast_2d(np.asarray(receiver_x, float))
    for name, values, dims in (("source_x", sources, 1), ("receiver_x", spreads, 2)):
        if values is not None and (values.ndim != dims or len(values) not in (1, len(entries))):
            raise InputError(f"{name} has shape {values.shape}, but there are {len(entries)} shot(s).")
    for index, entry in enumerate(entries):
        record = replace(
            entry.record, source=entry.record.source.copy(), receivers=entry.record.receivers.copy()
        )
        if sources is not None:
            record.source[:2] = sources[index % len(sources)], np.nan
        if spreads is not None:
            spread = spreads[index % len(spreads)]
            if len(spread) == entry.recorded > len(record) and entry.kept is not None:
                spread = spread[entry.kept]  # one for each trace, of all components
            elif len(spread) == record.slots > len(record) and len(spreads) == 1:
                spread = spread[record.channels - 1]  # one for each station, of all shots
            if len(spread) != len(record):
                raise InputError(
                    f"receiver_x has {len(spread)} positions, but {entry.name} has {len(record)} channels."
                )
            record.receivers[:, 0], record.receivers[:, 1] = spread, np.nan
        if record.geographic and (sources is None or spreads is None):
            raise InputError(
                f"{entry.name}: its positions are in degrees. Give both receiver_x and source_x."
            )
        yield replace(entry, record=replace(record, geographic=False))


def _check_memory(values: int, name: str) -> None:
    if 4 * values > psutil.virtual_memory().available:
        raise InputError(
            f"{name}: the survey takes {4 * values / 2**30:.1f} GiB, more than the free memory. "
            "Write a store with ingest, and open that with open_survey."
        )
