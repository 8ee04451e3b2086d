"""What all plots share. Importing this loads HoloViews' Bokeh backend."""

import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr

hv.Store.set_current_backend("bokeh")

# Perceptually uniform, and readable with the common colour-vision deficiencies.
COLORMAP = "viridis"
# Okabe and Ito's palette, in an order that stands out against the colour map.
LINE_COLORS = ("#D55E00", "#CC79A7", "#56B4E9", "#E69F00", "#009E73", "#0072B2")
SIZE = {"responsive": True, "height": 340}


def dimension(data: xr.DataArray) -> hv.Dimension:
    """An axis named and measured as the variable or coordinate says."""
    units = data.attrs.get("units", "1")
    label = str(data.name).replace("_", " ").capitalize()
    return hv.Dimension(str(data.name), label=label, unit=None if units == "1" else units)
