"""Two lines that cross on a map: a made-up section whose every value is known, and records."""

import json

import numpy as np
import xarray as xr

from dispdask.curves.schema import empty_curves
from dispdask.inversion.schema import empty_section
from dispdask.inversion.settings import InversionOptions
from testbed.long_line import short_line

EAST, NORTH = 512_345.25, 5_012_345.5


def section():
    """Line 1 runs east and climbs 1 in 10, over rock that dips; its last position has no profile.

    Line 2 runs north, level, and sees neither rock nor Vs30. They cross at 20 m on both.
    """
    position, line = np.tile(10.0 * np.arange(5), 2), np.repeat([1, 2], 5)
    curves = empty_curves(position, 1, np.array([10.0, 20.0]))
    curves["verdict"][:] = "good"
    found = empty_section(curves, InversionOptions(layers=4)).merge(curves)
    rock, first = np.where(line == 1, 6 + position / 10, 20), line == 1
    top = np.c_[0 * rock, 0 * rock + 2, rock, 0 * rock + 30]
    values = {
        "top": top,
        "bottom": np.c_[top[:, 1:], 0 * rock + 40],
        "vs": np.array([150, 200, 700, 900]) + (position + 3 * line)[:, None],
        "vs_std": 12,
        "resolved": top < 12,
        "resolved_depth": 12,
        "fitted": True,
        "bedrock": np.where(first, rock, np.nan),
        "bedrock_std": np.where(first, 0.5, np.nan),
        "bedrock_deeper_than": np.where(first, np.nan, 12),
        "vs30": np.where(first, 400 + position, 777),
        "vs30_std": 10,
        "vs30_low": np.where(first, 380 + position, 250),
        "vs30_high": np.where(first, 420 + position, 900),
        "vs30_guessed": ~first,
        "ec8_class": np.where(first, "E", ""),
        "asce_class": np.where(first, "C", ""),
    }
    blank = found.copy(deep=True)
    for name, value in values.items():
        found[name].values[:] = value
        found[name].values[4] = blank[name].values[4]
    found["fit_reason"].values[4] = 'no "ground" fits, at all'
    place = {
        "line": line,
        "map_x": EAST + np.where(first, position - 20, 0),
        "map_y": NORTH + np.where(first, 0, position - 20),
        "elevation": np.where(first, 100 + position / 10, 102).astype(np.float32),
    }
    boreholes = [{"name": "<b>$B1$", "line": 1, "position": 10, "bedrock": 7.2, "log": [[0, 7.2, 190]]}]
    return found.assign_coords({name: ("position", value) for name, value in place.items()}).assign_attrs(
        crs="EPSG:32633", map_units="m", boreholes=json.dumps(boreholes)
    )


def survey():
    """`short_line` twice, crossing at 32 m. The second line's ground is a fifth faster."""
    lines = []
    for number, (east, north) in enumerate(((1, 0), (0, 1)), 1):
        line = short_line(1 + 0.2 * (number - 1))
        line["receiver_line"][:] = number
        for kind in ("source", "receiver"):
            along = line[f"{kind}_x"].values - 32
            line[f"{kind}_map_x"][:], line[f"{kind}_map_y"][:] = EAST + east * along, NORTH + north * along
        lines.append(line)
    return (
        xr.concat(lines, "shot")
        .assign_coords(shot=np.arange(4))
        .assign_attrs(crs="EPSG:32633", map_units="m")
    )
