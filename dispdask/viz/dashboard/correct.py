"""The Correct view: delete, move, add and relabel picks, pick in a region, undo, and invert again."""

from concurrent.futures import Future
from html import escape
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import BoxSelectTool, LassoSelectTool, TapTool

from dispdask.errors import InputError
from dispdask.results.corrections import edits
from dispdask.results.corrections.files import Conflict, Edit
from dispdask.viz.dashboard.explore import WindowView
from dispdask.viz.dashboard.visit import Visit, button, html, row
from dispdask.viz.plots import windows
from dispdask.viz.plots.figures import sources_of

_MODES_OFFERED = 4
_HINTS = {
    "Select": "Click a pick, or drag round several. What you draw is also the region to pick in.",
    "Add or move": "Click the image. The mode's pick at that frequency goes there.",
}


def inside(polygon: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether points lie in a polygon of (x, y) corners, by the even-odd rule."""
    within = np.zeros(np.broadcast(x, y).shape, bool)
    for (x0, y0), (x1, y1) in zip(polygon, np.roll(polygon, 1, axis=0), strict=True):
        if x0 != x1:
            within ^= ((x0 > x) != (x1 > x)) & (y < y0 + (x - x0) * (y1 - y0) / (x1 - x0))
    return within


class Correct(WindowView):
    def __init__(self, visit: Visit) -> None:
        super().__init__(visit, "Pseudo-section, mode 0")
        self._region: np.ndarray | None = None
        wide = {"sizing_mode": "stretch_width", "margin": (3, 4)}
        self._tool = pn.widgets.RadioButtonGroup(options=list(_HINTS), **wide)
        self._hint = html(
            _HINTS["Select"], margin=(0, 6), height=38, styles={"color": "#46525f", "font-size": "12px"}
        )
        self._tool.param.watch(lambda event: setattr(self._hint, "object", _HINTS[event.new]), "value")
        modes = range(max(_MODES_OFFERED, visit.run.overlay.modes + 1))
        self._mode = pn.widgets.RadioButtonGroup(options={f"Mode {mode}": mode for mode in modes}, **wide)
        actions = {
            "Delete": lambda _: self._add(edits.deletion(self.window, self._selected())),
            "Relabel": lambda _: self._add(
                edits.relabelling(self.window, self._selected(), self._mode.value)
            ),
            "Pick in region": self._pick_in_region,
            "Undo": self._undo,
            "Invert again": self._invert,
            "Adopt the corrections made on other records": self._adopt,
        }
        self._buttons = [button(label, visit.acting(action), **wide) for label, action in actions.items()]
        self._history = html(
            margin=(2, 6), styles={"overflow-y": "auto", "font-size": "12px"}, sizing_mode="stretch_both"
        )
        self._tools = pn.Column(
            self._tool,
            self._hint,
            self._mode,
            pn.Row(*self._buttons[:3], sizing_mode="stretch_width"),
            pn.Row(*self._buttons[3:5], sizing_mode="stretch_width"),
            self._buttons[5],
            self._history,
            width=330,
            sizing_mode="stretch_height",
            margin=(6, 6),
        )
        left = pn.Column(
            self.picture.pane, sizing_mode="stretch_both", styles={"flex": "3 1 0", "min-width": "0"}
        )
        right = pn.Column(
            row(self.fit, share=1),
            row(self.profile, share=1),
            sizing_mode="stretch_both",
            styles={"flex": "1.3 1 0"},
        )
        middle = pn.Column(
            row(self.overview.layout, share=3),
            row(left, share=7),
            sizing_mode="stretch_both",
            styles={"flex": "3 1 0", "min-width": "0"},
        )
        self.layout = pn.Column(
            self.controls, row(self._tools, middle, right, share=1), self.caption, sizing_mode="stretch_both"
        )

    def prepare_image(self, figure: Any) -> None:
        self._picks = sources_of(figure)["picks"]
        drawn = [renderer for renderer in figure.renderers if renderer.data_source is self._picks]
        lasso = LassoSelectTool(renderers=drawn, continuous=False, persistent=True)
        self._shapes = lasso, BoxSelectTool(renderers=drawn, persistent=True)
        figure.add_tools(*self._shapes, TapTool(renderers=drawn, visible=False, mode="replace"))
        figure.toolbar.active_drag = lasso
        figure.on_event("selectiongeometry", self._drawn_round)
        figure.on_event("tap", self.visit.acting(self._clicked))

    def show_window(self) -> None:
        super().show_window()
        overlay, index = self.visit.run.overlay, self.visit.index
        self._picks.selected.indices, self._region = [], None
        for shape in self._shapes:
            shape.overlay.visible = False
        made = overlay.edits.get(index, ())
        undo, invert, adopt = self._buttons[3:]
        undo.disabled, adopt.visible = not made, index in overlay.held
        invert.disabled = not (overlay.options and index in overlay.windows and index not in overlay.profiles)
        listed = "".join(f"<li>{escape(edit.action)}</li>" for edit in made)
        text = f"<b>Saved corrections</b><ol>{listed}</ol>" if made else "This window has no corrections."
        if made and not overlay.options:
            text += "The run has no section yet: <code>dispdask invert</code> makes one."
        self._history.object = text

    def _selected(self) -> edits.Cells:
        chosen = np.array(self._picks.selected.indices, int)
        modes, rows = np.nonzero(np.isfinite(self.window["phase_velocity"].values))
        return modes[chosen], rows[chosen]

    def _drawn_round(self, event: Any) -> None:
        shape = event.geometry
        if shape["type"] == "rect":
            self._region = np.array([(shape[f"x{i}"], shape[f"y{j}"]) for i, j in ("00", "01", "11", "10")])
        elif shape["type"] == "poly":
            self._region = np.c_[shape["x"], shape["y"]]

    def _pick_in_region(self, _: Any) -> None:
        if self._region is None:
            raise InputError("No region is drawn. Drag round a ridge of the image first.")
        f = self.image["frequency"].values[:, None]
        region = inside(
            self._region, f, windows.AXES[self.visit.axis].of_velocity(f, self.image["velocity"].values)
        )
        self._add(edits.picking_in(self.window, self.image, self._mode.value, region))

    def _clicked(self, event: Any) -> None:
        frequency = self.image["frequency"].values
        if self._tool.value == "Select" or not (frequency[0] <= event.x <= frequency[-1] and event.y > 0):
            return
        nearest = int(np.abs(frequency - event.x).argmin())
        velocity = float(windows.AXES[self.visit.axis].to_velocity(frequency[nearest], event.y))
        self._add(edits.placing(self.window, self.image, self._mode.value, nearest, velocity))

    def _add(self, edit: Edit) -> None:
        if self.visit.index in self.visit.run.overlay.held:
            self._save((edit,), f"Saved: {edit.action}. The corrections made on other records are set aside.")
        else:
            self._save(
                (*self.visit.run.overlay.edits.get(self.visit.index, ()), edit), f"Saved: {edit.action}."
            )

    def _undo(self, _: Any) -> None:
        if made := self.visit.run.overlay.edits.get(self.visit.index):
            self._save(made[:-1], f"Undone: {made[-1].action}.")

    def _adopt(self, _: Any) -> None:
        self._save(
            self.visit.run.overlay.held[self.visit.index], "The corrections now apply to these records."
        )

    def _save(self, made: tuple[Edit, ...], message: str) -> None:
        visit, seen = self.visit, self.visit.run
        now = visit.watch.current_results()
        try:
            if now is None or now.attributes["complete"]["curves"] != seen.attributes["complete"]["curves"]:
                visit.say("The run has picked anew, so your change was not saved.", "bad")
            else:
                seen.overlay.save(visit.index, made)
                visit.say(message, "good")
        except Conflict as conflict:
            visit.say(str(conflict), "bad")
        visit.results = visit.watch.current_results()
        self.refresh()

    def _invert(self, _: Any) -> None:
        visit, overlay, index = self.visit, self.visit.run.overlay, self.visit.index
        title = windows.window_title(self.window).lower()

        def done(outcome: Future) -> None:
            visit.results = visit.watch.current_results()
            self.refresh()
            outcome.result()
            visit.say(f"The {title} is inverted.", "good")

        self._buttons[4].disabled = True
        visit.say(f"Inverting the {title}. The first time takes longer, while the solver compiles.")
        visit.in_background(lambda: overlay.invert(index), done)
