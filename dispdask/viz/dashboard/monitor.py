"""The Monitor view: progress, workers, failures, and the pseudo-section as it fills."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import panel as pn

from dispdask.viz.dashboard.visit import Plot, Visit, banner, html, row
from dispdask.viz.dashboard.watch import Provisional
from dispdask.viz.plots import line, windows
from dispdask.viz.stored import along_the_line
from dispdask.viz.terminal import remaining

_MOST_LISTED = 200
_TABLES = """
h3 { margin: 6px 0 4px; font-size: 14px; color: #16324f; }
table { border-collapse: collapse; width: 100%; font-size: 13px; }
th, td { text-align: left; padding: 2px 10px 2px 0; border-bottom: 1px solid #e3e8ee; vertical-align: top; }
td { overflow-wrap: anywhere; }
progress { width: 100%; min-width: 70px; accent-color: #0072B2; }
"""


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The cells are markup."""
    lines = ["".join(f"<th>{text}</th>" for text in headings)]
    lines += ["".join(f"<td>{cell}</td>" for cell in cells) for cells in rows]
    return "<table>" + "".join(f"<tr>{cells}</tr>" for cells in lines) + "</table>"


def state_banner(status: dict[str, Any] | None, out: str) -> str:
    if status is None:
        return banner(f"No run is in {out} yet. This page will show it when it starts.")
    where = f"on {status['host']} (process {status['pid']})"
    failed = f" {status['failed']} item(s) were set aside." if status["failed"] else ""
    text, tone = {
        "running": (f"Running {where}.", "plain"),
        "finished": ("The run has finished.", "bad" if failed else "good"),
        "failed": ("The run has failed.", "bad"),
        "stopped": ("The run is stopped.", "bad"),
    }.get(status["state"], ("", "bad"))
    return banner(f"{text} {status['message']}{failed}".strip(), tone)


def stages_table(status: dict[str, Any]) -> str:
    def cells(stage: dict[str, Any]) -> list[str]:
        done, total = int(stage["done"]), int(stage["total"])
        left = remaining(stage) if status["alive"] or done + stage["failed"] >= total else "not finished"
        return [
            escape(stage["name"]),
            f'<progress value="{done}" max="{max(total, 1)}"></progress>',
            f'<span data-stage="{escape(stage["name"])}">{done:,} of {total:,}</span>',
            escape(left + (f", {stage['failed']} failed" if stage["failed"] else "")),
        ]

    return "<h3>Progress</h3>" + _table(
        ("Stage", "", "Done", "Rate and time left"), map(cells, status["stages"])
    )


def workers_table(status: dict[str, Any]) -> str:
    def cells(worker: dict[str, Any]) -> list[str]:
        memory = [f"{worker[key] / 1e9:.2f}" for key in ("memory", "memory_limit") if worker.get(key)]
        return [escape(worker["address"]), escape(str(worker["threads"])), " of ".join(memory)]

    link = str(status["dask_dashboard"] or "")
    title = "<h3>Workers</h3>"
    if link.startswith(("http://", "https://")):
        title += (
            f'<a href="{escape(link)}" target="_blank" rel="noopener noreferrer">Dask\'s own dashboard</a>'
        )
    if not status["workers"]:
        return title + ("None yet." if status["alive"] else "None: no run is alive.")
    return title + _table(("Address", "Threads", "Memory (GB)"), map(cells, status["workers"]))


def failures_table(status: dict[str, Any], notes: list[str]) -> str:
    rows = [
        [escape(str(failure[key])) for key in ("stage", "item", "cause")] for failure in status["failures"]
    ]
    text = f"<h3>Failures: {int(status['failed']) or 'none'}</h3>"
    text += _table(("Stage", "Item", "Cause"), rows) if rows else ""
    if notes:
        text += f"<h3>Notes: {len(notes)}</h3>" + "".join(f"<p>{escape(n)}</p>" for n in notes[:_MOST_LISTED])
    return text


class Monitor:
    needs_curves = False

    def __init__(self, visit: Visit) -> None:
        self.visit = visit
        self._shown: object = None
        self._state = html()
        styles = {"overflow-y": "auto", "flex": "1 1 0"}
        self._tables = [
            html(stylesheets=[_TABLES], styles=styles, sizing_mode="stretch_both") for _ in range(3)
        ]
        tapped = visit.acting(self._tapped)
        self._section = Plot("filling", line.draw_pseudo_section, 3, lambda f: f.on_event("tap", tapped))
        self._image = Plot("latest", windows.draw_image, 2)
        self.layout = pn.Column(
            self._state,
            pn.Row(*self._tables, sizing_mode="stretch_width", height=270, styles={"flex": "0 0 auto"}),
            row(self._section, self._image, share=1),
            sizing_mode="stretch_both",
        )

    def tick(self) -> None:
        watch, results = self.visit.watch, self.visit.results
        self._state.object = state_banner(status := watch.status, watch.out.url)
        if status:
            notes = results.attributes.get("notes", []) if results else []
            texts = stages_table(status), workers_table(status), failures_table(status, notes)
            for pane, text in zip(self._tables, texts, strict=True):
                pane.object = text
        source = results or watch.provisional
        if source is not self._shown:
            self.refresh()

    def refresh(self) -> None:
        visit = self.visit
        self._shown = source = visit.results or visit.watch.provisional
        started = source is not None and (not isinstance(source, Provisional) or bool(source.picked))
        self._section.pane.visible = self._image.pane.visible = started
        if source is None or not started:
            return
        if isinstance(source, Provisional):
            curves, place = source.curves, source.picked[-1]
            if visit.position is not None:
                distance = abs(curves["position"].values - visit.position)
                place = min(source.picked, key=lambda p: distance[p])
            image = source.images.image(int(source.indices[place]))
            window = curves.isel(position=place)
            # Positions start again on each line.
            lines = np.cumsum(np.diff(curves["position"].values, prepend=-np.inf) < 0)
            curves = curves.isel(position=lines == lines[place])
        else:
            curves, image = along_the_line(source, ["phase_velocity"], visit.line), source.image(visit.index)
            window = source.window(visit.index)
        scene = line.pseudo_section_scene(curves)
        if isinstance(source, Provisional):
            scene.title += f", provisional: {len(source.picked)} of {source.indices.size} columns"
        self._section.show(scene)
        view = windows.whole_view(image["frequency"].values, image["velocity"].values)
        self._image.show(windows.image_scene(image, window, view, title=windows.window_title(window)))

    def _tapped(self, event: Any) -> None:
        self.visit.position = event.x
        self.refresh()
