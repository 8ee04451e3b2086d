"""The headers' geometry written out as a table, for the user to correct."""

import csv
import io
import math
from collections.abc import Sequence

import numpy as np

from dispdask.io.record import Record
from dispdask.io.tables.csv_text import as_text
from dispdask.reading.entries import Entry


def geometry_template(entries: Sequence[Entry]) -> str:
    """The entries' geometry as CSV: a row a shot where that says it all, or else a row a trace."""
    records = [entry.record for entry in entries]
    axes = [0] + [1] * any(
        np.nan_to_num(r.receivers[:, 1]).any() or np.nan_to_num(r.source[1]) for r in records
    )
    axes += [2] * any(np.isfinite(r.receivers[:, 2]).any() or np.isfinite(r.source[2]) for r in records)
    names = ["lon", "lat", "z"] if records[0].geographic else ["x", "y", "z"]
    keys = ["file"] + ["shot"] * any(entry.name != entry.file.name for entry in entries)
    spreads = [_known_spread(record) for record in records]
    by_shot = axes == [0] and all(map(_is_even, records, spreads))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if by_shot:
        writer.writerow([*keys, "source_x", "first_receiver_x", "receiver_spacing"])
    else:
        writer.writerow(
            [*keys, "channel", *(f"{end}_{names[a]}" for end in ("source", "receiver") for a in axes)]
        )
    for entry, record, spread in zip(entries, records, spreads, strict=True):
        key = [as_text(entry.file.name), entry.shot][: len(keys)]
        # Zeros that stand for nothing would pass for positions if they were left unedited.
        source = record.source if np.isfinite(spread).any() or record.source[0] else np.full(3, np.nan)
        if by_shot:
            spacing = (spread[-1, 0] - spread[0, 0]) / (len(spread) - 1)
            writer.writerow([*key, *map(_figure, (source[0], spread[0, 0], spacing))])
        else:
            for channel, receiver in zip(record.channels, spread, strict=True):
                writer.writerow([*key, channel, *map(_figure, (*source[axes], *receiver[axes]))])
    return text.getvalue()


def _known_spread(record: Record) -> np.ndarray:
    together = len(record) > 1 and not np.ptp(np.nan_to_num(record.receivers[:, :2]), axis=0).any()
    return np.full_like(record.receivers, np.nan) if together else record.receivers


def _is_even(record: Record, spread: np.ndarray) -> bool:
    if len(record) < 2 or np.ptp(np.diff(record.channels)):
        return False
    return bool(np.isnan(spread[:, 0]).all() or np.ptp(np.diff(spread[:, 0])) < 1e-9)


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.13g}"
