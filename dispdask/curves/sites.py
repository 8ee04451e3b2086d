"""Which positions a noise record speaks for. It brings positions of its own where there are no others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from dispdask.io.units import DEGREES, METRES_PER
from dispdask.line.schema import ENDS, PLACE
from dispdask.reading.geometry.projection import local_metres

# Coordinates this large (m) are a map's, not those of a tape laid out from a peg.
MAP_LIKE = 10_000.0
ONE_SITE = "share no coordinates, so they are taken as one site"
_NEARLY = 0.9
_FIELDS = ("position", *ENDS, *PLACE)


def is_array(curves: xr.Dataset) -> bool:
    return curves.attrs.get("origin") == "array"


@dataclass
class Places:
    """Positions, in the order in which they were added."""

    columns: dict[str, np.ndarray]
    map_units: str

    @classmethod
    def of(cls, data: Any, attrs: dict[Any, Any]) -> "Places":
        """From curves, or from a mapping with `position` and any of PLACE and the windows' ends."""
        sizes = {"position": len(data["position"])}
        columns = {n: np.array(data[n]) if n in data else v.blank(sizes) for n, v in PLACE.items()}
        columns["position"] = position = np.array(data["position"], float)
        if "window_start" in data:
            return cls(columns | {name: np.array(data[name]) for name in ENDS}, attrs.get("map_units", "m"))
        if "aperture" in attrs:
            reach = np.full(1, round(attrs["aperture"] / 2, 1))
        else:
            stretches = np.asarray(data["stretch_end"] - data["stretch_start"]).reshape(sizes["position"], -1)
            reach = np.fmax.reduce(stretches, axis=1, initial=0) / 2
        columns |= {"window_start": position - reach, "window_end": position + reach}
        return cls(columns, attrs.get("map_units", "m"))

    def __len__(self) -> int:
        return len(self["position"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    @property
    def reach(self) -> np.ndarray:
        """Half of the ground that each sees, m."""
        return (self["window_end"] - self["window_start"]) / 2

    def metres(self, like: "Places") -> np.ndarray:
        """(position, 2) on the map of `like`; NaN where that cannot be."""
        points = np.column_stack([self["map_x"], self["map_y"]])
        if (self.map_units == DEGREES) != (like.map_units == DEGREES):
            return points * np.nan
        if self.map_units == DEGREES:
            return local_metres(points, np.array([like["map_x"][0], like["map_y"][0]]))
        return points * METRES_PER[self.map_units]

    @property
    def on_a_map(self) -> bool:
        size = np.hypot(self["map_x"], self["map_y"])
        return bool((size > (0 if self.map_units == DEGREES else MAP_LIKE)).any())

    def extend(self, other: "Places", rows: np.ndarray, line: int | None) -> np.ndarray:
        """Add these rows to `line`, or to a new one. Returns where they went."""
        added = {name: other[name][rows] for name in _FIELDS}
        added["line"][:] = line or self["line"].max(initial=0) + 1
        if not len(self):
            self.map_units = other.map_units
        elif other.map_units != self.map_units:
            scale = METRES_PER.get(other.map_units, np.nan) / METRES_PER.get(self.map_units, np.nan)
            added |= {name: added[name] * scale for name in ("map_x", "map_y")}
        first = len(self)
        self.columns = {name: np.append(self[name], added[name]) for name in _FIELDS}
        return np.arange(first, len(self))


@dataclass
class Sites:
    places: Places
    # For each noise record: rows of `places`, and for each the record's own row that speaks for it.
    rows: list[tuple[np.ndarray, np.ndarray]]
    notes: list[str] = field(default_factory=list)

    @property
    def order(self) -> np.ndarray:
        """The rows of `places`, by line and position."""
        return np.lexsort((self.places["position"], self.places["line"]))


def sites_of(first: Places | None, noise: Sequence[xr.Dataset]) -> Sites:
    """`first` are the positions that are there already, which keep their rows."""
    nothing = {"position": np.empty(0), "window_start": np.empty(0), "window_end": np.empty(0)}
    start = first or Places.of(nothing, {})
    sites = Sites(Places(dict(start.columns), start.map_units), [(np.empty(0), np.empty(0))] * len(noise))
    # Lines first, since an array may stand on one.
    for index in sorted(range(len(noise)), key=lambda index: is_array(noise[index])):
        own = Places.of(noise[index], noise[index].attrs)
        name = noise[index].attrs.get("name", f"noise {index + 1}")
        if not len(sites.places):
            sites.rows[index] = sites.places.extend(own, np.arange(len(own)), 1), np.arange(len(own))
        else:
            sites.rows[index] = (_place_array if is_array(noise[index]) else _place_line)(sites, own, name)
    sites.notes = list(dict.fromkeys(sites.notes))
    return sites


def _place_array(sites: Sites, array: Places, name: str) -> tuple[np.ndarray, np.ndarray]:
    places, aperture = sites.places, 2 * array.reach[0]
    apart = np.hypot(*(places.metres(places) - array.metres(places)).T)
    length = np.ptp(places["position"]) if len(set(places["line"])) == 1 else np.inf
    one_spread = length <= max(2 * places.reach.max(), 2 * aperture)
    mapped = places.on_a_map and array.on_a_map and np.isfinite(apart).any()
    rows = np.flatnonzero(apart <= aperture + places.reach * (len(places) == 1))
    if one_spread and not mapped:
        rows = np.arange(len(places))
        sites.notes.append(f"The arrays and the other records {ONE_SITE}.")
    elif not rows.size:
        why = "lies away from the other records" if mapped else "has no coordinates in common with the line"
        rows = places.extend(array, np.zeros(1, int), None)
        sites.notes.append(f"{name} {why}, so it has a curve of its own, as line {places['line'][-1]}.")
    return rows, np.zeros(rows.size, int)


def _place_line(sites: Sites, line: Places, name: str) -> tuple[np.ndarray, np.ndarray]:
    places = sites.places
    here, there = places.metres(places), line.metres(places)
    mapped = np.isfinite(here).all() and np.isfinite(there).all()
    if not mapped:
        if np.isfinite(line["map_x"]).any() or np.isfinite(places["map_x"]).any():
            sites.notes.append(
                f"{name} shares no map with line 1, so distances along the two are taken to agree."
            )
        # Other lines lie out of any reach.
        here = np.column_stack([places["position"], (places["line"] - 1) * 1e9])
        there = np.column_stack([line["position"], np.zeros(len(line))])
    from scipy.spatial import KDTree  # slow to import, and only noise needs it

    distance, nearest = KDTree(there).query(here)
    rows = np.flatnonzero(distance <= line.reach[nearest])
    distance, beside = KDTree(here).query(there)
    # A section goes on at its own step. A lone spread keeps all the ground under it.
    step = np.median(KDTree(here).query(here, 2)[0][:, 1])
    apart = distance > np.minimum(places.reach[beside], _NEARLY * step)
    beyond = np.setdiff1d(np.flatnonzero(apart), nearest[rows])
    added = places.extend(line, beyond, None if mapped else 1)
    if mapped and beyond.size:
        sites.notes.append(f"Where {name} lies away from the other records, it is line {places['line'][-1]}.")
    return np.append(rows, added), np.append(nearest[rows], beyond)
