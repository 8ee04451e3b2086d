"""What a shear-velocity section is: each variable's dimensions, units and meaning."""

import numpy as np
import xarray as xr

from dispdask.inversion.settings import InversionOptions
from dispdask.storage.variable import Variable

_LAYER = ("position", "layer")
_WINDOW = ("position",)
_PICK = ("position", "mode", "frequency")
EC8_CLASSES = ("A", "B", "C", "D", "E")
ASCE_CLASSES = ("A", "B", "BC", "C", "CD", "D", "DE", "E")


def _number(units: str, meaning: str) -> Variable:
    return Variable(_WINDOW, units, meaning, "float32", np.nan)


# The site table. Where a position has no profile, all of it is empty.
SITE = {
    "bedrock": _number("m", "depth to bedrock; NaN where none is seen"),
    "bedrock_std": _number("m", "standard deviation of the depth to bedrock"),
    "bedrock_deeper_than": _number("m", "where no bedrock is seen, the depth that it lies below"),
    "bedrock_chance": _number("1", "chance of bedrock above the resolved depth"),
    "vs30_std": _number("m/s", "standard deviation of Vs30"),
    "vs30_low": _number("m/s", "lower end of the 95% range of Vs30"),
    "vs30_high": _number("m/s", "upper end of the 95% range of Vs30"),
    "vs30_guessed": Variable(_WINDOW, "1", "whether Vs30 is mostly a guess, with no class", "bool", False),
    "site_period": _number("s", "four times the shear wave's time down to bedrock"),
    "site_period_std": _number("s", "standard deviation of the site period"),
    "ec8_class": Variable(_WINDOW, "1", "likeliest ground type of Eurocode 8", "object", ""),
    "asce_class": Variable(_WINDOW, "1", "likeliest site class of ASCE 7-22", "object", ""),
    **{f"ec8_chance_{c.lower()}": _number("1", f"chance of Eurocode 8 type {c}") for c in EC8_CLASSES},
    **{f"asce_chance_{c.lower()}": _number("1", f"chance of ASCE 7-22 class {c}") for c in ASCE_CLASSES},
}
SECTION = {
    "top": Variable(_LAYER, "m", "depth of the layer's top below the ground", "float32", np.nan),
    "bottom": Variable(_LAYER, "m", "depth of its bottom; nominal for the half-space", "float32", np.nan),
    "vs": Variable(_LAYER, "m/s", "shear velocity", "float32", np.nan),
    "vs_std": Variable(_LAYER, "m/s", "standard deviation of the shear velocity", "float32", np.nan),
    "resolved": Variable(_LAYER, "1", "whether the picks constrain the layer", "bool", False),
    "misfit": Variable(_WINDOW, "1", "RMS residual in standard deviations", "float32", np.nan),
    "resolved_depth": Variable(_WINDOW, "m", "depth below which nothing is resolved", "float32", np.nan),
    "vs30": Variable(_WINDOW, "m/s", "time-averaged shear velocity of the top 30 m", "float32", np.nan),
    "vs30_extrapolated": Variable(_WINDOW, "1", "whether 30 m is below the resolved depth", "bool", False),
    "leaky": Variable(_WINDOW, "1", "whether mode 0 was fitted as a stiff crust's leaky wave", "bool", False),
    "fitted": Variable(_WINDOW, "1", "whether the window has a profile", "bool", False),
    "fit_reason": Variable(_WINDOW, "1", "why it has none, or what its fit left out", "object", ""),
    "fitted_velocity": Variable(
        _PICK, "m/s", "the profile's phase velocity at each pick used", "float32", np.nan
    ),
    **SITE,
}


def section_coords(curves: xr.Dataset, options: InversionOptions) -> dict[str, tuple]:
    units = {"position": "m", "mode": "1", "frequency": "Hz"}
    coords = {dim: (dim, curves[dim].values, {"units": units[dim], **curves[dim].attrs}) for dim in _PICK}
    return {**coords, "layer": ("layer", np.arange(options.layers), {"units": "1"})}


def empty_section(curves: xr.Dataset, options: InversionOptions) -> xr.Dataset:
    """A section with no profile, to be filled in place. It keeps the curves' elevation, if any."""
    coords = section_coords(curves, options)
    data = {
        name: (v.dims, np.full([len(coords[dim][1]) for dim in v.dims], v.default, v.dtype), v.attrs)
        for name, v in SECTION.items()
    }
    return with_elevation(xr.Dataset(data, coords), curves)


def with_elevation(target: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Pass the ground's elevation on, as the coordinate or the variable that it was."""
    if "elevation" not in source.variables:
        return target
    elevation = {"elevation": source.variables["elevation"]}
    return target.assign_coords(elevation) if "elevation" in source.coords else target.assign(elevation)
