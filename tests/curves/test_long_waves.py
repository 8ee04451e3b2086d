"""The long waves beside the picks: when they are read, and when the line inversion heeds them."""

import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.curves.schema import LONG_WAVES
from dispdask.inversion.line.observed import standing_long_waves
from tests.curves.test_merge import NOISE_AXIS, curves as curves_on

EARTH = dd.synthetic.earth([6], [180, 420])
GRID = {"frequency": np.arange(8.0, 41), "velocity": np.geomspace(100, 700, 120), "step": 24}


@pytest.fixture(scope="module")
def survey():
    x, sources = 2.0 * np.arange(48), np.arange(-11.0, 110, 12)
    return dd.synthetic.layered_survey(EARTH, receiver_x=x, source_x=sources, dt=0.002, samples=500, noise=0.02)


def picked(survey, **options):
    return dd.pick(dd.window_images(survey, **{"window": "auto", **GRID} | options))


@pytest.fixture(scope="module")
def curves(survey):
    return picked(survey)


def test_where_there_is_one_mode_they_are_that_mode(curves):
    long = curves.long_wave_velocity
    error = abs(long / dd.synthetic.dispersion_curve(EARTH, curves.frequency) - 1)
    assert (long.count("frequency") >= 5).all() and error.median() < 0.02
    assert (error * long > 2 * curves.long_wave_std).sum() <= 0.1 * long.count()
    assert long.sel(frequency=slice(30, None)).isnull().all()


def test_only_the_vertical_motion_in_windows_of_several_lengths_has_them(survey):
    radial = survey.assign(component=xr.full_like(survey.component, "radial"))
    filtered = dd.polarization_filter(survey, radial.assign(amplitude=radial.amplitude.roll(time=4))).retrograde
    for found in (picked(radial), picked(filtered), picked(survey, window=24)):
        assert found.phase_velocity.count() and not found.long_wave_velocity.count()


def test_fibre_records_are_known_to_hold_strain(data):
    with pytest.warns(dd.DispdaskWarning, match="where the source was"):
        assert dd.read(data / "fibre/dispersion_event.h5").attrs["motion"] == "strain"


def test_a_changed_pick_sets_aside_the_long_waves_from_there_down(curves):
    before, edited = standing_long_waves(curves), curves.copy(deep=True)
    last_but_one = np.flatnonzero(before[1] & np.isfinite(curves.phase_velocity.values[1, 0]))[-2]
    edited.phase_velocity[1, 0, last_but_one] = np.nan
    after = standing_long_waves(edited)
    np.testing.assert_array_equal(before, curves.long_wave_velocity.notnull())
    assert np.flatnonzero(after[1]).tolist() == [np.flatnonzero(before[1])[-1]]
    np.testing.assert_array_equal(np.delete(after, 1, 0), np.delete(before, 1, 0))


def test_those_of_a_few_positions_are_not_used(curves):
    few = curves.assign(long_wave_velocity=curves.long_wave_velocity.where(curves.position == 48))
    assert few.long_wave_velocity.count() and not standing_long_waves(few).any()


@pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")
def test_merging_with_noise_keeps_them_at_their_frequencies(curves):
    merged = dd.merge_curves(curves, curves_on(NOISE_AXIS, (3, 6), position=(48,)))
    assert merged.sizes["frequency"] > curves.sizes["frequency"]
    for name in LONG_WAVES:
        np.testing.assert_array_equal(merged[name].sel(frequency=curves.frequency), curves[name])
        assert merged[name].count() == curves[name].count()
