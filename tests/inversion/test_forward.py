import numpy as np
import pytest

from dispdask.inversion.forward import Layers
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.samples import Samples
from dispdask.inversion.settings import InversionOptions
from dispdask.kernels.layered import Earth, phase_velocity
from dispdask.kernels.modes import modal_velocities

TOP = np.array([0.0, 2, 5, 9, 15])
FREQUENCY = np.tile([25.0, 40, 75], 2)
MODE = np.repeat([0, 1], 3)


def waves(mode, frequency, guess=280.0):
    return Samples(mode, frequency, *np.full((4, len(mode)), guess))


@pytest.mark.parametrize(
    ("vs", "options"),
    [
        ([120, 170, 230, 300, 450], {}),
        ([120, 170, 230, 300, 450], {"wave": "love"}),
        ([120, 170, 230, 300, 450], {"water_table": 2}),
        ([250, 260, 110, 300, 450], {}),  # short waves are trapped in the soft layer
    ],
)
def test_sensitivity_is_the_slope_of_the_curve(vs, options):
    layers, model, samples = Layers.of(TOP, InversionOptions(**options)), np.log(vs), waves(MODE, FREQUENCY)
    slopes = [
        np.log(layers.curves(model + d, samples)[0] / layers.curves(model - d, samples)[0]) / 2e-3
        for d in 1e-3 * np.eye(len(model))
    ]
    np.testing.assert_allclose(layers.curves(model, samples)[1][:, :-1], np.transpose(slopes), atol=0.003)


def test_settings_by_depth_reach_the_forward_model():
    options = InversionOptions(
        poisson_ratio=[(0, 0.25), (2, 1 / 3)], density=[(0, 1600), (5, 2200)], water_table=9
    )
    vs = np.array([120.0, 170, 230, 300, 800])
    vp = np.array([120 * 3**0.5, 340, 460, 1500, 1600])
    earth = Earth(np.array([2, 3, 4, 6, 0]), vs, vp, np.array([1600, 1600, 2200, 2200, 2200]))
    frequency = np.array([5.0, 10, 20, 50])
    found, _ = Layers.of(TOP, options).curves(np.log(vs), waves(np.zeros(4, int), frequency))
    np.testing.assert_allclose(found, phase_velocity(earth, frequency), rtol=1e-4)


@pytest.mark.parametrize("wet", [False, True])
def test_the_slopes_of_the_lines_ground_are_those_of_its_curves(wet):
    ground = Ground(InversionOptions(), 3.0, 60.0, 250.0, (1.0, 5.0, 20.0), wet)
    model = ground.prior[0] + 0.08 * np.random.default_rng(0).standard_normal(ground.size)
    models = model + 1e-4 * np.r_[np.zeros((1, ground.size)), np.eye(ground.size), -np.eye(ground.size)]
    stacks = ground.stacks(models)
    velocity, by_layer = modal_velocities(stacks.layers, MODE, FREQUENCY / 2, np.full((len(models), 6), 250))
    up, down = np.split(np.log(velocity[1:]), 2)
    assert np.isfinite(velocity).all()
    np.testing.assert_allclose(ground.slopes(models, stacks, by_layer)[0], (up - down).T / 2e-4, atol=0.003)
