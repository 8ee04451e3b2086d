"""An output that the release of format version 1 wrote, with a correction and its smoothed profiles."""

import numpy as np
import pandas as pd
import pytest

import dispdask as dd
from dispdask.cli.main import main
from tests.pipeline.rig import computed, results, skip_the_plots
from tests.results.released import assert_as_released, unpacked_output

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")


@pytest.fixture
def out(tmp_path):
    return unpacked_output("version_one", tmp_path)


def assert_corrected(out):
    found = results(out)
    deleted = found.phase_velocity.sel(mode=0, frequency=[30, 32, 34]).count("frequency")
    assert deleted.values.tolist() == [3, 0, 3]
    assert found.fitted.all()
    np.testing.assert_allclose(dd.time_averaged_vs(found, 3).vs, 160, rtol=0.1)
    assert pd.read_csv(out / "curves.csv").query("position_m == 32 and frequency_hz == 32").empty


def test_it_opens_as_that_release_opened_it(out):
    found = results(out)
    assert_as_released(found, out, more_than=35)
    assert (found.line == 1).all() and found.stretch_start.isnull().all()
    assert_corrected(out)
    survey, read = dd.open_survey(out / "survey.zarr"), dd.read(out.with_name("field"))
    for name in ("amplitude", "receiver_x", "source_x", "live", "source_file", "receiver_line"):
        np.testing.assert_array_equal(survey[name], read[name])


def test_its_report_and_exports_are_made(out, tmp_path):
    from dispdask.results.output import Output
    from dispdask.viz.report.page import write_report

    write_report(Output.at(out))
    assert "corrected by hand" in (out / "report.html").read_text()
    assert len(dd.export(out, "swprepost", tmp_path / "exported")) == 3


@pytest.mark.parametrize("again", ["records", "store", "invert"])
def test_it_is_run_again_with_its_corrections(out, monkeypatch, again):
    skip_the_plots(monkeypatch)
    # The records are the same, so the correction holds however the automatic picks have changed.
    monkeypatch.setattr("dispdask.results.corrections.overlay.SAME_GROUND", 0)
    inputs = [str(out / "survey.zarr")] if again == "store" else []
    command = ["run", *inputs, "--config", str(out / "settings.toml"), "-o", str(out)]
    for _ in range(2):
        assert main(["invert", str(out)] if again == "invert" else command) == 0
        assert_corrected(out)
    assert computed(out) == {}
    assert results(out).attrs["format_version"] == 2
