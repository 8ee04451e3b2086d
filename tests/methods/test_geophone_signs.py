import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.methods.geophone_signs import decide_signs, describe_signs, measure_signs
from dispdask.methods.polarization import two_components as rows_of
from testbed.faulty_lines import two_components


def signs_of(vertical, radial, vertical_up=True, radial_positive="+x"):
    return decide_signs(measure_signs(rows_of(vertical, radial), vertical_up, radial_positive))["sign"]


def times(survey, factor):
    return survey.assign(amplitude=survey.amplitude * factor)


@pytest.mark.parametrize("higher", [0, 1, 3])
@pytest.mark.parametrize("noise", [0.05, 1])
def test_the_slowest_wave_decides_though_mode_1_is_stronger(higher, noise):
    vertical, radial = two_components(0, higher, noise)
    assert (signs_of(vertical, radial) == 1).all()
    assert (signs_of(vertical, radial, vertical_up=False) == -1).all()
    assert (signs_of(vertical, times(radial, -1), radial_positive="-x") == 1).all()


def test_traces_that_were_flipped_behind_the_source_are_told_from_the_rest():
    vertical, radial = two_components(0)
    ahead = np.sign(radial.receiver_x - radial.source_x)
    sign = signs_of(vertical, times(radial, ahead))
    np.testing.assert_array_equal(sign, ahead)
    assert "in 2 of 3 shots, on some of the traces" in describe_signs(sign, np.ones(3))[0]


@pytest.mark.parametrize("higher", [0, 1])
def test_a_sign_that_rests_on_one_wave_says_so(higher):
    found = decide_signs(measure_signs(rows_of(*two_components(0, higher)), False, "+x"))
    assert ("Only one wave" in describe_signs(**found)[0]) == (higher == 0)


def test_noise_shows_no_sign_and_that_is_said():
    sign = signs_of(*two_components(0, noise=1e3))
    assert not sign.any() and "do not show" in describe_signs(sign, np.zeros(3))[0]
    assert describe_signs(np.ones((2, 3)), np.ones(2)) == []


def test_the_six_layer_records_show_their_sign(data):
    vertical, radial = (
        dd.read(data / f"simulated/six_layer_{c}.sgy").compute() for c in ("vertical", "radial")
    )
    assert (signs_of(vertical, radial) == 1).all()
    assert (signs_of(vertical, radial, vertical_up=False) == -1).all()


def test_the_filter_keeps_a_stated_sign_with_a_warning_and_finds_it_when_asked():
    vertical, radial = (each.isel(shot=[0], channel=slice(16)) for each in two_components(0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        right = dd.polarization_filter(vertical, radial)
        with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too soon")):
            found = dd.polarization_filter(vertical.chunk(), times(radial, -1).chunk(), vertical_up="auto")
        xr.testing.assert_identical(found.retrograde.compute(), right.retrograde)
    with pytest.warns(dd.DispdaskWarning, match="likely swapped"):
        swapped = dd.polarization_filter(vertical, times(radial, -1))
    xr.testing.assert_identical(swapped.prograde, right.retrograde)
