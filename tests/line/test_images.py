"""The library's one path from a survey to a section, and that `run` takes the same."""

import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.line import blocks
from dispdask.methods.table import METHODS
from testbed.long_line import short_line
from tests.pipeline.rig import skip_the_plots

GRID = {"frequency": np.arange(14.0, 61, 2), "velocity": np.geomspace(80, 600, 120)}
FLAGS = {"fmin": 14, "fmax": 60, "df": 2, "vmin": 80, "vmax": 600, "nv": 120}
PICKS = ["phase_velocity", "phase_velocity_std", "verdict"]


@pytest.fixture(scope="module")
def survey():
    return short_line()


@pytest.mark.parametrize("window", [None, 24, "auto"])
def test_nothing_is_computed_before_it_is_asked_for(survey, window):
    read = []
    samples = survey.amplitude.chunk(shot=1).data.map_blocks(
        lambda b: read.append(1) or b, meta=np.empty((0, 0, 0), "f4")
    )
    lazy = survey.chunk(shot=1).assign(amplitude=survey.amplitude.copy(data=samples))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        images = dd.window_images(dd.preprocess(lazy, low_cut=5), window, method="phase-shift", **GRID)
        section = dd.invert(curves := dd.pick(images.chunk(position=2)))
    assert not read and all(data.chunks for data in (images.image, curves.phase_velocity, section.vs))
    np.testing.assert_allclose(
        dd.time_averaged_vs(section.compute(scheduler="synchronous"), 3).vs, 160, rtol=0.1
    )
    assert read


@pytest.mark.parametrize("method", METHODS)
def test_the_library_and_run_agree_whatever_the_blocking(survey, tmp_path, monkeypatch, method):
    skip_the_plots(monkeypatch)
    stored = dd.run(survey, tmp_path, window=24, step=8, method=method, **FLAGS)[PICKS].compute()
    assert stored.phase_velocity.count() > 20
    for given in (survey, survey.chunk(shot=1, channel=7, time=100)):
        picks = dd.pick(dd.window_images(given, 24, 8, method, **GRID))[PICKS].compute()
        xr.testing.assert_allclose(picks, stored, rtol=1e-4)
    xr.testing.assert_equal(dd.pick(dd.open_results(tmp_path))[PICKS].compute(), stored)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "window", "step"), [("simulated/line-a.sgy", 24, 48), ("refrapy-line", None, None)]
)
@pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")
def test_they_agree_on_whole_lines(data, tmp_path, monkeypatch, method, name, window, step):
    skip_the_plots(monkeypatch)
    stored = dd.run(data / name, tmp_path, window=window, step=step, method=method, **FLAGS)[PICKS].compute()
    lazy = dd.open_survey(tmp_path / "survey.zarr").chunk(shot=4)
    picks = dd.pick(dd.window_images(lazy, window, step, method, **GRID))[PICKS].compute()
    assert stored.phase_velocity.count() > 5
    xr.testing.assert_allclose(picks, stored, rtol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_pieces_add_up_to_their_block(survey, monkeypatch, lazy):
    whole = dd.window_images(survey, 24, 4, **GRID)
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 2e-5)
    cut = dd.window_images(survey.chunk() if lazy else survey, 24, 4, **GRID).compute()
    xr.testing.assert_allclose(cut.drop_vars("votes"), whole.drop_vars("votes"), atol=1e-4)


def test_a_window_is_the_weighted_mean_of_its_gathers_squared_images(survey):
    one = survey.isel(shot=[0])
    inside = one.isel(channel=np.flatnonzero(np.abs(one.receiver_x[0] - 32) <= 12))
    window = dd.window_images(one, 24, 8, "phase-shift", **GRID).sel(position=32)
    np.testing.assert_allclose(
        window.image, dd.dispersion_image(inside, "phase-shift", **GRID)[0] ** 2, atol=1e-5
    )
    assert (window.first_receiver, window.last_receiver, window.fold) == (20, 44, 1)


def test_a_curve_lies_at_the_middle_of_the_live_receivers(tmp_path, monkeypatch):
    skip_the_plots(monkeypatch)
    earth, x = dd.synthetic.earth([6], [200, 400]), 5.0 * np.arange(24)
    survey = dd.synthetic.layered_survey(earth, receiver_x=x, source_x=[-10, -15], dt=0.002, samples=500)

    def positions(masked):
        found = dd.pick(dd.dispersion_image(masked, "phase-shift", **GRID)).position.values.tolist()
        assert dd.window_images(masked, method="phase-shift", **GRID).position.values.tolist() == found
        return found

    near = survey.assign(live=survey.live & (survey.receiver_x <= 55))
    assert positions(near) == dd.run(near, tmp_path, method="phase-shift").position.values.tolist() == [27.5]
    # Each shot sees another half; but one dead end channel leaves a spread whole.
    assert positions(survey.assign(live=(survey.receiver_x <= 55) ^ (survey.shot == 1))) == [27.5, 87.5]
    assert positions(survey.assign(live=(survey.receiver_x > 0) | (survey.shot == 1))) == [57.5]


def test_a_selection_of_the_images_is_picked(survey):
    images = dd.window_images(survey, 24, 8, "phase-shift", **GRID)
    whole = dd.pick(images).phase_velocity
    turned = images.isel(position=[2, 0, 1], velocity=slice(None, None, -1)).transpose("velocity", ...)
    xr.testing.assert_equal(dd.pick(turned.chunk()).phase_velocity.compute().sortby("position"), whole)
    np.testing.assert_allclose(
        dd.pick(images.isel(position=1)).phase_velocity[0, 0, 8:], whole[1, 0, 8:], rtol=1e-4
    )
    with pytest.raises(dd.InputError, match="lack votes"):
        dd.pick(images.drop_vars("votes"))
