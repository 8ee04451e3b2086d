import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from testbed.plane_waves import band, error, fast, slow, waves

X = 1.5 * np.arange(100)


def middle(*laws):
    """The curves in the middle of a long spread, shot from both ends."""
    survey = xr.concat([waves(*laws, x=X, source_x=at, seed=int(abs(at))) for at in (-6.0, 155.0)], "shot")
    images = dd.window_images(survey, window="auto", step=75, frequency=np.arange(4.0, 60))
    return dd.pick(images, modes=2).sel(position=75)


def test_each_wave_comes_from_the_shortest_window_that_holds_it():
    curve = middle((slow, band(3, 70))).isel(mode=0).dropna("frequency", subset=["phase_velocity"])
    stretch, wavelength = curve.stretch_end - curve.stretch_start, curve.phase_velocity / curve.frequency
    assert curve.verdict == "good" and curve.frequency.size > 52 and error(curve, slow).max() < 0.02
    assert (np.diff(stretch) <= 0).all() and np.unique(stretch).size >= 3
    assert (stretch > 1.2 * wavelength).all() and (stretch < 6.5 * wavelength).all()
    assert (curve.stretch_start + curve.stretch_end).values / 2 == pytest.approx(75, abs=1.5)


def test_a_long_window_names_the_ridge_in_which_short_ones_merge_two_modes():
    def near(f):
        return 1.17 * slow(f)

    curves = middle((slow, band(3, 70)), (near, lambda f: 2 * band(3, 70)(f)))
    lower = curves.isel(mode=0)
    assert lower.phase_velocity.count() > 25 and error(lower, slow).quantile(0.9) < 0.03


def test_modes_stay_apart_across_the_joins():
    curves = middle((slow, band(3, 70)), (fast, lambda f: 0.7 * band(15, 70)(f)))
    assert error(curves.isel(mode=0), slow).max() < 0.05
    assert curves.phase_velocity[1].count() > 20 and error(curves.isel(mode=1), fast).median() < 0.02
