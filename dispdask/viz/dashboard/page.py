"""The page: a header, and one view at a time. A view is built when it is first chosen."""

import time
from contextlib import suppress
from html import escape
from typing import Any

import numpy as np
import panel as pn

from dispdask.results.exports.ground import is_mapped
from dispdask.results.output import CURVES_CSV, SITE_CSV, VS_CSV
from dispdask.viz.dashboard.correct import Correct
from dispdask.viz.dashboard.explore import Explore
from dispdask.viz.dashboard.monitor import Monitor
from dispdask.viz.dashboard.shot import Shot
from dispdask.viz.dashboard.site import SiteView
from dispdask.viz.dashboard.visit import Visit, banner, choice, html
from dispdask.viz.dashboard.watch import Watch
from dispdask.viz.stored import has_records

_VIEWS: dict[str, Any] = {
    "Site": SiteView,
    "Monitor": Monitor,
    "Explore": Explore,
    "Shot": Shot,
    "Correct": Correct,
}
_TICK = 500  # ms
_LINK = '<a style="color:white;margin-left:14px" href="download/{0}" download="{0}">{0}</a>'
_NO_CURVES = "This view opens when the run has picked its curves. Monitor shows the windows imaged so far."


def _first_view(watch: Watch) -> str:
    """The site, if there is a map or a section to show. A run that has gone wrong opens on what happened."""
    results, status = watch.results, watch.status
    if not results or not status or not (status["alive"] or status["state"] == "finished"):
        return "Monitor"
    section = "vs" in results.variables and results.position.size > 1
    if section or is_mapped(results.rows(np.zeros(1, int), ["map_x"])):
        return "Site"
    return "Explore" if status["state"] == "finished" else "Monitor"


class Page:
    def __init__(self, watch: Watch, document: Any, arguments: dict[str, list[bytes]]) -> None:
        watch.looked_at = time.monotonic()
        watch.attempt(watch.look)
        self.visit = visit = Visit(watch, document)
        asked = {key: values[0].decode(errors="replace") for key, values in arguments.items()}
        with suppress(KeyError, ValueError):
            visit.position = float(asked["position"])
        with suppress(KeyError, ValueError):
            visit.asked_line = int(asked["line"])
        names = [name for name in _VIEWS if name != "Correct" or not watch.read_only]
        if watch.results and not has_records(watch.results):
            names.remove("Shot")
        first = asked.get("view", "").capitalize()
        self._chosen = choice(names, first if first in names else _first_view(watch))
        self._chosen.param.watch(visit.acting(self._switched), "value")
        self._views: dict[str, Any] = {}
        self._waiting, self._problem = html(banner(_NO_CURVES)), html(visible=False)
        light: dict[str, Any] = {"align": "center", "styles": {"color": "white", "font-size": "13px"}}
        title = f'<b style="font-size:17px">dispdask</b>&emsp;{escape(watch.out.url.rpartition("/")[2])}'
        self._summary = html(**light, sizing_mode=None, css_classes=["summary"])
        header = pn.Row(
            html(title, **light, sizing_mode=None),
            self._chosen,
            pn.HSpacer(),
            self._summary,
            sizing_mode="stretch_width",
            styles={"background": "#16324f", "flex": "0 0 auto", "padding": "2px 4px"},
        )
        self._body = pn.Column(sizing_mode="stretch_both", styles={"min-height": "0"})
        # The notice floats, so that the plots stay under the pointer when it comes and goes.
        visit.notice.styles = {"position": "fixed", "bottom": "0", "left": "0", "right": "0", "z-index": "10"}
        self.layout = pn.Column(
            *(header, self._problem, self._body, visit.notice),
            sizing_mode="stretch_both",
            min_height=620,
            min_width=1180,
        )
        self.tick(show=True)
        document.add_periodic_callback(self.tick, _TICK)

    def _switched(self, _: Any) -> None:
        self.visit.say("")
        self.tick(show=True)

    def tick(self, show: bool = False) -> None:
        visit, watch = self.visit, self.visit.watch
        watch.looked_at = time.monotonic()
        earlier, visit.results = visit.results, watch.results
        with visit.reporting():
            self._summary.object = self._summary_text()
            problems = " ".join(dict.fromkeys(watch.problems.values()))
            self._problem.param.update(object=banner(problems, "bad"), visible=bool(problems))
            if earlier and visit.results and earlier is not visit.results:
                key = visit.run.overlay.key(visit.index)
                if earlier.overlay.revisions.get(key) != visit.run.overlay.revisions.get(key):
                    visit.say("Someone else has just corrected this window. Their picks are shown.", "bad")
            if show or earlier is not visit.results:
                self._show()
            if view := self._views.get(self._chosen.value):
                view.tick()

    def _show(self) -> None:
        name = self._chosen.value
        if _VIEWS[name].needs_curves and self.visit.results is None:
            self._views = {key: view for key, view in self._views.items() if not view.needs_curves}
            self._body.objects = [self._waiting]
            return
        if name not in self._views:
            self._views[name] = _VIEWS[name](self.visit)
        try:
            self._views[name].refresh()
        finally:
            if self._body.objects != [self._views[name].layout]:
                self._body.objects = [self._views[name].layout]

    def _summary_text(self) -> str:
        watch, results = self.visit.watch, self.visit.results
        status = watch.status
        parts = [f"Run {status['state']}" if status else "No run yet"]
        if status and status["alive"]:
            parts = [f"Running: {status['stage']}, {status['done']:,} of {status['total']:,}"]
        parts += ["read-only"] if watch.read_only else []
        if results and watch.unpublished and watch.tabled is not results:
            parts.append(
                "files follow when the run ends" if status and status["alive"] else "updating the files"
            )
        files = [CURVES_CSV, *([VS_CSV, SITE_CSV] if "vs" in results.variables else [])] if results else []
        links = "&emsp;Download:" + "".join(map(_LINK.format, files)) if files else ""
        return escape(", ".join(parts)) + links
