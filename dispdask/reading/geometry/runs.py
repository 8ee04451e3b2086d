"""The straight runs that one spread of receivers is made of. Places are complex: x + iy, in metres."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Fewer stations than this give no direction to trust.
FEWEST_STATIONS = 4
# Stations within this share of their spacing of a straight line are on it.
_STRAIGHT = 0.5
# Where positions scatter more, as a hand-held receiver's do, a run is this many times the median distance
# of a station from between its neighbours: about five standard deviations.
_SCATTER = 6
# But what is wider than this share of its length is no line, however much it scatters.
_WIDEST = 0.15
# Channels follow a cable if their steps are at most this many times the distance to the nearest station,
# or if they mostly go straight on (the cosine of the turn).
_CABLE_STEP, _CABLE_TURN = 2, 0.9
# In walking from station to station, a step aside or back costs this many steps ahead.
_DETOUR = 5
_TRAIL = 8  # the last stations, which give the heading


class Run(NamedTuple):
    members: np.ndarray  # indices into the spread, rising
    spacing: float
    tolerance: float  # how far beside it a station may lie, m


def principal_direction(places: np.ndarray) -> complex:
    """The unit vector along which the places spread most."""
    return complex(np.exp(0.5j * np.angle(((places - places.mean()) ** 2).sum())))


def straight_runs(places: np.ndarray) -> list[Run]:
    """The runs among distinct places, in their order on the ground. Some places may be in none."""
    turned = (places - places.mean()) / principal_direction(places)
    everything, width = np.arange(len(places)), np.abs(turned.imag).max()
    spacing = float(np.median(np.diff(np.sort(turned.real))))
    if width <= _STRAIGHT * spacing:
        return [Run(everything, spacing, _STRAIGHT * spacing)]
    order = everything if _follows_a_cable(places) else _walk(places)
    chain = places[order]
    spacing = float(np.median(np.abs(np.diff(chain))))
    scatter = float(np.median(_beside(chain[1:-1], chain[:-2], chain[2:])))
    tolerance = max(_STRAIGHT * spacing, min(_SCATTER * scatter, _WIDEST * np.ptp(turned.real)))
    if width <= tolerance:
        return [Run(everything, spacing, tolerance)]
    pieces = np.split(order, _breaks(chain, tolerance))
    return [Run(np.sort(piece), spacing, tolerance) for piece in pieces if len(piece) >= FEWEST_STATIONS]


def _beside(places: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The distance of places from the segment between `start` and `end`."""
    share = np.clip(((places - start) / (end - start)).real, 0, 1)
    return np.abs(places - start - share * (end - start))


def _follows_a_cable(places: np.ndarray) -> bool:
    steps = np.diff(places)
    if np.median(np.cos(np.angle(steps[1:] / steps[:-1]))) > _CABLE_TURN:
        return True
    probed = places[:: 1 + len(places) // 64]
    nearest = np.partition(np.abs(probed[:, None] - places), 1, axis=1)[:, 1]
    return bool(np.median(np.abs(steps)) <= _CABLE_STEP * np.median(nearest))


def _walk(places: np.ndarray) -> np.ndarray:
    """An order for nodes: from an end to the nearest station, and straight on where lines cross."""
    order = [int(np.abs(places - places.mean()).argmax())]
    left = np.delete(np.arange(len(places)), order[0])
    trail: list[complex] = [places[order[0]]]
    while len(left):
        steps = places[left] - trail[-1]
        cost = np.abs(steps)
        if len(trail) > 1:
            heading = (trail[-1] - trail[0]) / abs(trail[-1] - trail[0])
            # Aside from the trail as a whole, so that one station of a crossing line does not lead it off.
            ahead = (steps / heading).real + 1j * ((places[left] - np.mean(trail)) / heading).imag
            cost = np.maximum(ahead.real, -_DETOUR * ahead.real) + _DETOUR * np.abs(ahead.imag)
        best = int(cost.argmin())
        if len(trail) > 1 and cost[best] > _DETOUR * abs(trail[-1] - trail[0]) / (len(trail) - 1):
            best, trail = int(np.abs(steps).argmin()), []  # this line has ended
        order.append(int(left[best]))
        trail = [*trail[1 - _TRAIL :], places[left[best]]]
        left = np.delete(left, best)
    return np.array(order)


def _breaks(chain: np.ndarray, tolerance: float) -> list[int]:
    """Where the chain is cut into straight pieces (Douglas and Peucker 1973)."""
    corners, pending = [0, len(chain) - 1], [(0, len(chain) - 1)]
    while pending:
        first, last = pending.pop()
        distance = _beside(chain[first:last], chain[first], chain[last])
        if distance.max() > tolerance:
            corners.append(corner := first + int(distance.argmax()))
            pending += [(first, corner), (corner, last)]
    corners.sort()
    lengths = [last - first for first, last in pairwise(corners)]
    breaks = []
    for corner, before, after in zip(corners[1:-1], lengths, lengths[1:], strict=False):
        # A corner station goes with the piece that is a run or, if both are, with the nearer one.
        if (before < FEWEST_STATIONS - 1) != (after < FEWEST_STATIONS - 1):
            breaks.append(corner + (before > after))
        else:
            step_in, step_out = np.abs(np.diff(chain[corner - 1 : corner + 2]))
            breaks.append(corner + int(step_in <= step_out + tolerance))
    return breaks
