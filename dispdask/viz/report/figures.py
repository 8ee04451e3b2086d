"""The report's Bokeh figures, and the scripts that turn them from window to window."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from bokeh.core.json_encoder import serialize_json
from bokeh.document import Document
from bokeh.models import Button, ColumnDataSource, CustomJS, Slider, Span

from dispdask.viz.plots import line, records, windows
from dispdask.viz.plots.figures import bokeh_libraries, figure_of, sources_of
from dispdask.viz.report.contents import Contents, WindowScenes
from dispdask.viz.site.summary import MOST_LINES
from dispdask.viz.stored import StoredShots, along_the_line

_ALONG_THE_LINE = ("phase_velocity", "fold", "verdict", "misfit")
# So that plots along the line stand exactly above one another.
_BORDERS = {"min_border_left": 62, "min_border_right": 118}

_TURN_TO = """
const index = slider.value
const page = book => Object.fromEntries(book.columns().map(name => [name, book.get(name)[index]]))
for (const [source, book] of layers) source.data = page(book)
for (const [figure, book] of frames) {
  const {title, x, y} = page(book)
  figure.title.text = title
  for (const [range, [start, end]] of [[figure.x_range, x], [figure.y_range, y]])
    range.setv({start, end, reset_start: start, reset_end: end})
}
for (const [marker, line] of markers) marker.setv({location: positions[index], visible: line == lines[index]})
document.getElementById("caption").textContent = captions[index]
"""
_STEP = "slider.value = Math.min(slider.end, Math.max(0, slider.value + step))"


def figures_html(contents: Contents) -> dict[str, Any]:
    """What the page's template needs of them."""
    results, shown, first, lines = contents.results, contents.shown, contents.first, contents.lines
    along = {
        number: _line_figures(along_the_line(results, _ALONG_THE_LINE, number), number, lines)
        for number in np.unique(results.line).tolist()[:MOST_LINES]
    }
    figures = {name: figure for own in along.values() for name, figure in own.items()}
    if contents.shots:
        figures |= _record_figures(contents.shots, shown.isel(position=first), lines)
    scenes = contents.scenes()
    script, places = _embedded(figures | _window_figures(scenes, shown, first, along))
    return {
        "caption": scenes.captions[first],
        "along": [list(own) for own in along.values() if own],
        "libraries": bokeh_libraries(),
        "script": script,
        "places": places,
    }


def _embedded(figures: dict[str, Any]) -> tuple[str, dict[str, str]]:
    """A script, and an element for each figure. Bokeh's `components` would walk the models five times."""
    document = Document()
    with document.models.freeze():
        for name, figure in figures.items():
            figure.name = name
            document.add_root(figure)
    roots = {figure.id: f"figure-{name}" for name, figure in figures.items()}
    items = [{"docid": "report", "roots": roots, "root_ids": list(roots)}]
    # No text of a user's can end the script.
    models = serialize_json({"report": document.to_json(deferred=False)}).replace("<", "\\u003c")
    script = f"<script>Bokeh.embed.embed_items({models}, {json.dumps(items)})</script>"
    return script, {name: f'<div id="figure-{name}" style="display: contents"></div>' for name in figures}


def _line_figures(along: xr.Dataset, number: int, lines: int) -> dict[str, Any]:
    if along.sizes["position"] < 2:
        return {}
    figures = {}
    for mode in along["mode"].values.tolist():
        if mode == 0 or along["phase_velocity"].sel(mode=mode).count():
            figures[f"mode{mode}"] = figure_of(
                line.draw_pseudo_section(line.pseudo_section_scene(along, mode)), 280
            )
    figures["fold"] = figure_of(line.draw_fold(line.fold_scene(along)), 170)
    if "misfit" in along and along["misfit"].count():
        figures["misfit"] = figure_of(line.draw_misfit(along), 170)
    for figure in figures.values():
        figure.update(**_BORDERS)
        figure.title.text += f", line {number}" * (lines > 1)
        figure.js_on_event("tap", CustomJS(code=f"window.turnTo({number}, cb_obj.x)"))
    return {name + f"-{number}" * (lines > 1): figure for name, figure in figures.items()}


def _window_figures(
    scenes: WindowScenes, shown: xr.Dataset, first: int, along: dict[int, dict]
) -> dict[str, Any]:
    positions = shown["position"].values.tolist()
    draw: dict[str, Any] = {
        "dispersion": windows.draw_image,
        "fit": partial(windows.draw_fit, fitted="vs" in shown),
        "profile": windows.draw_profile,
        "damping": windows.draw_damping,
    }
    figures = {name: figure_of(draw[name](own[first]), 470) for name, own in scenes.plots.items()}
    if len(positions) == 1:
        return figures

    slider = Slider(start=0, end=len(positions) - 1, value=first, step=1, show_value=False, tooltips=False)
    slider.update(sizing_mode="stretch_width", title="")
    markers = []
    for number, own in along.items():
        for figure in own.values():
            marker = Span(location=positions[first], dimension="height", line_dash="dashed", line_alpha=0.6)
            marker.visible = number == int(shown["line"][first])
            figure.add_layout(marker)
            markers.append((marker, number))
    layers, frames = [], []
    for figure, pages in zip(figures.values(), scenes.plots.values(), strict=True):
        frames.append((figure, _book([{"title": s.title, "x": s.x, "y": s.y} for s in pages])))
        layers += [
            (source, _book([s.layers[name] for s in pages])) for name, source in sources_of(figure).items()
        ]
    turn = {
        "slider": slider,
        "layers": layers,
        "frames": frames,
        "markers": markers,
        "positions": positions,
        "lines": shown["line"].values.tolist(),
        "captions": scenes.captions,
    }
    slider.js_on_change("value", CustomJS(args=turn, code=_TURN_TO))
    for label, step in (("Previous", -1), ("Next", 1)):
        figures[label] = Button(label=label)
        figures[label].js_on_click(CustomJS(args={"slider": slider, "step": step}, code=_STEP))
    return figures | {"slider": slider}


def _book(pages: list[dict[str, Any]]) -> ColumnDataSource:
    """A row for each window. Bokeh does not search a data source for models, as it would a list."""
    return ColumnDataSource({name: [page[name] for page in pages] for name in pages[0]})


def _record_figures(shots: StoredShots, window: xr.Dataset, lines: int) -> dict[str, Any]:
    near, number = shots.near(window, lines), int(window["line"])
    shot = shots.shot(int(near["shot"][0]), number).isel(shot=0)
    plots = {
        "geometry": records.draw_geometry(records.geometry_scene(shots.geometry(number), shots.count)),
        "gather": records.draw_gather(records.gather_scene(shot, records.shot_title(shot))),
    }
    return {name: figure_of(plot, 420) for name, plot in plots.items()}
