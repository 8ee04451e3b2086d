"""report.html: one file that shows a run, opens with no network, and stays small however long the line."""

from functools import partial
from importlib.resources import files

import jinja2

from dispdask.engine.forks import beside
from dispdask.results.output import REPORT, Output
from dispdask.viz.report.contents import Contents


def write_report(out: Output) -> None:
    contents = Contents(out)
    # Half of the work needs no Bokeh, and is done on another core while that is imported.
    with beside(contents.scenes, contents.facts) as made:
        from dispdask.viz.report.figures import figures_html

        figures = figures_html(contents, partial(next, made))
        facts = next(made)
    text = files("dispdask.viz.report").joinpath("page.html.j2").read_text("utf-8")
    stops = [contents.shown[name].values.tolist() for name in ("line", "position")]
    out.write(REPORT, jinja2.Template(text, autoescape=True).render(facts, stops=stops, **figures))
