"""A survey described for a person, even where it cannot be used as it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.reading.catalog import (
    Catalog,
    catalog_of,
    described_entries,
    load_shots,
    merge_notes,
    scan_file,
    store_among,
    worded_for,
)
from dispdask.reading.entries import Entry, Remarks
from dispdask.reading.geometry.template import geometry_template
from dispdask.reading.notes import in_view_of
from dispdask.storage.address import absolute, is_local

_HEADINGS = (
    "file",
    "format",
    "channels",
    "live",
    "samples",
    "dt (ms)",
    "delay (s)",
    "source (m)",
    "receivers (m)",
    "spacing (m)",
)
_VALUES_A_BLOCK = 2**23


@dataclass
class Overview:
    rows: list[list[str]]
    summary: str
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    problem: str = ""  # why the records cannot be processed
    entries: Sequence[Entry] = ()
    headings: tuple[str, ...] = _HEADINGS


def overview(inputs: list[str], options: ReadOptions) -> Overview:
    if store := store_among(inputs, options != ReadOptions()):
        return _of_store(store)
    listing = find_files(inputs, options)
    remarks = Remarks(skipped=list(listing.skipped))
    with worded_for(options):
        entries = described_entries((scan_file(f, options) for f in listing.files), listing, options, remarks)
    try:
        catalog = catalog_of(entries, options, remarks)
    except InputError as error:
        rows = [
            _row(
                e.name,
                r.layout.format,
                None,
                r.layout.counts.max(),
                r.dt,
                r.delay.min(),
                r.source[0],
                r.receivers[:, 0],
            )
            for e in entries
            for r in [e.record]
        ]
        notes = merge_notes(in_view_of(options, note) for note in remarks.notes)
        return Overview(
            rows, f"{len(rows)} shot(s).", notes, remarks.skipped, in_view_of(options, str(error)), entries
        )
    live, notes = _look_at_samples(catalog)
    rows = [
        _row(
            s.name,
            s.layout.format,
            count,
            s.samples,
            s.dt,
            s.delay.min(),
            s.source_x,
            s.receiver_x,
            s.receiver_line,
        )
        for s, count in zip(catalog.shots, live, strict=True)
    ]
    lines = max(int(shot.receiver_line.max()) for shot in catalog.shots)
    summary = _summary(len(rows), catalog.axis.channels, catalog.axis.time, catalog.axis.dt, lines)
    return Overview(
        rows,
        summary,
        catalog.notes + [in_view_of(options, note) for note in notes],
        catalog.skipped,
        entries=entries,
    )


def write_template(seen: Overview, path: str) -> None:
    """Write the geometry as a table. A file that exists may hold corrections, so it is never replaced."""
    if not seen.entries:
        raise InputError("A geometry template is made from field records, not from a survey store.")
    if not is_local(absolute(path)) or path.lower().endswith((".xlsx", ".xls")):
        raise InputError(
            f"{path}: the template is written as a local CSV file. Give a path such as geometry.csv."
        )
    text = geometry_template(seen.entries)
    try:
        # Without the mark, spreadsheets garble accents.
        with open(
            absolute(path), "x", encoding="utf-8" if text.isascii() else "utf-8-sig", newline=""
        ) as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Give the name of a new file."
        ) from None


def _look_at_samples(catalog: Catalog) -> tuple[list[int], list[str]]:
    step = max(1, _VALUES_A_BLOCK // (catalog.axis.channels * catalog.axis.samples))
    live, notes = [], []
    for start in range(0, len(catalog.shots), step):
        block = load_shots(catalog.shots[start : start + step], catalog.axis)
        live += block.live.sum(axis=1).tolist()
        notes += [*block.notes, *block.failures.values()]
    return live, merge_notes(notes)


def _of_store(url: str) -> Overview:
    from dispdask.survey.schema import sample_interval
    from dispdask.survey.stored import open_survey

    survey = open_survey(url)
    time, dt = survey.time.values, sample_interval(survey)
    columns = (
        survey[name].values for name in ("source_file", "live", "source_x", "receiver_x", "receiver_line")
    )
    rows = [
        _row(
            name or f"shot {shot}",
            "store",
            live.sum(),
            len(time),
            dt,
            time[0],
            source,
            x[np.isfinite(x)],
            line[np.isfinite(x)],
        )
        for shot, (name, live, source, x, line) in enumerate(zip(*columns, strict=True))
    ]
    return Overview(
        rows, _summary(len(rows), survey.sizes["channel"], time, dt, int(survey.receiver_line.max()))
    )


def _summary(shots: int, channels: int, time: np.ndarray, dt: float, lines: int) -> str:
    return (
        f"{shots} shot(s) of up to {channels} channels; {len(time)} samples at {dt * 1e3:g} ms, "
        f"from {time[0]:g} to {time[-1]:g} s."
    ) + (f" The receivers lie on {lines} lines." if lines > 1 else "")


def _row(
    name: str,
    format: str,
    live: int | None,
    samples: int,
    dt: float,
    delay: float,
    source: float,
    x: np.ndarray,
    line: ArrayLike = 1,
) -> list[str]:
    spread = spacing = "?"
    lines = np.broadcast_to(line, x.shape)[np.isfinite(x)]
    parts = {number: x[np.isfinite(x)][lines == number] for number in dict.fromkeys(lines.tolist())}
    if parts and (len(x) == 1 or np.nanmax(x) > np.nanmin(x)):
        spread = ", ".join(
            f"line {number}: " * (list(parts) != [1]) + f"{_figure(part[0])} to {_figure(part[-1])}"
            for number, part in parts.items()
        )
        gaps = np.concatenate([np.diff(np.sort(part)) for part in parts.values()])
        extremes = dict.fromkeys(f"{gap:.4g}" for gap in (gaps.min(), gaps.max())) if len(gaps) else "-"
        spacing = " to ".join(extremes)
    counts = [str(len(x)), "?" if live is None else str(live), str(samples)]
    timing = ["?" if math.isnan(value) else f"{value:g}" for value in (dt * 1e3, delay)]
    return [name, format, *counts, *timing, _figure(source), spread, spacing]


def _figure(metres: float) -> str:
    return "?" if math.isnan(metres) else f"{round(float(metres), 3):.11g}"
