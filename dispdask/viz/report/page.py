"""report.html: one file that shows a run, opens with no network, and stays small however long the line."""

from functools import partial
from importlib.resources import files
from typing import Any

import jinja2

from dispdask.engine.forks import beside
from dispdask.results.output import REPORT, Output
from dispdask.viz.report.contents import Contents


def write_report(out: Output) -> None:
    with beside(partial(_figures, out)) as made:
        contents = Contents(out)
        facts, figures = contents.facts(), made()
    text = files("dispdask.viz.report").joinpath("page.html.j2").read_text("utf-8")
    stops = [contents.shown[name].values.tolist() for name in ("line", "position")]
    out.write(REPORT, jinja2.Template(text, autoescape=True).render(facts, stops=stops, **figures))


def _figures(out: Output) -> dict[str, Any]:
    """Only the process that makes them imports Bokeh."""
    from dispdask.viz.report.figures import figures_html

    return figures_html(Contents(out))
