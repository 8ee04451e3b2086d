import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.synthetics.pairs import attenuated_curves, attenuated_gather, four_wave_gather
from testbed.papers import pairs as paper

F = np.arange(10.0, 71, 2)
TRUTH = attenuated_curves(F)


@pytest.mark.parametrize("pair", [(0, 6), (9, 2), None])
def test_velocities_and_attenuation(pair):
    errors = paper.two_station_errors(pair)
    assert errors["phase_velocity"] < 0.003
    assert errors["group_velocity"] < 0.01
    assert errors["attenuation"] < 0.03


def test_two_traces_alone_give_q():
    found = dd.two_station(attenuated_gather(q=25).isel(channel=[0, 6]), frequency=F)
    assert paper.median_error(found.q, 25) < 0.03
    assert paper.median_error(found.phase_velocity, TRUTH.phase_velocity) < 0.003
    assert found.wavenumber_error.isnull().all()


def test_the_first_cost_function_finds_a_better_gamma():
    gather = attenuated_gather()
    chosen, narrow = (dd.two_station(gather, pair=(0, 6), frequency=F, gamma=g) for g in ([0.7, 3, 1], 0.7))
    assert chosen.gamma.item() == 3
    errors = [paper.median_error(found.attenuation, TRUTH.attenuation) for found in (chosen, narrow)]
    assert errors[0] < errors[1] / 5


def test_a_planted_wavenumber_error_is_recovered():
    assert paper.planted_error() < 0.05
    gather = attenuated_gather(wavenumber_error=-0.003)
    fixed, left = (
        dd.two_station(gather, pair=(0, 6), frequency=F, correct_wavenumber=c) for c in (True, False)
    )
    assert paper.median_error(fixed.phase_velocity, TRUTH.phase_velocity) < 0.003
    assert (left.wavenumber - TRUTH.wavenumber).median() == pytest.approx(0.003, rel=0.05)


def test_other_traces_settle_the_cycles_that_a_pair_cannot():
    gather, high = attenuated_gather(), np.arange(45.0, 70)
    alone = dd.two_station(gather.isel(channel=[0, 11]), frequency=high)
    assert alone.phase_velocity.isnull().all()
    assert all("ambiguous" in reason for reason in alone.reason.values.flat)
    helped = dd.two_station(gather, pair=(0, 11), frequency=high)
    assert paper.median_error(helped.phase_velocity, attenuated_curves(high).phase_velocity) < 0.003


@pytest.mark.parametrize("pair", [(0, 6), None])
def test_what_survives_noise_is_right_and_the_rest_has_a_reason(pair):
    f = np.arange(3.0, 120, 2)
    found = dd.two_station(attenuated_gather(noise=0.3), pair=pair, frequency=f)
    assert found.phase_velocity.count() > 15
    assert abs(found.phase_velocity / attenuated_curves(f).phase_velocity - 1).max() < 0.06
    assert (found.phase_velocity.isnull() == (found.reason != "")).all()


def test_no_estimate_from_noise_a_backward_wave_or_a_dead_station():
    dead = attenuated_gather()
    dead["live"][0, 6] = False
    cases = {
        "noise": attenuated_gather(noise=1000),
        "far station first": four_wave_gather(waves=[2]),
        "fewer than two": dead,
    }
    for words, gather in cases.items():
        found = dd.two_station(gather, pair=(0, 6), frequency=F[10:])
        assert found.phase_velocity.isnull().all()
        assert any(words in reason for reason in found.reason.values.flat)


def test_a_reverse_shot_with_uneven_spacing():
    gather = attenuated_gather().isel(channel=[11, 8, 7, 4, 3, 1, 0])
    found = dd.two_station(gather.assign(receiver_x=-gather.receiver_x), frequency=F)
    assert paper.median_error(found.phase_velocity, TRUTH.phase_velocity) < 0.003


def test_lazy_results_do_not_depend_on_blocks():
    survey = xr.concat([attenuated_gather(noise=0.1, seed=seed) for seed in (0, 1)], "shot")
    options = {"pair": (0, 6), "frequency": F, "gamma": (1, 3)}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = dd.two_station(survey.chunk(shot=1), frequency_chunk=7, **options)
    assert lazy.q.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), dd.two_station(survey, **options), rtol=1e-3)
    assert all("units" in variable.attrs for variable in lazy.variables.values())


@pytest.mark.parametrize(
    "options",
    [{"pair": (0, 0)}, {"pair": (0, 12)}, {"pair": 3}, {"gamma": []}, {"gamma": 0}, {"spreading": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(dd.InputError, match=next(iter(options))):
        dd.two_station(attenuated_gather(), **options)
