"""The first screen of the report and of the dashboard, as HTML."""

from importlib.resources import files

import jinja2

from dispdask.results.exports.ground import is_mapped
from dispdask.viz.site import answers
from dispdask.viz.site.site import Site

MOST_LINES = 6
# In mm. The height of a section is chosen so that two of them fit on one screen or page.
_SHEET_WIDTH, _MAP_SIZE, _ONE_DEPTH, _SEVERAL_DEPTHS = 215.0, (92.0, 88.0), 56.0, 28.0
_MOST_TIES = 20


def summary_html(site: Site, more_cautions: list[str], on_click: str, notes: int) -> str:
    """`on_click` is a script, which is given the `line` and the `position` that were clicked on a section."""
    plan, sheets = "", []
    drawn = [number for number, line in site.lines.items() if site.inverted and line.sizes["position"] > 1]
    if drawn or is_mapped(site.results):  # Matplotlib takes half a second to import
        from dispdask.viz.site import paper
        from dispdask.viz.site.plan import site_map
        from dispdask.viz.site.section import line_sheet

        with paper.drawing():
            plan = paper.inline(site_map(site, *_MAP_SIZE)) if is_mapped(site.results) else ""
            for number in drawn[:MOST_LINES]:
                sheet = line_sheet(site, number, _SHEET_WIDTH, _SEVERAL_DEPTHS if drawn[1:] else _ONE_DEPTH)
                sheets.append({"line": number, "ends": sheet.ends, "svg": paper.inline(sheet.figure)})
    text = files("dispdask.viz.site").joinpath("summary.html.j2").read_text("utf-8")
    return jinja2.Template(text, autoescape=True).render(
        cards=answers.cards(site),
        cautions=[*more_cautions, *answers.cautions(site)],
        notes=notes,
        on_click=on_click,
        plan=plan,
        sheets=sheets,
        lines_left_out=len(drawn) - len(sheets),
        ties=sorted(site.ties, key=lambda tie: -abs(tie.difference))[:_MOST_TIES],
    )
