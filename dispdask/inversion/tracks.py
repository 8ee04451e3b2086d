"""The lines of curves or of a section on the map, in metres."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.io.units import DEGREES, METRES_PER
from dispdask.line.steps import lines_of

_METRES_A_DEGREE = 111_200.0


class Track(NamedTuple):
    line: int
    rows: np.ndarray  # of the dataset, in order of position
    position: np.ndarray
    points: np.ndarray  # (row, 2)
    scale: np.ndarray  # takes map coordinates to `points`

    def point(self, position: float) -> np.ndarray:
        return np.array([np.interp(position, self.position, axis) for axis in self.points.T])

    def nearest(self, point: np.ndarray) -> tuple[float, float]:
        """The position that is nearest to a point, and how far that is."""
        if self.position.size == 1:
            return float(self.position[0]), float(np.hypot(*(point - self.points[0])))
        start, along = self.points[:-1], np.diff(self.points, axis=0)
        share = np.clip(np.sum((point - start) * along, 1) / np.maximum(np.sum(along**2, 1), 1e-12), 0, 1)
        distance = np.hypot(*(start + share[:, None] * along - point).T)
        best = distance.argmin()
        return float(np.interp(share[best], (0, 1), self.position[best : best + 2])), float(distance[best])


def tracks_of(data: xr.Dataset) -> list[Track]:
    """One for each line that has map coordinates."""
    if not {"map_x", "map_y"} <= set(data.variables):
        return []
    points = np.column_stack([data["map_x"].values, data["map_y"].values])
    mapped, line, position = np.isfinite(points).all(axis=1), lines_of(data), data["position"].values
    units = data.attrs.get("map_units", "m")
    scale = np.full(2, METRES_PER.get(units, 1.0))
    if units == DEGREES and mapped.any():
        scale = _METRES_A_DEGREE * np.array([np.cos(np.radians(points[mapped, 1].mean())), 1])
    tracks = []
    for number in np.unique(line[mapped]):
        rows = np.flatnonzero(mapped & (line == number))
        rows = rows[np.argsort(position[rows])]
        tracks.append(Track(int(number), rows, position[rows], points[rows] * scale, scale))
    return tracks
