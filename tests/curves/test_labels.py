import numpy as np
import pytest
from disba import PhaseDispersion

import dispdask as dd
from testbed import sections
from testbed.plane_waves import band, error, fast, picked, slow, waves

LONG = 1.5 * np.arange(48)


def scaled(size, low=6, high=60):
    return lambda f: size * band(low, high)(f)


@pytest.mark.parametrize("method", ["sfk", "phase-shift"])
@pytest.mark.parametrize("ratio", [1.5, 2, 3])
def test_a_fundamental_weaker_than_mode_1_keeps_its_label(method, ratio):
    survey = waves((slow, scaled(1)), (fast, scaled(ratio)), x=LONG)
    curves = dd.pick(dd.dispersion_image(survey, method), modes=2).isel(position=0)
    lower, upper = curves.isel(mode=0), curves.isel(mode=1)
    assert lower.phase_velocity.sel(frequency=slice(25, 55)).notnull().mean() > 0.8
    assert error(lower, slow).max() < 0.05 and error(upper, fast).median() < 0.01


@pytest.mark.parametrize("method", ["sfk", "phase-shift"])
@pytest.mark.parametrize("size", [0.25, 0.5])
def test_the_ghost_of_a_weak_mode_1_is_no_fundamental(method, size):
    curves = dd.pick(dd.dispersion_image(waves((slow, scaled(1)), (fast, scaled(size)), x=LONG), method))
    assert curves.phase_velocity.count() > 60 and error(curves, slow).median() < 0.005
    assert curves.verdict.item() == "good"


def test_slow_ground_under_one_end_is_no_fundamental():
    f = np.fft.rfftfreq(4000, 0.001)
    path = 10 + LONG + 0.3 * np.maximum(LONG - 52, 0)
    traces = np.fft.irfft(band(6, 60)(f) * np.exp(-2j * np.pi * f * (0.03 + path[:, None] / slow(f))))
    curve = picked(dd.from_numpy(traces[:, :1000], dt=0.001, receiver_x=LONG, source_x=-10))
    assert curve.frequency.size > 60 and error(curve, slow).median() < 0.02


@pytest.mark.parametrize("start", [42, 52, 58])
@pytest.mark.parametrize("cycles", [0.4, 0.5, -0.4])
def test_side_lobes_that_a_lens_under_one_end_lifts_are_no_modes(cycles, start):
    f, lag = np.fft.rfftfreq(4000, 0.001), np.interp(LONG, (start, LONG[-1]), (0, cycles))
    phase = f * (0.03 + (10 + LONG[:, None]) / slow(f)) + lag[:, None]
    traces = np.fft.irfft(band(6, 60)(f) * np.exp(-2j * np.pi * phase))
    survey = dd.from_numpy(traces[:, :1000], dt=0.001, receiver_x=LONG, source_x=-10)
    curves = dd.pick(dd.dispersion_image(survey), modes=2).isel(position=0)
    assert curves.phase_velocity[0].count() > 60 and error(curves.isel(mode=0), slow).median() < 0.04
    assert curves.phase_velocity[1].count() == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("lens", 6), ("waves", 2)])
def test_a_long_windows_side_lobe_does_not_overrule_the_short_ones(kind, seed):
    ground = sections.RandomGround(kind, seed)
    picks = sections.curves_of(ground.records()).phase_velocity.sel(mode=0, frequency=[30.0, 35.0, 40.0])
    depth = np.arange(0.125, 20, 0.25)
    for curve in picks:
        layers = ground(np.full(depth.size, curve.position.item()), depth)
        vs, vp, density = (np.asarray(each, float) / 1000 for each in layers)
        theory = PhaseDispersion(np.full(depth.size, 0.25e-3), vp, vs, density)(
            1 / picks.frequency.values[::-1]
        )
        np.testing.assert_allclose(curve, 1000 * theory.velocity[::-1], rtol=0.025)


def test_an_air_wave_slower_than_the_ground_is_no_fundamental():
    def stiff(f):
        return 2.5 * slow(f)

    curve = picked(waves((stiff, scaled(1, 8, 70)), (lambda f: 340 + 0 * f, scaled(1, 20, 95)), x=LONG))
    assert curve.frequency.size > 30 and error(curve, stiff).max() < 0.05


def test_a_refraction_is_no_mode():
    survey = waves((slow, scaled(1, 6, 50)), (lambda f: 900 + 0 * f, scaled(1, 35, 95)))
    assert picked(survey, 1, modes=2).frequency.size == 0


def test_the_ridge_of_a_stiff_site_is_followed_across_a_small_step():
    def stepped(f):
        return 260 + 8 * np.tanh((f - 30) / 4)

    curve = picked(waves((stepped, scaled(1, 8, 70))))
    assert curve.frequency.min() < 15 and curve.frequency.max() > 60 and curve.frequency.size > 65
    assert curve.verdict == "good" and curve.label_uncertain[-1]


def test_the_steep_curve_of_thin_soil_on_rock_is_followed_and_good():
    earth = dd.synthetic.earth([5], [180, 900])
    survey = dd.synthetic.layered_survey(earth, receiver_x=LONG, source_x=-15, noise=0.1)
    curve = picked(survey)
    truth = dd.synthetic.dispersion_curve(earth, curve.frequency)
    assert curve.phase_velocity.max() > 1.9 * curve.phase_velocity.min() and curve.verdict == "good"
    assert abs(curve.phase_velocity / truth - 1).quantile(0.9) < 0.03
