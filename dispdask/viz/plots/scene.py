"""Plots whose content can be exchanged after they are drawn.

A `Scene` holds the columns of each layer. HoloViews draws the first scene; the report and the dashboard
then put others into the same figure, which is far quicker than drawing again and keeps the user's tools.
"""

import threading
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool, Range1d

from dispdask.viz.plots.style import COLORMAP, SIZE

Columns = dict[str, Any]
Limits = tuple[float, float]

# HoloViews keeps all plots' options in one table, which two threads must not extend at once.
DRAWING = threading.RLock()
_KEYS = {"Segments": ["x0", "y0", "x1", "y1"], "Points": ["x", "y"], "Curve": ["x"]}
# Windows in a plot along the line: about as many as it has room for.
MOST_COLUMNS = 500
_MOST_PIXELS = 1200


@dataclass
class Scene:
    layers: dict[str, Columns]
    x: Limits
    y: Limits  # from the bottom of the plot to its top
    labels: tuple[str, str]
    title: str = ""
    colors: Limits | None = None


def sample(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, in even steps."""
    return np.arange(0, count, max(1, -(-count // most)))


def xy(x: Any, y: Any, **more: Any) -> Columns:
    return {"x": np.asarray(x, float), "y": np.asarray(y, np.float32), **more}


def segments(x0: Any, y0: Any, x1: Any, y1: Any) -> Columns:
    ends = np.broadcast_arrays(x0, y0, x1, y1)
    return {name: np.array(end, np.float32) for name, end in zip(_KEYS["Segments"], ends, strict=True)}


def pixels(values: np.ndarray, x: Limits, y: Limits) -> Columns:
    """A (y, x) array whose outer edges lie at these rising limits."""
    image = np.ascontiguousarray(values)
    return {"image": [image], "x": [x[0]], "y": [y[0]], "dw": [x[1] - x[0]], "dh": [y[1] - y[0]]}


def centres(limits: Limits, count: int) -> np.ndarray:
    return limits[0] + (np.arange(count) + 0.5) * (limits[1] - limits[0]) / count


def columns_along(position: np.ndarray) -> tuple[Limits, np.ndarray]:
    """Even pixel columns over rising positions: their outer edges, and each one's position or -1 in a gap."""
    gaps = np.diff(position)
    usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    edges = float(position[0] - usual / 2), float(position[-1] + usual / 2)
    steps = (position - position[0]) / usual
    count = round(steps[-1]) + 1
    if np.abs(steps - steps.round()).max() > 0.01 or count > _MOST_PIXELS:
        count = min(_MOST_PIXELS, 8 * count)
    at = centres(edges, count)
    nearest = np.searchsorted((position[1:] + position[:-1]) / 2, at)
    reach = max(0.9 * usual, (edges[1] - edges[0]) / count / 2)
    return edges, np.where(np.abs(position[nearest] - at) <= reach, nearest, -1)


def span(values: Any, margin: float = 0.05, empty: Limits = (0.0, 1.0)) -> Limits:
    """The limits of the finite values, with a share of their range to each side."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not values.size:
        return empty
    low, high = float(values.min()), float(values.max())
    room = margin * (high - low) if high > low else max(0.05 * abs(high), 1e-3)
    return low - room, high + room


def layer(
    kind: str,
    scene: Scene,
    name: str,
    label: str = "",
    *,
    tips: list[tuple[str, str]] | None = None,
    mapped: dict[str, str] | None = None,
    **style: Any,
) -> Any:
    """One layer as a HoloViews element. `mapped` names the columns that set properties of its glyphs."""
    columns = scene.layers[name]

    def attach(plot: Any, _: Any) -> None:
        source, renderer = plot.handles["source"], plot.handles["glyph_renderer"]
        source.update(name=name, data=columns)
        for glyph in (renderer.glyph, renderer.selection_glyph, renderer.nonselection_glyph):
            if mapped and hasattr(glyph, "update"):
                glyph.update(**{key: {"field": column} for key, column in mapped.items()})
        if tips:
            plot.state.add_tools(HoverTool(renderers=[renderer], tooltips=tips, visible=False))

    if kind == "Image":
        (left,), (low,), (width,), (height,) = (columns[key] for key in ("x", "y", "dw", "dh"))
        bounds = left, low, left + width, low + height
        element = hv.Image(columns["image"][0][::-1], bounds=bounds, rtol=1.0)
        style = {"cmap": COLORMAP, "clim": scene.colors, **style}
    else:
        values = [key for key, column in columns.items() if key not in _KEYS[kind] and len(column)]
        kept = {key: columns[key] for key in (*_KEYS[kind], *values, *(["y"] if kind == "Curve" else []))}
        element = getattr(hv, kind)(kept, _KEYS[kind], ["y"] if kind == "Curve" else values, label=label)
    return element.opts(hooks=[attach], show_legend=bool(label), backend="bokeh", **style)


def _finish(figure: Any) -> None:
    figure.update(output_backend="canvas")
    figure.toolbar.update(logo=None, active_scroll=None, autohide=True)
    figure.title.text_font_size = "10pt"
    figure.axis.axis_label_text_font_style = "normal"
    for legend in figure.legend:
        legend.update(label_text_font_size="11px", padding=2, margin=2, spacing=8, border_line_alpha=0)
    _tidy_legend(figure)
    for side in figure.right:
        if hasattr(side, "color_mapper"):
            side.update(title_text_font_style="normal", width=12, bar_line_color=None)


def overlay(scene: Scene, layers: list[Any], **options: Any) -> hv.Overlay:
    usual = {
        "xlim": scene.x,
        "ylim": tuple(sorted(scene.y)),
        "invert_yaxis": scene.y[0] > scene.y[1],
        "xlabel": scene.labels[0],
        "ylabel": scene.labels[1],
        "title": _literal(scene.title),
        "legend_position": "bottom",
        "shared_axes": False,
        "hooks": [lambda plot, _: _finish(plot.state)],
        **SIZE,
    }
    return hv.Overlay(layers).opts(backend="bokeh", **(usual | options))


def _tidy_legend(figure: Any) -> None:
    """Bokeh has no symbol to show for a layer with no points."""
    for item in (item for legend in figure.legend for item in legend.items):
        item.visible = not all(
            hasattr(r.glyph, "marker") and not len(r.data_source.data["x"]) for r in item.renderers
        )


def _literal(text: str) -> str:
    """HoloViews fills in braces, and Bokeh typesets what stands between TeX's delimiters."""
    return text.replace("{", "{{").replace("}", "}}").replace("$$", "$\u200b$").replace("\\", "\\\u200b")


def figure_of(plot: Any, **options: Any) -> Any:
    """The Bokeh figure of a plot."""
    with DRAWING:
        figure = hv.render(plot.opts(**options) if options else plot, backend="bokeh")
    _finish(figure)
    return figure


def sources_of(figure: Any) -> dict[str, Any]:
    return {renderer.data_source.name: renderer.data_source for renderer in figure.renderers}


def show(figure: Any, scene: Scene, *, keep_view: bool = False) -> None:
    """Put another scene into a figure."""
    for name, source in sources_of(figure).items():
        if name in scene.layers:
            source.data = scene.layers[name]
    _tidy_legend(figure)
    figure.title.text = _literal(scene.title).format()
    if scene.colors:
        figure.renderers[0].glyph.color_mapper.update(low=scene.colors[0], high=scene.colors[1])
    if not keep_view:
        figure.xaxis.axis_label, figure.yaxis.axis_label = scene.labels
        _set(figure.x_range, scene.x)
        _set(figure.y_range, scene.y)


def _set(axis: Range1d, limits: Limits) -> None:
    axis.update(start=limits[0], end=limits[1], reset_start=limits[0], reset_end=limits[1])


def bokeh_libraries() -> list[str]:
    """The scripts that a page holds in order to draw with no network."""
    from bokeh.resources import Resources

    return list(Resources("inline", components=["bokeh", "bokeh-widgets"], log_level="warn").js_raw)
