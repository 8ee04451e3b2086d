import shutil

import numpy as np
import xarray as xr

import dispdask as dd
from dispdask.cli.main import main
from dispdask.results.output import Output
from dispdask.results.store import annotate
from dispdask.viz.report import page as report
from dispdask.viz.report import text as report_text
from testbed.browser import Tab
from testbed.kiknet_files import write_event
from testbed.long_line import repeat_run

MARKUP = "</script><img src=x onerror=alert(1)>"


def test_the_report_draws_offline_and_turns_to_each_window(browser, out):
    failure = {"stage": "ingest", "item": "<i>7.sg2</i>", "cause": "truncated"}
    annotate(Output.at(out), notes=[MARKUP], failures=[failure])
    report.write_report(Output.at(out))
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
    report.write_report(Output.at(out))
    page = (out / "report.html").read_text()
    assert len(page) < 8e6
    assert "1,100 of 1,100" in page
    assert page.count('<td class="good">') + page.count('<td class="doubtful">') <= report.MOST_IMAGES


def test_a_run_whose_survey_is_gone_still_has_a_report(out):
    shutil.rmtree(out / "survey.zarr")
    report.write_report(Output.at(out))
    page = (out / "report.html").read_text()
    assert "The records are not shown." in page
    assert "Window at 32 m" in page


def test_reservations_that_differ_only_in_numbers_are_told_once():
    reasons = [f"mode 1 within {band} Hz is left out; mode 0 is weak" for band in ("24-46.8", "26.2-50")]
    shown = xr.Dataset({"verdict": ("position", ["doubtful"] * 2), "reason": ("position", reasons)})
    assert report_text._doubts(shown) == [(2, "mode 1 within 24 to 50 Hz is left out"), (2, "mode 0 is weak")]


def test_the_borehole_report_draws_offline(browser, tmp_path):
    assert main(["borehole", str(write_event(tmp_path / "in")), "-o", str(tmp_path / "out")]) == 0
    tab = Tab(browser, (tmp_path / "out/report.html").as_uri())
    tab.says("Site: Vs 400 m/s")
    tab.page.locator("canvas").nth(3).wait_for()
    tab.close()
