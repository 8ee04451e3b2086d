"""An output of format version 2 without long waves: a line inversion, refitted around a correction."""

import numpy as np
import pytest

import dispdask as dd
from dispdask.cli.main import main
from tests.pipeline.rig import results, skip_the_plots
from tests.results.released import assert_as_released, unpacked_output

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")


@pytest.fixture
def out(tmp_path):
    return unpacked_output("version_two", tmp_path)


def assert_corrected(out):
    found = results(out)
    deleted = found.phase_velocity.sel(mode=0, frequency=[30, 32, 34]).count("frequency")
    assert deleted.values.tolist()[:3] == [3, 0, 3]
    assert found.fitted.all()
    np.testing.assert_allclose(dd.time_averaged_vs(found, 3).vs, 160, rtol=0.1)


def test_it_opens_as_that_release_opened_it(out):
    found = results(out)
    assert_as_released(found, out, more_than=60)
    assert found.long_wave_velocity.isnull().all()
    assert_corrected(out)


@pytest.mark.parametrize("again", ["run", "invert"])
def test_it_is_run_again_with_its_corrections(out, monkeypatch, again):
    skip_the_plots(monkeypatch)
    command = ["run", str(out / "survey.zarr"), "--config", str(out / "settings.toml"), "-o", str(out)]
    assert main(["invert", str(out)] if again == "invert" else command) == 0
    assert_corrected(out)
