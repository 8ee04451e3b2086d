"""A recording's channels, spans and gaps, as a table."""

from itertools import groupby

import numpy as np

from dispdask.reading.continuous.catalog import clock
from dispdask.reading.continuous.recording import Recording

HEADINGS = ("station", "x (m)", "y (m)", "from", "to", "recorded (s)", "gaps", "missing (s)", "overlap (s)")
# More channels than this, one after another with the same times, share a row.
_MOST_ALIKE = 24


def station_rows(recording: Recording) -> list[list[str]]:
    names, x, y, _ = recording.channels
    runs, held = recording.runs(), np.zeros(len(names))
    for placed in recording.pieces:
        held[placed.channels] += (placed.end - placed.start) / 1e9
    rows = []
    for spans, alike in groupby(range(len(names)), runs.__getitem__):
        channels = list(alike)
        recorded = sum(end - start for start, end in spans) / 1e9
        missing = (spans[-1][1] - spans[0][0]) / 1e9 - recorded
        for some in [channels] if len(channels) > _MOST_ALIKE else [[channel] for channel in channels]:
            ends = list(dict.fromkeys([some[0], some[-1]]))
            places = [" to ".join(f"{axis[channel]:.2f}" for channel in ends) for axis in (x, y)]
            times = [clock(spans[0][0]), clock(spans[-1][1]), f"{recorded:.0f}", str(len(spans) - 1)]
            overlap = max(held[some[0]] - recorded, 0)
            rows.append([" to ".join(names[ends]), *places, *times, f"{missing:.1f}", f"{overlap:.1f}"])
    return rows
