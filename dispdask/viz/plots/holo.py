"""Drawings as HoloViews objects, for `dispdask.plot`. Importing this loads HoloViews' Bokeh backend."""

import threading
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr

from dispdask.viz.plots.figures import add_tips, finish, literal
from dispdask.viz.plots.scene import Drawing, Layer, Scene
from dispdask.viz.plots.style import COLORMAP, HEIGHT

hv.Store.set_current_backend("bokeh")

SIZE = {"responsive": True, "height": HEIGHT}
# HoloViews keeps all plots' options in one table, which two threads must not extend at once.
DRAWING = threading.RLock()
_KEYS = {"Segments": ["x0", "y0", "x1", "y1"], "Points": ["x", "y"], "Curve": ["x"]}


def dimension(data: xr.DataArray) -> hv.Dimension:
    """An axis named and measured as the variable or coordinate says."""
    units = data.attrs.get("units", "1")
    label = str(data.name).replace("_", " ").capitalize()
    return hv.Dimension(str(data.name), label=label, unit=None if units == "1" else units)


def overlay(drawing: Drawing) -> hv.Overlay:
    scene = drawing.scene
    return hv.Overlay([_element(scene, layer) for layer in drawing.layers]).opts(
        backend="bokeh",
        xlim=scene.x,
        ylim=tuple(sorted(scene.y)),
        invert_yaxis=scene.y[0] > scene.y[1],
        xlabel=scene.labels[0],
        ylabel=scene.labels[1],
        title=literal(scene.title).replace("{", "{{").replace("}", "}}"),  # HoloViews fills in braces
        show_grid=drawing.grid,
        show_legend=any(layer.label for layer in drawing.layers),
        legend_position="bottom" if drawing.legend == "below" else drawing.legend,
        xticks=drawing.x_ticks,
        shared_axes=False,
        hooks=[lambda plot, _: finish(plot.state)],
        **SIZE,
    )


def _element(scene: Scene, layer: Layer) -> Any:
    kind, columns, style = layer.kind, scene.layers[layer.name], layer.style

    def attach(plot: Any, _: Any) -> None:
        source, renderer = plot.handles["source"], plot.handles["glyph_renderer"]
        source.update(name=layer.name, data=columns)
        for glyph in (renderer.glyph, renderer.selection_glyph, renderer.nonselection_glyph):
            if hasattr(glyph, "update"):
                glyph.update(**{key: {"field": column} for key, column in layer.mapped.items()})
        add_tips(plot.state, renderer, layer)

    if kind == "Image":
        (left,), (low,), (width,), (height,) = (columns[key] for key in ("x", "y", "dw", "dh"))
        bounds = left, low, left + width, low + height
        element = hv.Image(columns["image"][0][::-1], bounds=bounds, rtol=1.0)
        style = {
            "cmap": style.get("cmap", COLORMAP),
            "clim": scene.colors,
            "clipping_colors": {"min": style["under"]} if "under" in style else {},
            "colorbar": "bar" in style,
            "clabel": style.get("bar"),
            "colorbar_opts": style.get("bar_options", {}),
        }
    else:
        values = [key for key, column in columns.items() if key not in _KEYS[kind] and len(column)]
        kept = {key: columns[key] for key in (*_KEYS[kind], *values, *(["y"] if kind == "Curve" else []))}
        element = getattr(hv, kind)(
            kept, _KEYS[kind], ["y"] if kind == "Curve" else values, label=layer.label
        )
    return element.opts(hooks=[attach], show_legend=bool(layer.label), backend="bokeh", **style)


def rendered(make: Any) -> Any:
    """The Bokeh figure of the plot that `make` returns."""
    with DRAWING:
        figure = hv.render(make().opts(toolbar="above"), backend="bokeh")
    finish(figure)
    return figure
