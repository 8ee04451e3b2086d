"""Heights from a table of position along the line and height."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.topography import read_topography
from dispdask.reading.axis import Shot
from dispdask.reading.notes import Notes


def on_topography(shots: Iterable[Shot], url: str, options: ReadOptions, notes: Notes) -> Iterator[Shot]:
    x, z, remarks = read_topography(url, options)
    notes.extend(remarks)
    name, low, high = os.path.basename(url), np.inf, -np.inf
    for shot in shots:
        if shot.receiver_line.max() > 1:
            raise InputError(
                f"{name}: it gives heights along one line, but the receivers lie on several. "
                "Give the heights as receiver_z and source_z in a geometry table."
            )
        low, high = min(low, np.nanmin(shot.receiver_x)), max(high, np.nanmax(shot.receiver_x))
        yield replace(
            shot, source_z=float(np.interp(shot.source_x, x, z)), receiver_z=np.interp(shot.receiver_x, x, z)
        )
    extent = f"{name}: it covers {x[0]:g} to {x[-1]:g} m, but the receivers {low:g} to {high:g} m."
    if low > x[-1] or high < x[0]:
        raise InputError(f"{extent} Give its positions as distances along the line, as info shows them.")
    if max(x[0] - low, high - x[-1]) > np.diff(x).max():
        notes.append(f"{extent} Those beyond it get the height of its ends.")
