"""The Explore view: the line, and a chosen window's gathers, image, fit and profile."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from bokeh.models import Span

from dispdask.errors import DispdaskError
from dispdask.viz.dashboard.visit import Plot, Visit, button, caption, choice, html, row
from dispdask.viz.plots import line, records, windows
from dispdask.viz.plots.scene import MOST_COLUMNS, Limits, Scene, sample
from dispdask.viz.site.answers import window_caption
from dispdask.viz.stored import along_the_line, has_records

_SECTION = ["top", "bottom", "resolved", "resolved_depth", "fitted", "elevation", "bedrock", "bedrock_std"]
# Enough rows to zoom into.
_IMAGE_PIXELS = (360, 800)


class Overview:
    """One of the plots along the line. A click chooses a window, and zooming loads the windows in sight."""

    def __init__(self, visit: Visit, choose: Callable[[float], None], share: float, first: str = "") -> None:
        self.visit, self._choose, self._plots = visit, choose, dict[str, Plot]()
        self._sight: Limits | None = None
        self._line = visit.line
        self._marker: dict[str, Span] = {}
        kinds = self._kinds()
        self.kind = pn.widgets.Select(options=kinds, value=first or kinds[0], width=190, margin=(4, 10))
        self.kind.param.watch(visit.acting(self._switched), "value")
        self.layout = pn.Row(sizing_mode="stretch_both", styles={"flex": f"{share} 1 0", "min-width": "0"})

    def _kinds(self) -> list[str]:
        run = self.visit.run
        sections = ["Vs section", "Vs uncertainty"] if "vs" in run.variables else []
        modes = [f"Pseudo-section, mode {mode}" for mode in run.axes["mode"]]
        along = [*sections, *modes, "Fold and verdicts"]
        if not has_records(run):
            return along
        return [*along, "Geometry"] if run.position.size > 1 else ["Geometry", *along]

    def _scene(self, kind: str) -> tuple[Scene, Callable[[Scene], Any]]:
        visit, sight = self.visit, self._sight
        if kind == "Geometry":
            shots, chosen = visit.shots, None
            if sight and shots.count > records.MOST_SHOTS:
                inside = np.flatnonzero((shots.source_x >= sight[0]) & (shots.source_x <= sight[1]))
                chosen = inside[sample(inside.size, records.MOST_SHOTS)] if inside.size else None
            return records.geometry_scene(
                shots.geometry(visit.line, chosen), shots.count
            ), records.draw_geometry
        along = partial(along_the_line, visit.run, line=visit.line, sight=sight)
        if kind.startswith("Vs"):
            name = "vs" if kind == "Vs section" else "vs_std"
            return line.section_scene(along([name, *_SECTION]), name), line.draw_section
        if kind.startswith("Fold"):
            return line.fold_scene(along(["fold", "verdict"])), line.draw_fold
        curves = along(["phase_velocity"])
        return line.pseudo_section_scene(curves, int(kind.split()[-1])), line.draw_pseudo_section

    def refresh(self) -> None:
        self.kind.options = self._kinds()
        if self._line != self.visit.line:
            self._line, self._sight = self.visit.line, None
        scene, draw = self._scene(kind := self.kind.value)
        if kind not in self._plots:
            self._plots[kind] = Plot("overview", draw, prepare=partial(self._prepare, kind))
        self._plots[kind].show(scene, keep_view=self._sight is not None)
        if self.layout.objects != [self._plots[kind].pane]:
            self.layout.objects = [self._plots[kind].pane]
        self.mark()

    def _prepare(self, kind: str, figure: Any) -> None:
        self._marker[kind] = Span(dimension="height", line_color="#D55E00", line_width=2)
        figure.add_layout(self._marker[kind])
        # Bokeh takes a click soon after another for a double one, however far apart they are.
        for click in ("tap", "doubletap"):
            figure.on_event(click, self.visit.acting(lambda event: self._choose(event.x)))
        figure.on_event("rangesupdate", self.visit.acting(self._zoomed))

    def mark(self) -> None:
        for marker in self._marker.values():
            marker.location = float(self.visit.run.position[self.visit.index])

    def _switched(self, _: Any) -> None:
        self._sight = None
        self.refresh()

    def _zoomed(self, event: Any) -> None:
        position = self.visit.run.position[self.visit.run.line == self.visit.line]
        sight = None if event.x0 <= position[0] and event.x1 >= position[-1] else (event.x0, event.x1)
        if sight != self._sight:
            self._sight = sight
            if position.size > MOST_COLUMNS or self.kind.value == "Geometry":
                self.refresh()


class WindowView:
    """What the Explore and Correct views share."""

    needs_curves = True

    def __init__(self, visit: Visit, first_overview: str = "") -> None:
        self.visit = visit
        self._drawn: tuple = ()
        self.window, self.image = xr.Dataset(), xr.DataArray()
        self.overview = Overview(visit, self.choose, 2, first_overview)
        self.picture = Plot("dispersion", windows.draw_image, 2, self.prepare_image)
        self.fit, self.profile = Plot("fit", windows.draw_fit), Plot("profile", windows.draw_profile)
        self.caption = html(css_classes=["caption"], styles={"font-size": "13px", "flex": "0 0 auto"})
        self._position = pn.widgets.FloatInput(width=100, margin=(4, 4), css_classes=["position"])
        self._position.param.watch(visit.acting(self._typed), "value")
        self._axis = choice({name.capitalize(): name for name in windows.AXES}, visit.axis)
        self._axis.param.watch(visit.acting(self._turned), "value")
        self._line = pn.widgets.Select(width=85, margin=(4, 4), css_classes=["line"])
        self._line.param.watch(visit.acting(self._line_chosen), "value")
        self._crop = pn.widgets.Toggle(label="Zoom to picks", value=visit.cropped, margin=(4, 4))
        self._crop.param.watch(visit.acting(self._cropped), "value")
        self.controls = pn.Row(
            self._line,
            self.overview.kind,
            caption("Position (m)"),
            self._position,
            button("Previous", visit.acting(lambda _: self._step(-1))),
            button("Next", visit.acting(lambda _: self._step(1))),
            self._axis,
            self._crop,
        )

    def prepare_image(self, figure: Any) -> None:
        pass

    def tick(self) -> None:
        pass

    def refresh(self) -> None:
        self.show_window()
        self.overview.refresh()

    def choose(self, position: float) -> None:
        self.visit.say("")
        self.visit.position, self.visit.shot = position, None
        self.visit.results, earlier = self.visit.watch.current_results(), self.visit.results
        self.show_window()
        self.overview.mark() if earlier is self.visit.results else self.overview.refresh()

    def _step(self, step: int) -> None:
        run = self.visit.run
        index = np.clip(self.visit.index + step, 0, run.position.size - 1)
        if run.line[index] == self.visit.line:
            self.choose(float(run.position[index]))

    def _line_chosen(self, _: Any) -> None:
        if self._line.value != self.visit.line:
            self.visit.asked_line, self.visit.shot = self._line.value, None
            self.refresh()

    def _cropped(self, event: Any) -> None:
        if event.new != self.visit.cropped:
            self.visit.cropped = event.new
            self.show_window()

    def _typed(self, event: Any) -> None:
        if event.new is not None and event.new == self._position.value != float(self.window["position"]):
            self.choose(event.new)

    def _turned(self, event: Any) -> None:
        if event.new != self.visit.axis:
            self.visit.axis = event.new
            self.show_window()

    def show_window(self) -> None:
        visit, run = self.visit, self.visit.run
        self.window, self.image = window, image = run.window(visit.index), run.image(visit.index)
        view, title = (
            windows.whole_view(run.frequency, run.velocity),
            windows.window_title(window, visit.lines),
        )
        drawn = visit.index, visit.axis, visit.cropped, run.attributes["complete"]["curves"]
        scene = windows.image_scene(image, window, view, visit.axis, title, _IMAGE_PIXELS)
        if visit.cropped:
            near = windows.view_of(run.window(visit.index, corrected=False), run.frequency, run.velocity)
            scene.x, scene.y = near.frequency, windows.axis_limits(near, visit.axis)
        self.picture.show(scene, keep_view=drawn == self._drawn)
        self._drawn = drawn
        self.fit.show(windows.fit_scene(window))
        self.profile.pane.visible = "vs" in window
        if "vs" in window:
            self.profile.show(windows.profile_scene(window, self._truth()))
        self.caption.object = escape(window_caption(window, visit.lines))
        self._position.value, self._axis.value = float(window["position"]), visit.axis
        lines = {f"Line {number}": number for number in np.unique(run.line).tolist()}
        self._line.param.update(options=lines, value=visit.line, visible=len(lines) > 1)
        self._crop.value = visit.cropped

    def _truth(self) -> Any:
        try:
            return self.visit.shots.true_profile(float(self.window["position"]))
        except (DispdaskError, OSError):
            return None


class Explore(WindowView):
    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        self._gather = Plot("gather", records.draw_gather)
        self._damping = Plot("damping", windows.draw_damping, 0.8)
        self._shot = pn.widgets.Select(width=200, margin=(4, 10))
        self._shot.param.watch(visit.acting(self._shot_chosen), "value")
        self.controls.extend([self._shot])
        self.layout = pn.Column(
            self.controls,
            row(self.overview.layout, self._gather, share=4),
            row(self.picture, self.fit, self.profile, self._damping, share=6),
            self.caption,
            sizing_mode="stretch_both",
        )

    def show_window(self) -> None:
        super().show_window()
        self._damping.pane.visible = "damping_ratio" in self.window and bool(
            self.window["damping_ratio"].count()
        )
        if self._damping.pane.visible:
            self._damping.show(windows.damping_scene(self.window))
        self._gather.pane.visible = self._shot.visible = has_records(self.visit.run)
        if not self._shot.visible:
            return
        try:
            near = self.visit.shots.near(self.window, self.visit.lines)
        except (DispdaskError, OSError) as error:
            self._gather.pane.visible = False
            self.visit.say(f"The records are not shown. {error}", "bad")
            return
        shots, sources = near["shot"].values.tolist(), near["source_x"].values.tolist()
        self.visit.shot = shot = next((n for n in shots if n == self.visit.shot), shots[0])
        sources = np.round(sources, 2).tolist()
        options = {
            f"Shot {n + 1}, source at {x:.10g} m": n for n, x in sorted(zip(shots, sources, strict=True))
        }
        self._shot.param.update(options=options, value=shot)
        self._show_gather(shot)

    def _shot_chosen(self, _: Any) -> None:
        if self._shot.value != self.visit.shot:
            self.visit.shot = self._shot.value
            self._show_gather(self._shot.value)

    def _show_gather(self, index: int) -> None:
        shot = self.visit.shots.shot(index, self.visit.line).isel(shot=0)
        self._gather.pane.visible = True
        self._gather.show(records.gather_scene(shot, records.shot_title(shot)))
