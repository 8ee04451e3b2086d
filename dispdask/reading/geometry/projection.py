"""From map coordinates to distance along the line."""

import numpy as np

# WGS 84
_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# The line runs through the centres of this many stations: enough that the scatter of planted geophones
# adds no length, and few enough to follow a bend.
_STATIONS_A_KNOT = 8
# Within 2.5 degrees of an axis, positions keep that axis's values.
_ALONG_AN_AXIS = 0.999
_LEG_STEPS = 2


def local_metres(degrees: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Longitude and latitude as metres east and north of `origin`, on the ellipsoid's local radii."""
    latitude = np.radians(origin[1])
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = _EQUATORIAL_RADIUS / np.sqrt(flattening) * np.cos(np.radians(degrees[..., 1]))
    north = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    change = np.radians((degrees - origin + 180) % 360 - 180)
    return np.stack([change[..., 0] * east, change[..., 1] * north], axis=-1)


class Path:
    """The course of a line through its stations, which are complex (x + iy) and in their order along it.

    A line along x or y keeps that coordinate. Any other starts at 0 at its first station, and runs the way
    of `heading`. Stations that are added at its end move no position but those of the last few.
    """

    def __init__(self, stations: np.ndarray, heading: complex, spacing: float, tolerance: float) -> None:
        self.spacing, self.tolerance = spacing, tolerance
        chord = (stations[-1] - stations[0]) / abs(stations[-1] - stations[0])
        self.axis = next((unit for unit in (1, 1j) if not np.ptp((stations / unit).imag)), None)
        nearly = next((unit for unit in (1, 1j) if abs((chord / unit).real) > _ALONG_AN_AXIS), None)
        if ((nearly or heading) / chord).real < 0:
            stations, chord = stations[::-1], -chord
        self._origin, self._chord = stations[0], chord
        size = min(_STATIONS_A_KNOT, len(stations) // 2)
        whole = stations[: len(stations) // size * size] - self._origin
        self._knots = whole.reshape(-1, size).mean(axis=1)
        self._order = np.maximum.accumulate((self._knots / chord).real)
        legs = np.diff(self._knots)
        self._tangents = np.exp(1j * np.angle(legs))
        first = (self._origin / nearly).real if nearly else 0
        self._lengths = np.cumsum([first + (self._knots[0] / self._tangents[0]).real, *np.abs(legs)])
        self.start, self.end = self.locate(stations[[0, -1]])[0]

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance of each place along the line, and from it."""
        shifted = places - self._origin
        if self.axis:
            return (places / self.axis).real, np.abs((shifted / self.axis).imag)
        last = len(self._tangents) - 1
        leg = np.clip(np.searchsorted(self._order, (shifted / self._chord).real) - 1, 0, last)
        # The chord turns as the line grows, so the legs themselves settle which one a place is beside.
        for _ in range(_LEG_STEPS):
            onward = ((shifted - self._knots[leg + 1]) / self._tangents[np.minimum(leg + 1, last)]).real > 0
            back = ((shifted - self._knots[leg]) / self._tangents[leg]).real <= 0
            leg = np.clip(leg + onward - (back & ~onward), 0, last)
        local = (shifted - self._knots[leg]) / self._tangents[leg]
        # Rounded to a micrometre, so that a station has one position in every shot.
        return np.round(self._lengths[leg] + local.real, 6) + 0.0, np.abs(local.imag)
