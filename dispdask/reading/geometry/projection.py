"""From map coordinates to distance along the line."""

from collections.abc import Callable

import numpy as np

# WGS 84
_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# The line runs through the centres of this many stations: enough that the scatter of planted geophones
# adds no length, and few enough to follow a bend.
_STATIONS_A_KNOT = 8
# Within 2.5 degrees of an axis, positions keep that axis's values.
_ALONG_AN_AXIS = 0.999


def local_metres(degrees: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Longitude and latitude as metres east and north of `origin`, on the ellipsoid's local radii."""
    latitude = np.radians(origin[1])
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = _EQUATORIAL_RADIUS / np.sqrt(flattening) * np.cos(np.radians(degrees[..., 1]))
    north = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    change = np.radians((degrees - origin + 180) % 360 - 180)
    return np.stack([change[..., 0] * east, change[..., 1] * north], axis=-1)


def fit_line(stations: np.ndarray, heading: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function from (x, y) to distance along the line through `stations`.

    A line along x or y keeps that coordinate. Any other starts at 0 at its first station, and runs
    the way of `heading`.
    """
    for along, across in ((0, 1), (1, 0)):
        if np.ptp(stations[:, across]) == 0:
            return lambda points, along=along: points[..., along]  # type: ignore[misc]
    distinct = np.unique(stations[:, 0] + 1j * stations[:, 1])
    centre = distinct.mean()
    direction = np.exp(0.5j * np.angle(((distinct - centre) ** 2).sum()))
    axis = next((unit for unit in (1, 1j) if abs((direction / unit).real) > _ALONG_AN_AXIS), None)
    if ((complex(*heading) if axis is None else axis) / direction).real < 0:
        direction = -direction
    turned = np.sort((distinct - centre) / direction)
    knots = np.array(
        [part.mean() for part in np.array_split(turned, max(2, len(turned) // _STATIONS_A_KNOT))]
    )
    legs = np.diff(knots)
    lengths = np.concatenate([[0], np.cumsum(np.abs(legs))])
    tangents = np.exp(1j * np.angle(legs))

    def distance(places: np.ndarray) -> np.ndarray:
        leg = np.clip(np.searchsorted(knots.real, places.real) - 1, 0, len(legs) - 1)
        return lengths[leg] + ((places - knots[leg]) / tangents[leg]).real

    start = 0 if axis is None else ((turned[0] * direction + centre) / axis).real
    shift = start - distance(turned[:1])[0]
    # Rounded to a micrometre, so that a station has one position in every shot.
    return lambda points: np.round(
        distance((points[..., 0] + 1j * points[..., 1] - centre) / direction) + shift, 6
    )
