"""The lines that a survey's spreads add up to. Places are complex: x + iy, in metres.

Spreads are added in the order of the records, and a run of stations joins the first line that it continues,
so later records never renumber a line.
"""

import numpy as np

from dispdask.reading.geometry.projection import Path
from dispdask.reading.geometry.runs import FEWEST_STATIONS, Run, principal_direction, straight_runs

# A sharper corner (degrees) starts a new line: waves from before it would cross the rest at an angle.
_SHARPEST_BEND = 25
# So does a curve that has turned this far from the line's first direction, along which stations are sorted.
_WIDEST_TURN = 80
# The stations that give a line's direction at one place.
_LOCAL_STATIONS = 12
# Across a gap, a line may have drifted aside by this share of the gap.
DRIFT = 0.05
# Stations closer than this share of the spacing are one station, surveyed twice.
_SAME_STATION = 0.25


class Line:
    """Its stations, in a frame that has the first run along the real axis."""

    def __init__(self, places: np.ndarray, run: Run) -> None:
        self.origin, self.direction = complex(places[0]), principal_direction(places)
        self.heading = complex(places[-1] - places[0])
        self.spacing, self.tolerance = run.spacing, run.tolerance
        self.stations = places[np.argsort(self._along(places))]
        self._sorted = self._along(self.stations)

    def _along(self, places: np.ndarray) -> np.ndarray:
        return ((places - self.origin) / self.direction).real

    def is_continued_by(self, places: np.ndarray, tolerance: float) -> bool:
        direction, along = principal_direction(places), self._along(places)
        if _angle(direction, self.direction) > _WIDEST_TURN:
            return False
        low, high = np.searchsorted(self._sorted, [along.min(), along.max()])
        near = self.stations[max(low - _LOCAL_STATIONS, 0) : high + _LOCAL_STATIONS]
        # From here on, the run lies along the real axis.
        own, near = (places - places.mean()) / direction, (near - places.mean()) / direction
        gap = np.maximum(np.maximum(own.real.min() - near.real, near.real - own.real.max()), 0)
        nearest = np.argsort(gap, kind="stable")[: max(_LOCAL_STATIONS, int((gap == 0).sum()))]
        local = principal_direction(near[nearest])
        if _angle(local, 1) > _SHARPEST_BEND:
            return False
        tolerance = max(tolerance, self.tolerance)
        if (gap == 0).any():
            return bool(np.median(np.abs(near.imag[gap == 0])) <= tolerance)
        end = near[nearest[0]]
        start = own[np.abs(own - end).argmin()]
        aside = min(abs(end.imag), abs(((start - end) / local).imag))
        return bool(aside <= tolerance + DRIFT * gap.min())

    def add(self, places: np.ndarray) -> None:
        places = places[np.argsort(self._along(places))]
        along = self._along(places)
        after = np.searchsorted(self._sorted, along)
        neighbours = self._sorted[np.clip([after - 1, after], 0, len(self._sorted) - 1)]
        new = np.abs(neighbours - along).min(axis=0) > _SAME_STATION * self.spacing
        if new.any():
            self.stations = np.insert(self.stations, after[new], places[new])
            self._sorted = np.insert(self._sorted, after[new], along[new])


class Lines:
    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.unplaced: dict[complex, None] = {}

    def add(self, places: np.ndarray) -> np.ndarray:
        """The line of each place of a spread, from 1; 0 for one that is in no straight run."""
        distinct, index = in_first_order(places)
        numbers = self._add(distinct) if len(distinct) >= FEWEST_STATIONS else np.zeros(len(distinct), int)
        if not numbers.any():
            self.unplaced.update(dict.fromkeys(distinct.tolist()))
        return numbers[index]

    def paths(self, source: complex) -> list[Path]:
        """Each line's course. Spreads too short to be a run may make one together, or with a `source`."""
        places = list(self.unplaced)
        if not self.lines and len(places) == 1 and source != places[0]:
            places.insert(0, source)
        if len(places) >= (FEWEST_STATIONS if self.lines else 2):
            self._add(np.array(places))
        return [Path(line.stations, line.heading, line.spacing, line.tolerance) for line in self.lines]

    def _add(self, places: np.ndarray) -> np.ndarray:
        numbers, known = np.zeros(len(places), int), len(self.lines)
        for run in straight_runs(places):
            own = places[run.members]
            fitting = (n for n, line in enumerate(self.lines, 1) if line.is_continued_by(own, run.tolerance))
            if number := next(fitting, 0):
                self.lines[number - 1].add(own)
            else:
                self.lines.append(Line(own, run))
            numbers[run.members] = number or len(self.lines)
        # New lines are numbered in the order of their channels, not in that in which they were walked.
        new = list(dict.fromkeys(numbers[numbers > known].tolist()))
        self.lines[known:] = [self.lines[number - 1] for number in new]
        return np.concatenate([np.arange(known + 1), known + 1 + np.argsort(new)]).astype(int)[numbers]


def in_first_order(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places as they first come, and the index of each place among them."""
    _, first, inverse = np.unique(places, return_index=True, return_inverse=True)
    return places[np.sort(first)], np.argsort(np.argsort(first))[inverse]


def _angle(one: complex, other: complex) -> float:
    """Between two lines, in degrees from 0 to 90."""
    return float(np.degrees(np.abs(np.angle((one / other) ** 2))) / 2)
