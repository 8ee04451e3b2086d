import shutil

import numpy as np

import dispdask as dd
from dispdask.pipeline.results import annotate
from dispdask.survey.folder import Folder
from dispdask.viz import report
from tests.viz.browser import Tab
from tests.viz.long_line import repeat_run

MARKUP = "</script><img src=x onerror=alert(1)>"


def test_the_report_draws_offline_and_turns_to_each_window(browser, out):
    failure = {"stage": "ingest", "item": "<i>7.sg2</i>", "cause": "truncated"}
    annotate(Folder.at(out), notes=[MARKUP], failures=[failure])
    report.write_report(Folder.at(out))
    results = dd.open_results(out).compute()
    tab = Tab(browser, (out / "report.html").as_uri())
    tab.titled("dispersion", "Window at 32 m")
    tab.drawn("section", "mode0", "fold", "misfit", "fit", "profile", "geometry", "gather")
    tab.says(MARKUP)
    tab.says("<i>7.sg2</i>")
    for turn, position in ((lambda: tab.click("section", 41, 2), 40), (lambda: tab.press("Previous"), 32)):
        turn()
        tab.titled("dispersion", f"Window at {position} m")
        picks = results.phase_velocity.sel(position=position, mode=0).dropna("frequency")
        np.testing.assert_array_equal(tab.column("dispersion", "picks", "y"), picks)
        # The image under the picks is this window's, and the right way up.
        pixels = np.reshape(tab.column("dispersion", "image", "image"), report.LARGE_IMAGE[::-1])
        left, low, width, height = (
            tab.column("dispersion", "image", name)[0] for name in ("x", "y", "dw", "dh")
        )
        inner = picks.sel(frequency=slice(20, 55))
        columns = ((inner.frequency.values - left) / width * pixels.shape[1]).astype(int)
        assert pixels[((inner.values - low) / height * len(pixels)).astype(int), columns].min() > 240
        tab.says(f"{position - 12} to {position + 12} m, fold")
    tab.close()


def test_a_long_line_gives_a_small_report_that_counts_every_window(finished, tmp_path):
    out = repeat_run(finished, tmp_path / "long", 1100)
    report.write_report(Folder.at(out))
    page = (out / "report.html").read_text()
    assert len(page) < 8e6
    assert "1,100 of 1,100" in page
    assert page.count('<td class="good">') + page.count('<td class="doubtful">') <= report.MOST_IMAGES


def test_a_run_whose_survey_is_gone_still_has_a_report(out):
    shutil.rmtree(out / "survey.zarr")
    report.write_report(Folder.at(out))
    page = (out / "report.html").read_text()
    assert "The records are not shown." in page
    assert "Window at 32 m" in page
