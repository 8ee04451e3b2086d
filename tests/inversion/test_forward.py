import numpy as np
import pytest

from dispdask.inversion.forward import Layers
from dispdask.inversion.settings import InversionOptions
from dispdask.kernels.layered import Earth, phase_velocity
from testbed.profiles import earth_of
from testbed.wavefield import apparent_velocity

TOP = np.array([0.0, 2, 5, 9, 15])
FREQUENCY = np.tile([25.0, 40, 75], 2)
MODE = np.repeat([0, 1], 3)


@pytest.mark.parametrize(
    ("vs", "wave", "leaky"),
    [
        ([120, 170, 230, 300, 450], "rayleigh", False),
        ([120, 170, 230, 300, 450], "love", False),
        ([250, 260, 110, 300, 450], "rayleigh", False),  # short waves are trapped in the soft layer
        ([350, 280, 200, 260, 450], "rayleigh", True),
    ],
)
def test_sensitivity_is_the_slope_of_the_curve(vs, wave, leaky):
    layers, model = Layers.of(TOP, InversionOptions(wave=wave), leaky), np.log(vs)
    slopes = [
        np.log(layers.velocity(model + d, MODE, FREQUENCY) / layers.velocity(model - d, MODE, FREQUENCY))
        / 2e-3
        for d in 1e-3 * np.eye(len(model))
    ]
    found = layers.sensitivity(model, MODE, FREQUENCY, layers.velocity(model, MODE, FREQUENCY))
    np.testing.assert_allclose(found[:, :-1], np.transpose(slopes), atol=0.03, equal_nan=False)


def test_settings_by_depth_reach_the_forward_model():
    options = InversionOptions(
        poisson_ratio=[(0, 0.25), (2, 1 / 3)], density=[(0, 1600), (5, 2200)], water_table=9
    )
    vs = np.array([120.0, 170, 230, 300, 800])
    vp = np.array([120 * 3**0.5, 340, 460, 1500, 1600])
    earth = Earth(np.array([2, 3, 4, 6, 0]), vs, vp, np.array([1600, 1600, 2200, 2200, 2200]))
    frequency = np.array([5.0, 10, 20, 50])
    found = Layers.of(TOP, options).velocity(np.log(vs), np.zeros(4, int), frequency)
    np.testing.assert_allclose(found, phase_velocity(earth, frequency), rtol=1e-5)


def test_the_wavefield_gives_the_fundamental_where_that_dominates():
    earth, frequency = earth_of([4, 12], [200, 280, 400]), np.array([20.0, 40])
    found = apparent_velocity(earth, frequency, np.arange(6, 54, 1.5))
    np.testing.assert_allclose(found, phase_velocity(earth, frequency), rtol=0.01)
