import shutil
from pathlib import Path

import numpy as np
import pytest

import dispdask as dd
from dispdask.cli.main import main
from dispdask.results.output import Output
from dispdask.results.store import annotate
from dispdask.viz.report import page as report
from dispdask.viz.report.contents import LARGE_IMAGE, MOST_IMAGES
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
    tab.drawn("mode0", "fold", "misfit", "fit", "profile", "geometry", "gather")
    tab.says(MARKUP)
    tab.says("<i>7.sg2</i>")
    for turn, position in ((lambda: tab.click("mode0", 41, 2), 40), (lambda: tab.press("Previous"), 32)):
        turn()
        tab.titled("dispersion", f"Window at {position} m")
        picks = results.phase_velocity.sel(position=position, mode=0).dropna("frequency")
        np.testing.assert_array_equal(tab.column("dispersion", "picks", "y"), picks)
        # The image under the picks is this window's, and the right way up.
        pixels = np.reshape(tab.column("dispersion", "image", "image"), LARGE_IMAGE[::-1])
        left, low, width, height = (
            tab.column("dispersion", "image", name)[0] for name in ("x", "y", "dw", "dh")
        )
        inner = picks.sel(frequency=slice(20, 55))
        columns = ((inner.frequency.values - left) / width * pixels.shape[1]).astype(int)
        assert (low, low + height) == pytest.approx((80, 600)), "the whole image, in even ratios"
        rows = (np.log(inner.values / 80) / np.log(600 / 80) * len(pixels)).astype(int)
        assert pixels[rows, columns].min() > 240
        tab.says(f"{position - 12} to {position + 12} m, fold")
    tab.close()


@pytest.mark.slow
def test_a_long_line_gives_a_small_report_that_counts_every_window(finished, tmp_path):
    out = repeat_run(finished, tmp_path / "long", 1100)
    report.write_report(Output.at(out))
    page = (out / "report.html").read_text()
    assert len(page) < 8e6
    assert "1,100 of 1,100" in page
    assert page.count('<td class="good">') + page.count('<td class="doubtful">') <= MOST_IMAGES


def test_a_run_whose_survey_is_gone_still_has_a_report(out):
    shutil.rmtree(out / "survey.zarr")
    report.write_report(Output.at(out))
    page = (out / "report.html").read_text()
    assert "The records are not shown." in page
    assert "Window at 32 m" in page


@pytest.mark.slow
def test_two_lines_open_on_their_map_and_print_within_the_page(browser, crossed, tmp_path):
    out = shutil.copytree(crossed, tmp_path / "out")
    (out / "repairs.csv").write_text(f"kind,shot,channel,file\npolarity,,17,{MARKUP}\n")
    report.write_report(Output.at(out))
    tab = Tab(browser, (out / "report.html").as_uri())
    tab.drawn("dispersion", "mode0-1", "mode0-2")
    for text in ("Map, EPSG:32633", "Tie of lines 1 and 2", "What to distrust", "Line 2"):
        assert tab.page.get_by_text(text).first.bounding_box()["y"] < 768, text
    tab.says("1 reversed channel")
    tab.says(MARKUP)
    for number in (2, 1):
        tab.page.locator(".sheet").nth(number - 1).click()
        tab.titled("dispersion", f"Window at 32 m of line {number}")
    tab.page.set_viewport_size({"width": 800, "height": 600})
    width = "document.querySelector('.side:not(.controls)').clientWidth"
    drawn = tab.page.evaluate(f"dispatchEvent(new Event('beforeprint')), {width}")
    tab.page.emulate_media(media="print")
    assert tab.page.evaluate(width) == pytest.approx(drawn, abs=2)
    assert tab.page.evaluate("document.body.getBoundingClientRect().right") < (297 - 20) / 25.4 * 96
    tab.close()


@pytest.mark.slow
def test_figures_are_exported_for_each_line(crossed, tmp_path):
    paths = dd.export(crossed, "pdf", tmp_path)
    assert [Path(path).name for path in paths] == ["line1.pdf", "line2.pdf", "map.pdf"]
    assert all(Path(path).read_bytes().startswith(b"%PDF") for path in paths)


@pytest.mark.slow
def test_curves_from_a_table_have_a_report_without_images_or_records(browser, finished, tmp_path):
    table = shutil.copy(finished / "curves.csv", tmp_path)
    assert main(["invert", str(table), "-o", str(tmp_path / "out")]) == 0
    tab = Tab(browser, (tmp_path / "out/report.html").as_uri())
    tab.drawn("fit", "profile")
    tab.says("Shear-velocity section")
    assert tab.page.get_by_text("records are not shown").count() == 0
    assert tab.page.locator("#figure-dispersion").count() == 0
    tab.close()


def test_the_borehole_report_draws_offline(browser, tmp_path):
    assert main(["borehole", str(write_event(tmp_path / "in")), "-o", str(tmp_path / "out")]) == 0
    tab = Tab(browser, (tmp_path / "out/report.html").as_uri())
    tab.says("Site: Vs 400 m/s")
    tab.page.locator("canvas").nth(3).wait_for()
    tab.close()
