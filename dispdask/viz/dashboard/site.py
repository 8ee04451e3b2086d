"""The Site view: the report's first screen, which follows the run."""

from concurrent.futures import Future
from functools import lru_cache

import panel as pn

from dispdask.results.stored import StoredResults
from dispdask.viz.dashboard.visit import Visit, banner, html
from dispdask.viz.site.summary import summary_html
from dispdask.viz.stored import shots_of, site_of

_EXPLORE = "location.search = `?view=explore&line=${line}&position=${position}`"


@lru_cache(maxsize=1)
def _summary(results: StoredResults) -> str:
    """Drawn once for all who look."""
    failures, notes = (len(results.attributes.get(name, [])) for name in ("failures", "notes"))
    cautions = [f"{failures:,} shot(s) or window(s) failed. Monitor lists them."] if failures else []
    return summary_html(site_of(results, shots_of(results.out)[0]), cautions, _EXPLORE, notes)


class SiteView:
    # While a run works new records in, the site stays in sight as it last was.
    needs_curves = False

    def __init__(self, visit: Visit) -> None:
        self.visit, self._drawing = visit, False
        self._shown: StoredResults | None = None
        styles = {"max-width": "1280px", "margin": "0 auto", "padding": "0 16px"}
        self._pane = html(banner("The site is shown when the run has picked its curves."), styles=styles)
        self.layout = pn.Column(self._pane, sizing_mode="stretch_both", scroll=True)

    def tick(self) -> None:
        self.refresh()

    def refresh(self) -> None:
        results, status = self.visit.results, self.visit.watch.status
        if results is None or results is self._shown or self._drawing:
            return
        had_section = self._shown is not None and "vs" in self._shown.variables
        if had_section and "vs" not in results.variables and status and status["alive"]:
            return

        def done(outcome: Future) -> None:
            self._drawing = False
            # What a run changed while it was being read may be half old and half new.
            if self.visit.watch.current_results() is results:
                self._shown = results
                self._pane.object = outcome.result()

        self._drawing = True
        self.visit.in_background(lambda: _summary(results), done)
