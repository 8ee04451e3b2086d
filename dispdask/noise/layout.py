"""Whether stations form a line or a 2D array, and their places along a line."""

from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.units import DEGREES, WGS84
from dispdask.reading.geometry.projection import Path, local_metres

# Stations that spread across their axis by under this share of their spread along it are a line.
THIN = 0.12
# More stations than this in a chain are a line with bends, not an L or a ring to be beamed as a whole.
LONGEST_ARRAY_CHAIN = 128
# A chain turns by less than this (degrees) at most of its stations, and no step is many times the usual.
_TURN, _MOST, _LEAP = 30, 0.9, 8


def is_line(x: np.ndarray, y: np.ndarray, fibre: bool = False) -> bool:
    """Fibre is always one, since it senses only along itself."""
    return fibre or _is_thin(x, y) or (len(x) > LONGEST_ARRAY_CHAIN and _is_chain(x, y))


def along_line(x: np.ndarray, y: np.ndarray, fibre: bool = False) -> np.ndarray:
    """Each station's distance along the line. One that runs along x or y keeps that coordinate."""
    places = x + 1j * y
    if (places == places[0]).all():
        raise InputError(f"All {len(x)} stations are at one position. Give each its own, with --stations.")
    if _is_thin(x, y):
        distinct = np.unique(places)
        axis = np.exp(0.5j * np.angle(((distinct - distinct.mean()) ** 2).sum()))
        stations = distinct[np.argsort((distinct / axis).real)]
        spacing = float(np.median(np.abs(np.diff(stations))))
        return Path(stations, places[-1] - places[0] or axis, spacing, spacing).locate(places)[0]
    if not (fibre or _is_chain(x, y)):
        raise InputError(
            f"The {len(x)} stations form a 2D array, not a line, so they give no virtual shots. "
            "Image them with array_image."
        )
    return np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())


def on_the_map(places: np.ndarray, origin: tuple[float, float] | None) -> np.ndarray:
    """Places as their table gave them: in degrees again, if they are metres from an `origin`."""
    if origin is None:
        return places
    start, degrees = np.array(origin), places.copy()
    degrees[:, 1] = start[1] + places[:, 1] / local_metres(start + np.array([0, 1]), start)[1]
    a_degree_east = np.column_stack([np.full(len(places), start[0] + 1), degrees[:, 1]])
    degrees[:, 0] = start[0] + places[:, 0] / local_metres(a_degree_east, start)[:, 0]
    return degrees


def map_attributes(origin: tuple[float, float] | None) -> dict[str, Any]:
    return {"map_units": "m"} if origin is None else {"map_units": DEGREES, "crs": WGS84}


def _is_thin(x: np.ndarray, y: np.ndarray) -> bool:
    across, along = np.linalg.eigvalsh(np.cov(x - x[0], y - y[0]))
    return bool(across <= THIN**2 * along)


def _is_chain(x: np.ndarray, y: np.ndarray) -> bool:
    steps = np.diff(x + 1j * y)
    turns = np.abs(np.angle(steps[1:] * steps[:-1].conj(), deg=True))
    return bool(np.mean(turns < _TURN) >= _MOST and np.abs(steps).max() < _LEAP * np.median(np.abs(steps)))
