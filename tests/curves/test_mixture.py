import numpy as np
import pytest

from testbed.plane_waves import X, band, error, picked, slow, waves
from testbed.random_earths import random_site


def beside(lobes):
    """A wave that stays this many lobe widths faster than the slow one."""
    return lambda f: 1 / np.maximum(1 / slow(f) - lobes / np.ptp(X) / np.maximum(f, 1e-3), 1 / 600)


@pytest.mark.parametrize("source_x", [-6, -12, -20])
@pytest.mark.parametrize("lobes", [1.1, 1.3, 1.6])
def test_mode_1_with_the_fundamental_on_its_flank_is_not_good(lobes, source_x):
    strong = beside(lobes), lambda f: 2.8 * band(12, 60)(f)
    curve = picked(waves((slow, band(12, 60)), strong, source_x=source_x))
    doubted = curve.verdict == "doubtful" and "true fundamental" in curve.reason.item()
    assert error(curve, slow).median() < 0.02 or (doubted and curve.label_uncertain.all())


@pytest.mark.parametrize("noise", [0.05, 0.5, 1.5])
def test_noise_is_no_second_wave(noise):
    assert picked(waves((slow, band(12, 60)), noise=noise)).verdict == "good"


def test_a_ridge_that_climbs_to_the_higher_modes_under_a_crust_is_doubted():
    curve = picked(random_site(9038).survey)
    assert curve.verdict == "doubtful" and "rises to meet a faster one" in curve.reason.item()


def test_a_ridge_that_the_air_wave_takes_over_is_not_good():
    def ground(f):
        return 280 + 140 * np.exp(-f / 30)

    curve = picked(waves((ground, band(8, 45)), (lambda f: 335 + 0 * f, band(45, 95)), x=np.arange(24.0)))
    assert curve.verdict == "doubtful" and "speed of sound" in curve.reason.item()


def test_the_air_wave_is_not_picked_after_ground_of_nearly_its_speed():
    site = random_site(9232)
    curve = picked(site.survey)
    assert curve.frequency.size > 10 and curve.frequency.max() < 55
