"""Boreholes, placed on the lines of curves or of a section."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from dispdask.inversion.settings import Borehole
from dispdask.inversion.tracks import tracks_of
from dispdask.line.steps import lines_of

__all__ = ["Borehole", "borehole_attrs", "boreholes_of", "placed", "unplaced_notes"]

# A borehole farther than this (m) from every position tells nothing of the ground there.
NEAR_THE_LINE = 30.0


def borehole_attrs(boreholes: Iterable[Borehole]) -> dict[str, str]:
    """What keeps them with a section."""
    given = [hole.model_dump(mode="json", exclude_defaults=True) for hole in boreholes]
    return {"boreholes": json.dumps(given)} if given else {}


def boreholes_of(section: xr.Dataset) -> tuple[Borehole, ...]:
    """Those of a section's boreholes that lie by its lines, each with its line and position."""
    return tuple(hole for hole, _ in placed(_given(section), section))


def unplaced_notes(section: xr.Dataset) -> list[str]:
    """A warning about the boreholes that are neither used nor drawn, if there are any."""
    far = [hole for hole in _given(section) if not placed([hole], section)]
    if not far:
        return []
    cause = f"over {NEAR_THE_LINE:g} m from every position. Check the line, the position and their units"
    if not tracks_of(section) and any(hole.position is None for hole in far):
        cause = "in map coordinates, which the survey does not have. Give position_m along the line"
    return [f"Left out: the borehole(s) {', '.join(hole.name for hole in far)}, {cause}."]


def placed(boreholes: Iterable[Borehole], data: xr.Dataset) -> list[tuple[Borehole, float]]:
    """Each borehole on each line that it is near, and its distance (m) from that line's positions."""
    boreholes, found = list(boreholes), []
    line, tracks = lines_of(data), tracks_of(data) if boreholes else []
    for hole in boreholes:
        if hole.position is not None:
            along = data["position"].values[line == (hole.line or 1)]
            beyond = max(
                along.min(initial=np.inf) - hole.position, hole.position - along.max(initial=-np.inf), 0
            )
            found.append((hole.model_copy(update={"line": hole.line or 1}), float(beyond)))
            continue
        for track in (track for track in tracks if hole.line in (None, track.line)):
            position, distance = track.nearest(np.array([hole.map_x, hole.map_y]) * track.scale)
            found.append((hole.model_copy(update={"line": track.line, "position": position}), distance))
    return [(hole, distance) for hole, distance in found if distance <= NEAR_THE_LINE]


def _given(section: xr.Dataset) -> list[Borehole]:
    return [Borehole.of(hole) for hole in json.loads(section.attrs.get("boreholes", "[]"))]
