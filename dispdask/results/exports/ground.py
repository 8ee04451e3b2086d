"""Where a section lies: its lines, its ground, and the stretch that each profile stands for."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from dispdask.io.units import DEGREES, METRES_PER

# Positions more than this many usual steps apart have a gap between them.
_WIDEST_STEP = 2.0
# The half-width (m) given to a profile that is alone on its line.
_ALONE = 1.0
_DEGREE = 111_195.0  # m along a meridian


def line_of(results: xr.Dataset) -> np.ndarray:
    return results["line"].values if "line" in results.variables else np.ones(results.sizes["position"], int)


def by_line(results: xr.Dataset) -> Iterator[tuple[int, xr.Dataset]]:
    lines = line_of(results)
    for line in np.unique(lines).tolist():
        yield line, results.isel(position=np.flatnonzero(lines == line))


def is_mapped(results: xr.Dataset) -> bool:
    return "map_x" in results.variables and bool(np.isfinite(results["map_x"].values).any())


def metres_per_unit(units: str, latitude: float) -> np.ndarray:
    """Of map coordinates, to the east and to the north."""
    if units == DEGREES:
        return _DEGREE * np.array([np.cos(np.radians(latitude)), 1])
    return np.full(2, METRES_PER[units])


def ground_of(line: xr.Dataset) -> np.ndarray | None:
    """The elevation of each position of one line, where enough are known to draw a surface."""
    if "elevation" not in line.variables:
        return None
    elevation, position = line["elevation"].values, line["position"].values
    known = np.isfinite(elevation)
    if known.mean() < 0.5 or not elevation[known].any():
        return None
    return np.interp(position, position[known], elevation[known])


def stretches(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and end (m) of the ground nearest to each of some rising positions."""
    half = np.diff(position) / 2
    usual = float(np.median(half)) if half.any() else _ALONE
    half = np.where(half > _WIDEST_STEP * usual, usual, half)
    return position - np.r_[usual, half], position + np.r_[half, usual]


def resolved_layers(section: xr.Dataset) -> np.ndarray:
    """Layers that are resolved, counting the one that the resolved depth cuts through."""
    limit = section["resolved_depth"].values[..., None]
    cut = (section["top"].values < limit) & (limit < section["bottom"].values)
    return section["resolved"].values.astype(bool) | cut
