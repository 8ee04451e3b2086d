"""HoloViews plots of surveys, images, curves, sections and the papers' transforms.

In a notebook they display themselves. Elsewhere, `holoviews.save(plot, "plot.html")` writes one to a file.
"""

import sys

import holoviews as hv

from dispdask.viz.plots.pairs import (
    borehole,
    double_correction,
    extracted_wave,
    ridge_curves,
    trace_group_velocity,
    two_station,
)
from dispdask.viz.plots.results import curves, fold, gather, geometry, image, profile, pseudo_section, section
from dispdask.viz.plots.transforms import (
    group_velocity_image,
    polarization,
    rcst,
    s_transform,
    slant_fk,
    slant_fk_volume,
    trajectory_agreement,
)

__all__ = [
    "borehole",
    "curves",
    "double_correction",
    "extracted_wave",
    "fold",
    "gather",
    "geometry",
    "group_velocity_image",
    "image",
    "polarization",
    "profile",
    "pseudo_section",
    "rcst",
    "ridge_curves",
    "s_transform",
    "section",
    "slant_fk",
    "slant_fk_volume",
    "trace_group_velocity",
    "trajectory_agreement",
    "two_station",
]

if "ipykernel" in sys.modules and not hv.extension._loaded:
    # Inline, so that a notebook in the field needs no network.
    hv.extension("bokeh", inline=True, logo=False)
