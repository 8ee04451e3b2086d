"""The first screen says what was measured and no more, and figures are to the scale that they state."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

from dispdask.viz.site import answers, paper
from dispdask.viz.site.plan import site_map
from dispdask.viz.site.raster import velocities
from dispdask.viz.site.section import line_sheet
from dispdask.viz.site.site import Site
from dispdask.viz.site.summary import summary_html
from testbed.crossing import EAST, NORTH, section

MM_A_POINT = 25.4 / 72


def test_the_headlines_leave_out_a_vs30_that_is_a_guess():
    cards = answers.cards(Site(section().isel(position=slice(7))))
    assert [card[:2] for card in cards[:3]] == [
        ("Depth to bedrock", "6.0 to 9.0 m"),
        ("Vs30", "400 to 430 m/s"),
        ("Site class", "E"),
    ]
    assert "at 4 of 6 positions" in cards[1].remark
    assert [card.label for card in answers.cards(Site(section()))[-2:]] == ["Vs30", "Site class"]


@pytest.mark.parametrize("ranged", [True, False])
def test_a_line_that_resolves_little_leads_with_how_little(ranged):
    line = section().isel(position=slice(5, None))
    if not ranged:  # as version 0.1.0 stored it
        line["vs30_guessed"][:], line["vs30_low"][:], line["vs30_high"][:] = False, np.nan, np.nan
        line["vs30_extrapolated"][:] = True
    cards = answers.cards(Site(line))
    assert cards[0][:2] == ("Resolved depth", "12 m")
    assert cards[-2] == ("Bedrock", "Not seen", "deeper than 12 m")
    assert cards[-1][:2] == ("Vs30", "Not resolved") and ("250 to 900" in cards[-1].remark) == ranged
    assert answers.window_answers(line.isel(position=0))["vs30"] == ("a guess, 250 to 900" if ranged else "")


def test_what_to_distrust_names_the_places():
    repairs = [{"kind": "polarity"}, {"kind": "polarity"}, {"kind": "source"}]
    assert answers.cautions(Site(section(), repairs=repairs)) == [
        "Vs30 is mostly a guess at 0 to 40 m of line 2: only 12 m are resolved.",
        "There is no profile at 40 m of line 1.",
        "Lines 1 and 2 disagree about the bedrock where they cross.",
        'At 1 of 10 positions, no "ground" fits, at all.',
        "Faults were found in the records: 2 reversed channels, 1 misplaced source. See repairs.csv.",
    ]


def test_reservations_that_differ_only_in_numbers_are_told_once():
    reasons = [f"mode 1 within {band} Hz is left out; mode 0 is weak" for band in ("24-46.8", "26.2-50")]
    shown = xr.Dataset({"verdict": ("position", ["doubtful"] * 2), "reason": ("position", reasons)})
    assert answers.doubts(shown) == [(2, "mode 1 within 24 to 50 Hz is left out"), (2, "mode 0 is weak")]


def test_a_dipping_bedrock_stays_sharp_between_profiles():
    line = Site(section()).lines[1]
    x, depth = np.array([10, 15, 34, 36, 15.0]), np.array([[1, 7.4, 1, 1, -0.1], [7.1, 7.6, 11.9, 8, 12.1]])
    expected = [[163, 218, 183, np.nan, np.nan], [713, 718, 733, np.nan, np.nan]]
    np.testing.assert_allclose(velocities(line, x, depth), expected)


def test_the_summary_has_the_map_both_lines_the_tie_and_the_borehole_as_text():
    page = summary_html(Site(section()), ["<i>7.sg2"], "", 0)
    assert page.count("<svg") == 3 and "Tie of lines 1 and 2: 1.5% apart" in page
    assert "&lt;b&gt;$B1$: 7.2 m" in page and "&lt;i&gt;7.sg2" in page


def labels_of(figure):
    """Where each text stands in the SVG file, in mm; of those that repeat, the last."""
    root = ElementTree.fromstring(paper.saved(figure, "svg"))
    assert root.get("width") == root.get("viewBox").split()[2] + "pt"
    texts = root.iter("{http://www.w3.org/2000/svg}text")
    return {t.text: MM_A_POINT * np.array([float(t.get(axis, "nan")) for axis in "xy"]) for t in texts}


def test_a_section_is_to_the_scales_that_it_states():
    with paper.drawing():
        labels = labels_of(line_sheet(Site(section()), 1, 400, 100, True).figure)
    across, down = map(int, re.search(r"Horizontal 1:(\d+), vertical 1:(\d+)", " ".join(labels)).groups())
    assert labels["30"][0] - labels["10"][0] == pytest.approx(20_000 / across, abs=0.01)
    assert labels["90"][1] - labels["100"][1] == pytest.approx(10_000 / down, abs=0.01)


def test_the_map_is_to_the_scale_that_it_states():
    with paper.drawing():
        labels = labels_of(site_map(Site(section()), 400, 277, True))
    scale = int(re.search(r"EPSG:32633, 1:(\d+)", " ".join(labels))[1])
    east, north = round(EAST, -1), round(NORTH, -1)
    assert labels[f"{east + 10:.0f}"][0] - labels[f"{east:.0f}"][0] == pytest.approx(10_000 / scale, abs=0.01)
    assert labels[f"{north:.0f}"][1] - labels[f"{north + 10:.0f}"][1] == pytest.approx(
        10_000 / scale, abs=0.01
    )
