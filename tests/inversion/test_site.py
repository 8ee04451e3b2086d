import numpy as np
import pytest

from dispdask.inversion.bedrock import AT_AN_INTERFACE
from dispdask.inversion.site import DRAWS, cell_edges, draw, outcomes_of, site_row


def site_of(top, vs, reach=40.0, spread=0.0):
    """The row of a profile that is known but for a common factor."""
    top, vs, edges = np.array(top, float), np.array(vs, float), cell_edges(reach)
    ln_vs = np.log(vs)[np.searchsorted(top, (edges[1:] + edges[:-1]) / 2) - 1]
    drawn = outcomes_of(edges, ln_vs + draw(np.zeros(1), np.eye(1) * spread**2), reach, AT_AN_INTERFACE, None)
    assert len(drawn.vs30) == DRAWS
    return site_row(top, vs, reach, float(np.median(drawn.rock)), drawn)


@pytest.mark.parametrize(
    ("vs", "ec8", "asce"),
    [(130, "D", "E"), (200, "C", "DE"), (260, "C", "D"), (400, "B", "CD"), (550, "B", "C"),
     (720, "B", "BC"), (1200, "A", "B"), (1800, "A", "A")],
)  # fmt: skip
def test_classes_follow_the_codes(vs, ec8, asce):
    row = site_of([0, 1], [vs, vs])
    assert (row["ec8_class"], row["asce_class"]) == (ec8, asce)
    assert row["vs30"] == pytest.approx(vs) and row[f"asce_chance_{asce.lower()}"] > 0.9


def test_thin_soft_ground_on_hard_rock_is_type_e():
    assert site_of([0, 10], [200, 1000])["ec8_class"] == "E"
    assert site_of([0, 10], [200, 650])["ec8_class"] == "B"
    assert site_of([0, 25], [200, 1000])["ec8_class"] == "C"


def test_chances_and_the_range_are_those_of_the_spread():
    row = site_of([0, 1], [360 * np.exp(0.1)] * 2, spread=0.1)  # one deviation above the bound of type B
    assert row["ec8_chance_c"] == pytest.approx(0.16, abs=0.05)
    assert row["ec8_chance_b"] + row["ec8_chance_c"] == pytest.approx(1)
    assert row["vs30_std"] == pytest.approx(0.1 * row["vs30"], rel=0.15)
    assert np.log(row["vs30_high"] / row["vs30_low"]) == pytest.approx(0.39, rel=0.15)


@pytest.mark.parametrize(
    ("top", "vs", "rock"),
    [
        ([0, 3, 9], [160, 240, 420], 9),  # the first rise stays in soil
        ([0, 6, 15], [180, 600, 1200], 6),  # weathered rock is rock
        ([0, 3, 5, 12], [180, 450, 200, 600], 12),  # a stiff bed is not
        ([0, 1], [1000, 1000], 0),
        ([0, 8], [320, 400], None),
        ([0, 50], [200, 900], None),  # below the resolved depth
    ],
)
def test_bedrock(top, vs, rock):
    row = site_of(top, vs)
    if rock is None:
        assert "bedrock" not in row and row["bedrock_deeper_than"] == pytest.approx(24)
    else:
        assert row["bedrock"] == pytest.approx(rock, rel=0.04) and row["bedrock_std"] > 0
