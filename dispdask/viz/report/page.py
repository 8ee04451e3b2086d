"""report.html: one file that shows a run, opens with no network, and stays small however long the line."""

from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from bokeh.document import Document
from bokeh.embed import components
from bokeh.models import Button, ColumnDataSource, CustomJS, Slider, Span

from dispdask.errors import DispdaskError
from dispdask.results.output import REPORT, Output
from dispdask.results.stored import StoredResults
from dispdask.viz.plots import line, records, windows
from dispdask.viz.plots.scene import DRAWING, Scene, bokeh_libraries, figure_of, sample, sources_of
from dispdask.viz.report import text as report_text
from dispdask.viz.stored import StoredShots, along_the_line

MOST_IMAGES = 120
# Pixels of each image, in a report of a few windows and of many.
LARGE_IMAGE, _SMALL_IMAGE = (480, 340), (240, 170)
_ALONG_THE_LINE = (
    *("phase_velocity", "fold", "verdict", "elevation"),
    *("top", "bottom", "vs", "resolved", "resolved_depth", "fitted", "misfit"),
)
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
for (const marker of markers) marker.location = positions[index]
document.getElementById("caption").textContent = captions[index]
"""
_NEAREST = """
const distances = positions.map(position => Math.abs(position - cb_obj.x))
slider.value = distances.indexOf(Math.min(...distances))
document.getElementById("windows").scrollIntoView({behavior: "smooth"})
"""
_STEP = "slider.value = Math.min(slider.end, Math.max(0, slider.value + step))"


def write_report(out: Output) -> None:
    results = StoredResults(out)
    try:
        shots, missing = StoredShots(out), None
    except (DispdaskError, OSError) as error:
        shots, missing = None, f"The records are not shown. {error}"
    shown = results.rows(sample(results.position.size, MOST_IMAGES))
    along = (
        shown
        if shown.sizes["position"] == results.position.size
        else along_the_line(results, _ALONG_THE_LINE)
    )
    first = _typical(shown)
    with DRAWING:
        figures = _line_figures(along, shots)
        figures |= _window_figures(results, shown, first, shots, list(figures.values()))
        if shots:
            figures |= _record_figures(shots, shown.isel(position=first))
        document = Document()
        # Otherwise Bokeh walks through every model again for each figure.
        with document.models.freeze():
            for name, figure in figures.items():
                figure.name = name
                document.add_root(figure)
        script, places = components(figures)
    template = jinja2.Template(
        files("dispdask.viz.report").joinpath("page.html.j2").read_text("utf-8"), autoescape=True
    )
    page = template.render(
        report_text.facts(out, results, shown, shots, missing),
        caption=windows.window_caption(shown.isel(position=first)),
        sampled=along.sizes["position"],
        libraries=bokeh_libraries(),
        script=script,
        places=places,
    )
    out.write(REPORT, page)


def _typical(shown: xr.Dataset) -> int:
    """The window nearest the middle of the line among those with the best verdict."""
    rank = np.array([list(line.VERDICTS).index(verdict) for verdict in shown["verdict"].values])
    return int(np.lexsort((np.abs(np.arange(rank.size) - rank.size // 2), rank))[0])


def _line_figures(along: xr.Dataset, shots: StoredShots | None) -> dict[str, Any]:
    if along.sizes["position"] < 2:
        return {}
    figures = {}
    if "vs" in along and along["fitted"].any():
        section = line.section_scene(along)
        if shots and (model := shots.attributes.get("true_model")):
            figures["truth"] = figure_of(line.draw_section(line.true_section_scene(model, section)))
        figures["section"] = figure_of(line.draw_section(section))
        figures["misfit"] = figure_of(line.draw_misfit(along), height=170)
    for mode in along["mode"].values.tolist():
        if mode == 0 or along["phase_velocity"].sel(mode=mode).count():
            figures[f"mode{mode}"] = figure_of(
                line.draw_pseudo_section(line.pseudo_section_scene(along, mode)), height=300
            )
    figures["fold"] = figure_of(line.draw_fold(line.fold_scene(along)), height=190)
    for figure in figures.values():
        figure.update(toolbar_location="above", **_BORDERS)
    return figures


def _window_figures(
    results: StoredResults, shown: xr.Dataset, first: int, shots: StoredShots | None, along: list[Any]
) -> dict[str, Any]:
    view = windows.view_of(shown, results.frequency, results.velocity)
    positions = shown["position"].values.tolist()
    scenes: list[list[Scene]] = []
    captions = []
    for number, position in enumerate(positions):
        window = shown.isel(position=number)
        image, title = results.image(results.nearest(position)), windows.window_title(window)
        size = LARGE_IMAGE if len(positions) <= 10 else _SMALL_IMAGE
        scenes.append(
            [windows.image_scene(image, window, view, title=title, size=size), windows.fit_scene(window)]
        )
        if "vs" in shown:
            scenes[-1].append(windows.profile_scene(window, shots.true_profile(position) if shots else None))
        captions.append(windows.window_caption(window))
    plots = {
        "dispersion": windows.draw_image(scenes[first][0]),
        "fit": windows.draw_fit(scenes[first][1], "vs" in shown),
    }
    if "vs" in shown:
        plots["profile"] = windows.draw_profile(scenes[first][2])
    figures = {name: figure_of(plot, height=440, toolbar="above") for name, plot in plots.items()}
    if len(positions) == 1:
        return figures

    slider = Slider(start=0, end=len(positions) - 1, value=first, step=1, show_value=False, tooltips=False)
    slider.update(sizing_mode="stretch_width", title="")
    markers = [
        Span(location=positions[first], dimension="height", line_dash="dashed", line_alpha=0.6) for _ in along
    ]
    nearest = CustomJS(args={"slider": slider, "positions": positions}, code=_NEAREST)
    for figure, marker in zip(along, markers, strict=True):
        figure.add_layout(marker)
        figure.js_on_event("tap", nearest)
    layers, frames = [], []
    for figure, pages in zip(figures.values(), zip(*scenes, strict=True), strict=True):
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
        "captions": captions,
    }
    slider.js_on_change("value", CustomJS(args=turn, code=_TURN_TO))
    for label, step in (("Previous", -1), ("Next", 1)):
        figures[label] = Button(label=label)
        figures[label].js_on_click(CustomJS(args={"slider": slider, "step": step}, code=_STEP))
    return figures | {"slider": slider}


def _book(pages: list[dict[str, Any]]) -> ColumnDataSource:
    """A row for each window. Bokeh does not search a data source for models, as it would a list."""
    return ColumnDataSource({name: [page[name] for page in pages] for name in pages[0]})


def _record_figures(shots: StoredShots, window: xr.Dataset) -> dict[str, Any]:
    near = shots.near(float(window["window_start"]), float(window["window_end"]))
    shot = shots.shot(int(near["shot"][0])).isel(shot=0)
    plots = {
        "geometry": records.draw_geometry(records.geometry_scene(shots.geometry(), shots.count)),
        "gather": records.draw_gather(records.gather_scene(shot, records.shot_title(shot))),
    }
    return {name: figure_of(plot, height=420, toolbar="above") for name, plot in plots.items()}
