"""What one browser tab has chosen, and the parts that its views share."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from html import escape
from typing import Any

import numpy as np
import panel as pn

from dispdask.engine.work import fault_of
from dispdask.errors import DispdaskError, InputError
from dispdask.results.stored import StoredResults
from dispdask.viz.dashboard.watch import Watch
from dispdask.viz.plots.figures import figure_of, show
from dispdask.viz.plots.scene import Scene
from dispdask.viz.stored import StoredShots, line_count

_COMPUTING = ThreadPoolExecutor(2, "dispdask-dashboard")
TONES = {"plain": "#eef3f8", "good": "#dff3ea", "bad": "#fde3d3"}


def html(text: str = "", **options: Any) -> pn.pane.HTML:
    """A pane for markup of our own. Whatever comes from files goes through `escape` first."""
    return pn.pane.HTML(
        text, disable_math=True, **({"sizing_mode": "stretch_width", "margin": (2, 10)} | options)
    )


def banner(text: str, tone: str = "plain") -> str:
    style = (
        f"background:{TONES[tone]};padding:5px 10px;border-radius:4px;font-size:13px;overflow-wrap:anywhere"
    )
    return f'<div role="status" style="{style}">{escape(text)}</div>'


class Visit:
    def __init__(self, watch: Watch, document: Any) -> None:
        self.watch, self.document = watch, document
        self.results: StoredResults | None = watch.results
        self.position: float | None = None
        self.asked_line: int | None = None
        self.shot: int | None = None
        self.axis, self.cropped = "velocity", False
        self.notice = html(banner(""), visible=False)
        self._shots: tuple[Any, StoredShots | None] = None, None

    def say(self, text: str, tone: str = "plain") -> None:
        self.notice.param.update(object=banner(text, tone), visible=bool(text))

    @property
    def run(self) -> StoredResults:
        if self.results is None:
            raise InputError("The run has no curves at present.")
        return self.results

    @property
    def index(self) -> int:
        """Of the chosen window; at first, the middle one."""
        if self.position is not None:
            return self.run.nearest(self.position, self.line)
        rows = np.flatnonzero(self.run.line == self.line)
        return int(rows[rows.size // 2])

    @property
    def line(self) -> int:
        return (
            self.asked_line if self.asked_line and self.asked_line in self.run.line else int(self.run.line[0])
        )

    @property
    def lines(self) -> int:
        return line_count(self.run)

    @property
    def shots(self) -> StoredShots:
        stamp = self.run.attributes["complete"].get("images")
        if self._shots[0] != stamp or self._shots[1] is None:
            self._shots = stamp, StoredShots(self.watch.out)
        assert self._shots[1]
        return self._shots[1]

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Send all changes to the browser together, and show any error there."""
        with pn.io.hold(self.document):
            try:
                yield
            except Exception as error:
                if not isinstance(error, DispdaskError | OSError):
                    logging.getLogger(__name__).exception("The dashboard could not do that.")
                self.say(fault_of(error).cause, "bad")

    def acting(self, action: Callable[..., Any]) -> Callable[[Any], None]:
        """A callback for widgets, plots and threads, which runs `action` under the document's lock."""

        def attempt(event: Any) -> None:
            with self.reporting():
                action(event)

        return lambda event: self.document.add_next_tick_callback(lambda: attempt(event))

    def in_background(self, work: Callable[[], Any], then: Callable[[Future], None]) -> None:
        _COMPUTING.submit(work).add_done_callback(self.acting(then))


class Plot:
    """A place for a figure, which is drawn when its first scene comes and filled anew after that."""

    def __init__(self, name: str, draw: Any = None, share: float = 1, prepare: Any = None) -> None:
        self.name, self._draw, self._prepare = name, draw, prepare
        self.figure: Any = None
        styles = {"flex": f"{share} 1 0", "min-width": "0"}
        self.pane = pn.pane.Bokeh(sizing_mode="stretch_both", margin=0, styles=styles, css_classes=[name])

    def show(self, scene: Scene, keep_view: bool = False) -> None:
        if self.figure is None:
            self.put(figure_of(self._draw(scene)))
        else:
            show(self.figure, scene, keep_view=keep_view)

    def put(self, figure: Any) -> None:
        self.figure = figure
        figure.update(name=self.name, sizing_mode="stretch_both", height=None, width=None)
        if self._prepare:
            self._prepare(figure)
        self.pane.object = figure


def row(*parts: Any, share: float) -> pn.Row:
    """Plots side by side, in a share of the page's height."""
    panes = [part.pane if isinstance(part, Plot) else part for part in parts]
    return pn.Row(*panes, sizing_mode="stretch_both", styles={"flex": f"{share} 1 0", "min-height": "0"})


def choice(options: Any, value: Any = None) -> pn.widgets.RadioButtonGroup:
    chosen = {} if value is None else {"value": value}
    return pn.widgets.RadioButtonGroup(options=options, margin=(4, 10), **chosen)


def button(label: str, action: Callable[[Any], None], **options: Any) -> pn.widgets.Button:
    return pn.widgets.Button(label=label, on_click=action, **({"margin": (4, 4)} | options))


def caption(text: str) -> pn.pane.HTML:
    return html(escape(text), sizing_mode=None, align="center", margin=(4, 0, 4, 10))
