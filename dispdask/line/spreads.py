"""Where each shot's receivers lie along each line, and which shots share a spread."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.line import lines
from dispdask.line.lines import LineShots, line_numbers, on_line
from dispdask.line.settings import WindowOptions

# Ends that agree to this share of the spread's length are the same: surveyed positions are rounded.
SAME_SPREAD = 0.005
# Shots into one spread see other ground when the middles of their live receivers differ by this share of it.
# Less is a few dead channels at an end.
OTHER_GROUND = 0.2
ROUNDING = 1e-3  # m
# What laying windows reads of a survey.
GEOMETRY = (*lines.GEOMETRY, "live", "receiver_z", "receiver_map_x", "receiver_map_y")
_OF_STATIONS = {"elevation": "receiver_z", "map_x": "receiver_map_x", "map_y": "receiver_map_y"}


class Spreads(NamedTuple):
    """One line's shots, by their places in the survey, and what laying windows needs of each (m)."""

    line: int
    shots: np.ndarray
    source: np.ndarray
    first: np.ndarray  # receiver
    last: np.ndarray
    first_used: np.ndarray  # NaN for a shot with no trace to use
    last_used: np.ndarray
    spacing: float  # the usual one
    left_out: int  # shots too far off the line
    stations: dict[str, np.ndarray]  # elevation, map_x and map_y: the positions that have one, and its values

    @property
    def spread(self) -> float:
        return float(np.median(self.last - self.first))

    def at(self, name: str, position: np.ndarray) -> np.ndarray:
        x, values = self.stations[name]
        return np.interp(position, x, values) if x.size else np.full(position.size, np.nan)


def shots_on(line: int, shots: xr.Dataset, options: WindowOptions) -> tuple[LineShots, np.ndarray]:
    """Shots in memory as one line sees them, and the (shot, channel) traces that its windows may use."""
    on = on_line(line, *(shots.variables[name].values for name in lines.GEOMETRY))
    distance = np.abs(on.offset)
    used = shots.variables["live"].values & (distance >= options.min_offset)
    used &= distance <= (options.max_offset or np.inf)
    if options.channels is not None:
        used &= np.isin(np.arange(1, used.shape[1] + 1), options.channels)
    if options.side != "both":
        used &= (on.offset > 0) == (options.side == "forward")
    return on, used


def spreads_of(parts: Iterable[xr.Dataset], options: WindowOptions) -> list[Spreads]:
    """From the GEOMETRY of runs of shots, whose coordinate `shot` is their places in the survey."""
    shots: dict[int, list[np.ndarray]] = defaultdict(list)
    stations: dict[tuple[int, str], list[np.ndarray]] = defaultdict(list)
    for part in parts:
        for line in line_numbers(part["receiver_x"].values, part["receiver_line"].values):
            on, used = shots_on(line, part, options)
            x, used_x = on.receiver_x, np.where(used, on.receiver_x, np.nan)
            ends = [end.reduce(some, axis=1) for some in (x, used_x) for end in (np.fmin, np.fmax)]
            table = np.array([part["shot"].values, on.source_x, *ends, _spacings(x), on.left_out])
            shots[line].append(table[:, np.isfinite(ends[0])])
            for name, variable in _OF_STATIONS.items():
                stations[line, name].append(_stations(x, part[variable].values))
    found = []
    for line in sorted(shots):
        numbers, source, first, last, first_used, last_used, spacing, left_out = np.hstack(shots[line])
        usual = round(float(np.median(spacing[spacing > 0])), 3) if (spacing > 0).any() else 1.0
        known = {name: _stations(*np.hstack(stations[line, name])) for name in _OF_STATIONS}
        found.append(
            Spreads(
                line,
                numbers.astype(int),
                source,
                first,
                last,
                first_used,
                last_used,
                usual,
                int(left_out.sum()),
                known,
            )
        )
    return found


def _spacings(x: np.ndarray) -> np.ndarray:
    """Each shot's median gap between receivers; NaN where it has none."""
    gaps = np.diff(np.sort(x, axis=1), axis=1, append=np.nan)
    gaps = np.sort(np.where(gaps > ROUNDING, gaps, np.nan), axis=1)
    return gaps[np.arange(len(gaps)), np.isfinite(gaps).sum(axis=1) // 2]


def _stations(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each position's first value, so that later shots change none."""
    known = np.isfinite(x) & np.isfinite(values)
    positions, first = np.unique(x[known], return_index=True)
    return np.array([positions, values[known][first]])


class Spread(NamedTuple):
    """Shots that make one curve, and the ground under their live receivers (m)."""

    position: float
    start: float
    end: float
    shots: np.ndarray  # indices of the arrays that were given


def group_spreads(
    first: np.ndarray, last: np.ndarray, first_used: np.ndarray, last_used: np.ndarray
) -> list[Spread]:
    """In order of position, from each shot's first and last receiver, and the same of its live ones.

    Spreads of different lengths about one midpoint describe the same ground, and make one curve.
    """
    length, found = last - first, []
    for shots in _alike((first + last) / 2, SAME_SPREAD * length):
        start, end = first_used[shots], last_used[shots]
        for live in _alike((start + end) / 2, OTHER_GROUND * length[shots]):
            found.append((start[live].min(), end[live].max(), shots[live]))
        if np.isnan(start).all():
            found.append((first[shots].min(), last[shots].max(), shots))
    # Masks can bring two spreads to one place.
    start, end = np.array([each[:2] for each in found]).reshape(-1, 2).T
    spreads = []
    for same in _alike((start + end) / 2, SAME_SPREAD * (end - start)):
        low, high, shots = start[same].min(), end[same].max(), np.concatenate([found[i][2] for i in same])
        spreads.append(Spread(round(float(low + high) / 2, 3), float(low), float(high), np.sort(shots)))
    return spreads


def _alike(values: np.ndarray, tolerance: np.ndarray) -> list[np.ndarray]:
    """Groups of indices, by ascending value. NaN is in none."""
    groups: list[list[int]] = []
    for index in np.argsort(values, kind="stable")[: np.isfinite(values).sum()].tolist():
        if groups and values[index] - values[groups[-1][0]] <= tolerance[index]:
            groups[-1].append(index)
        else:
            groups.append([index])
    return [np.sort(group) for group in groups]
