"""What the images of windows are: each variable's dimensions, units and meaning."""

from collections.abc import Mapping

import numpy as np

from dispdask.storage.variable import Variable

_WINDOW, _IMAGE = ("position",), ("position", "frequency", "velocity")
AXES = {
    "position": Variable(_WINDOW, "m", "middle of the window", "float64"),
    "frequency": Variable(("frequency",), "Hz", "frequency", "float64"),
    "velocity": Variable(("velocity",), "m/s", "phase velocity", "float64"),
    "length": Variable(("length",), "m", "length of the window", "float64"),
}
# Where each position is. Every step passes these on, as the coordinates or the variables that they were.
PLACE = {
    "line": Variable(_WINDOW, "1", "line, counted from 1", "int32", 1),
    "map_x": Variable(_WINDOW, "1", "easting or longitude, where known", "float64", np.nan),
    "map_y": Variable(_WINDOW, "1", "northing or latitude, where known", "float64", np.nan),
    "elevation": Variable(_WINDOW, "m", "elevation of the ground, where known", "float32", np.nan),
}
ENDS = {
    "window_start": Variable(_WINDOW, "m", "start of the window", "float64"),
    "window_end": Variable(_WINDOW, "m", "end of the window", "float64"),
}
IMAGES = {
    "image": Variable(_IMAGE, "1", "squared coherence, averaged over shots and sides", "float32", np.nan),
    "votes": Variable(_IMAGE, "1", "where single shots' images peak", "float32", np.nan),
    "group_slowness": Variable(
        _IMAGE, "s/m", "group slowness; 0 where the method gives none", "float32", np.nan
    ),
}
# The gathers of a stack. Means are weighted by channels.
GATHERS = {
    "fold": Variable(_WINDOW, "1", "one-sided gathers in the stack", "int32", 0),
    "channels": Variable(_WINDOW, "1", "mean traces in a gather", "float32", np.nan),
    "aperture": Variable(_WINDOW, "m", "effective length of the array", "float32", np.nan),
    "alias_wavenumber": Variable(_WINDOW, "1/m", "wavenumber of the first alias", "float32", np.nan),
    "mean_offset": Variable(_WINDOW, "m", "mean distance from source to receiver", "float32", np.nan),
    "first_receiver": Variable(_WINDOW, "m", "mean position of a gather's first receiver", "float32", np.nan),
    "last_receiver": Variable(_WINDOW, "m", "mean position of a gather's last receiver", "float32", np.nan),
}
BY_LENGTH = "_by_length"


def by_length(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Their counterparts for each of a position's window lengths."""
    return {
        name + BY_LENGTH: variable._replace(dims=("position", "length", *variable.dims[1:]))
        for name, variable in variables.items()
    }


def image_variables(several_lengths: bool) -> dict[str, Variable]:
    """With several lengths, `image` shows each wavelength from a window that suits it."""
    return {"image": IMAGES["image"]} | by_length(IMAGES) if several_lengths else IMAGES


def gather_variables(several_lengths: bool) -> dict[str, Variable]:
    """With several lengths, the plain ones are of the longest that fits, and `fold` is the greatest."""
    return GATHERS | by_length(GATHERS) if several_lengths else GATHERS
