"""The map and each line's section as files that print to scale."""

from pathlib import Path

from dispdask.results.exports.ground import is_mapped
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from dispdask.viz.site import paper
from dispdask.viz.site.plan import site_map
from dispdask.viz.site.section import line_sheet
from dispdask.viz.stored import shots_of, site_of

# What fits on A3, lying, inside a margin of 10 mm; and the most of it that a section's depth may take.
_WIDTH, _HEIGHT, _DEPTH = 400.0, 277.0, 160.0


def write_figures(out: Output, format: str, folder: Path) -> None:
    site = site_of(StoredResults(out), shots_of(out)[0])
    with paper.drawing():
        if is_mapped(site.results):
            (folder / f"map.{format}").write_bytes(paper.saved(site_map(site, _WIDTH, _HEIGHT, True), format))
        for number in site.lines:
            figure = line_sheet(site, number, _WIDTH, _DEPTH, True).figure
            (folder / f"line{number}.{format}").write_bytes(paper.saved(figure, format))
