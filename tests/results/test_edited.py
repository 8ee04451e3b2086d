"""Tables that users edit, and tables of curves from elsewhere."""

import shutil

import numpy as np
import pandas as pd
import pytest

import dispdask as dd
from dispdask.cli.flags import Inverting
from dispdask.cli.invert import invert

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")


def run(out, **settings):
    return dd.run(dd.synthetic.three_layer_gather(), out, method="phase-shift", nv=150, **settings)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    out = tmp_path_factory.mktemp("edited") / "out"
    run(out)
    return out


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out")


def edit(out):
    """Without the picks above 40 Hz, and one of them moved, as a European spreadsheet saves it."""
    picks = pd.read_csv(out / "curves.csv").query("frequency_hz <= 40")
    picks.loc[picks.index[-1], "velocity_m_s"] += 2
    picks.to_csv(out / "curves.csv", sep=";", decimal=",", index=False)
    return picks, (out / "curves.csv").read_bytes()


@pytest.mark.slow
def test_invert_uses_an_edit_and_no_later_run_loses_it(out):
    picks, text = edit(out)
    assert invert(str(out), inverting=Inverting(water_table=3)) == 0
    results = dd.open_results(out).isel(position=0, mode=0)
    np.testing.assert_allclose(
        results["phase_velocity"].dropna("frequency"), picks["velocity_m_s"], rtol=1e-6
    )
    assert results["fitted_velocity"].dropna("frequency")["frequency"].max() == picks["frequency_hz"].max()
    assert 3 in results["top"].values and (out / "curves.csv").read_bytes() == text

    site = pd.read_csv(out / "site.csv")
    assert ",".join(site.columns[:10]) == (
        "line,position_m,map_x_m,map_y_m,elevation_m,resolved_depth_m,bedrock_m,bedrock_std_m,vs30_m_s,vs30_std_m_s"
    )
    (out / "site.csv").write_text("my own remarks")
    run(out, picking={"min_quality": 0.3})
    assert dd.open_results(out)["phase_velocity"].sel(frequency=slice(41, None)).isnull().all()
    assert (out / "edited/curves-1.csv").read_bytes() == text
    assert (out / "edited/site-1.csv").read_text() == "my own remarks"


def test_an_edit_that_cannot_be_used_stops_invert_and_outlasts_a_run(out):
    text = "position_m,frequency_hz,velocity_m_s\n5,20,quick\n"
    (out / "curves.csv").write_text(text)
    with pytest.raises(dd.InputError, match="line 2: 'quick' is not a number"):
        invert(str(out))
    with pytest.warns(dd.DispdaskWarning, match="not used. Your version is kept as edited/curves-1.csv"):
        run(out)
    assert (out / "edited/curves-1.csv").read_text() == text


@pytest.mark.slow
def test_a_table_is_inverted_into_a_folder_of_its_own(out, tmp_path):
    table = shutil.copy(out / "curves.csv", tmp_path / "picks.csv")
    (tmp_path / "holes.csv").write_text(
        f"name,position,bedrock\nB1,{pd.read_csv(table)['position_m'][0]},>12\n"
    )
    with pytest.raises(dd.InputError, match="give -o OUT"):
        invert(str(table))
    with pytest.raises(dd.InputError, match="holds a run from records"):
        invert(str(table), into=str(out))
    assert (
        invert(
            str(table), into=str(tmp_path / "new"), inverting=Inverting(boreholes=str(tmp_path / "holes.csv"))
        )
        == 0
    )
    stored = dd.open_results(tmp_path / "new")
    np.testing.assert_allclose(
        stored["vs"], dd.invert(table, boreholes=tmp_path / "holes.csv")["vs"], rtol=1e-6
    )
    assert "B1" in stored.attrs["boreholes"] and (tmp_path / "new/report.html").exists()
