import numpy as np
import pytest

import dispdask as dd
from dispdask.curves import verdict
from testbed.plane_waves import X, band, picked, slow, waves


def steady(speed):
    return lambda f: speed + 0 * f


def noise(channels):
    traces = np.random.default_rng(0).standard_normal((channels, 1000))
    return dd.from_numpy(traces, dt=0.001, receiver_x=X[:channels], source_x=-10)


def backward():
    survey = waves((slow, band(6, 40)))
    return dd.from_numpy(survey.amplitude.values[0], dt=0.001, receiver_x=X, source_x=56)


CASES = {
    "NOISE": (lambda: noise(24), {}, {}),
    "TOO_FEW": (lambda: noise(4), {}, {}),
    "BACKWARD": (backward, {"frequency": np.arange(15.0, 40)}, {}),
    "TOO_NEAR": (lambda: waves((slow, band(6, 60))), {"frequency": np.arange(8.0, 25)}, {"near_field": 6}),
    "TOO_LONG": (
        lambda: waves((steady(2000), band(6, 60)), source_x=-60),
        {"frequency": np.arange(8.0, 45)},
        {},
    ),
    "ALIASED": (lambda: waves((steady(70), band(6, 95))), {"frequency": np.arange(42.0, 65)}, {}),
    "OUTSIDE": (lambda: waves((steady(9000), band(6, 95))), {}, {}),
}


@pytest.mark.parametrize("reason", CASES)
def test_an_unusable_window_says_why(reason):
    survey, axes, options = CASES[reason]
    curves = dd.pick(dd.dispersion_image(survey(), **axes), **options)
    assert (curves.verdict.item(), curves.reason.item()) == ("unusable", getattr(verdict, reason))


def test_a_narrow_band_is_doubtful():
    curve = dd.pick(dd.dispersion_image(waves((slow, band(6, 60))), frequency=np.arange(30.0, 45)))
    assert curve.verdict == "doubtful" and "has only wavelengths" in curve.reason.item()


def test_ground_with_the_speed_of_sound_is_picked_and_doubted():
    curve = picked(waves((steady(340), band(8, 80))))
    assert curve.verdict == "doubtful" and "speed of sound" in curve.reason.item()
    assert curve.frequency.size > 50 and curve.label_uncertain.all()
