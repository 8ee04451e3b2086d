"""Drawings as Bokeh figures, and the exchange of their scenes. HoloViews would take a second to import."""

from typing import Any

from bokeh import palettes
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    Legend,
    LinearColorMapper,
    Range1d,
)
from bokeh.plotting import figure as new_figure

from dispdask.viz.plots.scene import Drawing, Layer, Limits, Scene
from dispdask.viz.plots.style import COLORMAP, HEIGHT

_PALETTES = {"viridis": palettes.Viridis256, "RdBu_r": palettes.interp_palette(palettes.RdBu11, 256)}
# Bokeh would label a logarithmic axis only at powers of ten.
_LOG_TICKS = [float(f"{digit}e{power}") for power in range(-5, 5) for digit in (1, 1.5, 2, 3, 4, 5, 7)]


def figure_of(drawing: Drawing, height: int = HEIGHT) -> Any:
    scene = drawing.scene
    figure = new_figure(
        x_range=Range1d(*scene.x),
        y_range=Range1d(*scene.y),
        y_axis_type="log" if scene.log_y else "linear",
        title=literal(scene.title),
        x_axis_label=scene.labels[0],
        y_axis_label=scene.labels[1],
        height=height,
        sizing_mode="stretch_width",
        tools="save,pan,wheel_zoom,box_zoom,reset",
        toolbar_location="above",
    )
    drawn = [(layer.label, [_add(figure, scene, layer)]) for layer in drawing.layers]
    if items := [item for item in drawn if item[0]]:
        across = "horizontal" if drawing.legend == "below" else "vertical"
        figure.add_layout(Legend(items=items, orientation=across, location="center"), drawing.legend)
    figure.grid.visible = drawing.grid
    if drawing.x_ticks:
        figure.xaxis.ticker.desired_num_ticks = drawing.x_ticks
    if scene.log_y:
        figure.yaxis.ticker = FixedTicker(ticks=_LOG_TICKS)
        figure.yaxis.major_label_overrides = {tick: f"{tick:g}" for tick in _LOG_TICKS}
    finish(figure)
    return figure


def _add(figure: Any, scene: Scene, layer: Layer) -> Any:
    source, style = ColumnDataSource(scene.layers[layer.name], name=layer.name), layer.style
    if layer.kind == "Image":
        low, high = scene.colors or (0, 1)
        colors = LinearColorMapper(
            _PALETTES[style.get("cmap", COLORMAP)],
            low=low,
            high=high,
            nan_color="rgba(0, 0, 0, 0)",
            low_color=style.get("under"),
        )
        renderer = figure.image("image", "x", "y", "dw", "dh", source=source, color_mapper=colors)
        if "bar" in style:
            figure.add_layout(
                ColorBar(color_mapper=colors, title=style["bar"], **style.get("bar_options", {})), "right"
            )
    elif layer.kind == "Segments":
        renderer = figure.segment("x0", "y0", "x1", "y1", source=source, **style)
    else:
        glyph = figure.line if layer.kind == "Curve" else figure.scatter
        renderer = glyph("x", "y", source=source, **style, **layer.mapped)
    add_tips(figure, renderer, layer)
    return renderer


def add_tips(figure: Any, renderer: Any, layer: Layer) -> None:
    if layer.tips:
        figure.add_tools(HoverTool(renderers=[renderer], tooltips=layer.tips, visible=False))


def finish(figure: Any) -> None:
    """The look that all figures share."""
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


def _tidy_legend(figure: Any) -> None:
    """A layer with no points has no entry."""
    for item in (item for legend in figure.legend for item in legend.items):
        item.visible = any(len(renderer.data_source.data["x"]) for renderer in item.renderers)


def literal(text: str) -> str:
    """Bokeh typesets what stands between TeX's delimiters."""
    return text.replace("$$", "$\u200b$").replace("\\", "\\\u200b")


def sources_of(figure: Any) -> dict[str, Any]:
    return {renderer.data_source.name: renderer.data_source for renderer in figure.renderers}


def show(figure: Any, scene: Scene, *, keep_view: bool = False) -> None:
    """Put another scene into a figure."""
    for name, source in sources_of(figure).items():
        if name in scene.layers:
            source.data = scene.layers[name]
    _tidy_legend(figure)
    figure.title.text = literal(scene.title)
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
