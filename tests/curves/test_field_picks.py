"""Picks and verdicts on field and simulated records, against their check values."""

import numpy as np
import pytest

import dispdask as dd

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.DispdaskWarning")


def curves_of(file, **windows):
    return dd.pick(dd.window_images(dd.read(file), **windows)).isel(mode=0).compute()


def test_a_fundamental_half_as_strong_as_mode_1(data):
    traces = np.load(data / "faults/weak-fundamental/shot.npy")
    survey = dd.from_numpy(traces, dt=0.001, receiver_x=8 + 1.5 * np.arange(48), source_x=0)
    for images in (dd.dispersion_image(survey), dd.window_images(survey, window="auto")):
        curves = dd.pick(images)
        picks = curves.phase_velocity.sel(mode=0, frequency=[20, 30, 40]).values[0]
        assert picks == pytest.approx([155, 143, 141], rel=0.02) and curves.verdict.item() == "good"


@pytest.mark.slow
def test_the_whole_ridge_of_a_stiff_site(data):
    curves = curves_of(data / "field-cuts/danube-far.sgy", window=60, step=20)
    picks = curves.phase_velocity.sel(position=440)
    assert picks.sel(frequency=slice(16, 60)).notnull().mean() >= 0.9
    assert picks.sel(frequency=[20, 30, 40, 50]).values == pytest.approx([272, 274, 285, 293], rel=0.03)
    assert (curves.verdict == "good").all()


@pytest.mark.slow
def test_line_c_reaches_long_waves_where_its_ground_splits_the_long_windows(data):
    curves = curves_of(data / "simulated/line-c.sgy", window="auto", step=8).sel(position=slice(30, 118))
    assert ((curves.phase_velocity / curves.frequency).max("frequency") >= 30).all()
    assert curves.phase_velocity.sel(frequency=slice(15, 60)).notnull().all()


@pytest.mark.slow
def test_crossing_lines_at_their_crossing(data):
    curves = curves_of(data / "field-cuts/crossing-lines.sgy", window="auto", step=12)
    assert (curves.verdict == "good").mean() >= 0.5
    picks = curves.phase_velocity.sel(frequency=[30, 35, 40, 45])[curves.position.values == 48]
    np.testing.assert_allclose(picks, [[183, 166, 155, 144], [171, 160, 149, 145]], rtol=0.04)
