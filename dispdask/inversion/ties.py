"""Where lines cross, and how well their sections agree there."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.inversion.depth import travel_time
from dispdask.inversion.tracks import Track, tracks_of

# Lines are compared over the ground that the shortest of spreads resolves (m).
TIE_DEPTH = 5.0
# Lines that pass within this many of their gaps between positions meet.
_NEAR = 1.5


class Tie(NamedTuple):
    """`vs` is each line's time-averaged Vs down to `depth`, and `difference` is as a share of their mean."""

    lines: tuple[int, int]
    positions: tuple[float, float]
    map_x: float
    map_y: float
    depth: float
    vs: tuple[float, float]
    difference: float


def find_ties(section: xr.Dataset, depth: float = TIE_DEPTH) -> list[Tie]:
    """Each place where two lines with profiles meet, compared no deeper than both resolve."""
    fitted = section.isel(position=np.flatnonzero(section["fitted"].values))
    return [
        _tie(fitted, one, other, places, depth)
        for one, other in combinations(tracks_of(fitted), 2)
        for places in _meetings(one, other)
    ]


def _meetings(one: Track, other: Track) -> list[tuple[float, float]]:
    """The positions on both lines of the nearest approach, for each stretch along which they are near."""
    from scipy.spatial import KDTree  # slow to import, and one line has no ties

    gap = max((np.median(np.diff(t.position)) for t in (one, other) if t.position.size > 1), default=1.0)
    distance, _ = KDTree(other.points).query(one.points)
    near = np.flatnonzero(distance <= _NEAR * gap)
    meetings = []
    for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if near.size else ():
        along = one.position[run[distance[run].argmin()]] + gap * np.linspace(-1, 1, 81)
        along = np.clip(along, one.position[0], one.position[-1])
        across, apart = np.transpose([other.nearest(one.point(at)) for at in along])
        meetings.append((float(along[apart.argmin()]), float(across[apart.argmin()])))
    return meetings


def _tie(section: xr.Dataset, one: Track, other: Track, places: tuple[float, float], depth: float) -> Tie:
    sides = []
    for track, place in zip((one, other), places, strict=True):
        after = int(np.searchsorted(track.position, place))
        near = section[["top", "vs", "resolved_depth"]].isel(
            position=track.rows[max(after - 1, 0) : after + 1]
        )
        sides.append((place, near.transpose("position", ...).compute()))
    depth = min(depth, *(float(near["resolved_depth"].min()) for _, near in sides))
    vs = []
    for place, near in sides:
        times = [
            travel_time(top, own, depth)
            for top, own in zip(near["top"].values, near["vs"].values, strict=True)
        ]
        vs.append(depth / float(np.interp(place, near["position"].values, times)))
    x, y = (
        float(np.interp(places[0], one.position, section[name].values[one.rows]))
        for name in ("map_x", "map_y")
    )
    return Tie((one.line, other.line), places, x, y, depth, (vs[0], vs[1]), 2 * (vs[1] - vs[0]) / sum(vs))
