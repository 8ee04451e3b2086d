"""Sections under their topography: as cells in space for VTK, and as a grid of x, z and Vs."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning
from dispdask.io.units import DEGREES, METRES_PER
from dispdask.results.exports.ground import (
    by_line,
    ground_of,
    is_mapped,
    metres_per_unit,
    resolved_layers,
    stretches,
)

VARIABLES = (
    "vs",
    "vs_std",
    "top",
    "bottom",
    "resolved",
    "resolved_depth",
    "elevation",
    "line",
    "map_x",
    "map_y",
)
_VTK_QUAD = 9
# The grid's rows are about this many to the greatest resolved depth.
_GRID_ROWS = 60


def write_vtk(results: xr.Dataset, folder: Path) -> None:
    """A quadrilateral for each resolved layer of each profile, with the very values of vs.csv."""
    section = _in_lengths(results[[name for name in VARIABLES if name in results.variables]].compute())
    units = section.attrs["map_units"]
    parts = [_quadrilaterals(number, line, METRES_PER[units]) for number, line in by_line(section)]
    points = np.concatenate([corners for corners, _ in parts]).reshape(-1, 3)
    count = len(points) // 4
    with (folder / "section.vtk").open("w", newline="\n") as file:
        file.write(f"# vtk DataFile Version 3.0\ndispdask section: x, y and elevation in {units}\nASCII\n")
        file.write(f"DATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n")
        np.savetxt(file, points, "%.12g")
        file.write(f"CELLS {count} {5 * count}\n")
        np.savetxt(file, np.c_[np.full(count, 4), np.arange(4 * count).reshape(-1, 4)], "%d")
        file.write(f"CELL_TYPES {count}\n" + f"{_VTK_QUAD}\n" * count + f"CELL_DATA {count}\n")
        for name in parts[0][1]:
            file.write(f"SCALARS {name} double 1\nLOOKUP_TABLE default\n")
            values = np.concatenate([own[name] for _, own in parts])
            np.savetxt(file, values, "%.7g" if values.dtype == np.float32 else "%.12g")


def _in_lengths(section: xr.Dataset) -> xr.Dataset:
    """The section with map coordinates that are lengths, as a space of three dimensions needs."""
    units = section.attrs.get("map_units", "m")
    if not is_mapped(section):
        x, y, units = section["position"].values, np.zeros(section.sizes["position"]), "m"
    else:
        x, y = section["map_x"].values, section["map_y"].values
    if units == DEGREES:
        east, north = x[np.isfinite(x)][0], y[np.isfinite(x)][0]
        scale = metres_per_unit(units, north)
        x, y, units = (x - east) * scale[0], (y - north) * scale[1], "m"
        message = f"VTK has no degrees, so x and y are m east and north of {east:.7f}, {north:.7f}."
        warnings.warn(message, DispdaskWarning, stacklevel=4)
    return section.assign_coords(map_x=("position", x), map_y=("position", y)).assign_attrs(map_units=units)


def _quadrilaterals(number: int, line: xr.Dataset, metres: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """(cell, corner, xyz) in units of this many metres, and the cells' values."""
    position, ground = line["position"].values, ground_of(line)
    ends = np.c_[*stretches(position)]
    east, north = (
        _continued(ends, position, line[name].values, alone)
        for name, alone in (("map_x", 1 / metres), ("map_y", 0))
    )
    surface = np.zeros_like(ends) if ground is None else np.interp(ends, position, ground)
    top = line["top"].values
    bottom = np.minimum(line["bottom"].values, line["resolved_depth"].values[:, None])
    at, layer = np.nonzero(resolved_layers(line) & (bottom > top) & np.isfinite(east).all(axis=1)[:, None])
    side, depth = [0, 0, 1, 1], np.stack([top, bottom, bottom, top], axis=-1)[at, layer]
    corners = np.stack([east[at][:, side], north[at][:, side], (surface[at][:, side] - depth) / metres], -1)
    return corners, {
        "vs_m_s": line["vs"].values[at, layer],
        "vs_std_m_s": line["vs_std"].values[at, layer],
        "top_m": top[at, layer],
        "position_m": position[at],
        "line": np.full(at.size, number),
    }


def _continued(at: np.ndarray, position: np.ndarray, values: np.ndarray, alone: float) -> np.ndarray:
    """Values between positions, and straight on past the ends. A lone position has the slope `alone`."""
    known = np.isfinite(values)
    position, values = position[known], values[known]
    if position.size < 2:
        return values[0] + alone * (at - position[0]) if position.size else np.full(at.shape, np.nan)
    left = np.clip(np.searchsorted(position, at) - 1, 0, position.size - 2)
    return values[left] + (at - position[left]) * (np.diff(values) / np.diff(position))[left]


def write_grid(results: xr.Dataset, folder: Path) -> None:
    """Each line's resolved nodes, row by row from the top. GDAL and GMT take such a table bare."""
    section = results[[name for name in VARIABLES if name in results.variables]].compute()
    wanted = float(section["resolved_depth"].max()) / _GRID_ROWS or 1.0
    step = next(s for s in np.array([5, 2, 1]) * 10 ** np.floor(np.log10(wanted)) if s <= wanted * (1 + 1e-9))
    for number, line in by_line(section):
        ground = ground_of(line)
        surface = np.zeros(line.sizes["position"]) if ground is None else ground
        limit, top = line["resolved_depth"].values, line["top"].values
        if not (limit > 0).any():
            continue
        # The nodes are the middles of cells, so that none lies on a level ground.
        rows = np.arange(np.ceil(surface.max() / step), np.floor(np.nanmin(surface - limit) / step), -1)
        z = step * (rows - 0.5)
        depth = surface - z[:, None]
        row, at = np.nonzero((depth >= 0) & (depth <= limit))
        layer = (top[at] <= depth[row, at, None]).sum(axis=1) - 1
        nodes = np.c_[line["position"].values[at], z[row], line["vs"].values[at, layer]]
        np.savetxt(folder / f"line{number}.xyz", nodes, ("%.12g", "%.12g", "%.7g"))
